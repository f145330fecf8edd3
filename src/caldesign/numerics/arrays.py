"""Array types, and distances between rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]


def squared_distances(first: Array, second: Array) -> Array:
    """Return the (len(first), len(second)) squared Euclidean distances, exact for equal rows."""
    total = np.zeros((len(first), len(second)))
    for column in range(first.shape[1]):
        gap = first[:, column, None] - second[:, column]
        gap *= gap
        total += gap
    return total


def distinct_rows(rows: Array) -> Indices:
    """Return the index of each row's first appearance, in order."""
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])


def evenly(count: int, most: int) -> Indices:
    """Return at most `most` indices spread evenly over range(count)."""
    return np.arange(count) if count <= most else np.linspace(0, count - 1, most).round().astype(int)


def farthest_first(points: Array, count: int) -> Indices:
    """Pick up to `count` distinct rows, each as far as can be from those before it."""
    chosen = [0]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if nearest.max() == 0:
            break
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)


def normalised(log_weights: Array) -> Array:
    """Return weights that sum to one, from their logarithms."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def log_sum_exp(values: Array, axis: int = -1) -> Array:
    """Return log Σ exp(values) over an axis; scipy's costs too much a call for a sampler's loop."""
    top = np.maximum(values.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return top.squeeze(axis) + np.log(np.exp(values - top).sum(axis=axis))


def unit_columns(matrix: Array) -> Array:
    """Scale each column to length 1, without overflow."""
    matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    return matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)


def categorical(log_weights: Array, rng: np.random.Generator) -> Indices:
    """Draw one column for each row of (rows, choices) log weights."""
    chances = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    return (chances < rng.random((len(chances), 1)) * chances[:, -1:]).sum(axis=1)


def weighted_quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    """Return the least values at or below which those shares of the weight lie."""
    order = values.argsort()
    reached = weights[order].cumsum()
    return values[order][np.minimum(np.searchsorted(reached, np.array(shares) * reached[-1]), len(values) - 1)]

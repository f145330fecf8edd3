"""The information M = GᵀG of stacked rows G, handled without forming M, which would square its condition."""

import numpy as np

from caldesign.numerics.arrays import Array

_SINGULAR = 1e-13  # a smaller ratio of singular values is rounding error


def whitener(rows: Array) -> Array | None:
    """Return W such that `rows` @ W has orthonormal columns, or None if they are dependent.

    Afterwards parameters of 1e-4 and 1e9 are alike.
    """
    largest = np.abs(rows).max(axis=0, initial=0.0)
    if len(rows) < len(largest) or not (largest > 1e-290).all():
        return None
    _, singular, directions = np.linalg.svd(rows / largest, full_matrices=False)
    return None if singular[-1] < _SINGULAR * singular[0] else directions.T / singular / largest[:, None]


def log_determinant(rows: Array) -> float:
    """Return log|GᵀG| for (rows, parameters) G; -∞ if it is singular."""
    transform = whitener(rows)
    return -np.inf if transform is None else float(-2 * np.linalg.slogdet(transform)[1])


def transformed(blocks: Array, transform: Array) -> Array:
    """Return `blocks` @ `transform` for (points, rows, parameters) blocks, as one matrix product."""
    return (blocks.reshape(-1, len(transform)) @ transform).reshape(blocks.shape)

"""What the searches maximise. Each objective sees a design through its points' features: (points, features)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from caldesign.design.criteria import Criterion
from caldesign.numerics.arrays import Array

_RIDGE = 1e-13  # as a share of the trace: it lets a search start from, and leave, a design that is singular


class Objective(Protocol):
    def features(self, points: Array) -> Array:
        """Return a row for each point, with NaN where the model fails."""

    def value(self, design: Array) -> float: ...

    def slope(self, design: Array) -> Array:
        """Return the gradient of `value` in the design's features."""

    def gains(self, design: Array, candidates: Array) -> Array:
        """Return (design, candidates): the change in `value` when that candidate replaces that point."""


@dataclass(frozen=True)
class Height:
    """One point, as high as can be on a function that is scaled to vary by about 1."""

    function: Callable[[Array], Array]

    def features(self, points: Array) -> Array:
        return self.function(points)[:, None]

    def value(self, design: Array) -> float:
        return float(design[0, 0])

    def slope(self, design: Array) -> Array:
        return np.ones((1, 1))

    def gains(self, design: Array, candidates: Array) -> Array:
        return candidates.T - design


@dataclass(frozen=True)
class Information:
    """A criterion of M = `base` + Σ weight GᵀG, over the points' blocks G.

    `blocks` maps points to (points, rows, q), and a point's features are its block, flattened.
    """

    criterion: Criterion
    blocks: Callable[[Array], Array]
    base: Array
    weights: Array

    def features(self, points: Array) -> Array:
        blocks = self.blocks(points)
        return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2])

    def unflattened(self, features: Array) -> Array:
        count = len(self.base)
        return features.reshape(len(features), features.shape[1] // count, count)

    def matrix(self, design: Array) -> Array:
        rows, weights = self._rows(design)
        matrix = self.base + (rows.T * weights) @ rows
        matrix.flat[:: len(matrix) + 1] += _RIDGE * matrix.trace() + 1e-30
        return matrix

    def value(self, design: Array) -> float:
        return -np.inf if np.isnan(design).any() else float(self.criterion.value(self.matrix(design)))

    def slope(self, design: Array) -> Array:
        rows, weights = self._rows(design)
        return (2 * weights[:, None] * self.criterion.times_gradient(rows, self.matrix(design))).reshape(design.shape)

    def gains(self, design: Array, candidates: Array) -> Array:
        blocks = self.unflattened(design), self.unflattened(candidates)
        return self.criterion.swap_gains(self.matrix(design), *blocks, self.weights)

    def _rows(self, design: Array) -> tuple[Array, Array]:
        count = len(self.base)
        return design.reshape(-1, count), self.weights.repeat(design.shape[1] // count)

"""What the local searches maximise. Each objective sees a design through its points' features."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from caldesign.numerics.arrays import Array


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
    """The D-criterion log|M|, with M = `base` + Σ weight g gᵀ over the points' sensitivities g."""

    sensitivities: Callable[[Array], Array]
    base: Array
    weights: Array

    def features(self, points: Array) -> Array:
        return self.sensitivities(points)

    def matrix(self, design: Array) -> Array:
        """A trace of ridge lets a search start from, and leave, a design that is singular."""
        matrix = self.base + (design.T * self.weights) @ design
        matrix.flat[:: len(matrix) + 1] += 1e-13 * matrix.trace() + 1e-30
        return matrix

    def value(self, design: Array) -> float:
        if np.isnan(design).any():
            return -np.inf
        sign, value = np.linalg.slogdet(self.matrix(design))
        return float(value) if sign > 0 else -np.inf

    def slope(self, design: Array) -> Array:
        return 2 * self.weights[:, None] * np.linalg.solve(self.matrix(design), design.T).T

    def gains(self, design: Array, candidates: Array) -> Array:
        return swap_gains(np.linalg.inv(self.matrix(design)), design, candidates, self.weights[:, None])


def variances(inverse: Array, features: Array) -> Array:
    """Return gᵀM⁻¹g for each row g; both arguments may be stacks."""
    return np.einsum("...ij,...ij->...i", features @ inverse, features)


def swap_gains(inverse: Array, design: Array, candidates: Array, weight: Array | float) -> Array:
    """Return the change in log|M| for every swap of a design row with a candidate (Fedorov, 1972)."""
    own = weight * variances(inverse, design)[..., :, None]
    new = weight * variances(inverse, candidates)[..., None, :]
    cross = weight * (design @ inverse @ np.swapaxes(candidates, -1, -2))
    return np.log(np.maximum((1 + new) * np.maximum(1 - own, 0.0) + cross**2, 1e-300))


def whitener(sensitivities: Array) -> Array | None:
    """Return W such that `sensitivities` @ W has orthonormal columns, or None if they are dependent.

    D-optimality is unchanged by such a map, and afterwards parameters of 1e-4 and 1e9 are alike.
    """
    largest = np.abs(sensitivities).max(axis=0, initial=0.0)
    if len(sensitivities) < len(largest) or not (largest > 1e-290).all():
        return None
    _, singular, directions = np.linalg.svd(sensitivities / largest, full_matrices=False)
    return None if singular[-1] < 1e-13 * singular[0] else directions.T / singular / largest[:, None]


def log_determinant(sensitivities: Array) -> float:
    """Return log|JᵀJ| for a (runs, parameters) matrix J; -inf if it is singular."""
    transform = whitener(sensitivities)
    return -np.inf if transform is None else float(-2 * np.linalg.slogdet(transform)[1])

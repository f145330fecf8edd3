"""The size of a covariance matrix C of p quantities, as the criteria D, A and E measure it.

Each size is a variance: it doubles when C does. A new criterion is a class here and a line in `SIZES`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from caldesign.numerics.arrays import Array


class Size(Protocol):
    def log(self, covariance: Array) -> Array:
        """Return the logarithm of the size of (..., p, p) matrices."""

    def slope(self, covariance: Array) -> Array:
        """Return the gradient of `log`, shaped like C."""


class GeneralisedVariance:
    """D: |C|^(1/p), which measures the volume of the confidence ellipsoid."""

    def log(self, covariance: Array) -> Array:
        sign, value = np.linalg.slogdet(covariance)
        return np.where(sign > 0, value / covariance.shape[-1], np.inf)

    def slope(self, covariance: Array) -> Array:
        return np.linalg.inv(covariance) / covariance.shape[-1]


class MeanVariance:
    """A: tr C / p."""

    def log(self, covariance: Array) -> Array:
        mean = np.einsum("...ii", covariance) / covariance.shape[-1]
        return np.log(np.where(mean > 0, mean, np.inf))

    def slope(self, covariance: Array) -> Array:
        return np.eye(covariance.shape[-1]) / np.einsum("...ii", covariance)[..., None, None]


@dataclass(frozen=True)
class LargestVariance:
    """E: the largest eigenvalue of C, as the norm (Σ λ^r)^(1/r).

    The largest itself has a corner where two are equal, which is where optima lie. The norm is smooth, and exceeds
    it by at most the factor p^(1/r): 0.3% for two equal eigenvalues.
    """

    power: float = 256.0

    def log(self, covariance: Array) -> Array:
        values = np.abs(np.linalg.eigvalsh(covariance)) + 1e-300
        largest = values.max(axis=-1, keepdims=True)
        return np.log(largest[..., 0]) + np.log(((values / largest) ** self.power).sum(axis=-1)) / self.power

    def slope(self, covariance: Array) -> Array:
        values, vectors = np.linalg.eigh(covariance)
        largest = np.abs(values).max(axis=-1, keepdims=True)
        ratios = np.abs(values) / largest
        weights = ratios ** (self.power - 1) / (ratios**self.power).sum(axis=-1, keepdims=True) / largest
        return (vectors * weights[..., None, :]) @ vectors.swapaxes(-1, -2)


SIZES: dict[str, Size] = {
    "D": GeneralisedVariance(),
    "A": MeanVariance(),
    "E": LargestVariance(),
}

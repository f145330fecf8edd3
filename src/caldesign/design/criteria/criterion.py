"""What the searches need of an optimality criterion φ(M), where M is the information on q parameters.

φ is to be maximised, and is scaled so that φ(cM) = φ(M) + q log c. So exp((φ(M) - φ(M*)) / q) is an efficiency,
and the equivalence theorem reads alike for every criterion: M is optimal if no run's tr(∇φ GᵀG) exceeds q.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from caldesign.numerics.arrays import Array


@dataclass(frozen=True)
class Criterion(ABC):
    """The searches work on whitened parameters θ. `to_parameters` is T in η = Tθ, with η in prior sds.

    So the covariance of η is T M⁻¹ Tᵀ. T may be a stack, (draws, q, q), and M is then (..., draws, q, q).
    """

    to_parameters: Array

    # The exponent with which the multiplicative algorithm for a design's weights converges (Yu, 2010).
    weight_exponent: ClassVar[float] = 0.5

    @abstractmethod
    def value(self, information: Array) -> Array:
        """Return φ of (..., q, q) matrices, up to a constant that may depend on T."""

    @abstractmethod
    def gradient(self, information: Array) -> Array:
        """Return ∇φ, which is symmetric and shaped like M."""

    def times_gradient(self, rows: Array, information: Array) -> Array:
        return rows @ self.gradient(information)

    def swap_gains(self, information: Array, design: Array, candidates: Array, weights: Array) -> Array:
        """Return (..., points, candidates): φ(M + w CᵀC - w GᵀG) - φ(M), when a candidate's block replaces a point's.

        `design` is (..., points, rows, q), `candidates` is (..., candidates, rows, q) and `weights` is (points,).
        """
        leaving, entering = (np.moveaxis(grams(blocks), -3, 0) for blocks in (design, candidates))
        values = [self.value(information + w * (entering - own)) for w, own in zip(weights, leaving, strict=True)]
        return np.moveaxis(np.array(values) - self.value(information), (0, 1), (-2, -1))


def grams(blocks: Array) -> Array:
    """Return GᵀG for each block G of (..., rows, q)."""
    return blocks.swapaxes(-1, -2) @ blocks


def quadratic_forms(matrix: Array, rows: Array) -> Array:
    """Return gᵀAg for each row g; both arguments may be stacks."""
    return np.einsum("...ij,...ij->...i", rows @ matrix, rows)

"""The criterion of an exact design: φ(M) = -log size(Kᵀ M⁻ K), averaged over the cases.

A case is a draw of the parameters. M is the information on q parameters, and the p columns of K are the gradients of
the quantities that matter. φ(cM) = φ(M) + log c, so exp(φ(M) - φ(M*)) is an efficiency.
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.criteria.covariance import GeneralisedVariance, Size
from caldesign.numerics.arrays import Array, Indices, Mask

# As a share of the mean eigenvalue. It stands in for the generalised inverse: what M cannot estimate gets a huge
# variance, and what it can estimate gets its own.
RIDGE = 1e-11
# The weight of log|M| / q in a search for fewer than q quantities. Their optimum is often singular, and would be
# lost by rounding. This keeps a search just off it, at a loss of efficiency of about this size.
BARRIER = 5e-4
_OUTSIDE = 1e-8  # the share of a gradient that may lie outside the range of M, as rounding error


@dataclass(frozen=True)
class Precision:
    """`targets` is K, as (cases, q, p). Information is (..., cases, q, q)."""

    size: Size
    targets: Array
    barrier: float = 0.0
    ridge: float = RIDGE

    @classmethod
    def of(cls, size: Size, targets: Array) -> "Precision":
        """Under D any basis of the targets ranks designs alike, so an orthonormal one is taken."""
        return cls(size, np.linalg.qr(targets)[0] if isinstance(size, GeneralisedVariance) else targets)

    def for_search(self) -> "Precision":
        return replace(self, barrier=BARRIER * (self.targets.shape[2] < self.targets.shape[1]))

    def take(self, cases: Indices | Mask) -> "Precision":
        return replace(self, targets=self.targets[cases])

    def by_case(self, information: Array) -> Array:
        """Return φ as (..., cases), up to a constant for each case."""
        matrix = self._ridged(information)
        if self._is_determinant:
            sign, value = np.linalg.slogdet(matrix)
            return np.where(sign > 0, value / matrix.shape[-1], -np.inf)
        value = -self.size.log(self.targets.swapaxes(1, 2) @ np.linalg.solve(matrix, self.targets))
        return value + self.barrier * np.linalg.slogdet(matrix)[1] / matrix.shape[-1] if self.barrier else value

    def value(self, information: Array) -> Array:
        return self.by_case(information).mean(axis=-1)

    def gradient(self, information: Array) -> Array:
        """Return each case's ∇φ = M⁻¹ K S Kᵀ M⁻¹, where S is the slope of the size."""
        inverse = self.inverse(information)
        if self._is_determinant:
            return inverse / inverse.shape[-1]
        solved = inverse @ self.targets
        gradient = solved @ self.size.slope(self.targets.swapaxes(1, 2) @ solved) @ solved.swapaxes(-1, -2)
        return gradient + self.barrier * inverse / inverse.shape[-1]

    def inverse(self, information: Array) -> Array:
        return np.linalg.inv(self._ridged(information))

    def added(self, sensitivity: Array, variance: Array) -> Array:
        """Return the gain in φ from one more row g, given gᵀ∇φ g and gᵀM⁻¹g.

        By Sherman and Morrison it is exact under D and A. For E, or traces over several rows, it is an estimate.
        """
        count = self.targets.shape[2] if isinstance(self.size, GeneralisedVariance) else 1
        variance = np.maximum(variance, 0.0)
        if self._is_determinant:
            return np.log1p(variance) / count
        return np.log((1 + variance) / (1 + np.maximum(variance - count * sensitivity, 0.0))) / count

    def ridge_share(self, information: Array) -> Array:
        """Return (..., cases): the share of φ that rests on the ridge. It is near 0 if the targets are estimable."""
        plain = replace(self, barrier=0.0)
        return self._ridge(information) * np.einsum("...ii", plain.gradient(information))

    def estimable(self, rows: Array, tolerance: float) -> Mask:
        """Return for each case whether K lies in the span of (cases, rows, q) rows.

        Singular values below `tolerance` times the largest count as 0.
        """
        count = self.targets.shape[1]
        padded = np.concatenate([rows, np.zeros((len(rows), count, count))], axis=1)
        _, singular, directions = np.linalg.svd(padded, full_matrices=False)
        outside = (directions @ self.targets) * (singular <= tolerance * singular[:, :1])[:, :, None]
        allowed = max(_OUTSIDE, tolerance) * np.linalg.norm(self.targets, axis=1)
        return (np.linalg.norm(outside, axis=1) <= allowed).all(axis=1)

    @property
    def _is_determinant(self) -> bool:
        return isinstance(self.size, GeneralisedVariance) and self.targets.shape[1] == self.targets.shape[2] > 1

    def _ridge(self, information: Array) -> Array:
        return self.ridge * np.abs(np.einsum("...ii", information)) / information.shape[-1] + 1e-30

    def _ridged(self, information: Array) -> Array:
        return information + self._ridge(information)[..., None, None] * np.eye(information.shape[-1])

"""D-optimality: φ(M) = log|M|, which makes the parameters' confidence ellipsoid as small as can be."""

import numpy as np

from caldesign.design.criteria.criterion import Criterion, grams, quadratic_forms
from caldesign.numerics.arrays import Array

# A swap of blocks costs a determinant, so of many candidates only this many by each of two estimates get one.
_SHORTLIST = 12


class Determinant(Criterion):
    weight_exponent = 1.0

    def value(self, information: Array) -> Array:
        sign, value = np.linalg.slogdet(information)
        return value if information.ndim == 2 and sign > 0 else np.where(sign > 0, value, -np.inf)

    def gradient(self, information: Array) -> Array:
        return np.linalg.inv(information)

    def times_gradient(self, rows: Array, information: Array) -> Array:
        return np.linalg.solve(information, rows.T).T

    def swap_gains(self, information: Array, design: Array, candidates: Array, weights: Array) -> Array:
        if design.shape[-2] == 1:
            return _fedorov(np.linalg.inv(information), design[..., 0, :], candidates[..., 0, :], weights[:, None])
        if information.ndim > 2 or len(candidates) <= 8 * _SHORTLIST:
            return super().swap_gains(information, design, candidates, weights)
        return self._shortlisted_gains(information, design, candidates, weights)

    def _shortlisted_gains(self, information: Array, design: Array, candidates: Array, weights: Array) -> Array:
        """Return the exact gain of each point's most promising swaps, and -∞ for the others.

        Where M = I, a swap that adds Δ gains about tr Δ - ‖Δ‖²/2 if it is small. A large one gains most where the
        design without that point predicts worst.
        """
        values, vectors = np.linalg.eigh(information)
        root, count = vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1])), len(information)
        leaving = weights[:, None, None] * grams(design @ root)
        entering = grams((candidates.reshape(-1, count) @ root).reshape(candidates.shape))
        flat, identity = entering.reshape(len(entering), -1), np.eye(count)
        small = (identity + leaving).reshape(len(design), -1) @ flat.T - weights[:, None] / 2 * (flat**2).sum(axis=1)
        large = np.linalg.inv(1.01 * identity - leaving).reshape(len(design), -1) @ flat.T
        chosen = np.hstack([np.argpartition(-each, _SHORTLIST, axis=1)[:, :_SHORTLIST] for each in (small, large)])
        exact = self.value(identity - leaving[:, None] + weights[:, None, None, None] * entering[chosen])
        gains = np.full(small.shape, -np.inf)
        np.put_along_axis(gains, chosen, exact, axis=1)
        return gains


def _fedorov(inverse: Array, design: Array, candidates: Array, weights: Array) -> Array:
    """Return log((1 + d(c, c)) (1 - d(g, g)) + d(g, c)²) with d(g, c) = w gᵀM⁻¹c, for single rows (Fedorov, 1972)."""
    own = weights * quadratic_forms(inverse, design)[..., :, None]
    new = weights * quadratic_forms(inverse, candidates)[..., None, :]
    cross = weights * (design @ inverse @ np.swapaxes(candidates, -1, -2))
    return np.log(np.maximum((1 + new) * np.maximum(1 - own, 0.0) + cross**2, 1e-300))

"""How one response's errors depend on each other: along a run of a series, and within a block.

    cov(e_i, e_j) = s² [sd_i sd_j exp(-|t_i - t_j| / ℓ) if in one run] + s² [ρ² if in one block]

The first is Markov, so each error needs only the one before it: (e_i - φ_i e_before) / √(1 - φ_i²) are
independent, with φ_i = exp(-gap_i / ℓ).
"""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class Chain:
    """For each of n rows, the row `before` it in its run and the `gap` to that one. A first row has the gap ∞."""

    before: Indices
    gaps: Array

    @classmethod
    def of(cls, runs: Indices, times: Array) -> "Chain":
        order = np.lexsort([times, runs])
        follows = runs[order[1:]] == runs[order[:-1]]
        before, gaps = np.arange(len(runs)), np.full(len(runs), np.inf)
        before[order[1:][follows]], gaps[order[1:][follows]] = order[:-1][follows], np.diff(times[order])[follows]
        return cls(before, gaps)

    def at(self, length: float) -> "Markov":
        return Markov(self.before, np.exp(-self.gaps / length), np.sqrt(-np.expm1(-2 * self.gaps / length)))


@dataclass(frozen=True)
class Markov:
    """Errors of unit variance with e_i = `carried`_i e_before + `fresh`_i ε_i. Vectors are (..., n)."""

    before: Indices
    carried: Array
    fresh: Array

    def innovations(self, errors: Array) -> Array:
        return (errors - self.carried * errors[..., self.before]) / self.fresh

    def transposed(self, innovations: Array) -> Array:
        """Apply the transpose of `innovations`."""
        result, follows = innovations / self.fresh, np.flatnonzero(self.carried)
        result[..., self.before[follows]] -= self.carried[follows] * result[..., follows]
        return result

    def errors(self, innovations: Array) -> Array:
        """Undo `innovations`, by doubling how far back each error has been traced."""
        errors, carried, before = self.fresh * innovations, self.carried, self.before
        while carried.any():
            errors, carried, before = errors + carried * errors[..., before], carried * carried[before], before[before]
        return errors

    @property
    def precisions(self) -> Array:
        """Return the diagonal of the inverse correlation."""
        return self.fresh**-2 + np.bincount(self.before, (self.carried / self.fresh) ** 2, len(self.before))


def indicators(blocks: Indices) -> Array:
    """Return Z, of shape (n, blocks), with a 1 where a row is in a block."""
    return (blocks[:, None] == np.unique(blocks)).astype(float)

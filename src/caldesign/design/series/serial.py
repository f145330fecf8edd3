"""Errors that correlate within a run as ρ = exp(-|Δt| / ℓ), and what that leaves of each sample's information.

Such errors are a Markov process. So with g a sample's weighted sensitivities, a run's information is Σ zᵀz over the
innovations z_j = (g_j - ρ_j g_(j-1)) / √(1 - ρ_j²), which costs in proportion to the samples.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

ASSUMED_LENGTH = 0.1  # ℓ as a share of the range, until runs have been measured
_LEAST_VARIANCE = 1e-12  # of an innovation: it gives a repeated sample no information, and no division by 0


@dataclass(frozen=True)
class Serial:
    """`lengths` has each response's ℓ in the factor's unit: 0 where its errors are independent."""

    lengths: Array

    @classmethod
    def of(cls, problem: Problem, draws: Table | None = None) -> "Serial | None":
        """Return None if no errors are correlated. The details of `draws` have any lengths that were fitted."""
        series = problem.settings.series
        if series is None or not any(each.correlated for each in problem.responses):
            return None
        factor = problem.whole_region.factors[problem.whole_region.names.index(series.along)]
        fitted = draws.details.get("correlation_lengths", {}) if draws is not None else {}
        usual = ASSUMED_LENGTH * (factor.high - factor.low)
        return cls(np.array([fitted.get(each.name, usual) * each.correlated for each in problem.responses]))

    def whitened(self, rows: Array, times: Array) -> Array:
        """Return the innovations of (..., samples, responses, q) rows, at ascending (..., samples) times."""
        rho = self._correlations(np.diff(times, axis=-1))
        later = (rows[..., 1:, :, :] - rho * rows[..., :-1, :, :]) / np.sqrt(np.maximum(1 - rho**2, _LEAST_VARIANCE))
        return np.concatenate([rows[..., :1, :, :], later], axis=-3)

    def whitened_rows(self, rows: Array, times: Array, runs: Indices, present: Mask) -> Array:
        """Do the same for (samples, responses, q) rows of any runs in any order. Only `present` cells are samples."""
        result = rows.copy()
        for index in np.flatnonzero(self.lengths):
            order = np.flatnonzero(present[:, index])
            order = order[np.lexsort((times[order], runs[order]))]
            before, after = order[:-1], order[1:]
            gaps = np.where(runs[before] == runs[after], times[after] - times[before], np.inf)
            rho = self._correlations(gaps)[:, index]
            innovation = rows[after, index] - rho * rows[before, index]
            result[after, index] = innovation / np.sqrt(np.maximum(1 - rho**2, _LEAST_VARIANCE))
        return result

    def added(self, rows: Array, times: Array, others: Array, other_times: Array) -> Array:
        """Return z for each of some samples, such that zᵀz is what it alone adds to a run of `others`.

        That is its innovation given both its neighbours. Rows are (..., samples, responses, q), and times (samples,).
        """
        if not len(other_times):
            return rows
        place, padded = np.searchsorted(other_times, times), np.concatenate([[-np.inf], other_times, [np.inf]])
        left, right = self._correlations(times - padded[place]), self._correlations(padded[place + 1] - times)
        before, after = (others.take(index, axis=-3, mode="clip") for index in (place - 1, place))
        both = np.maximum(1 - (left * right) ** 2, _LEAST_VARIANCE)
        expected = (left * (1 - right**2) * before + right * (1 - left**2) * after) / both
        return (rows - expected) / np.sqrt(np.maximum((1 - left**2) * (1 - right**2) / both, _LEAST_VARIANCE))

    def _correlations(self, gaps: Array) -> Array:
        """Return (..., responses, 1)."""
        correlated = self.lengths > 0
        return np.where(correlated, np.exp(-np.abs(gaps)[..., None] / np.where(correlated, self.lengths, 1)), 0)[
            ..., None
        ]

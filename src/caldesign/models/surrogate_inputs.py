"""A surrogate's inputs: factors, free parameters and any fixed ones that a table varies, scaled to about 0 to 1."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from caldesign.numerics.arrays import Array, Indices
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# A fixed parameter has no prior to give its scale. One that spans more than this ratio is taken in logarithms.
_LOG_RATIO = 100


@dataclass(frozen=True)
class SurrogateInputs:
    """`low` and `high` bound the free parameters, and `held` has the range of each fixed one that is an input.

    The columns are those of `Region.embed`, the fixed parameters, and last the free ones. A periodic parameter
    takes two, which go round a circle, so that the ends of its range are one point.
    """

    problem: Problem
    low: Array
    high: Array
    held: dict[str, list[float]] = field(default_factory=dict)

    def of_table(self, simulations: Table) -> Array:
        return self.of_rows(simulated_rows(self.problem, simulations), {name: simulations[name] for name in self.held})

    def of_rows(self, rows: Array, fixed: dict[str, Array] | None = None) -> Array:
        """Scale (n, factors + parameters) rows. The fixed parameters are at their values, unless given."""
        region, priors = self.problem.whole_region, self.problem.priors
        columns = [region.embed(region.points(rows[:, : len(region)]))]
        for name, ends in self.held.items():
            column = fixed[name] if fixed else np.full(len(rows), priors.fixed[name])
            warp = np.log if min(ends[0], priors.fixed[name]) > 0 and ends[1] > _LOG_RATIO * ends[0] else np.asarray
            columns.append(((warp(column) - warp(ends[0])) / np.ptp(warp(ends)))[:, None])
        parameters = rows[:, len(region) :]
        unit = (priors.warp(parameters) - priors.warp(self.low)) / self._span
        if priors.periodic.any():
            angles = parameters[:, priors.periodic] * self._frequencies
            unit[:, priors.periodic] = (1 + np.cos(angles)) / 2
            unit = np.hstack([unit, (1 + np.sin(angles)) / 2])
        return np.hstack([*columns, unit])

    @cached_property
    def owners(self) -> Indices:
        """Return the free parameter that each of the last columns belongs to."""
        return np.append(np.arange(len(self.low)), np.flatnonzero(self.problem.priors.periodic))

    def chained(self, slopes: Array, parameters: Array) -> Array:
        """Turn slopes in the last columns, (..., owners), into slopes in the parameters, (..., parameters)."""
        priors, count = self.problem.priors, len(self.low)
        chained = slopes[..., :count] / (self._span * np.where(priors.logged, parameters, 1.0))
        if (periodic := priors.periodic).any():
            angles = parameters[..., periodic] * self._frequencies
            turning = slopes[..., count:] * np.cos(angles) - slopes[..., :count][..., periodic] * np.sin(angles)
            chained[..., periodic] = turning * self._frequencies / 2
        return chained

    @cached_property
    def _span(self) -> Array:
        return self.problem.priors.warp(self.high) - self.problem.priors.warp(self.low)

    @cached_property
    def _frequencies(self) -> Array:
        priors = self.problem.priors
        return 2 * np.pi / (priors.stated_high - priors.stated_low)[priors.periodic]


def simulated_rows(problem: Problem, simulations: Table) -> Array:
    return np.hstack([problem.whole_region.values_in(simulations), simulations.matrix(problem.priors.names)])

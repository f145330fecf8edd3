"""What a run costs: `design.cost` at its settings, and `design.sample_cost` for each of its samples."""

import numpy as np

from caldesign.design.run_space import RunSpace
from caldesign.errors import CaldesignError
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Tape
from caldesign.numerics.arrays import Array, Indices
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

_DIGITS = 12  # of a cost in a table: sums of decimals come out clean


class Costs:
    """With neither key, every run costs 1."""

    def __init__(self, problem: Problem) -> None:
        design, self._region, series = problem.design, problem.whole_region, problem.settings.series
        factors, tape = self._region.factors, Tape(len(self._region))
        nodes = {factor.name: index for index, factor in enumerate(factors)}
        nodes |= {name: tape.constant(value) for name, value in problem.settings.model.constants.items()}
        scope = Scope(tape, nodes, {factor.name: factor.categories for factor in factors if factor.categories})
        try:
            self._program = tape.program([parse(design.cost or "01"[not design.has_cost], scope, "design.cost")])
        except CaldesignError as error:
            rule = " A cost may use only factors and model.constants." * ("known name" in str(error))
            raise CaldesignError(f"{error}{rule}") from None
        self._per_sample = design.sample_cost or 0.0
        self._along = self._region.names.index(series.along) if series else 0

    def of_runs(self, space: RunSpace, runs: Array) -> Array:
        samples = space.region.relaxed_values(space.points(runs)).reshape(len(runs), space.samples, len(self._region))
        last = samples[np.arange(len(runs)), samples[:, :, self._along].argmax(axis=1)]
        return self._at(last) + self._per_sample * space.samples

    def of_table(self, design: Table) -> Array:
        """Return the cost of each run, in the order of their labels. They may differ in their numbers of samples."""
        values, runs = self._region.values_in(design), _numbered(design)
        ends = np.bincount(runs).cumsum() - 1
        last = values[np.lexsort((values[:, self._along], runs))[ends]]
        return self._at(last) + self._per_sample * np.bincount(runs)

    def column(self, design: Table) -> Array:
        """Return each row's cost, so that the column adds up. In a series, the first sample bears that of the run."""
        runs = _numbered(design)
        costs = np.full(len(design), self._per_sample)
        costs[np.unique(runs, return_index=True)[1]] += self.of_table(design) - self._per_sample * np.bincount(runs)
        return np.array([float(f"{cost:.{_DIGITS}g}") for cost in costs])

    def check(self, space: RunSpace) -> None:
        rng = stream(0, "costs")
        runs = np.vstack([space.sample(256, rng, edges=0.9), space.sample(1024, rng, edges=0.2)])
        costs = self.of_runs(space, runs)
        own = costs - self._per_sample * space.samples
        if (bad := ~(np.isfinite(costs) & (costs > 0) & (own >= 0))).any():
            worst = np.flatnonzero(bad)[np.nan_to_num(own[bad], nan=np.inf).argmin()]
            where = self._region.describe(space.region.relaxed_values(space.last(runs[[worst]]))[0])
            raise CaldesignError(
                f"design.cost is {own[worst]:.6g} at {where}, but a run's cost must be a number above zero. Add what "
                "every run costs, or narrow the factors' ranges."
            )

    def _at(self, values: Array) -> Array:
        return np.broadcast_to(self._program(list(values.T))[0], len(values))


def with_costs(problem: Problem, design: Table) -> Table:
    """Add the `cost` column, if the problem states costs."""
    if not problem.design.has_cost:
        return design
    return Table(design.columns | {"cost": Costs(problem).column(design)}, design.details)


def _numbered(design: Table) -> Indices:
    return np.unique(design["run"], return_inverse=True)[1]

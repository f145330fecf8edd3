"""A design's efficiency under the problem's own criterion, against the best that its runs and money could do."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from caldesign.design.aim import Aim
from caldesign.design.exact import Exact, samples_of
from caldesign.design.planning import Planning
from caldesign.design.samples import Samples
from caldesign.design.search.exact.weights import Yardstick, best_weighted
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def has_own_yardstick(problem: Problem) -> bool:
    """Return whether the draws' local D-optima are no measure of the problem's design."""
    design = problem.design
    return bool(design.has_aim or design.blocks or design.max_cost or design.strategy == "optimal")


def efficiency_against(exact: Exact, samples: Samples, other: Samples) -> float:
    """Return one design's efficiency against another's: a geometric mean over the cases that the other can serve."""
    ours, theirs = (exact.aim_at(each).values(each) for each in (samples, other))
    known = np.isfinite(theirs)
    return float(np.exp((ours[known] - theirs[known]).mean())) if known.any() else np.nan


@dataclass(frozen=True)
class Judged:
    """The yardstick is the best weighted design with as many runs, or under `max_cost` with as much money.

    It has neither block effects nor shared coordinates, so an efficiency counts what those take.
    """

    planning: Planning
    design: Table

    def by_draw(self) -> Table:
        """Return each draw's efficiency, and the equivalence theorem's bound on that of its yardstick."""
        numbers, rows = np.unique(self._aim.draws), []
        for number in numbers:
            own = self._aim.draws == number
            best = self._yardstick(self._aim.take(own))
            rows.append((min(self._values[own].mean() - best.value, 0.0), best.value - best.upper))
        efficiency, bound = np.exp(rows).T
        return Table({"draw": numbers, "d_efficiency": efficiency, "equivalence_bound": bound})

    def guarantee(self) -> float:
        """Return a lower bound on the efficiency, for the criterion averaged over the draws."""
        return float(np.exp(min(self._values.mean() - self._yardstick(self._aim).upper, 0.0)))

    @cached_property
    def exact(self) -> Exact:
        return Exact(self.planning)

    @cached_property
    def _samples(self) -> Samples:
        return samples_of(self.planning, self.design)

    @cached_property
    def _aim(self) -> Aim:
        return self.exact.aim_at(self._samples)

    @cached_property
    def _values(self) -> Array:
        return self._aim.values(self._samples)

    def _yardstick(self, aim: Aim) -> Yardstick:
        exact, space, problem = self.exact, self.planning.space, self.planning.problem
        costs = exact.costs.of_table(self.design)
        count, limit = len(costs), np.inf
        if problem.design.max_cost:
            count, limit = max(count, problem.runs), max(problem.design.max_cost, costs.sum())
        start = exact.pool[:1]
        if (np.unique(self.design["run"], return_counts=True)[1] == space.samples).all():
            order = np.argsort(self.design["run"], kind="stable")
            start = space.settle(np.unique(space.runs_of(self._samples.points[order]), axis=0))
        none = np.zeros(len(space), dtype=bool)
        moves = replace(exact.moves, by_block=none, by_all=none)
        objective = aim.objective(space, partial(exact.costs.of_runs, space), offsets=False)
        return best_weighted(objective, moves, start, count, limit, 12 if exact.is_cheap else 3)

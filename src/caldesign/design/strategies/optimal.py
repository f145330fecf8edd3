"""The optimal strategy: the exact design that is best for the criterion, averaged in logarithms over the draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.aim import case_rows
from caldesign.design.criteria.precision import Precision
from caldesign.design.exact import Exact
from caldesign.design.planning import Planning, Runs
from caldesign.design.search.exact.descent import Descent
from caldesign.design.search.exact.multistart import Multistart
from caldesign.design.search.exact.objective import Charge, Layout
from caldesign.design.series.exchange import MODEST, QUICK, THOROUGH, RunExchange
from caldesign.design.series.robust import series_space
from caldesign.design.series.space import SeriesSpace
from caldesign.errors import CaldesignError, collected_warnings
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream

_MOST_REFITS, _REFIT_GAIN = 8, 1e-4  # under `discrimination`
_QUICK_STARTS = 2
_FEW_SAMPLES = 6
# In the search for the cheapest design, 1% of the cost weighs as much as a factor of e² in the information.
_THRIFT = 200.0
_BARELY_ESTIMABLE = 1e-4  # the share of the criterion that rests on the ridge, in that search


@dataclass(frozen=True)
class Request:
    """At most `runs` in so many `blocks`, for at most `limit`. `thrift` is the weight of -log(cost) in the score."""

    runs: int
    blocks: int = 1
    limit: float = np.inf
    thrift: float = 0.0


def optimal_design(planning: Planning, quick: bool = False) -> Runs:
    design = planning.problem.design
    request = Request(planning.problem.runs, design.blocks.count if design.blocks else 1, design.max_cost or np.inf)
    return as_runs(planning, best_layout(Exact(planning, quick), request), "optimal")


def runs_for_the_aim(planning: Planning, count: int, quick: bool = False) -> Runs:
    """Return the optimal part of a robust design. If money is short, its runs are those that give most for their cost.

    They are dealt into blocks later, with the others.
    """
    design, free = planning.problem.design, planning.with_design(blocks=None)
    role, exact = "optimal" if design.has_aim else "d_optimal", Exact(free, quick)
    layout = _searched(exact, Request(count, thrift=float(bool(design.max_cost)))) if count else None
    return as_runs(free, layout, role) if layout else Runs.of_runs(planning.space, exact.pool[:0], role)


def as_runs(planning: Planning, layout: Layout, role: str) -> Runs:
    """Return the runs in order of their settings, block by block."""
    order = np.lexsort(layout.runs.T[::-1])
    if planning.problem.design.blocks is None:
        return Runs.of_runs(planning.space, layout.runs[order], role)
    first = np.unique(layout.blocks[order], return_index=True)[1]
    blocks = 1 + first.argsort().argsort()[np.unique(layout.blocks, return_inverse=True)[1]]
    order = order[blocks[order].argsort(kind="stable")]
    runs = Runs.of_runs(planning.space, layout.runs[order], role)
    return replace(runs, blocks=blocks[order].repeat(runs.samples))


def best_layout(exact: Exact, request: Request) -> Layout:
    """Return a layout that can estimate the aim as its settings stand on the sheet, or say what that would take."""
    layout = _searched(exact, request)
    if serves(exact, layout):
        assert layout is not None
        return layout
    sufficient = _sufficient(exact, replace(request, limit=np.inf))
    cheapest = _cheapest(exact, sufficient, request.blocks) if request.limit < np.inf else sufficient
    if cheapest.cost > request.limit * (1 + 1e-12):
        raise CaldesignError(
            f"design.max_cost is {request.limit:g}, which is too little to {exact.aim_in_words}. The cheapest design "
            f"found that can has {len(cheapest)} run{'s' * (len(cheapest) > 1)}, and costs "
            f"{_rounded_up(cheapest.cost):.10g}. Raise max_cost to at least that."
        )
    layout = _searched(exact, request, cheapest)
    return layout if layout is not None and serves(exact, layout) else cheapest


def _searched(exact: Exact, request: Request, first: Layout | None = None) -> Layout | None:
    problem = exact.planning.problem
    starts = _QUICK_STARTS if exact.quick else None if problem.design.starts == "auto" else problem.design.starts
    rng = stream(problem.seed, "exact starts", request.runs)

    def search(about: Layout | None, starts: int | None, first: Layout | None) -> tuple[Layout | None, float]:
        """Return the best layout, and the score of the one about which the rivals were fitted."""
        descent = exact.descent(exact.samples(about.runs, about.blocks) if about else None, request.limit)
        descent = replace(descent, exchange=descent.exchange.charging(Charge(multiplier=request.thrift)))
        first = first and descent.exchange.objective.layout(first.runs, first.blocks)
        score = descent.strict.score(first) if first else -np.inf
        if _has_many_samples(exact, request):
            return _by_samples(exact, descent, request.runs, first, about), score
        return Multistart(descent, request.blocks, exact.run_effort, starts).best(request.runs, rng, first), score

    best = layout = search(None, starts, first)[0]
    highest = -np.inf
    for _ in range(_MOST_REFITS // (1 + exact.quick) * exact.discriminates):
        if layout is None:
            break
        improved, score = search(layout, 1 if exact.quick else _QUICK_STARTS, layout)
        if abs(score - highest) < _REFIT_GAIN:
            break
        best, highest = (layout, score) if score > highest else (best, highest)
        layout = improved
    return best


def _has_many_samples(exact: Exact, request: Request) -> bool:
    """Moving a run's times as its coordinates costs their square. The series' own search knows no blocks or cost."""
    space, is_plain = exact.planning.space, exact.block_sds is None and request == Request(request.runs)
    return isinstance(space, SeriesSpace) and space.chooses_times and space.samples > _FEW_SAMPLES and is_plain


def _by_samples(exact: Exact, descent: Descent, count: int, first: Layout | None, about: Layout | None) -> Layout:
    aim = exact.aim_at(exact.samples(about.runs, about.blocks)) if about else exact.aim
    objective, pool, model = descent.exchange.objective, descent.exchange.pool, exact.planning.model
    search = RunExchange(
        series_space(exact.planning),
        lambda points: case_rows(aim.cases, points) @ aim.transform[:, None],
        objective.criterion.value,
        objective.base,
        pool.runs,
        QUICK if exact.quick else THOROUGH if model.cheap else MODEST,
        model.precision,
        of_pool=pool.grams,
    )
    return objective.layout(search.space.settle(search.improve(first.runs if first else search.start(count))))


def serves(exact: Exact, layout: Layout | None) -> bool:
    """Return whether a layout can estimate the aim for most draws. A warning about the design names the others."""
    if layout is None:
        return False
    samples = exact.samples(layout.runs, layout.blocks)
    return bool(exact.aim_at(samples).estimable(samples).mean() > 0.5)


def _sufficient(exact: Exact, request: Request) -> Layout:
    """Return a layout that serves the aim with no regard to cost, or say how many runs or blocks that takes."""
    quick, blocks = replace(exact, quick=True), exact.planning.problem.design.blocks

    def found(runs: int, count: int) -> Layout | None:
        with collected_warnings():
            layout = _searched(quick, Request(runs, count))
            return layout if serves(quick, layout) else None

    if layout := found(request.runs, request.blocks):
        return layout
    columns = exact.aim.transform.shape[2]
    most = max(request.runs, columns * request.blocks)
    if blocks and blocks.fixed and not found(most, request.blocks):
        for count in _counts(request.blocks + 1, columns + 1):
            if found(max(request.runs, columns * count), count):
                raise CaldesignError(
                    f"design.blocks.count is {request.blocks}, but with {' and '.join(blocks.fixed)} fixed within a "
                    f"block it takes {count} blocks to {exact.aim_in_words}. Raise count, or fix fewer factors."
                )
    for runs in _counts(request.runs + 1, most + 1):
        if found(runs, request.blocks):
            raise CaldesignError(
                f"design.runs is {request.runs}, which cannot {exact.aim_in_words} at settings that can be set. "
                f"Raise runs to at least {runs}."
            )
    raise CaldesignError(
        f"no design was found that can {exact.aim_in_words} with the settings that its runs must share. Raise "
        "design.runs, or loosen design.blocks, series.same_times or the constraints."
    )


def _counts(first: int, last: int) -> Iterator[int]:
    """Yield every small count, and larger ones in steps of a tenth."""
    while first < last:
        yield first
        first += 1 + first // 20 * 2
    yield max(first, last)


class _Estimating(Precision):
    """The criterion, but -∞ for a design that can barely estimate the aim."""

    def value(self, information: Array) -> Array:
        estimable = np.median(self.ridge_share(information), axis=-1) < _BARELY_ESTIMABLE
        return np.where(estimable, super().value(information), -np.inf)


def _cheapest(exact: Exact, layout: Layout, blocks: int) -> Layout:
    """Drop runs and make the others cheaper, for as long as the aim stays estimable."""
    descent = exact.descent(exact.samples(layout.runs, layout.blocks))
    objective = descent.exchange.objective
    objective = replace(objective, criterion=_Estimating(**vars(objective.criterion)))
    descent = replace(
        descent, exchange=replace(descent.exchange, objective=objective, charge=Charge(multiplier=_THRIFT))
    )
    found = [layout := objective.layout(layout.runs, layout.blocks)]
    for _ in range(2):
        for index in layout.costs.argsort(kind="stable")[::-1].tolist() * 2:
            sizes = np.bincount(layout.blocks)
            if blocks < len(layout) > index and sizes[layout.blocks[index]] == sizes.max():
                fewer = layout.take(np.arange(len(layout)) != index)
                layout = fewer if np.isfinite(descent.exchange.score(fewer)) else layout
        found += [layout, layout := descent.fine(descent.rough(layout))]
    return min((each for each in found if each is found[0] or serves(exact, each)), key=lambda each: each.cost)


def _rounded_up(cost: float) -> float:
    """Round up to four significant digits, so that the amount in a message is enough."""
    unit = 10.0 ** (math.floor(math.log10(cost)) - 3)
    return math.ceil(cost / unit * (1 - 1e-13)) * unit

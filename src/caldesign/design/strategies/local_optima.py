"""The search stage: each draw's locally optimal points and extrema (the paper's sections 2.1 and 2.2)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from caldesign.design.criteria import CRITERIA
from caldesign.design.local_model import LocalModel, local_models
from caldesign.design.search.extrema import SIGNS, find_extrema
from caldesign.design.search.fine_scale import digits_needed
from caldesign.design.search.global_search import Search
from caldesign.design.search.local_problem import Aim, LocalDesign, LocalProblem
from caldesign.design.search.optimum import Optimum, find_optimum
from caldesign.design.series.informative import best_log_determinant, efficiency_bound, local_runs, run_pool
from caldesign.design.series.space import SeriesSpace, run_space
from caldesign.errors import CaldesignError, advancing, warn
from caldesign.models.checks import check_identifiable
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region
from caldesign.problem.schema import DesignSettings
from caldesign.tables.store import Table, stack

CRITERION = CRITERIA["D"]
_MOST_FOR_FULL_SEARCH = 100  # draws × factors × parameters: a full search takes some 400 calls for each


def local_designs(
    problem: Problem, model: Model, draws: Table, certify: bool = True, settings: int | None = None
) -> Table:
    """Return every draw's points. With `settings`, they are only the best design of that many.

    The details have a record for each draw:
    - `failures`: at how many of the screened points the model fails
    - `solved`, and `complete`: whether an optimum was found, and the search had stopped finding others
    - `settings`, `fewest`: how many settings the optimum has (at most q), and how few determine the parameters
    - `digits`: those that each factor needs
    - with `certify`, `bound` on the optimum's efficiency, and `log_determinant`: the yardstick of D-efficiency
    """
    space = run_space(problem, problem.region, draws)
    search = Search.over(space.region, model, len(problem.priors), problem.seed, is_frugal(problem, model))
    if isinstance(space, SeriesSpace):
        pool = run_pool(space, model, problem.seed)
        return stack(
            _search_series(problem.design, search, space, pool, draw, number, certify)
            for number, draw in advancing(local_models(problem, model, draws).items())
        )
    return stack(
        _search_draw(problem.design, search, draw, number, certify, settings)
        for number, draw in advancing(local_models(problem, model, draws).items())
    )


def is_frugal(problem: Problem, model: Model) -> bool:
    """Return whether the calls of a costly model are so many that each draw must make do with a rough optimum."""
    size = problem.design.draws * len(problem.region) * len(problem.priors)
    return not (model.cheap or problem.surrogate) and size > _MOST_FOR_FULL_SEARCH


def judge_searches(problem: Problem, model: Model, local: Table) -> None:
    """Say how many draws gave no design or a doubtful one, and stop if none gave any."""
    records = local.details["searches"]
    lost = sum(not record["solved"] for record in records)
    if lost == len(records):
        check_identifiable(problem, model)
        limits = "".join(f", and {each.key}.limits" for each in problem.responses if each.is_limited)
        raise CaldesignError(f"no design determines the parameters at any draw. Check the priors and guesses{limits}.")
    if lost:
        warn(
            f"For {lost} of the {len(records)} draws no design determines every parameter: the model is flat "
            "or fails there. They are left out. Narrower priors would avoid this."
        )
    if unfinished := sum(not record.get("complete", True) for record in records):
        warn(
            f"The search for the design may be incomplete, because there are many local optima: for {unfinished} of "
            f"the {len(records)} draws, new starts were still finding new ones. The best found is used. Narrower "
            "ranges of the factors along which the response oscillates would make the search surer."
        )


def _search_draw(
    options: DesignSettings, search: Search, draw: LocalModel, number: int, certify: bool, settings: int | None
) -> Table:
    region, responses = search.region, draw.weighting.responses
    blocks = draw.rows(search.pool)
    count = settings or blocks.shape[2]
    found = find_optimum(_aim(draw, count, options.replicates), search, count, blocks)
    failures = int((~np.isfinite(blocks).all(axis=(1, 2))).sum())
    record: dict[str, Any] = {"draw": number, "failures": failures, "solved": found is not None}
    parts = {("d_optimal", ""): search.pool[:0]}
    weights: Array = np.empty(0)
    if found:
        found = found if settings else _with_its_own_settings(found, options)
        local, optimum = found.local, found.design
        parts, weights = {("d_optimal", ""): optimum.points}, optimum.weights
        if options.extrema != "none" and not settings:
            parts |= _extrema(local.search, draw, options.extrema == "all")
        record |= {"complete": found.complete, "settings": min(len(optimum.points), count)}
        if len(responses) > 1:
            record["fewest"] = min(local.fewest_points(optimum), count)
        if local.search.fine:
            record["digits"] = digits_needed(local, optimum, region)
            region = region.with_digits(record["digits"])
            parts = {key: region.settle(points) for key, points in parts.items()}
        if certify:
            record |= {"bound": local.efficiency_bound(optimum), "log_determinant": _best_known(found)}
    return as_table(region, parts, weights, record, responses[0].keyed)


def _search_series(
    options: DesignSettings,
    search: Search,
    space: SeriesSpace,
    pool: Array,
    draw: LocalModel,
    number: int,
    certify: bool,
) -> Table:
    """Return a row for each sample of the draw's best runs, run by run, and one for each extremum."""
    found = local_runs(space, draw, pool, 1 / max(options.replicates, 1))
    failures = int((~draw.works(search.pool)).sum())
    record: dict[str, Any] = {"draw": number, "failures": failures, "solved": found is not None}
    points = space.points(found.runs if found else pool[:0])
    parts = {("d_optimal", ""): points}
    if found:
        record |= {"settings": len(found.runs), "fewest": found.fewest}
        if options.extrema != "none":
            parts |= _extrema(search, draw, options.extrema == "all")
        if certify:
            alone = local_runs(space, draw, pool, 0.0) if len(draw.existing_rows) else found
            record |= {"bound": efficiency_bound(found), "log_determinant": alone and best_log_determinant(alone, draw)}
    weights = np.ones(len(points)) / max(len(points), 1)
    return as_table(space.region, parts, weights, record, draw.weighting.responses[0].keyed)


def as_table(
    region: Region, parts: dict[tuple[str, str], Array], weights: Array, record: dict[str, Any], keyed: bool
) -> Table:
    points, sizes = np.vstack(list(parts.values())), [len(part) for part in parts.values()]
    roles, names = (np.repeat(labels, sizes) for labels in zip(*parts, strict=True))
    columns = {"draw": np.full(len(points), record["draw"]), "role": roles} | ({"response": names} if keyed else {})
    columns |= region.columns(region.values(points))
    weights = np.append(weights, np.full(len(points) - len(weights), np.nan))
    return Table(columns | {"design_weight": weights}, {"searches": [record]})


def _aim(draw: LocalModel, settings: int, replicates: int) -> Aim:
    """An existing run weighs as much as each of the settings × replicates new ones."""
    return Aim(draw, CRITERION, 1 / (settings * max(replicates, 1)))


def _with_its_own_settings(found: Optimum, options: DesignSettings) -> Optimum:
    """Turn the best design of q points into the one asked for.

    With one response that takes q settings. With several, a run says more, and the design has as many settings m as
    the optimum with free weights has, up to q.
    """
    local, draw = found.local, found.local.aim.model
    if options.balanced and len(draw.weighting.responses) == 1:
        return found
    weighted = local.weighted(found.design)
    if not options.balanced:
        return replace(found, design=weighted)
    if (count := len(weighted.points)) >= local.parameters:
        return found
    return find_optimum(_aim(draw, count, options.replicates), local.search, count) or found


def _extrema(search: Search, draw: LocalModel, every: bool) -> dict[tuple[str, str], Array]:
    """Return the extrema by role and response. With several responses each gets one start, to bound the cost."""
    extrema, responses = {}, draw.weighting.responses
    for index, response in enumerate(responses):
        function: Callable[[Array], Array] = partial(draw.telling, index=index)
        if not np.isfinite(screened := function(search.pool)).any():
            function = partial(lambda points, index: draw.means(points)[:, index], index=index)
            screened = function(search.pool)
        for role in SIGNS:
            extrema[role, response.name] = find_extrema(search, function, screened, role, every, len(responses) > 1)
    return extrema


def _best_known(found: Optimum) -> float | None:
    """Return log|M| a run of the best new design, with any number of points and before any rounding that matters."""
    local: LocalProblem | None = found.local
    optimum: LocalDesign = found.design
    if len(found.local.aim.model.existing_rows):
        alone = find_optimum(replace(found.local.aim, existing_weight=0.0), found.local.search, found.local.parameters)
        local, optimum = (alone.local, alone.design) if alone else (None, optimum)
    if local is None:
        return None
    improved = local.weighted(optimum, rounds=6 if local.search.thorough else 2, slide=False)
    return max(local.aim.log_determinant(optimum), local.aim.log_determinant(improved))

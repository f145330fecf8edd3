"""The paper's three kinds of run, where each run is a curve.

| the paper                    | in a series                                                                |
| D-optimal runs, for η        | settings and times that together maximise the mean log|M| over the draws   |
| runs at the extrema, for β   | a run at the extremum's setting, with one sample at its time               |
| space-filling runs, for δ    | settings that fill the other factors' space, with times that interleave    |
"""

from dataclasses import replace

import numpy as np

from caldesign.design.criteria.efficiency import relative_efficiency
from caldesign.design.planning import Planning, Runs
from caldesign.design.series.exchange import QUICK
from caldesign.design.series.informative import d_optimal_exchange, run_pool
from caldesign.design.series.space import SeriesSpace
from caldesign.numerics.arrays import Array, distinct_rows, evenly
from caldesign.problem.constraints import Constraints
from caldesign.problem.region import Region
from caldesign.spacefill.fill import fill

_GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole parts, are as evenly spread as any sequence
_MOST_TIMES = 400  # among which the spread samples are placed


def series_space(planning: Planning) -> SeriesSpace:
    assert isinstance(planning.space, SeriesSpace)
    return planning.space


def d_optimal_runs(planning: Planning, count: int, quick: bool = False) -> Runs:
    """Choose among the draws' own best runs, and then improve them for all the draws together."""
    space = series_space(planning)
    if not count:
        return Runs.of_runs(space, np.empty((0, len(space))), "d_optimal")
    optima = space.runs_of(planning.optima("d_optimal")[0])
    optima = optima[distinct_rows(optima)][evenly(len(distinct_rows(optima)), 128 if planning.model.cheap else 32)]
    pool = np.vstack([optima[space.allowed(optima)], run_pool(space, planning.model, planning.problem.seed)])
    draws = list(planning.some_models(24 if planning.model.cheap else 8).values())
    if (search := d_optimal_exchange(space, draws, pool)) is None:
        runs = np.resize(pool[:1], (count, len(space)))
    else:
        search = replace(search, effort=QUICK) if quick else search
        runs = space.settle(search.improve(search.start(count)))
    return Runs.of_runs(space, runs[np.lexsort(runs.T[::-1])], "d_optimal")


def runs_through(planning: Planning, extrema: Runs, others: Runs) -> Runs:
    """Return a run through each of some single samples. Its other samples are spread along the curve."""
    space = series_space(planning)
    settings, times = np.delete(extrema.points, space.along, axis=1), extrema.points[:, space.along]
    runs = spread_runs(planning, settings, others)
    if space.chooses_times and not space.shared.any():
        nearest = np.abs(runs[:, space.width :] - times[:, None]).argmin(axis=1)
        runs[np.arange(len(runs)), space.width + nearest] = times
        runs = space.settle(runs)
    return Runs(space.points(runs), extrema.roles.repeat(space.samples), space.samples)


def filling_runs(planning: Planning, core: Runs, count: int, improve: bool) -> Runs:
    """Return `count` runs whose settings fill the space that `core` and the existing runs leave."""
    problem, space = planning.problem, series_space(planning)
    settings: Array = np.empty((count, 0))
    if space.width and count:
        pool = _possible_settings(planning, core, max(256 * min(space.width, 4), 2 * count))
        factors = space.factors[: space.width]
        region = Region(factors, Constraints([], factors, {}))
        firsts = np.unique(problem.existing.labels.get("run", []), return_index=True)[1]
        made = np.delete(np.vstack([core.points[:: space.samples], problem.existing_points[firsts]]), space.along, 1)
        region = replace(region, candidates=region.relaxed_values(pool))
        settings = fill(region, pool, made, count, problem.design.fill, improve)
        settings = settings[np.lexsort(settings.T[::-1])]
    return Runs.of_runs(space, spread_runs(planning, settings, core), "space_filling")


def _possible_settings(planning: Planning, core: Runs, count: int) -> Array:
    """Return settings at which something can be read, and which leave room for a run's samples."""
    space = series_space(planning)
    free = replace(space, region=replace(space.region, usable=None))
    points = planning.sample(planning.readable_region, count, "fill", 0.15 * (planning.problem.design.fill != "maxpro"))
    runs = np.hstack([np.delete(points, space.along, axis=1), points[:, [space.along] * space.samples]])
    if space.shared.any() and len(core.points):
        free, runs = free.with_times_kept(), space.with_times(runs, core.points[: space.samples, space.along])
    runs, allowed = free.fitted(runs)
    if not allowed.any():
        runs = (
            space.runs_of(core.points) if len(core.points) else run_pool(space, planning.model, planning.problem.seed)
        )
    settings = (runs[allowed] if allowed.any() else runs)[:, : space.width]
    return settings[distinct_rows(settings)]


def spread_runs(planning: Planning, settings: Array, others: Runs) -> Array:
    """Give each setting evenly spaced times among those that can be read, each run's falling between the others'.

    Under `same_times` they take the times of the `others`, if there are any.
    """
    space, count = series_space(planning), len(settings)
    if not count:
        return np.empty((0, len(space)))
    if space.shared.any() and len(others.points):
        runs = space.runs_of(others.points)
        return space.settle(np.vstack([runs[:1], space.with_times(settings, runs[0, space.width :])]))[1:]
    offsets = ((np.arange(count) * _GOLDEN % 1).argsort().argsort() + 0.5) / count
    shares = (np.arange(space.samples) + (0.5 if space.shared.any() else offsets[:, None])) / space.samples
    if space.shared.any() or not space.chooses_times:
        return space.settle(space.with_times(settings, shares))
    even = np.linspace(0, 1, min(max(count * space.samples, 16) * 2, _MOST_TIMES if planning.is_quick else 32) + 1)
    menu = space.grid if space.region.candidates is not None else space.clock.to_unit(space.clock.settable(even))
    readable = replace(space, region=planning.readable_region).allowed_samples(space.with_times(settings, menu))
    times = [np.quantile(menu[own], share) if own.any() else share for own, share in zip(readable, shares, strict=True)]
    return space.settle(space.with_times(settings, np.array(times)))


def merged_runs(planning: Planning, runs: Runs, least_kept: float) -> Runs:
    """Make a run a replicate of an earlier one if all their samples are closer than `design.merge_within`."""
    region, reach = planning.region, planning.problem.design.merge_within
    points = runs.points.reshape(runs.count, runs.samples, len(region))
    for later in range(1, runs.count if reach else 0):
        embedded = region.embed(points.reshape(runs.points.shape)).reshape(runs.count, runs.samples, -1)
        gaps = np.linalg.norm(embedded[:later] - embedded[later], axis=2).max(axis=1)
        if 0 < gaps.min() < reach:
            moved = points.copy()
            moved[later] = points[gaps.argmin()]
            kept = relative_efficiency(planning.trusted.values(), moved.reshape(runs.points.shape), runs.points)
            points = moved if kept > least_kept else points
    return replace(runs, points=points.reshape(runs.points.shape))

"""Make the physical runs a subset of the simulated settings, so that surrogate error is not taken for bias."""

import numpy as np

from caldesign.design.criteria.efficiency import relative_efficiency
from caldesign.design.exact import Exact, samples_of
from caldesign.design.planning import Planning, Runs
from caldesign.design.search.extrema import SIGNS
from caldesign.design.series.nesting import reusing_runs, runs_at_simulated
from caldesign.design.strategies.scenarios import prediction_variance
from caldesign.design.yardstick import efficiency_against, has_own_yardstick
from caldesign.errors import CaldesignError, warn
from caldesign.models.computer_experiment import simulated_curves, simulation_requests
from caldesign.models.curves import by_call
from caldesign.numerics.arrays import Array, Mask, distinct_rows, squared_distances
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# A design has settled when a fresh one would gain less than this, and its extrema have moved less.
SETTLED_GAIN = 0.03
SETTLED_DISTANCE = 0.05
DRAWS_PER_SETTING = 2


def move_to_nearest(planning: Planning, runs: Runs, simulations: Table) -> Table:
    """Move each run to a simulated setting. Space-filling runs take settings that no other run has."""
    region = planning.region
    move = runs_at_simulated if planning.problem.settings.series else _at_simulated
    if (values := move(planning, runs, region.values_in(by_call(simulations)))) is None:
        raise CaldesignError(
            "model.surrogate.nested is nearest, but no simulated setting can be run: each breaks a "
            "constraint, or is not among the steps, levels or candidates. Use nested: none."
        )
    kept = relative_efficiency(planning.trusted.values(), region.points(values), runs.points)
    advice = " Simulations nearer to the best settings would lose less." if kept < 0.9 else ""
    change = f"lost {1 - kept:.0%}" if kept < 1 else "lost none"
    warn(f"Moving the runs to simulated settings {change} of the design's D-efficiency.{advice}")
    table = runs.table(region)
    return Table(table.columns | region.columns(values), {"nesting_efficiency": kept})


def _at_simulated(planning: Planning, runs: Runs, values: Array) -> Array | None:
    region = planning.region
    values = values[distinct_rows(values)]
    values = values[region.can_run(values)]
    if region.candidates is not None:
        values = values[np.isclose(region.values(region.points(values)), values, rtol=1e-9, atol=0).all(axis=1)]
    if not len(values):
        return None
    gaps = region.distances(runs.points, region.points(values))
    replicates = region.distances(runs.points, runs.points).argmin(axis=1)
    chosen = np.empty(len(gaps), dtype=int)
    uses = np.zeros(len(values))
    for index, role in enumerate(runs.roles):
        crowding = 1e3 * uses * (role in ("space_filling", "predictive"))
        chosen[index] = chosen[replicates[index]] if replicates[index] < index else (gaps[index] + crowding).argmin()
        uses[chosen[index]] += 1
    return values[chosen]


def nested_requests(
    problem: Problem, design: Table, draws: Table, simulations: Table, share: range | None = None
) -> Table:
    """Ask for each setting at the central draw and at two others, unless it has had that many calls.

    `share` picks one job's part of those settings, by runs. Runs that differ only in their times share a curve.
    """
    region, priors = problem.whole_region, problem.priors
    values, simulations, curves = region.values_in(design), by_call(simulations), simulated_curves(problem)
    if curves:
        values[:, curves.column] = curves.grid[-1]
    values = values[distinct_rows(values)]
    parameters = draws.matrix(priors.names)
    others = DRAWS_PER_SETTING * (len(parameters) > 1)
    values = values[(squared_distances(values, region.values_in(simulations)) == 0).sum(axis=1) <= others]
    # The draws are sorted, so strides of half their number pair low values with high ones.
    picks = (np.arange(len(values))[:, None] * 3 + np.arange(others) * (len(parameters) // 2)) % len(parameters)
    centre = np.broadcast_to(central_draw(priors, parameters), (len(values), 1, len(priors)))
    each = problem.settings.series.count if problem.settings.series and not curves else 1
    part = slice(share.start * each, share.stop * each) if share else slice(None)
    chosen = np.concatenate([centre, parameters[picks]], axis=1)[part].reshape(-1, len(priors))
    return simulation_requests(problem, np.repeat(values[part], others + 1, axis=0), chosen)


def unsimulated(planning: Planning, runs: Runs, surrogate: Table) -> Mask:
    """Return the rows of a design at whose settings no simulation has succeeded."""
    points, simulated = runs.points.copy(), planning.region.points_in(by_call(surrogate))
    if curves := simulated_curves(planning.problem):
        points[:, curves.column] = simulated[0, curves.column]
    return planning.region.distances(points, simulated).min(axis=1) > 1e-9


def central_draw(priors: Priors, parameters: Array) -> Array:
    """Return the median of the draws, or the draw nearest to it if the prior does not allow that."""
    median = priors.settle(np.median(parameters, axis=0))
    if priors.allows(median[None]).all():
        return median
    return parameters[(((priors.warp(parameters) - priors.warp(median)) / priors.spread) ** 2).sum(axis=1).argmin()]


def has_settled(planning: Planning, simulated: Runs, fresh: Runs) -> bool:
    """Judge the simulated design against one made afresh on the refitted surrogate."""
    if planning.problem.design.strategy == "predictive":
        criterion = prediction_variance(planning)
        return criterion.value(simulated.points) - criterion.value(fresh.points) < 2 * SETTLED_GAIN
    ours, theirs = (runs.points[runs.roles == "d_optimal"] for runs in (simulated, fresh))
    if has_own_yardstick(planning.problem):
        old, new = (samples_of(planning, runs.table(planning.region)) for runs in (simulated, fresh))
        if efficiency_against(Exact(planning, quick=True), old, new) < 1 - SETTLED_GAIN:
            return False
    elif len(ours) and relative_efficiency(planning.trusted.values(), ours, theirs) < 1 - SETTLED_GAIN:
        return False
    return not any(_has_moved(planning, simulated, fresh, role) for role in SIGNS)


def _has_moved(planning: Planning, simulated: Runs, fresh: Runs, role: str) -> bool:
    """Return whether the fresh design has an extremum elsewhere, where some response is clearly more extreme."""
    # One response's maximum may be another's minimum, and the run has the role that it got first.
    roles = list(SIGNS) if len(planning.problem.responses) > 1 else [role]
    ours, theirs = (runs.points[np.isin(runs.roles, roles)] for runs in (simulated, fresh))
    if (
        not len(ours)
        or not len(theirs)
        or planning.region.distances(theirs, ours).min(axis=1).max() <= SETTLED_DISTANCE
    ):
        return False
    old, new = (
        np.mean([SIGNS[role] * draw.linked(points) for draw in planning.trusted.values()], axis=0).max(axis=0)
        for points in (ours, theirs)
    )
    return bool((new - old > 3 * SETTLED_GAIN * planning.spreads).any())


def reusing(planning: Planning, fresh: Runs, simulated: Array) -> Runs:
    """Keep a setting that is already simulated in place of a fresh one that has barely moved from it."""
    if has_own_yardstick(planning.problem):
        return fresh  # a run moved by itself might leave its block's settings, pass the cost, or lose the aim
    if planning.problem.settings.series:
        return reusing_runs(planning, fresh, simulated, SETTLED_DISTANCE / 2)
    gaps = planning.region.distances(fresh.points, simulated)
    close = gaps.min(axis=1, keepdims=True) < SETTLED_DISTANCE / 2
    return Runs(np.where(close, simulated[gaps.argmin(axis=1)], fresh.points), fresh.roles)

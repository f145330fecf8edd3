"""The paper's design: the model's runs, merged where asked, and then space-filling ones."""

import numpy as np

from caldesign.design.criteria.efficiency import relative_efficiency
from caldesign.design.planning import Planning, Runs
from caldesign.design.strategies.reduction import DrawScores, model_runs
from caldesign.errors import warn
from caldesign.spacefill.fill import fill, pool_size

# The share of the D-efficiency that one merge must keep.
LEAST_KEPT_BY_MERGE = 0.7


def robust_design(planning: Planning, core: Runs | None = None, improve: bool = True) -> Runs:
    """Complete `core`, the runs that come from the model."""
    problem, region = planning.problem, planning.region
    core = merged(planning, core or model_runs(planning))
    count, method = problem.runs - len(core.points), problem.design.fill
    size = pool_size(method, count, len(region))
    size *= 1 if region.usable or problem.settings.model.vectorized or problem.surrogate else 8
    pool = planning.sample(region, size, "fill", edges=0.0 if method == "maxpro" else 0.15)
    added = fill(region, pool, np.vstack([core.points, problem.existing_points]), count, method, improve)
    return merged(planning, core + Runs.all_as(added[np.lexsort(added.T[::-1])], "space_filling"))


def affordable(planning: Planning, runs: int) -> Planning:
    """Return the setting with a budget of `runs`, giving up replicates and then extrema until they fit.

    After existing runs even one more helps the parameters, so `model_runs` gives them what there is.
    """
    design, count = planning.problem.design, len(planning.problem.priors)
    extrema = "none" if runs < count + 2 else design.extrema
    replicates = min(design.replicates, (runs - 2 * (extrema != "none")) // count)
    replicates = design.replicates if design.existing else replicates
    return planning.with_design(runs=runs, replicates=replicates, extrema=extrema)


def merged(planning: Planning, runs: Runs) -> Runs:
    """Make replicates of runs that are closer than `design.merge_within`, the closest first.

    The later run moves to the earlier, except that two D-optimal ones meet between if that place is good.
    Runs that are close but measure different things stay apart.
    """
    region, reach, points = planning.region, planning.problem.design.merge_within, runs.points.copy()
    kept_apart = np.zeros((len(points), len(points)), dtype=bool)
    while reach and len(points):
        gaps = region.distances(points, points)
        apart = np.where((gaps > 0) & ~kept_apart, gaps, np.inf)
        if apart.min() >= reach:
            break
        first, second = sorted(divmod(int(apart.argmin()), len(points)))
        group = (gaps[first] == 0) | (gaps[second] == 0)
        place = points[[group.argmax()]]
        if (runs.roles[group] == "d_optimal").all():
            middle = region.settle(region.unembed(region.embed(points[group]).mean(axis=0, keepdims=True)))
            place = middle if DrawScores(planning).good(middle).all() else place
        moved = np.where(group[:, None], place, points)
        if relative_efficiency(planning, moved, points) > LEAST_KEPT_BY_MERGE:
            points = moved
        else:
            kept_apart[np.ix_(group, group)] = True
            warn("Some runs closer than design.merge_within are kept apart, since they determine different parameters.")
    return Runs(points, runs.roles)

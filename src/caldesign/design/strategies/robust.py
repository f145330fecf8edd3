"""The paper's design (Krishna et al., section 2), for y = β0 + (1 + β1) f(x; η) + δ(x) + ε.

| the paper                                                     | here                |
| 2.2  support points η_1 ... η_m of the prior: the draws       | `design.draws`      |
| 2.3  with a surrogate, a realisation f_i for each draw        | `design.local_model`|
| 2.1  each draw's locally D-optimal design, x_max and x_min    | `local_optima`      |
| 2.2  their support points: q r runs for η                     | `optimal_runs`      |
| 2.2  and one run at each extremum, for β0 and β1              | `extreme_runs`      |
| 2.2  the closest combined into replicates                     | `merged`            |
| 2.1  the other n - q r - 2 runs fill space, for δ             | `robust_design`     |
| 2.3  the runs nested in the computer experiment               | `design.nesting`    |

With several responses, the number of settings in the local optimum takes the place of q. So it does in a series,
where `design.series.robust` says what the three kinds of run become.
"""

import numpy as np

from caldesign.design.criteria.efficiency import relative_efficiency
from caldesign.design.planning import Planning, Runs
from caldesign.design.series.robust import d_optimal_runs, filling_runs, merged_runs, runs_through
from caldesign.design.strategies.extreme_runs import extreme_runs
from caldesign.design.strategies.optimal import runs_for_the_aim
from caldesign.design.strategies.optimal_runs import DrawScores, optimal_runs
from caldesign.errors import warn
from caldesign.spacefill.fill import fill, pool_size

# The share of the D-efficiency that one merge must keep.
LEAST_KEPT_BY_MERGE = 0.7


def model_runs(planning: Planning, quick: bool = False) -> Runs:
    """Return the location-scale corrected D-optimal design: q × r runs for the parameters, then the extrema."""
    runs, wanted = planning.problem.runs, planning.settings * planning.problem.design.replicates
    extrema = extreme_runs(planning, max(runs - wanted, 2))
    count = min(wanted, runs - len(extrema.points))
    first = parameter_runs(planning, count, planning.settings, quick)
    return first + (runs_through(planning, extrema, first) if planning.problem.settings.series else extrema)


def parameter_runs(planning: Planning, count: int, settings: int, quick: bool = False) -> Runs:
    """Return the runs that serve the criterion. The paper's reduction is for D, where money is no object."""
    if planning.problem.design.has_aim or planning.problem.design.max_cost:
        return runs_for_the_aim(planning, count, quick)
    if planning.problem.settings.series:
        return d_optimal_runs(planning, count, quick)
    return Runs.all_as(optimal_runs(planning, count, settings), "d_optimal")


def robust_design(planning: Planning, core: Runs | None = None, improve: bool = True) -> Runs:
    """Add space-filling runs to `core`, the runs that come from the model."""
    problem, region = planning.problem, planning.readable_region
    core = merged(planning, core or model_runs(planning))
    if problem.settings.series:
        return merged(planning, core + filling_runs(planning, core, problem.runs - core.count, improve))
    count, method = problem.runs - len(core.points), problem.design.fill
    # A slow model thins the pool only if it must be evaluated there.
    size = pool_size(method, count, len(region)) * (1 if region.usable or planning.is_quick else 8)
    pool = planning.sample(region, size, "fill", edges=0.0 if method == "maxpro" else 0.15)
    added = fill(region, pool, np.vstack([core.points, problem.existing_points]), count, method, improve)
    return merged(planning, core + Runs.all_as(added[np.lexsort(added.T[::-1])], "space_filling"))


def affordable(planning: Planning, runs: int) -> Planning:
    """Return the planning for a budget of `runs`, giving up replicates and then extrema until they fit.

    After existing runs even one more helps the parameters, so `model_runs` gives them what there is.
    """
    design, count = planning.problem.design, planning.fewest_settings
    extrema = "none" if runs < count + 2 else design.extrema
    replicates = min(design.replicates, (runs - 2 * (extrema != "none")) // count)
    replicates = design.replicates if design.existing else replicates
    return planning.with_design(runs=runs, replicates=replicates, extrema=extrema)


def merged(planning: Planning, runs: Runs) -> Runs:
    """Make replicates of runs that are closer than `design.merge_within`, the closest first.

    The later run moves to the earlier, except that two D-optimal ones meet between if that place is good.
    Runs that are close but measure different things stay apart.
    """
    if planning.problem.settings.series:
        return merged_runs(planning, runs, LEAST_KEPT_BY_MERGE)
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
        if relative_efficiency(planning.trusted.values(), moved, points) > LEAST_KEPT_BY_MERGE:
            points = moved
        else:
            kept_apart[np.ix_(group, group)] = True
            warn("Some runs closer than design.merge_within are kept apart, since they determine different parameters.")
    return Runs(points, runs.roles)

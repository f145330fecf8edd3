"""The runs that estimate the location and scale terms β0 and β1: x_max and x_min in the paper, for each response."""

import numpy as np

from caldesign.design.planning import Planning, Runs
from caldesign.design.search.extrema import SIGNS
from caldesign.design.strategies.reduction import SAME_PLACE, SCORED_DRAWS, WORTHWHILE_GAIN, stand_ins, support_runs
from caldesign.errors import warn
from caldesign.numerics.arrays import Array

# Two runs test a response's scale alike if its values there differ by less than this share of its spread.
SAME_HEIGHT = 0.05


def extreme_runs(planning: Planning, spare: int) -> Runs:
    """Return at most `spare` runs. An extremum gets none if a run that is already made or chosen does its job."""
    design, responses = planning.problem.design, planning.problem.responses
    runs = Runs.all_as(np.empty((0, len(planning.region))), "maximum")
    if not design.replicates or design.extrema == "none":
        return runs
    groups = {(index, role): _matched(planning, index, role) for index in range(len(responses)) for role in SIGNS}
    ranked = sorted((rank, *key) for key, group in groups.items() for rank in range(len(group)))
    if design.extrema == "all" and len(ranked) > spare:
        found, ranked = len(ranked), ranked[: max(2, 3 * spare // 4)]
        warn(
            f"The model has {found} local extrema, but only {spare} runs are left after the D-optimal ones. "
            f"The {len(ranked)} most extreme get a run each, and any other runs fill space."
        )
    owners: list[int] = []
    for index, role, rank in sorted((index, role, rank) for rank, index, role in ranked):
        if len(owners) == spare:
            break
        point = _representative(planning, groups[index, role][rank], index, role)
        own = np.array(owners, dtype=int) == index
        done = np.vstack([planning.problem.existing_points, runs.points[own & (runs.roles == role)]])
        near = planning.region.distances(point, done)[0] < 4 * SAME_PLACE
        # Another response's run serves wherever it is, if it is as extreme: both may level off there.
        shared = runs.points[~own & (rank == 0 or planning.region.distances(point, runs.points)[0] < 4 * SAME_PLACE)]
        if not _is_as_extreme(planning, np.vstack([done[near], shared]), point, index):
            runs, owners = runs + Runs.all_as(point, role), [*owners, index]
    return runs


def _is_as_extreme(planning: Planning, others: Array, point: Array, index: int) -> bool:
    if not len(others):
        return False
    heights = next(iter(planning.some_models(1).values())).linked(np.vstack([point, others]))[:, index]
    return bool((np.abs(heights[1:] - heights[0]) <= SAME_HEIGHT * planning.spreads[index]).any())


def _matched(planning: Planning, index: int, role: str) -> list[dict[int, Array]]:
    """Follow each extremum of a typical draw through the others, as the nearest one of its kind."""
    optima, rows = planning.optima(role, planning.problem.responses[index])
    own = {number: optima[rows["draw"] == number] for number in planning.trusted}
    typical = sorted(own.values(), key=len)[len(own) // 2]
    if len(typical) == 1:
        return [{number: points[0] for number, points in own.items()}]
    distances = planning.region.distances
    return [
        {number: points[distances(extremum[None], points).argmin()] for number, points in own.items()}
        for extremum in typical
    ]


def _representative(planning: Planning, extrema: dict[int, Array], index: int, role: str) -> Array:
    """Return the support point of one extremum over the draws, or a stand-in whose height misses theirs less."""
    optima, response = np.array(list(extrema.values())), planning.problem.responses[index]
    contenders = np.vstack([support_runs(planning, optima, 1), stand_ins(planning, optima)])
    ends = [planning.optima(each, response) for each in SIGNS]
    misses = []
    for number, draw in planning.some_models(SCORED_DRAWS).items():
        own = [points[rows["draw"] == number] for points, rows in ends]
        heights = draw.means(np.vstack([contenders, extrema[number], *own]))[:, index]
        span = np.ptp(heights[np.isfinite(heights)]) or 1.0
        # Measured both ways, so that a lesser extremum does not drift towards a greater one.
        misses.append(np.nan_to_num(np.abs(heights[len(contenders)] - heights[: len(contenders)]) / span, nan=1))
    typical = np.mean(misses, axis=0)
    best = 1 + typical[1:].argmin()
    poor = min(each[0] for each in misses) > WORTHWHILE_GAIN or typical[0] > typical[best] + WORTHWHILE_GAIN
    return contenders[[best if poor else 0]]

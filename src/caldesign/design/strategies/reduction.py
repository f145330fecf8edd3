"""Reduce the draws' local optima to a few runs, by support points.

A support point can fall between two clusters of optima, where it serves no draw. So each is scored
on the draws' own criteria, and a poor one gives way to the best of the optima themselves.
"""

import numpy as np

from caldesign.design.criteria.information import swap_gains, whitener
from caldesign.design.planning import Planning, Runs
from caldesign.design.search.d_optimal import efficient_rounding
from caldesign.design.search.extrema import SIGNS
from caldesign.design.strategies.local_optima import existing_sensitivities
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, Mask, distinct_rows, evenly, farthest_first
from caldesign.numerics.sampling import resample, stream
from caldesign.spacefill.support_points import represent

# A run is good for a draw if it has this share of the value of that draw's own optimum.
GOOD_ENOUGH = 0.9
# A support point gives way if that raises the D-efficiency over the draws by more than this.
WORTHWHILE_GAIN = 0.02
_SCORED_DRAWS = 64
_SAME_PLACE = 0.005


def model_runs(planning: Planning) -> Runs:
    """Return the runs that come from the model: q × r D-optimal ones, then its extrema."""
    problem, design = planning.problem, planning.problem.design
    wanted = len(problem.priors) * design.replicates
    extrema = _extreme_runs(planning, max(problem.runs - wanted, 2))
    count = min(wanted, problem.runs - len(extrema.points))
    return Runs.all_as(d_optimal_runs(planning, count), "d_optimal") + extrema


def d_optimal_runs(planning: Planning, count: int) -> Array:
    optima, rows = planning.optima("d_optimal")
    if not count:
        return optima[:0]
    weights = rows["design_weight"] / rows["design_weight"].sum()
    sites = optima[farthest_first(planning.region.embed(optima), np.bincount(rows["draw"]).max())]
    gaps = planning.region.distances(optima, sites)
    apart = planning.region.distances(sites, sites) + np.eye(len(sites))
    if len(sites) <= count and gaps.min(axis=1).max() <= min(_SAME_PLACE, 0.01 * apart.min(), 0.01 * _room(sites)):
        shares = np.bincount(gaps.argmin(axis=1), weights).astype(float)
        points = planning.region.settle(np.repeat(sites, efficient_rounding(shares, count), axis=0))
    else:
        sample = optima
        if np.ptp(weights) > 1e-12:
            sample = optima[resample(weights, 20 * len(optima), stream(planning.problem.seed, "weights"))]
        points = _support(planning, sample, count)
    points = DrawScores(planning).repair(points, _stand_ins(planning, optima))
    return points[np.lexsort(points.T[::-1])]


def _room(points: Array) -> float:
    """Return the least distance of a coordinate from a bound that it is not on."""
    room = np.minimum(points, 1 - points)
    return float(room[room > 1e-12].min(initial=1.0))


class DrawScores:
    """Sensitivities at each draw, whitened so that its own local design has the identity as information."""

    def __init__(self, planning: Planning) -> None:
        optima, rows = planning.optima("d_optimal")
        self._new_runs = len(planning.problem.priors) * max(planning.problem.design.replicates, 1)
        self._draws, bases, peaks = [], [], []
        for number, draw in planning.some_models(_SCORED_DRAWS).items():
            own = rows["draw"] == number
            local = np.nan_to_num(draw.sensitivities(optima[own])[1])
            old = existing_sensitivities(planning.problem, draw) / np.sqrt(self._new_runs)
            transform = whitener(np.vstack([local * np.sqrt(rows["design_weight"][own, None]), old]))
            if transform is not None:
                self._draws.append((draw, transform))
                bases.append((old @ transform).T @ (old @ transform) + 1e-8 * np.eye(len(transform)))
                peaks.append(((local @ transform) ** 2).sum(axis=1).min())
        self._bases, self._peaks = np.array(bases), np.maximum(peaks, 1e-300)

    def good(self, points: Array) -> Mask:
        return self._good(self._features(points))

    def repair(self, points: Array, stand_ins: Array) -> Array:
        """Replace runs that are good for no draw, or that cost much efficiency over all the draws."""
        if not self._draws:
            return points
        points, design, features = points.copy(), self._features(points), self._features(stand_ins)
        poor, weight = ~self._good(design), 1 / len(points)
        for _ in range(3):
            before = points.copy()
            for index in range(len(points)):
                inverse = np.linalg.inv(self._bases + weight * design.swapaxes(1, 2) @ design)
                gains = swap_gains(inverse, design[:, [index]], features, weight).mean(axis=0)[0]
                best = gains.argmax()
                if poor[index] or gains[best] > design.shape[2] * np.log1p(WORTHWHILE_GAIN):
                    points[index], design[:, index], poor[index] = stand_ins[best], features[:, best], False
            if (points == before).all():
                break
        return points

    def _features(self, points: Array) -> Array:
        return np.nan_to_num([draw.sensitivities(points)[1] @ transform for draw, transform in self._draws])

    def _good(self, features: Array) -> Mask:
        return ((features**2).sum(axis=2).T / self._peaks).max(axis=1) >= GOOD_ENOUGH


def _support(planning: Planning, optima: Array, count: int) -> Array:
    region = planning.region
    rng = stream(planning.problem.seed, "reduction", count)
    points = region.unembed(represent(region.embed(optima), count, rng, effort=0.3))
    # A coordinate that the optima share, such as a bound, should come out exactly.
    nearest = optima[region.distances(points, optima).argmin(axis=1)]
    return region.settle(np.where(np.abs(points - nearest) < _SAME_PLACE, nearest, points))


def _stand_ins(planning: Planning, optima: Array) -> Array:
    distinct = optima[distinct_rows(optima)]
    return planning.region.settle(distinct[evenly(len(distinct), 400 if planning.model.cheap else 60)])


def _extreme_runs(planning: Planning, spare: int) -> Runs:
    design, runs = planning.problem.design, Runs.all_as(np.empty((0, len(planning.region))), "maximum")
    if not design.replicates or design.extrema == "none":
        return runs
    groups = {role: _matched_extrema(planning, role) for role in SIGNS}
    ranked = sorted((rank, role) for role in SIGNS for rank in range(len(groups[role])))
    if len(ranked) > spare:
        found, ranked = len(ranked), ranked[: max(2, 3 * spare // 4)]
        warn(
            f"The model has {found} local extrema, but only {spare} runs are left after the D-optimal ones. "
            f"The {len(ranked)} most extreme get a run each, and any other runs fill space."
        )
    for rank, role in sorted(ranked, key=lambda entry: entry[::-1]):
        point = _representative(planning, groups[role][rank], role)
        done = np.vstack([planning.problem.existing_points, runs.points[runs.roles == role]])
        near = np.vstack([point, done[planning.region.distances(point, done)[0] < 4 * _SAME_PLACE]])
        heights = next(iter(planning.some_models(1).values())).response(near)
        if len(near) == 1 or not (np.abs(heights[1:] - heights[0]) <= 0.05 * planning.spread).any():
            runs += Runs.all_as(point, role)
    return runs


def _matched_extrema(planning: Planning, role: str) -> list[dict[int, Array]]:
    """Follow each extremum of a typical draw through the others, as the nearest one of its kind."""
    optima, rows = planning.optima(role)
    own = {number: optima[rows["draw"] == number] for number in planning.models}
    typical = sorted(own.values(), key=len)[len(own) // 2]
    if len(typical) == 1:
        return [{number: points[0] for number, points in own.items()}]
    distances = planning.region.distances
    return [
        {number: points[distances(extremum[None], points).argmin()] for number, points in own.items()}
        for extremum in typical
    ]


def _representative(planning: Planning, extrema: dict[int, Array], role: str) -> Array:
    optima = np.array(list(extrema.values()))
    contenders = np.vstack([_support(planning, optima, 1), _stand_ins(planning, optima)])
    every, rows = planning.problem.region.points_in(planning.local), planning.local
    shortfalls = []
    for number, draw in planning.some_models(_SCORED_DRAWS).items():
        own = every[(rows["draw"] == number) & (rows["role"] != "d_optimal")]
        heights = SIGNS[role] * draw.response(np.vstack([contenders, extrema[number], own]))
        span = np.ptp(heights[np.isfinite(heights)]) or 1.0
        # Measured both ways, so that a lesser extremum does not drift towards a greater one.
        shortfalls.append(np.nan_to_num(np.abs(heights[len(contenders)] - heights[: len(contenders)]) / span, nan=1))
    typical = np.mean(shortfalls, axis=0)
    best = 1 + typical[1:].argmin()
    poor = min(each[0] for each in shortfalls) > WORTHWHILE_GAIN or typical[0] > typical[best] + WORTHWHILE_GAIN
    return contenders[[best if poor else 0]]

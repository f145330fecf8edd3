"""The runs that estimate the parameters: D_η in the paper, reduced from every draw's local design."""

from dataclasses import replace

import numpy as np

from caldesign.design.criteria.information import transformed, whitener
from caldesign.design.planning import Planning
from caldesign.design.search.local_problem import efficient_rounding
from caldesign.design.strategies.local_optima import CRITERION, local_designs
from caldesign.design.strategies.reduction import SAME_PLACE, SCORED_DRAWS, WORTHWHILE_GAIN, stand_ins, support_runs
from caldesign.numerics.arrays import Array, Mask, farthest_first
from caldesign.numerics.sampling import resample, stream

# A run is good for a draw if it has this share of the information of a point of that draw's own optimum.
GOOD_ENOUGH = 0.9
_RIDGE = 1e-8  # against the local optimum's information: it keeps a draw for which the design is singular in the mean


def optimal_runs(planning: Planning, count: int, settings: int) -> Array:
    """Return `count` runs that stand for the draws' best designs of `settings` points."""
    if not count:
        return np.empty((0, len(planning.region)))
    planning = _with_settings(planning, settings) if settings < planning.optimal_settings else planning
    region, (optima, rows) = planning.region, planning.optima("d_optimal")
    weights = rows["design_weight"] / rows["design_weight"].sum()
    sites = optima[farthest_first(region.embed(optima), np.bincount(rows["draw"]).max())]
    gaps = region.distances(optima, sites)
    apart = region.distances(sites, sites) + np.eye(len(sites))
    draws_agree = gaps.min(axis=1).max() <= min(SAME_PLACE, 0.01 * apart.min(), 0.01 * _room(sites))
    if len(sites) <= count and draws_agree:
        shares = np.bincount(gaps.argmin(axis=1), weights).astype(float)
        points = region.settle(np.repeat(sites, efficient_rounding(shares, count), axis=0))
    else:
        sample = optima
        if np.ptp(weights) > 1e-12:
            sample = optima[resample(weights, 20 * len(optima), stream(planning.problem.seed, "weights"))]
        points = support_runs(planning, sample, count)
    points = DrawScores(planning).repair(points, stand_ins(planning, optima))
    return points[np.lexsort(points.T[::-1])]


def _with_settings(planning: Planning, settings: int) -> Planning:
    """Search some of the draws again for their best designs of fewer points, which are no subset of the larger ones."""
    numbers = list(planning.some_models(12 if planning.model.cheap else 4))
    draws = planning.draws.take(np.isin(planning.draws["draw"], numbers))
    local = local_designs(planning.problem, planning.model, draws, certify=False, settings=settings)
    if not len(local):
        return planning
    smaller = replace(planning, local=local)
    vars(smaller)["region"] = planning.region
    return smaller


def _room(points: Array) -> float:
    """Return the least distance of a coordinate from a bound that it is not on."""
    room = np.minimum(points, 1 - points)
    return float(room[room > 1e-12].min(initial=1.0))


class DrawScores:
    """The runs' blocks at each draw, whitened so that its own local design has the identity as information."""

    def __init__(self, planning: Planning) -> None:
        optima, rows = planning.optima("d_optimal")
        new_runs = planning.optimal_settings * max(planning.problem.design.replicates, 1)
        self._draws, bases, peaks = [], [], []
        for number, draw in planning.some_models(SCORED_DRAWS).items():
            own = rows["draw"] == number
            local, old = np.nan_to_num(draw.rows(optima[own])), draw.existing_rows / np.sqrt(new_runs)
            weighted = local * np.sqrt(rows["design_weight"][own, None, None])
            if (transform := whitener(np.vstack([*weighted, old]))) is not None:
                self._draws.append((draw, transform))
                bases.append((old @ transform).T @ (old @ transform) + _RIDGE * np.eye(len(transform)))
                peaks.append((transformed(local, transform) ** 2).sum(axis=(1, 2)).min())
        self._bases, self._peaks = np.array(bases), np.maximum(peaks, 1e-300)
        self._criterion = CRITERION(np.array([transform / draw.prior_sds[:, None] for draw, transform in self._draws]))

    def good(self, points: Array) -> Mask:
        return self._good(self._blocks(points))

    def repair(self, points: Array, stand_ins: Array) -> Array:
        """Replace runs that are good for no draw, or that cost much efficiency over all the draws."""
        if not self._draws:
            return points
        points, design, candidates = points.copy(), self._blocks(points), self._blocks(stand_ins)
        poor, weight, count = ~self._good(design), 1 / len(points), design.shape[3]
        for _ in range(3):
            before = points.copy()
            for index in range(len(points)):
                rows = design.reshape(len(design), -1, count)
                information = self._bases + weight * rows.swapaxes(1, 2) @ rows
                gains = self._criterion.swap_gains(information, design[:, [index]], candidates, np.array([weight]))
                gains = gains.mean(axis=0)[0]
                best = gains.argmax()
                if poor[index] or gains[best] > count * np.log1p(WORTHWHILE_GAIN):
                    points[index], design[:, index], poor[index] = stand_ins[best], candidates[:, best], False
            if (points == before).all():
                break
        return points

    def _blocks(self, points: Array) -> Array:
        """Return (draws, points, responses, parameters)."""
        return np.nan_to_num([transformed(draw.rows(points), transform) for draw, transform in self._draws])

    def _good(self, blocks: Array) -> Mask:
        return ((blocks**2).sum(axis=(2, 3)).T / self._peaks).max(axis=1) >= GOOD_ENOUGH

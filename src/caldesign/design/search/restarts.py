"""Search on where the response oscillates: each choice of crests is then a local optimum, and a few starts miss."""

from dataclasses import replace

import numpy as np

from caldesign.design.search.global_search import Search
from caldesign.design.search.local_problem import LocalDesign, LocalProblem
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream

# A single peak or dip turns a sensitivity up to three times along a factor. More turns mean rival places for a run.
LEAST_TURNS = 4
_LEAST_TURN = 1e-3  # a smaller change, as a share of the sensitivity's range, may be noise
SAME_OPTIMUM = 2e-3  # optima whose efficiencies differ by less are as good as one
_NO_RIVAL = 0.05  # an optimum that is this much less efficient than the best says nothing of better ones
PATIENCE = 16  # starts in a row that find no new optimum, after which the search is taken as complete
# It also takes this many random starts to have come within _CLOSE of the best's efficiency, or the best may be luck.
CONFIRMATIONS, _CLOSE = 3, 0.01
MOST_STARTS = 128
_COSTLY_SHARE = 4  # a costly model gets this many times fewer starts
_DENSE_POOL = 4096  # points for each factor, up to four


def oscillates(local: LocalProblem, design: LocalDesign) -> bool:
    """Return whether a sensitivity turns often along some factor, on lines through the design's strongest point."""
    search = local.search
    axes = np.flatnonzero(~search.region.nominal)
    if not len(axes):
        return False
    through = design.points[(local.objective.features(design.points) ** 2).sum(axis=1).argmax()]
    # Uneven, so that no period can hide between the points.
    ticks = np.linspace(0, 1, 192 if search.thorough else 16) ** 1.5
    lines = np.where(np.eye(len(through), dtype=bool)[axes, None], ticks[:, None], through)
    model, points = local.aim.model, lines.reshape(-1, len(through))
    # The response costs far fewer calls than its sensitivities, which turn about once more than it does.
    if search.frugal and _most_turns(model.means(points).reshape(*lines.shape[:2], -1), search) < LEAST_TURNS - 2:
        return False
    rows = model.rows(points) * ~model.rough  # a secant turns at its own ends, whatever the response does
    return _most_turns(rows.reshape(*lines.shape[:2], -1), search) >= LEAST_TURNS


def _most_turns(rows: Array, search: Search) -> int:
    """Return the most turning points on any line of (lines, ticks, curves) values."""
    curves = np.ascontiguousarray(rows.swapaxes(1, 2))
    changes = curves[..., 1:] - curves[..., :-1]
    least = max(_LEAST_TURN, 30 * search.precision) * np.fmax.reduce(np.abs(curves), axis=(0, 2), keepdims=True)
    counted = np.flatnonzero(np.abs(changes) > least)
    rising, curve = changes.ravel()[counted] > 0, counted // changes.shape[2]
    return int(np.bincount(curve[1:][(rising[1:] != rising[:-1]) & (curve[1:] == curve[:-1])], minlength=1).max())


def denser_problem(local: LocalProblem) -> LocalProblem:
    search = local.search
    if search.region.candidates is not None:
        return local
    count = _DENSE_POOL * min(len(search.region), 4) if search.thorough else 4 * len(search.pool)
    pool = np.vstack(
        [
            search.pool,
            search.region.sample(count, stream(0, "dense pool"), edges=0.1 if len(search.region) > 1 else 0.0),
        ]
    )
    return LocalProblem.of(local.aim, replace(search, pool=pool, frugal=False)) or local


def search_on(local: LocalProblem, design: LocalDesign) -> tuple[LocalDesign, bool]:
    """Start again until new starts stop finding new optima. Return the best, and whether they did stop.

    Starts alternate between random points and the best design so far with half of its points at random.
    """
    search, objective, count = local.search, local.under(design.weights), len(design.points)
    works = np.isfinite(local.screened).all(axis=1)
    pool, features = search.pool[works], local.screened[works]
    same, rival = SAME_OPTIMUM * local.parameters, _NO_RIVAL * local.parameters
    fewer = 1 if search.thorough else _COSTLY_SHARE
    rng, best, values, idle = stream(0, "restarts"), design.points, [local.value(design)], 0
    if _is_proven(local, best):
        return design, True
    from_random = []
    for start in range(MOST_STARTS // fewer):
        chosen, kept = rng.choice(len(pool), count), (rng.permutation(count)[:, None] < count // 2) & bool(start % 2)
        points = np.where(kept, best, pool[chosen])
        points, own = search.exchange(objective, points, objective.features(points), pool, features)
        if objective.value(own) > max(values) - 2 * rival:
            points, own = search.climb(objective, points, own)
        value = objective.value(own)
        is_new = value > max(values) - rival and np.abs(np.array(values) - value).min() > same
        idle = 0 if is_new else idle + 1
        if is_new:
            best = points if value > max(values) else best
            values.append(value)
        from_random += [] if kept.any() else [value]
        confirmed = (np.array(from_random) > max(values) - _CLOSE * local.parameters).sum() >= CONFIRMATIONS
        if (idle >= PATIENCE // fewer and confirmed) or (best is points and _is_proven(local, best)):
            return LocalDesign.balanced(best), True
    return LocalDesign.balanced(best), False


def _is_proven(local: LocalProblem, points: Array) -> bool:
    return local.efficiency_bound(LocalDesign.balanced(points)) > 1 - SAME_OPTIMUM

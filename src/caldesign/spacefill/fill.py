"""Add space-filling runs: greedy picks, then exchange, then polish, keeping the best of the three."""

from functools import partial

import numpy as np

from caldesign.numerics.arrays import Array, Indices, distinct_rows, squared_distances
from caldesign.numerics.polish import polish
from caldesign.spacefill.space import Space
from caldesign.spacefill.spacing import SPACINGS, Spacing

# Exchange and polish hold all pairs of runs; in a design this large the greedy picks leave little to gain.
_MOST_TO_IMPROVE = 500
_SAME_POINT = 1e-18  # a squared distance that is only rounding error


def pool_size(method: str, count: int, factors: int) -> int:
    return max(1536 if method == "minimax" else min(1024 * factors, 4096), 2 * count)


def fill(region: Space, pool: Array, fixed: Array, count: int, method: str, improve: bool = True) -> Array:
    """Return `count` points that fill the space which `fixed` leave, starting from picks in `pool`.

    Points are rows on the unit cube. `fixed` lists a setting once for each time that it is run.
    """
    if not count:
        return pool[:0]
    spacing = SPACINGS[method](region, pool)
    uses = _uses(pool, fixed)
    runs, fixed = fixed, fixed[distinct_rows(fixed)]
    background = np.full(len(pool), spacing.blank)
    for point in fixed:
        spacing.combine(background, spacing.trace(point), out=background)
    picks, traces = np.empty(count, dtype=int), background.copy()
    for index in range(count):
        picks[index] = _cheapest(spacing.costs(traces), uses)
        uses[picks[index]] += 1
        spacing.combine(traces, spacing.trace(pool[picks[index]]), out=traces)
    best = pool[picks]
    if not improve or count * (count + len(fixed)) > _MOST_TO_IMPROVE**2 or count + len(fixed) < 2:
        return best
    value = partial(spacing.value, fixed=fixed)
    best = min(best, pool[_exchange(spacing, pool, picks, background, uses)], key=value)
    stride = 0.3 / (count + len(fixed)) if method == "maxpro" else 0.1
    polished = polish(region, best, partial(spacing.smooth, fixed=fixed), 100, stride)
    # Rounded to its steps, a polished point may land on a setting that has been run more often.
    repeats = [_uses(points, np.vstack([runs, points])).sum() for points in (best, polished)]
    return best if repeats[1] > repeats[0] else min(best, polished, key=value)


def _uses(points: Array, runs: Array) -> Indices:
    """Return how many of `runs` are at each of `points`."""
    uses = np.zeros(len(points), dtype=int)
    for setting, copies in zip(*np.unique(runs, axis=0, return_counts=True), strict=True):
        uses += copies * (squared_distances(setting[None], points)[0] < _SAME_POINT)
    return uses


def _cheapest(costs: Array, uses: Indices) -> int:
    """A setting is repeated only once every other has been used as often."""
    free = np.flatnonzero(uses == uses.min())
    return int(free[costs[free].argmin()])


def _exchange(spacing: Spacing, pool: Array, picks: Indices, background: Array, uses: Indices) -> Indices:
    """Give each pick in turn the best point of the pool, given the others, until none changes."""
    picks = picks.copy()
    for _ in range(6):
        before = picks.copy()
        traces = np.array([background, *(spacing.trace(pool[pick]) for pick in picks[:0:-1])])
        later = spacing.combine.accumulate(traces)[::-1]
        earlier = np.full(len(pool), spacing.blank)
        for index, pick in enumerate(before):
            costs = spacing.costs(spacing.combine(earlier, later[index]))
            uses[pick] -= 1
            if costs[rival := _cheapest(costs, uses)] < costs[pick]:
                picks[index] = rival
            uses[picks[index]] += 1
            spacing.combine(earlier, spacing.trace(pool[picks[index]]), out=earlier)
        if (picks == before).all():
            break
    return picks

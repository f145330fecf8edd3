"""Reduce the draws' local optima to a few runs, by support points (the paper's section 2.2).

A support point can fall between two clusters of optima, where it serves no draw. So its users score it on the draws'
own criteria, and a poor one gives way to one of the `stand_ins`: the optima themselves.
"""

import numpy as np

from caldesign.design.planning import Planning
from caldesign.design.strategies.local_optima import is_frugal
from caldesign.numerics.arrays import Array, distinct_rows, evenly
from caldesign.numerics.sampling import stream
from caldesign.spacefill.support_points import represent

# A support point gives way if that gains more than this, in D-efficiency or as a share of a response's range.
WORTHWHILE_GAIN = 0.02
SCORED_DRAWS = 64  # more would hardly change a mean score
SAME_PLACE = 0.005  # on the unit cube: about the accuracy of a support point


def support_runs(planning: Planning, optima: Array, count: int) -> Array:
    """Return `count` allowed points that stand for `optima`."""
    region = planning.region
    rng = stream(planning.problem.seed, "reduction", count)
    points = region.unembed(represent(region.embed(optima), count, rng, effort=0.3))
    # A coordinate that the optima share, such as a bound, should come out exactly.
    nearest = optima[region.distances(points, optima).argmin(axis=1)]
    return region.settle(np.where(np.abs(points - nearest) < SAME_PLACE, nearest, points))


def stand_ins(planning: Planning, optima: Array) -> Array:
    distinct = optima[distinct_rows(optima)]
    most = 400 if planning.model.cheap else 24 if is_frugal(planning.problem, planning.model) else 60
    return planning.region.settle(distinct[evenly(len(distinct), most)])

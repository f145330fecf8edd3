"""Find where a model is sensitive when that is a sliver of the region, such as a spectral line in a wide band."""

from collections.abc import Callable

import numpy as np

from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.numerics.sampling import stream
from caldesign.problem.factors import MOST_DIGITS
from caldesign.problem.region import Region

# Distances on the unit cube, each a third of the last, down to where a double has only a few digits left.
LADDER = np.geomspace(0.03, 1e-13, 25)
_MOST_ZOOMS = 30  # each at least halves the distance to a peak
_LEAST_GROWTH = 1.05  # of a sensitivity, for another zoom to be worth making


def unrounded(region: Region) -> Region:
    return region.with_digits([MOST_DIGITS] * len(region))


def sensitive_points(
    sensitivities: Callable[[Array], Array], region: Region, starts: Array, landmarks: Array, cheap: bool
) -> Array:
    """Return allowed points that crowd, at every scale, round the peak of each sensitivity.

    `sensitivities` maps points to (points, ..., parameters). The search climbs a peak's tails from the best of
    `starts`. A peak whose tails vanish is looked for by a dense scan, and where a factor equals one of the
    `landmarks`: values, such as the parameters', that may say where it lies.
    """
    region = unrounded(region)

    def sizes(points: Array) -> Array:
        slopes = np.abs(np.nan_to_num(sensitivities(points)))
        return slopes.max(axis=tuple(range(1, slopes.ndim - 1)))

    scan = region.sample(2**16 if cheap else 256, stream(0, "scan"))
    points = np.vstack([starts, _at_landmarks(region, scan[:8], landmarks), scan])
    heights = sizes(points)
    peaks, tops = points[heights.argmax(axis=0)], heights.max(axis=0)
    moves = np.concatenate([LADDER, -LADDER])[:, None, None] * np.eye(len(region))[region.movable]
    moves = np.vstack([np.zeros(len(region)), moves.reshape(-1, len(region))])
    for _ in range(_MOST_ZOOMS):
        points = _allowed(region, (peaks[distinct_rows(peaks), None] + moves).reshape(-1, len(region)))
        heights = sizes(points)
        if not (heights.max(axis=0) > _LEAST_GROWTH * tops).any():
            break
        peaks, tops = points[heights.argmax(axis=0)], heights.max(axis=0)
    return points


def _at_landmarks(region: Region, points: Array, landmarks: Array) -> Array:
    moved = [points]
    for index in np.flatnonzero(region.movable):
        factor = region.factors[index]
        for value in landmarks[(factor.low <= landmarks) & (landmarks <= factor.high)]:
            moved.append(np.where(np.arange(len(region)) == index, factor.to_unit(np.asarray(value)), points))
    return _allowed(region, np.vstack(moved))


def _allowed(region: Region, points: Array) -> Array:
    points = region.snap(points)
    points = points[distinct_rows(points)]
    return points[region.allowed(points)]

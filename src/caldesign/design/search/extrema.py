"""Where one draw's model is highest and lowest, which is where its location and scale are best tested."""

from collections.abc import Callable

import numpy as np

from caldesign.design.search.global_search import Search
from caldesign.design.search.objectives import Height
from caldesign.numerics.arrays import Array

SIGNS = {"maximum": 1.0, "minimum": -1.0}
_MOST_PEAKS = 40


def find_extrema(
    search: Search, response: Callable[[Array], Array], responses: Array, role: str, every: bool, once: bool
) -> Array:
    """Return the global extremum, followed with `every` by the other local ones, most extreme first.

    `responses` are the values of `response` on the pool. With `once`, the search has a single start.
    """
    centre, span = np.nanmean(responses), np.nanmax(responses) - np.nanmin(responses)
    scale = SIGNS[role] / (span or 1.0)
    height = Height(lambda points: (response(points) - centre) * scale)
    screened = ((responses - centre) * scale)[:, None]
    found = search.best(height, screened, lambda features: [int(features.argmax())], 1, once)
    if not every:
        return found
    peaks = [
        search.climb(height, search.pool[[row]], screened[[row]], jumps=False)
        for row in _pool_peaks(search, screened[:, 0])
    ]
    for point, level in sorted(peaks, key=lambda peak: -peak[1].item()):
        if all(_valley_between(search, height, point, level.item(), other) for other in found):
            found = np.vstack([found, point])
    return found


def _pool_peaks(search: Search, heights: Array) -> list[int]:
    """Return the rows of the pool that none of their nearest neighbours tops."""
    from scipy.spatial import KDTree

    rows = np.flatnonzero(np.isfinite(heights))
    embedded = search.region.embed(search.pool[rows])
    count = 2 * len(search.region) + 1 if len(rows) < 100 else 4 * len(search.region) + 1
    near = KDTree(embedded).query(embedded, k=list(range(1, min(count, len(rows)) + 1)))[1]
    peaks = rows[heights[rows] >= heights[rows][near].max(axis=1)]
    return peaks[np.argsort(-heights[peaks], kind="stable")][:_MOST_PEAKS].tolist()


def _valley_between(search: Search, height: Height, point: Array, level: float, other: Array) -> bool:
    """Two results on one plateau or one slope are the same extremum."""
    way = point + np.linspace(0, 1, 26)[1:-1, None] * (other - point)
    if search.region.constraints and not search.region.allowed(search.region.snap(way)).all():
        return bool(search.region.distances(point, other[None]).item() > 0.05)
    return not (height.function(way) > level - max(1e-3, 10 * search.precision)).all()

"""The factor along which a run is sampled, as a design may set it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.problem.factors import Factor
from caldesign.problem.region import Region
from caldesign.problem.schema.series import SeriesSettings

MOST_ON_GRID = 200  # steps or levels that are all tried. Of more, or of a continuous factor, an even choice is
_FINEST = 12  # decimals of the range, below which nothing is told apart


def settable_times(region: Region, series: SeriesSettings | None) -> Region:
    """Return the region whose time takes only the given values, or else lies on a step that divides `min_gap`.

    Times rounded to significant digits would not stay a gap apart. The unit cube is unchanged.
    """
    if series is None:
        return region
    factor = region.factors[region.names.index(series.along)]
    if series.at:
        levels = sorted(set(series.at))
        factor = replace(factor, step=None, levels=tuple(levels if levels[1:] else levels * 2))
    elif series.min_gap and math.isinf(factor.choices):
        factor = replace(factor, step=_dividing_step(factor, series.min_gap))
    return _with_factor(region, factor)


def _dividing_step(factor: Factor, gap: float) -> float:
    width = factor.high - factor.low
    coarsest = math.floor(math.log10(min(width / 1000, gap, factor.low / 10 if factor.log else math.inf)))
    for exponent in range(coarsest, min(coarsest, math.floor(math.log10(width)) - _FINEST) - 1, -1):
        if all(abs(math.remainder(each, 10.0**exponent)) < width * 10.0**-_FINEST for each in (gap, width)):
            break
    return 10.0**exponent


def time_grid(factor: Factor, count: int) -> Array:
    """Return ascending settable values that cover the range: all of them if few, else about `count`."""
    if factor.levels:
        return np.unique(factor.levels)
    if factor.step and factor.choices <= min(4 * count, MOST_ON_GRID):
        return np.unique(factor.settable(factor.to_unit(factor.low + factor.step * np.arange(factor.choices))))
    # A wide linear range can hide all that matters in its first thousandth.
    early = np.empty(0) if factor.log else np.geomspace(1e-4, 1 / count, count // 4)
    return np.unique(factor.settable(np.append(np.linspace(0, 1, count + 1), early)))


@dataclass(frozen=True)
class _ExactTime(Factor):
    def from_unit(self, unit: Array) -> Array:
        if self.log:
            size = 10.0 ** (_FINEST - np.floor(np.log10(values := super().from_unit(unit))))
        else:
            size, values = 10.0 ** (_FINEST - math.floor(math.log10(self.high - self.low))), super().from_unit(unit)
        return np.clip(np.rint(values * size) / size, self.low, self.high)


def exact_times(region: Region, series: SeriesSettings | None) -> Region:
    """Return the region whose times come back from the unit cube exactly: 11.999... is before a dose at 12."""
    if series is None or (factor := region.factors[region.names.index(series.along)]).levels:
        return region
    return _with_factor(region, _ExactTime(factor.name, factor.low, factor.high, factor.log, factor.step))


def _with_factor(region: Region, factor: Factor) -> Region:
    return replace(region, factors=tuple(factor if each.name == factor.name else each for each in region.factors))

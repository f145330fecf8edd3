"""One factor: its range, the values that can be set, and its place on the unit interval."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.schema import FactorSettings

SIGNIFICANT_DIGITS = 4  # of a factor with no step, unless the model needs more: about what a dial can be set to
MOST_DIGITS = 15  # all that survive a spreadsheet


@dataclass(frozen=True)
class Factor:
    """Values are in the user's units. A category's value is its index, and those are its `levels`.

    `digits` are the significant digits to which a factor with neither step nor levels is rounded.
    """

    name: str
    low: float
    high: float
    log: bool = False
    step: float | None = None
    levels: tuple[float, ...] | None = None
    categories: tuple[str, ...] | None = None
    unit: str | None = None
    digits: int = SIGNIFICANT_DIGITS

    @classmethod
    def of(cls, name: str, settings: FactorSettings) -> "Factor":
        categories = tuple(settings.categories or ()) or None
        levels = tuple(settings.levels or map(float, range(len(categories or ())))) or None
        low, high = (levels[0], levels[-1]) if levels else (settings.low or 0.0, settings.high or 0.0)
        return cls(name, low, high, settings.scale == "log", settings.step, levels, categories, settings.unit)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @cached_property
    def choices(self) -> float:
        """Return how many values can be set: ∞ for a continuous factor."""
        if self.levels:
            return len(self.levels)
        return math.floor((self.high - self.low) / self.step + 1e-9) + 1 if self.step else math.inf

    def to_unit(self, values: Array) -> Array:
        if self.log:
            return np.log(np.maximum(values, self.low * 1e-6) / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def from_unit(self, unit: Array) -> Array:
        """Return values at unit coordinates: the nearest level, but not yet rounded to a step."""
        if self.levels:
            return np.array(self.levels)[np.searchsorted(self._midpoints, unit)]
        if self.log:
            return self.low ** (1 - unit) * self.high**unit
        return self.low * (1 - unit) + self.high * unit

    def settable(self, unit: Array) -> Array:
        """Return the nearest values that an experimenter can set, as clean decimals."""
        values = self.from_unit(np.minimum(np.maximum(unit, 0.0), 1.0))
        if self.levels:
            return values
        if self.step:
            steps = np.minimum(np.rint((values - self.low) / self.step), self.choices - 1)
            rounded = to_decimals(self.low + steps * self.step, np.array(self._step_decimals))
            return np.minimum(np.maximum(rounded, self.low), self.high)
        width = self.high - self.low
        size = np.minimum(np.maximum(np.abs(values), 0.05 * width * (self.low < 0 < self.high)), width)
        if not self.log:
            # Where a model changes fast beside a bound, the distance from that bound needs digits too.
            size = np.maximum(np.minimum(size, 100 * width * np.minimum(unit, 1 - unit)), 1e-6 * width)
        rounded = to_decimals(values, self.digits - 1 - np.floor(np.log10(size)))
        rounded = np.minimum(np.maximum(rounded, self.low), self.high)
        finer = 10.0 ** (SIGNIFICANT_DIGITS - self.digits)
        return np.where(unit <= 1e-9 * finer, self.low, np.where(unit >= 1 - 1e-7 * finer, self.high, rounded))

    def with_more_digits(self) -> "Factor":
        return replace(self, digits=min(self.digits + 1, MOST_DIGITS))

    def is_level(self, values: Array) -> Mask:
        return np.abs(self.from_unit(self.to_unit(values)) - values) < 1e-9 * (self.high - self.low)

    def spread(self, uniform: Array) -> Array:
        """Turn uniform numbers into unit coordinates that give every level or step the same chance."""
        if self.choices == math.inf or (self.log and not self.levels):
            return uniform
        index = np.minimum(np.floor(uniform * self.choices), self.choices - 1)
        if self.levels:
            return self.to_unit(np.array(self.levels))[index.astype(int)]
        return self.to_unit(self.low + index * (self.step or 0))

    def column(self, values: Array) -> NDArray[Any]:
        """Return values as a table shows them: categories by name."""
        return np.array(self.categories)[values.astype(int)] if self.categories else values

    @cached_property
    def _midpoints(self) -> Array:
        positions = self.to_unit(np.array(self.levels))
        return (positions[1:] + positions[:-1]) / 2

    @cached_property
    def _step_decimals(self) -> float:
        return 13.0 - math.floor(math.log10(max(abs(self.low), abs(self.high))))


def to_decimals(values: Array, decimals: Array) -> Array:
    # Powers of ten above 1 are exact in binary, and those below are not.
    up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
    return np.rint(values * up / down) / up * down + 0.0

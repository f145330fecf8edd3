"""The grid over which a discrepancy's kernel and size are averaged.

A *cell* is a kernel and a ratio t of the discrepancy's sd to the noise's. The first cell, t = 0, has none.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from caldesign.numerics.arrays import Array, Indices, log_sum_exp, normalised
from caldesign.numerics.bias_priors import DISCREPANCY_CHANCE, LEAST_RATIO, ratio_log_density

RATIOS = 9
# A smooth discrepancy shows, and moves the parameters, from about this many standard errors of a mean.
VISIBLE = 3.0
# The grid reaches this ratio at least, and this many times the residuals' own.
LEAST_REACH, REACH = 40.0, 4.0
# With an unknown noise it reaches this times √n, where the noise no longer matters to a prediction.
UNKNOWN_REACH = 30.0
_MOST_WHITE_RATIOS = 200


@dataclass(frozen=True)
class Cells:
    """Arrays with an entry for each cell. `log_mass` is its prior probability."""

    kernel: Indices
    ratio: Array
    log_mass: Array

    def __len__(self) -> int:
        return len(self.ratio)

    @classmethod
    def none(cls) -> "Cells":
        return cls(np.zeros(1, dtype=int), np.zeros(1), np.zeros(1))

    @classmethod
    def smooth(cls, kernel_prior: Array, most: float, measurements: int, always: bool) -> "Cells":
        least = min(LEAST_RATIO, VISIBLE / np.sqrt(measurements))
        return cls._over(kernel_prior, ratio_grid(least, most, RATIOS), always)

    @classmethod
    @lru_cache
    def white(cls, most: float, measurements: int, always: bool) -> "Cells":
        """Every measurement tells the size of an independent error, so this grid is as fine as 1 / √n."""
        count = int(np.clip(np.log(most / LEAST_RATIO) * np.sqrt(measurements), RATIOS, _MOST_WHITE_RATIOS))
        return cls._over(np.ones(1), ratio_grid(LEAST_RATIO, most, count), always)

    def coarse(self) -> "Cells":
        """Return the cell with no discrepancy, and every third ratio of the most probable kernel for the rest."""
        if len(self) == 1:
            return self
        chosen = np.flatnonzero((self.kernel == self.kernel[1 + self.log_mass[1:].argmax()]) & (self.ratio > 0))[1::3]
        masses = self.log_mass[chosen] + log_sum_exp(self.log_mass[1:]) - log_sum_exp(self.log_mass[chosen])
        return Cells(
            np.append(0, self.kernel[chosen]), np.append(0.0, self.ratio[chosen]), np.append(self.log_mass[0], masses)
        )

    @classmethod
    def _over(cls, kernel_prior: Array, ratios: Array, always: bool) -> "Cells":
        masses = np.outer(kernel_prior, normalised(ratio_log_density(ratios))).ravel()
        chance = 1.0 if always else DISCREPANCY_CHANCE
        with np.errstate(divide="ignore"):
            log_mass = np.log(np.append(1 - chance, chance * masses))
        kernel = np.repeat(np.arange(len(kernel_prior)), len(ratios))
        return cls(np.append(0, kernel), np.append(0.0, np.tile(ratios, len(kernel_prior))), log_mass)


def ratio_grid(least: float, most: float, count: int) -> Array:
    """Return the middles of `count` equal steps in log t."""
    return least * (most / least) ** ((np.arange(count) + 0.5) / count)


def greatest_ratio(measurements: int, residual_ratio: float | None) -> float:
    """Return the grid's upper end, given the residuals' sd over the noise's if that is known."""
    if residual_ratio is None:
        return UNKNOWN_REACH * float(np.sqrt(measurements))
    return max(LEAST_REACH, REACH * residual_ratio)

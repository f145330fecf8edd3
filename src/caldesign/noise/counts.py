"""What the kinds of noise for whole numbers share."""

from abc import abstractmethod

import numpy as np

from caldesign.noise.noise import BELOW, Noise, Sizes
from caldesign.numerics.arrays import Array, Indices, Mask

# Half a count keeps the logarithm of 0 finite, and takes away most of its bias (Anscombe, 1956).
HALF_COUNT = 0.5


class Counts(Noise):
    @abstractmethod
    def at_most(self, count: Array, mean: Array, sizes: Sizes) -> Array:
        """Return P(y ≤ count), for a count of at least 0."""

    @abstractmethod
    def more_than(self, count: Array, mean: Array, sizes: Sizes) -> Array:
        """Return P(y > count), which 1 - `at_most` would round to 0."""

    def log_tail(self, limit: Array, side: Indices | int, mean: Array, sizes: Sizes) -> Array:
        below = np.where(limit > 0, self.at_most(np.maximum(np.ceil(limit) - 1, 0), mean, sizes), 0.0)
        above = np.where(limit >= 0, self.more_than(np.maximum(np.floor(limit), 0), mean, sizes), 1.0)
        with np.errstate(divide="ignore"):
            return np.log(np.where(side == BELOW, below, above))

    def standardised(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        """Return Pearson's residuals."""
        return (observed - self.expected(mean, sizes)) / np.sqrt(np.maximum(self.variance(mean, sizes), 1e-300))

    def faults(self, observed: Array, sizes: Sizes) -> list[tuple[Mask, str]]:
        return [
            (observed < 0, "is negative, but must be a count"),
            (observed % 1 > 0, "is not a whole number, but must be a count: not a rate, a share or a mean"),
        ]

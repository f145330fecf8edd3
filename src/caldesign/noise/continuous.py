"""Noise that is normal, or Student's t, on the link scale: g(y) = g(μ) + sd(μ) ε."""

import math
from abc import abstractmethod

import numpy as np

from caldesign.noise.noise import Noise, Sizes
from caldesign.numerics.arrays import Array, Indices

FREEDOM = 4  # of Student's t under `outliers`: wild values cost little, and the variance is still finite
T_VARIANCE = FREEDOM / (FREEDOM - 2)
T_INFORMATION = (FREEDOM + 1) / (FREEDOM + 3)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
LOG_T_CONSTANT = math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2) - 0.5 * math.log(FREEDOM * math.pi)


class Continuous(Noise):
    @abstractmethod
    def sd(self, mean: Array, sizes: Sizes) -> Array:
        """Return the standard deviation of g(y), or under `outliers` the scale of its t distribution."""

    def log_density(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        sd = self.sd(mean, sizes)
        squares = ((self.link.forward(observed) - self.link.forward(mean)) / sd) ** 2
        if self.outliers:
            standard = LOG_T_CONSTANT - (FREEDOM + 1) / 2 * np.log1p(squares / FREEDOM)
        else:
            standard = -LOG_SQRT_2PI - squares / 2
        return standard + (np.log(self.link.slope(observed)) - np.log(sd))

    def log_tail(self, limit: Array, side: Indices | int, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import log_ndtr

        reach = -side * self.standardised(limit, mean, sizes)
        return _log_t4(reach) if self.outliers else log_ndtr(reach)

    def simulate(self, mean: Array, sizes: Sizes, rng: np.random.Generator) -> Array:
        errors = rng.standard_t(FREEDOM, mean.shape) if self.outliers else rng.normal(size=mean.shape)
        return self.link.inverse(self.link.forward(mean) + self.sd(mean, sizes) * errors)

    def variance(self, mean: Array, sizes: Sizes) -> Array:
        return (self.sd(mean, sizes) / self.link.slope(mean)) ** 2 * (T_VARIANCE if self.outliers else 1.0)

    def link_sd(self, mean: Array, sizes: Sizes) -> Array:
        return self.sd(mean, sizes) / math.sqrt(T_INFORMATION if self.outliers else 1.0)

    def standardised(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        return (self.link.forward(observed) - self.link.forward(mean)) / self.sd(mean, sizes)


def _log_t4(reach: Array) -> Array:
    """Return log P(t < x) for 4 degrees of freedom: (1 + u)² (2 - u) / 4, where u = x / √(4 + x²)."""
    root = np.hypot(2, reach)
    above_minus_one = np.where(reach < 0, 4 / (root * (root + np.abs(reach))), 1 + reach / root)
    return 2 * np.log(above_minus_one) + np.log((3 - above_minus_one) / 4)

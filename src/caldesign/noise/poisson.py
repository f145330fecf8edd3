"""Counts of events: y ~ Poisson(μ)."""

import numpy as np

from caldesign.noise.counts import HALF_COUNT, Counts
from caldesign.noise.links import LEAST_MEAN, LOG
from caldesign.noise.noise import Sizes
from caldesign.numerics.arrays import Array

LARGEST_MEAN = 1e18  # numpy draws no larger count


class Poisson(Counts):
    link = LOG
    needs = "0 or more, as the mean of a count"

    def log_density(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import gammaln

        return observed * self.link.forward(mean) - mean - gammaln(observed + 1)

    def at_most(self, count: Array, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import pdtr

        return pdtr(count, mean)

    def more_than(self, count: Array, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import pdtrc

        return pdtrc(count, mean)

    def simulate(self, mean: Array, sizes: Sizes, rng: np.random.Generator) -> Array:
        possible = self.possible(mean)
        return np.where(possible, rng.poisson(np.where(possible, np.minimum(mean, LARGEST_MEAN), 0.0)), np.nan)

    def variance(self, mean: Array, sizes: Sizes) -> Array:
        return mean

    def link_sd(self, mean: Array, sizes: Sizes) -> Array:
        return np.maximum(mean, LEAST_MEAN) ** -0.5

    def linked(self, observed: Array, sizes: Sizes) -> Array:
        return np.log(observed + HALF_COUNT)

    def information(self, mean: Array, sizes: Sizes) -> Array:
        return np.where(mean > LEAST_MEAN, 1 / np.maximum(mean, LEAST_MEAN), 0.0)

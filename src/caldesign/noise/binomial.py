"""Successes in n trials: y ~ Binomial(n, p), where the model gives p."""

import numpy as np

from caldesign.noise.counts import HALF_COUNT, Counts
from caldesign.noise.links import LEAST_PROBABILITY, LOGIT
from caldesign.noise.noise import Sizes
from caldesign.numerics.arrays import Array, Mask


class Binomial(Counts):
    link = LOGIT
    required = ("trials",)
    needs = "a probability, from 0 to 1"

    def log_density(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import gammaln

        trials, logit = sizes["trials"], self.link.forward(mean)
        ways = gammaln(trials + 1) - gammaln(observed + 1) - gammaln(trials - observed + 1)
        return ways + observed * logit - trials * np.logaddexp(0, logit)

    def at_most(self, count: Array, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import betainc

        failures = sizes["trials"] - count
        return np.where(failures > 0, betainc(np.maximum(failures, 1), count + 1, 1 - mean), 1.0)

    def more_than(self, count: Array, mean: Array, sizes: Sizes) -> Array:
        from scipy.special import betainc

        failures = sizes["trials"] - count
        return np.where(failures > 0, betainc(count + 1, np.maximum(failures, 1), mean), 0.0)

    def simulate(self, mean: Array, sizes: Sizes, rng: np.random.Generator) -> Array:
        possible, trials = self.possible(mean), np.rint(sizes["trials"]).astype(int)
        return np.where(possible, rng.binomial(trials, np.where(possible, mean, 0.0)), np.nan)

    def variance(self, mean: Array, sizes: Sizes) -> Array:
        return sizes["trials"] * mean * (1 - mean)

    def link_sd(self, mean: Array, sizes: Sizes) -> Array:
        return np.sqrt(self.link.slope(mean) / sizes["trials"])

    def expected(self, mean: Array, sizes: Sizes) -> Array:
        return sizes["trials"] * mean

    def linked(self, observed: Array, sizes: Sizes) -> Array:
        return np.log((observed + HALF_COUNT) / (sizes["trials"] - observed + HALF_COUNT))

    def information(self, mean: Array, sizes: Sizes) -> Array:
        varies = (mean > LEAST_PROBABILITY) & (mean < 1 - LEAST_PROBABILITY)
        return np.where(varies, super().information(mean, sizes), 0.0)

    def faults(self, observed: Array, sizes: Sizes) -> list[tuple[Mask, str]]:
        return [*super().faults(observed, sizes), (observed > sizes["trials"], "is more successes than trials")]

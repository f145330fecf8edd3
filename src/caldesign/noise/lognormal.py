"""Noise that multiplies: ln y ~ N(ln μ, sd²), so that the model is the median."""

import numpy as np

from caldesign.noise.constant import Constant
from caldesign.noise.links import LOG
from caldesign.noise.noise import Sizes
from caldesign.numerics.arrays import Array, Mask


class Lognormal(Constant):
    link = LOG
    needs = "above 0"

    def variance(self, mean: Array, sizes: Sizes) -> Array:
        """Under `outliers` y has no variance, and this is that of the normal case."""
        growth = np.exp(self.sd(mean, sizes) ** 2)
        return mean**2 * growth * (growth - 1)

    def possible(self, mean: Array) -> Mask:
        return mean > 0

    def faults(self, observed: Array, sizes: Sizes) -> list[tuple[Mask, str]]:
        return [(observed <= 0, "is not above 0, as lognormal noise needs. For one too small to read, type <limit")]

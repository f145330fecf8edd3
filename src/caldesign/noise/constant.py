"""Noise of one size: y ~ N(μ, sd²)."""

import numpy as np

from caldesign.noise.continuous import Continuous
from caldesign.noise.noise import Sizes
from caldesign.numerics.arrays import Array


class Constant(Continuous):
    scales = ("noise_sd",)

    def sd(self, mean: Array, sizes: Sizes) -> Array:
        return np.asarray(sizes["noise_sd"])

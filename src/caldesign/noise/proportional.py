"""Noise whose size follows the signal: y ~ N(μ, (cv μ)²)."""

import numpy as np

from caldesign.noise.continuous import Continuous
from caldesign.noise.noise import Sizes
from caldesign.numerics.arrays import Array, Mask


class Proportional(Continuous):
    scales = ("noise_cv",)
    needs = "other than 0, where the noise would vanish (use noise: combined)"

    def sd(self, mean: Array, sizes: Sizes) -> Array:
        return sizes["noise_cv"] * np.abs(mean)

    def possible(self, mean: Array) -> Mask:
        return np.isfinite(mean) & (mean != 0)

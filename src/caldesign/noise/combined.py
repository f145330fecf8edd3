"""A constant and a proportional part: y ~ N(μ, sd² + (cv μ)²)."""

import numpy as np

from caldesign.noise.continuous import Continuous
from caldesign.noise.noise import Sizes
from caldesign.numerics.arrays import Array


class Combined(Continuous):
    scales = ("noise_sd", "noise_cv")

    def sd(self, mean: Array, sizes: Sizes) -> Array:
        return np.sqrt(sizes["noise_sd"] ** 2 + (sizes["noise_cv"] * mean) ** 2)

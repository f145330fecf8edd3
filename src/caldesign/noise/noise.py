"""What every kind of noise offers. All arrays broadcast against each other.

`mean` is always the model's own value μ: a median under lognormal noise, and a probability under binomial.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from caldesign.noise.links import IDENTITY, Link
from caldesign.numerics.arrays import Array, Indices, Mask

# The numbers that size a noise, under their keys in the problem file: noise_sd, noise_cv and trials.
Sizes = Mapping[str, Array | float]
BELOW, ABOVE = -1, 1


@dataclass(frozen=True)
class Noise(ABC):
    """With `outliers`, Student's t takes the place of a normal."""

    outliers: bool = False

    link: ClassVar[Link] = IDENTITY
    # The sizes that can be estimated, and those that must be stated.
    scales: ClassVar[tuple[str, ...]] = ()
    required: ClassVar[tuple[str, ...]] = ()
    # What `possible` asks of the model, as it follows "the model must be".
    needs: ClassVar[str] = "finite"

    @abstractmethod
    def log_density(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        """Return log p(y | μ), with every constant."""

    @abstractmethod
    def log_tail(self, limit: Array, side: Indices | int, mean: Array, sizes: Sizes) -> Array:
        """Return log P(y < limit) where `side` is BELOW, and log P(y > limit) where it is ABOVE."""

    @abstractmethod
    def simulate(self, mean: Array, sizes: Sizes, rng: np.random.Generator) -> Array:
        """Return one measurement for each entry of `mean`."""

    @abstractmethod
    def variance(self, mean: Array, sizes: Sizes) -> Array:
        """Return the variance of a measurement, in its own units."""

    @abstractmethod
    def link_sd(self, mean: Array, sizes: Sizes) -> Array:
        """Return the noise's size on the link scale. Its inverse square is the information on the linked mean."""

    @abstractmethod
    def standardised(self, observed: Array, mean: Array, sizes: Sizes) -> Array:
        """Return residuals in units of the noise."""

    def expected(self, mean: Array, sizes: Sizes) -> Array:
        """Return the model in a measurement's own units."""
        return mean

    def linked(self, observed: Array, sizes: Sizes) -> Array:
        """Return measurements on the link scale, finite even for a count of 0."""
        return self.link.forward(observed)

    def possible(self, mean: Array) -> Mask:
        """Return which values of the model this noise can scatter about."""
        return np.isfinite(self.link.forward(mean))

    def faults(self, observed: Array, sizes: Sizes) -> list[tuple[Mask, str]]:
        """Return which measurements cannot occur, with the reason as it follows "the value"."""
        return []

    def information(self, mean: Array, sizes: Sizes) -> Array:
        """Return the weight of ∂μ/∂η in a design: 1 / variance. It is 0 where that variance is 0 or undefined."""
        with np.errstate(all="ignore"):
            weight = (self.link.slope(mean) / self.link_sd(mean, sizes)) ** 2
        return np.where(self.possible(mean) & np.isfinite(weight), weight, 0.0)

"""Stationary correlation functions, on inputs already divided by their length scales."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from caldesign.numerics.arrays import Array

Kind = Literal["gaussian", "matern"]


def squared_gaps(first: Array, second: Array) -> Array:
    gaps = first @ (-2 * np.swapaxes(second, -1, -2))
    gaps += (first**2).sum(axis=-1)[..., :, None]
    gaps += (second**2).sum(axis=-1)[..., None, :]
    return np.maximum(gaps, 0.0, out=gaps)


def correlation(first: Array, second: Array, kind: Kind) -> Array:
    """Return exp(-r²/2), or the Matérn 5/2 correlation, between the rows of two matrices."""
    squared = squared_gaps(first, second)
    if kind == "gaussian":
        return np.exp(-0.5 * squared)
    root = np.sqrt(5 * squared)
    return (1 + root + (5 / 3) * squared) * np.exp(-root)


def correlation_and_decay(first: Array, second: Array, kind: Kind) -> tuple[Array, Array]:
    """Return the correlation, and g such that its gradient in `first` is -g (first - second)."""
    squared = squared_gaps(first, second)
    if kind == "gaussian":
        value = np.exp(-0.5 * squared)
        return value, value
    root = np.sqrt(5 * squared)
    fall = np.exp(-root)
    return (1 + root + (5 / 3) * squared) * fall, (5 / 3) * (1 + root) * fall


@dataclass(frozen=True)
class RandomFunction:
    """One draw of a zero-mean, unit-variance process as a sum of cosines (Rahimi and Recht, 2007)."""

    frequencies: Array
    phases: Array
    weights: Array

    @classmethod
    def draw(
        cls,
        dimensions: int,
        smoothness: float,
        rng: np.random.Generator,
        waves: int = 1024,
        stretches: tuple[float, ...] = (1.0,),
    ) -> "RandomFunction":
        """Draw from a Matérn process; a `smoothness` of ∞ is the Gaussian correlation.

        What data leave uncertain lies at high frequencies that plain sampling rarely reaches. So equal
        shares of the waves are sped up by each of `stretches`, and importance weights undo the bias.
        """
        stretch = np.resize(np.array(stretches), waves)
        frequencies = rng.normal(size=(waves, dimensions)) * stretch[:, None]
        if np.isfinite(smoothness):
            frequencies /= np.sqrt(rng.gamma(smoothness, 1 / smoothness, size=(waves, 1)))

        def log_density(scale: float) -> Array:
            radius = (frequencies**2).sum(axis=1) / scale**2
            if np.isfinite(smoothness):
                radius = (2 * smoothness + dimensions) * np.log1p(radius / (2 * smoothness))
            return -radius / 2 - dimensions * np.log(scale)

        proposal = np.logaddexp.reduce([log_density(scale) for scale in stretches]) - np.log(len(stretches))
        weights = rng.normal(size=waves) * np.sqrt(2 / waves * np.exp(log_density(1.0) - proposal))
        return cls(frequencies, rng.uniform(0, 2 * np.pi, waves), weights)

    def __call__(self, inputs: Array) -> Array:
        blocks = np.array_split(inputs, len(inputs) // 1024 + 1)
        return np.concatenate([np.cos(b @ self.frequencies.T + self.phases) @ self.weights for b in blocks])

    def gradient(self, inputs: Array) -> Array:
        return -(np.sin(inputs @ self.frequencies.T + self.phases) * self.weights) @ self.frequencies

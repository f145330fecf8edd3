"""Step one's result in the form that step two and predictions use, whichever sampler made it."""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class Ensemble:
    """The calibrated model β0 + (1 + β1) f, as a function of (parameter values, points) model values.

    Its mean is `offset` + `weights` @ values. Draw i of it uses row `rows[i]` of the values.
    """

    offset: float
    weights: Array
    rows: Indices
    beta0: Array
    beta1: Array
    levels: Array

    @classmethod
    def of_samples(cls, beta0: Array, beta1: Array, levels: Array) -> "Ensemble":
        return cls(float(beta0.mean()), (1 + beta1) / len(beta1), np.arange(len(beta1)), beta0, beta1, levels)

    def mean(self, values: Array) -> Array:
        return self.offset + self.weights @ values

    def deviations(self, values: Array, mean: Array, most: int | None = None) -> Array:
        draws = values[self.rows[:most]]
        draws *= 1 + self.beta1[:most, None]
        draws += self.beta0[:most, None]
        draws -= mean
        return draws


def patched(values: Array) -> Array:
    """Give parameter values that fail at a point the others' mean there; NaN stays where all fail."""
    failed = np.isnan(values)
    if not failed.any():
        return values
    with np.errstate(invalid="ignore"):
        return np.where(failed, np.nansum(values, axis=0) / (~failed).sum(axis=0), values)

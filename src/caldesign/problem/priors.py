"""Independent priors: each is normal or uniform, in the parameter or its logarithm, perhaps truncated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sobol import sobol
from caldesign.problem.schema import ParameterSettings


@dataclass(frozen=True)
class Priors:
    """One entry a parameter. `centre` and `width` are in logs where `logged`; `width` is ∞ for uniform.

    Arrays of parameter values have the parameters on their last axis.
    """

    names: tuple[str, ...]
    logged: Mask
    centre: Array
    width: Array
    low: Array
    high: Array
    given_guess: Array

    @classmethod
    def of(cls, parameters: Mapping[str, ParameterSettings]) -> "Priors":
        rows = [
            (
                np.log(each.median) if each.median else each.mean or 0.0,
                each.sd or each.sigma or np.inf,
                (0.0 if each.prior == "lognormal" else -np.inf) if each.low is None else each.low,
                np.inf if each.high is None else each.high,
                np.nan if each.guess is None else each.guess,
            )
            for each in parameters.values()
        ]
        logged = np.array([each.prior.startswith("log") for each in parameters.values()])
        return cls(tuple(parameters), logged, *np.array(rows).T)

    def __len__(self) -> int:
        return len(self.names)

    def within(self, low: Array, high: Array) -> "Priors":
        return replace(self, low=np.maximum(self.low, low), high=np.minimum(self.high, high))

    def warp(self, values: Array) -> Array:
        """Take logarithms of the parameters whose priors are stated in them."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logged, np.log(values), values)

    def unwarp(self, warped: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.logged, np.exp(warped), warped)

    def quantile(self, probabilities: Array | float) -> Array:
        from scipy.special import log_ndtr, ndtri_exp

        low, high = self._ends
        with np.errstate(all="ignore"):
            start, end = (low - self.centre) / self.width, (high - self.centre) / self.width
            # Mirror a truncation that lies in the upper tail, where the distribution function rounds to 1.
            sign = np.where(start > 0, -1.0, 1.0)
            mass = np.logaddexp(
                np.log1p(-probabilities) + log_ndtr(sign * start),
                np.log(probabilities) + log_ndtr(sign * end),
            )
            normal = self.centre + self.width * sign * ndtri_exp(mass)
            warped = np.where(np.isfinite(self.width), normal, low + (high - low) * probabilities)
        return np.clip(self.unwarp(warped), self.low, self.high)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, parameters) values from the joint prior, evenly spread."""
        return self.quantile(sobol(count, len(self), rng))

    @cached_property
    def guess(self) -> Array:
        guess = np.where(np.isnan(self.given_guess), self.quantile(0.5), self.given_guess)
        return np.clip(guess, self.low, self.high)

    @cached_property
    def spread(self) -> Array:
        """Return each prior's standard deviation, in logs where `logged`."""
        return self.warp(self.quantile((np.arange(256.0)[:, None] + 0.5) / 256)).std(axis=0)

    def scale_at(self, values: Array) -> Array:
        """Return the change of each parameter, in its own units, that one prior deviation means there."""
        return np.where(self.logged, np.abs(values), 1.0) * self.spread

    def log_density(self, values: Array) -> Array:
        """Return the log density in the user's units, up to a constant, for values within the bounds."""
        warped = self.warp(values)
        return -(0.5 * ((warped - self.centre) / self.width) ** 2 + self.logged * warped).sum(axis=-1)

    def to_free(self, values: Array) -> Array:
        """Map values to unbounded coordinates: logit between two bounds, and log beyond one."""
        low, high = self._ends
        warped, margin = self.warp(values), 1e-14 * self.spread
        with np.errstate(all="ignore"):
            above = np.where(np.isfinite(low), np.log(np.maximum(warped - low, margin)), 0.0)
            below = np.where(np.isfinite(high), np.log(np.maximum(high - warped, margin)), 0.0)
        return np.where(np.isfinite(low) | np.isfinite(high), above - below, warped)

    def from_free(self, free: Array) -> tuple[Array, Array]:
        """Return the values at unbounded coordinates, and each value's slope in its coordinate."""
        low, high = self._ends
        warped, slope = np.array(free, dtype=float), np.ones(free.shape)
        with np.errstate(all="ignore"):
            for index in range(len(self)):
                column, start, end = free[..., index], low[index], high[index]
                if np.isfinite(start) and np.isfinite(end):
                    share = 1 / (1 + np.exp(np.abs(column)))
                    offset = (end - start) * share
                    warped[..., index] = np.where(column < 0, start + offset, end - offset)
                    slope[..., index] = offset * (1 - share)
                elif np.isfinite(start) or np.isfinite(end):
                    sign, bound = (1, start) if np.isfinite(start) else (-1, end)
                    slope[..., index] = np.exp(sign * column)
                    warped[..., index] = bound + sign * slope[..., index]
            values = self.unwarp(warped)
            return values, np.where(self.logged, slope * values, slope)

    def at_free(self, free: Array) -> tuple[Array, Array]:
        """Return the values at unbounded coordinates, and the log prior density of those coordinates."""
        values, slopes = self.from_free(free)
        with np.errstate(all="ignore"):
            density = self.log_density(values) + np.log(slopes).sum(axis=-1)
        density[~np.isfinite(density)] = -np.inf
        return values, density

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return self.warp(self.low), self.warp(self.high)

"""Independent, continuous priors: each is normal or uniform, in the parameter or its logarithm, perhaps truncated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.numerics.arrays import Array, Mask

_SPREAD_POINTS = 256  # evenly spaced quantiles, whose sd is within 0.3% of a normal's
_MARGIN = 1e-14  # in prior sds: a value on its bound is taken to lie this far inside


@dataclass(frozen=True)
class Marginals:
    """w ~ N(centre, width²) cut to the bounds, with w = ln η where `logged` and else η. Uniform has width ∞.

    Each field has one entry a parameter, and arrays of values have the parameters on their last axis.
    `low` and `high` are in the user's units.
    """

    logged: Mask
    centre: Array
    width: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.logged)

    def warp(self, values: Array) -> Array:
        """Take logarithms of the parameters whose priors are stated in them."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logged, np.log(values), values)

    def unwarp(self, warped: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.logged, np.exp(warped), warped)

    def quantile(self, probabilities: Array | float) -> Array:
        """Return F⁻¹(p). For a normal cut to standard scores a and b, Φ(score) = (1 − p) Φ(a) + p Φ(b)."""
        from scipy.special import log_ndtr, ndtri_exp

        low, high = self._ends
        sign, start, end = self._mirrored_ends
        with np.errstate(all="ignore"):
            mass = np.logaddexp(np.log1p(-probabilities) + log_ndtr(start), np.log(probabilities) + log_ndtr(end))
            normal = self.centre + self.width * sign * ndtri_exp(mass)
            warped = np.where(np.isfinite(self.width), normal, low + (high - low) * probabilities)
        return np.clip(self.unwarp(warped), self.low, self.high)

    def log_tails(self, values: Array) -> tuple[Array, Array]:
        """Return ln F(η) and ln(1 − F(η)), each accurate far into its own tail."""
        low, high = self._ends
        sign, start, end = self._mirrored_ends
        with np.errstate(all="ignore"):
            warped = self.warp(np.clip(values, self.low, self.high))
            score, whole = sign * (warped - self.centre) / self.width, _log_normal_mass(start, end)
            normal = np.isfinite(self.width)
            return (
                np.where(normal, _log_normal_mass(start, score) - whole, np.log((warped - low) / (high - low))),
                np.where(normal, _log_normal_mass(score, end) - whole, np.log((high - warped) / (high - low))),
            )

    @cached_property
    def spread(self) -> Array:
        """Return each prior's standard deviation, in logs where `logged`."""
        return self.warp(self.quantile((np.arange(float(_SPREAD_POINTS))[:, None] + 0.5) / _SPREAD_POINTS)).std(axis=0)

    def log_density(self, values: Array) -> Array:
        """Return the log density in the user's units, up to a constant, for values within the bounds."""
        warped = self.warp(values)
        return -(0.5 * ((warped - self.centre) / self.width) ** 2 + self.logged * warped).sum(axis=-1)

    def to_free(self, values: Array) -> Array:
        """Map values to unbounded coordinates: logit between two bounds, and log beyond one."""
        low, high = self._ends
        warped, margin = self.warp(values), _MARGIN * self.spread
        with np.errstate(all="ignore"):
            above = np.where(np.isfinite(low), np.log(np.maximum(warped - low, margin)), 0.0)
            below = np.where(np.isfinite(high), np.log(np.maximum(high - warped, margin)), 0.0)
        return np.where(np.isfinite(low) | np.isfinite(high), above - below, warped)

    def from_free(self, free: Array) -> tuple[Array, Array]:
        """Return the values at unbounded coordinates, and the size of each value's slope in its coordinate."""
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

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return self.warp(self.low), self.warp(self.high)

    @cached_property
    def _mirrored_ends(self) -> tuple[Array, Array, Array]:
        """Return ±1 and the bounds' standard scores times it: −1 mirrors a range in the upper tail, where Φ is 1."""
        with np.errstate(all="ignore"):
            start, end = ((bound - self.centre) / self.width for bound in self._ends)
        sign = np.where(start > 0, -1.0, 1.0)
        return sign, sign * start, sign * end


def _log_normal_mass(first: Array, second: Array) -> Array:
    """Return ln |Φ(second) − Φ(first)|, worked out in the lower tail, where Φ keeps its digits."""
    from scipy.special import log_ndtr

    sign = np.where(np.minimum(first, second) > 0, -1.0, 1.0)
    one, other = log_ndtr(sign * first), log_ndtr(sign * second)
    larger = np.maximum(one, other)
    return np.where(one == other, -np.inf, larger + np.log(-np.expm1(np.minimum(one, other) - larger)))

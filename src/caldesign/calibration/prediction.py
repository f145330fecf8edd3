"""The distribution of a new measurement of one response, as a mixture over posterior draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.correction import Correction
from caldesign.calibration.estimator import linked_slope
from caldesign.noise import Sizes
from caldesign.noise.continuous import Continuous
from caldesign.noise.noise import ABOVE, BELOW
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.responses import Response

TAIL = 0.025
# Mean ± 1.96 sd holds 95% of a normal, and within a point of that of Student's t from 3 degrees of freedom up.
INTERVAL = 1.96
SKEWED = 0.4  # from this skewness, and fully from twice it, an interval's ends are the draws' quantiles
CHEBYSHEV = 6.4  # no 2.5% quantile is more sds than this from the mean
_HALVINGS, _QUANTILES = 7, 200
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Predictive:
    """In each draw the linked truth is normal, with (draws, points) `means` and `variance`."""

    response: Response
    means: Array
    variance: Array
    sizes: Sizes

    @cached_property
    def mean(self) -> Array:
        """Return the mean of the corrected model, in a measurement's units. Under lognormal noise that is a median."""
        return self._expected.mean(axis=0)

    @cached_property
    def sd(self) -> Array:
        noise, spread = self.response.noise, self._expected - self.mean
        total = np.einsum("ij,ij->j", spread, spread) / len(spread) + _over_draws(
            noise.variance(self._truths, self.sizes)
        )
        return np.sqrt(total + _over_draws(self.variance) if self._is_normal else total)

    def interval(self) -> Array:
        """Return the (2, points) ends of 95% intervals."""
        if self._is_normal:
            return self.mean + _about_mean(self.means - self.mean, self.sd**2)
        noise = self.response.noise
        if isinstance(noise, Continuous):
            linked, spread = noise.link.forward(self._truths), _over_draws(noise.link_sd(self._truths, self.sizes) ** 2)
            centre, sd = linked.mean(axis=0), np.sqrt(linked.var(axis=0) + spread * (1 + noise.outliers))
        else:
            centre, sd = self.mean, self.sd
        return np.array([self._quantile(side, centre, sd) for side in (BELOW, ABOVE)])

    def covers(self, observed: Array) -> Mask:
        """Return which measurements lie within their 95% intervals."""
        if self._is_normal:
            return np.abs(observed - self.mean) <= INTERVAL * self.sd
        return (self._beyond(observed, BELOW) < 1 - TAIL) & (self._beyond(observed, ABOVE) < 1 - TAIL)

    def _beyond(self, limit: Array, side: int) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(self.response.noise.log_tail(limit, side, self._for_tails, self.sizes)).mean(axis=0)

    @cached_property
    def _for_tails(self) -> Array:
        """Where the noise is the same in every draw, evenly spaced quantiles of the truth serve as well as all."""
        if self.response.unknown or len(self._truths) <= _QUANTILES:
            return self._truths
        return np.sort(self._truths, axis=0)[
            ((np.arange(_QUANTILES) + 0.5) * len(self._truths) / _QUANTILES).astype(int)
        ]

    def _quantile(self, side: int, centre: Array, sd: Array) -> Array:
        """Halve a bracket from the centre outwards. It is on the link scale, or for counts in whole numbers."""
        from scipy.special import ndtri

        noise = self.response.noise
        inner, outer = centre - 0.2 * side * sd, centre + CHEBYSHEV * side * sd
        if not isinstance(noise, Continuous):
            inner, outer = np.rint(inner) - 2 * side, np.rint(outer) + side
            while (np.abs(outer - inner) > np.maximum(1, 1e-4 * sd)).any():
                middle = np.floor((inner + outer) / 2)
                within = self._beyond(middle, side) > TAIL
                inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
            return outer + 0.0
        tails = np.full((2, len(centre)), np.nan)
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            tail = self._beyond(noise.link.inverse(middle), side)
            within = tail > TAIL
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
            tails = np.where([within, ~within], ndtri(tail), tails)
        with np.errstate(all="ignore"):
            share = np.nan_to_num((ndtri(TAIL) - tails[0]) / (tails[1] - tails[0]), nan=0.5)
        return noise.link.inverse(inner + np.clip(share, 0, 1) * (outer - inner))

    @cached_property
    def _is_normal(self) -> bool:
        return self.response.kind == "constant" and not self.response.noise.outliers

    @cached_property
    def _truths(self) -> Array:
        """Return the true mean in each draw. Where it cannot be done exactly, the normal is stood for by one value."""
        from scipy.special import ndtri

        if self._is_normal:
            return self.means
        # Multiples of the golden ratio are evenly spread, in any number of draws.
        scores = ndtri((np.arange(1, len(self.means) + 1) * _GOLDEN) % 1)[:, None]
        return self.response.noise.link.inverse(self.means + np.sqrt(self.variance) * scores)

    @cached_property
    def _expected(self) -> Array:
        return self.response.noise.expected(self._truths, self.sizes)


@dataclass(frozen=True)
class Calibrated:
    """One response's posterior: (draws, 1) βs and unknown `scales`, and the discrepancy that goes with them."""

    response: Response
    beta0: Array
    beta1: Array
    scales: Sizes
    correction: Correction | None

    def with_betas(self, mean: Array) -> Array:
        """Return β0 + (1 + β1) g(f) for (draws, points) model values f."""
        with np.errstate(all="ignore"):
            linked = self.response.noise.link.forward(mean) * (1 + self.beta1)
        linked += self.beta0
        return linked

    def predictive(self, model: Array, features: Array, known: Sizes, error: Array | None = None) -> Predictive:
        """`model` comes from `with_betas`. `error` is a surrogate's (points,) variance in the model's own units."""
        means, variance = self.correction.apply(features, model) if self.correction else (model, np.zeros(()))
        if "block_sd" in self.scales:  # a new measurement is in a block of its own
            variance = variance + self.scales["block_sd"] ** 2
        if error is not None:
            link = self.response.noise.link
            slope = linked_slope(self.response, link.inverse(model.mean(axis=0)), np.sqrt(error))
            variance = variance + np.mean((1 + self.beta1) ** 2) * error * slope**2
        return Predictive(self.response, means, variance, {**known, **self.scales})


def patched(values: Array) -> Array:
    """Give draws that fail at a point the others' mean there; NaN stays where all fail."""
    failed = np.isnan(values)
    if not failed.any():
        return values
    with np.errstate(invalid="ignore"):
        return np.where(failed, np.nansum(values, axis=0) / (~failed).sum(axis=0), values)


def _over_draws(values: Array) -> Array:
    return values.mean(axis=0) if np.ndim(values) == 2 else values


def _about_mean(draws: Array, variance: Array) -> Array:
    """Return the ends of 95% intervals about the mean. Where the draws make one skewed, it is their quantiles."""
    ends = np.outer([-INTERVAL, INTERVAL], np.sqrt(variance))
    skew = np.abs(np.einsum("ij,ij->j", draws * draws, draws)) / len(draws) / variance**1.5
    skewed = skew > SKEWED
    rest = np.sqrt(np.maximum(variance[skewed] - (draws[:, skewed] ** 2).mean(axis=0), 0.0))
    totals = draws[:, skewed] + rest * stream(0, "intervals").normal(size=(len(draws), 1))
    quantiles = np.quantile(totals, [TAIL, 1 - TAIL], axis=0)
    ends[:, skewed] += np.minimum(skew[skewed] / SKEWED - 1, 1) * (quantiles - ends[:, skewed])
    return ends

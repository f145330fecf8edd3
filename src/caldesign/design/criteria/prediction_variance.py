"""The predictive strategy's criterion: the mean prediction variance, averaged in logs over scenarios.

In one scenario the model is linearised at one draw, so that the parameters, β0, β1 and the
discrepancy are one Gaussian process with covariance k(x, t) = h(x)ᵀh(t) + τ² R(x, t). Its criterion is
log(σ² + mean over t of [k(t, t) - k(t, D) (k(D, D) + σ²I)⁻¹ k(D, t)]), in units of the model's spread.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.design.planning import Planning
from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array, Indices, farthest_first
from caldesign.numerics.kernels import correlation, correlation_and_decay
from caldesign.numerics.polish import with_slopes
from caldesign.numerics.sampling import resample, stream

# The broad prior: sizes as shares of the model's spread, length scales over √factors.
SIZES = (0.05, 3.0)
LENGTHS = (0.12, 0.6)
EXACT_SHARE = 0.125
SCALE_SD = 0.5

_SCENARIOS, _DRAWS, _KERNELS = 32, 8, 4
_MOST_EXISTING = 100
# Bounds on the noise and on the prior's spread. They barely move a design, and keep k(D, D) well conditioned.
_LEAST_NOISE, _WIDEST = 0.01, 4.0


@dataclass(frozen=True)
class Scenarios:
    """`lengths` has a row for each kernel; the other arrays have an entry for each scenario."""

    lengths: Array
    kernel: Indices
    tau2: Array
    noise: Array

    @classmethod
    def of(cls, planning: Planning) -> "Scenarios":
        narrowed, factors = planning.problem.design.discrepancy, len(planning.region)
        exact = 0 if narrowed.sd and narrowed.sd[0] > 0 else int(EXACT_SHARE * _SCENARIOS)
        low, high = np.array(narrowed.sd) / planning.spread if narrowed.sd else SIZES
        sizes = _log_midpoints(low or high / 30, high, _SCENARIOS - exact) if high else np.zeros(_SCENARIOS - exact)
        sizes = np.concatenate([np.zeros(exact), sizes])
        ends = narrowed.length_scale or np.sqrt(factors) * np.array(LENGTHS)
        lengths = np.outer(_log_midpoints(ends[0], ends[1], _KERNELS), np.ones(factors))
        # Shifted each round, so that no draw always meets the same kernel.
        kernel = (np.arange(_SCENARIOS) + np.arange(_SCENARIOS) // _DRAWS) % _KERNELS
        noise = np.full(_SCENARIOS, planning.noise_sd)
        if (learnt := planning.learnt) is not None:
            rows = resample(learnt["probability"], _SCENARIOS, stream(planning.problem.seed, "scenarios"))
            noise = learnt["noise_sd"][rows]
            sizes = sizes if narrowed.sd else learnt["discrepancy_sd"][rows] / planning.spread
            if not narrowed.length_scale:
                used, kernel = np.unique(learnt["kernel"][rows], return_inverse=True)
                lengths = np.array(learnt.details["length_scales"])[used]
        floor = _LEAST_NOISE * np.maximum(sizes / 10, 1)
        return cls(lengths, kernel, sizes**2, np.maximum(noise / planning.spread, floor) ** 2)


def _log_midpoints(low: float, high: float, count: int) -> Array:
    return low * (high / low) ** ((np.arange(count) + 0.5) / count)


class PredictionVariance:
    def __init__(self, planning: Planning) -> None:
        self.region, self.scenarios = planning.region, Scenarios.of(planning)
        self._planning = planning
        self._draws = list(planning.some_models(_DRAWS if planning.model.cheap else _DRAWS // 2).values())
        self._draw = np.arange(_SCENARIOS) % len(self._draws)
        self._inverse_lengths = 1 / self.scenarios.lengths[:, None, self.region.embedded_factor]
        self._tau2 = self.scenarios.tau2[:, None, None]
        self.reference = planning.reference
        raw = np.nan_to_num([self._raw_features(draw, self.reference) for draw in self._draws])
        self._maps = np.array([self._feature_map(each) for each in raw])
        self._reference_features = (raw @ self._maps)[self._draw]
        self.prior = (self._reference_features**2).sum(axis=2).mean(axis=1) + self.scenarios.tau2
        self.existing, self.repeats = self._existing_sites()
        self._existing_features = self.features(self.existing)

    def features(self, points: Array) -> Array:
        """Return h as (scenarios, points, features)."""
        return np.nan_to_num(self._draw_features(points))[self._draw]

    def covariance(self, first: Array, features: Array, second: Array, others: Array) -> Array:
        near = correlation(self._scaled(first), self._scaled(second), "matern")
        return features @ others.swapaxes(1, 2) + self._tau2 * near[self.scenarios.kernel]

    def with_reference(self, points: Array, features: Array) -> Array:
        return self.covariance(points, features, self.reference, self._reference_features)

    def noise(self, new_runs: int) -> Array:
        """Return the noise covariance of the new runs followed by the existing sites."""
        return self.scenarios.noise[:, None, None] * np.diag(np.concatenate([np.ones(new_runs), 1 / self.repeats]))

    def variances(self, points: Array) -> Array:
        """Return each scenario's mean variance of a prediction, without the noise of a new measurement."""
        design, features = self._with_existing(points, self.features(points))
        cross = self.with_reference(design, features)
        inverse = np.linalg.inv(self.covariance(design, features, design, features) + self.noise(len(points)))
        return self._remaining(inverse @ cross, cross)

    def value(self, points: Array) -> float:
        return float(np.log(self.variances(points) + self.scenarios.noise).mean())

    def loss(self, points: Array) -> tuple[float, Array]:
        """Return `value` and its gradient, which is exact but for differences of the sensitivities."""
        count, kernel = len(points), self.scenarios.kernel
        step = min(max(self._planning.model.precision, 1e-15) ** (1 / 3), 0.02)
        own, slopes = with_slopes(lambda p: np.hstack(list(self._draw_features(p))), points, self.region, step)
        if np.isnan(own).any() and self.region.usable and not self.region.usable(points).all():
            return np.inf, np.zeros(points.shape)
        own = np.nan_to_num(own).reshape(count, len(self._draws), -1).swapaxes(0, 1)[self._draw]
        design, features = self._with_existing(points, own)
        # One pass over the reference points and the design itself gives both covariances.
        targets, edge = self._scaled(np.vstack([self.reference, design])), len(self.reference)
        others, scaled = np.concatenate([self._reference_features, features], axis=1), targets[:, edge:]
        near, decay = correlation_and_decay(scaled, targets, "matern")
        full = features @ others.swapaxes(1, 2) + self._tau2 * near[kernel]
        weights = np.linalg.inv(full[:, :, edge:] + self.noise(count)) @ full[:, :, :edge]
        total = self._remaining(weights, full[:, :, :edge]) + self.scenarios.noise
        pull = np.concatenate([-weights[:, :count], weights[:, :count] @ weights.swapaxes(1, 2)], axis=2)
        pull *= (2 / (edge * len(total) * total))[:, None, None]
        by_kernel = (np.arange(len(near))[:, None] == kernel) * self.scenarios.tau2
        force = np.tensordot(by_kernel, pull, 1) * decay[:, :count]
        spatial = (
            (force @ targets - force.sum(axis=2, keepdims=True) * scaled[:, :count]) * self._inverse_lengths
        ).sum(axis=0)
        gradient = spatial[:, np.searchsorted(self.region.embedded_factor, np.arange(len(self.region)))]
        by_draw = np.tensordot(np.arange(len(self._draws))[:, None] == self._draw, pull @ others, 1)
        gradient[:, self.region.movable] += np.einsum("ikf,if->ik", np.nan_to_num(slopes), np.hstack(list(by_draw)))
        return float(np.log(total).mean()), gradient

    def _remaining(self, weights: Array, cross: Array) -> Array:
        return np.maximum(self.prior - np.einsum("sit,sit->s", weights, cross) / cross.shape[2], 0.0)

    def _with_existing(self, points: Array, features: Array) -> tuple[Array, Array]:
        return np.vstack([points, self.existing]), np.concatenate([features, self._existing_features], axis=1)

    def _scaled(self, points: Array) -> Array:
        return self.region.embed(points) * self._inverse_lengths

    def _draw_features(self, points: Array) -> Array:
        return np.array([self._raw_features(draw, points) for draw in self._draws]) @ self._maps

    def _raw_features(self, draw: Draw, points: Array) -> Array:
        response, slopes = draw.sensitivities(points)
        slopes = slopes * self._planning.problem.priors.scale_at(draw.parameters)
        return np.column_stack([slopes / self._planning.spread, np.ones(len(points)), response / self._planning.spread])

    def _feature_map(self, raw: Array) -> Array:
        """Return the map from (∂f/∂η, 1, f) to features whose coefficients have a standard normal prior."""
        transform = np.eye(raw.shape[1])
        transform[-2:, -1] = SCALE_SD * np.array([-raw[:, -1].mean(), 1.0])
        padded = np.vstack([raw @ transform / np.sqrt(len(raw)), 0 * transform])
        _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
        return transform @ directions.T * (_WIDEST / np.maximum(sizes, _WIDEST))

    def _existing_sites(self) -> tuple[Array, Array]:
        """Return the existing runs as sites with repeat counts; many runs are gathered to their nearest."""
        points = self._planning.problem.existing_points
        if not len(points):
            return points, np.empty(0)
        sites = points[farthest_first(self.region.embed(points), _MOST_EXISTING)]
        return sites, np.maximum(
            np.bincount(self.region.distances(points, sites).argmin(axis=1), minlength=len(sites)), 1.0
        )

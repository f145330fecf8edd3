"""The predictive strategy's criterion: the mean prediction variance, averaged in logs over scenarios.

A scenario scores one response at one draw, where the parameters, β0, β1 and the discrepancy are one Gaussian process
with covariance k(x, t) = g(x)ᵀg(t) + τ² R(x, t). With noise variances N at the design D, its criterion is

    log(σ² + mean over t of [k(t, t) - k(t, D) (k(D, D) + N)⁻¹ k(D, t)]),

in units of the response's spread. With one response, g is its linear features h. With several, the others tell of
the coefficients θ too: g = Lᵀh, where L Lᵀ = (I + Σ Hᵀ(τ² R + N)⁻¹H)⁻¹ is θ's covariance given their measurements.
That is exact, and costs in proportion to the number of responses.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.design.criteria.linear_features import RELATIVE_NOISE, LinearFeatures
from caldesign.numerics.arrays import Array, Indices, farthest_first
from caldesign.numerics.kernels import correlation, correlation_and_decay
from caldesign.numerics.polish import with_slopes
from caldesign.problem.region import Region

_MOST_EXISTING = 100  # sites to which the existing runs are gathered


@dataclass(frozen=True)
class Scenarios:
    """`lengths` is (kernels, factors). The other arrays have an entry for each scenario.

    Every response has as many, in turn, and the i-th of each describe one state of the world. `tau2` is the variance
    of the discrepancy, and `noise` the usual variance σ² of a measurement.
    """

    lengths: Array
    response: Indices
    draw: Indices
    kernel: Indices
    tau2: Array
    noise: Array


@dataclass(frozen=True)
class Conditioned:
    """What the other responses' measurements at a design leave of θ's prior, in each scenario.

    `root` is L, `solved` is (τ² R + N)⁻¹H for the scenario's own response, and both are None with one response.
    `reference` is g at the reference points, and `prior` the mean of k(t, t) over them.
    """

    root: Array | None
    solved: Array | None
    reference: Array
    prior: Array

    def features(self, linear: Array) -> Array:
        return linear if self.root is None else linear @ self.root


class PredictionVariance:
    """Arrays have the scenarios on their first axis. `step` is that of differences on the unit cube."""

    def __init__(
        self,
        region: Region,
        linear: LinearFeatures,
        scenarios: Scenarios,
        reference: Array,
        existing: Array,
        step: float,
    ) -> None:
        self.region, self.scenarios, self.reference = region, scenarios, reference
        self._linear, self._step, self._responses = linear, step, int(scenarios.response.max()) + 1
        self._inverse_lengths = 1 / scenarios.lengths[:, None, region.embedded_factor]
        self._tau2 = scenarios.tau2[:, None, None]
        self._at_reference = self._by_scenario(linear.at_reference)
        self._unconditioned = self._conditioned(None, None)
        self.existing, self.existing_noise = self._existing_sites(existing)
        self._at_existing = self.linear(self.existing)[0]

    def linear(self, points: Array) -> tuple[Array, Array]:
        """Return h as (scenarios, points, features), and the noise variances as (scenarios, points)."""
        features, noise = self._linear(points)
        return self._by_scenario(np.nan_to_num(features)), self.scenarios.noise[:, None] * self._by_scenario(noise)

    def given_others(self, points: Array) -> Conditioned:
        return self._given_others(*self._with_existing(points, *self.linear(points)))

    def covariance(self, first: Array, features: Array, second: Array, others: Array) -> Array:
        """Return k between two lists of points, each with its features g."""
        return features @ others.swapaxes(1, 2) + self._discrepancy(first, second)

    def variances(self, points: Array) -> Array:
        """Return each scenario's mean variance of a prediction, without the noise of a new measurement."""
        design, linear, noise = self._with_existing(points, *self.linear(points))
        given = self._given_others(design, linear, noise)
        features = given.features(linear)
        cross = self.covariance(design, features, self.reference, given.reference)
        inverse = np.linalg.inv(self.covariance(design, features, design, features) + diagonal(noise))
        return _remaining(given.prior, inverse @ cross, cross)

    def value(self, points: Array) -> float:
        return float(np.log(self.variances(points) + self.scenarios.noise).mean())

    def loss(self, points: Array) -> tuple[float, Array]:
        """Return `value` and its gradient, which is exact but for differences of the features and the noise.

        With kriging weights w(t), a scenario's variance changes by the mean over t of wᵀ dk(D, D) w - 2 wᵀ dk(D, t).
        """
        count, edge, kernel = len(points), len(self.reference), self.scenarios.kernel
        local, slopes = with_slopes(self._flat_features, points, self.region, self._step)
        if np.isnan(local).any() and self.region.usable and not self.region.usable(points).all():
            return np.inf, np.zeros(points.shape)
        local = np.nan_to_num(local).reshape(count, len(self._linear.draws), self._responses, -1).swapaxes(0, 1)
        own = self._by_scenario(local)
        linear, relative = (
            (own, np.ones(own.shape[:2])) if self._linear.is_uniform else (own[..., :-1], np.exp(own[..., -1]))
        )
        design, linear, noise = self._with_existing(points, linear, self.scenarios.noise[:, None] * relative)
        given = self._given_others(design, linear, noise)
        features = given.features(linear)

        # One pass over the targets, which are the reference points and the design itself, gives both covariances.
        targets = self._scaled(np.vstack([self.reference, design]))
        at_targets, scaled = np.concatenate([given.reference, features], axis=1), targets[:, edge:]
        near, decay = correlation_and_decay(scaled, targets, "matern")
        full = features @ at_targets.swapaxes(1, 2) + self._tau2 * near[kernel]
        weights = np.linalg.inv(full[:, :, edge:] + diagonal(noise)) @ full[:, :, :edge]
        total = _remaining(given.prior, weights, full[:, :, :edge]) + self.scenarios.noise

        # The gradient in k(new run, target), and from that in the new runs' features h.
        share = (2 / (edge * len(total) * total))[:, None, None]
        in_covariance = np.concatenate([-weights[:, :count], weights[:, :count] @ weights.swapaxes(1, 2)], axis=2)
        in_covariance *= share
        in_features = in_covariance @ at_targets
        if given.root is not None and given.solved is not None:
            # A run also informs the other responses' scenarios, through the error a(t)ᵀθ of their predictions.
            errors = given.reference - weights.swapaxes(1, 2) @ features
            moments = share * given.root @ (errors.swapaxes(1, 2) @ errors) @ given.root.swapaxes(1, 2)
            for_others = given.solved[:, :count] @ self._sum_of_others(moments)
            in_features = in_features @ given.root.swapaxes(1, 2) - for_others
            in_covariance[:, :, edge:] += for_others @ given.solved.swapaxes(1, 2)
        if not self._linear.is_uniform:
            in_log_noise = in_covariance[:, :, edge : edge + count].diagonal(axis1=1, axis2=2) * noise[:, :count] / 2
            in_features = np.concatenate([in_features, in_log_noise[:, :, None]], axis=2)

        by_kernel = (np.arange(len(near))[:, None] == kernel) * self.scenarios.tau2
        force = np.tensordot(by_kernel, in_covariance, 1) * decay[:, :count]
        spatial = (force @ targets - force.sum(axis=2, keepdims=True) * scaled[:, :count]) * self._inverse_lengths
        gradient = spatial.sum(axis=0)[:, np.searchsorted(self.region.embedded_factor, np.arange(len(self.region)))]
        owners = self.scenarios.draw * self._responses + self.scenarios.response
        by_owner = np.tensordot(np.arange(len(local) * self._responses)[:, None] == owners, in_features, 1)
        gradient[:, self.region.movable] += np.einsum("ikf,if->ik", np.nan_to_num(slopes), np.hstack(list(by_owner)))
        return float(np.log(total).mean()), gradient

    def _flat_features(self, points: Array) -> Array:
        """Return a row for each point: by draw and response, h and then, if it varies, the log of the noise."""
        features, noise = self._linear(points)
        if not self._linear.is_uniform:
            features = np.concatenate([features, np.log(noise)[..., None]], axis=3)
        return features.swapaxes(0, 1).reshape(len(points), -1)

    def _given_others(self, design: Array, linear: Array, noise: Array) -> Conditioned:
        if self._responses == 1:
            return self._unconditioned
        solved = np.linalg.solve(self._discrepancy(design, design) + diagonal(noise), linear)
        precision = np.eye(linear.shape[2]) + self._sum_of_others(linear.swapaxes(1, 2) @ solved)
        return self._conditioned(np.linalg.inv(np.linalg.cholesky(precision)).swapaxes(1, 2), solved)

    def _conditioned(self, root: Array | None, solved: Array | None) -> Conditioned:
        reference = self._at_reference if root is None else self._at_reference @ root
        return Conditioned(root, solved, reference, (reference**2).sum(axis=2).mean(axis=1) + self.scenarios.tau2)

    def _sum_of_others(self, matrices: Array) -> Array:
        """Sum, for each scenario, over those of the other responses in the same state of the world."""
        by_response = matrices.reshape(self._responses, -1, *matrices.shape[1:])
        return (by_response.sum(axis=0) - by_response).reshape(matrices.shape)

    def _by_scenario(self, values: Array) -> Array:
        """Turn (draws, points, responses, ...) into (scenarios, points, ...)."""
        return np.ascontiguousarray(values[self.scenarios.draw, :, self.scenarios.response])

    def _discrepancy(self, first: Array, second: Array) -> Array:
        return self._tau2 * correlation(self._scaled(first), self._scaled(second), "matern")[self.scenarios.kernel]

    def _with_existing(self, points: Array, linear: Array, noise: Array) -> tuple[Array, Array, Array]:
        linear, noise = np.concatenate([linear, self._at_existing], axis=1), np.hstack([noise, self.existing_noise])
        return np.vstack([points, self.existing]), linear, noise

    def _scaled(self, points: Array) -> Array:
        return self.region.embed(points) * self._inverse_lengths

    def _existing_sites(self, points: Array) -> tuple[Array, Array]:
        """Gather the existing runs to their nearest sites, and return those with the noise variance of their means."""
        if not len(points):
            return points, np.empty((len(self.scenarios.noise), 0))
        sites = points[farthest_first(self.region.embed(points), _MOST_EXISTING)]
        members = self.region.distances(points, sites).argmin(axis=1)[:, None] == np.arange(len(sites))
        precision = np.minimum(self._by_scenario(self._linear.existing_precision()), 1 / RELATIVE_NOISE[0]) @ members
        return sites, self.scenarios.noise[:, None] * (1 / np.maximum(precision, 1 / RELATIVE_NOISE[1]))


def diagonal(entries: Array) -> Array:
    """Turn (scenarios, points) into diagonal matrices."""
    return entries[:, :, None] * np.eye(entries.shape[1])


def _remaining(prior: Array, weights: Array, cross: Array) -> Array:
    return np.maximum(prior - np.einsum("sit,sit->s", weights, cross) / cross.shape[2], 0.0)

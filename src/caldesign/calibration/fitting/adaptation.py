"""Where a sampler starts: a mixture about the modes, refitted by importance sampling until it suits the posterior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.fitting.coordinates import Coordinates
from caldesign.calibration.fitting.proposal import Mixture, effective_size, tempered
from caldesign.numerics.arrays import Array, normalised

PRIOR_SHARE = 0.15  # of the first proposal, so that mass far from every mode is still found
# A discrepancy makes the posterior wider than least squares suggests: by these factors, with these weights.
WIDENINGS = {1.2: 1.0, 4.0: 0.3, 15.0: 0.15}
# Adapting stops once a good share of an importance sample is effective, or a fair share that grows by less than this
# factor. Other coordinates are tried if it is not fair.
GOOD_SHARE, FAIR_SHARE, LEAST_GROWTH = 0.7, 0.2, 1.15

LogLikelihood = Callable[[Array], Array]


@dataclass(frozen=True)
class Target:
    coordinates: Coordinates
    log_likelihood: LogLikelihood

    def __call__(self, points: Array) -> Array:
        """Return the log posterior density of rows of coordinates."""
        parameters, density = self.coordinates.at(points)
        if (possible := np.isfinite(density)).any():
            density[possible] += self.log_likelihood(parameters[possible])
        return density


@dataclass(frozen=True)
class Effort:
    """The `walkers` take `first_steps`, after up to so many `adaptations` to samples of `adaptation_size`."""

    walkers: int
    first_steps: int
    adaptations: int
    adaptation_size: int

    @classmethod
    def of(cls, dimensions: int, cheap: bool) -> "Effort":
        if cheap:
            return cls(max(48, 4 * dimensions), 200, 8, min(1024 * dimensions, 4096))
        return cls(max(12, 2 * dimensions + 2), 300, 3, 96 * (dimensions + 1))


@dataclass(frozen=True)
class Outline:
    """What is known before sampling: the `choices` of coordinates, and the `modes`.

    Those are warped states with the roots of their Laplace covariances. `widen` says that these may be too narrow.
    """

    choices: list[Coordinates]
    modes: list[tuple[Array, Array]]
    widen: bool

    def proposal(self, coordinates: Coordinates, rng: np.random.Generator) -> Mixture:
        return first_proposal(coordinates, self.modes, self.widen, rng)


@dataclass(frozen=True)
class Start:
    """The `proposal` suits the `target`, and keeps a share of the first one, the `guard`. Walkers have `positions`."""

    target: Target
    guard: Mixture
    proposal: Mixture
    positions: Array
    effective_share: float


def best_start(
    log_likelihood: LogLikelihood, outline: Outline, effort: Effort, rng: np.random.Generator
) -> Start | None:
    """Try the coordinates in turn, until a mixture fits well in some. Return None if the model fails throughout."""
    starts: list[Start] = []
    for coordinates in outline.choices:
        guard = outline.proposal(coordinates, rng)
        starts += filter(None, [_adapt(Target(coordinates, log_likelihood), guard, effort, rng)])
        if starts and starts[-1].effective_share > FAIR_SHARE:
            break
    return max(starts, key=lambda each: each.effective_share, default=None)


def walkers_among(points: Array, log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw points by their weights, none of them twice."""
    return points[np.argsort(-(log_weights + rng.gumbel(size=len(points))))[:count]]


def over_prior(coordinates: Coordinates, rng: np.random.Generator) -> Mixture:
    return Mixture.covering(coordinates.of(unrounded(coordinates, coordinates.priors.sample(512, rng), rng)))


def unrounded(coordinates: Coordinates, values: Array, rng: np.random.Generator) -> Array:
    """Spread each integer over the values that round to it, which is where the sampler moves."""
    integer = coordinates.priors.integer
    return values + integer * rng.uniform(-0.5, 0.5, values.shape) if integer.any() else values


def first_proposal(
    coordinates: Coordinates, modes: list[tuple[Array, Array]], widen: bool, rng: np.random.Generator
) -> Mixture:
    """Return the first proposal, a part of which is always kept: the modes' Laplace approximations, and the prior."""
    parts, shares = [over_prior(coordinates, rng)], [PRIOR_SHARE]
    for rank, (state, root) in enumerate(modes):
        for factor, share in list(WIDENINGS.items())[: len(WIDENINGS) if widen and rank < 2 else 1]:
            parts.append(_near_mode(coordinates, state, factor * root, rng))
            shares.append(share / len(modes))
    return Mixture.blend(parts, shares)


def _near_mode(coordinates: Coordinates, state: Array, root: Array, rng: np.random.Generator) -> Mixture:
    """Return a Laplace approximation, cut to the prior's bounds and carried to the coordinates."""
    priors = coordinates.priors
    low, high = priors.warp(priors.low - priors.integer / 2), priors.warp(priors.high + priors.integer / 2)
    points = state + rng.normal(size=(1024, root.shape[1])) @ root.T
    within = (points > low) & (points < high)
    if within.all(axis=1).sum() >= 10 * len(priors):
        points = points[within.all(axis=1)]
    else:
        points = np.clip(np.where(within, points, 2 * state - points), (low + state) / 2, (high + state) / 2)
    return Mixture.covering(coordinates.of(priors.unwarp(points)))


def _adapt(target: Target, guard: Mixture, effort: Effort, rng: np.random.Generator) -> Start | None:
    """Refit the proposal by importance sampling, and start the walkers from its last weighted draws."""
    count, proposal, start = max(effort.adaptation_size, 4 * effort.walkers), guard, None
    for _ in range(effort.adaptations + 1):
        points = proposal.draw(count, rng)
        log_weights = target(points) - proposal.log_density(points)
        if np.isfinite(log_weights).sum() < effort.walkers:
            proposal = Mixture(guard.weights, guard.means, proposal.roots[-len(guard.weights) :] / 4)
            continue
        positions = walkers_among(points, log_weights, effort.walkers, rng)
        share, before = effective_size(normalised(log_weights)) / count, start.effective_share if start else 0.0
        start = Start(target, guard, proposal, positions, share)
        if share > GOOD_SHARE or FAIR_SHARE < share < LEAST_GROWTH * before:
            break
        fitted = Mixture.fit(points, tempered(log_weights, count / 12), 8, rng)
        proposal = Mixture.blend([fitted, guard], [0.88, 0.12])
    return start

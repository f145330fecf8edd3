"""Sample the parameters' posterior with emcee, until the chains agree.

Most moves propose from a mixture fitted to the posterior, which crosses between modes and needs few
steps. The rest are differential-evolution moves, which need no such fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.fitting.coordinates import Coordinates
from caldesign.calibration.fitting.proposal import Mixture, effective_size, tempered
from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, normalised

KEPT_STEPS, KEPT_SAMPLES = 128, 6144  # a long round is thinned to no fewer than these
PRIOR_SHARE = 0.15  # of the first proposal, so that mass far from every mode is still found
# A discrepancy makes the posterior wider than least squares suggests: by these factors, with these weights.
WIDENINGS = {1.2: 1.0, 4.0: 0.3, 15.0: 0.15}
# The share of an importance sample that must be effective before adapting stops, and before other coordinates do.
GOOD_SHARE, FAIR_SHARE = 0.4, 0.2


@dataclass(frozen=True)
class Target:
    coordinates: Coordinates
    log_likelihood: Callable[[Array], Array]

    def __call__(self, points: Array) -> Array:
        """Return the log posterior density of rows of coordinates."""
        parameters, density = self.coordinates.at(points)
        if (possible := np.isfinite(density)).any():
            density[possible] += self.log_likelihood(parameters[possible])
        return density


@dataclass(frozen=True)
class Effort:
    walkers: int
    first_steps: int
    adaptations: int
    adaptation_size: int
    mixture_share: float

    @classmethod
    def of(cls, dimensions: int, cheap: bool) -> "Effort":
        if cheap:
            return cls(max(48, 4 * dimensions), 200, 8, min(1024 * dimensions, 4096), 0.7)
        return cls(max(12, 2 * dimensions + 2), 300, 3, 96 * (dimensions + 1), 0.9)

    @property
    def evaluations(self) -> int:
        """Return about how many values of the parameters an easy posterior takes."""
        return self.walkers * self.first_steps + 2 * self.adaptation_size


@dataclass(frozen=True)
class Start:
    target: Target
    guard: Mixture
    proposal: Mixture
    positions: Array
    effective_share: float


def chains(
    log_likelihood: Callable[[Array], Array],
    choices: list[Coordinates],
    modes: list[tuple[Array, Array]],
    widen: bool,
    effort: Effort,
    max_steps: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Coordinates, Array]]:
    """Yield the steps spent, the coordinates chosen and (steps, walkers, q) samples, from ever longer rounds.

    `modes` are warped states with the roots of their Laplace covariances.
    """
    starts: list[Start] = []
    for coordinates in choices:
        guard = first_proposal(coordinates, modes, widen, rng)
        starts += filter(None, [_adapt(Target(coordinates, log_likelihood), guard, effort, rng)])
        if starts and starts[-1].effective_share > FAIR_SHARE:
            break
    if not starts:
        raise CaldesignError("the model fails at nearly every value near the best fit. Check the priors.")
    start = max(starts, key=lambda each: each.effective_share)
    target, guard, proposal, positions = start.target, start.guard, start.proposal, start.positions
    steps, spent = min(effort.first_steps, max_steps), 0
    while True:
        chain = _run(target, proposal, positions, steps, effort.mixture_share, rng)
        spent += steps
        kept = chain[steps // 5 :][:: -max((steps - steps // 5) // max(KEPT_STEPS, KEPT_SAMPLES // effort.walkers), 1)]
        points = kept[::-1].reshape(-1, kept.shape[2])
        yield spent, target.coordinates, target.coordinates.at(points)[0].reshape(kept.shape)
        if spent + 20 > max_steps:
            return
        moved, points = _straightest(target.coordinates, choices, points, rng)
        if moved is not target.coordinates:
            target, guard = Target(moved, log_likelihood), first_proposal(moved, modes, widen, rng)
        proposal = Mixture.blend([Mixture.fit(points, np.ones(len(points)), 16, rng), guard], [0.9, 0.1])
        left = max_steps - spent
        positions, steps = points[-effort.walkers :], left if left < 5 * steps else 2 * steps


def _straightest(
    current: Coordinates, choices: list[Coordinates], points: Array, rng: np.random.Generator
) -> tuple[Coordinates, Array]:
    """Return the coordinates in which a small mixture fits the sample best, and the sample in them."""
    values, scored = current.at(points)[0], []
    for each in choices:
        moved = points if each is current else np.where(each.priors.integer, points, each.of(values))
        some = moved[:: len(moved) // 1000 + 1]
        fit = Mixture.fit(some, np.ones(len(some)), 3, rng).log_density(some) - each.at(some)[1]
        scored.append((fit.mean() if np.isfinite(fit).all() else -np.inf, each, moved))
    return max(scored, key=lambda entry: entry[0])[1:]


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
        positions = points[np.argsort(-(log_weights + rng.gumbel(size=count)))[: effort.walkers]]
        start = Start(target, guard, proposal, positions, effective_size(normalised(log_weights)) / count)
        if start.effective_share > GOOD_SHARE * (1.25 if points.shape[1] < 3 else 0.75):
            break
        fitted = Mixture.fit(points, tempered(log_weights, count / 12), 8, rng)
        proposal = Mixture.blend([fitted, guard], [0.88, 0.12])
    return start


def _run(
    target: Target, proposal: Mixture, positions: Array, steps: int, mixture_share: float, rng: np.random.Generator
) -> Array:
    import emcee

    def propose(current: Array, _: object) -> tuple[Array, Array]:
        fresh = proposal.draw(len(current), rng)
        densities = proposal.log_density(np.vstack([current, fresh]))
        return fresh, densities[: len(current)] - densities[len(current) :]

    moves = [(emcee.moves.MHMove(propose), mixture_share), (emcee.moves.DEMove(sigma=0.5), 1 - mixture_share)]
    sampler = emcee.EnsembleSampler(*positions.shape, target, moves=moves, vectorize=True)
    state = emcee.State(positions, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())

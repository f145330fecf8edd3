"""Sample the parameters' posterior with emcee, until the chains agree.

Most moves propose from a mixture fitted to the posterior, which crosses between modes and needs few steps. Where a
costly model has a stand-in, those proposals are screened by it. The rest are differential-evolution moves, which need
no such fit.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from caldesign.calibration.fitting.adaptation import FAIR_SHARE, Effort, LogLikelihood, Outline, Start, Target
from caldesign.calibration.fitting.coordinates import Coordinates
from caldesign.calibration.fitting.proposal import Mixture
from caldesign.numerics.arrays import Array

KEPT_STEPS, KEPT_SAMPLES = 128, 6144  # a long round is thinned to no fewer than these
STEPS_AHEAD = 16  # whose proposals from the mixture are evaluated together
LOCAL_SHARES = (0.1, 0.3)  # of the moves are by differential evolution, where the mixture fits and where it does not
SCREENED_ACCEPTANCES = 2  # a screening takes steps enough for about this many to be accepted
UNSCREENED_SHARE = 0.05  # of the moves: these reach where a stand-in does not


def chains(
    log_likelihood: LogLikelihood,
    outline: Outline,
    start: Start,
    effort: Effort,
    max_steps: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Coordinates, Array]]:
    """Yield the steps spent, the coordinates chosen and (steps, walkers, q) samples, from ever longer rounds.

    If the `start` was fitted to another likelihood, that one is the stand-in.
    """
    stand_in = None if start.target.log_likelihood is log_likelihood else start.target.log_likelihood
    target, guard, proposal = Target(start.target.coordinates, log_likelihood), start.guard, start.proposal
    positions, steps, spent = start.positions, min(effort.first_steps, max_steps), 0
    while True:
        is_easy = start.effective_share > FAIR_SHARE and spent < 2 * effort.first_steps
        moves = _moves(target, stand_in, proposal, start, LOCAL_SHARES[not is_easy], rng)
        chain = _run(target, moves, positions, steps, rng)
        spent += steps
        kept = chain[steps // 5 :][:: -max((steps - steps // 5) // max(KEPT_STEPS, KEPT_SAMPLES // effort.walkers), 1)]
        points = kept[::-1].reshape(-1, kept.shape[2])
        yield spent, target.coordinates, target.coordinates.at(points)[0].reshape(kept.shape)
        if spent + 20 > max_steps:
            return
        moved, points = _straightest(target.coordinates, outline.choices, points, rng)
        if moved is not target.coordinates:
            target, guard = Target(moved, log_likelihood), outline.proposal(moved, rng)
        proposal = Mixture.blend([Mixture.fit(points, np.ones(len(points)), 16, rng), guard], [0.9, 0.1])
        # A stand-in that has not served in two rounds misses some of the posterior.
        stand_in = stand_in if spent == steps else None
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


def _moves(
    target: Target,
    stand_in: LogLikelihood | None,
    proposal: Mixture,
    start: Start,
    local_share: float,
    rng: np.random.Generator,
) -> list[tuple[Any, float]]:
    """Return emcee's moves, each with its share of the steps."""
    import emcee

    from caldesign.calibration.fitting.moves import IndependenceMove, ScreenedMove

    walkers, local = len(start.positions), (emcee.moves.DEMove(sigma=0.5), local_share)
    if stand_in is None:
        return [local, (IndependenceMove(target, proposal, walkers, STEPS_AHEAD, rng), 1 - local_share)]
    rough = IndependenceMove(Target(target.coordinates, stand_in), proposal, walkers, STEPS_AHEAD, rng)
    steps = math.ceil(SCREENED_ACCEPTANCES / max(start.effective_share, FAIR_SHARE))
    return [
        local,
        (ScreenedMove(target, rough, steps, rng), 1 - local_share - UNSCREENED_SHARE),
        (IndependenceMove(target, proposal, walkers, 1, rng), UNSCREENED_SHARE),
    ]


def _run(
    target: Target, moves: list[tuple[Any, float]], positions: Array, steps: int, rng: np.random.Generator
) -> Array:
    import emcee

    sampler = emcee.EnsembleSampler(*positions.shape, target, moves=moves, vectorize=True)
    state = emcee.State(positions, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())

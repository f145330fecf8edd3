"""Moves for emcee that propose from a distribution q, and accept with probability min(1, w' / w), where w = p / q."""

from collections.abc import Callable, Iterator
from typing import Any

import emcee
import numpy as np

from caldesign.calibration.fitting.proposal import Mixture
from caldesign.numerics.arrays import Array, Mask


class IndependenceMove(emcee.moves.Move):
    """q is a mixture. Proposals do not depend on the walkers, so those of `ahead` steps are evaluated together."""

    def __init__(
        self, target: Callable[[Array], Array], proposal: Mixture, walkers: int, ahead: int, rng: np.random.Generator
    ) -> None:
        self.target, self._proposal, self._rng = target, proposal, rng
        self._coming = self._evaluated(walkers, ahead)

    def propose(self, _: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        points, log_densities, log_weights = next(self._coming)
        accepted = _accepts(log_weights - (state.log_prob - self._proposal.log_density(state.coords)), self._rng)
        return self.update(state, emcee.State(points, log_prob=log_densities), accepted), accepted

    def _evaluated(self, walkers: int, ahead: int) -> Iterator[tuple[Array, ...]]:
        """Yield for each step (walkers, q) points, with log p and log w at them."""
        while True:
            points = self._proposal.draw(ahead * walkers, self._rng)
            log_densities = self.target(points)
            log_weights = log_densities - self._proposal.log_density(points)
            yield from zip(*(np.split(each, ahead) for each in (points, log_densities, log_weights)), strict=True)


class ScreenedMove(emcee.moves.Move):
    """q is a cheap approximation to p, under which the `rough` move takes so many `steps`.

    This is the surrogate transition method (Liu, 2001, section 9.4.3). The chain follows p whatever q is.
    """

    def __init__(
        self, target: Callable[[Array], Array], rough: IndependenceMove, steps: int, rng: np.random.Generator
    ) -> None:
        self._target, self._rough, self._steps, self._rng = target, rough, steps, rng

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        trial = emcee.State(state.coords.copy(), log_prob=self._rough.target(state.coords))
        present = state.log_prob - trial.log_prob
        for _ in range(self._steps):
            trial = self._rough.propose(model, trial)[0]
        log_densities = np.full(len(present), -np.inf)
        if (moved := (trial.coords != state.coords).any(axis=1)).any():
            log_densities[moved] = self._target(trial.coords[moved])
        accepted = _accepts(log_densities - trial.log_prob - present, self._rng)
        return self.update(state, emcee.State(trial.coords, log_prob=log_densities), accepted), accepted


def _accepts(log_ratios: Array, rng: np.random.Generator) -> Mask:
    return log_ratios > -rng.exponential(size=len(log_ratios))

"""Sample step one's posterior with emcee, in unbounded coordinates, until the chains agree.

Most moves propose from a mixture fitted to the posterior, which crosses between modes and needs few
steps. The rest are differential-evolution moves, which need no such fit.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.calibration.convergence import LEAST_ESS, MOST_RHAT, ess_and_rhat
from caldesign.calibration.likelihood import Likelihood
from caldesign.calibration.proposal import Mixture, effective_size, tempered
from caldesign.errors import CaldesignError, progress
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, normalised
from caldesign.problem.priors import Priors

_KEPT_STEPS = 128
_BLOCK = 2**19


@dataclass(frozen=True)
class Target:
    model: Model
    priors: Priors
    settings: Array
    likelihood: Likelihood

    def __call__(self, free: Array) -> Array:
        """Return the log posterior density of rows of unbounded coordinates."""
        parameters, density = self.priors.at_free(free)
        for rows in self._blocks(np.flatnonzero(np.isfinite(density))):
            density[rows] += self.likelihood(self.model.response(self.settings, parameters[rows, None]))
        return density

    def complete(self, free: Array, rng: np.random.Generator) -> Array:
        """Return rows of the parameters followed by draws of β0, β1 and s."""
        parameters = self.priors.from_free(free)[0]
        parts = []
        for rows in self._blocks(np.arange(len(free))):
            distinct, back = np.unique(parameters[rows], axis=0, return_inverse=True)
            values = self.model.response(self.settings, distinct[:, None])[back.ravel()]
            parts.append(np.column_stack(self.likelihood.draw(values, rng)))
        return np.hstack([parameters, np.vstack(parts)])

    def _blocks(self, rows: np.ndarray) -> list[np.ndarray]:
        size = max(_BLOCK // len(self.settings), 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]


def near_mode(priors: Priors, warped: Array, root: Array, rng: np.random.Generator) -> Mixture:
    """Return a Laplace approximation, cut to the prior's bounds and carried to unbounded coordinates."""
    low, high = priors.warp(priors.low), priors.warp(priors.high)
    points = warped + 1.2 * rng.normal(size=(1024, root.shape[1])) @ root.T
    inside = ((points > low) & (points < high)).all(axis=1)
    if inside.sum() < 10 * len(priors):
        mirrored = np.where((points > low) & (points < high), points, 2 * warped - points)
        points, inside = (
            np.clip(mirrored, (low + warped) / 2, (high + warped) / 2),
            np.ones(len(points), dtype=bool),
        )
    return Mixture.covering(priors.to_free(priors.unwarp(points[inside])))


def over_prior(priors: Priors, rng: np.random.Generator) -> Mixture:
    return Mixture.covering(priors.to_free(priors.quantile(rng.uniform(0.001, 0.999, (512, len(priors))))))


def sample(target: Target, modes: list[Mixture], max_steps: int, rng: np.random.Generator) -> Array:
    """Return (steps, walkers, parameters + 3) samples: the last round's, whether or not it converged."""
    dimensions, cheap = len(target.priors), target.model.cheap
    walkers = max(48 if cheap else 24, 4 * dimensions)
    guard = Mixture.blend([*modes, over_prior(target.priors, rng)], [1 / len(modes)] * len(modes) + [0.15])
    proposal, positions = _adapt(target, guard, walkers, rng)
    steps, spent = min(200, max_steps), 0
    while True:
        chain = _run(target, proposal, positions, steps, rng)
        spent += steps
        kept = chain[steps // 5 :][:: -max((steps - steps // 5) // _KEPT_STEPS, 1)][::-1]
        samples = target.complete(kept.reshape(-1, dimensions), rng).reshape(len(kept), walkers, -1)
        # The level of s is not judged when it is a known noise, since it may rightly never move.
        judged = samples if not target.likelihood.assumed.noise_sd else samples[..., :-1]
        checks = np.array([ess_and_rhat(each) for each in np.moveaxis(judged, 2, 0) if each.any()])
        ess, rhat = checks[:, 0].min(), checks[:, 1].max()
        if (ess >= LEAST_ESS and rhat <= MOST_RHAT) or spent + 20 > max_steps:
            return samples
        progress(f"sampling: {spent} steps, effective size {ess:.0f} of {LEAST_ESS}, R-hat {rhat:.3f}; going on")
        points = kept.reshape(-1, dimensions)
        proposal = Mixture.blend([Mixture.fit(points, np.ones(len(points)), 16, rng), guard], [0.9, 0.1])
        left = max_steps - spent
        positions, steps = chain[-1], left if left < 5 * steps else 2 * steps


def _adapt(target: Target, guard: Mixture, walkers: int, rng: np.random.Generator) -> tuple[Mixture, Array]:
    """Refit the proposal by importance sampling, and start the walkers from its last weighted draws."""
    dimensions, cheap = len(target.priors), target.model.cheap
    count = max(min(1024 * dimensions, 4096) if cheap else 128 * (dimensions + 1), 4 * walkers)
    proposal = guard
    for attempts_left in range(8 if cheap else 3, -1, -1):
        points = proposal.draw(count, rng)
        log_weights = target(points) - proposal.log_density(points)
        if np.isfinite(log_weights).sum() < walkers:
            proposal = Mixture(guard.weights, guard.means, proposal.roots[-len(guard.weights) :] / 4)
            if not attempts_left:
                raise CaldesignError("the model fails at nearly every value near the best fit. Check the priors.")
            continue
        if not attempts_left or effective_size(normalised(log_weights)) > count * (0.5 if dimensions < 3 else 0.3):
            break
        fitted = Mixture.fit(points, tempered(log_weights, count / 12), 8, rng)
        proposal = Mixture.blend([fitted, guard], [0.88, 0.12])
    return proposal, points[np.argsort(-(log_weights + rng.gumbel(size=count)))[:walkers]]


def _run(target: Target, proposal: Mixture, positions: Array, steps: int, rng: np.random.Generator) -> Array:
    import emcee

    def propose(current: Array, _: object) -> tuple[Array, Array]:
        fresh = proposal.draw(len(current), rng)
        densities = proposal.log_density(np.vstack([current, fresh]))
        return fresh, densities[: len(current)] - densities[len(current) :]

    moves = [(emcee.moves.MHMove(propose), 0.7), (emcee.moves.DEMove(sigma=0.5), 0.3)]
    sampler = emcee.EnsembleSampler(*positions.shape, target, moves=moves, vectorize=True)
    state = emcee.State(positions, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())

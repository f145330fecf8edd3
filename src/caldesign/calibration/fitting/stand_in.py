"""A stand-in for a costly model within its posterior: each of its values as a quadratic in the parameters.

    f(η) ≈ a + Bz + zᵀCz,   z = the warped η, whitened by the sample to which the quadratic was fitted

The sampler adapts to it and screens its proposals with it, so that nearly every call of the model gives an independent
sample. It decides no result: a poor one only costs time, and is then given up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from caldesign.calibration.fitting.adaptation import Effort, Outline, Start, Target, best_start, walkers_among
from caldesign.calibration.fitting.proposal import Mixture, effective_size, tempered
from caldesign.calibration.likelihood.whole import Likelihood
from caldesign.numerics.arrays import Array, normalised
from caldesign.problem.priors import Priors

# A pilot sample has this many points for each term, and at least the least. A fit rests on this share of them.
POINTS_PER_TERM, LEAST_POINTS, FITTED_SHARE = 5, 160, 0.4
MOST_PILOTS = 3
# A stand-in serves if, on a fresh pilot with this many effective points, it misplaces at most this share of the mass.
LEAST_EFFECTIVE, MOST_MISPLACED = 20, 0.2
LEAST_WALKERS, FIRST_STEPS = 20, 160
_ADAPTATIONS, _ADAPTATION_SIZE = 5, 2048


@dataclass(frozen=True)
class Quadratic:
    """`coefficients` is (terms, rows, responses). `reach` is the greatest |z| that it was fitted to.

    Beyond that it goes straight on, since a parabola may turn back and make a false mode.
    """

    priors: Priors
    centre: Array
    whitener: Array
    reach: float
    coefficients: Array

    @classmethod
    def fit(cls, priors: Priors, parameters: Array, values: Array, weights: Array) -> "Quadratic":
        """Regress the model's (points, rows, responses) `values` on (points, q) `parameters`, by weighted squares."""
        kept = weights > 1e-3 * weights.max()
        states, roots = priors.warp(parameters[kept]), np.sqrt(weights[kept])[:, None]
        shape = Mixture.fit(states, weights[kept], 1, np.random.default_rng(0))
        centre, whitener = shape.means[0], np.linalg.inv(shape.roots[0]).T
        white, targets = (states - centre) @ whitener, np.nan_to_num(values[kept], posinf=0, neginf=0)
        reach = float(np.linalg.norm(white, axis=1).max())
        coefficients = np.linalg.lstsq(roots * _terms(white, reach), roots * targets.reshape(len(white), -1))[0]
        return cls(priors, centre, whitener, reach, coefficients.reshape(-1, *values.shape[1:]))

    def __call__(self, parameters: Array) -> Array:
        white = (self.priors.warp(parameters) - self.centre) @ self.whitener
        return np.tensordot(_terms(white, self.reach), self.coefficients, 1)


def screened_effort(effort: Effort) -> Effort:
    return Effort(max(effort.walkers, LEAST_WALKERS), FIRST_STEPS, _ADAPTATIONS, _ADAPTATION_SIZE)


def pilot_size(dimensions: int) -> int:
    return max(POINTS_PER_TERM * math.comb(dimensions + 2, 2), LEAST_POINTS)


def start_on_stand_in(
    likelihood: Likelihood, outline: Outline, effort: Effort, rng: np.random.Generator
) -> Start | None:
    """Return a start that is fitted to a stand-in, or None if no quadratic is like the model."""
    coordinates, start = outline.choices[0], None
    proposal, count = outline.proposal(coordinates, rng), pilot_size(len(coordinates.priors))
    for pilot in range(1, MOST_PILOTS + 1):
        points = proposal.draw(count, rng)
        log_weights = Target(coordinates, likelihood)(points) - proposal.log_density(points)
        if (works := np.isfinite(log_weights)).mean() < FITTED_SHARE:
            return None
        if start and _agree(log_weights, start.target(points) - proposal.log_density(points)):
            # The walkers begin where the model itself is known to work.
            return replace(start, positions=walkers_among(points, log_weights, effort.walkers, rng))
        if pilot == MOST_PILOTS:
            break
        parameters, weights = coordinates.at(points[works])[0], tempered(log_weights[works], FITTED_SHARE * count)
        quadratic = Quadratic.fit(coordinates.priors, parameters, likelihood.values(parameters), weights)
        if (start := best_start(replace(likelihood, values=quadratic), outline, effort, rng)) is None:
            break
        coordinates, proposal = start.target.coordinates, start.proposal
    return None


def _agree(true: Array, rough: Array) -> bool:
    """Compare two sets of log weights on one sample, by their total variation."""
    if effective_size(normalised(true)) < LEAST_EFFECTIVE or not np.isfinite(rough).any():
        return False
    return bool(np.abs(normalised(true) - normalised(rough)).sum() / 2 < MOST_MISPLACED)


def _terms(white: Array, reach: float) -> Array:
    """Return (points, terms): 1, z and the products of z, which stop growing at the `reach`."""
    held = white / np.maximum(np.linalg.norm(white, axis=1, keepdims=True) / reach, 1.0)
    first, second = np.triu_indices(white.shape[1])
    return np.column_stack([np.ones(len(white)), white, held[:, first] * held[:, second]])

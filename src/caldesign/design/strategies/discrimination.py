"""T-optimality (Atkinson and Fedorov, 1975): the runs at which a rival's best imitation misses the model most.

For a draw f and a rival g, T = min over θ of Σ w (f(x) - g(x; θ))², with θ within the rival's priors. About the best
imitation θ*, with J = ∂g/∂θ and the miss r = f - g, it is min over δ of ‖r - Jδ‖² = 1 / (eᵀM⁻¹e), where M is the
information of the rows [J, r] and e picks the last. So the search is that for one quantity (Braess and Dette, 2013),
repeated until θ* stays where it is.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from caldesign.design.local_model import LocalModel
from caldesign.design.samples import Samples
from caldesign.models.build import direct_model
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem

_TAIL = 1e-6  # a prior with no bound ends where this much of it is left
_STARTS, _MOST_STEPS = 6, 100
_CONVERGED = 1e-9  # the relative fall in the misfit below which a fit ends
_DAMPINGS = np.array([1e-3, 1.0, 1e2])  # times the last one that worked: each step tries them all
# An imitation is exact if it misses by less than this share of the model's size, or by the solver's noise.
_EXACT = 1e-7


@dataclass(frozen=True)
class Imitation:
    """The rival's `parameters`. Those not `free` are held by their priors. `miss` is relative to the model's size."""

    parameters: Array
    free: Mask
    miss: float


@dataclass(frozen=True)
class Rival:
    name: str
    problem: Problem

    @cached_property
    def model(self) -> Model:
        return direct_model(self.problem)

    @cached_property
    def bounds(self) -> Array:
        """Return (2, parameters), in logarithms where the prior is."""
        priors = self.problem.priors
        stated, tails = np.array([priors.low, priors.high]), np.array([priors.quantile(p) for p in (_TAIL, 1 - _TAIL)])
        return priors.warp(np.where(np.isfinite(stated) & ~(priors.logged & (stated <= 0)), stated, tails))

    def is_exact(self, imitation: Imitation, precision: float) -> bool:
        return imitation.miss < max(_EXACT, min(10 * max(precision, self.model.precision), 1e-3))

    def imitate(self, draw: LocalModel, samples: Samples, earlier: Imitation | None = None) -> Imitation:
        """Fit the rival to a draw's means, by Levenberg and Marquardt's method from the best of many starts."""
        priors, (low, high), weigh = self.problem.priors, self.bounds, samples.weighing(draw)
        settings = np.vstack([draw.draw.region.relaxed_values(samples.points), draw.weighting.existing.settings])
        means = np.concatenate([draw.draw.evaluate(samples.points), draw.existing[0]])
        size = float((weigh(means[:, :, None]) ** 2).sum()) or 1.0

        def misfits(warped: Array) -> Array:
            values = priors.unwarp(warped)
            misses = np.where(np.isfinite(means), means - self.model.evaluate(settings, values[:, None]), 0.0)
            total = (weigh(np.moveaxis(misses, 0, 2)) ** 2).sum(axis=0) / size
            return np.where(np.isfinite(misses).all(axis=(1, 2)) & priors.allows(values), total, np.inf)

        def normal_equations(warped: Array) -> tuple[Array, Array, Mask]:
            """Return JᵀJ and Jᵀr in the parameters that may move, and which those are."""
            values = priors.unwarp(warped)
            fitted, slopes = self.model.linearise(settings, values[:, None])
            columns = np.concatenate(
                [slopes * np.where(priors.logged, values, 1)[:, None, None], (means - fitted)[..., None]], 3
            )
            rows = weigh(np.moveaxis(columns, 0, 2).reshape(*means.shape, -1)).reshape(-1, len(warped), len(priors) + 1)
            products = np.einsum("isj,isk->sjk", rows, rows)
            descent = products[:, :-1, -1]
            free = ~(priors.integer | ((warped <= low) & (descent < 0)) | ((warped >= high) & (descent > 0)))
            return products[:, :-1, :-1] * free[:, None] * free[:, :, None], descent * free, free

        sample = priors.sample(256 if self.model.cheap else 16, stream(0, "imitation"))
        trials = priors.warp(np.vstack([sample, priors.guess, *([earlier.parameters] if earlier else [])])).clip(
            low, high
        )
        scores = misfits(trials)
        chosen = scores.argsort(kind="stable")[: _STARTS if self.model.cheap and not earlier else 2]
        warped, misfit, damping = trials[chosen], scores[chosen], np.full(len(chosen), 1e-3)
        for _ in range(_MOST_STEPS):
            matrix, descent, _ = normal_equations(warped)
            scale = np.sqrt(np.maximum(np.einsum("sjj->sj", matrix), 1e-300))
            dampings = np.maximum(_DAMPINGS[:, None] * damping, 1e-14)
            damped = matrix / scale[:, None] / scale[:, :, None] + dampings[..., None, None] * np.eye(len(priors))
            moved = (warped + np.linalg.solve(damped, (descent / scale)[..., None])[..., 0] / scale).clip(low, high)
            scores = misfits(moved.reshape(-1, len(priors))).reshape(dampings.shape)
            best = scores.argmin(axis=0), np.arange(len(warped))
            gained = scores[best] < misfit * (1 - _CONVERGED)
            warped, misfit = np.where(gained[:, None], moved[best], warped), np.where(gained, scores[best], misfit)
            damping = np.where(gained, dampings[best], 1e4 * dampings[1])
            if misfit.min() < 1e-4 * _EXACT**2 or (damping > 1e3).all():
                break
            damping = np.minimum(damping, 1e4)
        found = warped[[misfit.argmin()]]
        return Imitation(priors.unwarp(found[0]), normal_equations(found)[2][0], float(np.sqrt(misfit.min())))

    def case(self, draw: LocalModel, imitation: Imitation, width: int) -> LocalModel:
        """Return the draw with [J, r] for its sensitivities. J is padded with zeros, so that there are `width`."""
        model = cast(Model, _Miss(draw.draw.model, self.model, imitation, width))
        return replace(draw, draw=replace(draw.draw, model=model), prior_root=np.eye(width))


@dataclass(frozen=True)
class _Miss:
    model: Model
    rival: Model
    imitation: Imitation
    width: int

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return self.model.evaluate(settings, parameters)

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        means = self.evaluate(settings, parameters)
        fitted, slopes = self.rival.linearise(settings, self.imitation.parameters)
        columns = np.zeros((*means.shape, self.width))
        columns[..., : slopes.shape[-1]], columns[..., -1] = slopes * self.imitation.free, means - fitted
        return means, columns

"""Step one from start to end: the modes, the best fit and the posterior sample."""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.calibration.global_fit import Misfit, better_modes, find_modes
from caldesign.calibration.likelihood import Assumptions, Likelihood, typical_responses
from caldesign.calibration.measurements import Measurements
from caldesign.calibration.sampler import Target, near_mode, sample
from caldesign.calibration.surrogate_error import error_at
from caldesign.errors import CaldesignError
from caldesign.models.build import working_priors
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, evenly
from caldesign.problem.problem import Problem


@dataclass(frozen=True)
class StepOne:
    """`modes` are states, the best first. `chains` is (steps, walkers, parameters + β0, β1 and s)."""

    misfit: Misfit
    target: Target
    modes: Array
    chains: Array

    @property
    def samples(self) -> Array:
        return self.chains.reshape(-1, self.chains.shape[2])

    @property
    def is_exact(self) -> bool:
        """Return whether the model meets the data to within rounding, so that residuals mean nothing."""
        assumed = self.misfit.assumed
        least = max(
            2 * self.target.likelihood.levels[0] if assumed.location_scale else 0.0, 1e-12 * assumed.responses.std()
        )
        residual = np.sqrt(np.mean(self.misfit.residuals(self.modes[:1]) ** 2))
        at_floor = residual < min(least, 1e-6 * assumed.scale)
        return bool(at_floor and assumed.noise_sd is None and assumed.spare > 0)


def step_one(problem: Problem, model: Model, data: Measurements, rng: np.random.Generator) -> StepOne:
    priors = working_priors(problem, model)
    typical = typical_responses(problem, model, priors, data.settings)
    assumed = Assumptions.of(problem, data.responses, typical)
    misfit = Misfit(model, priors, data.settings, data.responses, assumed)
    try:
        modes, levels = find_modes(misfit, rng)
    except CaldesignError as error:
        worst = data.settings[np.isnan(typical).sum(axis=0).argmax()]
        raise CaldesignError(f"{error} It fails most at {problem.whole_region.describe(worst)}.") from None
    max_steps = problem.calibration.max_steps if model.cheap else max(problem.calibration.max_steps // 10, 20)
    for _ in range(4):
        fit = _sample_around(misfit, modes, levels, max_steps, rng)
        # The sampler may come upon a mode that the search missed, and the grid of s must then move to it.
        found = better_modes(misfit, fit.modes, fit.samples[evenly(len(fit.samples), 128 if model.cheap else 16)])
        if found is None:
            break
        modes, levels = found
    return fit


def _sample_around(misfit: Misfit, modes: Array, levels: Array, max_steps: int, rng: np.random.Generator) -> StepOne:
    model, priors, settings = misfit.model, misfit.priors, misfit.settings
    misfit = replace(misfit, error=error_at(model, settings, misfit.parameters(modes[0])))
    # Alternating the fit with the expected precisions climbs to the mode that has them integrated out.
    for _ in range(6):
        values = model.response(settings, misfit.parameters(modes[0]))
        level, slope_sd = Likelihood.around(misfit.assumed, values, misfit.error).typical_scales(values)
        change = np.abs(np.log([level / levels[0], slope_sd / misfit.slope_sd])).max()
        misfit, levels[0] = replace(misfit, slope_sd=slope_sd), level
        modes[0] = misfit.polish(modes[0], level)
        if change < 2e-3:
            break
    likelihood = Likelihood.around(misfit.assumed, model.response(settings, misfit.parameters(modes[0])), misfit.error)
    target, count = Target(model, priors, settings, likelihood), len(priors)
    starts = [
        near_mode(priors, mode[:count], misfit.covariance_root(mode, level)[:count], rng)
        for mode, level in zip(modes, levels, strict=True)
    ]
    return StepOne(misfit, target, modes, sample(target, starts, max_steps, rng))

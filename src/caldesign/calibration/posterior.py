"""From measurements to the posterior: the modes, the likelihood about the best one, and samples.

Only the parameters are sampled. Each response's βs, discrepancy and noise are integrated out of the
likelihood, and drawn afterwards given each sample.
"""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from caldesign.calibration.estimator import Estimator
from caldesign.calibration.fitting import sampler
from caldesign.calibration.fitting.adaptation import Effort, Outline, Start, best_start
from caldesign.calibration.fitting.convergence import LEAST_ESS, MOST_RHAT, ess_and_rhat
from caldesign.calibration.fitting.coordinates import Coordinates
from caldesign.calibration.fitting.descent import climb, descend, polish
from caldesign.calibration.fitting.misfit import Misfit, ResponseMisfit
from caldesign.calibration.fitting.modes import better_modes, distinct, find_modes
from caldesign.calibration.fitting.periodic import turned
from caldesign.calibration.fitting.stand_in import MOST_PILOTS, pilot_size, screened_effort, start_on_stand_in
from caldesign.calibration.likelihood.response import Draws, Ingredients
from caldesign.calibration.likelihood.whole import Likelihood, remembering
from caldesign.errors import CaldesignError, progress
from caldesign.models.model import runs_in_time
from caldesign.numerics.arrays import Array, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements
from caldesign.problem.priors import Priors

# How many values of the model one round of a search among many optima may ask for.
AFFORDABLE_EXACT, AFFORDABLE_CHEAP, AFFORDABLE_SURROGATE = 1e8, 2e7, 1e6
WORTH_SAYING = 20.0  # seconds
SEARCH_AND_CHECKS = 1.4  # a whole calibration takes about this many times as long as its sampling
_TIMED_POINTS = 4


@dataclass(frozen=True)
class Posterior:
    """`chains` is (steps, walkers, q), and each response's `draws` go with its rows once flattened.

    `modes` are the misfit's states, the best first, and `anchor` the parameters about which the likelihood was set up.
    `exact` says which responses the model meets to within rounding. `unfinished` is that of the search for modes.
    """

    misfit: Misfit
    likelihood: Likelihood
    modes: Array
    anchor: Array
    coordinates: Coordinates
    chains: Array
    draws: list[Draws]
    exact: list[bool]
    unfinished: int

    @property
    def priors(self) -> Priors:
        return self.misfit.priors

    @property
    def samples(self) -> Array:
        return self.chains.reshape(-1, self.chains.shape[2])


def log_posterior(misfit: Misfit, likelihood: Likelihood, states: Array) -> Array:
    """Return the log density of rows of states, in the user's units."""
    parameters = misfit.parameters(states)
    with np.errstate(all="ignore"):
        return np.fmax(misfit.priors.log_density(parameters) + likelihood(parameters), -np.inf)


def sample_posterior(estimator: Estimator, data: Measurements, rng: np.random.Generator) -> Posterior:
    model, ingredients = estimator.model, estimator.ingredients(data)
    for each in ingredients:
        estimator.check_possible(each.data)
    effort = Effort.of(len(estimator.priors), model.cheap)
    _say_how_long(estimator, effort)
    misfit = Misfit(
        model, estimator.priors, data.settings, [ResponseMisfit(each.data, each.bias) for each in ingredients]
    )
    affordable = AFFORDABLE_SURROGATE if estimator.has_surrogate else AFFORDABLE_CHEAP
    try:
        found = find_modes(misfit, model.cheap * (AFFORDABLE_EXACT if model.precision < 1e-12 else affordable), rng)
    except CaldesignError as error:
        raise CaldesignError(f"{error} It fails most at {estimator.fails_most_at()}.") from None
    priors, best = turned(misfit, found.states[0], detect=not estimator.has_surrogate)
    modes = found.states
    if priors is not misfit.priors:
        misfit, modes = (
            replace(misfit, priors=priors),
            np.vstack([best, priors.warp(priors.settle(priors.unwarp(modes[1:])))]),
        )
        modes = distinct(misfit, *descend(misfit, modes, 30)[:2])
    for _ in range(4):
        posterior = _sample_around(estimator, ingredients, misfit, modes, effort, rng)
        # The sampler may come upon a mode that the search missed, and the likelihood's grids must then move to it.
        some = posterior.samples[evenly(len(posterior.samples), 128 if model.cheap else 16)]
        better = better_modes(misfit, np.vstack([posterior.modes[:1], modes]), some)
        if better is None:
            break
        modes = better
    return replace(posterior, unfinished=found.unfinished)


def _sample_around(
    estimator: Estimator,
    ingredients: list[Ingredients],
    misfit: Misfit,
    modes: Array,
    effort: Effort,
    rng: np.random.Generator,
) -> Posterior:
    def values(parameters: Array) -> Array:
        return misfit.model.evaluate(misfit.settings, parameters[:, None])

    def around(state: Array) -> Likelihood:
        parameters = misfit.parameters(state)
        parts = estimator.likelihoods(ingredients, parameters, estimator.values(parameters))
        return Likelihood(values if misfit.model.cheap else remembering(values), len(misfit.settings), parts)

    modes = np.vstack([polish(misfit, modes[0]), modes[1:]])
    laplace = [(state, misfit.covariance_root(state)) for state in modes]
    if any(0 < each.bias.chance < 1 for each in ingredients):
        # The βs may be zero, and the fit without them is then another mode, and a narrower one.
        plain = misfit.without_betas()
        others = distinct(plain, *descend(plain, modes, 30 if misfit.model.cheap else 8)[:2])
        laplace += [(state, plain.covariance_root(state)) for state in others]
    exact = _met_exactly(misfit, modes[0])
    ingredients = [
        replace(each, bias=replace(each.bias, discrepancy="never")) if met else each
        for each, met in zip(ingredients, exact, strict=True)
    ]
    anchor, likelihood = modes[0], around(modes[0])
    if not all(each.data.is_simple for each in ingredients):
        # The misfit is only rough for these, so its modes are carried to those of the true likelihood.
        ranked = np.argsort(-log_posterior(misfit, likelihood, np.array([state for state, _ in laplace])))
        state, root = laplace[ranked[0]]
        free = root[:, ~misfit.priors.integer] * ~misfit.priors.integer[:, None]
        anchor = climb(
            lambda states: log_posterior(misfit, likelihood, states), state, free, misfit.bounds, misfit.model.precision
        )
        likelihood, laplace = around(anchor), [(anchor, root), *laplace]
    choices = Coordinates.choices(misfit.priors, laplace[0][0], np.linalg.norm(laplace[0][1], axis=1))
    widen = any(len(each.cells) > 1 or not each.data.is_simple for each in likelihood.responses)
    max_steps = estimator.options.max_steps if misfit.model.cheap else max(estimator.options.max_steps // 10, 20)
    outline = Outline(choices, laplace, widen)
    # One quadratic cannot serve modes that lie apart, as those of an integer's values do.
    screen = not (misfit.model.cheap or len(modes) > 1 or misfit.priors.integer.any())
    start, effort = _start(likelihood, outline, effort, screen, rng)
    for spent, coordinates, chains in sampler.chains(likelihood, outline, start, effort, max_steps, rng):  # noqa: B007
        ess, rhat = _least_converged(list(np.moveaxis(chains, 2, 0)), misfit.priors.integer.tolist())
        draws = None
        if ess >= LEAST_ESS and rhat <= MOST_RHAT:
            draws = likelihood.draw(chains.reshape(-1, chains.shape[2]), rng)
            drawn = [
                each.reshape(chains.shape[:2])
                for part in draws
                for each in (part.shift, part.slope, *part.scales.values())
            ]
            ess, rhat = _least_converged(drawn, [True] * len(drawn))
            if ess >= LEAST_ESS and rhat <= MOST_RHAT:
                break
        progress(f"sampling: {spent} steps, effective size {ess:.0f} of {LEAST_ESS}, R-hat {rhat:.3f}")
    draws = draws or likelihood.draw(chains.reshape(-1, chains.shape[2]), rng)
    return Posterior(misfit, likelihood, modes, misfit.parameters(anchor), coordinates, chains, draws, exact, 0)


def _start(
    likelihood: Likelihood, outline: Outline, effort: Effort, screen: bool, rng: np.random.Generator
) -> tuple[Start, Effort]:
    if screen and (start := start_on_stand_in(likelihood, outline, screened_effort(effort), rng)):
        return start, screened_effort(effort)
    if start := best_start(likelihood, outline, effort, rng):
        return start, effort
    raise CaldesignError("the model fails at nearly every value near the best fit. Check the priors.")


def _least_converged(chains: list[Array], may_stand_still: list[bool]) -> tuple[float, float]:
    checks = [ess_and_rhat(each, still) for each, still in zip(chains, may_stand_still, strict=True)]
    return min(ess for ess, _ in checks), max(rhat for _, rhat in checks)


def _met_exactly(misfit: Misfit, state: Array) -> list[bool]:
    """Return for each response whether its residuals are mere rounding, so that they say nothing of the noise."""
    met = []
    for each, fitted in zip(misfit.responses, misfit.fits(state[None]), strict=True):
        data, bias = each.data, each.bias
        rounding = min(max(2 * bias.least_sd * bool(bias.betas), 1e-12 * data.linked.std()), 1e-6 * bias.shift_sd)
        met.append(bool(data.has_free_level and bias.spare > 0 and np.sqrt(np.mean(fitted.residuals**2)) < rounding))
    return met


def _say_how_long(estimator: Estimator, effort: Effort) -> None:
    """This is logged and not stored, since it depends on the machine."""
    if estimator.model.cheap:
        return
    screened, pilots = screened_effort(effort), MOST_PILOTS * pilot_size(len(estimator.priors))
    points = SEARCH_AND_CHECKS * (screened.walkers * screened.first_steps + pilots)
    trial, started = estimator.priors.sample(_TIMED_POINTS, stream(estimator.seed, "timing")), time.perf_counter()
    estimator.values(trial)
    seconds = points * (time.perf_counter() - started) / _TIMED_POINTS
    length = f"{seconds / 60:.0f} minutes" if seconds > 120 else f"{seconds:.0f} seconds"
    message = f"The calibration will take about {length}, or several times as long if the posterior is awkward."
    if not runs_in_time(estimator.model):
        calls = round(int(points * len(np.unique(estimator.settings, axis=0))), -3)
        message += f" It calls the model some {calls:,} times: a function of arrays, or model.surrogate, is quicker."
    logging.getLogger("caldesign").log(logging.WARNING if seconds > WORTH_SAYING else logging.INFO, message)

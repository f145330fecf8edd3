"""Step one for many data sets on one design: by emcee, or by reweighting one shared parameter sample."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.ensemble import Ensemble
from caldesign.calibration.likelihood import Assumptions, Likelihood, SurrogateError, typical_responses
from caldesign.calibration.measurements import Measurements
from caldesign.calibration.proposal import Mixture, effective_size, tempered
from caldesign.calibration.result import thinned
from caldesign.calibration.sampler import over_prior
from caldesign.calibration.step_one import step_one
from caldesign.calibration.surrogate_error import error_at
from caldesign.models.build import working_priors
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, evenly
from caldesign.numerics.sampling import resample
from caldesign.numerics.sobol import sobol
from caldesign.problem.problem import Problem

# A data set whose weights rest on fewer points than this waits for a better sample, or goes to emcee.
LEAST_EFFECTIVE_SIZE = 100
_PATIENCE, _PILOT, _DRAWS = 10, 16, 640
_MOST_HELD = 256


@dataclass(frozen=True)
class Estimate:
    dataset: int
    assumed: Assumptions
    error: SurrogateError | None
    ensemble: Ensemble
    mean: Array


@dataclass(frozen=True)
class Batch:
    """Estimates that share `parameters`, with the model's `values` at the design for each of those."""

    sampler: str
    parameters: Array
    values: Array
    estimates: list[Estimate]


def estimate(
    problem: Problem, model: Model, settings: Array, datasets: Array, rng: np.random.Generator
) -> Iterator[Batch]:
    """Yield step one's result for every row of `datasets`."""
    pending = list(range(len(datasets)))
    if problem.study.sampler == "auto":
        pending = yield from _by_reweighting(problem, model, settings, datasets, rng)
    for index in pending:
        fit = step_one(problem, model, Measurements(settings, datasets[index]), rng)
        samples = fit.samples[thinned(len(fit.samples), model, len(settings))]
        samples = samples[rng.permutation(len(samples))]
        ensemble, parameters = Ensemble.of_samples(*samples[:, -3:].T), samples[:, :-3]
        found = Estimate(index, fit.misfit.assumed, fit.misfit.error, ensemble, parameters.mean(axis=0))
        yield Batch("emcee", parameters, model.response(settings, parameters[:, None]), [found])


def _by_reweighting(
    problem: Problem, model: Model, settings: Array, datasets: Array, rng: np.random.Generator
) -> Generator[Batch, None, list[int]]:
    """Serve those data sets that a sample suits, move the sample towards the rest, and return the unserved."""
    priors = working_priors(problem, model)
    typical = typical_responses(problem, model, priors, settings)
    count = min(256 * 2 ** len(priors), 4096) if model.cheap else 512
    free = priors.to_free(priors.quantile(sobol(count, len(priors), rng)))
    proposal, pending, stalls = None, list(range(len(datasets))), 0
    while pending and stalls < _PATIENCE:
        parameters, log_prior = priors.at_free(free)
        values = model.response(settings, parameters[:, None])
        usable = np.isfinite(log_prior) & (np.abs(values) < 1e100).all(axis=1)
        if usable.sum() < 10 * len(priors):
            break
        free, parameters, values = free[usable], parameters[usable], values[usable]
        base = log_prior[usable] - proposal.log_density(free) if proposal else np.zeros(len(free))
        sample = _SharedSample(problem, model, settings, parameters, values, base)
        # The first sample is tried on a spread of data sets; later ones first on those they were fitted to.
        pilot = pending[:_PILOT] if proposal else [pending[index] for index in evenly(len(pending), _PILOT)]
        queue, served = pilot + [index for index in pending if index not in pilot], []
        pulls: list[Array] = []
        pending, misses = [], 0
        for index in queue:
            if misses >= _PILOT:
                pending.append(index)
                continue
            result = sample.weigh(index, Assumptions.of(problem, datasets[index], typical), rng)
            if isinstance(result, Estimate):
                served.append(result)
                misses = max(misses - 2, 0)
            else:
                pending.append(index)
                misses += 1
                pulls += [tempered(result, count / 40)] if len(pulls) < _PILOT >> stalls // 2 else []
            if len(served) == _MOST_HELD:
                yield Batch("shared", parameters, values, served)
                served = []
        if served:
            yield Batch("shared", parameters, values, served)
        if not pending:
            break
        stalls = stalls + 1 if len(pending) == len(queue) else 0
        pull = np.sum(pulls, axis=0)
        fitted = Mixture.fit(free, pull, 12, rng)
        proposal = Mixture.blend([fitted, Mixture.fit(free, pull, 1, rng), over_prior(priors, rng)], [0.85, 0.1, 0.05])
        free = proposal.draw(count, rng)
    return sorted(pending)


@dataclass(frozen=True)
class _SharedSample:
    problem: Problem
    model: Model
    settings: Array
    parameters: Array
    values: Array
    log_weights: Array

    def weigh(self, index: int, assumed: Assumptions, rng: np.random.Generator) -> Estimate | Array:
        """Return the estimate, or if the sample is too thin for it, the sample's log weights."""
        residuals = assumed.responses - self.values
        level = np.sqrt(np.einsum("ij,ij->i", residuals, residuals).min() / residuals.shape[1])
        rough = Likelihood.at_level(assumed, max(level / 2, assumed.least_sd)).given(self.values)
        best = rough.log_likelihood.argmax() % len(self.values)
        error = error_at(self.model, self.settings, self.parameters[best])
        likelihood = Likelihood.around(assumed, self.values[best], error)
        given = likelihood.given(self.values)
        joint = given.log_likelihood + self.log_weights
        chances = np.exp(np.maximum(joint - joint.max(), -100.0))
        by_level = chances.sum(axis=0)
        weights = by_level.sum(axis=0)
        if effective_size(weights) < LEAST_EFFECTIVE_SIZE:
            return given.by_row() + self.log_weights
        slopes, total = (chances * given.slope).sum(axis=0), weights.sum()
        offset = (by_level * given.shift - slopes * (given.coupling + assumed.centre)).sum() / total
        cases, weights = resample(chances.ravel(), _DRAWS, rng), weights / total
        draws = likelihood.draw_at(given, cases, rng)
        ensemble = Ensemble(offset, weights + slopes.sum(axis=0) / total, cases % len(weights), *draws)
        return Estimate(index, assumed, error, ensemble, weights @ self.parameters)

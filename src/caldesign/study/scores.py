"""Calibrate on simulated experiments, and score the predictions against new simulated measurements."""

from dataclasses import dataclass

import numpy as np

from caldesign.calibration.discrepancy import Discrepancy, Kernels
from caldesign.calibration.ensemble import patched
from caldesign.calibration.result import INTERVAL
from caldesign.calibration.surrogate_error import variance_at
from caldesign.errors import CaldesignError, progress
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import length_scale_prior
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.study.estimators import estimate
from caldesign.study.truth import Truth
from caldesign.tables.store import Table

_TEST_BLOCK, _INTERVAL_DRAWS = 1024, 96


@dataclass(frozen=True)
class Scores:
    """For each data set: absolute errors at the test points, coverage, parameter estimates and sampler."""

    errors: Array
    coverage: Array
    parameters: Array
    samplers: np.ndarray

    @property
    def rmspe(self) -> Array:
        return np.sqrt(np.nanmean(self.errors**2, axis=1))


def score_datasets(
    problem: Problem,
    model: Model,
    settings: Array,
    datasets: Array,
    tests: Array,
    measured: Array,
    rng: np.random.Generator,
) -> Scores:
    """Calibrate on each row of `datasets`, and compare with that row of `measured` at the `tests`."""
    lengths, kernel_prior = length_scale_prior(len(problem.whole_region))
    kernels = Kernels(problem.whole_region, settings, lengths)
    errors, covered = np.empty(measured.shape), np.empty(measured.shape, dtype=bool)
    estimates, samplers = (
        np.empty((len(datasets), len(problem.priors))),
        np.full(len(datasets), "", dtype="U6"),
    )
    sample: Array = np.empty(0)
    tested: dict[int, Array] = {}
    for batch in estimate(problem, model, settings, datasets, rng):
        fits = []
        for each in batch.estimates:
            mean = each.ensemble.mean(batch.values)
            residuals, at_data = datasets[each.dataset] - mean, each.ensemble.deviations(batch.values, mean)
            process = Discrepancy.fit(
                kernels, kernel_prior, each.assumed, residuals, at_data, each.ensemble.levels, each.error
            )
            fits.append((each, process, residuals, at_data[:_INTERVAL_DRAWS].copy()))
            estimates[each.dataset], samplers[each.dataset] = each.mean, batch.sampler
        for start in range(0, len(tests), _TEST_BLOCK):
            block = slice(start, start + _TEST_BLOCK)
            if batch.parameters is not sample or start not in tested:
                sample, tested = (
                    batch.parameters,
                    {start: patched(model.response(tests[block], batch.parameters[:, None]))},
                )
            values, coordinates = tested[start], kernels.coordinates(tests[block])
            means = np.array([each.ensemble.weights for each in batch.estimates]) @ values
            for (each, process, residuals, at_data), mean in zip(fits, means, strict=True):
                ensemble, mean = each.ensemble, mean + each.ensemble.offset
                at_points = ensemble.deviations(values, mean, _INTERVAL_DRAWS)
                correction, variance, _ = process.predict(coordinates, residuals, at_data, at_points)
                if each.error:
                    variance += np.mean((1 + ensemble.beta1) ** 2) * variance_at(
                        model, tests[block], sample[ensemble.rows[:2]]
                    )
                errors[each.dataset, block] = np.abs(measured[each.dataset, block] - mean - correction)
                covered[each.dataset, block] = errors[each.dataset, block] <= INTERVAL * np.sqrt(variance)
        if batch.sampler == "emcee" and (samplers == "emcee").sum() % 20 == 0:
            progress(f"study: {(samplers != '').sum()} of {len(datasets)} data sets calibrated")
    return Scores(errors, covered.sum(axis=1) / np.isfinite(errors).sum(axis=1), estimates, samplers)


def score_design(problem: Problem, model: Model, name: str, design: Table, repeats: range) -> Table:
    """Return the rows of study.parquet for one design and some repeats.

    For the first repeat, the details keep the test errors at the least and greatest τ², for figures.
    """
    truth = Truth.of(problem, model)
    settings, tests, variances = truth.settings_of(design), truth.test_settings, truth.variances
    if not len(settings):
        raise CaldesignError(f"study.truth: the model is not finite at any run of the {name} design.")
    datasets = np.vstack([truth.measure(settings, repeat, "run noise") for repeat in repeats])
    measured = np.vstack([truth.measure(tests, repeat, "test noise") for repeat in repeats])
    rng = stream(problem.seed, "study", repeats.start)
    scores = score_datasets(problem, model, settings, datasets, tests, measured, rng)
    misses = (problem.priors.warp(scores.parameters) - problem.priors.warp(truth.parameters)) / problem.priors.spread
    columns = {
        "design": np.full(len(datasets), name),
        "tau2": np.tile(variances, len(repeats)),
        "repeat": np.repeat(repeats, len(variances)),
        "rmspe": scores.rmspe,
        "coverage": scores.coverage,
        "parameter_error": np.sqrt((misses**2).mean(axis=1)),
        "sampler": scores.samplers,
        "truth_model": np.full(len(datasets), truth.kind),
    }
    shown = scores.errors[[0, len(variances) - 1], :1000].tolist()
    first = [{"design": name, "errors": shown}] * (repeats.start == 0)
    return Table(columns, {"first_repeat": first, "noise_sd": truth.noise_sd})

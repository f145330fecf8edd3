"""Calibrate on simulated experiments, and score the predictions against new simulated measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.discrepancy import Learnt, betas_of
from caldesign.calibration.estimator import Estimator
from caldesign.calibration.prediction import TAIL, Calibrated, patched
from caldesign.calibration.surrogate_error import variance_at
from caldesign.errors import CaldesignError, progress
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.study.reweighting import DRAWS, Batch, Estimate, estimate
from caldesign.study.truth import Truth
from caldesign.tables.store import Table

_TEST_BLOCK = 1024
# Predicting is most of a study's work. Past this many predictions a repeat, half of the draws serve. That adds 1/128
# of the parameters' share of the variance to the squared error, in place of 1/256.
_MANY_PREDICTIONS, FEW_DRAWS = 4096, DRAWS // 2


@dataclass(frozen=True)
class Scores:
    """For each data set: (tests, responses) absolute `errors` and which tests were `covered`, and its `sampler`.

    `misses` are the (q,) errors of the posterior means in prior sds, and `parameters_covered` says which 95%
    intervals held the truth.
    """

    errors: Array
    covered: Mask
    misses: Array
    parameters_covered: Mask
    samplers: np.ndarray

    @property
    def rmspe(self) -> Array:
        """Return (data sets, responses), as `coverage` does."""
        return np.sqrt(np.nanmean(self.errors**2, axis=1))

    @property
    def coverage(self) -> Array:
        return self.covered.sum(axis=1) / np.isfinite(self.errors).sum(axis=1)

    @property
    def parameter_error(self) -> Array:
        return np.sqrt((self.misses**2).mean(axis=1))


def score_datasets(
    estimator: Estimator,
    datasets: Sequence[Measurements],
    truths: Array,
    tests: Array,
    measured: Array,
    rng: np.random.Generator,
    shared: bool = True,
    draws: int = DRAWS,
) -> Scores:
    """Calibrate on each data set, and compare with its `truths` and its (tests, responses) `measured`."""
    errors, covered = np.full(measured.shape, np.nan), np.zeros(measured.shape, dtype=bool)
    misses, held, samplers = (
        np.empty(truths.shape),
        np.empty(truths.shape, dtype=bool),
        np.full(len(datasets), "", dtype="U6"),
    )
    blocks = [slice(start, start + _TEST_BLOCK) for start in range(0, len(tests), _TEST_BLOCK)]
    for batch in estimate(estimator, datasets, shared, rng):
        calibrated = [_calibrated(estimator, batch, each, draws) for each in batch.estimates]
        used, back = np.unique([each.rows[:draws] for each in batch.estimates], return_inverse=True)
        for block in blocks:
            points, features = Measurements.blank(tests[block], len(estimator.responses)), {}
            values = patched(estimator.model.evaluate(tests[block], batch.parameters[used, None]))
            for each, responses, rows in zip(
                batch.estimates, calibrated, back.reshape(len(calibrated), -1), strict=True
            ):
                for likelihood, response in zip(each.likelihoods, responses, strict=True):
                    data, error = likelihood.data, None
                    if data.rows.tobytes() not in features:
                        features[data.rows.tobytes()] = estimator.kernels(data).features(tests[block])
                    if estimator.has_surrogate:
                        error = variance_at(
                            estimator.original, data.index, tests[block], batch.parameters[each.rows[:2]]
                        )
                    known = points.sizes(data.response, estimator.typical_sizes)
                    model = response.with_betas(values[rows, :, data.index])
                    new = response.predictive(model, features[data.rows.tobytes()], known, error)
                    cells = each.dataset, block, data.index
                    errors[cells], covered[cells] = np.abs(measured[cells] - new.mean), new.covers(measured[cells])
        for each in batch.estimates:
            index = each.dataset
            misses[index], held[index] = _parameter_scores(
                estimator.priors, batch.parameters, each.weights, truths[index]
            )
            samplers[index] = batch.sampler
        if batch.sampler == "emcee" and (samplers == "emcee").sum() % 20 == 0:
            progress(f"study: {(samplers != '').sum()} of {len(datasets)} data sets calibrated")
    return Scores(errors, covered, misses, held, samplers)


def _calibrated(estimator: Estimator, batch: Batch, found: Estimate, most: int) -> list[Calibrated]:
    values, few, responses = batch.values[found.rows], np.arange(min(most, len(found.rows))), []
    for likelihood, draws in zip(found.likelihoods, found.draws, strict=True):
        data, kernels, kept = likelihood.data, estimator.kernels(likelihood.data), draws.take(few)
        if estimator.is_joint:
            learnt = Learnt.joint(likelihood, draws, kept)
        else:
            learnt = Learnt.two_step(likelihood, draws, data.pick(values), kernels, len(estimator.priors), 0.0)
        betas, error = betas_of(likelihood, kept), likelihood.made_of.error
        responses.append(learnt.calibrated(data, kernels, data.pick(values)[few], betas, kept.scales, error))
    return responses


def _parameter_scores(priors: Priors, sample: Array, weights: Array, truth: Array) -> tuple[Array, Mask]:
    """Return the posterior mean's error in prior sds, and whether each central 95% interval holds the truth."""
    if priors.periodic.any():
        about_best = priors.recentred(sample[weights.argmax()], priors.periodic)
        sample, truth = about_best.settle(sample), about_best.settle(truth)
    held = (weights @ (sample <= truth) >= TAIL) & (weights @ (sample >= truth) >= TAIL)
    return (priors.warp(weights @ sample) - priors.warp(truth)) / priors.spread, held


def score_design(problem: Problem, model: Model, name: str, design: Table, repeats: range) -> Table:
    """Return the rows of study.parquet for one design and some repeats.

    For the first repeat, the details keep the test errors at the least and greatest τ², for figures.
    """
    truth = Truth.of(problem, model)
    runs, tests, variances, responses = truth.runs_of(design), truth.test_settings, truth.variances, problem.responses
    if not len(runs):
        raise CaldesignError(f"study.truth: the model is not finite at any run of the {name} design.")
    datasets = [each for repeat in repeats for each in truth.experiments(runs, repeat)]
    measured = np.concatenate([truth.measure(tests, repeat, "test noise") for repeat in repeats])
    truths, rng = np.tile(truth.parameters, (len(datasets), 1)), stream(problem.seed, "study", repeats.start)
    estimator = Estimator.of(problem, model, runs.settings)
    draws = FEW_DRAWS if len(variances) * len(tests) > _MANY_PREDICTIONS else DRAWS
    scores = score_datasets(estimator, datasets, truths, tests, measured, rng, problem.study.sampler == "auto", draws)

    def by_dataset(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, len(responses))

    names = [each.name for each in responses]
    columns = {"design": by_dataset(np.full(len(datasets), name))}
    columns |= {"response": np.tile(names, len(datasets))} if responses[0].keyed else {}
    columns |= {
        "tau2": np.tile(variances.ravel(), len(repeats)),
        "repeat": by_dataset(np.repeat(repeats, len(variances))),
        "rmspe": scores.rmspe.ravel(),
        "coverage": scores.coverage.ravel(),
        "parameter_error": by_dataset(scores.parameter_error),
        "sampler": by_dataset(scores.samplers),
        "truth_model": by_dataset(np.full(len(datasets), truth.kind)),
        "parameter_coverage": by_dataset(scores.parameters_covered.mean(axis=1)),
    }
    shown = np.moveaxis(scores.errors[[0, len(variances) - 1], :1000], 2, 0).tolist()
    first = [{"design": name, "response": each, "errors": errors} for each, errors in zip(names, shown, strict=True)]
    return Table(columns, {"first_repeat": first * (repeats.start == 0), **truth.noise_details()})

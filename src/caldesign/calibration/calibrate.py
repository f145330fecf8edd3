"""A calibration, from measurements to the tables that store it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from caldesign.calibration.best_fit import ResponseFit, best_fit
from caldesign.calibration.checks.all import check_evidence, check_parameters
from caldesign.calibration.checks.posterior import check_convergence
from caldesign.calibration.checks.residuals import check_correlation, check_noise, fit_tests
from caldesign.calibration.discrepancy import Learnt, betas_of
from caldesign.calibration.estimator import Estimator
from caldesign.calibration.evidence import Evidence, probability, with_and_without
from caldesign.calibration.fitting.convergence import ess_and_rhat
from caldesign.calibration.leave_one_out import leave_one_out, scenarios
from caldesign.calibration.likelihood.response import Draws, ResponseLikelihood
from caldesign.calibration.model_choice import Support
from caldesign.calibration.posterior import Posterior, sample_posterior
from caldesign.calibration.result import Calibration, thinned
from caldesign.errors import collected_warnings, progress, warn
from caldesign.models.model import Model
from caldesign.noise.grouping import Chain
from caldesign.numerics.arrays import Array, Indices
from caldesign.numerics.bias_priors import ENOUGH_EVIDENCE
from caldesign.numerics.sampling import resample, stream
from caldesign.problem.measurements import Measurements
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, from_records, stack


def calibrate(problem: Problem, model: Model, measured: Table, support: bool = False) -> Calibration:
    """Calibrate on a table from `Measurements.table`. Warnings are given, and kept with the result.

    With `support`, the summary gains what it takes to weigh this model against others.
    """
    data = Measurements.from_table(measured, problem.whole_region, problem.responses)
    estimator, rng = Estimator.of(problem, model, data.settings), stream(problem.seed, "calibration")
    progress(f"calibrating {len(problem.priors)} parameter(s) on {data.present.sum()} measurement(s)")
    runs = data.labels.get("run", np.arange(len(data)))
    with collected_warnings() as notes:
        posterior = sample_posterior(estimator, data, rng)
        kept = thinned(len(posterior.samples), model, len(data))
        state, fits = best_fit(posterior, estimator.is_joint)
        learnt, summaries = _learn(estimator, posterior, kept)
        learnt = _with_left_out(estimator, posterior, state, fits, learnt, rng)
        chains, best = _parameter_chains(posterior, state)
        parts = zip(
            fits, posterior.likelihood.responses, posterior.draws, learnt, summaries, posterior.exact, strict=True
        )
        for fit, likelihood, draws, found, summary, exact in parts:
            summary |= _check_residuals(estimator, fit, runs, found, exact, len(fits), rng)
            check_evidence(likelihood, summary, exact, estimator.is_joint, len(fits))
            for name, (chain, value) in _response_chains(estimator, fit, likelihood, draws, found, rng).items():
                chains[fit.data.response.label(name)], best[fit.data.response.label(name)] = chain, value
        moving = {
            name for name, integer in zip(posterior.priors.names, posterior.priors.integer, strict=True) if not integer
        }
        shape = posterior.chains.shape[:2]
        rows = [_summarised(name, each.reshape(shape), best[name], name not in moving) for name, each in chains.items()]
        parameters = from_records(rows)
        converged = check_convergence(parameters)
        check_parameters(estimator, problem.priors, posterior, state, fits)
    for note in notes:
        warn(note)
    names = [fit.data.response.name for fit in fits]
    details = (summaries[0] if len(problem.responses) == 1 else {}) | {
        "method": estimator.options.method,
        "converged": converged,
        "walkers": shape[1],
        "log_likelihood": sum(fit.log_likelihood for fit in fits),
        "responses": dict(zip(names, summaries, strict=True)),
        "warnings": [*measured.details.get("warnings", []), *notes],
    }
    details |= {"support": asdict(Support.of(posterior, rng))} if support else {}
    discrepancy = _discrepancy_table(estimator, posterior, kept, dict(zip(names, learnt, strict=True)))
    return Calibration(problem, model, measured, Table(chains), parameters.noting(**details), discrepancy)


def _learn(estimator: Estimator, posterior: Posterior, kept: Indices) -> tuple[list[Learnt], list[dict[str, Any]]]:
    """Return what was learnt of each response's bias, for predictions and for the summary."""
    priors, samples, options = posterior.priors, posterior.samples[kept], estimator.options
    values, anchor = estimator.values(samples), estimator.values(posterior.anchor)
    quantities = dict(zip(priors.names, samples.T, strict=True))
    quantities |= {name: each for name, each in priors.derive(samples).items() if np.isfinite(each).all()}
    learnt, summaries = [], []
    for likelihood, draws, exact in zip(posterior.likelihood.responses, posterior.draws, posterior.exact, strict=True):
        data, mean, conditional = likelihood.data, likelihood.data.pick(values), {}
        optional_betas = 0 < likelihood.bias.chance < 1
        if estimator.is_joint or optional_betas:
            evidence = Evidence.of(likelihood, mean, data.pick(anchor))
        if optional_betas:
            conditional["location_scale"] = with_and_without(evidence.location_scale, quantities)
        if estimator.is_joint:
            found, mode = Learnt.joint(likelihood, draws, draws.take(kept)), likelihood.bias.discrepancy
            log_factor = 0.0 if exact else evidence.log_bayes_factor
            added = mode == "always" or bool(mode == "auto" and log_factor > np.log(ENOUGH_EVIDENCE))
            found = replace(found, record={**found.record, "log_bayes_factor": log_factor, "added": added})
            if mode == "auto":
                conditional["discrepancy"] = with_and_without(evidence.discrepancy, quantities)
        else:
            hidden = data.rounded_away(estimator.settings) if data.noise.link.name == "identity" else 0.0
            found = Learnt.two_step(likelihood, draws.take(kept), mean, estimator.kernels(data), len(priors), hidden)
        sizes, chances = found.columns["discrepancy_sd"], found.columns["probability"]
        chance = float(chances[sizes > 0].sum())
        learnt.append(found)
        summaries.append(
            {
                "measurements": len(data),
                "censored": int(np.count_nonzero(data.sides)),
                "discrepancy_added": found.record["added"],
                "log_bayes_factor": found.record["log_bayes_factor"],
                "discrepancy_probability": probability(evidence.discrepancy) if estimator.is_joint else chance,
                "discrepancy_sd": float(chances @ sizes / chance) if chance else 0.0,
                "location_scale_probability": probability(evidence.location_scale) if optional_betas else None,
                "dropped": {
                    beta: [priors.names[index] for index in doers]
                    for beta, doers in estimator.dropped[data.index].items()
                    if options.location_scale
                },
                "with_without": conditional,
            }
        )
    return learnt, summaries


def _with_left_out(
    estimator: Estimator,
    posterior: Posterior,
    state: Array,
    fits: list[ResponseFit],
    learnt: list[Learnt],
    rng: np.random.Generator,
) -> list[Learnt]:
    likelihoods = posterior.likelihood.responses
    kinds = [
        scenarios(likelihood, draws, found, estimator.kernels(likelihood.data), rng)
        for likelihood, draws, found in zip(likelihoods, posterior.draws, learnt, strict=True)
    ]
    left_out = leave_one_out(posterior.priors, state, fits, likelihoods, kinds)
    return [
        replace(found, record={**found.record, "loo_mean": mean, "loo_sd": sd})
        for found, (mean, sd) in zip(learnt, left_out, strict=True)
    ]


def _check_residuals(
    estimator: Estimator,
    fit: ResponseFit,
    runs: Indices,
    learnt: Learnt,
    exact: bool,
    responses: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    data, record = fit.data, learnt.record
    errors = data.values - record["loo_mean"]
    if not exact:
        # A discrepancy, or a surrogate's error, would show in the plain residuals as noise that it is not.
        standardised = (
            errors / record["loo_sd"] if record["added"] or estimator.has_surrogate or data.is_grouped else None
        )
        check_noise(
            fit, standardised, responses, lambda row: estimator.region.describe(estimator.settings[data.rows[row]]), rng
        )
    if not exact and estimator.along is not None and not data.is_grouped:
        check_correlation(
            fit, Chain.of(runs[data.rows], estimator.settings[data.rows, estimator.along]), responses, rng
        )
    errors = errors[data.sides == 0]
    return fit_tests(fit, estimator.settings, exact) | {
        "loo_rmspe": float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
        "maximum_likelihood_scales": fit.scales,
    }


def _parameter_chains(posterior: Posterior, state: Array) -> tuple[dict[str, Array], dict[str, float]]:
    """Return the samples of each parameter and derived quantity, and its value at the best fit."""
    priors, mode = posterior.priors, posterior.misfit.parameters(state)
    chains = dict(zip(priors.names, posterior.samples.T, strict=True)) | priors.derive(posterior.samples)
    best = dict(zip(priors.names, mode.tolist(), strict=True))
    best |= {name: float(each[0]) for name, each in priors.derive(mode[None]).items()}
    for name, chain in chains.items():
        if not (finite := np.isfinite(chain)).all():
            warn(
                f"derived.{name} is not finite for {1 - finite.mean():.1%} of the posterior. Its interval is of the "
                "rest."
            )
    return chains, best


def _response_chains(
    estimator: Estimator,
    fit: ResponseFit,
    likelihood: ResponseLikelihood,
    draws: Draws,
    learnt: Learnt,
    rng: np.random.Generator,
) -> dict[str, tuple[Array, float]]:
    """Return the samples and the best value of one response's βs and unknown noise scales."""
    found, added = {}, learnt.record["added"]
    if estimator.options.location_scale:
        beta0, beta1 = betas_of(likelihood, draws)
        found = {"beta0": (beta0, fit.shift - fit.slope * likelihood.bias.centre + 0.0), "beta1": (beta1, fit.slope)}
    shares = np.ones(1)
    if added and not learnt.is_joint and fit.data.has_free_level:
        # Step one's residuals hold the discrepancy too; step two says what share of them is noise.
        noise = learnt.columns["noise_sd"]
        shares = (noise / noise[0])[resample(learnt.columns["probability"], len(draws.level), rng)]
    from_residuals = likelihood.made_of.error is None and likelihood.bias.spare > 0 and not (added and learnt.is_joint)
    for name, chain in draws.scales.items():
        value = fit.scales[name] if from_residuals and name in fit.scales else float(np.median(chain))
        if from_residuals and name in fit.data.noise.scales and fit.freedom > 0:
            value *= np.sqrt(len(fit.data) / fit.freedom)
        found[name] = (chain * shares, float(value * np.median(shares)))
    return found


def _summarised(name: str, chains: Array, best: float, may_stand_still: bool) -> dict[str, Any]:
    finite = chains[np.isfinite(chains)]
    if len(finite) < 2:
        return {"parameter": name, "best_fit": best} | dict.fromkeys(
            ("mean", "sd", "low", "high", "ess", "rhat"), np.nan
        )
    low, high = np.quantile(finite, [0.025, 0.975], method="inverted_cdf" if may_stand_still else "linear")
    ess, rhat = ess_and_rhat(np.nan_to_num(chains), may_stand_still)
    moments = {"mean": finite.mean(), "sd": finite.std(ddof=1), "low": low, "high": high}
    return {"parameter": name, "best_fit": float(best), **moments, "ess": ess, "rhat": rhat}


def _discrepancy_table(estimator: Estimator, posterior: Posterior, kept: Indices, learnt: dict[str, Learnt]) -> Table:
    keyed, records = estimator.responses[0].keyed, [each.record for each in learnt.values()]
    parts = [
        Table(({"response": np.full(len(each.columns["kernel"]), name)} if keyed else {}) | dict(each.columns))
        for name, each in learnt.items()
    ]
    return stack(parts).noting(
        method=estimator.options.method,
        length_scales=estimator.lengths.tolist(),
        added=any(each["added"] for each in records),
        log_bayes_factor=max(each["log_bayes_factor"] for each in records),
        rows=kept.tolist(),
        anchor=posterior.anchor.tolist(),
        responses={name: each.stored() for name, each in learnt.items()},
    )

"""The two-step calibration, from measurements to the tables that store it."""

from dataclasses import replace
from typing import Any

import numpy as np

from caldesign.calibration import doubts
from caldesign.calibration.convergence import ess_and_rhat
from caldesign.calibration.discrepancy import ENOUGH_EVIDENCE, Discrepancy, Kernels
from caldesign.calibration.ensemble import Ensemble
from caldesign.calibration.measurements import Measurements
from caldesign.calibration.residual_tests import check_outlier, fit_tests
from caldesign.calibration.result import Calibration, thinned
from caldesign.calibration.step_one import StepOne, step_one
from caldesign.errors import collected_warnings, progress, warn
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import length_scale_prior
from caldesign.numerics.sampling import resample, stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, from_records


def calibrate(problem: Problem, model: Model, measured: Table) -> Calibration:
    """Calibrate on a table from `Measurements.table`. Warnings are given, and kept with the result."""
    data, rng = Measurements.from_table(problem, measured), stream(problem.seed, "calibration")
    progress(f"calibrating {len(problem.priors)} parameter(s) on {len(data)} measurement(s)")
    with collected_warnings() as notes:
        fit = step_one(problem, model, data, rng)
        samples = fit.samples[thinned(len(fit.samples), model, len(data))]
        values = model.response(data.settings, samples[:, None, :-3])
        ensemble = Ensemble.of_samples(*samples[:, -3:].T)
        mean = ensemble.mean(values)
        lengths, kernel_prior = length_scale_prior(len(problem.whole_region))
        discrepancy = Discrepancy.fit(
            Kernels(problem.whole_region, data.settings, lengths),
            kernel_prior,
            replace(fit.misfit.assumed, discrepancy="never") if fit.is_exact else fit.misfit.assumed,
            data.responses - mean,
            ensemble.deviations(values, mean),
            ensemble.levels,
            fit.misfit.error,
            data.rounded_away(),
        )
        check_outlier(problem, fit)
        summary = fit_tests(fit)
        chains, best = _quantities(problem, fit, discrepancy, summary, rng)
        parameters = from_records([_summarised(name, each, best[name]) for name, each in chains.items()])
        summary["converged"] = doubts.check_convergence(parameters)
        doubts.check_bounds(problem, fit)
        doubts.check_modes(fit)
        doubts.check_confounding(problem, fit)
        doubts.check_units(problem, fit)
        _check_evidence(problem, fit, discrepancy)
    for note in notes:
        warn(note)
    summary |= {"warnings": [*measured.details.get("warnings", []), *notes]}
    posterior = Table({name: each.ravel() for name, each in chains.items()})
    return Calibration(problem, model, measured, posterior, parameters.noting(**summary), discrepancy.table())


def _quantities(
    problem: Problem, fit: StepOne, discrepancy: Discrepancy, tests: dict[str, Any], rng: np.random.Generator
) -> tuple[dict[str, Array], dict[str, float]]:
    """Return the chains of every fitted quantity, and its value at the mode."""
    names, mode = problem.priors.names, fit.modes[0]
    chains = dict(zip([*names, "beta0", "beta1", "noise_sd"], np.moveaxis(fit.chains, 2, 0), strict=True))
    best = dict(zip(names, fit.misfit.parameters(mode).tolist(), strict=True))
    if problem.calibration.location_scale:
        best |= {"beta0": mode[-2] - mode[-1] * fit.misfit.assumed.centre, "beta1": mode[-1]}
    if problem.settings.response.noise_sd is None:
        levels = chains["noise_sd"]
        exact = fit.misfit.error is None and fit.misfit.assumed.spare > 0
        best["noise_sd"] = (exact and tests["residual_sd"]) or float(np.median(levels))
        if discrepancy.added:
            # Step one's residuals hold the discrepancy too; step two says what share of them is noise.
            shares = np.sqrt(discrepancy.noise / discrepancy.noise[0, 0]).ravel()
            drawn = shares[resample(discrepancy.probabilities.ravel(), levels.size, rng)]
            chains["noise_sd"] = levels * drawn.reshape(levels.shape)
            best["noise_sd"] *= float(np.median(drawn))
    return {name: chains[name] for name in best}, best


def _summarised(name: str, chains: Array, best: float) -> dict[str, Any]:
    low, high = np.quantile(chains, [0.025, 0.975])
    ess, rhat = ess_and_rhat(chains)
    moments = {"mean": chains.mean(), "sd": chains.std(ddof=1), "low": low, "high": high}
    return {"parameter": name, "best_fit": float(best), **moments, "ess": ess, "rhat": rhat}


def _check_evidence(problem: Problem, fit: StepOne, discrepancy: Discrepancy) -> None:
    assumed = fit.misfit.assumed
    if fit.is_exact:
        warn("The model meets the measurements exactly, so they have no noise and the intervals mean little.")
        return
    if assumed.noise_sd is None and assumed.spare <= 0:
        warn(
            f"{len(assumed.responses)} measurement(s) are too few to estimate the noise as well as the "
            f"{len(assumed.responses) - assumed.spare} fitted quantities, so the intervals are rough. Give "
            "response.noise_sd, or add runs."
        )
    if assumed.discrepancy == "never" and discrepancy.log_bayes_factor > np.log(10 * ENOUGH_EVIDENCE):
        warn(
            "The data differ from the model by more than noise, but calibration.discrepancy is never, so the "
            "intervals may be too narrow. Set it to auto."
        )
    if discrepancy.added and discrepancy.log_bayes_factor > np.log(ENOUGH_EVIDENCE):
        warn(
            f"The measured {problem.response} differs from the model by more than noise. Predictions correct "
            "for this, but the parameters are those that make the model fit best, and may not be the physical ones."
        )

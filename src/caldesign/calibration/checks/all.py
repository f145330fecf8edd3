"""Run every check of a finished fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from caldesign.calibration.best_fit import ResponseFit
from caldesign.calibration.bias import BETAS
from caldesign.calibration.checks import identifiability, residuals
from caldesign.calibration.checks.posterior import check_bounds, check_modes, check_search
from caldesign.calibration.estimator import Estimator
from caldesign.calibration.likelihood.response import ResponseLikelihood
from caldesign.calibration.posterior import Posterior
from caldesign.errors import warn
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import ENOUGH_EVIDENCE
from caldesign.problem.priors import Priors

# The Bayes factor for a discrepancy that is worth a warning. Over several responses, each needs that many times more.
STRONG_EVIDENCE = 10.0


def check_parameters(
    estimator: Estimator, stated: Priors, posterior: Posterior, state: Array, fits: Sequence[ResponseFit]
) -> None:
    priors, samples, misfit = posterior.priors, posterior.samples, posterior.misfit
    check_search(posterior.unfinished)
    check_modes(priors, posterior.modes, samples)
    best = posterior.modes[0]
    sd = np.linalg.norm(misfit.covariance_root(best), axis=1)
    check_bounds(priors, stated, samples, excused=identifiability.check_uniform_priors(priors, best, sd, samples))
    slopes = [
        (1 + fit.slope) * fit.slopes / (each.pseudo.relative_sd * np.median(draws.level))[:, None]
        for fit, each, draws in zip(fits, posterior.likelihood.responses, posterior.draws, strict=True)
    ]
    identifiability.check_told(priors, state, np.vstack(slopes), samples)
    if isinstance(estimator.original, Surrogate):
        identifiability.check_supported(priors, samples, *estimator.original.simulated_parameters)
    if estimator.options.location_scale is True:
        for data in (fit.data for fit in fits):
            labels = {beta: data.response.label(beta) for beta in BETAS}
            identifiability.check_confounded_betas(priors.names, estimator.confounded[data.index], labels)
    some = np.vstack([misfit.parameters(state), priors.guess, samples[::400]])
    values = estimator.values(some)
    for fit in fits:
        residuals.check_units(fit, fit.data.pick(values))


def check_evidence(
    likelihood: ResponseLikelihood, summary: Mapping[str, Any], exact: bool, joint: bool, responses: int
) -> None:
    """Say what the residuals can and cannot tell of the noise and of a discrepancy."""
    data, bias, log_factor = likelihood.data, likelihood.bias, summary["log_bayes_factor"]
    response = data.response
    of = f" of {response.name}" if response.keyed else ""
    if exact:
        warn(f"The model meets the measurements{of} exactly, so they have no noise and the intervals mean little.")
        return
    if data.has_free_level and bias.spare <= 0:
        warn(
            f"{len(data)} measurement(s){of} are too few to estimate the noise as well as the {len(data) - bias.spare} "
            f"fitted quantities, so the intervals are rough. Give {response.key}.{response.unknown[0]}, or add runs."
        )
    if bias.discrepancy == "never" and log_factor > np.log(STRONG_EVIDENCE * ENOUGH_EVIDENCE * responses):
        warn(
            f"The data{of} differ from the model by more than noise, but calibration.discrepancy is never, so the "
            "intervals may be too narrow. Set it to auto."
        )
    if summary["discrepancy_added"] and log_factor > np.log(
        (STRONG_EVIDENCE if joint else ENOUGH_EVIDENCE) * responses
    ):
        consequence = (
            "and the parameters' intervals allow for it, except for any part that a change of the parameters could "
            "mimic"
            if joint
            else "but the parameters are those that make the model fit best, and may not be the physical ones"
        )
        warn(
            f"The measured {response.name} differs from the model by more than noise. Predictions correct for this, "
            f"{consequence}."
        )

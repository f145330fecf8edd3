"""Which of several models is right: each one's marginal likelihood, and what follows from equal prior odds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from caldesign.calibration.fitting.adaptation import unrounded
from caldesign.calibration.fitting.coordinates import Coordinates
from caldesign.calibration.fitting.proposal import Mixture, effective_size
from caldesign.calibration.posterior import Posterior
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, log_sum_exp, normalised
from caldesign.tables.store import Table, from_records

LEAST_EFFECTIVE_SIZE = 100  # the log of the marginal likelihood then errs by about 0.1
# Probabilities depend heavily on the priors if they move this much when all priors are this many times as wide or
# as narrow, or by twice as much when the priors are ignored.
MOVED, WIDER = 0.2, 3.0


@dataclass(frozen=True)
class Support:
    """What the data say for one model. `told` counts the parameters that they, and not the prior, determine."""

    log_evidence: float
    log_best: float
    told: float
    effective_size: float

    @classmethod
    def of(cls, posterior: Posterior, rng: np.random.Generator) -> "Support":
        """Find ∫ prior × likelihood / ∫ prior, each by importance sampling from a mixture fitted to it."""
        priors, coordinates, count = (
            posterior.priors,
            posterior.coordinates,
            8192 if posterior.misfit.model.cheap else 768,
        )
        drawn = priors.sample(2048, rng)
        wide, narrow = (_covering(coordinates, each, rng) for each in (drawn, posterior.samples))
        points = wide.draw(16384, rng)
        log_mass = log_sum_exp(coordinates.at(points)[1] - wide.log_density(points)) - np.log(len(points))
        proposal = Mixture.blend([narrow, wide], [0.9, 0.1])
        points = proposal.draw(count, rng)
        parameters, log_prior = coordinates.at(points)
        inside = np.isfinite(log_prior)
        logs = posterior.likelihood(parameters[inside])
        weights = logs + log_prior[inside] - proposal.log_density(points[inside])
        before, after = (
            np.atleast_2d(np.cov(priors.warp(each).T / priors.spread[:, None])) for each in (drawn, posterior.samples)
        )
        told = len(priors) - np.trace(np.linalg.lstsq(before, after)[0])
        log_evidence = log_sum_exp(weights) - np.log(count) - log_mass
        return cls(float(log_evidence), float(logs.max()), max(float(told), 0.0), effective_size(normalised(weights)))


def _covering(coordinates: Coordinates, values: Array, rng: np.random.Generator) -> Mixture:
    points = coordinates.of(unrounded(coordinates, values, rng))
    return Mixture.fit(points, np.ones(len(points)), 8, rng)


def compare_models(summaries: Mapping[str, Mapping[str, Any]]) -> Table:
    """Return models.parquet, given each model's calibration summary.

    With several responses, `loo_rmspe` is the geometric mean of theirs, so that its ratios have no units.
    """
    supports = [Support(**each["support"]) for each in summaries.values()]
    evidence, best, told = (
        np.array([getattr(each, name) for each in supports]) for name in ("log_evidence", "log_best", "told")
    )
    probabilities, rows = normalised(evidence), []
    for (name, summary), support, probability in zip(summaries.items(), supports, probabilities, strict=True):
        errors = {response: each["loo_rmspe"] or np.nan for response, each in summary["responses"].items()}
        pooled = float(np.exp(np.log(list(errors.values())).mean()))
        own = {f"loo_rmspe[{response}]": error for response, error in errors.items() if len(errors) > 1}
        rows.append({"model": name, "probability": probability, "loo_rmspe": pooled, **own})
        if support.effective_size < LEAST_EFFECTIVE_SIZE:
            warn(
                f"The probability of the model {name} is rough, because its posterior is hard to integrate. Narrow its "
                "priors."
            )
    # A parameter that the data determine costs its model the ratio of its posterior's width to its prior's.
    # Schwarz's criterion puts √n in that ratio's place, and so uses no prior.
    count = sum(each["measurements"] for each in next(iter(summaries.values()))["responses"].values())
    changed = [normalised(evidence + sign * told * np.log(WIDER)) for sign in (1, -1)]
    free = normalised(best - told * np.log(count) / 2)
    if np.abs(np.array(changed) - probabilities).max() > MOVED or np.abs(free - probabilities).max() > 2 * MOVED:
        top, name = probabilities.argmax(), list(summaries)[probabilities.argmax()]
        low, high = sorted(each[top] for each in changed)
        warn(
            f"The models' probabilities depend heavily on the widths of their priors. That of {name} is "
            f"{probabilities[top]:.0%}, but {low:.0%} to {high:.0%} with priors {WIDER:g} times as wide or as narrow, "
            f"and {free[top]:.0%} by Schwarz's criterion, which uses none. State priors that you believe, or go by the "
            "leave-one-out errors."
        )
    return from_records(rows)

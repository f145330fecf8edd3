"""How probable it is that one response's model is off, and what the parameters are if it is and if it is not.

Each posterior sample η is weighed by P(hypothesis | η, y), which is exact, instead of counting the hypotheses drawn.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from caldesign.calibration.fitting.proposal import effective_size
from caldesign.calibration.likelihood.response import ResponseLikelihood
from caldesign.numerics.arrays import Array, log_sum_exp, weighted_quantiles
from caldesign.numerics.bias_priors import DISCREPANCY_CHANCE

# The parameters under a hypothesis are given only if it has this probability, and this many samples' worth of weight.
LEAST_PROBABILITY, LEAST_SAMPLES = 0.01, 50


@dataclass(frozen=True)
class Evidence:
    """For each sample, log P(no, yes | η, y) as (2, samples), of the βs and of a discrepancy."""

    location_scale: Array
    discrepancy: Array
    log_bayes_factor: float

    @classmethod
    def of(cls, likelihood: ResponseLikelihood, mean: Array, anchor: Array) -> "Evidence":
        """`mean` is the samples' (samples, n) model values, and `anchor` the row that the likelihood was set up at.

        Under `discrepancy: always` or `never`, the Bayes factor is found by reweighting to the other hypothesis.
        """
        stated, both = likelihood.bias.discrepancy, likelihood
        if stated != "auto":
            made_of = replace(likelihood.made_of, bias=replace(likelihood.bias, discrepancy="auto"))
            both = ResponseLikelihood.around(made_of, anchor)
        blocks = []
        for block in both.blocks(mean):
            logs = log_sum_exp(both.terms(block)[0] + both.log_masses, axis=1)
            blocks.append(np.stack([logs[..., 0], log_sum_exp(logs[..., 1:])], axis=2))
        joint = np.concatenate(blocks)  # (samples, cases, without and with a discrepancy)
        allowed = joint + np.array([-np.inf if stated == "always" else 0, -np.inf if stated == "never" else 0])
        total = log_sum_exp(allowed.reshape(len(joint), -1))
        without, with_ = log_sum_exp(log_sum_exp(joint, axis=1).T - total)
        by_case = log_sum_exp(allowed).T - total
        betas = np.array([by_case[0], log_sum_exp(by_case[1:], axis=0) if len(by_case) > 1 else by_case[0] - np.inf])
        log_factor = with_ - without - np.log(DISCREPANCY_CHANCE / (1 - DISCREPANCY_CHANCE))
        return cls(betas, log_sum_exp(allowed, axis=1).T - total, float(np.clip(log_factor, -1e300, 1e300)))


def probability(log_chances: Array) -> float:
    return float(np.exp(log_chances[1]).mean())


def with_and_without(log_chances: Array, quantities: dict[str, Array]) -> dict[str, Any]:
    """Return each quantity's mean and 95% interval under either hypothesis, or None where too few samples tell."""
    found: dict[str, Any] = {}
    for name, weights in zip(("without", "with"), np.exp(log_chances), strict=True):
        found[name] = None
        if weights.mean() >= LEAST_PROBABILITY and effective_size(weights) >= LEAST_SAMPLES:
            found[name] = {}
            for quantity, values in quantities.items():
                low, high = weighted_quantiles(values, weights, [0.025, 0.975]).tolist()
                found[name][quantity] = {"mean": float(np.average(values, weights=weights)), "low": low, "high": high}
    return found

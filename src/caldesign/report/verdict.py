"""Whether the model is off, by how much, and what that does to the parameters, in plain words.

Each function takes one response and its `findings`: its entry under `responses` in the parameters' details.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response
from caldesign.report.wording import Rows, amount, chance, interval, link_amount, link_label, listing, number
from caldesign.tables.store import Table

Findings = Mapping[str, Any]

_BETAS = {"beta0": ("offset", "shift"), "beta1": ("scale", "scale")}
WORTH_MENTION = 0.2  # a fault less probable than this has its effect on the parameters shown only in the tables
_MOST_NAMED = 2  # parameters in one sentence: the page's tables have them all
_SIGNIFICANT = 0.05


def verdict(problem: Problem, response: Response, findings: Findings, posterior: Table) -> list[str]:
    """Return a short paragraph on the offset and scale, if there is anything to say, and one on the discrepancy."""
    shift = [*_dropped(response, findings), *_location_scale(response, findings, posterior)]
    if problem.calibration.method == "two_step":
        shape = _two_step_discrepancy(problem, response, findings)
    else:
        shape = _joint_discrepancy(problem, response, findings)
    return [" ".join(sentences) for sentences in (shift, shape) if sentences]


def is_suspect(findings: Findings) -> bool:
    """Say whether a response's model is more likely off than not."""
    return bool(findings["discrepancy_added"] or (findings["location_scale_probability"] or 0) > 0.5)


def comparison_rows(findings: Findings) -> Rows:
    """Return each parameter with and without each kind of fault, or no rows if the fit compares none."""
    cases = {
        f"{side} {words}": estimates
        for term, words in _faults(findings).items()
        for side, estimates in _both_sides(findings, term).items()
    }
    names = list(next(iter(cases.values()), {}))
    rows = [[name, *(_estimate(each[name]) for each in cases.values())] for name in names]
    return [["parameter", *cases], *rows] if rows else []


def residual_tests(response: Response, findings: Findings) -> list[str]:
    sentences = []
    if lack := findings["lack_of_fit"]:
        significant = lack["p_value"] < _SIGNIFICANT
        meaning = (
            "the model misses by more than replicates differ" if significant else "not significant at the 5% level"
        )
        sentences.append(
            f"Lack-of-fit test on the replicates: F = {number(lack['f'], 3)} on {lack['df'][0]} and "
            f"{lack['df'][1]} degrees of freedom, {_p(lack['p_value'])}: {meaning}."
        )
    if (p_value := findings["known_noise_p_value"]) is not None:
        if response.kind == "constant" and "noise_sd" in response.known:
            sentences.append(
                f"The residuals' deviation is {number(findings['residual_sd'], 3)}, against a stated noise of "
                f"{number(response.known['noise_sd'], 3)} (χ² test, {_p(p_value)})."
            )
        else:
            meaning = "do not fit" if p_value < _SIGNIFICANT else "fit"
            sentences.append(
                f"The residuals' sizes {meaning} the stated {response.kind} noise (χ² test, {_p(p_value)})."
            )
    return sentences


def _both_sides(findings: Findings, term: str) -> dict[str, Any]:
    """Return the estimates without and with a fault, or nothing if either case is too improbable to estimate."""
    sides = {side: findings["with_without"].get(term, {}).get(side) for side in ("without", "with")}
    return sides if all(sides.values()) else {}


def _faults(findings: Findings) -> dict[str, str]:
    """Name each kind of fault that the fit may compare, leaving out a beta that was dropped."""
    kept = [
        words for beta, words in (("beta0", "an offset"), ("beta1", "a wrong scale")) if beta not in findings["dropped"]
    ]
    return {"location_scale": " or ".join(kept), "discrepancy": "a discrepancy"}


def _dropped(response: Response, findings: Findings) -> list[str]:
    sentences = []
    for beta, names in findings["dropped"].items():
        noun, verb = _BETAS[beta]
        who = listing(names) or "the parameters"
        what = "the model" if response.noise.link.name == "identity" else link_label(response)
        sentences.append(
            f"No {noun} ({response.label(beta)}) is fitted, because {who} can{' together' * (len(names) > 1)} {verb} "
            f"{what} already, and the data cannot tell the two apart."
        )
    return sentences


def _location_scale(response: Response, findings: Findings, posterior: Table) -> list[str]:
    if (probability := findings["location_scale_probability"]) is None:
        return []
    kept = [beta for beta in _BETAS if beta not in findings["dropped"]]
    sentences = [f"The probability that the model has {_faults(findings)['location_scale']} is {chance(probability)}."]
    samples = posterior.matrix([response.label(beta) for beta in kept])
    samples = samples[samples.any(axis=1)]
    if probability >= WORTH_MENTION and len(samples):
        sizes = [
            f"it needs {'raising' if size > 0 else 'lowering'} by about {link_amount(response, abs(size))}"
            if beta == "beta0"
            else f"its {'values' if response.noise.link.name == 'identity' else response.noise.link.name + 's'} need "
            f"multiplying by about {1 + size:.{max(2, 1 - math.floor(math.log10(abs(size) or 1)))}f}"
            for beta, size in zip(kept, np.median(samples, axis=0), strict=True)
        ]
        sentences.append(f"If so, {listing(sizes)}.")
    return sentences + _effect(findings, "location_scale", probability)


def _joint_discrepancy(problem: Problem, response: Response, findings: Findings) -> list[str]:
    mode, probability = problem.calibration.discrepancy, findings["discrepancy_probability"]
    if mode == "never":
        return [
            "No discrepancy was allowed for (calibration.discrepancy is never): the intervals trust the model's shape."
        ]
    size = _size(response, findings)
    if mode == "always":
        return [
            f"The model was taken to have a discrepancy (calibration.discrepancy is always), of about {size}. "
            "The intervals allow for it."
        ]
    sentences = [f"The probability that the model has the wrong shape (a discrepancy) is {chance(probability)}."]
    if probability >= WORTH_MENTION:
        sentences.append(f"If so, it misses by about {size}. The intervals allow for that.")
    return sentences + _effect(findings, "discrepancy", probability)


def _two_step_discrepancy(problem: Problem, response: Response, findings: Findings) -> list[str]:
    log_factor, mode = findings["log_bayes_factor"], problem.calibration.discrepancy
    factor = "over a million" if log_factor > math.log(1e6) else number(math.exp(log_factor), 2)
    reason = "above 3 counts as evidence" if mode == "auto" else f"calibration.discrepancy is {mode}"
    evidence = f"(the Bayes factor for one is {factor}; {reason})"
    if not findings["discrepancy_added"]:
        return [f"No discrepancy was added to the predictions {evidence}."]
    return [
        f"A discrepancy of typical size {_size(response, findings)} was added to the predictions {evidence}.",
        "The parameters' intervals do not allow for it, as they would with calibration.method: joint.",
    ]


def _size(response: Response, findings: Findings) -> str:
    size = findings["discrepancy_sd"]
    if response.noise.link.name == "log" and size and size < 0.5:
        return amount(100 * size, None) + "%"
    return link_amount(response, size)


def _effect(findings: Findings, term: str, probability: float) -> list[str]:
    """Name the parameters whose intervals a fault moves most, if it is probable enough to matter."""
    if probability < WORTH_MENTION or not (sides := _both_sides(findings, term)):
        return []
    present, absent = sides["with"], sides["without"]

    def moved(name: str) -> float:
        ends = np.array([[each[name]["low"], each[name]["high"]] for each in (present, absent)], dtype=float)
        return float(np.nan_to_num(np.abs(ends[0] - ends[1]).sum() / (np.ptp(ends) or 1.0)))

    most = sorted(absent, key=moved, reverse=True)[:_MOST_NAMED]
    named = [name for name in absent if name in most]
    without, with_ = (listing([f"{name} is {_estimate(each[name])}" for name in named]) for each in (absent, present))
    return [f"Without {_faults(findings)[term]}, {without}; with one, {with_}."]


def _estimate(estimate: Mapping[str, float]) -> str:
    mean, low, high = interval(estimate["mean"], estimate["low"], estimate["high"])
    return f"{mean} ({low} to {high})"


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {number(value, 2)}"

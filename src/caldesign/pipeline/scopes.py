"""Which settings a stage sees, and so which changes make it stale.

Every key reaches every stage, unless it is in `SCOPED`. So a new key needs no entry here, and costs at worst a
needless rerun. A scoped key reaches only the stages that declare it, and a job that reads one undeclared fails.
"""

from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from typing import Any

from caldesign.problem.problem import Inputs, Problem
from caldesign.problem.schema import Settings


def _keys(section: str, *names: str) -> frozenset[str]:
    return frozenset(f"{section}.{name}" for name in names)


NOISE_SD = _keys("response", "noise_sd")
EXISTING = _keys("design", "existing")
REGION = EXISTING | _keys("design", "candidates")
DRAWS = REGION | _keys("design", "draws")
SEARCH = DRAWS | _keys("design", "extrema", "balanced")
REDUCE = SEARCH | _keys("design", "runs", "replicates")
ROBUST = REDUCE | _keys("design", "fill", "merge_within", "strategy")
PREDICTIVE = ROBUST | NOISE_SD | _keys("design", "discrepancy", "later_runs")
FIT = NOISE_SD | _keys("calibration", "method", "location_scale", "discrepancy", "max_steps")
TRUTH = (
    REGION
    | NOISE_SD
    | _keys("study", "truth", "tau2", "length_scale", "noise_sd", "noise_cv", "correlation_length", "test_points")
)
SCORE = TRUTH | FIT | _keys("study", "sampler")
STUDY = SCORE | _keys("study", "repeats", "designs")
DATA = _keys("calibration", "data")
POINTS = _keys("calibration", "predict")
TABLE_OPTIONS = frozenset({"tables"})
SCOPED = PREDICTIVE | STUDY | DATA | POINTS | TABLE_OPTIONS | {"description", "design.draws_per_job"}

# These are hidden only from stages whose formulas hold them but whose results do not depend on them.
_READ_AS_UNSTATED = NOISE_SD | {"design.replicates", "design.strategy"}
# The contents of these tables go wherever the key that names them goes.
_TABLE_KEYS = {"candidates": "design.candidates", "existing": "design.existing"}


def search_keys(problem: Problem) -> frozenset[str]:
    """Existing runs are weighed against the number of replicates to come."""
    return SEARCH | _keys("design", "replicates") if problem.design.existing else SEARCH


def design_keys(problem: Problem) -> frozenset[str]:
    return ROBUST if problem.design.strategy == "robust" else PREDICTIVE


def hidden_keys(problem: Problem, declared: frozenset[str]) -> list[str]:
    """Return the keys that a stage does not see.

    The noise weighs the runs against each other, so its size is hidden only where all weights are equal.
    """
    first, *others = problem.responses
    censored = first.is_limited or problem.existing.censoring.any()
    equal_weights = not others and first.kind == "constant" and not censored
    # An optimal design has no use for the reduced optima, so the stage that makes them must know of it.
    spared = _keys("design", "strategy") if problem.design.strategy == "optimal" and declared == REDUCE else frozenset()
    # An input's table is a part of the model, which any stage may build.
    if any(
        each.table for own in (problem, *problem.alternatives.values()) for each in own.settings.model.inputs.values()
    ):
        spared |= TABLE_OPTIONS
    return sorted(SCOPED - declared - spared - (frozenset() if equal_weights else NOISE_SD))


def stated_settings(problem: Problem) -> dict[str, Any]:
    """Return the settings that differ from their defaults. Mappings whose order means nothing are sorted."""
    stated = problem.settings.model_dump(exclude_defaults=True)
    for section, key in (("model", "constants"), ("study", "truth")):
        if key in stated.get(section, {}):
            stated[section][key] = dict(sorted(stated[section][key].items()))
    return stated


def visible_settings(stated: Mapping[str, Any], hidden: Collection[str]) -> dict[str, Any]:
    """Return `stated` without the hidden keys. A section that has hidden keys is there, even if empty."""
    visible = {key: value for key, value in stated.items() if key not in hidden}
    for section, name in (key.split(".") for key in hidden if "." in key):
        visible[section] = {key: value for key, value in (visible.get(section) or {}).items() if key != name}
    if visible.get("response") == {}:
        del visible["response"]
    return {key: visible[key] for key in Settings.model_fields if key in visible}


def visible_inputs(inputs: Inputs, hidden: Collection[str]) -> dict[str, Any]:
    return {
        each.name: getattr(inputs, each.name) for each in fields(inputs) if _TABLE_KEYS.get(each.name) not in hidden
    }


def narrowed(problem: Problem, hidden: Collection[str]) -> Problem:
    """Return the problem as a stage sees it: reading a hidden key raises AttributeError.

    A hidden table reads as absent, since `Problem` itself asks for it.
    """
    settings = Settings.model_validate(visible_settings(stated_settings(problem), hidden))
    for key in set(hidden) - _READ_AS_UNSTATED:
        section, _, name = key.rpartition(".")
        del vars(getattr(settings, section) if section else settings)[name]
    return replace(problem, settings=settings, inputs=Inputs(**visible_inputs(problem.inputs, hidden)))

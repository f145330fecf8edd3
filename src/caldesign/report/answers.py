"""The page's first screen: what to run or what was found, how far to trust it, and what to do next."""

from dataclasses import dataclass, field

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.report import calibration_text, design_text, study_text
from caldesign.report.rival_models import DECISIVE, models_of, models_sentence
from caldesign.report.verdict import WORTH_MENTION, is_suspect
from caldesign.report.wording import Rows, Tables, amount, chance, counted, interval, listing, number

_MOST_LISTED = 6  # parameters or responses in an answer: the sections below have them all
_FOLLOW_UP = "For narrower intervals, plan more runs: name these measurements in design.existing, and set design.runs."


@dataclass(frozen=True)
class Answer:
    question: str
    sentences: list[str]
    rows: Rows = field(default_factory=list)


def answers(problem: Problem, tables: Tables) -> list[Answer]:
    """Real measurements come first, then runs that are still to be made, and else the study."""
    is_pending = "design" in tables and design_text.is_pending(problem, tables)
    study = [study_text.sentence(tables)] if "study" in tables else []
    if "parameters" in tables and "simulated" not in tables["measurements"].details:
        first, trust = _found(problem, tables), _trust_in_fit(problem, tables)
        steps = _after_fit(problem, tables)
        if is_pending:
            steps = [design_text.sentence(problem, tables), *_after_design(problem, tables)]
    elif "design" in tables:
        first = Answer("What to run", [design_text.sentence(problem, tables), *_terms(problem, tables)])
        trust, steps = _trust_in_design(problem, tables) + study, _after_design(problem, tables)
    else:
        first = Answer("What was found", study)
        trust = ["These experiments are simulated, so they show what to expect if reality is as the study assumes."]
        steps = ["Add design: {runs: ...}, with the strategy that did best, to get a run sheet."]
    return [first, Answer("How far to trust it", trust), Answer("What to do next", steps)]


def _found(problem: Problem, tables: Tables) -> Answer:
    labels, wanted = calibration_text.quantity_labels(problem), [*problem.priors.names, *problem.settings.derived]
    records = [row for row in tables["parameters"].records() if row["parameter"] in wanted]
    rows = [["", "mean", "95% interval"]]
    for row in records[:_MOST_LISTED]:
        mean, low, high = interval(row["mean"], row["low"], row["high"])
        rows.append([labels[row["parameter"]], mean, f"{low} to {high}"])
    sentences = [calibration_text.sentence(problem, tables), *models_sentence(tables)]
    more = [f"These are {_MOST_LISTED} of its {len(records)} estimates."] * (len(records) > _MOST_LISTED)
    return Answer("What was found", sentences + more, rows)


def _trust_in_fit(problem: Problem, tables: Tables) -> list[str]:
    details, pairs = tables["parameters"].details, calibration_text.findings_of(problem, tables)
    sentences = [] if details["converged"] else ["The sampling did not converge, so every interval is rough."]
    misses = [
        amount(each["loo_rmspe"], response.unit) + f" for {response.name}" * (len(pairs) > 1)
        for response, each in pairs
        if np.isfinite(each["loo_rmspe"] or np.nan)
    ]
    if 0 < len(misses) <= _MOST_LISTED:
        sentences.append(f"Predicted from the others, a measurement is typically missed by {listing(misses)}.")
    mode, is_joint = problem.calibration.discrepancy, problem.calibration.method == "joint"
    if mode == "always":
        sentences.append("The model was taken to be off in its shape, and the predictions are corrected for that.")
    elif suspects := [response.name for response, each in pairs if is_suspect(each)]:
        which = f" for {_some(suspects)}" * (len(pairs) > 1)
        allowed = "the intervals allow for it" if is_joint else "the parameters' intervals may be too narrow"
        sentences.append(f"The model is probably off{which}. The predictions are corrected for that, and {allowed}.")
    elif (models := models_of(tables)) and models[0]["probability"] < 1 - DECISIVE:
        sentences.append("The data rule out main in favour of an alternative, so do not rely on its estimates.")
    elif mode == "never":
        sentences.append("The model's shape was taken on trust (calibration.discrepancy is never).")
    else:
        most = max(each["discrepancy_probability"] for _, each in pairs)
        odds = f"the probability of a wrong shape is {'up to ' * (len(pairs) > 1 and most > 0.01)}{chance(most)}"
        if is_joint and most >= WORTH_MENTION:
            sentences.append(f"The model may be off: {odds}. The intervals allow for that.")
        else:
            sentences.append(f"The data do not show the model to be off{f': {odds}' * is_joint}.")
    return sentences


def _after_fit(problem: Problem, tables: Tables) -> list[str]:
    if not tables["parameters"].details["converged"]:
        return ["Raise calibration.max_steps or narrow the priors, and run again before you quote any interval."]
    steps = ["Try settings in the profiler, or name a table of them in calibration.predict."]
    if models := models_of(tables):
        best = max(models, key=lambda each: each["probability"])
        if best["probability"] < DECISIVE:
            return [
                *steps,
                "To tell the models apart, plan more runs with design.criterion: discrimination, and name these "
                "measurements in design.existing.",
            ]
        if best is not models[0]:
            return [f"Make {best['model']} the problem's own model, and run again: this page describes main."]
    if any(is_suspect(each) for _, each in calibration_text.findings_of(problem, tables)):
        return ["Look at the residuals and the discrepancy below, to see what the model lacks.", *steps]
    return [*steps, _FOLLOW_UP]


def _terms(problem: Problem, tables: Tables) -> list[str]:
    design, sentences = problem.design, []
    if design.blocks:
        sentences.append(f"They fall into {counted(design.blocks.count, 'block')}: finish each before the next.")
    if design.has_cost:
        limit = f", of at most {number(design.max_cost, 12)}" if design.max_cost else ""
        sentences.append(f"They cost {number(float(tables['design']['cost'].sum()), 6)}{limit}.")
    return sentences


def _trust_in_design(problem: Problem, tables: Tables) -> list[str]:
    records, stated = tables["diagnostics"].records(), problem.settings.parameters
    deviations = {row["parameter"]: row["value"] for row in records if row["quantity"] == "expected_sd"}
    if problem.design.criterion == "discrimination":
        return ["The runs are placed to tell these models apart, and may not determine the parameters well."]
    names = [name for name in problem.design.focus if name in deviations] or list(deviations)
    known = [name for name in names if np.isfinite(deviations[name])]
    widths = [
        f"{name} to ±{amount(2 * deviations[name], stated[name].unit if name in stated else None)}" for name in known
    ]
    sentences = [f"If the model is exact, these runs should give {_some(widths)} (95%)."] if widths else []
    if unknown := [name for name in names if name not in known]:
        sentences.append(f"They do not determine {_some(unknown)}.")
    if widths and not problem.is_follow_up and any(response.unknown for response in problem.responses):
        sentences.append("That rests on a guess of the noise, and scales with the true noise.")
    if widths and problem.calibration.method == "joint" and problem.calibration.discrepancy != "never":
        sentences.append("The calibration also allows for the model to be off, which widens its intervals.")
    if problem.design.strategy == "optimal":
        sentences.append("The design trusts the model: no run is there to check it.")
    return sentences


def _after_design(problem: Problem, tables: Tables) -> list[str]:
    names, files = [each.name for each in problem.responses], tables["sheet"].details["files"]
    columns = f"the {listing(names)} column{'s' * (len(names) > 1)}"
    columns = columns if len(names) <= _MOST_LISTED else f"the responses' {counted(len(names), 'column')}"
    beside = ", beside the earlier measurements," * problem.is_follow_up
    return [
        f"Type each result into {columns} of {' or '.join(files)}.",
        f"Then name that file in calibration.data{beside} and run again.",
    ]


def _some(words: list[str]) -> str:
    left = len(words) - _MOST_LISTED
    return listing(words if left <= 0 else [*words[:_MOST_LISTED], f"{left} more"])

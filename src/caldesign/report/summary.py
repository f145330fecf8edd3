"""The findings in sentences and small tables, for the top of the page and the end of a run."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from caldesign.numerics.arrays import evenly
from caldesign.problem.problem import Problem
from caldesign.report.wording import ROLES, counted, number, to_precision_of, with_unit
from caldesign.tables.store import Table

Tables = Mapping[str, Table]
Rows = list[list[str]]


def all_warnings(tables: Tables, notes: Sequence[str]) -> list[str]:
    """Return each warning once. Those about simulated data are not about the user's experiment."""
    found = dict.fromkeys(notes, "")
    simulated = "measurements" in tables and "simulated" in tables["measurements"].details
    for name, table in tables.items():
        about_example = simulated and name in ("measurements", "posterior", "parameters", "discrepancy")
        for message in table.details.get("warnings", []):
            found.setdefault(message, "In the simulated example: " if about_example else "")
    return [prefix + message for message, prefix in found.items()]


def design_is_pending(problem: Problem, tables: Tables) -> bool:
    """Return whether the runs are still to be made: nothing is measured beyond the existing runs."""
    measured = tables.get("measurements")
    earlier = problem.existing.present.any(axis=1).sum()
    return measured is None or "simulated" in measured.details or bool(len(measured) <= earlier)


def design_sentence(problem: Problem, tables: Tables) -> str:
    roles = Counter(tables["design"]["role"].tolist())
    parts = ", ".join(f"{count} × {ROLES[role][0]}" for role, count in roles.items())
    after = f" after the {len(problem.existing)} already made" if len(problem.existing) else ""
    return f"Make {counted(len(tables['design']), 'run')}{after} ({parts}), in the order of the run sheet."


def sheet_rows(problem: Problem, tables: Tables) -> Rows:
    factors = problem.whole_region.factors
    rows = [["order", "run", *(factor.label for factor in factors), "why"]]
    for order, run in enumerate(tables["sheet"].records(), 1):
        rows.append([str(order), str(run["run"]), *(number(run[f.name], 12) for f in factors), ROLES[run["role"]][0]])
    return rows


def calibration_sentence(tables: Tables) -> str:
    details, count = tables["measurements"].details, len(tables["measurements"])
    if "simulated" in details:
        truth = ", ".join(f"{name} = {number(value)}" for name, value in details["simulated"]["truth"].items())
        return (
            f"There are no measurements yet. As a rehearsal, the model was calibrated on {count} simulated "
            f"ones, made with {truth} and a discrepancy of variance {number(details['simulated']['tau2'])}."
        )
    left_out = f" ({counted(details['left_out'], 'row')} with no response left out)" if details["left_out"] else ""
    return f"The model was calibrated on {counted(count, 'measurement')}{left_out}."


def parameter_rows(problem: Problem, tables: Tables) -> Rows:
    units = {name: each.unit for name, each in problem.settings.parameters.items()}
    units |= dict.fromkeys(("beta0", "noise_sd"), problem.settings.response.unit)
    rows = [["parameter", "best fit", "mean", "sd", "95% interval", "ESS", "R-hat"]]
    for row in tables["parameters"].records():
        best, mean, low, high = (to_precision_of(row[key], row["sd"]) for key in ("best_fit", "mean", "low", "high"))
        name = with_unit(row["parameter"], units.get(row["parameter"]))
        rows.append(
            [
                name,
                best,
                mean,
                number(row["sd"], 2),
                f"{low} to {high}",
                f"{row['ess']:,.0f}",
                f"{row['rhat']:.3f}",
            ]
        )
    return rows


def evidence_sentences(problem: Problem, tables: Tables) -> list[str]:
    table, tests = tables["discrepancy"], tables["parameters"].details
    log_factor, mode = table.details["log_bayes_factor"], problem.calibration.discrepancy
    factor = "over a million" if log_factor > math.log(1e6) else number(math.exp(log_factor), 2)
    reason = "above 3 counts as evidence" if mode == "auto" else f"calibration.discrepancy is {mode}"
    if table.details["added"]:
        size = number(float(table["probability"] @ table["discrepancy_sd"]), 2)
        verdict = f"A discrepancy of typical size {size} was added to the predictions"
    else:
        verdict = "No discrepancy was added to the predictions"
    sentences = [f"{verdict} (the Bayes factor for one is {factor}; {reason})."]
    if lack := tests["lack_of_fit"]:
        meaning = (
            "the model misses by more than replicates differ"
            if lack["p_value"] < 0.05
            else "not significant at the 5% level"
        )
        sentences.append(
            f"Lack-of-fit test on the replicates: F = {number(lack['f'], 3)} on {lack['df'][0]} and "
            f"{lack['df'][1]} degrees of freedom, {_p(lack['p_value'])}: {meaning}."
        )
    if tests["known_noise_p_value"] is not None:
        sentences.append(
            f"The residuals' deviation is {number(tests['residual_sd'], 3)}, against a stated noise of "
            f"{number(problem.settings.response.noise_sd, 3)} (χ² test, {_p(tests['known_noise_p_value'])})."
        )
    if problem.surrogate and len(sentences) > 1:
        sentences.append("Unlike the Bayes factor, these tests take the surrogate's own error for the model's.")
    return sentences


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {number(value, 2)}"


def study_sentence(tables: Tables) -> str:
    ratios, study = tables["ratios"], tables["study"]
    last = ratios.take(ratios["tau2"] == ratios["tau2"].max())
    best, baseline = last.records()[int(last["ratio"].argmin())], ratios.details["baseline"]
    repeats = counted(len(np.unique(study["repeat"])), "simulated experiment")
    text = f"Over {repeats} at τ² = {number(best['tau2'])}, the {best['design']} design predicted best"
    if best["design"] == baseline:
        return f"{text}."
    doubt = "" if best["high"] < 1 else ", which could be chance"
    return f"{text}, with {1 - best['ratio']:.0%} less error than {baseline}{doubt}."


def truth_sentence(tables: Tables) -> str:
    kind, noise = tables["study"]["truth_model"][0], number(tables["study"].details["noise_sd"], 3)
    source = {"formula": "The formula", "python": "The Python model", "surrogate": "The surrogate's mean"}[kind]
    caveat = " The surrogate's own error is therefore not in these scores." if kind == "surrogate" else ""
    return f"{source} stood for the truth, with a random discrepancy and noise of deviation {noise} added.{caveat}"


def ratio_rows(tables: Tables) -> Rows:
    ratios = tables["ratios"]
    variances = np.unique(ratios["tau2"])
    if len(variances) > 4:
        variances = variances[sorted({0, len(variances) // 5, *evenly(len(variances), 3).tolist()})]
    rows = [[f"RMSPE over {ratios.details['baseline']}", *(f"τ² = {number(value)}" for value in variances)]]
    for name in dict.fromkeys(ratios["design"].tolist()):
        cells = [
            f"{row['ratio']:.2f}" + (f" ({row['low']:.2f}–{row['high']:.2f})" if row["high"] > row["low"] else "")
            for row in ratios.take((ratios["design"] == name) & np.isin(ratios["tau2"], variances)).records()
        ]
        rows.append([name, *cells])
    return rows


def closing_text(problem: Problem, tables: Tables, notes: Sequence[str]) -> str:
    blocks = [problem.settings.description] if problem.settings.description else []
    if "design" in tables:
        rows = sheet_rows(problem, tables)
        listing = f"{design_sentence(problem, tables)}\n{_aligned(rows) if len(rows) <= 25 else ''}\n"
        listing *= design_is_pending(problem, tables)
        blocks.append(f"{listing}Run sheet: {' and '.join(tables['sheet'].details['files'])}")
    if "parameters" in tables:
        parts = [calibration_sentence(tables), _aligned(parameter_rows(problem, tables))]
        blocks.append("\n".join(parts + evidence_sentences(problem, tables)))
    if "study" in tables:
        blocks.append("\n".join([study_sentence(tables), _aligned(ratio_rows(tables)), truth_sentence(tables)]))
    return "\n\n".join(blocks + [f"Warning: {message}" for message in all_warnings(tables, notes)])


def _aligned(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

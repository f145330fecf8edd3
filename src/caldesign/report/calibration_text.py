"""The calibration in sentences and tables."""

import math

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.report.wording import (
    Rows,
    Tables,
    aligned,
    counted,
    number,
    to_precision_of,
    with_unit,
)


def calibration_closing(problem: Problem, tables: Tables) -> str:
    parts = [calibration_sentence(tables), aligned(parameter_rows(problem, tables))]
    return "\n".join(parts + evidence_sentences(problem, tables))


def calibration_section(problem: Problem, tables: Tables) -> dict[str, object]:
    factors, predictions = problem.whole_region.factors, tables["predictions"]
    rows: Rows = [[*(factor.label for factor in factors), f"predicted {problem.response}", "95% interval"]]
    for row in predictions.take(np.arange(min(len(predictions), 30))).records() if problem.calibration.predict else ():
        mean, low, high = (to_precision_of(row[key], row["sd"]) for key in ("mean", "low", "high"))
        rows.append([*(number(row[factor.name], 8) for factor in factors), mean, f"{low} to {high}"])
    known = predictions.take(np.isfinite(predictions["sd"]))
    return {
        "simulated": "simulated" in tables["measurements"].details,
        "sentence": calibration_sentence(tables),
        "parameters": parameter_rows(problem, tables),
        "evidence": evidence_sentences(problem, tables),
        "predictions": rows,
        "prediction_count": len(predictions),
        "half_width": number(float(np.median(known["high"] - known["mean"])) if len(known) else None, 2),
    }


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

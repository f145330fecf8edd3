"""The calibration in sentences and tables."""

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response
from caldesign.report.rival_models import model_rows, models_sentence, rival_parameter_rows
from caldesign.report.verdict import Findings, comparison_rows, is_suspect, residual_tests, verdict
from caldesign.report.wording import (
    Rows,
    Tables,
    aligned,
    amount,
    chance,
    counted,
    link_amount,
    link_label,
    listing,
    number,
    to_precision_of,
    with_unit,
)
from caldesign.tables.store import Table

_MOST_PREDICTIONS = 30  # rows of the page's table


def calibration_closing(problem: Problem, tables: Tables) -> str:
    lines = [sentence(problem, tables), aligned(_parameter_rows(problem, tables)), *_parameter_notes(problem, tables)]
    if len(problem.responses) > 1:
        lines.append(aligned(_response_rows(problem, tables)))
    lines += _headlines(problem, tables)
    if len(problem.responses) == 1:
        lines += _tests(problem, *findings_of(problem, tables)[0])
    if models := model_rows(problem, tables):
        lines += [*models_sentence(tables), aligned(models)]
    return "\n".join(lines)


def calibration_section(problem: Problem, tables: Tables) -> dict[str, object]:
    return {
        "simulated": "simulated" in tables["measurements"].details,
        "sentence": sentence(problem, tables),
        "parameters": _parameter_rows(problem, tables),
        "notes": _parameter_notes(problem, tables),
        "overview": _response_rows(problem, tables) if len(problem.responses) > 1 else None,
        "headlines": _headlines(problem, tables),
        "models": model_rows(problem, tables),
        "models_sentence": models_sentence(tables),
        "rival_parameters": rival_parameter_rows(problem, tables),
        "betas": _beta_note(problem, tables),
        "responses": [
            {
                "name": response.name,
                "verdict": verdict(problem, response, findings, tables["posterior"]),
                "tests": _tests(problem, response, findings),
                "comparison": comparison_rows(findings),
            }
            for response, findings in findings_of(problem, tables)
        ],
        "predictions": _prediction_rows(problem, tables["predictions"]) if problem.calibration.predict else None,
        "prediction_count": len(tables["predictions"]),
    }


def findings_of(problem: Problem, tables: Tables) -> list[tuple[Response, Findings]]:
    return [(each, tables["parameters"].details["responses"][each.name]) for each in problem.responses]


def sentence(problem: Problem, tables: Tables) -> str:
    details, findings = tables["measurements"].details, [each for _, each in findings_of(problem, tables)]
    count, censored = (sum(each[key] for each in findings) for key in ("measurements", "censored"))
    if "simulated" in details:
        truth = ", ".join(f"{name} = {number(value)}" for name, value in details["simulated"]["truth"].items())
        size = f" of variance {number(details['simulated']['tau2'])}" if len(findings) == 1 else " in each response"
        return (
            f"There are no measurements yet. As a rehearsal, the model was calibrated on {count} simulated "
            f"ones, made with {truth} and a discrepancy{size}."
        )
    remarks = [f"{censored:,} known only to lie past a limit"] * bool(censored)
    remarks += [f"{counted(details['left_out'], 'row')} with no response left out"] * bool(details["left_out"])
    several = f" of {len(findings)} responses" * (len(findings) > 1)
    aside = f" ({'; '.join(remarks)})" if remarks else ""
    return f"The model was calibrated on {counted(count, 'measurement')}{several}{aside}."


def _headlines(problem: Problem, tables: Tables) -> list[str]:
    """Return all there is to say of one response. Of several, a table says most, and these add the suspect ones."""
    pairs, posterior = findings_of(problem, tables), tables["posterior"]
    if len(pairs) == 1:
        return [_accuracy(*pairs[0], tables["predictions"]), *verdict(problem, *pairs[0], posterior)]
    return [
        f"{response.name}: {' '.join(verdict(problem, response, findings, posterior))}"
        for response, findings in pairs
        if is_suspect(findings)
    ]


def _accuracy(response: Response, findings: Findings, predictions: Table) -> str:
    known, sentences = predictions.take(np.isfinite(predictions["sd"])), []
    if np.isfinite(error := findings["loo_rmspe"] or np.nan):
        sentences.append(
            f"Predicted from the others, a measurement of {response.name} is typically missed by "
            f"{amount(error, response.unit)}."
        )
    if len(known):
        halves = (known["high"] - known["low"]) / 2
        half_width = amount(float(np.median(halves)), response.unit)
        if response.kind in ("lognormal", "proportional") and (signal := known["mean"] != 0).any():
            half_width = f"{number(100 * float(np.median(halves[signal] / np.abs(known['mean'][signal]))), 2)}%"
        sentences.append(f"A new one is typically predicted to within ±{half_width} (95%).")
    return " ".join(sentences)


def _tests(problem: Problem, response: Response, findings: Findings) -> list[str]:
    sentences = residual_tests(response, findings)
    caveat = "These tests take the surrogate's own error for the model's, which the calibration does not."
    return sentences + [caveat] * bool(sentences and problem.surrogate)


def _parameter_rows(problem: Problem, tables: Tables) -> Rows:
    labels, unneeded = quantity_labels(problem), _unneeded(problem, tables)
    rows = [["parameter", "best fit", "mean", "sd", "95% interval", "ESS", "R-hat"]]
    for row in tables["parameters"].records():
        if (name := row["parameter"]) in unneeded:
            continue
        best, mean, low, high = (to_precision_of(row[key], row["sd"]) for key in ("best_fit", "mean", "low", "high"))
        mixing = [f"{row['ess']:,.0f}", f"{row['rhat']:.3f}"] if np.isfinite(row["ess"] + row["rhat"]) else ["–"] * 2
        rows.append([labels.get(name, name), best, mean, number(row["sd"], 2), f"{low} to {high}", *mixing])
    return rows


def quantity_labels(problem: Problem) -> dict[str, str]:
    """Return the names of the fitted quantities that have a unit or need a word of explanation, with that added."""
    labels = {name: with_unit(name, each.unit) for name, each in problem.settings.parameters.items()}
    labels |= {name: f"{name} (derived)" for name in problem.settings.derived}
    for response in problem.responses:
        unit = response.unit if response.noise.link.name == "identity" else f"{response.noise.link.name} scale"
        units: dict[str, str | None] = dict.fromkeys(("beta0", "noise_sd", "block_sd"), unit)
        if series := problem.settings.series:
            units["correlation_length"] = problem.settings.factors[series.along].unit
        labels |= {response.label(name): with_unit(response.label(name), each) for name, each in units.items()}
    return labels


def _unneeded(problem: Problem, tables: Tables) -> set[str]:
    """Return the betas whose whole interval is 0. Sentences say why they were dropped, or how improbable they are."""
    betas, table = {each.label(beta) for each in problem.responses for beta in ("beta0", "beta1")}, tables["parameters"]
    return betas & set(table["parameter"][(table["low"] == 0) & (table["high"] == 0)].tolist())


def _parameter_notes(problem: Problem, tables: Tables) -> list[str]:
    stated, notes = problem.settings.parameters, []
    if held := [
        f"{name} = {amount(each.value, each.unit, 12)}" for name, each in stated.items() if each.value is not None
    ]:
        notes.append(f"Held fixed: {listing(held)}.")
    for name, each in stated.items():
        if each.value is None and each.integer:
            values, counts = np.unique(tables["posterior"][name], return_counts=True)
            likeliest = [
                index for index in np.argsort(-counts, kind="stable")[:3] if counts[index] >= counts.max() / 20
            ]
            chances = [f"{values[index]:.0f} ({chance(counts[index] / counts.sum())})" for index in likeliest]
            notes.append(f"{name} is a whole number, most probably {', or '.join(chances)}.")
        elif each.value is None and each.periodic:
            low, high = each.bounds
            notes.append(f"{name} is periodic: adding or subtracting {number(high - low, 7)} gives the same value.")
    fitted = set(tables["parameters"]["parameter"].tolist())
    if problem.settings.series and fitted & {each.label("correlation_length") for each in problem.responses}:
        along = problem.settings.series.along
        notes.append(f"Within a run, errors that lie correlation_length apart in {along} have a correlation of 0.37.")
    if fitted & {each.label("block_sd") for each in problem.responses}:
        notes.append("block_sd is the deviation of the blocks' offsets. The predictions are for a new block.")
    return notes


def _response_rows(problem: Problem, tables: Tables) -> Rows:
    """Return a row for each response, less the columns that are empty for all."""
    joint, mode = problem.calibration.method == "joint", problem.calibration.discrepancy
    heading = [
        "response",
        "noise",
        "measured",
        "leave-one-out error",
        "offset or scale?",
        "discrepancy?",
        "its size, if so",
    ]
    rows = []
    for response, findings in findings_of(problem, tables):
        shifted = findings["location_scale_probability"]
        if joint and mode == "auto":
            wrong = chance(findings["discrepancy_probability"])
        else:
            wrong = "–" if mode == "never" else "added" if findings["discrepancy_added"] else "not added"
        rows.append(
            [
                response.name,
                response.kind,
                f"{findings['measurements']:,}" + f" ({findings['censored']:,} censored)" * bool(findings["censored"]),
                amount(findings["loo_rmspe"], response.unit),
                "dropped" if len(findings["dropped"]) == 2 else "–" if shifted is None else chance(shifted),
                wrong,
                "–" if mode == "never" else link_amount(response, findings["discrepancy_sd"]),
            ]
        )
    shown = [any(cell != "–" for cell in column) for column in zip(*rows, strict=True)]
    return [[cell for cell, keep in zip(row, shown, strict=True) if keep] for row in (heading, *rows)]


def _beta_note(problem: Problem, tables: Tables) -> str:
    fitted = set(tables["parameters"]["parameter"].tolist()) - _unneeded(problem, tables)
    if not (shifted := [each for each in problem.responses if {each.label("beta0"), each.label("beta1")} & fitted]):
        return ""
    note = (
        "The fitted model is beta0 + (1 + beta1) × your model, so betas near 0 mean that it needs no shift or scaling."
    )
    if linked := [link_label(each) for each in shifted if each.noise.link.name != "identity"]:
        note += f" They act on {listing(linked)}."
    if problem.calibration.location_scale == "auto":
        note += " They are exactly 0 unless the data call for them, and the estimates average over both cases."
    return note


def _prediction_rows(problem: Problem, predictions: Table) -> Rows:
    """Return the first predictions of each response, with the model alone beside them if it is corrected at all."""
    factors, several = problem.whole_region.factors, len(problem.responses) > 1
    settings = problem.calibration
    corrected = settings.location_scale or settings.discrepancy != "never"
    alone = ["model_mean"] if corrected and "model_mean" not in problem.whole_region.names else []
    heading = ["model alone"] * len(alone) + [
        "predicted" if several else f"predicted {problem.response}",
        "95% interval",
    ]
    rows = [["response"] * several + [factor.label for factor in factors] + heading]
    for response in problem.responses:
        own = np.flatnonzero(predictions["response"] == response.name) if several else np.arange(len(predictions))
        for row in predictions.take(own[: max(_MOST_PREDICTIONS // len(problem.responses), 3)]).records():
            *values, low, high = (to_precision_of(row[key], row["sd"]) for key in (*alone, "mean", "low", "high"))
            place = [number(row[factor.name], 8) for factor in factors]
            rows.append([with_unit(response.name, response.unit)] * several + [*place, *values, f"{low} to {high}"])
    return rows

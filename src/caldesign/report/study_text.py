"""The study in sentences and tables. Each response is scored by itself."""

import numpy as np

from caldesign.numerics.arrays import evenly
from caldesign.problem.problem import Problem
from caldesign.report.wording import Rows, Tables, aligned, counted, listing, number
from caldesign.tables.store import Table

_TRUTHS = {"formula": "The formula", "python": "The Python model", "surrogate": "The surrogate's mean"}


def study_closing(problem: Problem, tables: Tables) -> str:
    ratios = [aligned(_ratio_rows(name, rows)) for name, rows in by_response(tables["ratios"]).items()]
    return "\n".join([sentence(tables), *ratios, _truth_sentence(problem, tables["study"])])


def study_section(problem: Problem, tables: Tables) -> dict[str, object]:
    parts = by_response(tables["ratios"])
    return {
        "sentence": sentence(tables),
        "truth": _truth_sentence(problem, tables["study"]),
        "ratios": [_ratio_rows(name, rows) for name, rows in parts.items()],
        "scores": [_score_rows(name, rows) for name, rows in parts.items()],
    }


def by_response(table: Table) -> dict[str, Table]:
    """Split a table of the study by response. A lone response has the name ""."""
    names = list(dict.fromkeys(table["response"].tolist())) if "response" in table.columns else []
    return {name: table.take(table["response"] == name) for name in names} if len(names) > 1 else {"": table}


def sentence(tables: Tables) -> str:
    repeats = counted(len(np.unique(tables["study"]["repeat"])), "simulated experiment")
    baseline, winners = tables["ratios"].details["baseline"], {}
    for name, ratios in by_response(tables["ratios"]).items():
        last = ratios.take(ratios["tau2"] == ratios["tau2"].max())
        winners[name] = last.records()[int(last["ratio"].argmin())]
    if best := winners.get(""):
        text = f"Over {repeats} at τ² = {number(best['tau2'])}, the {best['design']} design predicted best"
        if best["design"] == baseline:
            return f"{text}."
        doubt = "" if best["high"] < 1 else ", which could be chance"
        return f"{text}, with {1 - best['ratio']:.0%} less error than {baseline}{doubt}."
    won: dict[str, list[str]] = {}
    for name, best in winners.items():
        gain = (
            f" ({1 - best['ratio']:.0%} less error than {baseline}{'' if best['high'] < 1 else ', perhaps by chance'})"
        )
        won.setdefault(best["design"], []).append(name + gain * (best["design"] != baseline))
    parts = [f"{design} for {listing(names)}" for design, names in won.items()]
    return f"Over {repeats} at the largest τ², the design that predicted best was {'; '.join(parts)}."


def _truth_sentence(problem: Problem, study: Table) -> str:
    kind, noises = study["truth_model"][0], []
    for response in problem.responses:
        sizes = study.details["noise"][response.name]
        if response.kind == "constant":
            noise = f"noise of deviation {number(sizes['noise_sd'], 3)}"
        else:
            stated = ", ".join(f"{size} = {number(value, 3)}" for size, value in sizes.items())
            noise = f"{response.kind} noise" + f" ({stated})" * bool(stated)
        noises.append(noise + f" for {response.name}" * (len(problem.responses) > 1))
    caveat = " The surrogate's own error is therefore not in these scores." if kind == "surrogate" else ""
    source = _TRUTHS.get(kind, "The model")
    return f"{source} stood for the truth, with {listing(['a random discrepancy', *noises])}.{caveat}"


def _ratio_rows(response: str, ratios: Table) -> Rows:
    variances = np.unique(ratios["tau2"])
    if len(variances) > 4:
        variances = variances[sorted({0, len(variances) // 5, *evenly(len(variances), 3).tolist()})]
    corner = f"RMSPE{f' of {response}' * bool(response)} over {ratios.details['baseline']}"
    rows = [[corner, *(f"τ² = {number(value)}" for value in variances)]]
    for name in dict.fromkeys(ratios["design"].tolist()):
        cells = [
            f"{row['ratio']:.2f}" + (f" ({row['low']:.2f}–{row['high']:.2f})" if row["high"] > row["low"] else "")
            for row in ratios.take((ratios["design"] == name) & np.isin(ratios["tau2"], variances)).records()
        ]
        rows.append([name, *cells])
    return rows


def _score_rows(response: str, ratios: Table) -> Rows:
    ends = ratios.take(np.isin(ratios["tau2"], [ratios["tau2"].min(), ratios["tau2"].max()]))
    heading = ["design", "τ²", f"RMSPE{f' of {response}' * bool(response)}", "coverage of new measurements"]
    rows = [[*heading, "parameter error, in prior sds", "coverage of parameters"]]
    for row in ends.records():
        predictions = [number(row["rmspe"], 3), f"{row['coverage']:.0%}"]
        parameters = [number(row["parameter_error"], 2), f"{row['parameter_coverage']:.0%}"]
        rows.append([row["design"], number(row["tau2"]), *predictions, *parameters])
    return rows

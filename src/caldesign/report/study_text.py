"""The study in sentences and tables."""

import numpy as np

from caldesign.numerics.arrays import evenly
from caldesign.report.wording import (
    Rows,
    Tables,
    aligned,
    counted,
    number,
)


def study_closing(tables: Tables) -> str:
    return "\n".join([study_sentence(tables), aligned(ratio_rows(tables)), truth_sentence(tables)])


def study_section(tables: Tables) -> dict[str, object]:
    ratios = tables["ratios"]
    ends = ratios.take(np.isin(ratios["tau2"], [ratios["tau2"].min(), ratios["tau2"].max()]))
    scores: Rows = [["design", "τ²", "RMSPE", "coverage of 95% intervals", "parameter error, in prior sds"]]
    scores += [
        [
            row["design"],
            number(row["tau2"]),
            number(row["rmspe"], 3),
            f"{row['coverage']:.0%}",
            number(row["parameter_error"], 2),
        ]
        for row in ends.records()
    ]
    sentences = {"sentence": study_sentence(tables), "truth": truth_sentence(tables)}
    return sentences | {"ratios": ratio_rows(tables), "scores": scores}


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

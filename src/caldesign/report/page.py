"""report.html: one self-contained page. Jinja escapes every value, so users' text stays text."""

import base64
import io
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from ruamel.yaml import YAML

from caldesign import __version__
from caldesign.problem.problem import Problem
from caldesign.report import summary
from caldesign.report.catalogue import FIGURES
from caldesign.report.figure_notes import figure_warnings
from caldesign.report.summary import Rows, Tables
from caldesign.report.wording import ROLES, number, to_precision_of

_LIBRARIES = ("snakemake", "numpy", "scipy", "pandas", "scikit-learn", "emcee", "pyarrow")
_MEASURES = {
    "d_efficiency_median": "D-efficiency, median over the draws (1 is the best for the parameters alone)",
    "d_optimal_runs_efficiency_median": "The same for the parameter runs by themselves",
    "d_efficiency_least": "D-efficiency, at the worst draw",
    "equivalence_bound_median": "Guaranteed efficiency of each draw's own design (equivalence theorem), median",
    "equivalence_bound_least": "The same, at the worst draw",
    "nesting_efficiency": "D-efficiency kept after moving to simulated settings",
    "distinct_settings": "Distinct settings",
    "maximin_distance": "Least distance between two settings (each factor's range counts as 1)",
    "minimax_distance": "Greatest distance from anywhere in the region to a setting",
    "maxpro_criterion": "MaxPro criterion of the added runs (lower is better)",
}
_PRECISIONS = {
    "expected_sd": "expected sd, if the model is exact",
    "expected_sd_with_location_scale": "if a shift and a scale are fitted too (calibration.location_scale)",
}


def render_page(problem: Problem, tables: Tables, figures: Mapping[str, bytes], notes: Sequence[str]) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    captions = {name: caption for section in FIGURES.values() for name, caption in section.items()}
    return environment.get_template("page.html").render(
        problem=problem,
        warnings=summary.all_warnings(tables, [*notes, *figure_warnings(figures.values())]),
        figures={name: (base64.b64encode(content).decode(), captions[name]) for name, content in figures.items()},
        design=_design(problem, tables) if "design" in tables else None,
        surrogate=_surrogate(tables) if "surrogate" in tables else None,
        calibration=_calibration(problem, tables) if "parameters" in tables else None,
        study=_study(tables) if "study" in tables else None,
        settings=_settings(problem),
        versions={"caldesign": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    )


def _design(problem: Problem, tables: Tables) -> dict[str, object]:
    measures = {row["quantity"]: row["value"] for row in tables["diagnostics"].records()}
    precisions = {(row["quantity"], row["parameter"]): row["value"] for row in tables["diagnostics"].records()}
    budget = {(row["runs"], row["quantity"], row["parameter"]): row["value"] for row in tables["budget"].records()}
    columns = {
        "prediction error, exact model": ("prediction_error_exact_model", ""),
        "prediction error, with a discrepancy": ("prediction_error_with_discrepancy", ""),
    } | {f"sd of {name}": ("expected_sd", name) for name in problem.priors.names}
    budgets: Rows = [["new runs", *columns]]
    for runs in np.unique(tables["budget"]["runs"]).tolist():
        label = f"{runs} (chosen)" if runs == problem.runs else str(runs)
        budgets.append([label, *(number(budget.get((runs, *key)), 2) for key in columns.values())])
    return {
        "sentence": summary.design_sentence(problem, tables),
        "sheet": summary.sheet_rows(problem, tables),
        "files": tables["sheet"].details["files"],
        "roles": [(count, *ROLES[role]) for role, count in Counter(tables["design"]["role"].tolist()).items()],
        "measures": [["measure", "value"]]
        + [[text, number(measures[key], 3)] for key, text in _MEASURES.items() if key in measures],
        "precisions": [["parameter", *_PRECISIONS.values()]]
        + [[name, *(number(precisions[key, name], 2) for key in _PRECISIONS)] for name in problem.priors.names],
        "noise": number(measures["planning_noise_sd"], 3),
        "budget": budgets,
        "pending": summary.design_is_pending(problem, tables),
    }


def _surrogate(tables: Tables) -> list[str]:
    fitted, simulations = tables["surrogate"], tables["simulations"]
    sentences = [
        f"The model is slow, so a Gaussian process stands in for it, fitted to {len(fitted)} good simulations "
        f"of {len(simulations)}. Predicting each from the others, it misses by "
        f"{number(100 * fitted.details['leave_one_out_error'], 2)}% of the response's spread. Its uncertainty is "
        "included in the design, the calibration and the predictions."
    ]
    if "design" in tables and "settled" in (details := tables["design"].details):
        outcome = "settled" if details["settled"] else "had not settled"
        sentences.append(
            f"The model was also run at the design's own settings. It {outcome} after {details['rounds']} round(s)."
        )
    return sentences


def _calibration(problem: Problem, tables: Tables) -> dict[str, object]:
    factors, predictions = problem.whole_region.factors, tables["predictions"]
    rows: Rows = [[*(factor.label for factor in factors), f"predicted {problem.response}", "95% interval"]]
    for row in predictions.take(np.arange(min(len(predictions), 30))).records() if problem.calibration.predict else ():
        mean, low, high = (to_precision_of(row[key], row["sd"]) for key in ("mean", "low", "high"))
        rows.append([*(number(row[factor.name], 8) for factor in factors), mean, f"{low} to {high}"])
    known = predictions.take(np.isfinite(predictions["sd"]))
    return {
        "simulated": "simulated" in tables["measurements"].details,
        "sentence": summary.calibration_sentence(tables),
        "parameters": summary.parameter_rows(problem, tables),
        "evidence": summary.evidence_sentences(problem, tables),
        "predictions": rows,
        "prediction_count": len(predictions),
        "half_width": number(float(np.median(known["high"] - known["mean"])) if len(known) else None, 2),
    }


def _study(tables: Tables) -> dict[str, object]:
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
    sentences = {"sentence": summary.study_sentence(tables), "truth": summary.truth_sentence(tables)}
    return sentences | {"ratios": summary.ratio_rows(tables), "scores": scores}


def _settings(problem: Problem) -> str:
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.representer.sort_base_mapping_type_on_output = False
    writer.dump(problem.settings.model_dump(exclude_none=True), text)
    return text.getvalue()

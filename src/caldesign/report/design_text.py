"""The design in sentences and tables."""

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response
from caldesign.report.aim_text import ERRORS, aim_paragraphs, efficiency_name
from caldesign.report.series_text import role_counts, runs_to_make, sheet_runs
from caldesign.report.wording import (
    ROLES,
    Rows,
    Tables,
    aligned,
    link_label,
    number,
)
from caldesign.tables.store import Table

_MEASURES = {
    "optimality_bound": "Guaranteed {efficiency} of this design, averaged over the draws (equivalence theorem)",
    "d_efficiency_median": "{efficiency}, median over the draws (1 is the best for {aim} alone)",
    "d_optimal_runs_efficiency_median": "The same for the parameter runs by themselves",
    "d_efficiency_least": "{efficiency}, at the worst draw",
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


def design_closing(problem: Problem, tables: Tables) -> str:
    where = f"Run sheet: {' and '.join(tables['sheet'].details['files'])}"
    if not is_pending(problem, tables):
        return where
    rows = _sheet_rows(problem, tables)
    return f"{sentence(problem, tables)}\n{aligned(rows) if len(rows) <= 25 else ''}\n{where}"


def design_section(problem: Problem, tables: Tables) -> dict[str, object]:
    records = tables["diagnostics"].records()
    measures = {row["quantity"]: row["value"] for row in records}
    precisions = {(row["quantity"], row["parameter"]): row["value"] for row in records}
    noises = {row.get("response", ""): row["value"] for row in records if row["quantity"] == "planning_noise_sd"}
    words = {"efficiency": efficiency_name(problem), "aim": "the aim" if problem.design.has_aim else "the parameters"}
    return {
        "aims": aim_paragraphs(problem, tables["diagnostics"]),
        "sheet": _sheet_rows(problem, tables),
        "roles": [(count, *ROLES[role]) for role, count in role_counts(tables["design"]).items()],
        "measures": [["measure", "value"]]
        + [[text.format(**words), number(measures[key], 3)] for key, text in _MEASURES.items() if key in measures],
        "precisions": [["parameter", *_PRECISIONS.values()]]
        + [[name, *(number(precisions[key, name], 2) for key in _PRECISIONS)] for name in problem.reported],
        "noises": [_noise(each, noises[each.name * each.keyed]) for each in problem.responses],
        "guessed": [] if problem.is_follow_up else [f"{r.key}.{size}" for r in problem.responses for size in r.unknown],
        "budgets": _budget_tables(problem, tables["budget"], len(np.unique(tables["design"]["run"]))),
        "pending": is_pending(problem, tables),
    }


def _noise(response: Response, typical: float) -> str:
    """Describe the noise that the design assumes, of which `typical` is the median sd on the link scale."""
    linked = response.noise.link.name != "identity"
    varies = response.kind not in ("constant", "lognormal") or bool(response.columns)
    kind = f"{response.kind} " * (response.kind != "constant")
    where = f" in {link_label(response) if linked else response.name}" * (linked or response.keyed)
    return f"{kind}noise of {'typical ' * varies}deviation {number(typical, 3)}{where}"


def _budget_tables(problem: Problem, budget: Table, chosen: int) -> list[Rows]:
    """Return one table, or with several responses one for each kind of prediction error and one for the parameters."""
    values = {
        (row["runs"], row["quantity"], row["parameter"] or row.get("response", "")): row["value"]
        for row in budget.records()
    }

    def table(corner: str, noun: str, columns: dict[str, tuple[str, str]]) -> Rows:
        rows = [[corner, *columns]]
        for runs in np.unique(budget["runs"]).tolist():
            cost = f", cost {number(budget['cost'][budget['runs'] == runs][0], 4)}" if problem.design.has_cost else ""
            label = f"{runs}{noun}{cost}{' (chosen)' * (runs == chosen)}"
            rows.append([label, *(number(values.get((runs, *key)), 2) for key in columns.values())])
        return rows

    deviations = {f"sd of {name}": ("expected_sd", name) for name in problem.reported}
    if "relative_efficiency" in budget["quantity"]:
        deviations[f"{efficiency_name(problem)} against the chosen"] = ("relative_efficiency", "")
    if len(problem.responses) == 1:
        (only,) = problem.responses
        scale = "" if only.noise.link.name == "identity" else f" in {link_label(only)}"
        errors = {f"prediction error{scale}, {case}": (key, only.name * only.keyed) for key, case in ERRORS.items()}
        return [table("new runs", "", errors | deviations)]
    tables = [
        table(f"prediction error, {case}", " runs", {link_label(each): (key, each.name) for each in problem.responses})
        for key, case in ERRORS.items()
    ]
    return [*tables, table("parameters", " runs", deviations)]


def is_pending(problem: Problem, tables: Tables) -> bool:
    """Return whether the runs are still to be made: nothing is measured beyond the existing runs."""
    measured = tables.get("measurements")
    earlier = problem.existing.present.any(axis=1).sum()
    return measured is None or "simulated" in measured.details or bool(len(measured) <= earlier)


def sentence(problem: Problem, tables: Tables) -> str:
    roles = role_counts(tables["design"])
    parts = ", ".join(f"{count} × {ROLES[role][0]}" for role, count in roles.items())
    return f"Make {runs_to_make(problem, roles.total())} ({parts}), in the order of the run sheet."


def _sheet_rows(problem: Problem, tables: Tables) -> Rows:
    factors = problem.whole_region.factors
    blocks, costs = ["block"] * bool(problem.design.blocks), ["cost"] * problem.design.has_cost
    rows = [["order", "run", *blocks, *(factor.label for factor in factors), *costs, "why"]]
    for order, run in enumerate(sheet_runs(problem, tables["sheet"]), 1):
        cells = (number(run[name], 12) for name in (*blocks, *problem.whole_region.names, *costs))
        rows.append([str(order), str(run["run"]), *cells, ROLES[run["role"]][0]])
    return rows

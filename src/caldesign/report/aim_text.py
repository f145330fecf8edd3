"""What a design is for, what it gives up, and how the user's own design compares with it."""

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.report.wording import Rows, aligned, link_label, number
from caldesign.tables.store import Table

ERRORS = {
    "prediction_error_exact_model": "exact model",
    "prediction_error_with_discrepancy": "with a discrepancy",
}
_AIMS = {
    "D": "to determine {} together, as closely as can be",
    "A": "to make the mean variance of {} least, each relative to its prior's",
    "E": "to make the variance of the worst-determined mix of {} least, each relative to its prior's",
}


def efficiency_name(problem: Problem) -> str:
    design = problem.design
    letter = "T" if design.criterion == "discrimination" else design.criterion
    return f"{'c' if len(design.focus) == 1 else 'Ds' if design.focus and letter == 'D' else letter}-efficiency"


def aim_paragraphs(problem: Problem, diagnostics: Table) -> list[str]:
    """Return nothing for a robust or predictive design that states no aim, blocks or cost."""
    design, values = problem.design, _values(diagnostics)
    paragraphs = []
    if design.has_aim or design.strategy == "optimal":
        aim = _AIMS.get(design.criterion, "").format(", ".join(design.focus) or "the parameters")
        if design.criterion == "discrimination":
            aim = (
                f"where the model differs most from the best imitation of it by {' and by '.join(problem.alternatives)}"
            )
        elif len(design.focus) == 1:
            aim = f"to determine {design.focus[0]} as closely as can be"
        paragraphs.append(f"The optimal runs are placed {aim}.")
    if design.strategy == "optimal":
        paragraphs[-1] += " " + _against_robust(problem, values)
    if design.blocks:
        fixed = f" {' and '.join(design.blocks.fixed)} is set once a block." * bool(design.blocks.fixed)
        paragraphs.append(
            f"Make the runs block by block.{fixed} The design allows for a random offset in each block, whose sd is "
            f"{number(design.blocks.sd_ratio)} times the noise's. Its efficiencies count what the blocks take."
        )
    if design.has_cost:
        limit = f", of at most {number(design.max_cost, 12)}" if design.max_cost else ""
        paragraphs.append(f"The new runs cost {number(values['cost', ''], 6)}{limit}.")
    return paragraphs


def score_text(problem: Problem, theirs: Table, ours: Table) -> str:
    """Return the user's design and the problem's, side by side."""
    efficiency = efficiency_name(problem)
    labels = {
        ("runs", ""): "runs",
        ("cost", ""): "cost",
        ("distinct_settings", ""): "distinct settings",
        ("relative_efficiency", ""): f"{efficiency} against caldesign's design",
        ("d_efficiency_median", ""): f"{efficiency} against the best for each draw, median",
    }
    columns = [_values(each) for each in (theirs, ours)]
    labels |= {key: f"expected sd of {key[1]}" for key in columns[0] if key[0] == "expected_sd"}
    for response in problem.responses:
        name = response.name * response.keyed
        labels |= {(key, name): f"prediction error in {link_label(response)}, {case}" for key, case in ERRORS.items()}
    rows: Rows = [["", "yours", f"caldesign ({problem.design.strategy})"]]
    for key, label in labels.items():
        if key in columns[1]:
            rows.append([label, *(number(each.get(key), 6 if key[0] in ("runs", "cost") else 3) for each in columns)])
    unknown = [f"{response.key}.{size}" for response in problem.responses for size in response.unknown]
    guessed = f"\nThe noise is only a guess, and the sds grow with it. Give {', '.join(unknown)} if you know it."
    return f"{aligned(rows)}\n{guessed * (bool(unknown) and not problem.is_follow_up)}".rstrip() + "\n"


def _against_robust(problem: Problem, values: dict[tuple[str, str], float]) -> str:
    text = "This design trusts the model."
    if np.isfinite(kept := values.get(("robust_efficiency", ""), np.nan)):
        text += f" If the model is right, a robust design of the same budget is {kept:.0%} as efficient."
    key, names = "prediction_error_with_discrepancy", [each.name * each.keyed for each in problem.responses]
    ratios = [
        values[key, name] / values[f"robust_{key}", name]
        for name in names
        if (f"robust_{key}", name) in values and (key, name) in values
    ]
    if ratios:
        text += (
            f" If the model's shape is somewhat wrong, this design's predictions are expected to miss by "
            f"{number(float(np.exp(np.log(ratios).mean())), 2)} times as much as the robust one's."
        )
    return f"{text} It has no runs meant to show such a fault; strategy: robust has."


def _values(table: Table) -> dict[tuple[str, str], float]:
    return {(row["quantity"], row["parameter"] or row.get("response", "")): row["value"] for row in table.records()}

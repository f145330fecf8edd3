"""The findings in brief, for the end of a run."""

from collections.abc import Sequence

from caldesign.problem.problem import Problem
from caldesign.report.calibration_text import calibration_closing
from caldesign.report.design_text import design_closing
from caldesign.report.study_text import study_closing
from caldesign.report.wording import FROM_EARLIER_RUNS, Tables


def closing_text(problem: Problem, tables: Tables, notes: Sequence[str]) -> str:
    blocks = [problem.settings.description] if problem.settings.description else []
    if "design" in tables:
        blocks.append(design_closing(problem, tables))
    if "parameters" in tables:
        blocks.append(calibration_closing(problem, tables))
    if "study" in tables:
        blocks.append(study_closing(problem, tables))
    return "\n\n".join(blocks + [f"Warning: {message}" for message in all_warnings(tables, notes)])


def all_warnings(tables: Tables, notes: Sequence[str]) -> list[str]:
    """Return each warning once. Those about simulated data are not about the user's experiment."""
    found = dict.fromkeys(notes, "")
    simulated = "measurements" in tables and "simulated" in tables["measurements"].details
    for name, table in tables.items():
        about_example = simulated and name in ("measurements", "posterior", "parameters", "discrepancy")
        for message in table.details.get("warnings", []):
            found.setdefault(message, "In the simulated example: " if about_example else "")
    # A follow-up fits the earlier runs for its design, and the calibration may then say the same of them.
    repeats = {FROM_EARLIER_RUNS + message for message, prefix in found.items() if not prefix}
    return [prefix + message for message, prefix in found.items() if message not in repeats]

"""Count and list runs where a table has a row for each sample."""

from collections import Counter
from itertools import groupby
from typing import Any

import numpy as np

from caldesign.problem.problem import Problem
from caldesign.report.wording import counted, number
from caldesign.tables.store import Table

_MOST_TIMES = 12  # listed for one run. The sheet itself has them all


def role_counts(design: Table) -> Counter[str]:
    """Return how many runs have each role."""
    return Counter(design["role"][np.sort(np.unique(design["run"], return_index=True)[1])].tolist())


def runs_to_make(problem: Problem, runs: int) -> str:
    """Return such as "6 runs of 4 samples after the 2 already made"."""
    existing, series = problem.existing, problem.settings.series
    made = len(np.unique(existing.labels["run"])) if "run" in existing.labels else len(existing)
    each = f" of {counted(series.count, 'sample')}" if series else ""
    return counted(runs, "run") + each + f" after the {made} already made" * bool(made)


def sheet_runs(problem: Problem, sheet: Table) -> list[dict[str, Any]]:
    """Return a record for each run, in the sheet's order. In a series its times are listed as text."""
    if (series := problem.settings.series) is None:
        return sheet.records()
    runs = []
    for _, group in groupby(sheet.records(), key=lambda row: row["run"]):
        samples = list(group)
        times = [number(each[series.along], 12) for each in samples]
        shown = times if len(times) <= _MOST_TIMES else [*times[: _MOST_TIMES - 2], "…", times[-1]]
        cost = {"cost": sum(each["cost"] for each in samples)} if problem.design.has_cost else {}
        runs.append(samples[0] | {series.along: ", ".join(shown)} | cost)
    return runs

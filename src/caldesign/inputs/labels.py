"""Which rows of a table are one run of a series, and which are one block. Labels are local to their table."""

from itertools import pairwise

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.problem.problem import Problem
from caldesign.problem.series import block_column
from caldesign.tables.columns import Cells, Column


def label_columns(problem: Problem) -> list[Column]:
    """Return the columns to read for their labels. A factor that marks the blocks is read anyway."""
    names = ["run"] * bool(problem.settings.series) + [block_column(problem.settings) or ""]
    wanted = [name for name in dict.fromkeys(names) if name and name not in problem.settings.factors]
    return [Column(name, optional=True, is_label=True) for name in wanted]


def read_labels(problem: Problem, cells: Cells, columns: list[Column], sampled: Mask) -> dict[str, Indices]:
    """Return "run" and "block", numbered from 1. A table with no column of blocks gets no "block".

    `sampled` is (rows, responses): the cells that are measurements.
    """
    found = {each.name: cells.values[:, at] for at, each in enumerate(columns) if each.name in cells.units}
    region, labels = problem.whole_region, {}
    if series := problem.settings.series:
        settings, along = cells.values[:, : len(region)], region.names.index(series.along)
        runs = _numbered(found["run"][:, None] if "run" in found else np.delete(settings, along, axis=1))
        _refuse_mixed_runs(problem, cells, runs, along)
        for response, rows in zip(problem.responses, sampled.T, strict=True):
            if response.correlated:
                _refuse_repeats(cells, series.along, response.key, runs[rows], settings[rows, along], cells.rows[rows])
        labels["run"], found["run"] = runs, runs.astype(float)
    if (name := block_column(problem.settings)) in found:
        labels["block"] = _numbered(found[name][:, None])
    return labels


def _numbered(rows: Array) -> Indices:
    if not rows.size:
        return np.ones(len(rows), dtype=int)
    return np.unique(rows + 0.0, axis=0, return_inverse=True)[1].ravel() + 1


def _refuse_mixed_runs(problem: Problem, cells: Cells, runs: Indices, along: int) -> None:
    region = problem.whole_region
    first = np.unique(runs, return_index=True)[1][runs - 1]
    settings = cells.values[:, : len(region)]
    differs = (settings != settings[first]) & (np.arange(len(region)) != along)
    if differs.any():
        row, factor = np.argwhere(differs)[0]
        raise CaldesignError(
            f"{cells.label}, rows {cells.rows[first[row]]} and {cells.rows[row]} have the same run, but differ in "
            f"{region.names[factor]!r}. Only {region.names[along]!r} changes within a run. Correct the value, or "
            "give each run a label of its own in the column 'run'."
        )


def _refuse_repeats(cells: Cells, along: str, key: str, runs: Indices, times: Array, numbers: Indices) -> None:
    for first, second in pairwise(np.lexsort((times, runs))):
        if runs[first] == runs[second] and times[first] == times[second]:
            mend = "Correct the column 'run'" if "run" in cells.units else "Add a column 'run'"
            raise CaldesignError(
                f"{cells.label}, rows {numbers[first]} and {numbers[second]} repeat {along} = {times[first]:g} within "
                f"one run, and under {key}.correlated their errors would have to be equal. {mend} if they are "
                "separate runs. If not, keep their mean, or remove correlated."
            )

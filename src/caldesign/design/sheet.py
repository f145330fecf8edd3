"""The design as the experimenter takes it to the laboratory."""

from typing import Any

import numpy as np

from caldesign.design.weighting import typical_sizes
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def in_run_order(problem: Problem, design: Table) -> Table:
    """Shuffle the runs, so that a drift during the experiment is not mistaken for a factor's effect.

    Blocks stay together and in order. A run's samples stay together, and ascend.
    """
    labels, run = np.unique(design["run"], return_inverse=True)
    place = stream(problem.seed, "run order").permutation(len(labels)).argsort()[run]
    times = [design[problem.settings.series.along]] if problem.settings.series else []
    blocks = [design["block"]] if problem.design.blocks and "block" in design.columns else []
    return design.take(np.lexsort([*times, place, *blocks]))


def sheet_contents(problem: Problem, design: Table) -> dict[str, bytes]:
    """Return the run sheet's files by suffix. Each response has a column, followed by any that size its noise."""
    from caldesign.tables.run_sheet import sheet_csv, sheet_xlsx

    runs = in_run_order(problem, design)
    columns: dict[str, list[Any]] = {
        "run_order": np.append(True, runs["run"][1:] != runs["run"][:-1]).cumsum().tolist()
    }
    columns |= {name: column.tolist() for name, column in runs.columns.items()}
    if (block := problem.calibration.block) and problem.design.blocks:
        columns.setdefault(block, columns["block"])  # under the name by which the calibration reads it
    units = {factor.name: factor.unit for factor in problem.whole_region.factors}
    for response in problem.responses:
        columns[response.name], units[response.name] = [None] * len(design), response.unit
        for size, name in response.columns.items():
            columns.setdefault(name, _planned_sizes(problem, runs, size, name))
    known = {name: unit for name, unit in units.items() if unit}
    return {".csv": sheet_csv(columns, known), ".xlsx": sheet_xlsx(columns, known)}


def _planned_sizes(problem: Problem, runs: Table, size: str, name: str) -> list[float | None]:
    """Return the trials to make at each run, or the sd that the candidates' table states. Any other sd is measured."""
    values, candidates = np.full(len(runs), np.nan), problem.inputs.candidates
    if candidates is not None and name in candidates.columns:
        values = candidates.columns[name][problem.region.nearest_candidates(problem.region.points_in(runs))]
    if size == "trials":
        values = np.where(np.isnan(values), typical_sizes(problem).get(name, np.nan), values)
    return [None if np.isnan(value) else value for value in values.tolist()]

"""The design as the experimenter takes it to the laboratory."""

from typing import Any

from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def in_run_order(problem: Problem, design: Table) -> Table:
    """Shuffle the runs, so that a drift during the experiment is not mistaken for a factor's effect."""
    return design.take(stream(problem.seed, "run order").permutation(len(design)))


def sheet_contents(problem: Problem, design: Table) -> dict[str, bytes]:
    """Return the run sheet's files by suffix."""
    from caldesign.tables.run_sheet import sheet_csv, sheet_xlsx

    columns: dict[str, list[Any]] = {"run_order": list(range(1, len(design) + 1))}
    columns |= {name: column.tolist() for name, column in in_run_order(problem, design).columns.items()}
    columns[problem.response] = [None] * len(design)
    units = {factor.name: factor.unit for factor in problem.whole_region.factors}
    units[problem.response] = problem.settings.response.unit
    known = {name: unit for name, unit in units.items() if unit}
    return {".csv": sheet_csv(columns, known), ".xlsx": sheet_xlsx(columns, known)}

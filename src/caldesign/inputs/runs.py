"""Tables with a row for each run: settings, and perhaps what was measured there."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.problem.measurements import Measurements, joined, warn_if_outside
from caldesign.problem.problem import Problem
from caldesign.tables.columns import Cells, Column

if TYPE_CHECKING:
    import pandas as pd

    Source = str | Path | pd.DataFrame


def read_cells(problem: Problem, source: "Source", key: str, columns: Sequence[Column], **limits: Any) -> Cells:
    """Read one table with the problem's options. A `str` is relative to the problem file, and `key` names it there."""
    from caldesign.tables.reader import read_table

    try:
        table = problem.path(source) if isinstance(source, str) else source
        return read_table(table, columns, **problem.settings.tables.model_dump(), **limits)
    except CaldesignError as error:
        raise CaldesignError(f"{problem.source}: {key}: {error}") from None


def factor_columns(problem: Problem) -> list[Column]:
    return [Column(factor.name, factor.unit, factor.categories) for factor in problem.whole_region.factors]


def read_settings(problem: Problem, source: "Source", key: str) -> Measurements:
    """Read a table of settings, with any columns of it that size the noise."""
    return _read(problem, source, key, responses=False, optional=False)


def read_runs(problem: Problem, sources: Sequence["Source"], key: str, optional: bool = False) -> Measurements:
    """Read tables of settings and responses, which may have gaps. If `optional`, a table may lack the responses."""
    parts = [_read(problem, source, key, responses=True, optional=optional) for source in sources]
    _refuse_copies(f"{problem.source}: {key}", sources, parts)
    return joined([Measurements.blank(np.empty((0, len(problem.whole_region))), len(problem.responses)), *parts])


def read_measurements(problem: Problem, sources: Sequence["Source"]) -> Measurements:
    """Read `calibration.data`, and keep the rows that hold a measurement."""
    rows = read_runs(problem, sources, "calibration.data")
    data = rows.measured()
    for response, present in zip(problem.responses, data.present.T, strict=True):
        if not present.any():
            raise CaldesignError(
                f"{problem.source}: calibration.data: none of the {len(rows)} rows has a value in the "
                f"{response.name!r} column. Type the results into it."
            )
    if data.left_out:
        wanted = " or ".join(response.name for response in problem.responses)
        warn(f"{data.left_out} of {len(rows)} rows have no {wanted} and are left out.")
    warn_if_outside(problem.whole_region, data.settings, "measurements", "They are used as they are.")
    return data


def _read(problem: Problem, source: "Source", key: str, responses: bool, optional: bool) -> Measurements:
    factors = factor_columns(problem)
    measured = [Column(each.name, each.unit, optional=optional, blank_ok=True) for each in problem.responses]
    measured *= responses
    names = list(dict.fromkeys(name for each in problem.responses for name in each.columns.values()))
    sizes = [Column(name, optional=optional or not responses, blank_ok=True) for name in names]
    cells = read_cells(problem, source, key, [*factors, *measured, *sizes])
    if not len(cells.values) and not optional:
        label = source if isinstance(source, str | Path) else "the table"
        raise CaldesignError(f"{problem.source}: {key}: {label} has no rows below its header.")
    settings, values, columns = np.split(cells.values, [len(factors), len(factors) + len(measured)], axis=1)
    blank = Measurements.blank(np.ascontiguousarray(settings), len(problem.responses))
    found = values if responses else blank.values
    return Measurements(blank.settings, found, blank.censoring, dict(zip(names, columns.T, strict=True)))


def _refuse_copies(where: str, sources: Sequence["Source"], parts: Sequence[Measurements]) -> None:
    """Measurements that are counted twice would hide the noise, and fake a discrepancy."""
    if len(parts) < 2:
        return
    measured = [{row.tobytes() for row in part.measured().matrix() + 0.0} for part in parts]
    for first, second in permutations(range(len(parts)), 2):
        if measured[first] <= measured[second] and len(measured[first]) >= (
            1 if sources[first] == sources[second] else 3
        ):
            raise CaldesignError(
                f"{where}: every measurement in {sources[first]} is also in {sources[second]}, and would count "
                "twice. List only one. If they really are separate runs, put them in one table."
            )

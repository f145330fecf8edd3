"""Tables with a row for each run: settings, and perhaps what was measured there."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.inputs.checks import checked_readings, checked_size, refuse_beyond_grid, sd_unit
from caldesign.inputs.labels import label_columns, read_labels
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.measurements import Measurements, joined, warn_if_outside
from caldesign.problem.problem import Problem
from caldesign.problem.series import block_column
from caldesign.tables.columns import Cells, Column, Limits

if TYPE_CHECKING:
    import pandas as pd

    Source = str | Path | pd.DataFrame


@contextmanager
def _under(problem: Problem, key: str) -> Iterator[None]:
    """Begin any error with the problem file, and the key that names the table there."""
    try:
        yield
    except CaldesignError as error:
        raise CaldesignError(f"{problem.source}: {key}: {error}") from None


def read_cells(problem: Problem, source: "Source", key: str, columns: Sequence[Column], **limits: Any) -> Cells:
    """Read one table with the problem's options. A `str` is relative to the problem file, and `key` names it there."""
    from caldesign.tables.reader import read_table

    with _under(problem, key):
        table = problem.path(source) if isinstance(source, str) else source
        return read_table(table, columns, **problem.settings.tables.model_dump(), **limits)


def factor_columns(problem: Problem) -> list[Column]:
    return [Column(factor.name, factor.unit, factor.categories) for factor in problem.whole_region.factors]


def read_settings(
    problem: Problem, source: "Source", key: str, as_runs: bool = False, any_time: bool = False
) -> Measurements:
    """Read a table of settings, with any columns of it that size the noise. `as_runs` adds its runs and blocks.

    With `any_time` the table of a series may lack the times, which are then NaN.
    """
    factors, series = factor_columns(problem), problem.settings.series
    if any_time and series:
        factors = [replace(each, optional=each.name == series.along) for each in factors]
    columns = [*factors, *label_columns(problem) * as_runs, *_size_columns(problem, optional=True)]
    cells = read_cells(problem, source, key, columns)
    everywhere = np.ones((len(cells.rows), len(problem.responses)), dtype=bool)
    with _under(problem, key):
        _require_rows(cells)
        refuse_beyond_grid(problem, cells)
        sizes = _sizes(problem, cells, everywhere)
        labels = read_labels(problem, cells, columns, everywhere) if as_runs else {}
    settings = np.ascontiguousarray(cells.values[:, : len(factors)])
    _check_times(problem, settings, f"{problem.source}: {key}: {cells.label}")
    return replace(Measurements.blank(settings, len(problem.responses)), columns=sizes, labels=labels)


def read_runs(problem: Problem, sources: Sequence["Source"], key: str, optional: bool = False) -> Measurements:
    """Read tables of settings and responses, which may have gaps. If `optional`, a table may lack all responses."""
    parts = [read_run_table(problem, source, key, optional, alone=len(sources) == 1) for source in sources]
    _refuse_copies(f"{problem.source}: {key}", sources, parts)
    parts = _with_blocks(problem, parts, required=bool(problem.calibration.block) and not optional)
    rows = joined([Measurements.blank(np.empty((0, len(problem.whole_region))), len(problem.responses)), *parts])
    if not optional or rows.present.any():
        with _under(problem, key):
            _require_every_response(problem, sources, rows)
    return rows


def read_measurements(problem: Problem, sources: Sequence["Source"]) -> Measurements:
    """Read `calibration.data`, and keep the rows that hold a measurement."""
    rows = read_runs(problem, sources, "calibration.data")
    data = rows.measured()
    if data.left_out:
        wanted = " or ".join(response.name for response in problem.responses)
        warn(f"{data.left_out} of {len(rows)} rows have no {wanted} and are left out.")
    warn_if_outside(problem.whole_region, data.settings, "measurements", "They are used as they are.")
    return data


def read_run_table(problem: Problem, source: "Source", key: str, optional: bool, alone: bool) -> Measurements:
    """Read one table of runs. Unless it is `alone`, other tables may hold some of the responses."""
    factors, responses = factor_columns(problem), problem.responses
    may_lack = optional or (not alone and len(responses) > 1)
    measured = [
        Column(
            each.name, each.unit, optional=may_lack, blank_ok=True, limits=Limits(f"{each.key}.limits", *each.limits)
        )
        for each in responses
    ]
    columns = [*factors, *measured, *label_columns(problem), *_size_columns(problem, may_lack)]
    cells = read_cells(problem, source, key, columns)
    place = slice(len(factors), len(factors) + len(responses))
    with _under(problem, key):
        if not optional:
            _require_rows(cells)
            if not any(each.name in cells.units for each in responses):
                names = ", ".join(repr(each.name) for each in responses)
                raise CaldesignError(f"{cells.label} has none of the columns {names}. Add one or correct its name.")
        refuse_beyond_grid(problem, cells)
        sizes = _sizes(problem, cells, np.isfinite(cells.values[:, place]))
        values = [checked_readings(cells, at, each, sizes) for at, each in enumerate(responses, place.start)]
        labels = read_labels(problem, cells, columns, np.isfinite(cells.values[:, place]))
    settings = np.ascontiguousarray(cells.values[:, : place.start])
    _check_times(problem, settings, f"{problem.source}: {key}: {cells.label}")
    return Measurements(settings, np.column_stack(values), cells.censoring[:, place], sizes, labels=labels)


def _check_times(problem: Problem, settings: Array, where: str) -> None:
    if "time" in problem.settings.model.registered.owns:
        from caldesign.inputs.input_tables import check_times  # it reads its own tables through this module

        check_times(problem, settings, where)


def _size_columns(problem: Problem, optional: bool) -> list[Column]:
    """Return the columns that `sd_column` and `trials` name. They come last in each table that is read."""
    units = {
        name: None if size == "trials" else sd_unit(each)
        for each in problem.responses
        for size, name in each.columns.items()
    }
    return [Column(name, unit, optional=optional, blank_ok=True) for name, unit in units.items()]


def _sizes(problem: Problem, cells: Cells, used: Mask) -> dict[str, Array]:
    """Return those columns by name. `used` is (rows, responses): where a size must be a possible one."""
    names = [column.name for column in _size_columns(problem, optional=True)]
    stated = dict(zip(names, cells.values.T[cells.values.shape[1] - len(names) :], strict=True))
    return {
        name: checked_size(cells, each, size, stated[name], rows)
        for each, rows in zip(problem.responses, used.T, strict=True)
        for size, name in each.columns.items()
    }


def _require_rows(cells: Cells) -> None:
    if not len(cells.rows):
        raise CaldesignError(f"{cells.label} has no rows below its header.")


def _require_every_response(problem: Problem, sources: Sequence["Source"], rows: Measurements) -> None:
    for response, present in zip(problem.responses, rows.present.T, strict=True):
        if not present.any():
            files = " and ".join(str(source) for source in sources if isinstance(source, str | Path))
            raise CaldesignError(
                f"none of the {len(rows)} rows has a value in the {response.name!r} column"
                + (f" of {files}" if files else "")
                + ". Type the results into it"
                + (f", or remove {response.key} if it is not measured." if len(problem.responses) > 1 else ".")
            )


def _with_blocks(problem: Problem, parts: list[Measurements], required: bool) -> list[Measurements]:
    """Make one block of each table that has no column of blocks. If all lack a `required` one, it may be misspelt."""
    if not (name := block_column(problem.settings)):
        return parts
    if required and parts and not any("block" in part.labels for part in parts):
        raise CaldesignError(
            f"{problem.source}: calibration.block is {name!r}, but the data have no such column. Add it, or correct "
            "the name."
        )
    return [
        replace(part, labels=part.labels | {"block": part.labels.get("block", np.ones(len(part), int))})
        for part in parts
    ]


def _refuse_copies(where: str, sources: Sequence["Source"], parts: Sequence[Measurements]) -> None:
    """Measurements that are counted twice would hide the noise, and fake a discrepancy."""
    if len(parts) < 2:
        return
    measured = [{row.tobytes() for row in replace(part, labels={}).measured().matrix() + 0.0} for part in parts]
    for first, second in permutations(range(len(parts)), 2):
        if measured[first] <= measured[second] and len(measured[first]) >= (
            1 if sources[first] == sources[second] else 3
        ):
            raise CaldesignError(
                f"{where}: every measurement in {sources[first]} is also in {sources[second]}, and would count "
                "twice. List only one. If they really are separate runs, put them in one table."
            )

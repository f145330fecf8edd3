"""The inputs of a differential equation that were recorded in a table, such as the weather."""

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.inputs.runs import read_cells
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.problem.time_axis import TimeAxis
from caldesign.tables.columns import Column, cell_error


def read_input_tables(problem: Problem, axis: TimeAxis) -> dict[str, Array]:
    """Return (rows, 2) times and values for each input that has a table. A row with no value is passed over."""
    unit = None if axis.column is None else problem.whole_region.factors[axis.column].unit
    tables: dict[str, Array] = {}
    for name, settings in problem.settings.model.inputs.items():
        if settings.table is None:
            continue
        key = f"model.inputs.{name}.table"
        columns = [Column(axis.name, unit), Column(settings.column or name, blank_ok=True)]
        cells = read_cells(problem, settings.table, key, columns)
        filled = np.isfinite(cells.values[:, 1])
        table, times = cells.values[filled], cells.values[filled, 0]
        if not len(table):
            raise CaldesignError(f"{key}: {cells.label} has no value in the column {columns[1].name!r}.")
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            fault = f"{times[back[0] + 1]:g} comes after {times[back[0]]:g}. Put the rows in the order of time."
            raise cell_error(f"{key}: {cells.label}", int(cells.rows[filled][back[0] + 1]), axis.name, fault)
        if times[0] > axis.start:
            raise CaldesignError(
                f"{key}: {cells.label} begins at {axis.name} = {times[0]:g}, after the model's start at "
                f"{axis.start:g}. Add earlier rows, or raise model.start."
            )
        if times[-1] < axis.end:
            raise CaldesignError(
                f"{key}: {cells.label} ends too early, at {axis.name} = {times[-1]:g}: {axis.name} goes up to "
                f"{axis.end:g}. Add later rows, or shorten the range of {axis.name}."
            )
        tables[name] = table
    return tables


def check_times(problem: Problem, settings: Array, where: str) -> None:
    """Refuse (rows, factors) settings at whose time the model has no value. `where` names their table."""
    axis = TimeAxis.of(problem)
    times = axis.times(settings)
    if (times < axis.start).any():
        raise CaldesignError(
            f"{where} has {axis.name} = {times.min():g}, before the model's start at {axis.start:g}. Correct the "
            "time, or lower model.start."
        )
    for name, table in read_input_tables(problem, axis).items() if (times > axis.end).any() else ():
        if times.max() > table[-1, 0]:
            raise CaldesignError(
                f"{where} has {axis.name} = {times.max():g}, but model.inputs.{name}.table ends too early for that, "
                f"at {table[-1, 0]:g}. Add later rows to it."
            )

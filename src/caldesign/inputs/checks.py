"""Refuse measurements that a response's noise cannot give, and noise sizes that are no sizes."""

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.noise.counts import Counts
from caldesign.noise.links import IDENTITY
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response
from caldesign.tables.columns import Cells, cell_error, listed
from caldesign.tables.units import is_known, same_unit

_NEEDS = {"noise_sd": "sd", "trials": "number of trials"}


def sd_unit(response: Response) -> str | None:
    """Return the unit of a response's sd. On a log scale it has none."""
    return response.unit if response.noise.link is IDENTITY else None


def checked_size(cells: Cells, response: Response, size: str, column: Array, used: Mask) -> Array:
    """Return the column that holds one size of a response's noise, blank where it is unfit and not `used`."""
    name = response.columns[size]
    if size == "trials":
        unfit, rule = (column < 1) | (column % 1 > 0), "a whole number above 0"
    else:
        unfit, rule = column <= 0, "above 0"
        _check_sd_unit(cells, response, name)
    fault = f"cannot be the {_NEEDS[size]} of {response.name!r}, which must be {rule}"
    _refuse(cells, name, column, unfit & used, fault)
    return np.where(unfit, np.nan, column)


def checked_readings(cells: Cells, at: int, response: Response, columns: dict[str, Array]) -> Array:
    """Return column `at` of the cells, which holds the response, with every bound a strict one."""
    values, side, inclusive = cells.values[:, at], cells.censoring[:, at], cells.inclusive[:, at]
    present = np.isfinite(values)
    for size, name in response.columns.items():
        _require_size(cells, response, size, present & np.isnan(columns[name]))
    sizes = response.known | {size: columns[name] for size, name in response.columns.items()}
    for impossible, reason in response.noise.faults(values, sizes):
        _refuse(cells, response.name, values, impossible & (side == 0) & present, reason)
        _refuse(cells, response.name, values, impossible & (side != 0), reason.partition(". ")[0], "limit")
    _warn_beyond_limits(cells, response, np.where(side == 0, values, np.nan))
    if not isinstance(response.noise, Counts):
        return values
    strict = values - side * inclusive  # a count ≤2 is <3
    empty = ((side < 0) & (strict <= 0)) | ((side > 0) & (strict >= sizes.get("trials", np.inf)))
    _refuse(cells, response.name, values, empty, "leaves no possible count beyond it", "limit")
    return strict


def refuse_beyond_grid(problem: Problem, cells: Cells) -> None:
    """A simulator's curve is known only within its grid. The cells begin with the factors."""
    series = problem.settings.series
    if series and series.grid and problem.settings.model.kind in ("command", "python", "table"):
        times, (first, *_, last) = cells.values[:, problem.whole_region.names.index(series.along)], series.grid
        fault = f"is outside series.grid, which runs from {first:g} to {last:g}. Widen the grid, or delete the row"
        _refuse(cells, series.along, times, (times < first) | (times > last), fault)


def _refuse(cells: Cells, name: str, values: Array, faulty: Mask, reason: str, what: str = "value") -> None:
    if faulty.any():
        first, *others = cells.rows[faulty].tolist()
        also = f" The same holds in row{'s' * (len(others) > 1)} {listed(others)}." if others else ""
        mend = "" if ". " in reason else " Correct it."
        raise cell_error(cells.label, first, name, f"the {what} {values[faulty][0]:.15g} {reason}.{mend}{also}")


def _require_size(cells: Cells, response: Response, size: str, lacking: Mask) -> None:
    if not lacking.any():
        return
    name, need = response.columns[size], f"{response.name!r} needs its {_NEEDS[size]}"
    if name not in cells.units:
        raise CaldesignError(f"{cells.label} has no column {name!r}, but each measurement of {need}. Add the column.")
    raise cell_error(
        cells.label, cells.rows[lacking][0], name, f"the cell is blank, but the measurement of {need}. Fill it in."
    )


def _check_sd_unit(cells: Cells, response: Response, name: str) -> None:
    """The reader compares titles with declared units. This is for an sd that has none declared."""
    found = cells.units.get(name, "")
    if sd_unit(response) or not is_known(found):
        return
    if response.noise.link is not IDENTITY:
        need = f"under {response.kind} noise it is the sd of ln {response.name}, which has no unit"
    else:
        own = cells.units.get(response.name, "")
        if same_unit(found, own) or not (is_known(own) or same_unit(found, "%")):
            return
        need = f"an sd must be in the unit of {response.name!r}"
    raise CaldesignError(f"{cells.label}, column {name!r}: the unit is {found!r}, but {need}. Convert the values.")


def _warn_beyond_limits(cells: Cells, response: Response, plain: Array) -> None:
    low, high = response.limits
    for beyond, word, sign, limit in ((plain < low, "below", "<", low), (plain > high, "above", ">", high)):
        if rows := cells.rows[beyond].tolist():
            warn(
                f"{cells.label}, row{'s' * (len(rows) > 1)} {listed(rows)}, column {response.name!r}: a reading {word} "
                f"{response.key}.limits ({limit:g}) is used as it is. If it only marks one that could not be read, "
                f"type {sign}{limit:g}."
            )

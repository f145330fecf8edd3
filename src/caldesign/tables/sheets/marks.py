"""Cells whose stored value is not what the user sees. They are turned into text, and judged as if typed."""

import re
from dataclasses import dataclass, field

from caldesign.errors import CaldesignError
from caldesign.tables.columns import MAX_CELLS, check_width

# These private-use characters start the text of an error cell, and of a formula without a result.
ERROR, UNCALCULATED = "\ue000", "\ue001"
PERCENT = "%"
BUILT_IN_SIGNS = dict.fromkeys((9, 10, 67, 68), PERCENT)  # by format number; the last two are Thai

_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


def sign_of_format(code: str) -> str:
    """Return the sign by which a number format changes a number's meaning: %, a bound such as <, or else ""."""
    if PERCENT in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", code):
        return PERCENT
    # A format with a condition, as in [<0.05]"<0.05";0.00, only hides a value that was read.
    bound = re.match(r"([<>]=?|[≤≥])[0#?.G]", re.sub(r'["\\ ]|_.|\[[^<>=\]]*\]', "", code))
    return bound[1] if bound else ""


def with_sign(value: float, sign: str) -> str:
    # The exponent keeps a bound of 1.234 from being taken for thousands.
    return f"{100 * value:g}%" if sign == PERCENT else f"{sign}{value!r}{'e0' * ('e' not in repr(value))}"


def error_text(code: int) -> str:
    return ERROR + _ERROR_CODES.get(code, "#ERROR")


@dataclass
class Marks:
    """What one sheet shows. `cells` has an error's text or a format's sign by (row, column), counted from 0."""

    cells: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)  # row numbers, from 1

    def apply(self, grid: list[list[object]]) -> None:
        for (row, column), mark in self.cells.items():
            grid.extend([] for _ in range(row + 1 - len(grid)))
            grid[row].extend([""] * (column + 1 - len(grid[row])))
            value = grid[row][column]
            if mark.startswith(ERROR):
                grid[row][column] = mark
            elif isinstance(value, int | float):
                grid[row][column] = with_sign(value, mark)


def check_extent(label: str, width: int, height: int) -> None:
    """Calamine allocates the whole rectangle, so one far-off cell could exhaust the memory."""
    check_width(label, width)
    if width * height > MAX_CELLS:
        raise CaldesignError(
            f"{label} has a sheet that reaches column {width:,} and row {height:,}, above the "
            f"limit of {MAX_CELLS:,} cells. Delete the stray cells."
        )

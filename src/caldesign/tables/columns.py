"""What a caller asks of a table, what it gets back, and the limits on a table's size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from caldesign.errors import CaldesignError

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 50_000_000


@dataclass(frozen=True)
class Column:
    """A column to read. With `categories`, a cell is read as its category's index."""

    name: str
    unit: str | None = None
    categories: tuple[str, ...] | None = None
    optional: bool = False  # the column may be absent: it is then all NaN
    blank_ok: bool = False  # blank and NA cells become NaN instead of an error


@dataclass(frozen=True)
class Cells:
    values: NDArray[np.float64]  # (rows, columns), in the order asked for
    rows: NDArray[np.int64]  # each row's number as the user sees it, from 1


class TooManyRows(CaldesignError):
    """Raised wherever the size first shows, so that the reader can add its caller's advice."""

    def __init__(self, label: str) -> None:
        super().__init__(label)
        self.label = label


def check_width(label: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise CaldesignError(
            f"{label} has {width:,} columns, above the limit of {MAX_COLUMNS:,}. Delete the unused ones."
        )


def check_size(label: str, size: int) -> None:
    if size > MAX_BYTES:
        raise CaldesignError(
            f"{label} holds {size / 1e6:,.0f} MB, above the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Save only the rows and columns that are needed."
        )


def cell_error(label: str, row: int, column: str, fault: str) -> CaldesignError:
    return CaldesignError(f"{label}, row {row}, column {column!r}: {fault}".rstrip())

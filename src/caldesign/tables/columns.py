"""What a caller asks of a table, what it gets back, and the limits on a table's size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from caldesign.errors import CaldesignError

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 50_000_000


@dataclass(frozen=True)
class Limits:
    """What a word such as BLQ stands for, infinite where not stated, and the key that states it."""

    key: str
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Column:
    """A column to read. With `categories`, a cell is read as its category's index."""

    name: str
    unit: str | None = None
    categories: tuple[str, ...] | None = None
    optional: bool = False  # the column may be absent: it is then all NaN
    blank_ok: bool = False  # blank and NA cells become NaN instead of an error
    limits: Limits | None = None  # with these, a cell may be censored
    is_label: bool = False  # any text or number: a cell is read as its rank among the column's labels


@dataclass(frozen=True)
class Cells:
    values: NDArray[np.float64]  # (rows, columns), in the order asked for
    rows: NDArray[np.int64]  # each row's number as the user sees it, from 1
    censoring: NDArray[np.int64]  # (rows, columns): -1 where the truth lies below the value, 1 above, else 0
    inclusive: NDArray[np.bool_]  # (rows, columns): a censored truth may also equal the value, as in ≤3
    units: dict[str, str]  # by name, each column that the table has: the unit in its title, or ""
    label: str  # what messages call the table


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


def listed(items: Sequence[object]) -> str:
    """Return the first few items, for a message."""
    return ", ".join(map(str, items[:10])) + (f" and {len(items) - 10:,} more" if len(items) > 10 else "")


def cell_error(label: str, row: int, column: str, fault: str) -> CaldesignError:
    return CaldesignError(f"{label}, row {row}, column {column!r}: {fault}".rstrip())

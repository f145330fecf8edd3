"""The one reader of users' tables. It reads a cell correctly or says why it cannot."""

import stat
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from caldesign.errors import CaldesignError, suggest
from caldesign.tables.body import data_rows
from caldesign.tables.columns import MAX_ROWS, Cells, Column, TooManyRows, check_size
from caldesign.tables.decoding import decode
from caldesign.tables.frames import read_frame, read_parquet
from caldesign.tables.text import read_text
from caldesign.tables.values import to_cells
from caldesign.tables.workbook import read_workbook

if TYPE_CHECKING:
    import pandas

__all__ = ["MAX_ROWS", "Cells", "Column", "read_table"]

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: "Path | pandas.DataFrame",
    columns: Sequence[Column],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_rows: int = MAX_ROWS,
    advice: str = "",
) -> Cells:
    """Read `columns` from delimited text, a workbook, a Parquet file or a DataFrame.

    `decimal`, `encoding` and `sheet` are the problem's `tables` options. `advice` ends the error for a
    table of more than `max_rows` rows. Rows of DataFrames and Parquet files are numbered from 1.
    """
    if decimal not in (None, ".", ","):
        raise CaldesignError(f'tables.decimal is {decimal!r}. Set it to "." or ",".')
    max_rows = min(max_rows, MAX_ROWS)
    # Importing pandas would slow every job, and a DataFrame cannot exist unless it is already loaded.
    loaded = sys.modules.get("pandas")
    try:
        if loaded and isinstance(source, loaded.DataFrame):
            table = read_frame(source, columns, max_rows)
        else:
            label, content = str(source), _content(Path(source))  # type: ignore[arg-type]
            if content.startswith(_WORKBOOKS):
                table = read_workbook(label, content, columns, sheet)
            elif content.startswith(b"PAR1") and b"\0" in content:
                table = read_parquet(label, content, columns, max_rows)
            else:
                table = read_text(label, decode(label, content, columns, encoding), columns, decimal)
        body = data_rows(table, max_rows)
    except TooManyRows as error:
        mend = advice or "Keep only the rows that are needed."
        raise CaldesignError(f"{error.label} has more than the limit of {max_rows:,} rows. {mend}") from None
    return to_cells(table, body, columns, decimal)


def _content(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise CaldesignError(f"{path} is {kind}. Name a CSV, xlsx or Parquet file.")
        check_size(str(path), status.st_size)
        return path.read_bytes()
    except FileNotFoundError:
        hint = suggest(path.name, (other.name for other in path.parent.glob("*") if other.name != path.name))
        mend = hint if hint.startswith("Did") else "Check the path."
        raise CaldesignError(f"{path} does not exist. {mend}") from None
    except OSError as error:
        raise CaldesignError(f"{path} cannot be read: {error.strerror}. Check its path and permissions.") from None

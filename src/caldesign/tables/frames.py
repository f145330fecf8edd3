"""Tables that carry their own column names and types: Parquet files and DataFrames."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from caldesign.errors import CaldesignError
from caldesign.tables.columns import MAX_CELLS, Column, TooManyRows
from caldesign.tables.header import Header, Table, check_header, match_header
from caldesign.tables.sheets.marks import with_sign
from caldesign.tables.store import DETAILS_KEY, FORMAT_KEY, FORMAT_VERSION


def read_frame(frame: Any, columns: Sequence[Column], max_rows: int) -> Table:
    label = "The DataFrame"
    if len(frame) > max_rows and frame.notna().any(axis=1).sum() > max_rows:
        raise TooManyRows(label)
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    names = list(frame.columns)
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in names:
            names.append(name)
            series.append(frame.index.get_level_values(level))

    def cells(at: int) -> list[object]:
        pairs = zip(series[at].tolist(), series[at].isna().tolist(), strict=True)
        return ["" if missing else cell for cell, missing in pairs]

    return _table(label, _header(label, names, columns), cells)


def read_parquet(label: str, content: bytes, columns: Sequence[Column], max_rows: int) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        version = (file.schema_arrow.metadata or {}).get(FORMAT_KEY, b"1")
        if not version.isdigit() or int(version) > FORMAT_VERSION:
            raise CaldesignError(
                f"{label} was written by a newer caldesign (format {version.decode(errors='replace')}; "
                f"this one reads up to {FORMAT_VERSION}). Upgrade caldesign."
            )
        if file.metadata.num_rows > max_rows:
            raise TooManyRows(label)
        if file.metadata.num_rows * len(columns) > MAX_CELLS:
            raise CaldesignError(f"{label} has more than the limit of {MAX_CELLS:,} cells. Use fewer rows.")
        flags = _censoring_flags(file.schema_arrow, columns)
        names = [name for name in file.schema_arrow.names if name not in flags.values()]

        def cells(at: int) -> list[object]:
            column = file.read(columns=[names[at]], use_threads=False).column(0)
            if pa.types.is_temporal(column.type):  # converting these to Python objects imports pandas
                column = column.cast(pa.string())
            found: list[Any] = ["" if cell is None or cell != cell else cell for cell in column.to_pylist()]
            if names[at] not in flags:
                return found
            sides = file.read(columns=[flags[names[at]]], use_threads=False).column(0).to_pylist()
            pairs = zip(found, sides, strict=True)
            return [with_sign(cell, "<" if side < 0 else ">") if side else cell for cell, side in pairs]

        return _table(label, _header(label, names, columns), cells)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise CaldesignError(f"{label} is a damaged Parquet file ({error}). Write it again.") from None


def _censoring_flags(schema: Any, columns: Sequence[Column]) -> dict[str, str]:
    """Return the column that marks each response's censored values, if this is a stored table of measurements."""
    if json.loads((schema.metadata or {}).get(DETAILS_KEY, "{}")).get("censored") is not True:
        return {}
    responses = [column.name for column in columns if column.limits]
    return {name: flag for name in responses for flag in ("censored", f"censored[{name}]") if flag in schema.names}


def _header(label: str, names: Sequence[object], columns: Sequence[Column]) -> Header:
    header = match_header(0, names, columns)
    check_header(label, header, columns)
    return header


def _table(label: str, header: Header, cells: Callable[[int], list[object]]) -> Table:
    """Fetch the wanted columns alone, since the others may be large or of any type."""
    positions = header.positions
    narrow = replace(
        header,
        titles=[header.titles[at] for at in positions.values()],
        matches={column: [(at, "")] for at, column in enumerate(positions)},
    )
    return Table(label, narrow, enumerate(zip(*map(cells, positions.values()), strict=True), 1))

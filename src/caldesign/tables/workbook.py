"""Find the table in a workbook: xlsx, xlsb, xls or ods."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from caldesign.errors import CaldesignError, suggest
from caldesign.tables.columns import Column, check_size
from caldesign.tables.header import SEARCH_ROWS, Header, Row, Table, check_header, find_header
from caldesign.tables.sheets import ods, xls, xlsb, xlsx
from caldesign.tables.sheets.marks import Marks
from caldesign.tables.spelling import fold


def read_workbook(label: str, content: bytes, columns: Sequence[Column], sheet: str | None) -> Table:
    zipped = content.startswith(b"PK")
    try:
        content, marks = _unzipped(label, content) if zipped else (content, {})
        sheets = {name: (_header(grid, columns), grid) for name, grid in _sheets(label, content, sheet)}
    except CaldesignError:
        raise
    except BaseException as error:
        # A damaged file fails in many ways, among them a Rust panic, which is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise CaldesignError(
            f"{label} cannot be opened as a workbook ({error}). It may be damaged, password-protected or "
            "another kind of file. Save it again as xlsx or CSV."
        ) from None
    if not sheets:
        raise CaldesignError(f"{label} is empty. It needs a row of column names, then the data.")
    fitting = [name for name, (header, _) in sheets.items() if header.complete]
    if len(fitting) > 1:
        raise CaldesignError(f"{label}: sheets {', '.join(map(repr, fitting))} all have the columns. Set tables.sheet.")
    name = fitting[0] if fitting else max(sheets, key=lambda name: len(sheets[name][0].matches))
    header, grid = sheets[name]
    shown = marks.get(name, Marks()) if zipped else xls.marks(label, content, name)
    cells = grid.to_python(skip_empty_area=False)
    shown.apply(cells)
    label = f"{label}, sheet {name!r}"
    rows: list[Row] = list(enumerate(cells, 1))
    check_header(label, header, columns, rows[: header.row - 1])
    return Table(label, header, rows[header.row :], hidden=frozenset(shown.hidden))


def _header(grid: Any, columns: Sequence[Column]) -> Header:
    top = grid.to_python(skip_empty_area=False, nrows=grid.start[0] + SEARCH_ROWS)
    return find_header(((n, {"": cells}) for n, cells in enumerate(top, 1) if any(cells)), columns)


def _sheets(label: str, content: bytes, sheet: str | None) -> Iterator[tuple[str, Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        chosen = [sheet] if sheet in names else [name for name in names if fold(name) == fold(sheet)]
        if not chosen:
            raise CaldesignError(f"{label} has no sheet {sheet!r} (tables.sheet). {suggest(sheet, names)}")
        names = chosen
    for name in names:
        grid = book.get_sheet_by_name(name)
        if grid.start is not None:
            yield name, grid


def _unzipped(label: str, content: bytes) -> tuple[bytes, dict[str, Marks]]:
    """Return the workbook as calamine should see it, and what else each sheet shows."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(f"{label}, unpacked,", sum(entry.file_size for entry in archive.infolist()))
        parts = {name: archive.read(name) for name in archive.namelist()}
    if "xl/workbook.bin" in map(str.lower, parts):
        return content, xlsb.marks(label, parts)
    if "content.xml" in parts:
        changed, marks = ods.exposed(parts), ods.marks(parts)
    else:
        changed, marks = xlsx.exposed(label, parts), xlsx.marks(parts)
    if changed == parts:
        return content, marks
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, part in changed.items():
            archive.writestr(name, part)
    return stream.getvalue(), marks

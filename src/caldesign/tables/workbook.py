"""Find the table in a workbook: xlsx, xlsb, xls or ods."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from caldesign.errors import CaldesignError, suggest, warn
from caldesign.tables.columns import MAX_CELLS, Column, check_size, check_width
from caldesign.tables.header import SEARCH_ROWS, Header, Row, Table, check_header, find_header
from caldesign.tables.spelling import fold

# Calamine reports error cells and formulas without a result as empty, and 45% as 0.45. Such cells are
# rewritten as text before it sees them, the first two behind these private-use characters.
ERROR, UNCALCULATED = "\ue000", "\ue001"

_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_SUSPECT = (b'"e"', b"'e'", b"<f", b":f")  # traces of an error or a formula
_FILLED = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^>/]*>""")


def read_workbook(label: str, content: bytes, columns: Sequence[Column], sheet: str | None) -> Table:
    try:
        content, errors_show = _exposed(label, content) if content.startswith(b"PK") else (content, False)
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
    label = f"{label}, sheet {name!r}"
    rows: list[Row] = list(enumerate(grid.to_python(skip_empty_area=False), 1))
    check_header(label, header, columns, rows[: header.row - 1])
    rows = rows[header.row :]
    for column, at in header.positions.items():
        if column.blank_ok and not errors_show and any(c[at] == "" and any(c) for _, c in rows):
            warn(
                f"{label}: column {column.name!r} has blank cells, and in this format an error such as "
                "#DIV/0! also reads as blank. Save it as xlsx to have them checked."
            )
    return Table(label, header, rows, hidden=_hidden_rows(content, name))


def _hidden_rows(content: bytes, sheet: str) -> frozenset[int]:
    """Return the rows of an xlsx sheet that are hidden or filtered out. Calamine does not tell."""
    if not content.startswith(b"PK"):
        return frozenset()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = {name.lower(): name for name in archive.namelist()}

        def tags(part: str, kind: bytes) -> list[bytes]:
            xml = archive.read(names[part.lower()]) if part.lower() in names else b""
            return re.findall(rb"""<(?:\w+:)?%b\s(?:"[^"]*"|[^>"])*>""" % kind, xml)

        def text(key: bytes, tag: bytes) -> str:
            return html.unescape(_attribute(key, tag).decode(errors="replace"))

        ids = [text(rb"\w+:id", tag) for tag in tags("xl/workbook.xml", b"sheet") if text(b"name", tag) == sheet]
        links = tags("xl/_rels/workbook.xml.rels", b"Relationship")
        parts = [posixpath.join("/xl", text(b"Target", tag))[1:] for tag in links if text(b"Id", tag) in ids]
        rows = [tag for part in parts for tag in tags(part, b"row") if b"hidden" in tag]
    return frozenset(
        int(text(b"r", tag)) for tag in rows if text(b"hidden", tag) in ("1", "true") and text(b"r", tag).isdecimal()
    )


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


def _exposed(label: str, content: bytes) -> tuple[bytes, bool]:
    """Return the workbook with its misleading cells as text, and whether its format allows that."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(f"{label}, unpacked,", sum(entry.file_size for entry in archive.infolist()))
        parts = {name: archive.read(name) for name in archive.namelist()}
    changed = dict(parts)
    if "content.xml" in parts:
        changed["content.xml"] = re.sub(rb"<table:table-cell\b[^>]*>", _exposed_ods, parts["content.xml"])
    percent = _percent_styles(parts.get("xl/styles.xml", b""))
    # Libraries that cannot calculate store 0 as each result and ask for a calculation on opening.
    stale = bool(re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", parts.get("xl/workbook.xml", b"")))
    for name, xml in parts.items():
        if name.endswith(".xml") and b"sheetData" in xml:
            _check_extent(label, xml)
            if percent or any(trace in xml for trace in _SUSPECT):
                changed[name] = _CELL.sub(lambda cell: _exposed_xlsx(cell, percent, stale), xml)
    if changed != parts:
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            for name, part in changed.items():
                archive.writestr(name, part)
        content = stream.getvalue()
    return content, "xl/workbook.bin" not in parts


def _check_extent(label: str, xml: bytes) -> None:
    """Calamine allocates the whole rectangle, so one far-off cell could exhaust the memory."""
    places = _FILLED.findall(xml)
    letters = max({letters for letters, _ in places}, key=lambda text: (len(text), text), default=b"")
    width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    height = max(map(int, {row for _, row in places}), default=0)
    check_width(label, width)
    if width * height > MAX_CELLS:
        raise CaldesignError(
            f"{label} has a sheet that reaches column {letters.decode()} and row {height:,}, above the "
            f"limit of {MAX_CELLS:,} cells. Delete the stray cells."
        )


def _attribute(name: bytes, tag: bytes) -> bytes:
    found = re.search(rb"\s" + name + rb"""=(["'])(.*?)\1""", tag)
    return found[2] if found else b""


def _percent_styles(styles: bytes) -> set[bytes]:
    formats = {b"9", b"10"}
    for tag in re.findall(rb"""<(?:\w+:)?numFmt\b(?:"[^"]*"|[^>"])*>""", styles):
        if b"%" in re.sub(rb"\\.|&quot;.*?&quot;", b"", _attribute(b"formatCode", tag)):
            formats.add(_attribute(b"numFmtId", tag))
    used = re.search(rb"cellXfs\b.*cellXfs>", styles, re.DOTALL)
    tags = re.findall(rb"<(?:\w+:)?xf\b[^>]*>", used[0]) if used else []
    return {b"%d" % at for at, tag in enumerate(tags) if _attribute(b"numFmtId", tag) in formats}


def _exposed_xlsx(cell: re.Match[bytes], percent: set[bytes], stale: bool) -> bytes:
    prefix, attributes, inner = cell.groups()
    if not percent and not any(map(cell[0].__contains__, _SUSPECT)):
        return cell[0]
    kind = _attribute(b"t", attributes)
    stored = re.search(rb"<(?:\w+:)?v\b[^>]*>([^<]+)<", inner)
    value = stored[1] if stored else b""
    formula = re.search(rb"<(?:\w+:)?f\b", inner)
    if kind == b"e":
        text = ERROR.encode() + value
    elif formula and ((not value and kind not in (b"str", b"inlineStr")) or (stale and value in (b"", b"0"))):
        text = UNCALCULATED.encode()
    elif value and kind in (b"", b"n") and _attribute(b"s", attributes) in percent:
        text = b"%g%%" % (100 * float(value))
    else:
        return cell[0]
    attributes = re.sub(rb"""\st=["']\w+["']""", b"", attributes)
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, text, prefix, prefix)


def _exposed_ods(cell: re.Match[bytes]) -> bytes:
    tag = cell[0]
    kind = _attribute(b"office:value-type", tag)
    if _attribute(b"calcext:value-type", tag) == b"error":
        text = ERROR.encode() + b"#ERROR"
    elif kind == b"percentage":
        text = b"%g%%" % (100 * float(_attribute(b"office:value", tag)))
    elif not kind and _attribute(b"table:formula", tag) and tag.endswith(b"/>"):
        text = UNCALCULATED.encode()
    else:
        return tag
    rest = re.sub(rb'\s(?:office|calcext):(?:value-type|value|string-value)="[^"]*"', b"", tag)
    return rest.replace(b"-cell", b'-cell office:value-type="string" office:string-value="%b"' % text, 1)

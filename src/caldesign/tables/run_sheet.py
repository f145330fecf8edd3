"""The run sheet that goes to the bench, as CSV and as xlsx."""

import csv
import datetime
import io
import math
from collections.abc import Mapping, Sequence
from numbers import Integral

Cell = float | int | str | None

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CREATED = datetime.datetime(2000, 1, 1)  # a fixed date, so that the same sheet has the same bytes


def sheet_csv(columns: Mapping[str, Sequence[Cell]], units: Mapping[str, str]) -> bytes:
    """Return UTF-8, with the byte-order mark that Excel needs only when there is non-ASCII text."""
    table = _with_units(columns, units)
    stream = io.StringIO()
    rows = zip(*([name, *cells] for name, cells in table), strict=True)
    csv.writer(stream).writerows([_guarded(cell) for cell in row] for row in rows)
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def sheet_xlsx(columns: Mapping[str, Sequence[Cell]], units: Mapping[str, str]) -> bytes:
    """Return a workbook that shows units through number formats, so that the cells stay numbers."""
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": _CREATED})
        sheet = book.add_worksheet("runs")
        sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True, "bottom": 1})
        for at, (name, cells) in enumerate(_with_units(columns, units)):
            unit = units.get(name, "")
            to_fill = all(cell is None for cell in cells)
            look = {"num_format": _unit_format(unit)} if unit else {}
            style = book.add_format(look | ({"bg_color": "#FFF8DC"} if to_fill else {}))
            widest = max((len(_text(cell)) for cell in cells), default=0)
            sheet.set_column(at, at, min(60, 3 + max(len(name), (10 if to_fill else widest) + len(unit))))
            sheet.write_string(0, at, name, bold)
            for row, cell in enumerate(cells, 1):
                if isinstance(cell, str):
                    sheet.write_string(row, at, cell)
                elif cell is None or math.isnan(cell):
                    sheet.write_blank(row, at, None, style)
                else:
                    sheet.write_number(row, at, _Exact(cell), style)
    return stream.getvalue()


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and some floats need 17."""

    def __format__(self, spec: str) -> str:
        return _text(float(self))


def _with_units(columns: Mapping[str, Sequence[Cell]], units: Mapping[str, str]) -> list[tuple[str, Sequence[Cell]]]:
    table = list(columns.items())
    if units:
        title = "units"
        while title in columns:  # a factor may have this name
            title += "_"
        note = ", ".join(f"{name}: {unit}" for name, unit in units.items())
        table.append((title, [note] * len(table[0][1])))
    return table


def _text(cell: Cell) -> str:
    if isinstance(cell, str | Integral):
        return str(cell)
    return "" if cell is None or math.isnan(cell) else repr(float(cell) + 0.0).removesuffix(".0")


def _guarded(cell: Cell) -> str:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else _text(cell)


def _unit_format(unit: str) -> str:
    """Quote the unit, or its letters would be codes: s is seconds, and % multiplies by 100."""
    # Programs disagree on how to escape these three, so they are shown by their look-alikes.
    literal = " ".join(unit.split())[:100].translate(str.maketrans('"\\_', "″∖‗"))
    return f'General" {literal}"'

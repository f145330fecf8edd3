"""The same sheet in each kind of workbook gives the same values, warnings and refusals."""

import html
import struct
import warnings
import zipfile
from typing import NamedTuple

import numpy as np
import pytest
import xlsxwriter
import xlwt
from numpy.testing import assert_array_equal

from caldesign.errors import CaldesignError, CaldesignWarning
from caldesign.tables.columns import Limits
from caldesign.tables.reader import Column, read_table

COLUMNS = [Column("temp"), Column("rate", blank_ok=True, limits=Limits("response.limits"))]
DIVIDED_BY_ZERO = object()


class Formatted(NamedTuple):
    value: float
    code: str


def filled(rows):
    return [(r, c, cell) for r, cells in enumerate(rows) for c, cell in enumerate(cells) if cell is not None]


def xlsx(path, rows, hidden):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("notes").write(0, 0, "invented")
        sheet = book.add_worksheet("runs")
        for r, c, cell in filled(rows):
            if cell is DIVIDED_BY_ZERO:
                sheet.write_formula(r, c, "=1/0", None, "#DIV/0!")
            elif isinstance(cell, Formatted):
                sheet.write(r, c, cell.value, book.add_format({"num_format": cell.code}))
            else:
                sheet.write(r, c, cell)
        for r in hidden:
            sheet.set_row(r, None, None, {"hidden": True})


def xls(path, rows, hidden):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "invented")
    sheet = book.add_sheet("runs")
    for r, c, cell in filled(rows):
        if cell is DIVIDED_BY_ZERO:
            sheet.row(r).set_cell_error(c, "#DIV/0!")
        elif isinstance(cell, Formatted):
            sheet.write(r, c, cell.value, xlwt.easyxf(num_format_str=cell.code))
        else:
            sheet.write(r, c, cell)
    for r in hidden:
        sheet.row(r).hidden = True
    book.save(path)


def record(kind, body=b""):
    def integer(value):
        return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + integer(value // 128)

    return integer(kind) + integer(len(body)) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(path, rows, hidden):
    """Write the records of [MS-XLSB] that hold sheets, rows, cells and number formats."""
    codes = [cell.code for _, _, cell in filled(rows) if isinstance(cell, Formatted)]

    def cell_record(c, cell):
        if cell is DIVIDED_BY_ZERO:
            return record(3, struct.pack("<IIB", c, 0, 7))
        if isinstance(cell, str):
            return record(6, struct.pack("<II", c, 0) + wide(cell))
        style, value = (1 + codes.index(cell.code), cell.value) if isinstance(cell, Formatted) else (0, cell)
        return record(5, struct.pack("<IId", c, style, value))

    def sheet(rows):
        body = b"".join(
            record(0, struct.pack("<IIHBBBI", r, 0, 300, 0, 16 * (r in hidden), 0, 0))
            + b"".join(cell_record(c, cell) for _, c, cell in filled([cells]))
            for r, cells in enumerate(rows)
        )
        extent = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1))
        return record(129) + extent + record(145) + body + record(146) + record(130)

    def styles(begin, numbers):
        each = b"".join(record(47, struct.pack("<HH12x", 0, number)) for number in numbers)
        return record(begin, struct.pack("<I", len(numbers))) + each + record(begin + 1)

    numbers = [9 if code == "0%" else 164 + at for at, code in enumerate(codes)]
    own = [record(44, struct.pack("<H", n) + wide(code)) for n, code in zip(numbers, codes, strict=True) if n > 9]
    formats = record(615, struct.pack("<I", len(own))) + b"".join(own) + record(616)
    sheets = {"notes": [["invented"]], "runs": rows}
    listed = b"".join(record(156, struct.pack("<II", 0, at) + wide(n) + wide(n)) for at, n in enumerate(sheets, 1))
    schemas = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    links = "".join(f'<Relationship Id="{n}" Type="{schemas}/worksheet" Target="worksheets/{n}.bin"/>' for n in sheets)
    root = f'<Relationship Id="book" Type="{schemas}/officeDocument" Target="xl/workbook.bin"/>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        archive.writestr(
            "xl/workbook.bin", record(131) + record(143) + listed + record(144) + record(157) + record(132)
        )
        archive.writestr("xl/styles.bin", record(278) + formats + styles(626, [10]) + styles(617, [0, *numbers]))
        for name, cells in sheets.items():
            archive.writestr(f"xl/worksheets/{name}.bin", sheet(cells))


def ods(path, rows, hidden):
    styles = []

    def style(code):
        name, kind = f"s{len(styles)}", "percentage" if code.endswith("%") else "number"
        bound = "<number:text>&lt;</number:text>" * code.startswith('"<"')
        styles.append(
            f'<number:{kind}-style style:name="n{name}">{bound}<number:number/></number:{kind}-style>'
            f'<style:style style:name="{name}" style:data-style-name="n{name}"/>'
        )
        return f'table:style-name="{name}"'

    def cell_xml(cell):
        number = 'office:value-type="float" office:value="{}"'.format
        if cell is None:
            return "<table:table-cell/>"
        if cell is DIVIDED_BY_ZERO:
            attributes, shown = f'table:formula="of:=1/0" {number(0)}', "#DIV/0!"
        elif isinstance(cell, Formatted):
            attributes, shown = f"{style(cell.code)} {number(cell.value)}", ""
        else:
            attributes, shown = 'office:value-type="string"' if isinstance(cell, str) else number(cell), str(cell)
        return f"<table:table-cell {attributes}><text:p>{html.escape(shown)}</text:p></table:table-cell>"

    def table(name, rows):
        opening = {False: "<table:table-row>", True: '<table:table-row table:visibility="collapse">'}
        body = (f"{opening[r in hidden]}{''.join(map(cell_xml, row))}</table:table-row>" for r, row in enumerate(rows))
        return f'<table:table table:name="{name}">{"".join(body)}</table:table>'

    body = table("notes", [["invented"]]) + table("runs", rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"{''.join(styles)}<office:body>{body}</office:body>")


@pytest.fixture(params=[xlsx, xls, xlsb, ods])
def read(request, tmp_path):
    def read(*rows, hidden=()):
        # The table starts at B3, so that a slip of one row or column shows.
        request.param(tmp_path / "book", [[None], [None], *([None, *row] for row in (["temp", "rate"], *rows))], hidden)
        return read_table(tmp_path / "book", COLUMNS)

    return read


def test_numbers_gaps_and_censored_cells(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error", CaldesignWarning)
        cells = read(
            [20, 0.1 + 0.025, Formatted(0.5, "0%"), DIVIDED_BY_ZERO],
            [-3.5, None],
            [30, "<0.05"],
            [40, Formatted(1.234, '"<"0.000')],
            [50, Formatted(45, '0" %"')],
            [60, Formatted(0.01, '[<0.05]"<0.05";0.00')],
        )
    assert_array_equal(cells.values, [[20, 0.125], [-3.5, np.nan], [30, 0.05], [40, 1.234], [50, 45], [60, 0.01]])
    assert cells.censoring[:, 1].tolist() == [0, 0, -1, -1, 0, 0]
    assert cells.rows.tolist() == [4, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (Formatted(0.19, "0%"), "'19%' is a percentage"),
        (Formatted(0.195, "[Blue]0.0 %"), "'19.5%' is a percentage"),
        (DIVIDED_BY_ZERO, "'#DIV/0!' is a spreadsheet error"),
    ],
)
def test_cells_that_show_something_else_than_they_store(read, cell, message):
    with pytest.raises(CaldesignError, match=f"sheet 'runs', row 5, column 'rate': {message}"):
        read([20, 1], [30, cell])


def test_hidden_rows(read):
    with pytest.warns(CaldesignWarning, match="row 5 is hidden"):
        assert len(read([1, 2], [3, 4], [5, 6], hidden=[4]).values) == 3


def test_an_xls_whose_formats_cannot_be_read_is_not_trusted_in_silence(tmp_path, monkeypatch):
    xls(tmp_path / "a.xls", [["temp", "rate"], [1, 2]], ())
    monkeypatch.setattr("xlrd.open_workbook", lambda **_: 1 / 0)
    with pytest.warns(CaldesignWarning, match="formats cannot be read"):
        assert read_table(tmp_path / "a.xls", COLUMNS).values.tolist() == [[1, 2]]

import io
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from caldesign.tables.reader import Column, read_table
from caldesign.tables.run_sheet import sheet_csv, sheet_xlsx

LABELS = ("=1+1", "http://example.org", '-a, "b"', "\tx", "007")
SHEET = {
    "run": [1, 2, 3, 4, 5],
    "temp": [-20.0, 1.234, 1e-7, 0.125, 1e22],
    "@lot": list(LABELS),
    "yield": [None] * 5,
}
UNITS = {"temp": "°C", "yield": "%"}
COLUMNS = [Column("temp", "°C"), Column("@lot", categories=LABELS), Column("yield", "%", blank_ok=True)]
MEASURED = [0.5, 1.234, -3, 45, 99.9]


def expected(response):
    return np.column_stack([SHEET["temp"], range(5), response])


def test_csv_text():
    plain = sheet_csv({"run": [1, 2], "x": [20.0, np.float64(-0.5)], "+c": ["-a", "b"], "y": [None] * 2}, {})
    assert plain == b"run,x,'+c,y\r\n1,20,'-a,\r\n2,-0.5,b,\r\n"
    marked = sheet_csv({"temp": [20], "rate": [None]}, {"temp": "°C", "rate": "1/s"})
    assert marked.decode() == '\ufefftemp,rate,units\r\n20,,"temp: °C, rate: 1/s"\r\n'
    assert sheet_csv({"units": [1]}, {"units": "g"}) == b"units,units_\r\n1,units: g\r\n"


def test_xlsx_cells_and_looks():
    content = sheet_xlsx(SHEET, UNITS)
    book = openpyxl.load_workbook(io.BytesIO(content))
    sheet = book.active
    assert content == sheet_xlsx(SHEET, UNITS)
    assert book.properties.created.year == book.properties.modified.year == 2000
    assert [cell.value for cell in sheet[1]] == ["run", "temp", "@lot", "yield", "units"]
    assert [cell.value for cell in sheet[2]] == [1, -20, "=1+1", None, "temp: °C, yield: %"]
    assert (sheet["C2"].data_type, sheet["C3"].hyperlink) == ("s", None)
    assert (sheet["A1"].font.b, sheet.freeze_panes) == (True, "A2")
    assert (sheet["B2"].number_format, sheet["D2"].number_format) == ('General" °C"', 'General" %"')
    assert (sheet["B2"].fill.fill_type, sheet["D2"].fill.fill_type) == (None, "solid")


@pytest.mark.parametrize("write", [sheet_csv, sheet_xlsx])
@pytest.mark.parametrize("unit", ["s", "d", '"d', "h;m\\", "[h]_", "=1", "%"])
def test_any_unit_and_all_digits_survive(tmp_path, write, unit):
    values = [0.1 + 0.2, -1 / 3, 5e-324]
    (tmp_path / "sheet").write_bytes(write({"x": values}, {"x": unit}))
    assert read_table(tmp_path / "sheet", [Column("x", unit)]).values.ravel().tolist() == values


@pytest.mark.parametrize(
    ("write", "name", "load", "save"),
    [
        (sheet_csv, "a.csv", pd.read_csv, "to_csv"),
        (sheet_xlsx, "a.xlsx", partial(pd.read_excel, engine="openpyxl"), "to_excel"),
    ],
)
def test_filled_in_with_pandas(tmp_path, write, name, load, save):
    path = tmp_path / name
    path.write_bytes(write(SHEET, UNITS))
    assert_array_equal(read_table(path, COLUMNS).values, expected([np.nan] * 5))
    getattr(load(path).assign(**{"yield": MEASURED}).replace("=1+1", "'=1+1"), save)(path)
    assert_array_equal(read_table(path, COLUMNS).values, expected(MEASURED))


def test_filled_in_with_openpyxl(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(sheet_xlsx(SHEET, UNITS)))
    for row, value in enumerate(MEASURED, 2):
        book.active.cell(row, 4, value)
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(read_table(tmp_path / "a.xlsx", COLUMNS).values, expected(MEASURED))

import datetime
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from caldesign.errors import CaldesignError, CaldesignWarning
from caldesign.tables.reader import Column, read_table

COLUMNS = [Column("temp", "°C"), Column("rate", blank_ok=True)]
TITLES = ["temp", "rate"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_known_by_its_content(tmp_path):
    rows = [
        [],
        ["Trial 4"],
        ["notes", "Temp (°C)", "rate"],
        [None, "degC"],
        ["#REF!", 20, "0,5"],
        [],
        ["=1", 30],
    ]
    cells = read_table(workbook(tmp_path / "data.csv", notes=[["temp"]], runs=rows), COLUMNS)
    assert_array_equal(cells.values, [[20, 0.5], [30, np.nan]])
    assert cells.rows.tolist() == [5, 7]


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", monday=[TITLES, [1, 2]], friday=[TITLES, [3, 4]])
    with pytest.raises(CaldesignError, match=r"'monday', 'friday'.*tables\.sheet"):
        read_table(path, COLUMNS)
    assert read_table(path, COLUMNS, sheet="Friday").values.tolist() == [[3, 4]]
    with pytest.raises(CaldesignError, match="Did you mean 'friday'"):
        read_table(path, COLUMNS, sheet="fridy")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "'#DIV/0!' is a spreadsheet error"),
        ("#N/A", "'#N/A' is a spreadsheet error"),
        ("=A2*2", "the formula has no saved result"),
        (True, "boolean"),
        (datetime.date(2024, 5, 1), "date"),
        ("1,234", "tables.decimal"),
    ],
)
def test_cells_that_are_not_measurements(tmp_path, cell, message):
    path = workbook(tmp_path / "a.xlsx", runs=[TITLES, [20, 1], [30, cell]])
    with pytest.raises(CaldesignError, match=f"sheet 'runs', row 3, column 'rate': .*{message}"):
        read_table(path, COLUMNS)


def test_formulas_and_percent_formats(tmp_path):
    def read(write):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, TITLES)
            sheet.write(1, 0, 20)
            write(book, sheet)
        return read_table(tmp_path / "a.xlsx", COLUMNS).values.tolist()

    assert read(lambda _, sheet: sheet.write_formula("B2", "=A2*2", None, 40)) == [[20, 40]]
    with pytest.raises(CaldesignError, match="no saved result"):
        read(lambda _, sheet: sheet.write_formula("B2", "=A2*2"))
    with pytest.raises(CaldesignError, match="'45%' is a percentage"):
        read(lambda book, sheet: sheet.write("B2", 0.45, book.add_format({"num_format": "0.0%"})))
    with pytest.raises(CaldesignError, match="stray cells"):
        read(lambda _, sheet: sheet.write("ZZ1000000", 1))


def test_ods(tmp_path):
    def read(cell):
        titles = "".join(f'<table:table-cell office:value-type="string" office:string-value="{t}"/>' for t in TITLES)
        rows = (titles, f'<table:table-cell office:value-type="float" office:value="20"/>{cell}')
        table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            archive.writestr("content.xml", f'<table:table table:name="runs">{table}</table:table>')
        return read_table(tmp_path / "a.ods", COLUMNS).values.tolist()

    assert read('<table:table-cell office:value-type="float" office:value="0.5"/>') == [[20, 0.5]]
    with pytest.raises(CaldesignError, match=r"row 2.*spreadsheet error"):
        read('<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error"/>')


def test_damaged_and_oversized_files(tmp_path):
    path = workbook(tmp_path / "a.xlsx", runs=[TITLES])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(CaldesignError, match="cannot be opened as a workbook"):
        read_table(path, COLUMNS)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(101_000_000))
    with pytest.raises(CaldesignError, match="unpacked, holds 101 MB"):
        read_table(path, COLUMNS)
    path.write_bytes(b"PAR1" + bytes(40))
    with pytest.raises(CaldesignError, match="damaged Parquet"):
        read_table(path, COLUMNS)


def test_frames_and_parquet(tmp_path):
    frame = pd.DataFrame(
        {
            "Temp": [0.1 + 0.2, None, 3],
            "rate": pd.array([1, None, None], dtype="Int64"),
            "lot": pd.Categorical([7, None, 1]),
            "when": pd.to_datetime(["2024-01-01"] * 3),
        }
    )
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, frame.set_index("Temp"), tmp_path / "a.parquet"):
        cells = read_table(source, [*COLUMNS, Column("lot", categories=("1", "007"))])
        assert_array_equal(cells.values, [[0.1 + 0.2, 1, 1], [3, np.nan, 0]])
        assert cells.rows.tolist() == [1, 3]
        with pytest.raises(CaldesignError, match=r"row 1, column 'when'.*date"):
            read_table(source, [Column("when")])
        with pytest.raises(CaldesignError, match="limit of 1 rows"):
            read_table(source, COLUMNS, max_rows=1)
    for cell, message in [(True, "boolean"), (np.inf, "finite")]:
        with pytest.raises(CaldesignError, match=message):
            read_table(pd.DataFrame({"temp": [1], "rate": [cell]}), COLUMNS)


def test_a_newer_parquet_format_is_refused(tmp_path):
    pq.write_table(pa.table({"temp": [1]}, metadata={"caldesign.format": "2"}), tmp_path / "a")
    with pytest.raises(CaldesignError, match="newer caldesign"):
        read_table(tmp_path / "a", COLUMNS)


def test_libraries_load_only_when_needed(tmp_path):
    (tmp_path / "a.csv").write_text("temp\n1\n")
    workbook(tmp_path / "a.xlsx", runs=[["temp"], [1]])
    pq.write_table(pa.table({"temp": [1.0]}), tmp_path / "a.parquet")
    script = """
import pathlib, sys
from caldesign.tables.reader import Column, read_table
for name in ("a.csv", "a.xlsx", "a.parquet"):
    read_table(pathlib.Path(name), [Column("temp")])
    print(*sorted({"pandas", "pyarrow", "python_calamine", "charset_normalizer"} & set(sys.modules)))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.splitlines() == ["", "python_calamine", "pyarrow python_calamine"]


def test_hidden_rows_are_read_with_a_warning(tmp_path):
    path = workbook(tmp_path / "a.xlsx", notes=[["x"]], **{"R&D é": [TITLES, [1, 2], [3, 4], [5, 6]]})
    book = openpyxl.load_workbook(path)
    book["R&D é"].row_dimensions[3].hidden = book["notes"].row_dimensions[2].hidden = True
    book.save(path)
    with pytest.warns(CaldesignWarning, match="row 3 is hidden"):
        assert len(read_table(path, COLUMNS).values) == 3


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["", "id", *TITLES], ["", 1, 1, 2], ["", 2, 3, 4], ["", "Average:", 2, 3]], "row 4 .* labelled 'Average:'"),
        ([["Temp [°C]", *TITLES], [9, 1, 2]], r"'Temp \[°C\]' is ignored, and column 2 \('temp'\) is read"),
    ],
)
def test_what_may_not_be_the_data_is_pointed_out(tmp_path, rows, message):
    with pytest.warns(CaldesignWarning, match=message):
        read_table(workbook(tmp_path / "a.xlsx", runs=rows), COLUMNS)

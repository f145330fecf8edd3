"""Cells that are more than a numeral: bounds, words for them, and other ways to write a negative number."""

import warnings

import pandas as pd
import pytest

from caldesign.errors import CaldesignError, CaldesignWarning
from caldesign.tables.columns import Limits
from caldesign.tables.reader import Column, read_table

X, Y = Column("x"), Column("y", blank_ok=True, limits=Limits("response.limits", 0.05, 100))


@pytest.fixture
def read(tmp_path):
    def read(text, columns=(X, Y), **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "data.csv", columns, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error", CaldesignWarning)
        yield read


@pytest.mark.parametrize("layout", ["x;y\n1;{}\n2;7\n", "y\tx\n{}\t1\n7\t2\n", "|x|y|\n|--|--|\n|1| {} |\n|2|7|"])
@pytest.mark.parametrize(
    ("value", "side", "cells"),
    [
        (0.05, -1, ["<0.05", "< 0,05", "≤0.05", "<=.05", "=< 5e-2", "＜0.05", r"\<0.05", "<\xa00.05"]),
        (0.05, -1, ["<LOD", "< loq", "<LLOQ", "BLQ", "bdl", "Not detected", "below detection limit", "<d.l."]),
        (100, 1, [">100", "> 100", "≥100", ">=1E2", ">ULOQ", "TNTC", "OVRFLW"]),
        (-2, -1, ["<-2", "< −2"]),
    ],
)
def test_censored_cells(read, layout, value, side, cells):
    for cell in cells:
        found = read(layout.format(cell))
        assert (found.values.tolist(), found.censoring.tolist()) == ([[1, value], [2, 7]], [[0, side], [0, 0]]), cell


def test_bounds_in_spaced_text_frames_and_parquet(read, tmp_path):
    frame = pd.DataFrame({"x": [1, 2, 3], "y": ["< 0.5", "4", "≥9"]})
    frame.to_parquet(tmp_path / "a.parquet")
    tables = [read_table(source, [X, Y]) for source in (frame, tmp_path / "a.parquet")]
    for cells in (*tables, read("x y\n1 < 0.5\n2 4\n3 &ge;9\n")):
        assert cells.values[:, 1].tolist() == [0.5, 4, 9]
        assert (cells.censoring[:, 1].tolist(), cells.inclusive[:, 1].tolist()) == ([-1, 0, 1], [False, False, True])


def test_a_bound_shows_the_decimal_mark_and_obeys_it(read):
    assert read("x;y\n1;<0,05\n2;1,234\n").values[:, 1].tolist() == [0.05, 1.234]
    with pytest.raises(CaldesignError, match=r"'>1,000' could be 1 or 1000"):
        read("x;y\n1;>1,000\n")
    with pytest.raises(CaldesignError, match="may have shifted"):
        read("x,y,\n1,<0,05,\n")


def test_nd_is_read_with_a_warning_as_it_has_two_meanings(read):
    with pytest.warns(CaldesignWarning, match="'n.d.' in row 2, 'ND' in row 3 are read as .*not determined"):
        assert read("x,y\n1,n.d.\n2,ND\n").censoring[:, 1].tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("<1,2", "column 'x': '<1' is not a number but a bound"),
        ("BLQ,2", "column 'x': 'BLQ' is not a number. Type the number"),
        ("1,BLQ", r"Type < and the limit, or set responses.y.limits: \{low"),
        ("1,>ULOQ", r"Type > and the limit, or set responses.y.limits: \{high"),
        *((f"1,{cell}", "is not a number. Type") for cell in ("<", "<>1", "<1 mg", "(-1)", "1-2", "-1-", "<(1)")),
        ("1,<1e999", "not a finite number"),
    ],
)
def test_refusals(read, row, message):
    with pytest.raises(CaldesignError, match=f"row 2, .*{message}"):
        read(f"x,y\n{row}\n", [X, Column("y", limits=Limits("responses.y.limits"))])


@pytest.mark.parametrize("text", ["x,y\n1,(1.5)\n2,3\n3-,1.5-\n", "x;y\n1;(1,5)\n2;3\n(3);1,5 -\n"])
def test_brackets_and_a_trailing_minus_are_negative(read, text):
    with pytest.warns(CaldesignWarning, match="read as negative") as caught:
        assert read(text).values.tolist() == [[1, -1.5], [2, 3], [-3, -1.5]]
    first, second = (str(each.message) for each in caught)
    assert "column 'x'" in first and "in row 4 is" in first
    assert "column 'y'" in second and "5)' in row 2, '1" in second and "-' in row 4 are" in second


@pytest.mark.parametrize("table", ["x,y\n1,2\n3,4", "x y\n1 2\n3 4", "| x | y |\n|---|--:|\n| 1 | 2 |\n| 3 | 4 |"])
@pytest.mark.parametrize(
    "page",
    ["```\n{}\n```", "Results, as promised:\n```csv\n{}\n```\nAsk me, if unclear.\n```sh\nmake\n```", "~~~\n{}\n~~~\n"],
)
def test_a_table_in_a_markdown_fence(read, table, page):
    assert read(page.format(table)).values.tolist() == [[1, 2], [3, 4]]


def test_no_row_after_a_fence_is_lost_in_silence(read):
    cells = read("```\nx,y\n1,2\n```\nThe next day:\n```\nx,y\n3,4\n```\n5,6\n")
    assert (cells.values[:, 0].tolist(), cells.rows.tolist()) == ([1, 3, 5], [3, 8, 10])
    with pytest.warns(CaldesignWarning, match="row 5 has a value but is outside"):
        read("```\nx,y\n1,2\n```\nthree,4\n")

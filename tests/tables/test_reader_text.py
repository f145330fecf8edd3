import codecs
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from caldesign.errors import CaldesignError, CaldesignWarning
from caldesign.tables.reader import Column, read_table

COLUMNS = [Column("temp", "°C"), Column("rate", "1/s", blank_ok=True)]
CLEAN = "temp,rate\n-20,0.125\n35.5,\n80,1.234\n"
EXPECTED = [[-20, 0.125], [35.5, np.nan], [80, 1.234]]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.simplefilter("always" if options.pop("doubtful", False) else "error")
            return read_table(path, columns, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\n\n,\n", ",\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", " ,\xa0")),
        *(CLEAN.replace("temp", "temp (°C)").encode(page) for page in ("cp1252", "cp850", "mac_roman")),
        *(CLEAN.replace("temp", t) for t in ("Temp (°C)", "TEMP [degC]", "temp / ºC", "ｔｅｍｐ", "# temp")),
        *(CLEAN.replace("35.5,", f"35.5{blank}") for blank in ("", ",NA", ",n/a", ",NaN", ",-", ",#N/A")),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        'temp,rate\n-20,"0,125"\n"35,5",\n80,"1,234"\n',
        "temp,rate\n−20,1.25D-01\n３５.５,\n+8e1,1.234",
        'Rate against temp\nby "Ann, 2024\n\n' + CLEAN,
        '# temp, rate\ntemp,rate\n# a,"b\n-20,0.125\n35.5,\ntemp,rate\n°C,1/s\n80,1.234\nNA,NA\n',
        "temp,rate\n[deg C],s^-1\n-20,0.125\n35.5,\n80,1.234\n",
        "temp,rate\n-20,0.125,\n35.5,,\n80,1.234,\n",
        'id,temp,rate,notes\n#1,-20,0.125,"a,\nb"\n#2,35.5,,5" pipe\0\n#3,80,1.234,late, redone\n',
        "temp rate\n-20 0.125\n35.5 NA\n80 1.234\n",
        "# temp (°C) rate\n-20 0.125\n35.5 NA\n80 1.234\n",
        "temp   rate   notes\n----   ----   -----\n-20    0.125  ok\n35.5          lost it\n80     1.234\n",
        "run  temp   rate\n     °C     1/s\n  1   -20  0.125\n  2  35.5\n  3    80  1.234\n",
    ],
)
def test_dialects_give_the_clean_result(read, content):
    assert_array_equal(read(content).values, EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            'temp,rate\n20,"1,234"\n',
            r"data.csv, row 2, column 'rate': '1,234' could be 1.234 or 1234.*decimal",
        ),
        ("temp;rate\n20;1.234\n", "row 2, column 'rate'.*tables.decimal"),
        ("temp;rate\n20.5;1,234\n", "row 2, column 'rate'.*tables.decimal"),
        ('temp,rate\n1.234,"0,5"\n', "row 2, column 'temp'.*tables.decimal"),
        ("temp,rate\n20,1\n20,5,3\n", "row 3, column 'rate'.*3 cells for 2"),
        ("temp,rate\n20,1\n20,5,\n", "row 3.*shifted"),
        ("temp,rate,notes\n20,1,5,ok\n", "row 2.*shifted"),
        ("temp rate\n20 1\n30\n", "row 3.*not clear which"),
        ("temp\t\trate\n20\t\t1\n30.00001\t2\n", "row 3, column 'rate'.*one tab"),
        ("run,temp,rate\n1,20,1\n2;30;2\n", "row 3.*one delimiter"),
        ('temp,rate,notes\n20,1,"open\n30,2,x\n40,3,y\n', "row 2.*quotation mark"),
        ('temp,rate,notes\n20,1,"\n30,2,"\n', "row 2.*quotation mark"),
        ("temp,rate\n20,1\nrate,temp\n2,30\n", "row 3.*second header"),
        ("temp,rate\n,1\n", "row 2, column 'temp'.*blank"),
        ("temp,rate\n20 C,1 Hz\n", "row 2, column 'temp'.*not a number"),
        ("temp,rate\n#REF!,1\n", "row 2.*spreadsheet error"),
        ("temp (K),rate\n20,1\n", "row 1, column 'temp'.*'K'.*'°C'"),
        ("temp,rate\n°C,1/min\n20,1\n", "row 2, column 'rate'.*'1/min'"),
        ("temp,rate\n20,1\ntemp (°F),rate\n70,1\n", "row 3.*°F"),
        ("temp,rate,rate (1/s)\n20,1,2\n", "columns 2.*and 3.*both match 'rate'"),
        ("tmep,rate\n20,1\n", "no column 'temp'.*Did you mean 'tmep'"),
        ("20,1\n30,2\n", "column names"),
        (" \n", "empty"),
        (bytes(range(256)), "binary"),
        (CLEAN + "80,1\n" * 999 + "\0" * 512, "damaged"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        ("temp,rate" + ",x" * 5000, "5,002 columns"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(CaldesignError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        *((cell, "not a number") for cell in ("1_000", "10²", "½", "<0.1", "n.d.", "1 2", "0x10")),
        *[("inf", "finite"), ("1e999", "finite"), ("5%", "percentage"), ("TRUE", "boolean")],
        *[("2024-03-01", "date"), ("1.3.2024", "date"), ("12:30", "time")],
    ],
)
def test_a_bad_response_is_never_read_as_blank(read, cell, kind):
    with pytest.raises(CaldesignError, match=f"row 3, column 'rate'.*{kind}"):
        read(f"temp,rate\n20,1\n30,{cell}\n")


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("temp;rate\n20,5;1.234\n", "read as 1234", [[20.5, 1234]]),
        ("temp;rate\n20.5;1,5\n", "read as 1.5", [[20.5, 1.5]]),
        ("temp\trate\tx\n20\t1.234\t0,5\n", "decimal point", [[20, 1.234]]),
        ("run,temp,rate\n1,20,1\n#2,30,2\n", "row 3 is commented out", [[20, 1]]),
        ("id,temp,rate\n#7,30,2\nA,20,1\n", "row 2 is read as data", [[30, 2], [20, 1]]),
        ("30,2\ntemp,rate\n20,1\n", "row 1 looks like data", [[20, 1]]),
        ("temp,rate,Rate\n20,1,2\n", "'Rate' is ignored", [[20, 1]]),
        ("temp (measured),rate\n20,1\n", "marked 'measured'", [[20, 1]]),
    ],
)
def test_doubts_are_voiced(read, content, message, expected):
    with pytest.warns(CaldesignWarning, match=message):
        assert read(content, doubtful=True).values.tolist() == expected


def test_the_decimal_option(read):
    assert read("temp;rate\n20;1.234\n", decimal=",").values.tolist() == [[20, 1234]]
    assert read("temp;rate\n20;1.234\n", decimal=".").values.tolist() == [[20, 1.234]]
    assert_array_equal(read(CLEAN, decimal=",").values, EXPECTED)
    with pytest.raises(CaldesignError, match=r"'0\.5' does not fit tables\.decimal"):
        read("temp;rate\n20;0.5\n", decimal=",")


def test_another_column_can_settle_the_decimal_mark(read):
    assert read("temp;rate;x\n20;1,234;0,5\n").values.tolist() == [[20, 1.234]]


@pytest.mark.parametrize(
    ("page", "name", "labels"),
    [
        ("cp1251", "среда", ("вода", "масло")),
        ("cp1250", "złoże", ("łód", "żel")),
        ("cp932", "溶媒", ("水", "油")),
    ],
)
def test_expected_words_settle_the_code_page(read, page, name, labels):
    content = f"{name},x\n{labels[1]},1\n{labels[0]},2\n".encode(page)
    assert read(content, [Column(name, categories=labels)]).values.tolist() == [[1], [0]]


def test_encodings_that_disagree(read):
    columns = [Column("kind", categories=("é", "й"))]
    with pytest.raises(CaldesignError, match=r"tables\.encoding"):
        read(b"kind\n\xe9\n", columns)
    assert read(b"kind\n\xe9\n", columns, encoding="cp1251").values.tolist() == [[1]]
    assert read(codecs.BOM_UTF8 + "kind\né\n".encode(), columns, encoding="cp1251").values.tolist() == [[0]]
    with pytest.raises(CaldesignError, match="not known"):
        read(CLEAN, encoding="klingon")


def test_a_stray_byte_in_utf8(read):
    content = "kind,notes\nthé,".encode() + b"caf\xe9\n"
    assert read(content, [Column("kind", categories=("eau", "thé"))]).values.tolist() == [[1]]


@pytest.mark.parametrize(
    ("declared", "written"),
    [("µm", "um"), ("°C", "C"), ("°C", "℃"), ("m/s²", "m s^-2"), ("kPa", "kpa"), ("mM", "mmol/l"),
     ("min", "minutes"), ("W/(m K)", "W·m⁻¹·K⁻¹"), ("%", "percent"), ("cells", "Cells")],
)  # fmt: skip
def test_spellings_of_one_unit(read, declared, written):
    assert read(f"x [{written}]\n2\n", [Column("x", declared)]).values.tolist() == [[2]]


@pytest.mark.parametrize(
    ("declared", "written"),
    [("MPa", "mPa"), ("mm", "mM"), ("s", "ms"), ("m", "m²"), ("g", "1000 g"), ("h", "days")],
)
def test_different_units(read, declared, written):
    with pytest.raises(CaldesignError, match="the unit is"):
        read(f"x ({written})\n2\n", [Column("x", declared)])


def test_case_tells_columns_apart(read):
    columns = [Column("T"), Column("t", optional=True)]
    assert read("t (s),T\n1,2\n", columns).values.tolist() == [[2, 1]]
    assert_array_equal(read("T\n2\n", columns).values, [[2, np.nan]])
    with pytest.raises(CaldesignError, match="could be 'Ab' or 'aB'"):
        read("ab\n1\n", [Column("Ab"), Column("aB")])


def test_categories(read):
    columns = [Column("c", categories=("NA", "None", "007", "Co", "CO", "-x", "#3", "1"))]
    assert read("c\nNA\n none\n7\nCo\nCO\n'-x\n#3\n1.0\n", columns).values.ravel().tolist() == list(range(8))
    with pytest.raises(CaldesignError, match="'co' could be 'Co' or 'CO'"):
        read("c\nco\n", columns)
    with pytest.raises(CaldesignError, match=r"row 2.*Did you mean 'None'"):
        read("c\nNonne\n", columns)


def test_a_row_of_minus_levels_is_a_run(read):
    columns = [Column(name, categories=("+", "-")) for name in "abc"]
    assert read("a,b,c\n-,-,-\n+,-,+\n", columns).values.tolist() == [[1, 1, 1], [0, 1, 0]]


def test_rows_are_numbered_by_line(read):
    assert read('title\n\ntemp,rate,notes\n1,2,"a\nb"\n,,c\n3,4\n').rows.tolist() == [4, 7]
    assert read("temp,rate\n").values.shape == (0, 2)


def test_floats_are_exact(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(500, 2)) * 10.0 ** rng.integers(-300, 300, size=(500, 2))
    text = "temp;rate\n" + "".join(f"{a!r};{b!r}\n" for a, b in values.tolist())
    assert_array_equal(read(text).values, values)
    assert_array_equal(read(text.replace(".", ",").replace("e-", "D−")).values, values)


def test_too_many_rows(read):
    assert len(read(CLEAN + "\n\n", max_rows=3).rows) == 3
    with pytest.raises(CaldesignError, match=r"limit of 2 rows\. Thin them\.$"):
        read(CLEAN, max_rows=2, advice="Thin them.")
    with pytest.raises(CaldesignError, match="1,000,000 rows"):
        read("temp,rate\n" + "1,2\n" * 1_100_000)


def test_paths_that_are_not_tables(tmp_path):
    with (tmp_path / "data.csv").open("wb") as stream:
        stream.truncate(200_000_000)
    for name, message in [("dta.csv", "Did you mean 'data.csv'"), (".", "folder"), ("data.csv", "200 MB")]:
        with pytest.raises(CaldesignError, match=message):
            read_table(tmp_path / name, COLUMNS)

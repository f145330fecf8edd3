from pathlib import Path

import numpy as np
import pytest
from support import changed, problem, span, uniform

import caldesign
from caldesign.errors import CaldesignError
from caldesign.inputs.runs import read_measurements

PARAMETERS = {"a": uniform(1, 3), "k": uniform(0.2, 0.6)}
BASE = problem("a*x*exp(-k*t)", {"x": span(1, 2), "t": span(0, 10, step=1)}, PARAMETERS, series={"along": "t"})
RIVAL = {"parameters": {"b": uniform(0, 1)}, "model": {"formula": "b*x"}}


def read(*tables, **sections):
    for index, text in enumerate(tables):
        Path(f"{index}.csv").write_text(text)
    return read_measurements(caldesign.load(changed(BASE, **sections)), [f"{at}.csv" for at in range(len(tables))])


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"series": {"along": "tt"}}, "series.along: 'tt' is not a factor"),
        ({"series": {"samples": 5, "min_gap": 2.5}}, "only 4 values of t can be series.min_gap"),
        ({"series": {"samples": 12}, "response": {"correlated": True}}, "only 11 values of t can be distinct"),
        ({"series": {"at": [1, 11]}}, "series.at has 11, outside"),
        ({"series": {"at": [1, 2], "min_gap": 3}}, "closer than series.min_gap"),
        ({"series": {"at": [1, 2], "samples": 3}}, "Keep samples"),
        ({"series": {"grid": {"from": 0, "to": 8, "step": 1}}}, "Widen the grid"),
        ({"series": {"grid": {"from": 0, "to": 10, "step": 3}}}, "does not divide"),
        ({"series": {"grid": [0, 10, 5]}}, "each above the one before"),
        ({"design": {"runs": 4}}, "neither samples nor at"),
        ({"series": {"samples": 11}, "design": {"runs": 40, "strategy": "predictive"}}, "at most 400 samples"),
        ({"series": None, "response": {"correlated": True}}, "there is no series"),
        ({"response": {"name": "block"}, "calibration": {"block": "day"}}, "'block' clashes"),
        ({"response": {"correlated": True}, "derived": {"correlation_length": "k"}}, "'correlation_length' clashes"),
        ({"alternatives": {"main": RIVAL}}, "'main' is what results call"),
        ({"alternatives": {"sim": RIVAL | {"model": {"command": "sim"}}}}, "alternatives.sim: .* needs a surrogate"),
        ({"alternatives": {"old": RIVAL | {"parameters": {"b": {"prior": "samples"}}}}}, "alternatives.old: .*samples"),
        ({"alternatives": {"line": RIVAL | {"parameters": {"x": uniform(0, 1)}}}}, "alternatives.line: 'x' is used"),
    ],
)
def test_keys_that_cannot_work_are_refused(sections, words):
    with pytest.raises(CaldesignError, match=words):
        caldesign.load(changed(BASE, **sections))


def test_new_names_are_free_where_their_keys_are_not_used():
    loaded = caldesign.load(changed(BASE, factors={"block": span(0, 1), "cost": span(0, 1)}, derived={"block_sd": "k"}))
    assert loaded.whole_region.names == ["x", "t", "block", "cost"]


def test_a_grid_is_spelt_out_in_clean_decimals():
    loaded = caldesign.load(changed(BASE, series={"grid": {"from": 0, "to": 10, "step": 0.1}}))
    assert loaded.settings.series.grid == [index / 10 for index in range(101)]


def test_runs_are_local_to_their_table_and_else_share_their_settings():
    data = read("run,x,t,y\nrat A,1,0,1\n#2,1,0,2\nrat A,1,1,3\n", "x,t,y\n1,5,4\n2,5,5\n1,6,6\n")
    runs = data.labels["run"][data.values[:, 0].argsort()]
    assert runs[0] == runs[2] and runs[3] == runs[5] and len(set(runs)) == 4


def test_the_order_of_rows_changes_no_label():
    rows = ["b,mon,1,0,1", "a,tue,1,0,1", "10,mon,2,1,3", "a,tue,1,1,4"]
    first, second = (
        read("\n".join(["run,day,x,t,y", *each]), calibration={"block": "day"}) for each in (rows, rows[::-1])
    )
    np.testing.assert_array_equal(first.matrix(), second.matrix())


def test_a_table_without_the_block_column_is_one_block():
    data = read("day,x,t,y\n1,1,0,1\n2,1,1,2\n", "x,t,y\n1,5,3\n2,5,4\n", calibration={"block": "day"})
    assert data.labels["block"][data.values[:, 0].argsort()].tolist() == [1, 2, 3, 3]


@pytest.mark.parametrize(
    ("tables", "sections", "words"),
    [
        (["run,x,t,y\n1,1,0,1\n1,2,1,2\n"], {}, "rows 2 and 3 have the same run, but differ in 'x'"),
        (["run,x,t,y\n1,1,0,1\n,1,1,2\n"], {}, "row 3, column 'run': the row has no label"),
        (["x,t,y\n1,0,1\n1,0,2\n"], {"response": {"correlated": True}}, "repeat t = 0 .* Add a column 'run'"),
        (["x,t,y\n1,0,1\n1,1,2\n"], {"calibration": {"block": "day"}}, "no such column"),
        (["run,x,t,y\n1,1,0,1\n2,1,1,2\n2,1,2,3\n", "x,t,y\n1,0,1\n1,1,2\n1,2,3\n"], {}, "would count twice"),
    ],
)
def test_tables_that_cannot_be_grouped_are_refused(tables, sections, words):
    with pytest.raises(CaldesignError, match=words):
        read(*tables, **sections)

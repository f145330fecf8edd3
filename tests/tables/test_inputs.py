"""Tables read against a problem: what its responses and their noise allow."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import changed, problem, span, uniform

from caldesign.errors import CaldesignError, CaldesignWarning
from caldesign.inputs.design_tables import with_inputs
from caldesign.inputs.runs import read_measurements, read_settings
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, save

COUNTED, OWN_SD = {"noise": "binomial", "trials": "n"}, {"sd_column": "sd"}


@pytest.fixture(autouse=True)
def warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", CaldesignWarning)
        yield


def stated(**sections):
    return Problem.from_dict(changed(problem("k*x", {"x": span(0, 9)}, {"k": uniform(0, 1)}), **sections))


def files(*texts):
    for number, text in enumerate(texts):
        Path(f"{number}.csv").write_text(text.replace(" | ", "\n"), encoding="utf-8")
    return [f"{number}.csv" for number in range(len(texts))]


def read(*texts, **sections):
    return read_measurements(stated(**sections), files(*texts))


@pytest.mark.parametrize(
    ("response", "row", "message"),
    [
        ({"noise": "lognormal"}, "0,5,1", "'y': the value 0 is not above 0"),
        ({"noise": "lognormal"}, "<0,5,1", "'y': the limit 0 is not above 0"),
        ({"noise": "poisson"}, "2.5,5,1", "'y': the value 2.5 is not a whole number"),
        ({"noise": "poisson"}, "-1,5,1", "'y': the value -1 is negative"),
        ({"noise": "poisson"}, "<0,5,1", "'y': the limit 0 leaves no possible count"),
        ({"noise": "binomial", "trials": 4}, "5,5,1", "'y': the value 5 is more successes than trials"),
        (COUNTED, "6,5,1", "'y': the value 6 is more successes than trials"),
        (COUNTED, ">5,5,1", "'y': the limit 5 leaves no possible count"),
        (COUNTED, "0,0,1", "'n': the value 0 cannot be the number of trials"),
        (COUNTED, "1,2.5,1", "'n': the value 2.5 cannot"),
        (COUNTED, "1,,1", "'n': the cell is blank"),
        (COUNTED, "1,>5,1", "'n': '>5' is not a number"),
        (OWN_SD, "1,5,0", "'sd': the value 0 cannot be the sd of 'y', which must be above 0"),
        (OWN_SD, "1,5,-1", "'sd': the value -1 cannot"),
        (OWN_SD, "<1,5,NA", "'sd': the cell is blank"),
    ],
)
def test_impossible_cells_are_named(response, row, message):
    with pytest.raises(CaldesignError, match=rf"calibration.data: .*0\.csv, row 4, column {message}"):
        read(f"x,y,n,sd | 1,1,5,1 |  | 2,{row}", response=response)


def test_a_size_matters_only_beside_a_measurement():
    data = read("x,a,sd,b | 1,2,0.5, | 2,,0,3 | 3,,,4", responses={"a": OWN_SD, "b": {}})
    assert_array_equal(data.columns["sd"], [0.5, np.nan, np.nan])
    with pytest.raises(CaldesignError, match="row 3, column 'sd'"):
        read_settings(stated(response=OWN_SD), *files("x,sd | 1, | 2,0"), "calibration.predict")


def test_inclusive_bounds_of_counts_become_strict():
    text = "x,y | 1,≤2 | 2,<2 | 3,>=7 | 4,>7 | 5,≤0"
    counts = read(text, response={"noise": "poisson"})
    assert (counts.values[:, 0].tolist(), counts.censoring[:, 0].tolist()) == ([3, 2, 6, 7, 1], [-1, -1, 1, 1, -1])
    assert read(text).values[:, 0].tolist() == [2, 2, 7, 7, 0]


def test_stated_limits_give_words_a_value_and_question_readings_beyond_them():
    with pytest.warns(CaldesignWarning, match=r"rows 3, 4, column 'y': a reading below response.limits \(0.05\)"):
        data = read("x,y | 1,BLQ | 2,0 | 3,0.01 | 4,0.05 | 5,<0.01", response={"limits": {"low": 0.05}})
    assert data.values[:, 0].tolist() == [0.05, 0, 0.01, 0.05, 0.01]
    assert data.censoring[:, 0].tolist() == [-1, 0, 0, 0, -1]


@pytest.mark.parametrize("sections", [{}, {"responses": {"y": {}, "z": {"noise": "poisson"}}}])
def test_stored_measurements_are_read_again_with_their_censoring(sections):
    loaded = stated(**sections)
    data = read_measurements(loaded, files("x,y,z | 1,<1.234,≤2 | 2,>1e-9, | 3,0.5,7"))
    save(data.table(loaded.whole_region, loaded.responses), Path("measurements.parquet"))
    assert_array_equal(read_measurements(loaded, ["measurements.parquet"]).matrix(), data.matrix())


@pytest.mark.parametrize("text", ["x,y,Censored | 1,2,1", "x,qualifier,y | 1,<,2 | 2,,3"])
def test_censoring_marked_in_another_column_is_pointed_out(text):
    with pytest.warns(CaldesignWarning, match="type it with its sign in one cell"):
        read(text)


def test_responses_may_be_in_different_tables():
    data = read("x,a,sd | 1,2,0.5", "x,cell count | 2,3", responses={"a": OWN_SD, "cell count": {}})
    assert_array_equal(data.values, [[2, np.nan], [np.nan, 3]])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["x,a,sd | 1,2,1"], "0.csv has no column 'b'"),
        (["x,a,b,sd | 1,2,,1"], "none of the 1 rows has a value in the 'b' column of 0.csv.*remove responses.b"),
        (["x,a,sd | 1,2,1", "x,a,sd | 2,2,1"], "'b' column of 0.csv and 1.csv"),
        (["x,a,b,sd | 1,2,3,1", "x,z | 2,2"], "1.csv has none of the columns 'a', 'b'"),
        (["x,a | 1,2", "x,b | 2,2"], "0.csv has no column 'sd'"),
    ],
)
def test_what_was_never_measured(texts, message):
    with pytest.raises(CaldesignError, match=message):
        read(*texts, responses={"a": OWN_SD, "b": {}})


def test_an_sd_is_in_the_unit_of_its_response():
    assert read("x,y (mg),sd (mg) | 1,2,3", response=OWN_SD | {"unit": "mg"}).columns["sd"].tolist() == [3]
    for titles, more, message in [
        ("y,sd (ug)", {"unit": "mg"}, "the unit is 'ug', but the problem declares 'mg'"),
        ("y (mg),sd (ug)", {}, "must be in the unit of 'y'"),
        ("y,sd (%)", {}, "must be in the unit of 'y'"),
        ("y,sd (mg)", {"unit": "mg", "noise": "lognormal"}, "sd of ln y, which has no unit"),
    ]:
        with pytest.raises(CaldesignError, match=f"column 'sd': .*{message}"):
            read(f"x,{titles} | 1,2,3", response=OWN_SD | more)


def test_typical_sizes_are_the_medians_of_the_data_so_far():
    def typical(data, existing=()):
        sections = {"calibration": {"data": data}, "design": {"runs": 8, "existing": list(existing)}}
        return with_inputs(stated(response=COUNTED, **sections)).inputs.typical

    first, second, unfilled, faulty = files(
        "x,y,n | 1,1,10 | 2,(0),20", "x,y,n | 3,1,30 | 4,1,40 | 5,1,50", "x,y,n | 6,,99 | 7,,99", "x,y,n | 1,9,2"
    )
    assert typical([first, second, unfilled], [second]) == {"n": 30}
    assert typical(["unwritten.csv", faulty, second]) == {"n": 40}
    assert typical([unfilled]) == {"n": 99}
    assert typical(["unwritten.csv"]) == {}


def test_data_are_not_read_for_a_design_that_needs_no_column_of_them(monkeypatch):
    monkeypatch.setattr("caldesign.tables.reader.read_table", lambda *_, **__: pytest.fail("a table was read"))
    assert with_inputs(stated(calibration={"data": files("x,y | 1,2")})).inputs.typical == {}


def samples(path):
    parameters = {"b": {"prior": "samples"}, "a": {"prior": "samples"}}
    return with_inputs(stated(parameters=parameters, joint_prior={"samples": path})).inputs.prior_samples


def test_prior_samples_come_in_the_order_of_the_parameters():
    a, b = np.arange(12.0), np.arange(12.0) ** 2
    save(Table({"a": a, "k": -a, "b": b, "beta0": 0 * a}), Path("posterior.parquet"))
    assert_array_equal(samples("posterior.parquet"), np.column_stack([b, a]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,c | 1,2", "has no column 'b'"),
        ("a,b | 1,", "row 2, column 'b': the cell is blank"),
    ],
    ids=["lacking", "blank"],
)
def test_prior_samples_that_are_no_prior(text, message):
    with pytest.raises(CaldesignError, match=f"joint_prior.samples: .*0.csv.*{message}"):
        samples(*files(text))

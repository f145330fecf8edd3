"""Mistakes in a differential equation are named, and what a run does can be read back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, span, uniform

import caldesign
from caldesign.errors import CaldesignError, CaldesignWarning
from caldesign.inputs.runs import read_measurements, read_settings
from caldesign.models.build import direct_model
from caldesign.models.fingerprint import model_fingerprint
from caldesign.models.ode import diffsl
from caldesign.models.ode.protocol import Given, run_protocol
from caldesign.problem.problem import Problem

DECAY = {
    "factors": {"t": span(0, 10), "x": span(1, 2)},
    "parameters": {"k": uniform(0.2, 0.8)},
    "response": {"name": "conc"},
    "model": {"ode": {"conc": {"initial": "x", "rate": "-k*conc"}}},
}
TABLE = {"inputs": {"rain": {"table": "rain.csv"}}}


def problem_with(**model):
    return Problem.from_dict(changed(DECAY, model=model))


def dose(**keys):
    return {"doses": [{"state": "conc", "amount": 1} | keys]}


def rate(text, initial=1):
    return {"ode": {"conc": {"initial": initial, "rate": text}}}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (dose(state="cnoc"), r"doses.item 1.state: 'cnoc' is not a state.*Did you mean 'conc'"),
        (dose(at=[-1, 2]), "at has -1, before the model's start at 0"),
        (dose(amount="2*conc"), "amount depends on conc, which changes during a run"),
        (dose(duration=-1), "duration is -1, but cannot be negative"),
        (dose(amout=1), "amout is an unknown key. Did you mean 'amount'"),
        (rate("-k*con"), "model.ode.conc.rate: 'con' is not a known name. Did you mean 'conc'"),
        (rate("-k*conc", "t"), "initial depends on t"),
        (rate("-conc"), "model.ode does not use k"),
        (rate("__import__('os')"), "not an allowed function"),
        ({"ode": {"conc": {"rate": "-k"}}}, "model.ode.conc.initial is missing"),
        ({"ode": {"con": {"initial": 1, "rate": "-k"}}}, "nothing called 'conc', which is a response.*mean 'con'"),
        ({"ode": {"x": {"initial": 1, "rate": "-k"}}}, "'x' is used in both factors and model.ode"),
        ({"time": "tt"}, "'tt' is neither a factor nor a constant. Did you mean 't'"),
        ({"start": 1}, "t can be 0, but the model only starts at 1"),
        ({"inputs": {"u": {"at": [0, 1], "values": [1]}}}, "has 2 in at and 1 in values"),
        ({"inputs": {"u": {"at": [0, 2, 1], "values": [1, 2, 3]}}}, "u.at has 1 after 2"),
        ({"inputs": {"u": {"at": [1], "values": [1]}}}, "u has no value until its first step"),
        ({"inputs": {"u": {"at": [0]}}}, "needs either at and values, or table"),
        ({"names": {"a": "b"}}, "has names, which can belong to a sbml or fmu model"),
    ],
)
def test_a_mistake_in_the_equations_is_named(model, message):
    with pytest.raises(CaldesignError, match=message):
        caldesign.load(changed(DECAY, model=model))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,rain\n0,1\n8,2\n10,\n", "rain.csv ends too early, at t = 8: t goes up to 10"),
        ("t,rain\n1,1\n10,2\n", "rain.csv begins at t = 1, after the model's start"),
        ("t,rain\n0,1\n6,1\n5,1\n10,2\n", "row 4, column 't': 5 comes after 6"),
        ("t,snow\n0,1\n10,2\n", "rain"),
        (None, "rain.csv does not exist"),
    ],
)
def test_a_mistake_in_an_inputs_table_is_named(content, message):
    if content:
        Path("rain.csv").write_text(content)
    with pytest.raises(CaldesignError, match=message):
        caldesign.load(changed(DECAY, model=TABLE))


@pytest.mark.parametrize(("time", "message"), [(-1, "t = -1, before the model's start"), (13, "t = 13.*too early")])
def test_a_table_of_runs_with_a_time_that_the_model_lacks_is_refused(time, message):
    Path("rain.csv").write_text("t,rain\n0,1\n12,2\n")
    problem, rows = problem_with(**TABLE), pd.DataFrame({"t": [1, 11, time], "x": 1, "conc": 0.5})
    with pytest.raises(CaldesignError, match=message):
        read_measurements(problem, [rows])
    with pytest.raises(CaldesignError, match=message):
        read_settings(problem, rows, "calibration.predict")
    assert np.isnan(
        direct_model(problem).evaluate(rows[["t", "x"]].to_numpy(float), np.array([0.5]))[:, 0]
    ).tolist() == [False, False, True]


def test_an_inputs_table_counts_in_the_models_digest():
    digests = set()
    for last in (2, 3, 2):
        Path("rain.csv").write_text(f"t,rain\n0,1\n12,{last}\n")
        digests.add(model_fingerprint(problem_with(**TABLE)))
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (dose(at="x - 1.5"), "comes before the start"),
        ({"inputs": {"u": {"at": [0, 1.5, "x"], "values": [1, 2, 3]}}}, "out of order"),
        (rate("-k*conc", "sqrt(x - 1.5)"), "not finite"),
    ],
)
def test_a_run_with_an_impossible_plan_is_a_failed_evaluation(model, cause):
    solver = direct_model(problem_with(**model))
    assert np.isnan(solver.evaluate(np.array([[5, 1.0], [5, 2]]), np.array([0.5]))[:, 0]).tolist() == [True, False]
    assert cause in solver.last_failure


def test_rates_that_the_compiler_gives_up_on_are_solved_by_scipy(monkeypatch):
    pytest.importorskip("pydiffsol", reason="the ode extra is not installed")
    monkeypatch.setattr(diffsl, "program", lambda *_, **__: "not a program")
    model = direct_model(problem_with())
    with pytest.warns(CaldesignWarning, match="could not compile.*slow"):
        assert model.evaluate(np.array([2, 1.0]), np.array([0.5])) == pytest.approx(np.exp(-1))
    assert not model.at(np.array([[2, 1.0]])).cheap


def test_the_protocol_has_each_inputs_corners_and_the_doses():
    inputs = {"u": {"at": [0, 4], "values": [1, "x"]}, "v": {"at": [4, 20], "values": [0, 16], "shape": "ramps"}}
    problem = problem_with(inputs=inputs, **dose(at=[4, 0], amount="10*k"))
    protocol = run_protocol(problem, np.array([7, 2.0]), np.array([0.5]))
    assert np.array(protocol.inputs["u"]).tolist() == [[0, 4, 4, 10], [1, 1, 2, 2]]
    assert protocol.inputs["v"][1].tolist() == [0, 0, 0, 6]
    assert protocol.doses == [Given("conc", 0, 5, 0), Given("conc", 4, 5, 0)]

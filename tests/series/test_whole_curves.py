import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, designed, run, span, uniform

import caldesign
from caldesign.design.nesting import nested_requests
from caldesign.errors import CaldesignError
from caldesign.models.build import direct_model
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.curves import Curves
from caldesign.models.last_line import read_curves
from caldesign.models.simulations import Simulator, read_simulations
from caldesign.models.surrogate import Surrogate
from caldesign.models.surrogate_fit import fit_surrogate
from caldesign.tables.store import Table

GRID = np.linspace(0, 10, 201)
BASE = {
    "factors": {"t": span(0, 10), "x": span(1, 2)},
    "parameters": {"a": uniform(1, 3), "k": uniform(0.3, 0.7)},
    "series": {"along": "t", "samples": 2, "grid": {"from": 0, "to": 10, "step": 0.05}},
    "model": {"python": "curve.py:curve"},
}
FUNCTION = """
import numpy as np
def curve(x, a, k):
    with open("calls.txt", "a") as log:
        log.write(".")
    return a * x * np.exp(-k * np.linspace(0, 10, 201))
"""
PROGRAM = """
import math, sys
x, a, k = map(float, sys.argv[1:])
open("calls.txt", "a").write(".")
print([a * x * math.exp(-k * t) for t in (0, 5, 10)], [x, x, k])
"""


def exact(settings, parameters):
    return parameters[..., 0] * settings[..., 1] * np.exp(-parameters[..., 1] * settings[..., 0])


def calls():
    return len(Path("calls.txt").read_text())


def trial_rows(count=300):
    rng = np.random.default_rng(1)
    return rng.uniform([0, 1], [10, 2], (count, 2)), rng.uniform([1, 0.3], [3, 0.7], (count, 2))


def test_a_function_is_called_once_a_run_and_interpolated_within_the_grid():
    Path("curve.py").write_text(FUNCTION)
    model, parameters = direct_model(caldesign.load(BASE)), np.array([2, 0.5])
    Path("calls.txt").write_text("")
    settings = np.array([[t, x] for t in (0, 0.123, 3.333, 10) for x in (1, 1.5)])
    np.testing.assert_allclose(model.evaluate(settings, parameters)[:, 0], exact(settings, parameters), rtol=1e-5)
    assert np.isnan(model.evaluate(np.array([10.1, 1]), parameters)).all() and calls() == 2


def test_a_function_of_curves_gets_the_design_of_its_formula():
    Path("curve.py").write_text(FUNCTION)
    options = {"runs": 1, "draws": 1, "replicates": 1, "extrema": "none"}
    np.testing.assert_allclose(designed(changed(BASE, design=options))[1][["t", "x"]], [[0, 2], [2, 2]], atol=0.02)


def test_a_curve_of_the_wrong_length_is_named():
    Path("curve.py").write_text(FUNCTION.replace("201", "200"))
    with pytest.raises(CaldesignError, match=r"gave 200 value\(s\) of y, but series.grid has 201"):
        designed(changed(BASE, design={"runs": 2}))


def test_a_curve_is_stored_once_under_its_grid_and_the_order_of_its_responses():
    Path("sim.py").write_text(PROGRAM)
    settings = BASE | {"model": {"command": [sys.executable, "-S", "sim.py", "{x}", "{a}", "{k}"]}}
    settings = changed(settings, responses={"y": {}, "z": {}}, series={"grid": [0, 5, 10]})

    def simulated(settings):
        loaded = caldesign.load(settings)
        return Simulator(loaded, Path("results")).run(computer_experiment(loaded).take(np.arange(2)))

    first = simulated(settings)
    assert first["t"].tolist() == [0, 5, 10] * 2 and set(first["status"]) == {"ok"}
    np.testing.assert_allclose(first["y"], exact(first.matrix(["t", "x"]), first.matrix(["a", "k"])))
    again = simulated(changed(settings, series={"samples": 3, "at": [1, 2, 3]}))
    assert calls() == 2 and again.records() == first.records()
    simulated(changed(settings, series={"grid": [0, 4, 10]}))
    simulated(settings | {"responses": {"z": {}, "y": {}}})
    assert calls() == 6


@pytest.mark.parametrize(
    ("line", "names", "status"),
    [
        ("1 2 3", "y", "ok"),
        ("[1, 2, 3]", "y", "ok"),
        ("[[1, 2, 3], [4, 5, 6]]", "yz", "ok"),
        ('{"z": [4, 5, 6], "y": [1, 2, 3], "note": "fine"}', "yz", "ok"),
        ('{"y": [1, 2, 3], "z": [4, null, 6]}', "yz", "partial"),
        ('{"y": [1, 2, 3]}', "yz", "omitted"),
        ("1 2 3 4 5 6", "yz", "unreadable"),
        ("step [1 2 3] failed", "y", "unreadable"),
        ("1 2", "y", "unreadable"),
    ],
)
def test_a_last_line_has_a_list_in_place_of_each_number(line, names, status):
    outcome = read_curves([line], list(names), Curves("t", 0, np.arange(3.0)))
    assert outcome.status == status
    assert status not in ("ok", "partial") or outcome.curves[0].tolist() == [1, 2, 3]


@pytest.fixture(scope="module")
def tabulated(tmp_path_factory):
    """Thirty curves of 201 samples, in more rows than a table of single simulations may have, and shuffled."""
    inputs = np.array([1, 1, 0.3]) + np.array([1, 2, 0.4]) * ((np.arange(30)[:, None] * [1, 7, 11] % 30) / 29)
    frame = pd.DataFrame(inputs.repeat(len(GRID), axis=0), columns=["x", "a", "k"]).assign(t=np.tile(GRID, 30))
    frame["y"] = exact(frame[["t", "x"]].to_numpy(), frame[["a", "k"]].to_numpy())
    path = tmp_path_factory.mktemp("curves") / "curves.csv"
    frame.sample(frac=1, random_state=1).to_csv(path, index=False)
    loaded = caldesign.load(BASE | {"model": {"table": str(path)}})
    table = fit_surrogate(loaded, read_simulations(loaded))
    return loaded, table, Surrogate(loaded, table)


def test_the_surrogate_of_curves_is_close_and_knows_its_error(tabulated):
    model, (settings, parameters) = tabulated[2], trial_rows()
    errors = model.evaluate(settings, parameters)[:, 0] - exact(settings, parameters)
    assert model.linearise(settings[:0], parameters[0])[1].shape == (0, 1, 2)
    assert errors.std() < 0.01 * exact(settings, parameters).std()
    assert (np.abs(errors) < 3 * model.errors()[0].variance(settings, parameters) ** 0.5).mean() > 0.9


def test_realisations_have_the_stated_covariance_and_exact_slopes(tabulated):
    model, rng = tabulated[2], np.random.default_rng(2)
    settings, parameters = np.array([[1, 1.0], [4, 1.0], [2, 2.0]]), np.array([2.9, 0.69])
    drawn = np.array([model.realisation(rng).evaluate(settings, parameters)[:, 0] for _ in range(200)])
    stated = model.errors()[0].covariance(settings, settings, parameters)
    scale = np.sqrt(np.outer(stated.diagonal(), stated.diagonal()))
    np.testing.assert_allclose(np.cov(drawn.T) / scale, stated / scale, atol=0.4)  # four standard errors
    one, steps = model.realisation(rng), 1e-3 * np.eye(2)[:, None]
    differences = (one.evaluate(settings, parameters + steps) - one.evaluate(settings, parameters - steps)) / 2e-3
    np.testing.assert_allclose(one.linearise(settings, parameters)[1], differences.transpose(1, 2, 0), rtol=1e-3)


def test_nesting_asks_for_a_curve_not_for_each_sample(tabulated):
    loaded, table, _ = tabulated
    design = Table({"t": np.array([0.0, 1, 2, 3]), "x": np.array([1.11, 1.11, 1.22, 1.22])})
    requests = nested_requests(loaded, design, Table({"a": np.array([2.0]), "k": np.array([0.5])}), table)
    assert requests.records() == [{"x": x, "a": 2, "k": 0.5} for x in (1.11, 1.22)]


def test_data_beyond_the_grid_are_refused():
    Path("curve.py").write_text(FUNCTION)
    with pytest.raises(CaldesignError, match=r"row 2, column 't': the value 11 is outside series.grid"):
        caldesign.calibrate(BASE, pd.DataFrame({"t": [1, 11, 2], "x": 1, "y": [1, 0, 0.5]}))


@pytest.mark.slow
def test_a_design_nested_in_curves_simulates_each_of_its_settings():
    Path("curve.py").write_text(FUNCTION)
    surrogate = {"runs": 15, "nested": "rerun", "rounds": 1}
    run(changed(BASE, model={"surrogate": surrogate}, design={"runs": 4, "draws": 2, "draws_per_job": 2}))
    plan, simulations = (pd.read_parquet(f"results/problem/{name}.parquet") for name in ("design", "simulations"))
    assert set(plan["x"]) <= set(simulations["x"]) and len(simulations) == 201 * calls() <= 201 * (15 + 3 * 4)
    assert f"{calls()} good simulations of {calls()}" in Path("results/problem/report.html").read_text()

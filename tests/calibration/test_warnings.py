"""Inputs on which a fit can go wrong without a sign.

Right values come from quadrature or from how the data were made.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, normal, problem, span, uniform

import caldesign
from caldesign.calibration import posterior

DATA = Path(__file__).parent / "data"
PLAIN = {"location_scale": False, "discrepancy": "never"}
X = np.linspace(0, 4, 30)
DECAY = problem("a*exp(-b*x)", {"x": span(0, 4)}, {"a": uniform(1, 200), "b": uniform(0.1, 3)}, calibration=PLAIN)
WAVE = {"amplitude": uniform(0, 5), "period": uniform(1, 1000), "phase": uniform(0, 6.2832)}


def fitted(formula, factors, parameters, data, **more):
    fit = caldesign.calibrate(problem(formula, factors, parameters, calibration=PLAIN, **more), data)
    return fit.parameters.set_index("parameter"), " ".join(fit.warnings)


def test_a_short_period_is_found_in_a_wide_prior():
    found, warnings = fitted(
        "amplitude*sin(2*pi*t/period + phase)", {"t": span(0, 3000)}, WAVE, DATA / "period_missed.csv"
    )
    np.testing.assert_allclose(found.loc["period", ["low", "best_fit", "high"]], 2.84, atol=2e-4)
    assert (found["best_fit"]["noise_sd"], warnings) == (pytest.approx(0.26, abs=0.01), "")


def test_a_search_that_cannot_cover_the_prior_says_so(monkeypatch):
    monkeypatch.setattr(posterior, "AFFORDABLE_EXACT", 1e6)
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 1e7, 30)
    data = {"t": t, "y": 2 * np.sin(2 * np.pi * t / 2.84) + 0.3 * rng.normal(size=30)}
    settings = problem(
        "amplitude*sin(2*pi*t/period + phase)", {"t": span(0, 1e7)}, WAVE, calibration=PLAIN | {"max_steps": 20}
    )
    warnings = " ".join(caldesign.calibrate(settings, data).warnings)
    assert "may be incomplete, because there are many local optima" in warnings


def test_a_uniform_prefactor_is_followed_to_its_end_and_named():
    parameters = {"A": uniform(0, 1e15), "B": uniform(1000, 15000)}
    found, warnings = fitted("A*exp(-B/T)", {"T": span(300, 350)}, parameters, DATA / "uniform_prefactor.csv")
    np.testing.assert_allclose(found.loc["B", ["low", "high"]], [5903, 11518], rtol=0.01)
    np.testing.assert_allclose(found.loc["noise_sd", ["low", "high"]], [0.007, 0.79], rtol=0.2)
    assert warnings.startswith("The uniform prior on A")
    assert warnings.endswith("loguniform.")


def test_a_line_far_from_its_origin():
    parameters = {"a": uniform(-1e9, 1e9), "b": uniform(-0.5, 0.5)}
    found, warnings = fitted("a + b*t", {"t": span(1.7e9, 1.7e9 + 60)}, parameters, DATA / "timestamp_line.csv")
    np.testing.assert_allclose(found.loc["b", ["low", "high"]], [0.0988, 0.1037], atol=2.5e-4)
    assert warnings == ""


@pytest.mark.parametrize("declared", [False, True])
def test_a_phase_across_the_ends_of_its_range_is_one_mode(declared):
    parameters = {"phase": uniform(0, 6.283185307, periodic=declared)}
    found, warnings = fitted("sin(2*pi*t + phase)", {"t": span(0, 1)}, parameters, DATA / "phase_wrap.csv")
    np.testing.assert_allclose(found.loc["phase", ["low", "best_fit", "high"]], [-0.15, -0.03, 0.09], atol=0.015)
    assert warnings == ""


@pytest.mark.parametrize(
    ("formula", "told"),
    [
        ("a*b*x + c", r"a and b apart: they determine only a\*b \(1\.9\d* to 2\.0"),
        ("(2*b/a - 2)*x + c", "only a/b"),
        ("(a + b - 1)*x + c", r"only a \+ b "),
    ],
)
def test_parameters_that_trade_off_are_named_with_what_is_told(formula, told):
    parameters = {
        "a": {"prior": "lognormal", "median": 1, "sigma": 0.5},
        "b": {"prior": "lognormal", "median": 2, "sigma": 0.5},
    }
    settings = problem(formula, {"x": span(0, 4)}, parameters | {"c": normal(0, 1)}, calibration=PLAIN)
    with pytest.warns(caldesign.CaldesignWarning, match=told):
        fit = caldesign.calibrate(settings, {"x": X, "y": 2 * X + 0.1 * np.random.default_rng(0).normal(size=30)})
    assert len(fit.warnings) == 1
    assert " c " not in fit.warnings[0]


def test_a_parameter_that_the_data_never_touch_is_named_but_one_that_makes_a_jump_is_not():
    parameters = {"step": uniform(1, 3), "late": uniform(0, 5)}
    data = {"x": X, "y": (X > 2.2) + 0.05 * np.random.default_rng(0).normal(size=30)}
    found, warnings = fitted("where(x > 9, late, x > step)", {"x": span(0, 10)}, parameters, data)
    assert X[15] < found["low"]["step"] < found["high"]["step"] < X[16]
    assert warnings.startswith("The data say almost nothing about late")
    assert "step" not in warnings


@pytest.mark.parametrize(("failing", "named"), [("(k > 1.2) & (k < 2)", True), ("k > 2.3", False)])
def test_a_posterior_where_the_simulator_fails_is_named(failing, named):
    Path("model.py").write_text(
        f"import numpy as np\ndef f(x, k):\n    return np.where({failing}, np.nan, 1 - np.exp(-k*x))\n"
    )
    settings = problem("", {"x": span(0, 2)}, {"k": uniform(0.2, 3)}, calibration=PLAIN)
    settings["model"] = {"python": "model.py:f", "surrogate": {"runs": 40}}
    fit = caldesign.calibrate(settings, DATA / "posterior_in_failed_region.csv")
    assert any("lies where the simulator fails (k = 1.5" in warning for warning in fit.warnings) == named


def test_a_function_of_plain_numbers_takes_few_calls_and_says_how_long(caplog):
    Path("model.py").write_text(
        "import math\ncalls = open('calls', 'wb', 0)\ndef f(x, a, b):\n    calls.write(b'.')\n    return "
        "a*math.exp(-b*x)\n"
    )
    data = {"x": X[::4], "y": 100 * np.exp(-X[::4]) + np.random.default_rng(0).normal(size=8)}
    with caplog.at_level(logging.INFO, "caldesign"):
        fit = caldesign.calibrate(DECAY | {"model": {"python": "model.py:f"}}, data)
    np.testing.assert_allclose(
        fit.parameters["best_fit"], caldesign.calibrate(DECAY, data).parameters["best_fit"], rtol=1e-5
    )
    assert fit.summary["converged"]
    assert Path("calls").stat().st_size < 45_000
    assert "will take about" in caplog.text


def simulated(kind):
    rng, mean = np.random.default_rng(0), 100 * np.exp(-X)
    return {
        "proportional": mean * (1 + 0.1 * rng.normal(size=30)),
        "constant": mean + 20 + 3 * rng.normal(size=30),
        "wild": mean + rng.normal(size=30) + 25 * np.isin(np.arange(30), [9, 21]),
        "overdispersed": rng.poisson(mean * rng.gamma(4, 1 / 4, 30)),
    }[kind]


@pytest.mark.parametrize(
    ("stated", "true", "advice"),
    [
        ("constant", "proportional", "grows with the signal.*Set response.noise: proportional"),
        ("constant", "wild", "2 measurements disagree.*response.outliers: true"),
        ("poisson", "overdispersed", "overdispersed.*response.noise: combined"),
    ],
)
def test_the_residuals_name_the_key_to_set(stated, true, advice):
    with pytest.warns(caldesign.CaldesignWarning, match=advice):
        caldesign.calibrate(
            changed(DECAY, response={"noise": stated}, calibration={"discrepancy": "auto"}),
            {"x": X, "y": simulated(true)},
        )


def test_students_t_shrugs_off_wild_values():
    fit = caldesign.calibrate(
        changed(DECAY, response={"outliers": True}, calibration={"discrepancy": "auto"}),
        {"x": X, "y": simulated("wild")},
    )
    assert np.abs(fit.predict({"x": X})["mean"] - 100 * np.exp(-X)).max() < 1
    assert not any("disagree" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("formula", "response", "values", "message"),
    [
        ("a*b*x", {"noise": "proportional"}, [0.1, 2, 4], r"other than 0.*noise: combined.*x = 0"),
        ("a*b*x", {"noise": "poisson"}, [1, 2, 4], r"must allow the count.*x = 0"),
        ("a + b*x", {"noise": "binomial", "trials": 9}, [1, 2, 4], "probability"),
        ("a + b*x", {}, ["<1", "<1", "<2"], "every measurement of y is censored.*noise_sd"),
    ],
)
def test_measurements_that_nothing_can_explain_are_refused(formula, response, values, message):
    with pytest.raises(caldesign.CaldesignError, match=message):
        caldesign.calibrate(
            changed(DECAY, model={"formula": formula}, response=response), pd.DataFrame({"x": [0, 1, 2], "y": values})
        )


def test_a_reading_below_zero_under_combined_noise_is_not_taken_for_a_wild_one():
    t, rng = np.linspace(0, 10, 30), np.random.default_rng(1)
    mean = 100 * np.exp(-0.5 * t)
    y = np.append(rng.normal(mean, np.hypot(2, 0.1 * mean))[:-1], -1.5)
    settings = {
        "factors": {"t": {"low": 0, "high": 10}},
        "parameters": {"k": {"prior": "lognormal", "median": 0.5, "sigma": 0.3}},
        "response": {"noise": "combined"},
        "model": {"formula": "100*exp(-k*t)"},
    }
    fit = caldesign.calibrate(settings, {"t": t, "y": y})
    assert not fit.warnings
    assert 1 < fit.summary["maximum_likelihood_scales"]["noise_sd"] < 3

"""Differential equations against closed forms and published solutions, by the compiled solver and by SciPy."""

import numpy as np
import pytest
from support import span, uniform

from caldesign.errors import CaldesignWarning
from caldesign.formula.operations import FUNCTIONS
from caldesign.models.build import direct_model
from caldesign.models.ode import model as ode_model
from caldesign.problem.problem import Problem

TIMES = np.array([0, 0.3, 1, 2.5, 4, 7.7, 10])[:, None]


def build(model, parameters, factors=None, responses=("y",)):
    """`parameters` are values, about which each gets a prior."""
    priors = {name: uniform(value / 2, value * 2) for name, value in parameters.items()}
    settings = {"factors": factors or {"t": span(0, 10)}, "parameters": priors, "model": model}
    return direct_model(Problem.from_dict(settings | {"responses": {name: {} for name in responses}}))


def state(initial, rate):
    return {"initial": initial, "rate": rate}


def assert_solves(model, formula, parameters, factors=None, settings=TIMES, tolerance=2e-6):
    """The formula's derivatives are exact, and so check the sensitivities."""
    values, solver = np.array(list(parameters.values()), dtype=float), build(model, parameters, factors)
    means, slopes = build({"formula": formula}, parameters, factors).linearise(settings, values)
    found = solver.linearise(settings, values)
    assert solver.evaluate(settings, values) == pytest.approx(means, abs=tolerance * np.abs(means).max())
    assert found[0] == pytest.approx(means, abs=tolerance * np.abs(means).max())
    for index in range(len(values)):
        exact = slopes[..., index]
        assert found[1][..., index] == pytest.approx(exact, abs=tolerance * np.abs(exact).max())


@pytest.fixture(params=["compiled", pytest.param("scipy", marks=pytest.mark.slow)])
def either_solver(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(ode_model, "find_spec", lambda name: None)
    else:
        pytest.importorskip("pydiffsol", reason="the ode extra is not installed")


CASES = {
    "initial value": ({"ode": {"y": state("2*a", "-k*y")}}, "2*a*exp(-k*t)", {"a": 3, "k": 0.4}),
    "tiny units": ({"ode": {"y": state(0, "a - k*y")}}, "a/k*(1 - exp(-k*t))", {"a": 3e-15, "k": 0.4}),
    "huge units": (
        {"ode": {"y": state("a", "k*y*(1 - y/1e14)")}},
        "1e14/(1 + (1e14/a - 1)*exp(-k*t))",
        {"a": 1e11, "k": 1},
    ),
    "terms, time and start": (
        {"ode": {"x": state(1, "-loss")}, "terms": {"loss": "k*t*x"}, "start": -1, "formula": "x/v + t"},
        "exp(-k*(t^2 - 1)/2)/v + t",
        {"k": 0.1, "v": 2},
    ),
    "bolus at an uncertain time": (
        {"ode": {"y": state(0, "-k*y")}, "doses": [{"state": "y", "amount": "2*f", "at": [0, "lag", "lag + 3"]}]},
        "2*f*(exp(-k*t) + (t >= lag)*exp(-k*(t - lag)) + (t >= lag + 3)*exp(-k*(t - lag - 3)))",
        {"f": 0.8, "lag": 1.5, "k": 0.4},
    ),
    "infusion": (
        {"ode": {"y": state(0, "-k*y")}, "doses": [{"state": "y", "amount": "a", "at": "lag", "duration": "d"}]},
        "a/d/k*(exp(-k*max(t - lag - d, 0)) - exp(-k*max(t - lag, 0)))",
        {"a": 5, "lag": 0.5, "d": 3, "k": 0.4},
    ),
    "steps": (
        {"ode": {"y": state(1, "-u*y")}, "inputs": {"u": {"at": [0, "s"], "values": ["a", "b"]}}},
        "exp(-a*min(t, s) - b*max(t - s, 0))",
        {"a": 0.1, "b": 0.5, "s": 3},
    ),
    "ramps, also measured": (
        {
            "ode": {"x": state(0, "u")},
            "inputs": {"u": {"at": ["r", "s"], "values": ["a", "b"], "shape": "ramps"}},
            "formula": "x + u",
        },
        "a*t + a + (b - a)/(s - r)*(max(min(t, s) - r, 0)^2/2 + max(min(t, s) - r, 0)) + (b - a)*max(t - s, 0)",
        {"a": 1, "b": 4, "r": 0.7, "s": 5},
    ),
    "a short pulse written as a comparison": (
        {"ode": {"y": state(0, "where(t > lag and 2*t < 2*lag + w, a, 0)")}},
        "a*max(min(t - lag, w/2), 0) + 0*lag",
        {"a": 100, "lag": 2.499, "w": 0.004},
    ),
    "a root that runs dry": ({"ode": {"y": state("a", "-k*sqrt(y)")}}, "max(sqrt(a) - k*t/2, 0)^2", {"a": 4, "k": 0.8}),
    "a power of time from zero": ({"ode": {"y": state(1, "-n*(t/4)^(n - 1)/4*y")}}, "exp(-(t/4)^n)", {"n": 2.5}),
    "a kink": (
        {"ode": {"y": state(3, "-k*min(y, c)")}},
        "where(t < (3 - c)/(k*c), 3 - k*c*t, c*exp((3 - c)/c - k*t))",
        {"k": 0.6, "c": 1.1},
    ),
    "stiff": (
        {"ode": {"x": state(1, "-k*x"), "y": state(0, "1e7*(a*x - y)")}},
        "a*1e7/(1e7 - k)*(exp(-k*t) - exp(-1e7*t))",
        {"k": 0.4, "a": 2},
    ),
}


QUICK = ("tiny units", "bolus at an uncertain time", "infusion", "ramps, also measured", "a root that runs dry")


@pytest.mark.parametrize("case", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CASES])
def test_values_and_sensitivities_are_those_of_the_closed_form(case, either_solver):
    assert_solves(*CASES[case])


@pytest.mark.slow
def test_a_switch_on_a_state_counts_in_the_sensitivities():
    model = {"ode": {"y": state(0, "where(y < c, a, a/4)")}}
    assert_solves(model, "min(a*t, c + a/4*(t - c/a))", {"a": 1, "c": 3}, tolerance=1e-3)


def test_factors_categories_and_fixed_values_reach_every_part(either_solver):
    factors = {"dose": span(1, 5), "t": span(0, 10), "form": {"categories": ["pill", "drip"]}}
    model = {
        "ode": {"y": state(0, '-where(form == "pill", k, half*k*y/y0)*where(form == "pill", y, y0)')},
        "doses": [{"state": "y", "amount": "dose", "at": "dose/10"}],
        "constants": {"half": 0.5, "y0": 3},
    }
    settings = np.array([[d, t, form] for d in (1, 4.5) for t in (0.2, 6, 25) for form in (0, 1)], dtype=float)
    formula = 'dose*(t >= dose/10)*exp(-where(form == "pill", k, k/2)*(t - dose/10))'
    assert_solves(model, formula, {"k": 0.3}, factors, settings)


@pytest.mark.slow
def test_every_run_may_be_measured_at_one_time():
    model = {"ode": {"y": state("x", "-k*t*y")}, "time": "t", "constants": {"t": 2}}
    assert_solves(model, "x*exp(-2*k)", {"k": 0.3}, {"x": span(0, 10)})


@pytest.mark.parametrize("shape", ["ramps", "steps"])
def test_an_input_is_read_from_a_table(shape, tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n-2,0\n2,4\n5,\n12,4\n")
    model = {"ode": {"y": state(0, "k*rain")}, "inputs": {"rain": {"table": "rain.csv", "shape": shape}}}
    early = "2*min(t, 2) + min(t, 2)^2/2" if shape == "ramps" else "0"
    assert_solves(model, f"k*({early} + 4*max(t - 2, 0))", {"k": 0.3})


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"where"}))
def test_each_function_of_a_state_means_what_it_does_in_a_formula(name):
    from scipy.integrate import quad

    argument = "1.2 + x" if name == "acosh" else "3*x - 1.2" if name in ("sign", "floor", "ceil", "abs") else "x"
    rate = f"{name}({argument}{', 0.5' * (len(FUNCTIONS[name].partials) - 1)})"
    model = build({"ode": {"x": state(0.1, "k"), "y": state(0, rate)}}, {"k": 0.07})
    formula = build({"formula": rate, "terms": {"x": "0.1 + k*t"}}, {"k": 0.07})
    k = np.array([0.07])
    exact = quad(lambda t: formula.evaluate(np.array([t]), k)[0], 0, 10, limit=200)[0]
    mean, slope = model.linearise(np.array([10.0]), k)
    assert mean[0] == pytest.approx(exact, rel=1e-5)
    assert slope[0, 0] == pytest.approx((10 * formula.evaluate(np.array([10.0]), k)[0] - exact) / k[0], rel=2e-3)


ROBERTSON = {
    "a": state(1, "-k1*a + k3*b*c"),
    "b": state(0, "k1*a - k3*b*c - k2*b^2"),
    "c": state(0, "k2*b^2"),
}


def test_robertsons_stiff_system_needs_no_setting(either_solver):
    rates = {"k1": 0.04, "k2": 3e7, "k3": 1e4}
    model, k = build({"ode": ROBERTSON}, rates, {"t": span(0, 4e5)}, "abc"), np.array(list(rates.values()))
    times = np.array([[0.4], [40], [4e3], [4e5]])
    published = [
        [0.985172114, 3.38639538e-5, 0.0147940222],
        [0.715827069, 9.18553476e-6, 0.284163746],
        [0.183202258, 8.94237125e-7, 0.816796848],
        [0.00493827452, 1.98499409e-8, 0.995061706],
    ]
    means, slopes = model.linearise(times, k)
    assert model.evaluate(times, k) == pytest.approx(np.array(published), rel=2e-6)
    assert means == pytest.approx(np.array(published), rel=2e-6)
    # Multiplying every rate constant by a number is the same as multiplying time by it.
    assert (slopes @ k)[:, 2] == pytest.approx(times[:, 0] * 3e7 * means[:, 1] ** 2, rel=1e-4)


def test_repeated_doses_and_a_sample_at_the_moment_of_one(either_solver):
    states = {"gut": state(0, "-ka*gut"), "conc": state(0, "ka*gut/V - ke*conc")}
    stated = {"ode": states, "doses": [{"state": "gut", "amount": 100, "at": [0, 12, 24, 36]}]}
    model = build(stated, {"ka": 1.2, "ke": 0.1, "V": 20}, {"t": span(0, 72)}, ["conc", "gut"])
    values = model.evaluate(np.array([[1.0], [6], [12], [13], [38], [48], [72]]), np.array([1.2, 0.1, 20]))
    published = [3.292599, 2.989446, 1.642875, 4.779135, 5.843204, 2.331628, 0.211521]
    assert values[:, 0] == pytest.approx(published, abs=1e-6)
    assert values[2, 1] == pytest.approx(100 + 100 * np.exp(-14.4))


def test_a_dose_time_that_is_rounded_up_still_comes_before_its_sample():
    model = build({"ode": {"y": state(0, 0)}, "doses": [{"state": "y", "amount": "a", "at": "3*0.1"}]}, {"a": 2})
    assert model.evaluate(np.array([[0.2999], [0.3]]), np.array([2.0]))[:, 0].tolist() == [0, 2]


@pytest.mark.parametrize("fast", [3, pytest.param(3e4, marks=pytest.mark.slow)])
def test_no_value_depends_on_the_rest_of_the_batch(fast):
    states = {"x": state("x0", "-k*x^2"), "y": state(0, f"{fast}*(x - y)")}
    stated = {"ode": states, "doses": [{"state": "x", "amount": 1, "at": "x0"}]}
    model, rng = build(stated, {"k": 1}, {"x0": span(1, 3), "t": span(0, 10)}), np.random.default_rng(0)
    settings = np.column_stack([rng.choice([1, 2.5], 12), rng.uniform(0, 14, 12)])
    parameters = rng.uniform(0.5, 2, (3, 1, 1))
    together = model.evaluate(settings, parameters), model.linearise(settings, parameters)[1]
    for draw, row in np.ndindex(3, 12):
        assert model.evaluate(settings[row], parameters[draw, 0]) == together[0][draw, row]
        assert model.linearise(settings[row], parameters[draw, 0])[1] == pytest.approx(
            together[1][draw, row], rel=1e-11
        )
    assert model.linearise(settings[:0], parameters[0, 0])[1].shape == (0, 1, 1)


@pytest.mark.parametrize(
    ("rate", "until", "cause"),
    [
        ("k*y^2", "1/(1 - t)", "blows up|stalls"),
        ("where(t < 1, 0, 1000*k*y)", "1", "blows up"),
        ("-k*sign(y)", "1 - t", "stalls"),
        ("k*log(1 - t)", "1 - t - (1 - t)*log(1 - t)", "not finite|stalls|blows up"),
    ],
)
def test_a_blow_up_or_stall_fails_from_there_on(rate, until, cause, either_solver):
    model, times, k = build({"ode": {"y": state(1, rate)}}, {"k": 1}), np.array([[0.2], [0.9], [2], [10]]), np.ones(1)
    values = model.evaluate(times, k)
    assert values[:2] == pytest.approx(build({"formula": f"k*({until})"}, {"k": 1}).evaluate(times[:2], k), rel=1e-5)
    assert np.isnan(values[2:]).all()
    assert any(words in model.last_failure for words in cause.split("|"))


@pytest.mark.slow
def test_an_oscillation_too_fast_to_follow_meets_the_step_limit():
    model = build({"ode": {"y": state(1, "w*v"), "v": state(0, "-w*y")}}, {"w": 1})
    values = model.evaluate(np.array([10.0]), np.array([[1.0], [1e9]]))
    assert values[0] == pytest.approx(np.cos(10), rel=1e-6)
    assert np.isnan(values[1])
    assert "limit of 20,000 steps" in model.last_failure


def test_without_the_compiled_solver_the_model_says_that_it_is_slow(monkeypatch):
    monkeypatch.setattr(ode_model, "find_spec", lambda name: None)
    with pytest.warns(CaldesignWarning, match=r"slow.*pip install 'caldesign\[ode\]'"):
        assert not build({"ode": {"y": state(1, "-k*y")}}, {"k": 1}).cheap


@pytest.mark.slow
def test_names_that_mean_something_to_the_compiler_are_ordinary_names():
    states = {"F_i": state(1, "-stop*F_i"), "u": state(0, "stop*F_i"), "a } b": state(1, 0)}
    assert_solves({"ode": states, "formula": "u"}, "1 - exp(-stop*t)", {"stop": 0.3})


@pytest.mark.slow
def test_a_curve_is_kept_while_only_the_times_move():
    pytest.importorskip("pydiffsol", reason="the ode extra is not installed")
    model, _, parameters = CASES["stiff"]
    solver, values = build(model, parameters), np.array(list(parameters.values()))
    first = solver.linearise(TIMES, values)
    for shift in np.linspace(0.1, 0.9, 10):
        solver.linearise(TIMES * shift, values)
    solver._solvers[True]._implicit = solver._solvers[True]._explicit = "asked to solve, this would raise"
    for kept, solved in zip(solver.linearise(TIMES, values), first, strict=True):
        assert kept == pytest.approx(solved, rel=1e-10, abs=1e-14)


def test_a_calibration_of_many_runs_is_not_cheap():
    pytest.importorskip("pydiffsol", reason="the ode extra is not installed")
    model = build({"ode": {"y": state("x", "-k*y")}}, {"k": 1}, {"x": span(1, 2), "t": span(0, 10)})
    spread = np.linspace(1, 2, 100)
    assert model.at(np.column_stack([np.ones(100), spread])).cheap
    assert not model.at(np.column_stack([spread, np.ones(100)])).cheap


def test_the_solver_does_not_flood_a_program_that_logs(caplog):
    model = build({"time": "t", "ode": {"y": {"initial": 3, "rate": "-k*y"}}}, {"k": 1})
    with caplog.at_level("INFO"):
        assert model.evaluate(np.array([[1.0]]), np.array([1.0])).item() == pytest.approx(3 / np.e)
    assert not caplog.records

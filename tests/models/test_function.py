import contextlib
import io
from pathlib import Path

import numpy as np
import pytest
from support import decay, normal, uniform

import caldesign
from caldesign.models.build import direct_model
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.simulations import Simulator

X = np.linspace(0.5, 6, 12)[:, None]


def python_problem(body, vectorized=True, **sections):
    Path("model.py").write_text(f"import math\nimport numpy as np\n\n\ndef predict(x, a, b):\n    {body}\n")
    return decay(**sections) | {"model": {"python": "model.py:predict", "vectorized": vectorized}}


def error_in_slopes(settings, a, b):
    slopes = direct_model(caldesign.load(settings)).linearise(X, np.array([a, b]))[1][:, 0]
    exact = np.hstack([np.exp(-b * X), -a * X * np.exp(-b * X)])
    return (np.abs(slopes - exact) / np.abs(exact).max(axis=0)).max()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_differences_suit_any_scale(scale):
    settings = python_problem("return a*np.exp(-b*x)", parameters={"a": uniform(scale, 3 * scale)})
    assert error_in_slopes(settings, 2 * scale, 0.5) < 1e-7


def test_differences_suit_a_noisy_solver():
    assert error_in_slopes(python_problem("return np.round(a*np.exp(-b*x), 6)"), 2, 0.5) < 2e-3


def test_a_parameter_that_is_nearly_zero_by_chance():
    assert error_in_slopes(python_problem("return a*np.exp(-b*x)", parameters={"b": normal(0, 0.1)}), 2, 1e-15) < 1e-6


@pytest.mark.parametrize(("body", "vectorized"), [("return a*np.exp(-b*x)", True), ("return a*math.exp(-b*x)", False)])
def test_python_models_find_the_closed_form_design(body, vectorized):
    plan = caldesign.make_design(python_problem(body, vectorized, design={"draws": 1}))
    assert plan.query("role == 'd_optimal'")["x"].tolist() == pytest.approx([0, 0, 1 / 0.55, 1 / 0.55], abs=0.01)


def test_a_region_where_the_function_raises_is_avoided_and_described():
    settings = python_problem("assert (x <= 7).all(), 'too long'\n    return a*np.exp(-b*x)", design={"draws": 3})
    with pytest.warns(caldesign.CaldesignWarning, match=r"all where x is 7.0\d* to 10.*AssertionError: too long"):
        plan = caldesign.make_design(settings)
    assert 6.5 < plan["x"].max() <= 7


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return a*math.exp(-b*x)", "vectorized: false"),
        ("return a*b*x if x > 1 else a*x", "vectorized: false"),
        ("return a*np.exp(-b*x/x.max())", "other answers for arrays"),
        ("return np.stack([a, b])", r"returned 2 value\(s\) for 1 run"),
        ("return a*undefined", r"NameError.*model.py, line 6"),
        ("return (", "SyntaxError"),
    ],
)
def test_mistakes_in_the_function(body, message):
    with pytest.raises(caldesign.CaldesignError, match=message):
        caldesign.load(python_problem(body))


def test_an_edited_helper_module_is_read_again():
    for value in (1, 2):
        Path("helper.py").write_text(f"VALUE = {value}\n")
        loaded = caldesign.load(python_problem("from helper import VALUE\n    return VALUE + 0*a"))
        assert direct_model(loaded).evaluate(X, np.ones(2))[0, 0] == value


def test_curvature_is_not_taken_for_noise():
    model = direct_model(caldesign.load(python_problem("return a*np.sin(b*x)", parameters={"b": uniform(1, 80)})))
    np.testing.assert_allclose(model.linearise(X, np.array([2, 30.0]))[1][..., 1], 2 * X * np.cos(30 * X), atol=1e-3)


@pytest.mark.parametrize(
    ("body", "cheap"),
    [
        ("return a*np.exp(-b*x)", True),
        ("return a*math.exp(-b*x)", False),
        ("return a*np.exp(-b*x) if x >= 0 else 0", False),
        ("return np.prod([a, np.exp(-b*x)])", False),
        ("return a*np.exp(-b*float(f'{x}'))", False),
    ],
)
def test_whether_a_function_takes_arrays_is_found_by_trying(body, cheap):
    model = direct_model(caldesign.load(python_problem(body, "auto")))
    assert model.cheap == cheap
    np.testing.assert_allclose(model.evaluate(X, np.array([2, 0.5])), 2 * np.exp(-0.5 * X))


def test_a_function_that_mixes_its_entries_is_given_plain_numbers_with_a_warning():
    with pytest.warns(caldesign.CaldesignWarning, match="other answers for arrays.*called with plain numbers"):
        values = direct_model(caldesign.load(python_problem("return a*np.max(x) + b", "auto"))).evaluate(X, np.ones(2))
    np.testing.assert_allclose(values, X + 1)


def test_a_random_function_is_refused():
    with pytest.raises(caldesign.CaldesignError, match="must be repeatable"):
        caldesign.load(python_problem("return a*b + np.random.default_rng().normal(size=np.shape(x))", "auto"))


@pytest.mark.parametrize(
    ("body", "tried"), [("assert x[0] > 2, 'diverged'; return a*b*x", 0), ("return a*b*math.sqrt(x*x)", 1)]
)
def test_behind_a_surrogate_trying_costs_no_simulation(body, tried):
    settings = python_problem(f"print('call'); {body}", "auto")
    settings["model"]["surrogate"] = {"runs": 12}
    with contextlib.redirect_stderr(io.StringIO()) as said:
        problem = caldesign.load(settings)
        answers = Simulator(problem, Path("results")).run(computer_experiment(problem)).frame().query("x > 2")
    assert said.getvalue().count("call") <= 12 + tried
    np.testing.assert_allclose(answers["y"], answers["a"] * answers["b"] * answers["x"])


def test_a_function_that_often_raises_gives_the_same_values_and_is_told_of_nan():
    settings = python_problem("assert (b > 0).all(), 'negative'\n    return a*np.exp(-np.sqrt(b)*x)")
    model, b = direct_model(caldesign.load(settings)), np.linspace(-2, 1, 3000)[:, None, None]
    with pytest.warns(caldesign.CaldesignWarning, match="AssertionError: negative.*returning NaN.* far quicker"):
        values = model.evaluate(X, np.concatenate([np.ones_like(b), b], axis=2))
    np.testing.assert_allclose(values, np.exp(-np.sqrt(np.where(b > 0, b, np.nan)) * X))

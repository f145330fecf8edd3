"""Finite differences of Python models, against the exact derivatives of the same formulas."""

from pathlib import Path

import numpy as np
import pytest
from support import normal, span, uniform

import caldesign
from caldesign.models.build import direct_model
from caldesign.problem.problem import Problem

NOW = 1.7e9
CASES = {
    "narrow line": ("1/(1 + pow((x - c)/1e5, 2))", span(4e9, 6e9), normal(5e9, 1e4), 5e9, 2e5),
    "narrow line, wide prior": ("5 + exp(-((x - c)/100)**2)", span(4e9, 6e9), uniform(4e9, 6e9), 5e9, 200),
    "timestamp": ("tanh((x - c)/5)", span(NOW, NOW + 100), normal(NOW + 50, 10), NOW + 50, 15),
    "timestamp, bounded": ("exp(-(x - c)/0.5)", span(NOW, NOW + 9), uniform(NOW, NOW + 4), NOW + 2, 1),
    "quick oscillation": ("sin(c*x)", span(0, 1000), uniform(1, 1000), 500, 400),
}


def models(formula, factor, parameters, library="numpy"):
    Path("model.py").write_text(
        f"from {library} import *\n\n\ndef predict(x, {', '.join(parameters)}):\n    return {formula}\n"
    )
    kinds = {"python": "model.py:predict"}, {"formula": formula}
    stated = ({"factors": {"x": factor}, "parameters": parameters, "model": model} for model in kinds)
    return [direct_model(Problem.from_dict(settings)) for settings in stated]


def error(ours, exact, x, parameters):
    found, expected = (model.linearise(x[:, None], np.array(parameters, dtype=float))[1] for model in (ours, exact))
    return (np.abs(found - expected) / np.abs(expected).max(axis=0)).max()


@pytest.mark.parametrize("library", ["numpy", "math"])
@pytest.mark.parametrize("case", CASES)
def test_steps_follow_the_models_own_scale(case, library):
    formula, factor, prior, centre, reach = CASES[case]
    ours, exact = models(formula, factor, {"c": prior}, library)
    assert error(ours, exact, centre + reach * np.linspace(-1, 1, 21), [centre]) < 1e-4
    assert ours.precision < 1e-4


def test_a_response_that_is_itself_a_timestamp():
    ours, exact = models("1.7e9 + exp(c*x)", span(0, 1), {"c": uniform(1, 2)})
    assert error(ours, exact, np.linspace(0, 1, 9), [1.5]) < min(1e-3, 30 * ours.precision)


def test_a_costly_model_takes_one_call_for_each_parameter_and_none_for_a_repeat():
    ours, exact = models("a*exp(-b*x)", span(0, 5), {"a": uniform(1, 3), "b": uniform(0.3, 0.8)}, library="math")
    assert ours.precision < 1e-6
    before = ours.caller.evaluations
    assert error(ours, exact, np.repeat([0.5, 1, 2, 4], 3), [2, 0.4]) < 1e-6
    assert ours.caller.evaluations - before == 4 * 3


def test_parameters_that_are_hard_to_separate_get_central_differences():
    parameters = {name: uniform(1, 3) for name in "abc"}
    ours, exact = models("a + b*x + c*pow(x, 2)", span(1, 1.002), parameters, library="math")
    assert error(ours, exact, np.linspace(1, 1.002, 5), [2, 2, 2]) < 1e-9


@pytest.mark.parametrize("body", ["assert (n % 1 == 0).all(); return k*x*n**2", "return sum(k*x*n for _ in range(n))"])
def test_an_integer_parameter_is_never_fractional_or_beyond_its_bounds(body):
    Path("model.py").write_text(f"def predict(x, k, n):\n    {body}\n")
    parameters = {"k": uniform(1, 2), "n": uniform(1, 5, integer=True)}
    settings = {"factors": {"x": span(0, 1)}, "parameters": parameters, "model": {"python": "model.py:predict"}}
    model = direct_model(caldesign.load(settings))
    values, slopes = model.linearise(np.ones(1), np.array([[1, 1], [1, 2.8], [1, 5]]))
    assert values.ravel().tolist() == [1, 9, 25]
    np.testing.assert_allclose(slopes[:, 0], [[1, 3], [9, 6], [25, 9]], rtol=1e-6)
    assert not model.last_failure

import numpy as np
import pytest
from scipy import special
from support import problem, span, uniform

import caldesign
from caldesign.formula.operations import FUNCTIONS
from caldesign.models.build import direct_model


def model(formula, factors=None, **more):
    return direct_model(caldesign.load(problem(formula, factors or {"x": span(0, 1)}, {"a": uniform(0, 1)}, **more)))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-a^2 + 2**-1", -0.09 + 0.5),
        ("a + 2^3^2", 512.3),
        ("a*pi + 1e-3 + .5 + 010", 0.3 * np.pi + 10.501),
        ("where(0.1 < x <= 0.6, a, 7)", 0.3),
        ("where((x > 0.7) | (x < 0.1), 7, a)", 0.3),
        ("a*(x > 0.1 and not x > 0.9)", 0.3),
        ("max(x, a, 0.9) + ln(a) + erf(x)", 0.9 + np.log(0.3) + special.erf(0.6)),
        ("a × x² − 1", 0.3 * 0.36 - 1),
    ],
)
def test_values(formula, expected):
    assert model(formula).evaluate(np.array([0.6]), np.array([0.3])).item() == pytest.approx(expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_derivative_matches_differences(name):
    arguments = {1: "a*x", 2: "a*x, 1 - a^2", 3: "x > 0.5, a^2, 1/a"}[len(FUNCTIONS[name].partials)]
    each = model(f"a + {name}({arguments}{' + 1' * (name == 'acosh')})")
    x, a = np.array([[0.2], [0.9]]), np.array([0.4])
    difference = (each.evaluate(x, a + 1e-6) - each.evaluate(x, a - 1e-6)) / 2e-6
    np.testing.assert_allclose(each.linearise(x, a)[1][..., 0], difference, rtol=1e-6)


@pytest.mark.parametrize("formula", ["x^a", "sqrt(a*x)", "1/(1 + (a/x)^2)", "where(x > 0, a*log(x), 0)"])
def test_derivatives_take_their_limit_at_zero(formula):
    assert model(formula).linearise(np.array([[0.0]]), np.array([0.4]))[1].item() == 0


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os').system('touch made')", "not allowed"),
        ("open('made', 'w') + a", "not an allowed function"),
        ("a.real", "not allowed"),
        ("[a for a in x]", "not allowed"),
        ("(lambda: a)()", "not allowed"),
        ("a if x else 1", "not a formula"),
        ("exp(a)(x)", "not arithmetic"),
        ("exp(*a)", "not arithmetic"),
        ("a*0,5", "decimal comma"),
        ("2a", "missing \\*"),
        ("a*exp(x", "brackets"),
        ("a*epx(x)", "Did you mean 'exp'"),
        ("a*xx", "Did you mean 'x'"),
        ("x", "does not use a"),
        ("(" * 101 + "a" + ")" * 101, "nest more than 100"),
        ("a" + "+x" * 9000, "Split it"),
        ("a*9^9^9^9", "not finite anywhere"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(formula, message, tmp_path):
    with pytest.raises(caldesign.CaldesignError, match=message):
        model(formula)
    assert not list(tmp_path.iterdir())


def test_categories_terms_and_constants():
    metals = {"metal": {"categories": ["Pt", "Pd"]}}
    each = model('where(metal == "Pd", twice, c)', metals, model={"constants": {"c": 5}, "terms": {"twice": "2*a"}})
    assert each.evaluate(np.array([[0.0], [1.0]]), np.array([0.3]))[:, 0].tolist() == [5, 0.6]
    with pytest.raises(caldesign.CaldesignError, match="not a category of metal"):
        model('a*(metal == "Au")', metals)
    with pytest.raises(caldesign.CaldesignError, match="not a number"):
        model("a*metal", metals)

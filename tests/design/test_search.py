"""Problems on which a search can go quietly wrong: fine scales, many optima, jumps, failures and equalities."""

from pathlib import Path

import numpy as np
import pytest
from support import changed, decay, designed, normal, problem, span, uniform

import caldesign
from caldesign.design.criteria import Criterion
from caldesign.design.search import restarts
from caldesign.design.search.global_search import Search
from caldesign.design.search.local_problem import Aim
from caldesign.design.search.optimum import find_optimum
from caldesign.errors import collected_warnings
from caldesign.models.build import direct_model
from caldesign.models.secants import rough_parameters, with_secants

LOCAL = {"draws": 1, "replicates": 1, "extrema": "none"}
BAND = {"f": span(4e9, 6e9)}


def about(median):
    return {"prior": "lognormal", "median": median, "sigma": 0.2}


def line(shape, width, runs=3, **design):
    parameters = {"height": about(1), "centre": normal(5.0004e9, width / 10), "width": about(width)}
    return problem(shape, BAND, parameters, runs, model={"terms": {"z": "(f - centre)/width"}}, design=LOCAL | design)


def quietly(settings):
    with collected_warnings() as notes:
        plan = caldesign.make_design(settings)
    assert notes == []
    return plan


@pytest.mark.parametrize(
    ("shape", "width", "offset"),
    [
        ("height/(1 + z^2)", 1e5, 0.6**0.5),
        ("height/(1 + z^2)", 3e6, 0.6**0.5),
        ("height*exp(-z^2)", 100, 0.75**0.5),
        ("1 + height*exp(-z^2)", 1e4, 0.75**0.5),
    ],
)
def test_a_narrow_line_gets_the_digits_that_it_needs(shape, width, offset):
    z = (quietly(line(shape, width))["f"] - 5.0004e9) / width
    assert z.tolist() == pytest.approx([-offset, 0, offset], abs=0.01)


def test_a_narrow_lines_efficiency_is_that_of_the_sheet():
    settings = line("height/(1 + z^2)", 1e5, 4)
    frequencies = quietly(settings)["f"].to_numpy()
    assert (frequencies % 100 == 0).all()

    def determinant(z):
        rows = np.column_stack([1 + z**2, z, z**2]) / (1 + z[:, None] ** 2) ** 2
        return np.linalg.det(rows.T @ rows / len(z))

    true = (determinant((frequencies - 5.0004e9) / 1e5) / determinant(np.array([-1, 0, 1]) * 0.6**0.5)) ** (1 / 3)
    reported = caldesign.diagnose(settings).query("quantity == 'd_efficiency_median'")["value"].item()
    assert reported == pytest.approx(true, abs=1e-5)
    assert true == pytest.approx(0.75, abs=1e-3)


def test_a_fast_change_beside_the_upper_bound():
    settings = problem("a*exp(-k*(1e6 - x))", {"x": span(0, 1e6)}, {"a": about(1), "k": about(100)}, 2, design=LOCAL)
    assert (1e6 - quietly(settings)["x"]).tolist() == pytest.approx([0.01, 0], abs=2e-4)


def peak(**design):
    parameters = {"a": about(1), "c": normal(37.3, 0.01), "w": about(0.1)}
    return problem("a*exp(-((t - c)/w)^2)", {"t": span(0, 100, step=0.1)}, parameters, 6, design=design)


def test_a_peak_as_narrow_as_the_step():
    assert quietly(peak(extrema="none"))["t"].tolist() == [37.2, 37.2, 37.3, 37.3, 37.4, 37.4]


def test_a_singular_design_is_named():
    with pytest.warns(caldesign.CaldesignWarning, match="singular.*cannot determine a, c, w"):
        designed(peak(replicates=0, draws=1))


TONES = "a*sin(w*x + p) + b*sin(v*x + r) + c*sin(k*x + s)"
TONE_VALUES = {"a": 1, "w": 200, "p": 0.3, "b": 0.5, "v": 471, "r": 1, "c": 1, "k": 733, "s": 2}


def tones():
    parameters = {name: normal(value, 0.01) for name, value in TONE_VALUES.items()}
    return problem(TONES, {"x": span(0, 1)}, parameters, 9, response={"noise_sd": 1e-6}, design=LOCAL)


def test_three_tones_reach_the_best_of_many_exchanges():
    x = quietly(tones())["x"].to_numpy()
    values = [{key: value + 1e-30j * (key == moved) for key, value in TONE_VALUES.items()} for moved in TONE_VALUES]
    slopes = [eval(TONES, {"sin": np.sin, "x": x} | each).imag / 1e-30 for each in values]
    # The best of 60 exchanges from random starts on a grid of 30,001, written apart from caldesign.
    assert np.exp((np.linalg.slogdet(slopes)[1] - 3.277119) * 2 / 9) > 0.99


def test_a_search_that_keeps_finding_optima_says_so(monkeypatch):
    monkeypatch.setattr(restarts, "MOST_STARTS", 6)
    with pytest.warns(caldesign.CaldesignWarning, match="may be incomplete, because there are many local optima"):
        caldesign.make_design(tones())


def test_a_new_criterion_needs_only_its_value_and_gradient():
    class MeanVariance(Criterion):
        def value(self, information):
            return -2 * np.log(
                np.einsum("ij,...jk,ik->...", self.to_parameters, np.linalg.inv(information), self.to_parameters)
            )

        def gradient(self, information):
            root = np.linalg.inv(information) @ self.to_parameters.T
            return 2 * root @ root.T / np.trace(self.to_parameters @ root)

    settings = problem("a + b*x", {"x": span(0, 1)}, {"a": normal(0, 1), "b": normal(1, 1)}, 2, design=LOCAL)
    planning, _ = designed(settings)
    search = Search.over(planning.region, planning.model, 2, 1)
    found = find_optimum(Aim(planning.models[0], MeanVariance, 0), search, 2)
    optimum = found.local.weighted(found.design)
    # The A-optimal line has the weights 2 - √2 at 0 and √2 - 1 at 1.
    assert optimum.points.ravel().tolist() == [0, 1]
    assert optimum.weights.tolist() == pytest.approx([2 - 2**0.5, 2**0.5 - 1], abs=1e-3)


def test_runs_spread_over_where_a_jump_may_be():
    parameters = {"a": uniform(0, 2), "b": uniform(2, 5), "x0": uniform(2, 8)}
    plan = quietly(problem("where(x < x0, a, b)", {"x": span(0, 10)}, parameters, 10))
    assert np.diff(np.sort(np.append(plan["x"].clip(2, 8), [2, 8]))).max() < 1.6


@pytest.mark.parametrize(("power", "integer"), [("floor(n)", False), ("n", True)])
def test_a_whole_number_is_designed_for(power, integer):
    parameters = {"k": uniform(0.5, 2), "n": uniform(1, 6, integer=integer)}
    settings = problem(f"(1 - exp(-k*x))^{power}", {"x": span(0, 3)}, parameters, 8, design={"draws": 8})
    assert (caldesign.diagnose(settings).query("quantity == 'expected_sd_over_prior_sd'")["value"] < 0.6).all()
    assert (designed(settings)[0].draws["n"] % 1 == 0).all() == integer


@pytest.mark.parametrize(
    ("formula", "rough"),
    [
        ("a*x + where(x < b, 0, 5)", True),
        ("where(x < b, 0, a*exp(b - x))", True),
        ("a + x*floor(100*b)", True),
        ("a*max(x - b, 0)", False),
        ("a/(x - b)", False),
        ("a*tanh(300*(x - b))", False),
        ("a*sin(50*b*x)", False),
    ],
)
def test_only_jumps_are_rough(formula, rough):
    loaded = caldesign.load(problem(formula, {"x": span(0, 10)}, {"a": uniform(1, 2), "b": uniform(2, 8)}))
    assert rough_parameters(loaded, direct_model(loaded)).tolist() == [False, rough]


def test_an_integers_sensitivity_is_its_whole_step():
    loaded = caldesign.load(problem("x^n", {"x": span(1, 3)}, {"n": uniform(1, 5, integer=True)}))
    slopes = with_secants(loaded, direct_model(loaded)).linearise(np.array([2.0]), np.array([[1.0], [3.0], [5.0]]))[1]
    assert slopes.ravel().tolist() == [4 - 2, (16 - 4) / 2, 32 - 16]


def test_a_follow_up_fills_the_settings_that_were_run_least():
    Path("done.csv").write_text("x\n" + "0\n4\n" * 5 + "1\n2\n3\n")
    parameters, design = {"a": normal(1, 1), "b": normal(1, 1)}, {"replicates": 0, "existing": "done.csv", "draws": 1}
    for factor in ({"levels": [0, 1, 2, 3, 4]}, span(0, 4, step=1)):
        assert quietly(problem("a + b*x", {"x": factor}, parameters, 3, design=design))["x"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
def test_one_draw_that_fails_widely_does_not_confine_the_runs(strategy):
    # Only the lowest of the ten draws of b is below 0.365, and it fails beyond x = 1.
    formula = "a*exp(-b*x) + 0*sqrt(where(b < 0.365, 1 - x, 1))"
    with pytest.warns(caldesign.CaldesignWarning) as caught:
        plan = caldesign.make_design(decay(model={"formula": formula}, design={"draws": 10, "strategy": strategy}))
    assert (plan["x"] > 1).sum() >= 5
    assert plan["x"].max() > 8
    assert any("For 1 of the 10 draws the model fails over much" in str(each.message) for each in caught)


def test_conditions_on_categories_and_levels_are_no_equalities_to_refuse():
    factors = {"x": span(0, 10), "metal": {"categories": ["Pt", "Pd"]}, "speed": {"levels": [1, 2, 3]}}
    constraints = ['metal == "Pt" or x <= 5', "speed == 2", "x == 0 or x >= 1"]
    plan = caldesign.make_design(changed(decay(design={"draws": 1}), factors=factors, constraints=constraints))
    assert plan.eval('(metal == "Pt" or x <= 5) and speed == 2 and (x == 0 or x >= 1)').all()


def test_a_sensitivity_without_bound_is_not_chased():
    with pytest.warns(caldesign.CaldesignWarning, match="The model fails"):
        plan = caldesign.make_design(decay(2, model={"formula": "a*sqrt(x - b) + b"}, design=LOCAL))
    assert 1e-5 < plan["x"][0] - 0.55 < 1e-2

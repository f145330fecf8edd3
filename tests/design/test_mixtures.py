"""Designs under linear equalities."""

from decimal import Decimal
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, normal, problem, span, uniform

import caldesign
from caldesign.numerics.polish import polish, with_slopes
from caldesign.numerics.polytope import project

pytestmark = pytest.mark.filterwarnings("ignore:.*stays uncertain:caldesign.CaldesignWarning")

LOCAL = {"replicates": 1, "draws": 1, "extrema": "none"}


def scheffe(names, constraints=None, runs=None, **factor):
    terms = [*names, *map("*".join, combinations(names, 2))]
    parameters = {f"k{term.replace('*', '')}": normal(1, 5) for term in terms}
    formula = " + ".join(f"{name}*{term}" for name, term in zip(parameters, terms, strict=True))
    factors, constraints = {name: span(0, 1, **factor) for name in names}, constraints or [" + ".join(names) + " == 1"]
    return problem(formula, factors, parameters, runs or len(terms), constraints=constraints, design=LOCAL)


def region_of(factors, *constraints):
    return caldesign.load(
        problem(f"k*{next(iter(factors))}", factors, {"k": normal(1, 1)}, constraints=constraints)
    ).region


def log_determinant(blends):
    terms = np.column_stack([blends, *(first * second for first, second in combinations(blends.T, 2))])
    return np.linalg.slogdet(terms.T @ terms)[1]


def totals(values):
    return {sum(Decimal(repr(value)) for value in row) for row in np.asarray(values).tolist()}


def test_four_components_give_the_pure_ones_and_the_half_and_half_blends():
    blends = caldesign.make_design(scheffe("abcd"))[list("abcd")].to_numpy()
    assert len(np.unique(blends, axis=0)) == 10
    assert sorted(map(sorted, blends.tolist())) == [[0, 0, 0, 1]] * 4 + [[0, 0, 0.5, 0.5]] * 6


@pytest.mark.parametrize(
    ("constraints", "factor"),
    [
        (["a + b + c == 1"], {}),
        (["a + b + c == 1"], {"step": 0.1}),
        (["a + b + c == 1"], {"step": 0.001}),
        (["a + b + c <= 1", "2*(a + b) >= 2 - 2*c"], {}),
        (["1 <= a + b + c <= 1", "a == 1 - b - c"], {}),
        (["(a + b + c)/3 - 1/3 == 0 and a >= 0"], {}),
    ],
)
def test_scheffes_design_is_found_however_the_equality_is_written(constraints, factor):
    blends = caldesign.make_design(scheffe("abc", constraints, **factor))[list("abc")].to_numpy()
    assert np.exp((log_determinant(blends) + 6 * np.log(4)) / 6) > 0.9999
    assert totals(blends) == {1}


def test_the_optimal_strategy_runs_scheffes_design_twice():
    settings = scheffe("abc", runs=12) | {"design": {"runs": 12, "strategy": "optimal", "draws": 1}}
    blends = caldesign.make_design(settings)[list("abc")].to_numpy()
    assert np.exp((log_determinant(blends) + 6 * np.log(4)) / 6) / 2 > 0.9999
    assert totals(blends) == {1}


def test_lower_bounds_give_scheffes_design_in_pseudo_components():
    lows = np.array([0.1, 0.25, 0.05, 0.1, 0.0, 0.2])
    settings = changed(
        scheffe("abcdfg"), factors={name: span(low, 1) for name, low in zip("abcdfg", lows, strict=True)}
    )
    pseudo = (caldesign.make_design(settings)[list("abcdfg")].to_numpy() - lows) / (1 - lows.sum())
    assert log_determinant(pseudo) == pytest.approx(-30 * np.log(4), abs=1e-3)


def test_a_trace_component_keeps_the_digits_that_the_model_needs_and_no_more():
    """Michaelis and Menten's optimum is the greatest amount, and one of about K."""
    parameters = {"v": uniform(1, 2), "k": uniform(1e-5, 3e-5)}
    settings = problem("v*a/(k + a)", scheffe("abc")["factors"], parameters, 2, constraints=["a + b + c == 1"])
    blends = caldesign.make_design(changed(settings, design=LOCAL))[list("abc")].to_numpy()
    assert sorted(blends[:, 0]) == pytest.approx([2e-5, 1], rel=0.03)
    assert totals(blends) == {1}
    assert np.array_equal(blends, blends.round(8))


PERCENT = {"a": span(10, 60), "b": span(5.5, 70), "c": span(0, 2.25), "d": span(0, 50)}
REGIONS = {
    "unlike ranges": (PERCENT, []),
    "an inequality": (PERCENT, ["a*b <= 1500"]),
    "two equalities": (PERCENT, ["a + c == 40.5"]),
    "a weighted equality": (PERCENT, ["0.79*a + 1.26*b + 0.3*c + d == 97"]),
    "a fixed component": (PERCENT, ["c == 1.5"]),
    "a logarithm": (PERCENT | {"c": span(0.001, 10, scale="log")}, []),
    "some steps": (PERCENT | {"a": span(10, 60, step=5), "d": span(0, 50, step=0.3)}, []),
    "unlike steps": ({name: span(0, 60, step=step) for name, step in zip("abcd", [7, 5, 3, 2.5], strict=True)}, []),
    "steps in two equalities": ({name: span(0, 100, step=1) for name in "abcd"}, ["2*a + 3*b == 5*c"]),
    "levels": (PERCENT | {"a": {"levels": [10, 25, 95]}, "c": {"levels": [0, 0.5, 2]}}, []),
    "only levels": ({name: {"levels": [0, 10, 25, 40, 50]} for name in "abcd"}, []),
}


@pytest.mark.parametrize("case", REGIONS)
def test_any_point_settles_on_a_blend_that_sums_exactly_and_stays_there(case):
    factors, more = REGIONS[case]
    region, rng = region_of(factors | {"t": span(20, 80)}, "a + b + c + d == 100", *more), np.random.default_rng(1)
    points = np.vstack([region.sample(200, rng, edges=0.3), region.settle(rng.uniform(-0.2, 1.2, (40, 5)).clip(0, 1))])
    values = region.values(points)
    assert totals(values[:, :4]) == {100}
    assert region.can_run(values).all()
    assert np.array_equal(region.values(region.points(values)), values)
    assert np.allclose(region.relaxed_values(rng.random((50, 5)))[:, :4].sum(axis=1), 100, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("case", REGIONS)
def test_a_robust_design_keeps_to_the_blends(case):
    factors, more = REGIONS[case]
    parameters = {"k": uniform(0.01, 0.05), "m": normal(1, 1)}
    settings = problem("exp(-k*a*t/50) + m*b*d/1000", factors | {"t": span(20, 80)}, parameters, 10)
    settings = changed(settings, constraints=["a + b + c + d == 100", *more], design={"draws": 2})
    values = caldesign.make_design(settings)[list("abcdt")].to_numpy()
    assert totals(values[:, :4]) == {100}
    assert caldesign.load(settings).region.can_run(values).all()
    assert len(np.unique(values, axis=0)) >= 6


@pytest.mark.parametrize("count", [3, 12])
def test_samples_are_uniform_on_the_simplex(count):
    from scipy.stats import beta, kstest

    names = [f"x{index}" for index in range(count)]
    region = region_of({name: span(0, 1) for name in names}, " + ".join(names) + " == 1")
    values = region.values(region.sample(2000, np.random.default_rng(1)))
    assert len(values) == 2000
    assert max(kstest(column, beta(1, count - 1).cdf).statistic for column in values.T) < 0.04


def test_samples_reach_every_vertex_and_edge_and_every_blend_on_the_steps():
    region = region_of({name: span(0, 1) for name in "abcd"}, "a + b + c + d == 1")
    present = region.values(region.sample(500, np.random.default_rng(1), edges=0.25)) > 0
    assert len(np.unique(present, axis=0)) == 2**4 - 1
    grids = {"a": range(0, 61, 7), "b": range(5, 61, 5), "c": range(0, 61, 3)}
    region = region_of({name: span(g.start, 60, step=g.step) for name, g in grids.items()}, "a + b + c == 100")
    found = region.values(region.sample(2000, np.random.default_rng(1)))
    assert sorted(map(tuple, found.tolist())) == [each for each in product(*grids.values()) if sum(each) == 100]


def test_the_projection_is_that_of_a_general_solver():
    from scipy.optimize import LinearConstraint, minimize

    rng = np.random.default_rng(1)
    for _ in range(20):
        matrix, start = rng.normal(size=(3, 6)), rng.normal(size=6)
        targets = matrix @ rng.random(6)
        limits = {"bounds": [(0, 1)] * 6, "constraints": LinearConstraint(matrix, targets, targets), "tol": 1e-12}
        expected = minimize(lambda x, z: ((x - z) ** 2).sum(), np.full(6, 0.5), (start,), "SLSQP", **limits).x
        nearest, found = project(start[None], matrix, targets, 0.0, 1.0)
        assert found.all()
        assert np.allclose(nearest, expected, atol=1e-5)
    assert not project(start[None], matrix, np.abs(matrix).sum(axis=1), 0.0, 1.0)[1].any()


@pytest.mark.parametrize("count", [5, 60])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_polish_slides_along_the_simplex_to_a_known_optimum(count, scale):
    """The nearest blend to (0.9, 0.5, -0.2) is (0.7, 0.3, 0). Many points are polished by another method than few."""
    region = region_of({"a": span(0, 1), "b": span(0.01, 1, scale=scale), "c": span(0, 1)}, "a + b + c == 1")

    def distance(points):
        return ((region.relaxed_values(points) - [0.9, 0.5, -0.2]) ** 2).sum(axis=1, keepdims=True)

    def loss(points):
        values, slopes = with_slopes(distance, points, region, 1e-6)
        return values.sum(), slopes[..., 0]

    starts = region.sample(count, np.random.default_rng(1), edges=0.3)
    assert np.allclose(region.values(polish(region, starts, loss, 200, 0.3)), [0.7, 0.3, 0], atol=2e-3)


PICKY = """
import numpy as np

def model(a, b, c, t, k, m):
    if np.any(abs(a + b + c - 1) > 1e-9) or np.any(np.minimum(np.minimum(a, b), c) < 0):
        open("off", "w").close()
    return np.exp(-k * a * t) + m * np.sqrt(b) * c
"""


@pytest.mark.parametrize(
    "sections",
    [
        {"design": {"fill": "maximin"}},
        {"design": {"fill": "minimax", "balanced": False}},
        {"design": {"strategy": "predictive"}},
        {"model": {"python": "picky.py:model", "surrogate": {"runs": 40}}},
    ],
)
def test_the_model_is_only_asked_about_blends(sections):
    Path("picky.py").write_text(PICKY)
    factors = {name: span(0, 1) for name in "abc"} | {"t": span(1, 3)}
    settings = problem("", factors, {"k": uniform(0.5, 2), "m": uniform(1, 2)}, 10, constraints=["a + b + c == 1"])
    settings = changed(settings | {"model": {"python": "picky.py:model"}}, design={"draws": 2})
    assert totals(caldesign.make_design(changed(settings, **sections))[list("abc")]) == {1}
    assert not Path("off").exists()


@pytest.mark.parametrize(
    ("constraints", "factor", "message"),
    [
        (["a + b + c == 100"], {}, r"within the factors' ranges, where a \+ b \+ c runs from 0 to 3 and is never 100"),
        (["a + b + c == 1", "a == b", "a + b + c == 0.9"], {}, r"== 1' together with 'a \+ b \+ c == 0.9' contradict"),
        (["a + b + c == 1", "a + b == 1.5"], {}, "cannot all be met within the factors' ranges"),
        (["a + b + c == 1"], {"step": 0.3}, "cannot be met on the factors' steps .*a goes from 0 by 0.3"),
        (["3*a + 5*b + 7*c == 4"], {"step": 1}, "cannot be met on the factors' steps"),
        (["a + b + c == 1", "a + b >= 1.2"], {}, r"the region is empty.*'a \+ b >= 1.2'"),
        (["a + b + c == 1", "a*b == 0.1"], {}, r"'a\*b == 0.1'.* nonlinear"),
        (["a^2 + b^2 + c^2 == 1"], {}, r"'a\^2 \+ b\^2 \+ c\^2 == 1'.* nonlinear"),
        (["abs(a - b) <= 1e-9"], {}, "not written as a linear one"),
    ],
)
def test_an_equality_that_cannot_be_followed_is_named_with_the_cause(constraints, factor, message):
    with pytest.raises(caldesign.CaldesignError, match=message):
        caldesign.make_design(scheffe("abc", constraints, **factor))


def test_measured_blends_may_miss_the_total_by_rounding():
    blends = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.33, 0.33, 0.33], [0.667, 0.167, 0.167], [0.5003, 0.5001, 0]] * 2
    data = pd.DataFrame(blends, columns=list("abc"))
    data["y"] = data @ [1, 2, 3] + 0.01 * np.random.default_rng(1).normal(size=len(data))
    settings = problem("p*a + q*b + r*c", scheffe("abc")["factors"], {name: normal(2, 2) for name in "pqr"})
    settings = changed(settings, constraints=["a + b + c == 1"], calibration={"method": "two_step"})
    fit = caldesign.calibrate(settings, data)
    assert np.allclose(fit.posterior[list("pqr")].mean(), [1, 2, 3], atol=0.03)
    assert totals(fit.predict()[list("abc")]) == {1}
    region = caldesign.load(settings).region
    assert region.inside(np.array(blends)).all()
    assert not region.inside(np.array([[0.3, 0.3, 0.3], [0.5, 0.41, 0.125]])).any()


def test_a_mixture_is_sampled_in_a_series_but_not_along_a_component():
    factors = {name: span(0, 1) for name in "abc"} | {"t": span(0, 5)}
    settings = problem("m*b*c*t + a*exp(-k*t)", factors, {"k": uniform(0.5, 2), "m": uniform(1, 2)}, 6)
    settings = changed(settings, constraints=["a + b + c == 1"], design={"draws": 2})
    plan = caldesign.make_design(changed(settings, series={"along": "t", "samples": 2}))
    assert totals(plan[list("abc")]) == {1}
    assert (plan.groupby("run")[list("abc")].nunique() == 1).all(axis=None)
    assert {(1, 0, 0), (0, 0.5, 0.5)} <= set(map(tuple, plan[list("abc")].to_numpy().tolist()))
    with pytest.raises(caldesign.CaldesignError, match=r"series\.along is a, which is in the equality"):
        caldesign.make_design(changed(settings, series={"along": "a", "samples": 2}))

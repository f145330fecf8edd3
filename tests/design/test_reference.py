"""Right answers from closed forms, the paper and R."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import ROOT, designed, example, normal, problem, span

import caldesign
from caldesign.spacefill.maxpro import MaxPro

OPTIMA = {
    "michaelis_menten": ("V*x/(K + x)", 10, {"V": 200, "K": 0.7}, [0.7 * 10 / 11.4, 10]),
    "michaelis_menten_wide": ("V*x/(K + x)", 1e6, {"V": 200, "K": 3}, [3, 1e6]),
    "exponential": ("a*exp(-b*x)", 10, {"a": 2, "b": 0.6}, [0, 1 / 0.6]),
    "intermediate": ("a/(a - b)*(exp(-b*x) - exp(-a*x))", 20, {"a": 0.7, "b": 0.2}, [1.229, 6.858]),
    "compartment": ("c*(exp(-e*x) - exp(-a*x))", 48, {"a": 4.298, "e": 0.05884, "c": 21.8}, [0.229, 1.389, 18.42]),
}


def table(name):
    return np.loadtxt(ROOT / "tests" / "reference" / f"{name}.csv", delimiter=",")


@pytest.mark.parametrize(("units", "size"), [(1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1e6, 1e-6)])
@pytest.mark.parametrize("name", OPTIMA)
def test_locally_d_optimal_designs(name, units, size):
    formula, high, guess, optimum = OPTIMA[name]
    first = next(iter(guess))
    parameters = {key: normal(value, value / 10) for key, value in guess.items() if key != first}
    parameters["scaled"] = normal(guess[first] * units, guess[first] * units / 10)
    terms = {"x": f"z/{units}", first: f"scaled/{units}"}
    settings = problem(
        f"{size}*({formula})", {"z": span(0, high * units)}, parameters, 10, model={"terms": terms}, design={"draws": 1}
    )
    found = caldesign.make_design(settings).query("role == 'd_optimal'")["z"].unique() / units

    def determinant(x):
        # Complex steps give derivatives that owe nothing to the code under test.
        values = [{key: value + 1e-30j * (key == moved) for key, value in guess.items()} for moved in guess]
        return abs(
            np.linalg.det([eval(formula, {"exp": np.exp, "x": np.array(x)} | each).imag / 1e-30 for each in values])
        )

    assert (determinant(found) / determinant(optimum)) ** (2 / len(guess)) >= 0.999


def test_the_diaper_models_determinant():
    settings = example("diaper", design={"draws": 1})
    for name, value in settings["study"]["truth"].items():
        settings["parameters"][name]["guess"] = value
    planning, plan = designed(settings)
    points = plan.query("role == 'd_optimal'")[planning.region.names].drop_duplicates().to_numpy()
    log_determinant = np.linalg.slogdet(planning.model.linearise(points, np.array([1.2, 80, 0.6]))[1][:, 0])[1]
    assert 0.999 <= np.exp((log_determinant - 6.84575) * 2 / 3) <= 1.0001


def test_the_toy_gives_the_papers_points():
    plan = caldesign.make_design(example("toy", design={"draws": 1}))
    assert plan["role"].tolist() == ["d_optimal"] * 2 + ["maximum", "minimum"] + ["space_filling"] * 4
    np.testing.assert_allclose(plan[["x1", "x2"]][:4], [[0.5, 1], [0.5, 1], [0.42, 0.28], [1, 1]], atol=0.01)


@pytest.mark.parametrize("draws", [1, 20])
@pytest.mark.parametrize("name", ["bilinear", "bilinear_maximin", "bilinear_minimax"])
def test_the_bilinear_example_has_the_corners_twice_and_five_more(name, draws):
    counts = caldesign.make_design(example(name, design={"draws": draws})).value_counts(["x1", "x2"])
    assert sorted(counts[counts == 2].index) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert (counts == 1).sum() == 5


@pytest.mark.parametrize(("size", "new", "criterion"), [("2d", 4, 284.6231), ("5d", 8, 95.32525)])
def test_maxpro_augment_makes_rs_picks(size, new, criterion):
    expected = table(f"maxpro_{size}_expected")
    picks = caldesign.maxpro_augment(table(f"maxpro_{size}_existing"), table(f"maxpro_{size}_candidates"), new)
    np.testing.assert_array_equal(picks, expected[-new:])
    assert MaxPro.continuous(expected.shape[1]).criterion(expected) == pytest.approx(criterion, rel=1e-6)


@pytest.mark.parametrize(("runs", "factors", "criterion"), [(30, 3, 26.62), (100, 10, 29.29)])
def test_maxpro_design_reaches_rs_criterion(runs, factors, criterion):
    design = caldesign.maxpro_design(runs, factors)
    assert design.shape == (runs, factors)
    assert 0 <= design.min() <= design.max() <= 1
    assert MaxPro.continuous(factors).criterion(design) <= 1.01 * criterion


def test_support_points_are_no_worse_than_rs():
    sample = table("support_sample")
    points = caldesign.support_points(sample, 6)
    assert 2 * cdist(points, sample).mean() - cdist(points, points).mean() - cdist(sample, sample).mean() <= 0.023602


def test_support_points_of_a_large_sample_give_each_cluster_its_share():
    rng, modes = np.random.default_rng(1), np.array([[0, 0, 0], [9, 0, 1], [3, 8, 0], [1, 1, 7]])
    sample = np.repeat(modes, [2500, 1500, 750, 250], axis=0) + rng.normal(scale=[0.1, 0.1, 0.001], size=(5000, 3))
    points = caldesign.support_points(sample, 60)
    nearest = cdist(points, modes).argmin(axis=1)
    assert np.bincount(nearest).tolist() == [30, 18, 9, 3]
    np.testing.assert_allclose(points[nearest == 0].std(axis=0)[:2], 0.1, rtol=0.15)


def test_support_points_in_one_dimension_are_quantiles():
    np.testing.assert_allclose(
        caldesign.support_points(np.linspace(0, 1, 10_001), 5)[:, 0], [0.1, 0.3, 0.5, 0.7, 0.9], atol=1e-4
    )


def test_array_functions_refuse_bad_input():
    for call in (
        lambda: caldesign.support_points([[0, np.nan]], 1),
        lambda: caldesign.maxpro_augment([[0.5, 0.5]], [[0.1]], 1),
        lambda: caldesign.maxpro_augment([[0.5]], [[0.1]], 2),
        lambda: caldesign.maxpro_augment([[0.5]], [[7]], 1),
        lambda: caldesign.maxpro_design(0, 2),
    ):
        with pytest.raises(caldesign.CaldesignError):
            call()

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, decay, designed, example, normal, problem, span, uniform

import caldesign
from caldesign.design.search.local_problem import efficient_rounding

SQUARE = {"u": span(-1, 1), "v": span(-1, 1)}
QUADRATIC = problem("a + b*u + c*v + d*u*v + f*u^2 + g*v^2", SQUARE, {name: normal(1, 1) for name in "abcdfg"}, 36)
LAB = problem(
    'a*exp(-b*dose)*temp/speed + where(metal == "Pt", c, 0)',
    {
        "temp": span(20, 80, step=0.5),
        "dose": span(0.01, 100, scale="log"),
        "speed": {"levels": [100, 200, 400]},
        "metal": {"categories": ["Pt", "Pd", "Rh"]},
    },
    {"a": uniform(5, 10), "b": {"prior": "loguniform", "low": 0.1, "high": 1}, "c": normal(1, 0.3)},
    16,
    constraints=["temp + 0.1*speed <= 85", "temp*dose < 2000"],
    design={"draws": 6},
)


def measures(settings):
    return caldesign.diagnose(settings).set_index(["quantity", "parameter"])["value"]


@pytest.mark.parametrize(
    "design",
    [{}, {"fill": "maximin"}, {"fill": "minimax"}, {"balanced": False, "extrema": "all"}, {"strategy": "predictive"}],
)
def test_every_factor_type_with_constraints(design):
    plan = caldesign.make_design(changed(LAB, design=design))
    assert len(plan) == 16
    assert ((plan["temp"] * 2) % 1 == 0).all()
    assert set(plan["speed"]) == {100, 200, 400}
    assert set(plan["metal"]) == {"Pt", "Pd", "Rh"}
    assert plan.eval("temp + 0.1*speed <= 85 and temp*dose < 2000").all()
    assert (plan["dose"] < 1).sum() >= 5


def test_every_factor_type_goes_through_calibration_and_study():
    scores = caldesign.compare(
        changed(LAB, response={"noise_sd": 0.05}, study={"tau2": [0], "repeats": 3, "test_points": 100})
    )
    assert scores.query("design in ['robust', 'predictive']")["rmspe"].max() < 0.1


def test_a_region_of_one_percent():
    settings = example("toy", constraints=["(x1 - 0.8)^2 + (x2 - 0.7)^2 <= 0.0032"])
    plan = caldesign.make_design(settings)
    radii = (plan["x1"] - 0.8) ** 2 + (plan["x2"] - 0.7) ** 2
    assert radii.max() <= 0.0032 + 1e-15
    assert radii[plan["role"] != "space_filling"].min() > 0.003


def test_the_optimum_on_a_curved_constraint():
    settings = problem(
        "a*u*v", {"u": span(0, 1), "v": span(0, 1)}, {"a": normal(1, 1)}, 4, constraints=["u^2 + 4*v^2 <= 1"]
    )
    np.testing.assert_allclose(caldesign.make_design(settings)[["u", "v"]][:1], [[0.5**0.5, 0.125**0.5]], atol=2e-3)


@pytest.mark.parametrize("design", [{}, {"fill": "minimax", "balanced": False}, {"strategy": "predictive"}])
def test_candidates_are_the_only_settings(design):
    allowed = pd.DataFrame({"x": [0.123456789, 1, 1.75, 4, 9, 11]})
    allowed.to_csv("allowed.csv", index=False)
    with pytest.warns(caldesign.CaldesignWarning, match="1 of the 6 candidates"):
        plan = caldesign.make_design(decay(12, design={"candidates": "allowed.csv", "draws": 1} | design))
    assert len(plan) == 12
    assert set(plan["x"]) <= set(allowed["x"][:5])
    assert plan.query("role == 'd_optimal'")["x"].tolist() in ([], [0.123456789] * 2 + [1.75] * 2)


@pytest.mark.parametrize(("replicates", "extrema", "expected"), [(0, "global", 0), (1, "global", 2), (4, "none", 8)])
def test_replicates_from_none_to_all(replicates, extrema, expected):
    roles = caldesign.make_design(decay(design={"replicates": replicates, "extrema": extrema}))["role"]
    assert (len(roles), (roles == "d_optimal").sum()) == (8, expected)
    assert replicates or set(roles) == {"space_filling"}


def test_merge_within_makes_replicates():
    apart, merged = (caldesign.make_design(example("toy", design={"merge_within": reach})) for reach in (0, 0.15))
    assert merged["x1"][0] == merged["x1"][1] == pytest.approx(apart["x1"][:2].mean(), abs=1e-3)
    assert len(merged.drop_duplicates(["x1", "x2"])) == 7


def waves(runs):
    return problem(
        "a*sin(x)*exp(-x/20)", {"x": span(1, 18)}, {"a": normal(1, 0.1)}, runs, design={"extrema": "all", "draws": 3}
    )


def test_all_extrema():
    plan = caldesign.make_design(waves(14))
    peak = np.arctan(20)
    assert sorted(plan.query("role == 'maximum'")["x"]) == pytest.approx(
        [*(peak + 2 * np.pi * np.arange(3)), 18], abs=0.02
    )
    assert sorted(plan.query("role == 'minimum'")["x"]) == pytest.approx(
        [1, *(peak + np.pi * np.array([1, 3, 5]))], abs=0.02
    )


def test_more_extrema_than_runs_keeps_the_greatest_and_some_fill():
    with pytest.warns(caldesign.CaldesignWarning, match="8 local extrema"):
        plan = caldesign.make_design(waves(7))
    assert plan["role"].value_counts().to_dict() == {"d_optimal": 2, "maximum": 2, "minimum": 1, "space_filling": 2}
    assert plan.query("role == 'minimum'")["x"].item() == pytest.approx(np.arctan(20) + np.pi, abs=0.02)


def test_optimal_weights_for_the_full_quadratic():
    planning, plan = designed(
        changed(QUADRATIC, design={"balanced": False, "draws": 2, "replicates": 6, "extrema": "none"})
    )
    local = planning.local.frame().query("draw == 0")
    kind = local[["u", "v"]].abs().round().sum(axis=1).astype(int)
    # Kiefer (1961): the 3 x 3 factorial, with these weights on the centre, the edges and the corners.
    np.testing.assert_allclose(local["design_weight"], np.array([0.0962, 0.0802, 0.1458])[kind], atol=1e-3)
    assert sorted(plan.value_counts(["u", "v"])) == [3, 3, 3, 3, 4, 5, 5, 5, 5]


def test_efficient_rounding():
    assert efficient_rounding(np.array([1 / 6, 1 / 3, 1 / 2]), 12).tolist() == [2, 4, 6]
    assert efficient_rounding(np.array([0.01, 0.29, 0.7]), 5).tolist() in ([1, 1, 3], [1, 2, 2])


def test_the_equivalence_bound_shows_when_q_points_are_too_few():
    bounds = [
        measures(changed(QUADRATIC, design={"balanced": balanced, "draws": 1}))["equivalence_bound_least", ""]
        for balanced in (True, False)
    ]
    assert bounds[0] < 0.9 < 0.999 < bounds[1] <= 1


def test_diagnostics_match_closed_forms():
    line = problem(
        "a + b*x", {"x": span(-1, 1)}, {"a": normal(0, 1e3), "b": normal(1, 1e3)}, 5, response={"noise_sd": 2}
    )
    found = measures(changed(line, design={"extrema": "none", "draws": 1, "fill": "maximin"}))
    assert found["d_efficiency_median", ""] == pytest.approx(0.8**0.5, abs=1e-3)
    assert found["expected_sd"].tolist() == pytest.approx([2 / 5**0.5, 1], abs=2e-3)
    assert found[["maximin_distance", "minimax_distance"]].tolist() == pytest.approx([0.5, 0.25], abs=2e-3)


def test_existing_runs_are_complemented_in_information_and_in_space():
    Path("done.csv").write_text("x\n" + "0\n" * 10 + "5\n6\n7\n8\n9\n10\n")
    plan = caldesign.make_design(decay(design={"existing": "done.csv", "draws": 1}))
    assert plan.query("role == 'd_optimal'")["x"].between(1.2, 2.4).all()
    assert plan.query("role == 'space_filling'")["x"].between(0.3, 4.7).all()
    assert set(plan["role"]) == {"d_optimal", "space_filling"}


@pytest.mark.parametrize("runs", [1, 3])
def test_a_few_runs_may_follow_existing_ones(runs):
    Path("done.csv").write_text("x\n" + "0\n" * 10 + "10\n")
    with pytest.warns(caldesign.CaldesignWarning, match=f"asks for 4 parameter runs.*room for {runs}"):
        plan = caldesign.make_design(decay(runs, design={"existing": "done.csv", "draws": 1}))
    assert len(plan) == runs
    assert plan["x"].between(1.2, 2.4).all()


def test_a_parameter_that_scales_the_model_is_known_no_better_than_beta1():
    scaled = problem("a*x", {"x": span(0, 1)}, {"a": normal(2, 1e3)}, 6, response={"noise_sd": 1e-4})
    found = measures(changed(scaled, design={"draws": 1}))
    assert found["expected_sd", "a"] < 1e-4
    assert found["expected_sd_with_location_scale", "a"] == pytest.approx(2 * (0.85 * 0.1**2 + 0.15) ** 0.5, rel=1e-3)


def test_parameters_that_no_design_separates_are_named():
    settings = problem("a*b*x + c", {"x": span(0, 1)}, {name: uniform(1, 2) for name in "abc"}, 12)
    with pytest.raises(caldesign.CaldesignError, match="no design can separate a and b,"):
        caldesign.make_design(settings)


def test_a_weakly_determined_parameter_is_warned_of():
    settings = problem("a*x + 1e-4*b*x^2", {"x": span(0, 1)}, {name: uniform(1, 2) for name in "ab"}, 8)
    with pytest.warns(caldesign.CaldesignWarning, match="^b is weakly determined") as caught:
        caldesign.diagnose(settings)
    assert len(caught) == 1


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
def test_where_the_model_is_nan_is_avoided_and_counted(strategy):
    settings = problem(
        "sqrt(a)*x^2 + b*sqrt(x - 0.3)",
        {"x": span(0, 1)},
        {"a": normal(0.5, 1), "b": normal(1, 0.1)},
        10,
        design={"strategy": strategy},
    )
    with pytest.warns(caldesign.CaldesignWarning) as caught:
        planning, plan = designed(settings)
    assert plan["x"].min() >= 0.3
    assert planning.draws["a"].min() > 0
    assert "fails throughout the region for 31% of the prior" in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("replicates", [1, 2, 3])
def test_two_clusters_of_optima_give_no_run_between_them(replicates):
    bumps = "a*exp(-60*((u - 0.2)^2 + (v - 0.2)^2))*(2 - a)^3 + a^2*exp(-60*((u - 0.8)^2 + (v - 0.8)^2))"
    settings = problem(
        bumps, {"u": span(0, 1), "v": span(0, 1)}, {"a": uniform(0.7, 1.3)}, 8, design={"replicates": replicates}
    )
    planning, plan = designed(settings)
    assert planning.local.frame().query("role == 'maximum'")["u"].round(1).value_counts().to_dict() == {
        0.2: 10,
        0.8: 10,
    }
    chosen = plan.query("role in ['d_optimal', 'maximum']")
    assert (((chosen[["u", "v"]] - 0.5).abs() - 0.3).abs() < 0.03).all(axis=None)


def test_ties_are_broken_alike_for_every_draw():
    planning, plan = designed(problem("exp(-a*u^2)", {"u": span(-1, 1), "idle": span(0, 1)}, {"a": uniform(2, 4)}, 6))
    optima = planning.local.frame().query("role == 'd_optimal'")
    assert np.sign(optima["u"]).nunique() == optima["idle"].nunique() == 1
    assert plan.query("role == 'd_optimal'")["u"].abs().between(0.5, 0.71).all()


@pytest.mark.parametrize(("low", "high"), [(0, 300), (2000, 4000), (-1, 10_000)])
def test_optima_crowded_beside_a_bound_stay_distinct(low, high):
    parameters = {"a": uniform(1, 2), "k": uniform(1, 3), "b": uniform(0, 1)}
    plan = caldesign.make_design(problem(f"a*exp(-k*(x - {low})) + b", {"x": span(low, high)}, parameters, 8))
    times = plan.query("role == 'd_optimal'")["x"].to_numpy() - low
    assert times[:2].tolist() == [0, 0]
    assert 1 / 3 <= times[2] <= times[3] <= 1
    assert times[4:].min() > 5


def test_a_merge_that_would_lose_a_parameter_is_not_made():
    with pytest.warns(caldesign.CaldesignWarning, match="kept apart"):
        plan = caldesign.make_design(decay(parameters={"b": uniform(2, 3)}, design={"merge_within": 0.05}))
    assert sorted(plan.query("role == 'd_optimal'")["x"].unique()) == pytest.approx([0, 0.4], abs=0.02)

"""Aims, blocks and costs with each other, with every strategy, and with the other keys."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from aims.aim_problems import (
    about,
    against_a_quadratic,
    compartment,
    line,
    measures,
    optimal,
    quadratic,
    quadratic_information,
)
from support import changed, decay, example, normal, problem, run, span

import caldesign
from caldesign.design.budget import budget
from caldesign.pipeline.in_process import InProcess

SPLIT = {"count": 4, "fixed": "temp"}


def heated(runs, **design):
    factors = {"temp": span(0, 1, step=0.1), "t": span(0.5, 10, step=0.5)}
    parameters = {"a": about(2), "k": about(0.3), "e": about(1)}
    settings = problem("a*exp(-k*exp(e*temp)*t)", factors, parameters, runs, response={"noise_sd": 0.02})
    return optimal(settings, **{"draws": 3, "starts": 2} | design)


def assert_split(plan, fixed="temp"):
    sizes = plan.groupby("block")["run"].nunique()
    assert len(sizes) == 4
    assert sizes.max() - sizes.min() <= 1
    assert (plan.groupby("block")[fixed].nunique() == 1).all(axis=None)


@pytest.mark.parametrize("strategy", ["optimal", "robust", pytest.param("predictive", marks=pytest.mark.slow)])
def test_blocks_and_a_cost_with_each_strategy(strategy):
    settings = heated(20, strategy=strategy, blocks=SPLIT, cost="2 + t", max_cost=80)
    plan = caldesign.make_design(changed(settings, constraints=["t + 8*temp <= 14"]))
    assert list(plan) == ["run", "role", "block", "temp", "t", "cost"]
    assert_split(plan)
    assert 65 < plan["cost"].sum() <= 80
    assert (plan["t"] + 8 * plan["temp"] <= 14 + 1e-9).all()


def test_blocks_with_no_fixed_factor_are_orthogonal():
    plan = caldesign.make_design(line(8, blocks={"count": 2}))
    assert plan.groupby("block")["x"].mean().tolist() == [0.5, 0.5]


def test_the_robust_design_keeps_its_settings_in_blocks():
    plain, blocked = (
        caldesign.make_design(decay(design={"draws": 1} | more)) for more in ({}, {"blocks": {"count": 2}})
    )
    assert sorted(plain["x"]) == sorted(blocked["x"])
    x = blocked["x"].to_numpy()
    rows = np.column_stack([x**0, x]) * np.exp(-0.55 * x)[:, None]

    def determinant(first):
        together = np.equal.outer(first, first)
        return np.linalg.det(rows.T @ np.linalg.solve(np.eye(8) + together, rows))

    best = max(determinant(np.isin(range(8), each)) for each in combinations(range(8), 4))
    assert determinant(blocked["block"].to_numpy() == 1) > 0.98 * best


def test_the_optimal_part_of_a_robust_design_follows_the_criterion():
    plan = caldesign.make_design(quadratic(["x"], 16, strategy="robust", focus="b2", replicates=4))
    assert plan[plan["role"] == "optimal"]["x"].tolist() == pytest.approx([-1] * 3 + [0] * 6 + [1] * 3, abs=0.02)
    assert "space_filling" in set(plan["role"])
    plan = caldesign.make_design(against_a_quadratic(10, strategy="robust"))
    assert plan[plan["role"] == "optimal"]["x"].nunique() >= 4


@pytest.mark.parametrize("strategy", ["optimal", pytest.param("robust", marks=pytest.mark.slow)])
@pytest.mark.parametrize("same_times", [False, True])
def test_a_series_in_blocks_within_a_cost(strategy, same_times):
    design = {"strategy": strategy, "blocks": SPLIT, "cost": "5 + t", "sample_cost": 1, "max_cost": 110, "focus": "e"}
    series = {"along": "t", "samples": 3, "min_gap": 1, "same_times": same_times}
    plan = caldesign.make_design(changed(heated(8, **design), series=series, response={"correlated": True}))
    assert_split(plan)
    runs = plan.groupby("run")
    assert runs["cost"].sum().tolist() == pytest.approx(5 + runs["t"].max() + 3)
    assert plan["cost"].sum() <= 110
    assert runs["t"].diff().min() >= 1
    assert not same_times or runs["t"].agg(tuple).nunique() == 1


def test_candidates_with_several_responses_and_fixed_factors():
    grid = pd.DataFrame(
        [(temp, t) for temp in (0, 0.5, 1) for t in (1, 2, 4, 8) if t * temp < 5], columns=["temp", "t"]
    )
    grid.to_csv("grid.csv", index=False)
    formulas = {"left": "a*exp(-k*exp(e*temp)*t)", "made": "50*a*(1 - exp(-k*exp(e*temp)*t))"}
    responses = {"left": {"noise": "lognormal", "noise_sd": 0.05}, "made": {"noise": "poisson"}}
    settings = heated(9, blocks=SPLIT, candidates="grid.csv", criterion="A")
    plan = caldesign.make_design(changed(settings, model={"formula": formulas}, response=None, responses=responses))
    assert_split(plan)
    assert len(plan.merge(grid)) == 9


def test_a_blend_made_once_a_block():
    factors = dict.fromkeys("xuz", span(0, 1)) | {"heat": span(-1, 1)}
    parameters = {f"b{at}": normal(0, 1) for at in range(5)}
    settings = problem("b0*x + b1*u + b2*z + b3*x*u + b4*heat", factors, parameters, 8, constraints=["x + u + z == 1"])
    plan = caldesign.make_design(optimal(settings, starts=3, blocks={"count": 4, "fixed": list("xuz")}))
    assert_split(plan, list("xuz"))
    assert plan[list("xuz")].sum(axis=1).tolist() == pytest.approx([1] * 8)
    assert plan.groupby("block")["heat"].sum().tolist() == [0] * 4
    with pytest.raises(caldesign.CaldesignError, match="fixed has x, but not all of x, u, z"):
        caldesign.make_design(optimal(settings, blocks={"count": 4, "fixed": "x"}))


@pytest.mark.parametrize("nested", ["none", pytest.param("rerun", marks=pytest.mark.slow)])
def test_behind_a_surrogate(nested):
    settings = changed(decay(4), model={"surrogate": {"runs": 40, "nested": nested}})
    plan = caldesign.make_design(optimal(settings, draws=3, starts=1, focus="b", cost="1 + x", blocks={"count": 2}))
    assert plan["cost"].tolist() == pytest.approx(1 + plan["x"])
    assert plan["x"].min() < 0.2
    assert 1.5 < plan["x"].max() < 3.5


@pytest.mark.parametrize("strategy", ["optimal", "robust"])
def test_a_focus_may_be_estimable_where_the_parameters_are_not(strategy):
    settings = problem("a*b*x", {"x": span(0, 1)}, {"a": about(1), "b": about(2)}, 8, derived={"slope": "a*b"})
    with pytest.warns(caldesign.CaldesignWarning, match="made to determine slope"):
        plan = caldesign.make_design(optimal(settings, strategy=strategy, focus="slope"))
    assert set(plan[plan["role"] == "optimal"]["x"]) == {1}


def test_expected_sds_allow_for_the_blocks():
    settings = quadratic(["w", "s"], 12, starts=1, blocks={"count": 4, "fixed": "w", "sd_ratio": 2})
    settings = changed(settings, response={"noise_sd": 0.1})
    information = quadratic_information(caldesign.make_design(settings), ["w", "s"], ratio=2) / 0.1**2
    found = measures(caldesign.diagnose(settings))
    expected = np.sqrt(np.diag(np.linalg.inv(information + np.eye(6) / 100)))
    assert [found[f"expected_sd b{at}"] for at in range(6)] == pytest.approx(expected, rel=1e-3)


def test_what_an_optimal_design_gives_up():
    found = measures(caldesign.diagnose(compartment(12, draws=4)))
    assert found["robust_efficiency"] < 0.9
    assert found["prediction_error_with_discrepancy"] > 2 * found["robust_prediction_error_with_discrepancy"]


def test_the_budget_curve_against_cost():
    work = InProcess(caldesign.load(line(100, cost=2.5, max_cost=20))).before("budget")
    table = budget(work.planning, work.table("design")).frame().query("quantity == 'relative_efficiency'")
    assert table["cost"].tolist() == [10, 15, 20, 30, 40, 60]
    assert table["value"].tolist() == pytest.approx(table["runs"] / 8)


def test_an_optimal_design_joins_its_study():
    settings = changed(optimal(decay(), draws=2), study={"repeats": 1, "test_points": 16, "tau2": [0]})
    assert caldesign.load(settings).study.designs[:2] == ["optimal", "robust"]
    settings = changed(settings, design={"strategy": "robust"}, study={"designs": ["optimal", "robust"]})
    assert set(caldesign.compare(settings)["design"]) == {"optimal", "robust"}


def test_the_dose_finding_example():
    plan = caldesign.make_design(example("dose_finding", design={"draws": 4, "starts": 1}))
    assert 7900 < plan["cost"].sum() <= 8000
    assert plan["dose"].max() == 200


def test_the_rivals_example():
    plan = caldesign.make_design(example("rivals", design={"draws": 3, "starts": 2}))
    assert [30, 40] in plan[["substrate", "inhibitor"]].to_numpy().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dose_finding", "rivals", "reactor"])
def test_the_examples_through_the_pipeline(name):
    run(settings := example(name))
    results = Path("results") / name
    pd.testing.assert_frame_equal(pd.read_parquet(results / "design.parquet"), caldesign.make_design(settings))
    assert "This design trusts the model" in (results / "report.html").read_text()
    if name == "rivals":
        assert pd.read_parquet(results / "models.parquet")["probability"][0] > 0.99


@pytest.mark.slow
def test_blocks_and_costs_reach_the_sheet_and_the_study():
    study = {"repeats": 1, "test_points": 16, "tau2": [0]}
    run(changed(heated(16, strategy="robust", criterion="A", blocks=SPLIT, cost="2 + t", max_cost=90), study=study))
    sheet = pd.read_csv("results/problem/run_sheet.csv")
    assert sheet["block"].is_monotonic_increasing
    assert not sheet["run"].is_monotonic_increasing
    assert "A-efficiency" in Path("results/problem/report.html").read_text()

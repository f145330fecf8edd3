from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import Matern
from support import changed, decay, designed, example, normal, problem, span

import caldesign
from caldesign.design.budget import budget
from caldesign.design.criteria.linear_features import SCALE_SD
from caldesign.design.planning import Runs
from caldesign.design.strategies.scenarios import prediction_variance
from caldesign.tables.store import Table

PREDICTIVE = {"strategy": "predictive", "draws": 8}


def test_the_criterion_is_the_variance_of_kriging():
    narrowed = {"draws": 1, "discrepancy": {"sd": 0.2, "length_scale": 0.3}}
    settings = problem(
        "a*x^2", {"x": span(0, 1)}, {"a": normal(1, 0.5)}, 4, response={"noise_sd": 0.1}, design=narrowed
    )
    planning, _ = designed(settings)
    x, t, sd = np.array([[0.1], [0.5], [0.6], [1.0]]), planning.reference, planning.problem.priors.spread.item()

    def kernel(first, second):
        centred = [each**2 - (t**2).mean() for each in (first, second)]
        linear = sd**2 * first**2 @ second.T**2 + planning.spreads[0] ** 2 + SCALE_SD**2 * centred[0] @ centred[1].T
        return linear + 0.04 * Matern(0.3, nu=2.5)(first, second)

    posterior = kernel(t, t) - kernel(t, x) @ np.linalg.solve(kernel(x, x) + 0.01 * np.eye(4), kernel(x, t))
    np.testing.assert_allclose(
        prediction_variance(planning).variances(x) * planning.spreads[0] ** 2, posterior.diagonal().mean(), rtol=1e-6
    )


def test_its_gradient_matches_differences():
    Path("done.csv").write_text("x1,x2\n0.2,0.3\n0.2,0.3\n")
    criterion = prediction_variance(designed(example("toy", design={"existing": "done.csv", "draws": 4}))[0])
    rng = np.random.default_rng(0)
    points, step = rng.random((5, 2)), 1e-5 * rng.normal(size=(5, 2))
    value, gradient = criterion.loss(points)
    assert value == pytest.approx(criterion.value(points))
    assert (gradient * step).sum() == pytest.approx(
        (criterion.value(points + step) - criterion.value(points - step)) / 2, rel=1e-4
    )


def test_it_improves_on_the_robust_design_and_ignores_the_study():
    planning, plan = designed(example("toy", design=PREDICTIVE))
    robust = caldesign.make_design(example("toy", design={"draws": 8}))
    value = prediction_variance(planning).value
    assert value(plan[["x1", "x2"]].to_numpy()) < value(robust[["x1", "x2"]].to_numpy()) - 0.1
    assert set(plan["role"]) == {"predictive"}
    other = example("toy", design=PREDICTIVE, study={"truth": {"eta": 0.1}, "tau2": [9], "length_scale": 2})
    pd.testing.assert_frame_equal(plan, caldesign.make_design(other))


def test_with_no_discrepancy_a_line_is_measured_at_its_ends():
    settings = problem(
        "a + b*x", {"x": span(0, 1)}, {"a": normal(0, 1), "b": normal(1, 1)}, 6, response={"noise_sd": 0.1}
    )
    plan = caldesign.make_design(changed(settings, design=PREDICTIVE | {"discrepancy": {"sd": 0}}))
    assert plan["x"].tolist() == [0, 0, 0, 1, 1, 1]


def test_an_unknown_noise_keeps_a_replicate():
    known = example("toy", design=PREDICTIVE)
    repeats = [caldesign.make_design(each).duplicated(["x1", "x2"]).sum() for each in (known, known | {"response": {}})]
    assert repeats == [0, 1]


def test_a_first_batch_is_part_of_the_design_for_all_the_runs():
    first, whole = (
        caldesign.make_design(example("toy", design=PREDICTIVE | runs))[["x1", "x2"]]
        for runs in ({"runs": 5, "later_runs": 7}, {"runs": 12})
    )
    assert len(first.drop_duplicates().merge(whole)) == 5


def first_runs(bump=0.0):
    x = np.linspace(0, 10, 14)
    y = 2 * np.exp(-1.5 * x) + bump * np.sin(x) + 0.005 * np.random.default_rng(0).normal(size=14)
    pd.DataFrame({"x": x, "y": y}).to_csv("done.csv", index=False)
    wide = {"b": {"prior": "loguniform", "low": 0.02, "high": 5}}
    return decay(parameters=wide, design={"existing": "done.csv"}, calibration={"location_scale": False})


def test_a_follow_up_is_planned_from_the_posterior():
    planning, plan = designed(first_runs())
    assert np.abs(planning.draws["b"] - 1.5).max() < 0.1
    assert plan.query("role == 'd_optimal'")["x"].max() == pytest.approx(1 / 1.5, abs=0.05)


def test_a_predictive_follow_up_uses_the_learnt_discrepancy():
    sizes = [
        np.sqrt(prediction_variance(planning).scenarios.tau2).mean() * planning.spreads[0]
        for planning, _ in (designed(changed(first_runs(bump), design=PREDICTIVE)) for bump in (0, 0.3))
    ]
    assert sizes[0] < 0.01 < 0.1 < sizes[1]


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
def test_more_runs_promise_less_error(strategy):
    planning, plan = designed(decay(design={"strategy": strategy, "draws": 4}, response={"noise_sd": 0.05}))
    table = budget(
        planning, Runs(planning.region.points(plan[["x"]].to_numpy()), plan["role"].to_numpy()).table(planning.region)
    )
    values = table.frame().pivot(index="runs", columns=["quantity", "parameter"], values="value")
    assert values.index.tolist() == [4, 6, 8, 12, 16, 24]
    assert (values.loc[24] < values.loc[8]).all()
    assert (values.loc[8] < values.loc[4]).all()


def two_responses(**design):
    responses = {"u": {"noise": "combined", "noise_sd": 0.05, "noise_cv": 0.2}, "v": {"noise_sd": 0.1}}
    formulas = {"u": "a*x^2", "v": "a*x + b"}
    parameters = {"a": normal(1, 0.3), "b": normal(0, 0.2)}
    return problem(formulas, {"x": span(0, 1)}, parameters, 4, responses=responses, design={"draws": 1} | design)


def test_with_two_responses_the_criterion_is_the_variance_of_cokriging():
    planning, _ = designed(two_responses(discrepancy={"sd": 0.2, "length_scale": 0.3}))
    x, t, sds = np.array([[0.1], [0.5], [0.6], [1.0]]), planning.reference, planning.problem.priors.spread
    means, shifts = [lambda x: x**2, lambda x: x], planning.spreads

    def kernel(first, second):
        slopes = [np.block([[each**2, 0 * each], [each, 1 + 0 * each]]) * sds for each in (first, second)]
        own = [
            shift**2
            + SCALE_SD**2 * (mean(first) - mean(t).mean()) @ (mean(second) - mean(t).mean()).T
            + 0.04 * Matern(0.3, nu=2.5)(first, second)
            for mean, shift in zip(means, shifts, strict=True)
        ]
        return slopes[0] @ slopes[1].T + block_diag(*own)

    noise = np.diag(np.append(0.05**2 + (0.2 * x**2) ** 2, np.full(4, 0.01)))
    posterior = kernel(t, t) - kernel(t, x) @ np.linalg.solve(kernel(x, x) + noise, kernel(x, t))
    criterion = prediction_variance(planning)
    expected = posterior.diagonal().reshape(2, -1).mean(axis=1) / shifts**2
    np.testing.assert_allclose(criterion.variances(x), expected[criterion.scenarios.response], rtol=1e-6)


def test_with_two_responses_its_gradient_matches_differences():
    Path("done.csv").write_text("x\n0.2\n0.2\n")
    criterion = prediction_variance(designed(two_responses(existing="done.csv", draws=3))[0])
    rng = np.random.default_rng(0)
    points, step = rng.random((5, 1)), 1e-5 * rng.normal(size=(5, 1))
    value, gradient = criterion.loss(points)
    assert value == pytest.approx(criterion.value(points))
    assert (gradient * step).sum() == pytest.approx(
        (criterion.value(points + step) - criterion.value(points - step)) / 2, rel=1e-4
    )


def test_each_response_plans_for_what_was_learnt_of_it():
    settings = changed(
        two_responses(), parameters={"b": normal(1, 0.2)}, responses={"u": {}, "v": {"noise": "proportional"}}
    )
    planning, _ = designed(settings)
    learnt = Table(
        {
            "response": np.array(["u", "v"]),
            "kernel": np.array([1, 0]),
            "probability": np.ones(2),
            "discrepancy_sd": np.array([0.0, 0.3]),
            "noise_sd": np.array([0.02, 0.05]),
        },
        {"length_scales": [[0.1], [0.7]]},
    )
    scenarios = prediction_variance(replace(planning, learnt=learnt)).scenarios
    spreads = planning.spreads[scenarios.response]
    np.testing.assert_allclose(scenarios.tau2**0.5 * spreads, np.array([0, 0.3])[scenarios.response])
    np.testing.assert_allclose(scenarios.lengths[scenarios.kernel, 0], np.array([0.7, 0.1])[scenarios.response])
    np.testing.assert_allclose((scenarios.noise**0.5 * spreads)[scenarios.response == 0], 0.02)

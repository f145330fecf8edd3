"""Designs for several responses and for every kind of noise. Expected values are published, or closed forms."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, decay, designed, normal, problem, span, uniform

import caldesign
from caldesign.design.budget import budget
from caldesign.design.planning import Runs
from caldesign.design.sheet import sheet_contents
from caldesign.design.weighting import weighting_of
from caldesign.report.design_figures import design_figures
from caldesign.study.rivals import rival_design

LOCAL = {"draws": 1, "replicates": 1, "extrema": "none"}
SPECIES = {"A": "exp(-k1*t)", "B": "k1/(k1 - k2)*(exp(-k2*t) - exp(-k1*t))"}
SPECIES["C"] = f"1 - {SPECIES['A']} - {SPECIES['B']}"


def reactions(measured, runs, **design):
    """Box and Lucas (1959): A -> B -> C."""
    return problem(
        {name: SPECIES[name] for name in measured},
        {"t": span(0, 20)},
        {"k1": normal(0.7, 0.05), "k2": normal(0.2, 0.02)},
        runs,
        responses={name: {"noise_sd": 1} for name in measured},
        design=LOCAL | design,
    )


def enzyme(response, low=0.02, runs=2, **design):
    parameters = {"Vm": normal(212.68, 20), "K": normal(0.06412, 0.01)}
    return problem("Vm*x/(K + x)", {"x": span(low, 1.1)}, parameters, runs, response=response, design=LOCAL | design)


def line(runs, **sections):
    return problem("a + b*x", {"x": span(0, 1)}, {"a": normal(0, 1e3), "b": normal(1, 1e3)}, runs, **sections)


def log_determinant(planning, plan):
    rows = planning.models[0].all_rows(planning.region.points(plan[planning.region.names].to_numpy()))
    return np.linalg.slogdet(rows.T @ rows / planning.noise_unit**2)[1]


def table_of(planning, plan):
    return Runs(planning.region.points(plan[planning.region.names].to_numpy()), plan["role"].to_numpy(str)).table(
        planning.region
    )


def expected_sds(settings):
    return caldesign.diagnose(settings).query("quantity == 'expected_sd'")["value"].to_numpy()


@pytest.mark.parametrize(
    ("measured", "times", "value"),
    [
        ("B", [1.229471, 6.857689], -0.420415),
        ("AB", [1.395105, 6.702858], 0.436945),
        ("ABC", [1.462933, 6.520978], 1.171585),
        ("AB", [2.911283], -1.789224),
    ],
)
def test_box_and_lucas_samples(measured, times, value):
    planning, plan = designed(reactions(measured, len(times)))
    assert plan["t"].tolist() == pytest.approx(times, rel=5e-4)
    assert log_determinant(planning, plan) == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("measured", "times", "weight", "value"),
    [("AB", [1.398835, 6.708818], 0.512655, -0.948765), ("ABC", [1.475008, 6.539193], 0.522453, -0.213025)],
)
def test_box_and_lucas_weighted_optima(measured, times, weight, value):
    local = designed(reactions(measured, 2, balanced=False), certify=True)[0].local
    assert local["t"].tolist() == pytest.approx(times, rel=2e-3)
    assert local["design_weight"][0] == pytest.approx(weight, abs=1e-3)
    assert local.details["searches"][0]["log_determinant"] == pytest.approx(value, abs=1e-5)


def test_a_small_budget_lowers_the_number_of_settings():
    small, ample = (caldesign.make_design(reactions("AB", runs, replicates=2)) for runs in (3, 5))
    assert small.query("role == 'd_optimal'")["t"].tolist() == pytest.approx([2.911] * 2, abs=2e-3)
    assert ample.query("role == 'd_optimal'")["t"].tolist() == pytest.approx([1.395] * 2 + [6.703] * 2, abs=2e-3)


def test_an_optimum_with_fewer_settings_than_parameters():
    formulas, parameters = {"u": "a*x", "v": "b*x^2", "w": "c*x^3"}, {name: normal(1, 0.1) for name in "abc"}
    settings = problem(formulas, {"x": span(0, 1)}, parameters, 6, responses={name: {} for name in formulas})
    plan = caldesign.make_design(changed(settings, design={"draws": 2}))
    assert plan[["role", "x"]][:4].to_numpy().tolist() == [*[["d_optimal", 1]] * 2, ["maximum", 1], ["minimum", 0]]
    assert plan["role"][4:].tolist() == ["space_filling"] * 2


def test_responses_that_say_the_same_need_as_many_runs_as_one():
    twice = changed(decay(1, design=LOCAL), responses={"u": {}, "v": {}})
    twice["model"] = {"formula": {"u": "a*exp(-b*x)", "v": "2*a*exp(-b*x)"}}
    with pytest.raises(caldesign.CaldesignError, match=r"design\.runs is 1, but 2 parameters x 1 replicates need 2"):
        caldesign.make_design(twice)


def test_each_response_gets_its_extrema_and_shares_those_that_coincide():
    plan = caldesign.make_design(reactions("ABC", 12, extrema="global"))
    extrema = plan.query("role in ['maximum', 'minimum']")["t"]
    # A is highest where B and C are lowest, and lowest where C is highest.
    assert sorted(extrema) == pytest.approx([0, np.log(3.5) / 0.5, 20], abs=0.01)


def test_an_unknown_noise_is_a_twentieth_of_each_responses_spread():
    settings = changed(line(6, design={"draws": 1}), responses={"u": {}, "v": {}})
    settings["model"] = {"formula": {"u": "a + b*x", "v": "1000*b*x"}}
    rows = caldesign.diagnose(settings).query("quantity == 'planning_noise_sd'")
    assert dict(zip(rows["response"], rows["value"], strict=True)) == pytest.approx(
        {"u": 0.05 / 12**0.5, "v": 50 / 12**0.5}, rel=0.01
    )


@pytest.mark.parametrize(
    ("response", "lower", "value"),
    [
        ({"noise_sd": 10}, 0.057425, 3.890715),
        ({"noise": "proportional", "noise_cv": 0.1}, 0.02, 3.291776),
        ({"noise": "lognormal", "noise_sd": 0.1}, 0.02, 3.291776),
        ({"noise": "combined", "noise_sd": 10, "noise_cv": 0.05}, 0.047997, 2.986690),
        ({"noise_sd": 10, "outliers": True}, 0.057425, 3.890715 + 2 * np.log(5 / 7)),
    ],
)
def test_two_runs_for_an_enzyme(response, lower, value):
    planning, plan = designed(enzyme(response))
    assert plan["x"].tolist() == pytest.approx([lower, 1.1], rel=3e-4)
    assert log_determinant(planning, plan) == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("ends", "b0", "b1", "doses"),
    [((-5, 5), 0, 1, [-1.543405, 1.543405]), ((1.6, 2), -60.71745, 34.27033, [1.726685, 1.816757])],
)
def test_the_logistic_optimum(ends, b0, b1, doses):
    parameters, response = {"b0": normal(b0, 1), "b1": normal(b1, 1)}, {"noise": "binomial", "trials": 1}
    settings = problem("1/(1 + exp(-b0 - b1*x))", {"x": span(*ends)}, parameters, 2, response=response, design=LOCAL)
    planning, plan = designed(settings)
    assert plan["x"].tolist() == pytest.approx(doses, abs=1e-3 / b1 * 2)
    assert log_determinant(planning, plan) - np.log(4) == pytest.approx(-2.993365 - 2 * np.log(b1), abs=1e-4)


def test_the_poisson_optimum():
    parameters = {"b0": normal(1, 0.1), "b1": normal(0.5, 0.1)}
    settings = problem("exp(b0 + b1*x)", {"x": span(0, 10)}, parameters, 2, response={"noise": "poisson"}, design=LOCAL)
    planning, plan = designed(settings)
    assert plan["x"].tolist() == pytest.approx([6, 10], abs=2e-3)
    assert log_determinant(planning, plan) == pytest.approx(10 + np.log(16), abs=1e-5)


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
@pytest.mark.parametrize("noise", ["proportional", "poisson"])
def test_no_run_is_where_the_variance_is_zero(noise, strategy):
    settings = enzyme({"noise": noise}, 0, 8, extrema="global", fill="maximin", strategy=strategy)
    settings["factors"]["x"]["step"] = 0.01
    assert caldesign.make_design(settings)["x"].min() >= 0.01


def test_a_run_that_trusts_proportional_noise_near_zero_is_warned_of():
    with pytest.warns(caldesign.CaldesignWarning, match=r"y is nearly 0 at 1 run.*response\.limits"):
        caldesign.make_design(enzyme({"noise": "proportional"}, low=0))


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
def test_no_run_is_where_nothing_can_be_detected(strategy):
    response = {"noise": "lognormal", "noise_sd": 0.1}
    settings = decay(parameters={"b": uniform(1, 1.2)}, response=response, design={"draws": 4, "strategy": strategy})
    assert caldesign.make_design(settings)["x"].max() > 9
    limited = caldesign.make_design(changed(settings, response={"limits": {"low": 0.05}}))
    # At the prior's centre the limit is reached at ln(2 / 0.05) / 1.1 = 3.35, and at its corner at 4.1.
    assert 2.5 < limited["x"].max() < 4.1


def test_a_model_that_its_noise_rules_out_is_refused():
    with pytest.raises(caldesign.CaldesignError, match="binomial noise, so the model must be a probability"):
        caldesign.load(enzyme({"noise": "binomial", "trials": 10}))


def test_candidates_bring_their_own_sd_to_the_design_and_the_sheet():
    settings = line(2, response={"sd_column": "error"}, design=LOCAL | {"candidates": "allowed.csv"})
    Path("allowed.csv").write_text("x,error\n0,100\n0.25,1\n0.5,1.5\n0.75,2\n1,100\n")
    planning, plan = designed(settings)
    assert plan["x"].tolist() == [0.25, 0.75]
    assert expected_sds(settings)[1] == pytest.approx(5**0.5 / 0.5, rel=1e-3)
    sheet = pd.read_csv(io.BytesIO(sheet_contents(planning.problem, table_of(planning, plan))[".csv"]))
    assert sheet.sort_values("x")["error"].tolist() == [1, 2]


def test_trials_come_from_the_runs_already_made_or_are_refused():
    response = {"noise": "binomial", "trials": "n"}
    settings = problem("p*x", {"x": span(0, 1)}, {"p": uniform(0.2, 0.4)}, 2, response=response, design=LOCAL)
    with pytest.raises(caldesign.CaldesignError, match=r"response\.trials names the column 'n'"):
        caldesign.make_design(settings)
    Path("done.csv").write_text("x,n\n1,10\n1,30\n1,50\n")
    planning, plan = designed(changed(settings, design={"existing": "done.csv"}))
    assert np.exp(log_determinant(planning, plan[:1])) == pytest.approx((90 + 30) / (0.3 * 0.7))
    sheet = sheet_contents(planning.problem, table_of(planning, plan))[".csv"].decode()
    assert [(row["y"], row["n"]) for row in csv.DictReader(io.StringIO(sheet))] == [("", "30")] * 2


def test_empty_and_censored_cells_of_existing_runs_count_for_less():
    Path("done.csv").write_text("t,A,B\n1,0.5,0.4\n2,,0.5\n3,<0.1,0.5\n4,,\n")
    loaded = caldesign.load(reactions("AB", 2, existing="done.csv"))
    weights = weighting_of(loaded, {}).existing_weights(np.full((4, 2), 0.1))
    # A normal that is censored at its mean keeps 1/2 + 1/π of its information.
    np.testing.assert_allclose(weights, [[1, 1], [0, 1], [0.5 + 1 / np.pi, 1], [1, 1]])


def test_budget_rivals_sheet_and_figures_have_every_response():
    settings = reactions("AB", 6, draws=3, replicates=2, extrema="global")
    settings["responses"] = {"A": {"noise": "lognormal", "noise_sd": 0.1}, "B": {"noise_sd": 0.02, "unit": "g/l"}}
    planning, plan = designed(settings)
    design = table_of(planning, plan)
    table = budget(planning, design)
    errors = table.frame().query("response != ''").pivot(index="runs", columns=["quantity", "response"], values="value")
    assert errors.shape == (6, 4)
    assert (errors.loc[18] < errors.loc[6]).all()
    assert [len(rival_design(planning, name)) for name in ("pure_model", "space_filling", "factorial")] == [6] * 3
    assert sheet_contents(planning.problem, design)[".csv"].startswith(b"run_order,run,role,t,A,B,units")
    figures = dict(design_figures(planning, design, table))
    assert [axes.get_title() for axes in figures["local_optima"].axes][1:] == ["The model of A", "The model of B"]
    assert [axes.get_ylabel() for axes in figures["budget"].axes][:2] == ["ln A", "B (g/l)"]


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
def test_a_follow_up_to_two_responses_with_gaps_plans_from_their_posterior(strategy):
    t, rng = np.linspace(0.5, 8, 10), np.random.default_rng(0)
    exact = {"A": np.exp(-0.9 * t), "B": 0.9 / 0.7 * (np.exp(-0.2 * t) - np.exp(-0.9 * t))}
    done = pd.DataFrame({"t": t} | {name: each + rng.normal(0, 0.005, 10) for name, each in exact.items()})
    done["A"] = ["<0.02" if value < 0.02 else value for value in done["A"]]
    done.loc[2, "B"] = np.nan
    done.to_csv("done.csv", index=False)
    settings = reactions("AB", 3, existing="done.csv", draws=4, strategy=strategy)
    wide = {"k1": uniform(0.5, 3), "k2": uniform(0.05, 0.4)}
    planning, plan = designed(changed(settings, parameters=wide, responses={"A": {}, "B": {}}))
    assert len(plan) == 3
    assert np.abs(planning.draws["k1"] - 0.9).max() < 0.1
    assert planning.noise_sds.tolist() == pytest.approx([0.005, 0.005], abs=0.004)

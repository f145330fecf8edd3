import csv
import io
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from support import changed, designed, problem, span, uniform

import caldesign
from caldesign.design.series.serial import Serial
from caldesign.design.sheet import sheet_contents
from caldesign.errors import CaldesignError
from caldesign.study.rivals import rival_design, users_design
from caldesign.tables.store import Table

DECAY = {"a": uniform(1, 3), "k": uniform(0.3, 0.7, guess=0.5)}
ORAL = problem(
    "a*x*(exp(-k*t) - exp(-m*t)) + c*x^2",
    {"x": span(1, 2), "t": span(0, 24)},
    {"a": uniform(1, 3), "k": uniform(0.1, 0.3), "m": uniform(1, 2), "c": uniform(0.1, 1)},
    series={"along": "t", "samples": 3},
    design={"runs": 7, "draws": 2},
)


def one_run(samples, time=None, **sections):
    settings = problem("a*exp(-k*t)", {"t": time or span(0, 10)}, DECAY, series={"along": "t", "samples": samples})
    return changed(settings, design={"runs": 1, "draws": 1, "replicates": 1, "extrema": "none"}, **sections)


def times_of(design, samples=3):
    assert design["run"].tolist() == np.arange(1, len(design) // samples + 1).repeat(samples).tolist()
    assert (design.drop(columns="t").groupby("run").nunique() == 1).all().all()
    return design["t"].to_numpy().reshape(-1, samples)


def decay_rows(times):
    return np.column_stack([np.exp(-0.5 * times), -2 * times * np.exp(-0.5 * times)])


def test_a_decay_is_sampled_at_the_start_and_at_one_time_constant():
    np.testing.assert_allclose(designed(one_run(4))[1]["t"], [0, 0, 2, 2], atol=0.005)


@pytest.mark.parametrize(("gap", "correlated"), [(1.2, False), (0, True), (1.0, True)])
def test_the_times_are_the_best_of_all_that_the_step_and_the_gap_allow(gap, correlated):
    def log_determinant(times):
        covariance = np.exp(-np.abs(times[:, None] - times) / 0.8) if correlated else np.eye(len(times))
        return np.linalg.slogdet(decay_rows(times).T @ np.linalg.solve(covariance, decay_rows(times)))[1]

    settings = one_run(4, span(0, 8, step=0.5), series={"min_gap": gap}, response={"correlated": correlated})
    choices = [np.array(each) for each in combinations(np.arange(0, 8.5, 0.5), 4) if min(np.diff(each)) >= gap]
    assert designed(settings)[1]["t"].tolist() == max(choices, key=log_determinant).tolist()


def test_innovations_give_the_information_of_correlated_errors():
    rng, times, serial = np.random.default_rng(1), np.array([0.0, 0.3, 1.0, 2.5]), Serial(np.array([0.7, 0.0]))
    rows = rng.normal(size=(4, 2, 3))

    def information(kept):
        covariance = np.exp(-np.abs(times[kept, None] - times[kept]) / 0.7)
        return rows[kept, 0].T @ np.linalg.solve(covariance, rows[kept, 0]) + rows[kept, 1].T @ rows[kept, 1]

    order = np.array([2, 0, 3, 1])
    shuffled = serial.whitened_rows(rows[order], times[order], np.zeros(4, int), np.ones((4, 2), bool))
    for whitened in (serial.whitened(rows, times), shuffled):
        np.testing.assert_allclose(whitened.reshape(8, 3).T @ whitened.reshape(8, 3), information([0, 1, 2, 3]))
    for index in range(4):
        others = np.delete(np.arange(4), index)
        added = serial.added(rows[[index]], times[[index]], rows[others], times[others])[0]
        np.testing.assert_allclose(added.T @ added, information([0, 1, 2, 3]) - information(others), atol=1e-12)


@pytest.mark.parametrize("gap", [2.5, 10 / 3])
def test_samples_that_only_just_fit_are_packed(gap):
    count = round(10 / gap) + 1
    times = designed(one_run(count, series={"min_gap": gap}))[1]["t"]
    np.testing.assert_allclose(times, gap * np.arange(count), atol=1e-9)


@pytest.mark.parametrize("strategy", ["robust", "predictive"])
@pytest.mark.parametrize("same_times", [False, True])
def test_every_sample_meets_the_constraints_and_the_gap(strategy, same_times):
    series = {"min_gap": 1.5, "same_times": same_times}
    options = {"strategy": strategy, "runs": 7 if strategy == "robust" else 2}
    design = designed(changed(ORAL, series=series, constraints=["x*t <= 12"], design=options))[1]
    times = times_of(design)
    assert (
        len(times) == options["runs"]
        and np.diff(times).min() >= 1.5 - 1e-9
        and (design["x"] * design["t"]).max() <= 12 + 1e-9
    )
    assert (len(np.unique(times, axis=0)) == 1) == same_times
    assert set(design["role"]) <= {"predictive"} or {"d_optimal", "maximum", "minimum"} <= set(design["role"])


def test_given_times_are_kept_exactly_by_every_design():
    at = [0.123456789, 2, 8]
    planning, design = designed(changed(ORAL, series={"at": at}))
    rivals = [rival_design(planning, name).frame() for name in ("pure_model", "factorial", "space_filling")]
    for each in (design, *rivals):
        assert times_of(each).tolist() == [at] * 7


def test_spread_runs_interleave_their_times_and_fill_the_other_factor():
    design = designed(changed(ORAL, design={"runs": 4, "replicates": 0}))[1]
    np.testing.assert_allclose(np.sort(times_of(design).ravel()), np.arange(1, 24, 2), atol=0.01)
    assert np.diff(np.unique(design["x"]), prepend=0).min() > 0.2 and design["x"].nunique() == 4


@pytest.mark.parametrize("table", ["x\n1\n1.3\n1.8\n", "x,t\n1,1\n1,3\n1,9\n1.8,0.5\n1.8,3\n1.8,7\n1.3,2\n"])
def test_candidates_may_list_settings_or_single_samples(table):
    Path("allowed.csv").write_text(table)
    design = designed(changed(ORAL, series={"min_gap": 1}, design={"candidates": "allowed.csv"}))[1]
    names, *rows = (line.split(",") for line in table.split())
    assert np.diff(times_of(design)).min() >= 1
    assert set(map(tuple, design[names].to_numpy())) <= {tuple(map(float, row)) for row in rows}


def test_a_new_run_measures_what_the_existing_ones_have_not():
    Path("made.csv").write_text("run,t\n1,0\n1,0\n2,0\n2,0\n")
    settings = changed(one_run(2), design={"existing": "made.csv"})
    np.testing.assert_allclose(designed(settings)[1]["t"], [2, 2], atol=0.005)


def test_a_sample_at_the_moment_of_a_step_is_designed_as_after_it():
    settings = problem("a*where(t >= 0.7, exp(-t), 0)", {"t": span(0.1, 2.3, step=0.1)}, {"a": uniform(1, 2)})
    design = designed(
        changed(one_run(1), **settings, response={"noise_sd": 0.1}) | {"parameters": settings["parameters"]}
    )
    assert design[1]["t"].tolist() == [0.7]


def test_constraints_that_leave_no_room_are_refused():
    with pytest.raises(CaldesignError, match="no setting allows 3 samples that are 5 apart within the constraints"):
        designed(changed(ORAL, series={"min_gap": 5}, constraints=["x*t <= 9"]))


def test_a_sheet_keeps_runs_together_within_blocks_in_order():
    loaded = caldesign.load(changed(ORAL, design={"runs": 8, "blocks": {"count": 2}}))
    columns = {"run": np.arange(1, 9).repeat(3), "block": np.tile([2, 1], 4).repeat(3), "role": np.full(24, "given")}
    design = Table(columns | {"x": np.ones(24), "t": np.tile([9.0, 1.0, 4.0], 8)})
    rows = list(csv.DictReader(io.StringIO(sheet_contents(loaded, design)[".csv"].decode())))
    order, runs, blocks, times = (
        np.array([float(row[name]) for row in rows]).reshape(8, 3) for name in ("run_order", "run", "block", "t")
    )
    assert (np.arange(1, 9) == order.T).all() and (runs[:, 0] == runs.T).all() and (times == [1, 4, 9]).all()
    assert blocks[:, 0].tolist() == [1] * 4 + [2] * 4 and runs[:, 0].tolist() != [2, 4, 6, 8, 1, 3, 5, 7]


def test_a_users_design_keeps_its_runs():
    Path("mine.csv").write_text("run,x,t\nB,1,0\nB,1,5\nA,1,2\n")
    assert users_design(caldesign.load(ORAL), "mine.csv")["run"].tolist() == [2, 2, 1]


def test_a_mixture_is_blended_and_sampled_for_each_of_its_terms():
    settings = problem(
        "a*x*u*exp(-k*t) + v*exp(-m*t)",
        {name: span(0, 1) for name in "xuv"} | {"t": span(0, 10)},
        DECAY | {"m": uniform(0.1, 0.4, guess=0.25)},
        series={"along": "t", "samples": 2},
        constraints=["x + u + v == 1"],
        design={"runs": 2, "draws": 1, "extrema": "none"},
    )
    expected = [[0, 0, 1, 4], [0, 0, 1, 4], [0.5, 0.5, 0, 0], [0.5, 0.5, 0, 2]]
    np.testing.assert_allclose(designed(settings)[1][["x", "u", "v", "t"]], expected, atol=0.01)

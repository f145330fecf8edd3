"""The stages' declarations, tried without Snakemake: what each sees, and what makes it stale."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, changed, decay, uniform, write

import caldesign
from caldesign.errors import collected_warnings
from caldesign.pipeline import ownership, scopes
from caldesign.pipeline.encoding import decode, encode
from caldesign.pipeline.freshness import Freshness
from caldesign.pipeline.graph import Graph
from caldesign.pipeline.job import Job
from caldesign.pipeline.plan import Plan
from caldesign.pipeline.snapshot import Snapshot
from caldesign.pipeline.stages import STAGES
from caldesign.pipeline.time_limits import simulator_minutes
from caldesign.problem.measurements import Measurements
from caldesign.problem.schema import Settings
from caldesign.tables import store

RESULTS = Path("results/problem")
DATA = "x,y,z,error\n0,2.02,1,0.05\n0,1.97,1.1,0.04\n2,0.71,2,0.06\n2,0.76,2.1,0.05\n5,0.2,3.4,0.03\n9,0.01,5.6,0.05\n"
SMALL_STUDY = {"tau2": [0.01], "repeats": 2, "test_points": 16, "designs": ["robust", "factorial"]}


def begin(settings, run="first"):
    """Start a run as the Snakefile does, and return its graph and its snapshot as a job reads it."""
    graph = Graph(Plan(caldesign.load(write(settings))))
    Freshness(graph, []).snapshot(run).write()
    ownership.sign(graph.plan.results, run, [Path("problem.yaml")])
    return graph, Snapshot.read(run)


def do_jobs(graph, snapshot, *tables):
    for task in graph.needed_for(f"{graph.plan.results}/{name}.parquet" for name in tables):
        with collected_warnings() as warnings:
            Job(snapshot, task, graph.inputs(task)).run(graph.outputs(task), warnings)


def assert_stored(name, frame):
    pd.testing.assert_frame_equal(pd.read_parquet(RESULTS / f"{name}.parquet"), frame, check_exact=True)


def versions(settings):
    return Freshness(Graph(Plan(caldesign.load(settings))), []).snapshot("").versions


def stages_changed(before, after):
    return {name.split(".")[0] for name in after if before.get(name) != after[name]}


def test_each_stage_has_one_rule_and_each_scoped_key_exists():
    text = "".join(path.read_text() for path in (ROOT / "workflow" / "rules").glob("*.smk"))
    for name in STAGES:
        assert text.count(f"rule {name}:") == text.count(f'inputs("{name}")') == text.count(f'outputs("{name}")') == 1
    settings = caldesign.load(decay(calibration={}, study={})).settings.model_dump()
    keys = {*settings, *(f"{name}.{key}" for name, each in settings.items() if isinstance(each, dict) for key in each)}
    assert keys >= scopes.SCOPED


def test_a_key_that_nobody_declared_reaches_every_stage():
    problem = caldesign.load(decay())
    stated = scopes.stated_settings(problem) | {"design": {"runs": 8, "new_key": 1}}
    for stage in STAGES.values():
        visible = scopes.visible_settings(stated, stage.hidden_keys(problem))
        assert visible["design"]["new_key"] == 1
        assert set(visible) >= set(stated) & set(Settings.model_fields)


def test_reading_an_undeclared_key_fails_and_harms_no_other_problem():
    problem = caldesign.load(decay(calibration={"max_steps": 50}))
    seen = scopes.narrowed(problem, STAGES["search"].hidden_keys(problem))
    assert seen.design.draws == 20
    for read in (lambda: seen.design.runs, lambda: seen.calibration.max_steps, lambda: seen.study.repeats):
        with pytest.raises(AttributeError):
            read()
    assert (problem.design.runs, problem.calibration.max_steps, problem.study.repeats) == (8, 50, 20)


@pytest.mark.parametrize(
    ("noise", "searches_again"),
    [({}, False), ({"limits": {"low": 0.1}}, True), ({"noise": "combined", "noise_cv": 0.1}, True)],
)
def test_the_noises_size_reruns_the_search_only_where_it_weighs_the_runs(noise, searches_again):
    rerun = stages_changed(*(versions(decay(response=noise | {"noise_sd": sd})) for sd in (0.05, 0.1)))
    assert {"diagnose", "budget", "calibrate", "score"} <= rerun
    assert rerun & {"search", "augment", "run_sheet"} == (
        {"search", "augment", "run_sheet"} if searches_again else set()
    )


def test_the_contents_of_tables_count():
    samples = pd.DataFrame({"b": np.linspace(0.3, 0.8, 200)})
    samples.to_csv("samples.csv", index=False)
    Path("data.csv").write_text(DATA)
    settings = decay(
        parameters={"b": {"prior": "samples"}},
        joint_prior={"samples": "samples.csv"},
        response={"sd_column": "error"},
        calibration={"data": "data.csv"},
    )
    first = versions(settings)
    samples.to_csv("samples.csv", index=False, sep=";", lineterminator="\r\n")
    assert versions(settings) == first
    Path("data.csv").write_text(DATA.replace("0.71", "0.72"))
    assert "search" not in stages_changed(first, versions(settings))
    Path("data.csv").write_text(DATA.replace(",0.0", ",0.1").replace("9,0.11", "9,0.01"))
    assert "search" in stages_changed(first, versions(settings))
    Path("data.csv").write_text(DATA)
    (samples * 1.1).to_csv("samples.csv", index=False)
    assert {"prior_draws", "search", "calibrate"} <= stages_changed(first, versions(settings))


def follow_up():
    design = {"runs": 4, "draws": 3, "strategy": "predictive", "existing": "data.csv", "candidates": "allowed.csv"}
    return decay(design=design, study=SMALL_STUDY | {"designs": ["predictive", "allowed.csv"]})


def known_noise():
    return decay(response={"noise_sd": 0.07}, design={"draws": 3, "replicates": 3, "runs": 9}, study=SMALL_STUDY)


def two_responses():
    responses = {"y": {"sd_column": "error"}, "z": {"noise": "proportional", "noise_cv": 0.05}}
    model = {"formula": {"y": "a*exp(-b*x)", "z": "1 + b*x"}}
    return decay(responses=responses, model=model, design={"draws": 3}, study=SMALL_STUDY)


@pytest.mark.parametrize("problem", [follow_up, known_noise, two_responses])
def test_jobs_that_see_only_their_own_settings_and_no_file_equal_the_python_api(problem):
    Path("data.csv").write_text(DATA)
    Path("allowed.csv").write_text("x\n" + "\n".join(map(str, range(11))))
    settings = changed(problem(), calibration={"data": "data.csv", "max_steps": 200})
    fit = caldesign.calibrate(settings)
    expected = {"diagnostics": caldesign.diagnose(settings), "study": caldesign.compare(settings)}
    expected |= {"design": caldesign.make_design(settings), "posterior": fit.posterior, "predictions": fit.predict()}
    graph, snapshot = begin(settings)
    for name in ("problem.yaml", "data.csv", "allowed.csv"):
        Path(name).unlink()
    do_jobs(graph, snapshot, *expected)
    for name, frame in expected.items():
        assert_stored(name, frame)
    stored = caldesign.load_calibration(RESULTS)
    assert_stored("predictions", stored.predict())
    assert json.dumps(stored.summary) == json.dumps(fit.summary)


@pytest.mark.parametrize("rival", [False, True])
def test_every_job_can_read_an_inputs_table_as_the_problem_says(rival):
    Path("data.csv").write_text("x;y\n0;2,02\n1;1,3\n2;0,9\n5;0,45\n9;0,4\n")
    Path("rain.csv").write_text("x;rain\n0;0,125\n10;0,250\n")
    ode = {"time": "x", "inputs": {"rain": {"table": "rain.csv"}}, "ode": {"y": {"initial": "a", "rate": "rain - b*y"}}}
    settings = decay(design={"draws": 1}, calibration={"data": "data.csv", "max_steps": 50}, tables={"decimal": ","})
    settings |= (
        {"alternatives": {"wet": {"parameters": settings["parameters"], "model": ode}}} if rival else {"model": ode}
    )
    do_jobs(*begin(settings), "design", "predictions", *["models"] * rival)
    assert_stored("design", caldesign.make_design(settings))
    assert_stored("predictions", caldesign.load_calibration(RESULTS).predict())


def test_a_stored_calibration_needs_no_table_of_prior_samples_and_states_its_method():
    pd.DataFrame({"b": np.linspace(0.3, 0.8, 200)}).to_csv("samples.csv", index=False)
    Path("data.csv").write_text(DATA)
    Path("model.py").write_text("import numpy as np\n\n\ndef predict(x, a, b):\n    return a * np.exp(-b * x)\n")
    settings = decay(
        parameters={"b": {"prior": "samples"}},
        joint_prior={"samples": "samples.csv"},
        calibration={"data": "data.csv", "max_steps": 200},
    )
    do_jobs(*begin(settings | {"model": {"python": "model.py:predict"}}), "predictions")
    Path("samples.csv").unlink()
    assert_stored("predictions", caldesign.load_calibration(RESULTS).predict())
    stated = store.load(RESULTS / "posterior.parquet").details["provenance"]["settings"]["calibration"]
    assert (stated["method"], stated["location_scale"]) == ("joint", "auto")


def test_data_passed_to_calibrate_supply_the_typical_size_of_the_noise():
    Path("data.csv").write_text(DATA)
    settings = decay(response={"sd_column": "error"}, calibration={"max_steps": 200})
    fit = caldesign.calibrate(settings, "data.csv")
    pd.testing.assert_series_equal(fit.predict({"x": [1]})["sd"], fit.predict({"x": [1], "error": [0.05]})["sd"])
    assert fit.predict({"x": [1], "error": [0.5]})["sd"].item() > 0.5


def test_a_job_of_an_older_run_publishes_nothing():
    settings = decay(design={"draws": 1})
    older = begin(settings)
    do_jobs(*begin(changed(settings, parameters={"a": uniform(5, 7)}), "second"), "prior_draws")
    with pytest.raises(caldesign.CaldesignError, match="a newer one has replaced"):
        do_jobs(*older, "prior_draws")
    assert pd.read_parquet(RESULTS / "prior_draws.parquet")["a"].item() == 6


@pytest.mark.parametrize(
    "edit", ["open('mesh.dat', 'w').write('2')", "os.path.exists('mesh.dat') and os.remove('mesh.dat')"]
)
def test_a_job_during_which_a_models_file_changes_publishes_nothing(edit):
    Path("mesh.dat").write_text("1")
    Path("model.py").write_text(
        f"import os\n\n\ndef predict(x, a, b):\n    if os.path.exists('edit'):\n        {edit}\n    return a + b * x\n"
    )
    run = begin(decay(design={"draws": 1}) | {"model": {"python": "model.py:predict", "files": ["mesh.dat"]}})
    Path("edit").touch()
    with pytest.raises(caldesign.CaldesignError, match="changed during the run"):
        do_jobs(*run, "prior_draws")
    assert not list(RESULTS.glob("*.parquet"))


def test_a_result_is_stale_if_it_is_not_what_its_job_made():
    graph, snapshot = begin(decay(design={"draws": 5}))
    path = RESULTS / "prior_draws.parquet"
    freshness, task = Freshness(graph, []), graph.makers[str(path)]
    assert not freshness.is_current(task)
    do_jobs(graph, snapshot, "prior_draws")
    assert freshness.is_current(task)
    store.save(store.load(path).take(np.arange(3)), path)
    assert not freshness.is_current(task)


def test_the_snapshot_keeps_every_bit():
    rows = replace(
        Measurements.blank(np.array([[0.1 + 0.2], [-0.0]]), 1), columns={"array": np.array([np.inf, 5e-324])}
    )
    table = store.Table({"mapping": np.array(["é", "{x}"]), "n": np.arange(2)}, {"table": {"a": [1, None]}})
    same_rows, same_table = decode(json.loads(json.dumps(encode([rows, table]))))
    assert same_rows.matrix().tobytes() == rows.matrix().tobytes()
    assert (same_table.records(), same_table.details) == (table.records(), table.details)


def test_the_time_asked_for_simulations():
    hour = 3600
    assert simulator_minutes(1, hour, 1) == 70
    assert simulator_minutes(50, 6, 1) == 15
    assert simulator_minutes(50, hour, 1) == 4 * 60
    assert sum(simulator_minutes(50, hour, attempt) for attempt in (1, 2, 3)) >= 50 * 60
    assert simulator_minutes(3, 20 * hour, 1) > 60 * 60

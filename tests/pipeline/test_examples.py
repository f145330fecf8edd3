"""Every example runs through Snakemake, and gives what the Python API gives."""

import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import ROOT, command, example, rules_in, run, write

import caldesign
from caldesign.bundle_paths import examples
from caldesign.cli import main

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "2"]


def assert_same(path, frame):
    pd.testing.assert_frame_equal(pd.read_parquet(path), frame, check_exact=True)


@pytest.mark.slow
def test_puromycin_through_plain_snakemake():
    output = command(*SNAKEMAKE, "--configfile", write(example("puromycin", calibration={"location_scale": False})))
    results = Path("results/puromycin")
    assert list(pd.read_parquet(results / "design.parquet")) == ["run", "role", "conc"]
    best = pd.read_parquet(results / "parameters.parquet")["best_fit"]
    assert best.tolist() == pytest.approx([212.684, 0.064121, 10.934], rel=5e-5)
    assert "212.7" in output or "213" in output
    assert "Report: results/puromycin/report.html" in output
    assert {pq.read_schema(path).metadata[b"caldesign.format"] for path in results.rglob("*.parquet")} == {b"1"}
    command(*SNAKEMAKE, "--configfile", "problem.yaml", "--report", "snakemake.html")
    assert Path("snakemake.html").stat().st_size > 10_000
    assert rules_in(run(example("puromycin", calibration=None), "--verbose")) == {"write_report"}
    assert not (results / "parameters.parquet").exists()
    assert (results / "superseded" / "parameters.parquet").exists()
    again = run(example("puromycin", calibration=None), "--verbose")
    assert not rules_in(again)
    assert "Make 12 runs" in again
    run(example("puromycin", calibration=None, design={"runs": 8}), "results/puromycin/design.parquet")
    assert not (results / "report.html").exists()


@pytest.mark.parametrize("name", ["diaper", "kinetics"])
@pytest.mark.slow
def test_studies_equal_the_python_api(name):
    small = {"repeats": 2, "test_points": 64, "designs": ["robust", "pure_model", "factorial"]}
    settings = example(name, design={"draws": 4, "draws_per_job": 3}, study=small)
    run(settings, "--cores", "2")
    results, fit = Path("results") / name, caldesign.calibrate(settings)
    plan = caldesign.make_design(settings)
    assert_same(results / "design.parquet", plan)
    assert_same(results / "diagnostics.parquet", caldesign.diagnose(settings))
    assert_same(results / "study.parquet", caldesign.compare(settings))
    assert_same(results / "parameters.parquet", fit.parameters)
    assert_same(results / "predictions.parquet", fit.predict())
    assert_same(results / "predictions.parquet", caldesign.load_calibration(results).predict())
    assert len(list((results / "figures").glob("*.png"))) == 12
    if name == "diaper":
        assert plan["role"].value_counts().to_dict() == {"d_optimal": 6, "maximum": 1, "minimum": 1, "space_filling": 8}


@pytest.mark.slow
def test_a_predictive_follow_up_and_a_users_design_equal_the_python_api():
    Path("mine é.csv").write_text("conc\n0.05\n0.05\n0.5\n1.1\n")
    design = {"runs": 4, "draws": 4, "draws_per_job": 4, "strategy": "predictive", "existing": "puromycin.csv"}
    settings = example("puromycin", design=design, study={"repeats": 2, "designs": ["predictive", "mine é.csv"]})
    assert "Make 4 runs after the 12 already made" in run(settings)
    assert "The runs to make" in Path("results/puromycin/report.html").read_text()
    assert_same("results/puromycin/design.parquet", caldesign.make_design(settings))
    assert_same("results/puromycin/study.parquet", caldesign.compare(settings))


@pytest.mark.slow
def test_nested_rounds_equal_the_python_api():
    settings = example(
        "toy",
        model={"surrogate": {"runs": 30, "nested": "rerun", "rounds": 2}},
        design={"draws": 4, "draws_per_job": 4},
    )
    run(settings, "results/toy/design.parquet")
    plan, simulations = (pd.read_parquet(f"results/toy/{name}.parquet") for name in ("design", "simulations"))
    assert_same("results/toy/design.parquet", caldesign.make_design(settings))
    assert len(plan.merge(simulations[["x1", "x2"]].drop_duplicates())) == 8


@pytest.mark.parametrize("name", examples())
def test_init_writes_each_example_and_check_accepts_it(name, capsys):
    if name == "pathway":
        pytest.importorskip("roadrunner")
    assert main(["init", "a folder", "--example", name]) == main(["check", "a folder/problem.yaml"]) == 0
    assert "is valid" in capsys.readouterr().out
    assert not Path("results").exists()


def test_the_oven_is_set_once_a_day():
    days = caldesign.make_design(example("oven", design={"draws": 4})).groupby("block")["temp"]
    assert days.size().tolist() == [3] * 4
    assert days.nunique().tolist() == [1] * 4


def test_survival_recovers_the_values_that_its_counts_were_simulated_from():
    found = caldesign.calibrate(example("survival")).parameters.set_index("parameter")
    for name, truth in {"spores": 350, "rate": 0.45, "decimal_reduction_time": 2.3026 / 0.45}.items():
        assert found.loc[name, "low"] < truth < found.loc[name, "high"]


def test_the_pathway_gets_the_design_of_its_closed_form():
    pytest.importorskip("roadrunner")
    settings = example("pathway", design={"draws": 1})
    formula = settings | {"model": {"formula": "k1/(k1 - k2)*(exp(-k2*t) - exp(-k1*t))"}}
    ours, theirs = (caldesign.make_design(each).query("role == 'd_optimal'")["t"] for each in (settings, formula))
    assert ours.tolist() == theirs.tolist()


@pytest.mark.slow
def test_the_default_run_is_the_toy_with_several_search_jobs():
    output = command(*SNAKEMAKE, "--dry-run")
    assert (output.count("rule search:"), output.count("rule score:")) == (4, 5)
    assert {"prior_draws", "reduce_optima", "augment", "simulate_data", "calibrate", "study_figures"} < rules_in(output)
    one_each = write(example("toy", design={"draws_per_job": 1}))
    assert command(*SNAKEMAKE, "--dry-run", "--configfile", one_each).count("rule search:") == 20
    assert "digraph" in command(*SNAKEMAKE, "--dag")


@pytest.mark.slow
def test_the_only_lint_is_that_rules_have_no_conda_environment():
    settings = write(example("heat", model={"surrogate": {"nested": "rerun"}}, design={"existing": "heat.csv"}))
    output = command(*SNAKEMAKE, "--lint", "--configfile", settings, succeeds=False)
    findings = {line.strip() for line in output.splitlines() if line.startswith("    * ")}
    assert findings == {"* Specify a conda environment or container for each rule.:"}

import sys
from pathlib import Path

import pandas as pd
import pytest
from support import CALDESIGN, ROOT, command, decay, run, write

import caldesign


def test_help_and_version_import_nothing_heavy():
    assert command(*CALDESIGN, "--version").strip() == f"caldesign {caldesign.__version__}"
    output = command(sys.executable, "-X", "importtime", "-m", "caldesign", "--help")
    assert "usage: caldesign" in output
    assert "numpy" not in output


def test_a_search_job_imports_only_what_it_uses():
    script = (
        "import sys, caldesign.pipeline.job, caldesign.design.strategies.local_optima, caldesign.design.assemble\n"
        "import caldesign.api\n"
        "print(*sorted({'pandas', 'sklearn', 'emcee', 'matplotlib', 'scipy.stats'} & set(sys.modules)))"
    )
    assert command(sys.executable, "-c", script).strip() == ""


def test_init_overwrites_nothing():
    Path("puromycin.csv").write_text("mine")
    assert "already exists" in command(*CALDESIGN, "init", "--example", "puromycin", succeeds=False)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("puromycin.csv", "mine")]


@pytest.mark.parametrize(
    ("settings", "target", "message"),
    [
        (decay(design={"rnus": 3}), "all", "problem.yaml: design.rnus is an unknown key. Did you mean 'runs'?"),
        (decay(model={"formula": "a*b*x"}), "all", "problem.yaml: parameters: no design can separate a and b"),
        (decay(calibration={"data": "data.csv"}), "all", "row 3"),
        (decay(), "study", "no study section"),
        (decay(), "desing", "Did you mean 'design'?"),
    ],
)
def test_mistakes_stop_before_any_job(settings, target, message):
    Path("data.csv").write_text("x,y\n1,2\n2,oops\n")
    assert message in run(settings, target, succeeds=False)
    assert not Path("results").exists()


def test_plain_snakemake_refuses_a_wrong_file_too():
    words = ["--snakefile", ROOT / "Snakefile", "--cores", 1, "--configfile", write(decay(runs=3))]
    assert "design.runs is 3" in command(sys.executable, "-m", "snakemake", *words, succeeds=False)


def test_data_that_do_not_exist_yet_do_not_block_the_design():
    assert "rule augment" in run(decay(calibration={"data": "later.csv"}), "design", "--dry-run")


def test_words_in_any_order_and_dotted_overrides():
    words = ["--dry-run", write(decay()), "--config", "design.draws=3", "design.draws_per_job=1", "design"]
    output = command(*CALDESIGN, "run", *words)
    assert output.count("rule search:") == 3
    assert "write_report" not in output
    assert "design.runs=12" in run(decay(), "--config", "12", succeeds=False)


def test_a_file_that_snakemakes_own_reader_cannot_read_and_an_override():
    Path("a folder").mkdir()
    text = """
name: p
factors: {NO: {low: 1e-3, high: 010}}
parameters: {η: {prior: normal, mean: 1, sd: 1}}
model: {formula: η*NO}
design: {runs: 5}
"""
    Path("a folder/é #1.yaml").write_text(text, encoding="utf-16")
    command(
        *CALDESIGN,
        "run",
        "a folder/é #1.yaml",
        "results/q/prior_draws.parquet",
        "--config",
        "name=q",
        "design={draws: 3}",
    )
    assert pd.read_parquet("results/q/prior_draws.parquet")["η"].tolist() == pytest.approx(
        [0.0326, 1, 1.9674], abs=2e-3
    )

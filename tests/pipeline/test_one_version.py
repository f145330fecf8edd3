"""One run works from one version of everything, whatever happens around it. The data are invented: y is about 2x."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import CALDESIGN, changed, command, problem, rules_in, run, span, uniform, write

import caldesign
from caldesign.pipeline import ownership

RESULTS = Path("results/problem")
DRAWS, PARAMETERS, PREDICTIONS = (f"{RESULTS}/{name}.parquet" for name in ("prior_draws", "parameters", "predictions"))
LINE = problem("k * x", {"x": span(0, 4)}, {"k": uniform(0, 5)}, 5, design={"draws": 1})
FIT = changed(LINE, design=None, calibration={"data": "data.csv", "location_scale": False, "discrepancy": "never"})
PYTHON = {"model": {"python": "model.py:predict"}}
# Stands for a slow fit: the job that finds `hold` writes its process's number in `held`, and waits until that is gone.
SLOW_MODEL = """
import os, time

def predict(x, k):
    if os.path.exists("hold") and os.path.exists("results/problem/logs/calibrate.log"):
        with open("hold", "w") as file:
            file.write(str(os.getpid()))
        os.rename("hold", "held")
        while os.path.exists("held"):
            time.sleep(0.05)
    return k * x
"""


@pytest.fixture(autouse=True)
def data(in_a_scratch_folder):
    Path("data.csv").write_text("x,y\n1,2.03\n2,3.96\n3,6.05\n4,7.98\n")
    yield
    Path("held").unlink(missing_ok=True)


def start_and_hold(settings, *words):
    Path("model.py").write_text(SLOW_MODEL)
    Path("hold").touch()
    with Path("output").open("w") as output:
        process = subprocess.Popen([*CALDESIGN, "run", write(settings), *words], stdout=output, stderr=output)
    while not Path("held").exists():
        assert process.poll() is None, Path("output").read_text()
        time.sleep(0.05)
    return process


def fitted():
    return pd.read_parquet(PARAMETERS)["best_fit"][0]


def test_a_job_of_a_killed_run_never_replaces_a_newer_result():
    process = start_and_hold(FIT | PYTHON, PARAMETERS, "--verbose")
    orphan = psutil.Process(int(Path("held").read_text()))
    process.kill()
    process.wait()
    narrow = changed(FIT | PYTHON, parameters={"k": uniform(0, 1.5)})
    run(narrow, PARAMETERS)
    newer = Path(PARAMETERS).read_bytes()
    Path("held").unlink()
    while "a newer one has replaced" not in Path("output").read_text():
        assert orphan.is_running() or "a newer one" in Path("output").read_text()
        time.sleep(0.05)
    assert Path(PARAMETERS).read_bytes() == newer
    assert fitted() <= 1.5
    assert "newer" not in (RESULTS / "logs" / "calibrate.log").read_text()
    assert not rules_in(run(narrow, PARAMETERS, "--dry-run"))


def test_an_edit_of_the_model_stops_the_run_and_an_edit_of_the_rest_does_not_reach_it():
    Path("points.csv").write_text("x\n1\n")
    settings = changed(FIT | PYTHON, calibration={"predict": "points.csv"})
    process = start_and_hold(settings, PREDICTIONS)
    Path("model.py").write_text(SLOW_MODEL.replace("k * x", "10 * k * x"))
    Path("held").unlink()
    assert process.wait() != 0
    assert "changed during the run" in Path("output").read_text().split("Error: ")[-1]
    assert not Path(PARAMETERS).exists()

    shutil.rmtree(RESULTS / "logs")
    process = start_and_hold(settings, PREDICTIONS)
    for name in ("problem.yaml", "points.csv", "data.csv"):
        Path(name).write_text("half edited")
    Path("held").unlink()
    assert process.wait() == 0
    assert pd.read_parquet(PREDICTIONS)["mean"].item() == pytest.approx(2, abs=0.02)


@pytest.mark.slow
def test_going_back_to_an_earlier_problem_is_seen_whatever_the_triggers_and_clocks():
    for high, ahead in ((4, 0), (2, 3600), (4, 0)):
        settings = changed(LINE, parameters={"k": uniform(0, high)})
        run(settings, DRAWS, "--rerun-triggers", "mtime")
        assert pd.read_parquet(DRAWS)["k"].item() == high / 2
        os.utime(DRAWS, (time.time() + ahead,) * 2)
    shutil.rmtree(".snakemake")
    assert not rules_in(run(settings, DRAWS, "--dry-run"))


def test_further_files_and_a_profiles_config_replace_single_keys():
    Path("other.yaml").write_text("design: {draws: 3, draws_per_job: 1}")
    assert run(LINE, "--dry-run", "--configfile", "other.yaml", "design").count("rule search:") == 3
    Path("site").mkdir()
    Path("site/config.yaml").write_text("cores: 1\nconfig: [name=elsewhere]")
    assert "results/elsewhere/design.parquet" in run(LINE, "design", "--dry-run", "--profile", "site")


def test_two_problem_files_cannot_share_a_name():
    settings = LINE | {"name": "problem"}
    command(*CALDESIGN, "run", write(settings, "first.yaml"), DRAWS)
    before = Path(DRAWS).read_bytes()
    other = changed(settings, parameters={"k": uniform(0, 1)})
    assert "holds the results of first.yaml" in run(other, succeeds=False)
    assert "holds the results of first.yaml" in command(*CALDESIGN, "check", "problem.yaml", succeeds=False)
    assert len(caldesign.make_design(other)) == 5
    assert Path(DRAWS).read_bytes() == before


def test_a_moved_renamed_or_copied_project_carries_on():
    def is_refused(project, file):
        try:
            ownership.refuse_other_problem(Path(project, "results", "a"), Path(project, file))
        except caldesign.CaldesignError:
            return True
        return False

    Path("one/results/a").mkdir(parents=True)
    for file in ("first.yaml", "second.yaml"):
        write(LINE | {"name": "a"}, f"one/{file}")
    assert not is_refused("one", "second.yaml")
    ownership.sign(Path("one/results/a"), "run", [Path("one/first.yaml")])
    shutil.copytree("one", "copy")
    Path("one").rename("moved")
    Path("moved/link.yaml").symlink_to("first.yaml")
    assert [is_refused(project, "second.yaml") for project in ("copy", "moved")] == [True, True]
    assert not any(
        is_refused(*each) for each in [("copy", "first.yaml"), ("moved", "first.yaml"), ("moved", "link.yaml")]
    )
    Path("copy/first.yaml").rename("copy/renamed.yaml")
    write(LINE | {"name": "b"}, "moved/first.yaml")
    assert not is_refused("copy", "renamed.yaml")
    assert not is_refused("moved", "second.yaml")


NOISY_MODEL = """
import atexit, ctypes, os, subprocess, sys

print("chatter at import")
atexit.register(print, "chatter at exit")
subprocess.run(["echo", "chatter of a child"])
said = []

def predict(x, k):
    if not said:
        said.append(print("chatter", file=sys.__stdout__))
        os.write(1, b"chatter on the descriptor\\n")
        ctypes.CDLL(None).puts(b"chatter of C")
    return k * x
"""


def test_whatever_a_model_prints_goes_to_standard_error():
    Path("model.py").write_text(NOISY_MODEL)
    Path("points.csv").write_text("x\n1\n2\n")
    for words in (
        ["run", write(FIT | PYTHON), PARAMETERS, "--verbose"],
        ["check", "problem.yaml"],
        ["predict", RESULTS, "points.csv"],
    ):
        done = subprocess.run([*CALDESIGN, *words], capture_output=True, text=True, check=True)
        assert "chatter" not in done.stdout
        assert len({line for line in done.stderr.splitlines() if line.startswith("chatter")}) == 6
    header, *rows = (line.split(",") for line in done.stdout.splitlines())
    assert header[:2] == ["x", "mean"]
    assert [round(float(row[1])) for row in rows] == [2, 4]

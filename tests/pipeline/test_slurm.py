import os
import re
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from support import CALDESIGN, changed, command, decay, example, run, uniform, write

NODE = os.environ.get("CALDESIGN_TEST_SLURM")
# The test node has no accounting, and its queue is empty.
SLURM = [
    *("--profile", "slurm", "--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"),
]
DRAWS = "results/problem/prior_draws.parquet"


def resources(output):
    """Return the resources of each rule's last job in a dry run."""
    found = re.findall(r"^ *rule (\w+):\n(?:.+\n)*? +resources: (.*)", output, re.M)
    return {rule: dict(entry.split("=", 1) for entry in entries.split(", ")) for rule, entries in found}


def test_one_rules_resources_can_be_set_and_the_rest_stay():
    pytest.importorskip("snakemake_executor_plugin_slurm")
    settings = example("heat", model={"timeout": 3600, "surrogate": {"runs": 100, "calls_per_job": 50}})
    words = ["--set-resources", "simulate:mem_mb=16000", "--default-resources", "slurm_account=lab"]
    asked = resources(run(settings, "--dry-run", "--profile", "slurm", *words))
    assert [asked["simulate"][key] for key in ("mem_mb", "runtime", "slurm_account")] == ["16000", "240", "lab"]
    assert [asked["calibrate"][key] for key in ("mem_mb", "runtime")] == ["2000", "60"]
    assert all({"mem_mb", "runtime"} <= set(asked[rule]) for rule in ("search", "augment", "fit_surrogate", "predict"))


def test_no_allocation_grows_with_the_study():
    pytest.importorskip("snakemake_executor_plugin_slurm")
    output = run(decay(study={"repeats": 2000}), "study", "--dry-run", "--profile", "slurm")
    groups = [re.findall(r"^ +rule (\w+):", text, re.M) for text in output.split("Group job")[1:]]
    assert sum(group.count("score") for group in groups) >= 50
    assert max(map(len, groups)) == 2


@pytest.fixture
def node(monkeypatch):
    if not NODE:
        pytest.skip("the private Slurm node is not up; run .ci/with-slurm ./run pytest -m slow")
    monkeypatch.setenv("PATH", f"{NODE}{os.pathsep}{os.environ['PATH']}")


def jobs(states="all"):
    """Return the state of each job that this test has submitted."""
    rows = command("squeue", "--noheader", f"--states={states}", "--format=%i %T %Z").splitlines()
    return {number: state for number, state, folder in (row.split(" ", 2) for row in rows) if folder == str(Path.cwd())}


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.2)
    pytest.fail("it never happened")


@pytest.mark.slow
def test_the_slurm_profile_gives_a_local_runs_results(node):
    study = {"tau2": [0], "repeats": 2, "designs": ["robust", "factorial"], "test_points": 32}
    settings = example("heat", model={"surrogate": {"runs": 16, "calls_per_job": 8}}, design={"draws": 2}, study=study)
    run(settings | {"name": "cluster"}, *SLURM, "--retries", 0, timeout=1200)
    assert len(jobs()) >= 8
    assert set(jobs().values()) == {"COMPLETED"}
    run(settings | {"name": "local"})
    for path in Path("results/local").glob("*.parquet"):
        pd.testing.assert_frame_equal(
            pd.read_parquet(f"results/cluster/{path.name}"), pd.read_parquet(path), check_exact=True
        )
    assert Path("results/cluster/report.html").exists()


@pytest.mark.slow
def test_a_call_killed_for_memory_is_made_again_with_more(node):
    Path("solve").write_text(
        '#!/bin/sh\nmemory=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%m)\necho "$memory" >> calls\n'
        'if [ "$memory" = 2000M ] && mkdir hungry; then kill -9 $$; fi\necho "$1"\n'
    )
    Path("solve").chmod(0o755)
    model = {"command": "./solve {x} {a} {b}", "surrogate": {"runs": 6, "calls_per_job": 6}}
    run(decay() | {"model": model}, "results/problem/simulations.parquet", *SLURM, timeout=600)
    assert Path("calls").read_text().split() == ["2000M"] * 6 + ["4000M"]
    assert set(pd.read_parquet("results/problem/simulations.parquet")["status"]) == {"ok"}


def queue(settings):
    """Start a run whose job stays in the queue until `release`."""
    command("scontrol", "update", "PartitionName=test", "State=DOWN")
    process = subprocess.Popen([*CALDESIGN, "run", write(settings), DRAWS, *SLURM, "--retries", "0"])
    wait_until(lambda: process.poll() is not None or jobs("pending"))
    return process


def release():
    command("scontrol", "update", "PartitionName=test", "State=UP")


@pytest.mark.slow
def test_a_queued_job_keeps_to_its_snapshot_and_one_of_a_killed_run_touches_nothing(node):
    def with_mean(mean):
        return changed(decay(design={"draws": 1}), parameters={"a": uniform(mean - 1, mean + 1)})

    try:
        process = queue(with_mean(2))
        Path("problem.yaml").write_text("factors: [half edited")
        release()
        assert process.wait() == 0
        assert pd.read_parquet(DRAWS)["a"].item() == 2

        process = queue(with_mean(4))
        process.kill()
        process.wait()
        run(with_mean(6), DRAWS)
    finally:
        release()
    wait_until(lambda: "FAILED" in jobs().values())
    assert pd.read_parquet(DRAWS)["a"].item() == 6


@pytest.mark.slow
def test_a_running_job_of_a_killed_run_removes_no_newer_result(node):
    Path("model.py").write_text(
        "import os, time\n\n\ndef predict(x, a, b):\n"
        "    if 'SLURM_JOB_ID' in os.environ and os.path.exists('hold'):\n        os.rename('hold', 'held')\n"
        "        while os.path.exists('held'):\n            time.sleep(0.1)\n    return a + b * x\n"
    )
    Path("hold").touch()
    settings = decay(design={"draws": 1}) | {"model": {"python": "model.py:predict"}}
    with subprocess.Popen([*CALDESIGN, "run", write(settings), DRAWS, *SLURM]) as process:
        wait_until(Path("held").exists)
        process.kill()
    run(changed(settings, parameters={"a": uniform(5, 7)}), DRAWS)
    Path("held").unlink()
    wait_until(lambda: "FAILED" in jobs().values())
    assert pd.read_parquet(DRAWS)["a"].item() == 6

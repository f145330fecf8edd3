import os
from pathlib import Path

import pandas as pd
import pytest
from support import command, example, run

NODE = os.environ.get("CALDESIGN_TEST_SLURM")


@pytest.mark.skipif(not NODE, reason="the private Slurm node is not up; run .ci/with-slurm ./run pytest")
def test_the_slurm_profile_gives_a_local_runs_results(monkeypatch):
    monkeypatch.setenv("PATH", f"{NODE}{os.pathsep}{os.environ['PATH']}")
    study = {"tau2": [0], "repeats": 2, "designs": ["robust", "factorial"], "test_points": 32}
    settings = example("heat", model={"surrogate": {"runs": 16, "calls_per_job": 8}}, design={"draws": 2}, study=study)
    # The test node has no accounting, and its queue is empty.
    polling = [
        "--slurm-status-command",
        "squeue",
        "--slurm-init-seconds-before-status-checks",
        2,
        "--seconds-between-status-checks",
        2,
    ]
    run(settings | {"name": "cluster"}, "--profile", "slurm", *polling, "--retries", 0, timeout=1200)
    states = command("squeue", "--noheader", "--states=all", "--format=%T").split()
    assert len(states) >= 8
    assert set(states) == {"COMPLETED"}
    run(settings | {"name": "local"})
    for path in Path("results/local").glob("*.parquet"):
        pd.testing.assert_frame_equal(
            pd.read_parquet(f"results/cluster/{path.name}"), pd.read_parquet(path), check_exact=True
        )
    assert Path("results/cluster/report.html").exists()

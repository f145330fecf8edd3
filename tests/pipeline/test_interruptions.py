import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from support import CALDESIGN, decay, run, write

import caldesign
from caldesign.tables.atomic import hold_lock

SETTINGS = decay(design={"draws": 4, "draws_per_job": 2}, study={"tau2": [0.1], "repeats": 2, "designs": ["robust"]})
RESULTS = Path("results/problem")


def assert_as_if_undisturbed():
    expected = {
        "design": caldesign.make_design(SETTINGS),
        "posterior": caldesign.calibrate(SETTINGS).posterior,
        "study": caldesign.compare(SETTINGS),
    }
    for name, frame in expected.items():
        pd.testing.assert_frame_equal(pd.read_parquet(RESULTS / f"{name}.parquet"), frame, check_exact=True)


@pytest.mark.slow
def test_the_same_command_finishes_after_kills_and_keeps_the_finished_work():
    first_written = None
    for stage in ("search/0-1", "augment", "calibrate", "write_report"):
        with subprocess.Popen(
            [*CALDESIGN, "run", write(SETTINGS)], start_new_session=True, stderr=subprocess.DEVNULL
        ) as process:
            while not (RESULTS / "logs" / f"{stage}.log").exists():
                assert process.poll() is None
                time.sleep(0.005)
            os.killpg(process.pid, signal.SIGKILL)
        first_written = first_written or (RESULTS / "prior_draws.parquet").stat().st_mtime_ns
    assert "Report: " in run(SETTINGS)
    assert (RESULTS / "prior_draws.parquet").stat().st_mtime_ns == first_written
    assert_as_if_undisturbed()


@pytest.mark.slow
def test_a_write_that_fails_leaves_no_partial_result():
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    output = run(SETTINGS, "calibration", succeeds=False, preexec_fn=small_files)
    assert "File too large" in output
    assert not [*RESULTS.glob("posterior*"), *RESULTS.rglob("*.partial")]
    run(SETTINGS, "calibration", "study")
    assert_as_if_undisturbed()


def test_two_runs_cannot_share_a_results_folder():
    with hold_lock(RESULTS / ".lock", wait=False):
        assert "another run is working in results/problem" in run(SETTINGS, succeeds=False)
    assert not list(RESULTS.glob("*.parquet"))

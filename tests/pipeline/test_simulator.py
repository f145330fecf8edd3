"""The heat example's solver, behind a wrapper that counts its calls and fails on request."""

import os
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from support import CALDESIGN, changed, example, run, write

import caldesign

WRAPPER = """#!/bin/sh
echo "$*" >> started
if [ -e broken ]; then echo "licence server is down" >&2; exit 2; fi
if [ -e flaky ] && [ "${2%7}" != "$2" ]; then echo nan; exit; fi
python3 -S heat.py "$@"
"""
SIMULATIONS = "results/heat/simulations.parquet"


def heat(runs, **more):
    Path("solve").write_text(WRAPPER)
    Path("solve").chmod(0o755)
    model = {"command": "./solve {position} {seconds} {diffusivity} {loss}", "files": ["heat.py"]}
    return example(
        "heat",
        model=model | {"surrogate": {"runs": runs, "calls_per_job": 6} | more},
        design={"draws": 4, "draws_per_job": 4},
    )


def calls():
    return Path("started").read_text().splitlines() if Path("started").exists() else []


@pytest.mark.slow
def test_no_finished_simulation_is_paid_for_twice():
    settings = heat(30)
    Path("flaky").touch()
    with subprocess.Popen(
        [*CALDESIGN, "run", write(settings)], start_new_session=True, stderr=subprocess.DEVNULL
    ) as killed:
        while len(calls()) < 15 and killed.poll() is None:
            time.sleep(0.005)
        os.killpg(killed.pid, signal.SIGKILL)
    assert 15 <= len(calls()) < 30

    run(settings, SIMULATIONS)
    failed = (pd.read_parquet(SIMULATIONS)["status"] == "nan").sum()
    assert failed > 0
    assert pd.read_parquet(SIMULATIONS)["temperature"].isna().sum() == failed
    # Only the calls in flight at the kill, one a core, may start again.
    assert len(set(calls())) == 30 <= len(calls()) <= 30 + os.cpu_count()

    # The bounds on the sds below are those of the paper's fit, which allows for no discrepancy in step one.
    before, settings = len(calls()), changed(heat(40), calibration={"method": "two_step"})
    Path("flaky").unlink()
    run(settings, "--retry-failed")
    assert len(calls()) == before + failed + 10
    assert set(pd.read_parquet(SIMULATIONS)["status"]) == {"ok"}
    found = pd.read_parquet("results/heat/parameters.parquet")
    assert ((found["mean"] - [1.1, 0.006]).abs() < 3 * found["sd"]).all()
    assert (found["sd"] < [0.05, 0.001]).all()

    before = len(calls())
    other = changed(
        settings, design={"runs": 9}, calibration={"discrepancy": "never"}, study={"repeats": 2}, model={"timeout": 99}
    )
    run(other, "results/heat/design.parquet", "--forceall")
    pd.testing.assert_frame_equal(caldesign.make_design(other), pd.read_parquet("results/heat/design.parquet"))
    assert len(calls()) == before

    Path("heat.py").write_text(Path("heat.py").read_text() + "# a finer mesh\n")
    run(other, SIMULATIONS)
    assert len(calls()) == before + 40


def test_too_many_failures_stop_the_run_with_the_programs_words():
    Path("broken").touch()
    output = run(heat(40), succeeds=False)
    assert "licence server is down" in output.split("Error: ")[-1]
    assert "--retry-failed" in output
    assert len(calls()) < 40


def test_a_longer_time_limit_retries_only_the_time_outs():
    settings = heat(8)
    Path("solve").write_text(
        '#!/bin/sh\necho "$*" >> started\nif mkdir slow; then sleep 60; fi\npython3 -S heat.py "$@"\n'
    )
    with pytest.warns(caldesign.CaldesignWarning, match=r"1 of 8 simulations failed \(1 timeout\)"):
        caldesign.make_design(changed(settings, model={"timeout": 2}))
    caldesign.make_design(settings)
    assert sorted(Counter(calls()).values()) == [1] * 7 + [2]

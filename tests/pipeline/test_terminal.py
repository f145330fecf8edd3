"""What `caldesign run` shows, and how it ends."""

import os
import pty
import re
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import CALDESIGN, decay, example, rules_in, run, write

from caldesign.terminal.failures import Failures
from caldesign.terminal.tracker import Running, Tracker

SIMULATIONS = "results/problem/simulations.parquet"


def simulated(body, **surrogate):
    """Return a problem whose model does `body` in each of 6 calls."""
    head = "import logging, os, signal, time\nfrom pathlib import Path\nimport numpy as np\n"
    Path("model.py").write_text(f"{head}def f(x, a, b):\n    {body}\n    return a * np.exp(-b * x)\n")
    return decay() | {"model": {"python": "model.py:f", "surrogate": {"runs": 6, "calls_per_job": 3} | surrogate}}


def test_the_toys_design_is_brief_and_has_no_animation_when_piped():
    output = run(example("toy", calibration=None, study=None))
    assert len(output.splitlines()) <= 45
    assert not re.search(r"[\r\x1b]|jobid|Snakemake", output)
    assert re.search(r"Searching for the best settings: 1 of 13 jobs done, about \d+ (s|min) left", output)
    assert output.index("Writing the report") < output.index("Make 8 runs")
    assert output.endswith("Report: results/toy/report.html\n")


@pytest.mark.slow
def test_a_terminal_gets_one_line_with_the_calls_and_a_jobs_warning_at_once():
    wait = "while not Path('go').exists(): time.sleep(0.01)"
    body = f"print('chatter'); logging.getLogger('caldesign').warning('This is slow.')\n    {wait}\n    time.sleep(0.3)"
    ours, theirs = pty.openpty()
    words = [*CALDESIGN, "run", write(simulated(body)), SIMULATIONS, "--cores", "1"]
    with subprocess.Popen(words, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = ""
        with suppress(OSError):
            while chunk := os.read(ours, 1000):
                shown += chunk.decode()
                if "Warning: This is slow." in shown:
                    Path("go").touch()
    os.close(ours)
    assert process.returncode == 0
    assert re.search(r"Simulating: [12] of 6 calls done, about", shown)
    left_on_screen = [line.rpartition("\r")[2].replace("\x1b[K", "") for line in shown.split("\r\n")]
    assert list(filter(None, left_on_screen)) == ["Warning: This is slow.", "Results: results/problem"]
    assert "chatter" in Path("results/problem/logs/simulate/0-2.log").read_text()


@pytest.mark.slow
def test_verbose_shows_snakemake_and_the_model_and_jobs_draw_their_own_random_numbers():
    output = run(simulated("print('chatter'); return np.random.random()"), SIMULATIONS, "--verbose")
    assert rules_in(output) == {"plan_simulations", "simulate", "gather_simulations"}
    assert "chatter" in output
    assert pd.read_parquet(SIMULATIONS)["y"].nunique() == 6


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("raise ValueError('no licence')", "no licence"),
        pytest.param("os.kill(os.getpid(), signal.SIGKILL)", "was killed, most likely", marks=pytest.mark.slow),
    ],
)
def test_a_failure_shows_one_cause_and_its_log(body, cause):
    output = run(simulated(body), "results/problem/surrogate.parquet", succeeds=False)
    (error,) = re.findall(r"^Error: .*", output, re.M)
    assert cause in error
    assert Path(re.search(r"^Log: (\S+)", output, re.M)[1]).is_file()
    assert len(output.splitlines()) < 12


def test_an_unknown_option_gets_our_usage():
    done = subprocess.run([*CALDESIGN, "run", write(decay()), "--corse", "2"], capture_output=True, text=True)
    usage, error = done.stderr.splitlines()
    assert usage.startswith("usage: caldesign run")
    assert error == "Error: --corse is an unknown option. Did you mean '--cores'?"
    assert done.returncode == 2


@pytest.mark.slow
def test_snakemakes_other_answers_and_errors_come_through():
    assert "digraph" in run(decay(), "--dag")
    assert "conda environment" in run(decay(), "--lint", succeeds=False)
    assert run(decay(), "results/none.csv", succeeds=False).startswith("Error: No rule to produce results/none.csv")


@pytest.fixture
def interruptible():
    """Let child processes hear Ctrl-C. They would ignore it if a script had put the tests in the background."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        pytest.param(os.killpg, signal.SIGTERM, 143, marks=pytest.mark.slow),
        pytest.param(os.kill, signal.SIGTERM, 143, marks=pytest.mark.slow),
        pytest.param(os.kill, signal.SIGKILL, -9, marks=pytest.mark.slow),
    ],
)
def test_a_signal_ends_the_run_and_leaves_no_process(send, number, status):
    settings = simulated("Path('called').touch()\n    while not Path('go').exists(): time.sleep(0.01)")
    words = [*CALDESIGN, "run", write(settings), "--cores", "1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while not Path("called").exists():
            assert process.poll() is None
            time.sleep(0.01)
        family = psutil.Process(process.pid).children(recursive=True)
        send(process.pid, number)
        if send is os.kill:
            Path("go").touch()
        output = process.communicate()[1]
    assert process.returncode == status
    assert "Error" not in output
    assert status < 0 or output.endswith("Finished work is kept: run again to go on.\n")
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(family, timeout=20)[1])


def test_the_time_left_follows_the_calls_and_counts_those_of_an_earlier_run():
    tracker = Tracker({"plan_simulations": 1, "simulate": 4, "fit_surrogate": 1}, [5] * 6)
    tracker.start(0, Running("plan_simulations", 0))
    assert tracker.seconds_left(1) is None
    tracker.finish(0, 2)
    for number in (1, 2):
        tracker.start(number, Running("simulate", 2, calls=5))
    assert tracker.seconds_left(30) is None
    for job in tracker.running.values():
        job.share = 2 / 5
    # A call takes a minute: 3 more in each running job, then 5 in each of two, and 2 s for the last stage.
    assert tracker.seconds_left(122) == pytest.approx(3 * 60 + 5 * 60 + 2)
    assert tracker.line(tracker.oldest, 122) == "Simulating: 14 of 30 calls done, about 8 min left"


def test_a_failure_that_a_retry_mended_is_not_the_cause():
    failures = Failures()
    failures.of_job(1, "search", [], "SLURM status is: 'TIMEOUT'")
    failures.of_job(2, "score", [], "SLURM status is:\n 'OUT_OF_MEMORY'")
    failures.forget(1)
    failures.of_snakemake("Exiting because a job execution failed. Look below for error messages")
    failures.of_job(2, "score", [], None)
    assert failures.lines() == ["Error: a job of the stage score failed: SLURM status is: 'OUT_OF_MEMORY'"]


def test_the_job_at_fault_is_found_in_a_failed_group():
    failures, logs = Failures(), {"augment": None, "calibrate": "done\n", "predict": "half way\n"}
    for number, (stage, text) in enumerate(logs.items()):
        if text:
            Path(stage).write_text(text)
        failures.of_job(number, stage, [stage], None)
    assert failures.lines()[0] == "Error: a job of the stage predict failed. Its last output was: half way"


@pytest.mark.slow
def test_another_directory_has_the_log_of_a_failure():
    output = run(simulated("os._exit(3)"), SIMULATIONS, "--directory", "there", "--cores", "1", succeeds=False)
    assert "Error: a job of the stage simulate ended with exit status 3." in output
    assert "Log: there/results/problem/logs/simulate/" in output
    assert not list(Path("there/.snakemake/caldesign").glob("news*"))

from pathlib import Path

import psutil
import pytest
from support import decay

import caldesign
from caldesign.models.command import Command


def call(script, timeout=20, **inputs):
    Path("program").write_text(f"#!/bin/sh\n{script}\n")
    Path("program").chmod(0o755)
    problem = caldesign.load(decay() | {"model": {"command": "./program {x} --a={a} {b} '{{}}'", "timeout": timeout}})
    return Command(problem).call({"x": 3.0, "a": 0.1, "b": 1e-20} | inputs, Path("call.log"))


@pytest.mark.parametrize(
    ("script", "status", "detail"),
    [
        ("echo working; echo ' 1.5D+00 '; echo", "ok", ""),
        ("echo 1.5; echo no licence >&2; exit 3", "crashed", "exit status 3; it said: no licence"),
        ("kill -SEGV $$", "crashed", "signal 11"),
        ("echo NaN", "nan", "NaN"),
        ("echo 1,5", "unreadable", "'1,5'"),
        ("true", "unreadable", "printed nothing"),
    ],
)
def test_outcomes(script, status, detail):
    outcome = call(script)
    assert (outcome.status, detail in outcome.detail, outcome.values == (1.5,)) == (status, True, status == "ok")
    assert f"--- {status}" in Path("call.log").read_text()


def test_values_arrive_as_single_words_and_no_shell_sees_them():
    call('printf "%s\\n" "$@" > words; echo 1', x="a b; $(touch made) {a}")
    assert Path("words").read_text().splitlines() == ["a b; $(touch made) {a}", "--a=0.1", "1e-20", "{}"]
    assert not Path("made").exists()


def test_a_time_out_leaves_no_process_behind():
    script = (
        "sleep 300 & echo $! > pids; (setsid sleep 300 & echo $! >> pids); env -i sleep 300 & echo $! >> pids; wait"
    )
    assert call(script, timeout=1.5).status == "timeout"
    pids = [int(word) for word in Path("pids").read_text().split()]
    assert len(pids) == 3
    assert not [pid for pid in pids if psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("echo {xx} {a} {b}", "Did you mean 'x'"),
        ("echo {x} {a}", "never passes {b}"),
        ("echo {a} {b} | tail", "no shell"),
        ("./absent {a} {b}", "cannot be run"),
    ],
)
def test_mistakes_in_the_command(command, message):
    with pytest.raises(caldesign.CaldesignError, match=message):
        caldesign.load(decay() | {"model": {"command": command}})

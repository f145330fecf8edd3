"""A call is found again whenever it is still right, and never otherwise."""

import hashlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import span, uniform, write

import caldesign
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.fingerprint import digest, is_same_model, model_fingerprint
from caldesign.models.simulations import Simulator
from caldesign.tables import store

ANSWER = "awk -v x=$1 -v k=$2 '{ print $1 * k * x }' inputs/data/gain.txt"
CALLS = Path("results/simulator_calls")


@pytest.fixture(autouse=True)
def inputs(in_a_scratch_folder, monkeypatch):
    Path("inputs").mkdir()
    Path("common").mkdir()
    Path("common/gain.txt").write_text("1\n")
    Path("inputs/data").symlink_to("../common")
    program(ANSWER)
    monkeypatch.setattr("caldesign.models.command.time", SimpleNamespace(sleep=lambda _: None))


def program(script):
    Path("run.sh").write_text(f"echo $1 >> calls.txt\n{script}\n")


def settings(**model):
    model = (model or {"command": "sh run.sh {x} {k}"}) | {"files": ["inputs"], "surrogate": {"runs": 4}}
    return {"factors": {"x": span(1, 4)}, "parameters": {"k": uniform(1, 5)}, "model": model}


def simulate(retries_left=None, **model):
    problem = caldesign.load(settings(**model))
    return Simulator(problem, Path("results"), retries_left).run(computer_experiment(problem))


def gain():
    answers = simulate()
    return round(float((answers["y"] / answers["x"] / answers["k"]).mean()), 3)


def calls():
    return len(Path("calls.txt").read_text().split())


def first_release_fingerprint():
    def content(path):
        return hashlib.sha256(path.read_bytes()).hexdigest()[:20]

    files = sorted(Path(top, name) for top, _, names in os.walk("inputs") for name in names)
    folder = digest([(file.relative_to("inputs").as_posix(), content(file)) for file in files])
    return digest([["sh", "run.sh", "{x}", "{k}"], [folder, content(Path("run.sh"))]])


def store_as_the_first_release():
    time.sleep(0.02)  # file times tick coarsely
    simulate()
    next(CALLS.iterdir()).rename(CALLS / first_release_fingerprint())
    time.sleep(0.02)


def without_the_link():
    Path("inputs/data").unlink()
    shutil.copytree("common", "inputs/data")


def test_a_change_behind_a_link_is_seen_and_litter_costs_no_calls():
    Path("inputs/loop").symlink_to(".")
    Path("common/back").symlink_to("../inputs")
    Path("inputs/broken").symlink_to("nowhere")
    Path("inputs/itself").symlink_to("itself")
    assert gain() == 1
    Path("common/gain.txt").write_text("2\n")
    assert (gain(), calls()) == (2, 8)
    Path("common/gain.txt").write_text("1\n")
    for name in ("inputs/.DS_Store", "common/._gain.txt", "common/Thumbs.db", "inputs/~$book.xlsx"):
        Path(name).write_text("litter")
    assert (gain(), calls()) == (1, 8)
    Path("inputs/.settings").write_text("a hidden file may be an input")
    assert (gain(), calls()) == (1, 12)


def test_a_plain_folder_has_the_first_releases_fingerprint_and_files():
    without_the_link()
    assert model_fingerprint(caldesign.load(settings())) == first_release_fingerprint()
    first = simulate().records()[0]
    stored = store.load(CALLS / first_release_fingerprint() / f"{digest({'x': first['x'], 'k': first['k']})}.parquet")
    assert list(stored.columns) == ["x", "k", "y", "status"]
    assert stored.details == {"response": "y", "detail": "", "timeout": 3600}


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("litter_then", [False, True])
def test_the_first_releases_calls_are_found_among_litter_and_links(linked, litter_then):
    if not linked:
        without_the_link()
    if litter_then:
        Path("inputs/.DS_Store").write_text("then")
    store_as_the_first_release()
    saved = first_release_fingerprint()
    Path("inputs/desktop.ini").write_text("since")
    assert is_same_model(caldesign.load(settings()), None, saved, next(CALLS.glob("*/*.parquet")))
    assert (gain(), calls()) == (1, 4)


@pytest.mark.parametrize(("change", "total"), [("nothing", 4), ("command", 8), ("file", 8), ("deletion", 8)])
def test_rewritten_litter_loses_no_call_that_is_still_right(change, total):
    for name in ("inputs/.DS_Store", "inputs/mesh"):
        Path(name).write_text("then")
    store_as_the_first_release()
    if change == "file":
        Path("inputs/mesh").write_text("now")
    if change == "deletion":
        Path("inputs/mesh").unlink()
    Path("inputs/.DS_Store").write_text("now")
    simulate(command="sh run.sh {x} {k}" + " fine" * (change == "command"))
    assert calls() == total


@pytest.mark.parametrize("backdated", [False, True])
def test_the_first_releases_calls_are_not_used_after_a_change_that_it_missed(backdated):
    store_as_the_first_release()
    Path("common/gain.txt").write_text("2\n")
    if backdated:
        os.utime("common/gain.txt", (1e9, 1e9))
    with pytest.warns(caldesign.CaldesignWarning, match="4 stored simulations are not used"):
        assert (gain(), calls()) == (2, 8)


def test_a_call_during_which_the_files_change_is_not_stored():
    program(f"[ $(wc -l < calls.txt) = 3 ] && echo 10 > common/gain.txt\n{ANSWER}")
    with pytest.raises(caldesign.CaldesignError, match=r"files changed.*gain.txt"):
        simulate()
    Path("common/gain.txt").write_text("1\n")
    assert (gain(), calls()) == (1, 5)


def test_an_edit_that_is_undone_within_a_call_is_not_stored_either():
    edit = f"sleep 0.02; echo 10 > common/gain.txt; {ANSWER}; echo 1 > common/gain.txt; exit"
    program(f"if [ $(wc -l < calls.txt) = 3 ]; then {edit}; fi\n{ANSWER}")
    assert (gain(), calls()) == (1, 5)


def test_a_model_that_rewrites_its_files_unchanged_pays_for_that_once():
    program(f"sleep 0.02; echo 1 > common/gain.txt\n{ANSWER}")
    assert (gain(), calls()) == (1, 5)


@pytest.mark.parametrize("death", ["kill -9 $$", "exit 137", "echo MemoryError >&2; exit 1"])
def test_a_call_killed_for_memory_is_made_again_by_the_retry(death):
    program(f"if [ $(wc -l < calls.txt) -le 2 ]; then {death}; fi\n{ANSWER}")
    with pytest.raises(caldesign.CaldesignError, match=r"2 simulation.*lack of memory"):
        simulate(retries_left=2)
    assert (set(simulate(retries_left=1)["status"]), calls()) == ({"ok"}, 6)


def test_a_program_that_always_dies_blocks_no_run_and_is_given_up():
    program("exit 137")
    assert [(set(simulate()["status"]), calls()) for _ in range(3)] == [({"killed"}, count) for count in (8, 12, 12)]
    assert Simulator(caldesign.load(settings()), Path("results")).forget_failures() == 4
    assert (set(simulate(retries_left=0)["status"]), calls()) == ({"killed"}, 16)


def test_a_function_that_runs_out_of_memory():
    Path("model.py").write_text("def predict(x, k):\n    raise MemoryError\n")
    with pytest.raises(caldesign.CaldesignError, match="lack of memory"):
        simulate(retries_left=1, python="model.py:predict")
    assert set(simulate(retries_left=0, python="model.py:predict")["status"]) == {"killed"}


@pytest.mark.slow
def test_a_function_that_kills_its_process_does_not_block_for_ever():
    Path("model.py").write_text(
        "import os\n\n\ndef predict(x, k):\n    return os.kill(os.getpid(), 9) if x < 1.3 else x\n"
    )
    script = (
        "import caldesign, pathlib\nfrom caldesign.models import computer_experiment as c, simulations as s\n"
        f"p = caldesign.load({write(settings(python='model.py:predict'))!r})\n"
        "s.Simulator(p, pathlib.Path('results')).run(c.computer_experiment(p))"
    )
    assert [subprocess.run([sys.executable, "-c", script]).returncode for _ in range(4)] == [-9, -9, -9, 0]

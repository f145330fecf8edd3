"""The two promises to users of release 0.1.0, tested against that release itself. The data are invented."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import CALDESIGN, ROOT, changed, command, decay, run, write

import caldesign

RELEASE = "e063ab0"
RESULTS = Path("results/problem")
SHEET = RESULTS / "run_sheet.csv"
DATA = "x,y\n0,2.02\n0,1.97\n1,1.3\n2,0.71\n2,0.76\n3,0.52\n5,0.2\n9,0.01\n"
SOLVER = """#!/bin/sh
echo "$*" >> calls
awk -v x="$1" -v a="$2" -v b="$3" 'BEGIN { printf "%.12g\\n", a * exp(-b * x) }'
"""
FUNCTION = "import numpy as np\n\n\ndef predict(x, a, b):\n    return a * np.exp(-b * x)\n"

# Prints what a program or a problem file may rely on.
INTERFACE = """
import inspect, json, caldesign
from caldesign.api import Fit
from caldesign.cli import _parser
from caldesign.pipeline.command_line import TARGETS
from caldesign.problem.schema import Settings

schema = Settings.model_json_schema()

def keys(node, path):
    node = schema["$defs"][node["$ref"].split("/")[-1]] if "$ref" in node else node
    yield path
    yield from (f"{path}={value}" for value in node.get("enum", [node["const"]] if "const" in node else []))
    for each in [*node.get("anyOf", []), node.get("additionalProperties"), node.get("items")]:
        yield from keys(each, path) if isinstance(each, dict) else ()
    for name, each in node.get("properties", {}).items():
        yield from keys(each, f"{path}.{name}")

names = [*keys(schema, "key"), *(f"target {name}" for name in TARGETS), *caldesign.__all__]
functions = {name: getattr(caldesign, name) for name in caldesign.__all__} | {"predict": Fit.predict}
for name, function in functions.items():
    arguments = inspect.signature(function).parameters.values() if inspect.isfunction(function) else ()
    for place, each in enumerate(arguments):
        names.append(f"{name} argument {place} {each.name} = {each.default!r}")
for name, parser in _parser()._subparsers._group_actions[0].choices.items():
    names += [f"{name} {word}" for action in parser._actions for word in action.option_strings or [action.dest]]
print(json.dumps(names))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Return the release's folder, and the environment that runs it."""
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the release's commit {RELEASE} is not in this copy's git history")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    environment = os.environ | {"PYTHONPATH": str(folder / "src")}
    assert str(folder) in command(sys.executable, "-c", "import caldesign; print(caldesign.__file__)", env=environment)
    return folder, environment


def test_its_names_arguments_flags_keys_and_rules_still_exist(release):
    folder, environment = release
    then, now = (set(json.loads(command(sys.executable, "-c", INTERFACE, env=each))) for each in (environment, None))
    assert {"key.design.fill=maximin", "key.factors.step", "init --example", "make_design", "target study"} <= then
    assert then - now == set()

    def rules(root):
        text = "".join(path.read_text() for path in [root / "Snakefile", *root.glob("workflow/rules/*.smk")])
        return set(re.findall(r"^ *rule (\w+):", text, re.M))

    assert len(rules(folder)) > 30
    assert rules(folder) - rules(ROOT) == set()


def stored_files():
    """Return the names of the results, with the columns of each table."""
    names = {str(path) for path in [*RESULTS.glob("[a-z]*.*"), *RESULTS.glob("figures/*")]}
    return names | {f"{path} {column}" for path in RESULTS.glob("*.parquet") for column in pd.read_parquet(path)}


def simulated(**surrogate):
    Path("solve").write_text(SOLVER)
    Path("solve").chmod(0o755)
    return {"model": {"command": "./solve {x} {a} {b}", "surrogate": {"runs": 24, "calls_per_job": 24} | surrogate}}


def with_a_study():
    Path("model.py").write_text(FUNCTION)
    return {"model": {"python": "model.py:predict"}, "study": {"tau2": [0.01], "repeats": 2, "test_points": 16}}


@pytest.mark.parametrize(
    "sections",
    [
        simulated,
        pytest.param(lambda: simulated(nested="rerun", rounds=2), id="nested", marks=pytest.mark.slow),
        pytest.param(with_a_study, marks=pytest.mark.slow),
    ],
)
def test_what_it_stored_predicts_as_it_did_and_a_rerun_keeps_its_calls_and_its_sheet(release, sections):
    Path("data.csv").write_text(DATA)
    Path("calls").touch()
    settings = decay(runs=6, design={"draws": 3, "draws_per_job": 3}, calibration={"data": "data.csv"}) | sections()
    command(*CALDESIGN, "run", write(settings), env=release[1])
    sheet = pd.read_csv(SHEET).assign(y=[0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
    sheet.to_csv(SHEET, index=False)
    typed, calls, files = SHEET.read_bytes(), Path("calls").read_text(), stored_files()
    assert len(calls.splitlines()) >= 24 * ("command" in settings["model"])
    design, predictions = (pd.read_parquet(RESULTS / f"{name}.parquet") for name in ("design", "predictions"))
    script = "import caldesign; print(sorted(caldesign.load_calibration('results/problem').summary))"
    summary = set(ast.literal_eval(command(sys.executable, "-c", script, env=release[1])))

    fit = caldesign.load_calibration(RESULTS)
    pd.testing.assert_frame_equal(fit.predict()[list(predictions)], predictions, rtol=1e-10, atol=1e-12)
    pd.testing.assert_frame_equal(fit.posterior, pd.read_parquet(RESULTS / "posterior.parquet"), check_exact=True)

    assert f"kept at {SHEET}" in run(settings)
    assert Path("calls").read_text() == calls
    assert SHEET.read_bytes() == typed
    pd.testing.assert_frame_equal(pd.read_parquet(RESULTS / "design.parquet"), design, check_exact=True)
    assert files - stored_files() == set()
    assert summary - set(caldesign.load_calibration(RESULTS).summary) == set()
    assert len(caldesign.calibrate(changed(settings, calibration={"max_steps": 100}), SHEET).parameters) >= 2
    assert Path("calls").read_text() == calls

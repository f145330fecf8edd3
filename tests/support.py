"""Problems and commands that many tests use."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import caldesign
from caldesign.bundle_paths import examples
from caldesign.pipeline.in_process import InProcess
from caldesign.problem.problem import Problem

ROOT = Path(__file__).parents[1]
CALDESIGN = [sys.executable, "-m", "caldesign"]


def uniform(low, high, **more):
    return {"prior": "uniform", "low": low, "high": high, **more}


def normal(mean, sd, **more):
    return {"prior": "normal", "mean": mean, "sd": sd, **more}


def span(low, high, **more):
    return {"low": low, "high": high, **more}


def problem(formula, factors, parameters, runs=None, **sections):
    settings = {"factors": factors, "parameters": parameters, "model": {"formula": formula}}
    return changed(settings | ({"design": {"runs": runs}} if runs else {}), **sections)


def changed(settings, **sections):
    """Return the settings with some keys of some sections replaced; None removes a section."""
    merged = dict(settings)
    for name, value in sections.items():
        both = isinstance(value, dict) and isinstance(merged.get(name), dict)
        merged[name] = merged[name] | value if both else value
    return {name: value for name, value in merged.items() if value is not None}


def example(name, **sections):
    """Return an example's settings, with its files copied into the working folder."""
    source = examples()[name]
    for path in source.parent.glob(f"{source.stem}.*"):
        if path != source:
            Path(path.name).write_bytes(path.read_bytes())
    settings = Problem.from_files([source]).settings.model_dump(exclude_defaults=True)
    return changed(settings, **sections)


def decay(runs=8, **sections):
    settings = problem("a*exp(-b*x)", {"x": span(0, 10)}, {"a": uniform(1, 3), "b": uniform(0.3, 0.8)}, runs)
    return changed(settings, **sections)


def designed(settings, certify=False):
    """Return the stages' `Planning` and the design as a DataFrame."""
    work = InProcess(caldesign.load(settings), certify).before("diagnose")
    return work.planning, work.table("design").frame()


def toy_model(x1, x2, eta):
    return np.exp(-eta * (x1 - 1.5 * x2) ** 2) + np.exp(-2 * eta * (x1 + x2 - 0.7) ** 2)


def write(settings, path="problem.yaml"):
    Path(path).write_text(json.dumps(settings, indent=1, ensure_ascii=False), encoding="utf-8")
    return path


def command(*words, succeeds=True, **options):
    """Run a command and return all that it printed, which never includes a traceback."""
    done = subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    assert (done.returncode == 0) == succeeds, done.stdout[-4000:]
    assert "Traceback" not in done.stdout, done.stdout[-4000:]
    return done.stdout


def run(settings, *words, **options):
    return command(*CALDESIGN, "run", write(settings), *words, **options)


def rules_in(output):
    """Return the rules that a run, or a dry run, had jobs for."""
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.M)) - {
        "all",
        "design",
        "calibration",
        "study",
        "report",
    }

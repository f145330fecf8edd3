"""Time and peak memory as the work grows tenfold, and at the largest sizes that are promised."""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import caldesign
from benchmarks.speed import timed, toy
from caldesign.models.build import direct_model

FACTORS = [f"x{index}" for index in range(10)]
LARGE = {
    "factors": {name: {"low": 0, "high": 1} for name in FACTORS},
    "parameters": {name: {"prior": "uniform", "low": 1, "high": 3} for name in "abcdfghk"},
    "model": {
        "formula": "a*exp(-b*x0*x1) + c*x2/(d*0.1 + x2)*(1 + x3) + sin(f*(x4 + x5)) + g*x6^h + exp(-k*(x7 - x8)^2)*x9"
    },
    "design": {"runs": 100, "draws": 200},
}
# A child inherits its parent's peak memory, so a run is started from a process that has used none.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measurements(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((count, 2)), columns=["x1", "x2"])
    model = direct_model(caldesign.load(toy())).evaluate(data.to_numpy(), np.array([0.5]))[:, 0]
    return data.assign(y=model + 0.1 * np.sin(6 * data["x1"]) + 0.05 * rng.normal(size=count))


def with_candidates(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        measurements(count).to_csv(path := Path(folder) / "candidates.csv")
        caldesign.make_design(toy(design={"runs": 8, "candidates": path}))


def study(**settings: int) -> None:
    caldesign.compare(toy(study={"tau2": [0, 0.1], "designs": ["robust"]} | settings))


def with_responses(count: int) -> dict[str, Any]:
    """The toy, measured by several instruments that each see it through another gain."""
    settings = toy(study=None, calibration=None, response=None)
    names = [f"y{index}" for index in range(count)]
    formulas = {name: f"({settings['model']['formula']})*(1 + {index}*x1/10)" for index, name in enumerate(names)}
    settings = {key: value for key, value in settings.items() if value}
    return settings | {"responses": {name: {} for name in names}, "model": {"formula": formulas}}


def calibrate_responses(count: int) -> None:
    problem, data = caldesign.load(with_responses(count)), measurements(30).drop(columns="y")
    means = direct_model(problem).evaluate(data.to_numpy(), np.array([0.5]))
    data[list(problem.settings.responses)] = np.random.default_rng(2).normal(means, 0.05)
    caldesign.calibrate(problem, data).predict()


GROWING: dict[str, tuple[int, Callable[[int], Any]]] = {
    "draws": (100, lambda count: caldesign.make_design(toy(design={"runs": 8, "draws": count}))),
    "repeats": (100, lambda count: study(repeats=count)),
    "candidates": (10_000, with_candidates),
    "responses of a design": (1, lambda count: caldesign.make_design(with_responses(count))),
    "responses of a calibration": (1, calibrate_responses),
    "test points": (2000, lambda count: study(test_points=count)),
    "measurements": (2000, lambda count: caldesign.calibrate(toy(), measurements(count)).predict()),
}


def cost(work: Callable[[int], Any], size: int) -> tuple[float, float]:
    """Return seconds, and the peak MB that the work allocates. Tracing slows it, so that is a second run."""
    seconds = timed(lambda: work(size))[0]
    tracemalloc.start()
    work(size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def growth_tables() -> dict[str, pd.DataFrame]:
    caldesign.calibrate(toy())
    rows = {}
    for name, (size, work) in GROWING.items():
        small, large = cost(work, size), cost(work, 10 * size)
        rows[f"{name}, {size:,} to {10 * size:,}"] = {
            label: f"{before:.3g} to {after:.3g} {unit} ({after / before:.1f}×)"
            for label, unit, before, after in zip(("time", "memory"), ("s", "MB"), small, large, strict=True)
        }
    return {"Ten times the work, on the toy": pd.DataFrame(rows).T}


def run(settings: dict[str, Any], *options: str, table: pd.DataFrame | None = None) -> tuple[float, float]:
    """Return the seconds that the pipeline takes, and the peak resident MB of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "problem.yaml").write_text(json.dumps(settings))
        if table is not None:
            table.to_csv(Path(folder) / "table.csv", index=False)
        words = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "caldesign", "run", "problem.yaml", *options]
        seconds, peak = timed(lambda: subprocess.check_output(words, cwd=folder), 1)
        return seconds, int(peak) / 1024


def two_cores() -> pd.DataFrame:
    """A shared machine's speed drifts, so the ways take turns. Two unrelated runs show what its cores can give."""

    def search(cores: str) -> float:
        return run(LARGE, "results/problem/local_designs.parquet", "--cores", cores)[0]

    with ThreadPoolExecutor(2) as pool:
        seconds = np.array([[search("1"), search("2"), np.mean(list(pool.map(search, "11")))] for _ in range(3)])
    rows = [
        [f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}×", f"{2 * one / both:.2f}×"]
        for one, two, both in [*seconds, seconds.mean(axis=0)]
    ]
    columns = ["one core", "two cores", "faster by", "two unrelated runs at once"]
    return pd.DataFrame(rows, index=["round 1", "round 2", "round 3", "mean"], columns=columns)


def simulated() -> tuple[dict[str, Any], pd.DataFrame]:
    table = pd.DataFrame(np.random.default_rng(1).random((2000, 10)), columns=[*FACTORS[:7], *"abc"])
    table["y"] = table.eval("exp(-(1 + a)*x0*x1) + x2/(0.3 + b + x2)*(1 + x3) + sin((1 + c)*(x4 + x5)) + x6**2")
    settings = {
        "factors": {name: {"low": 0, "high": 1} for name in FACTORS[:7]},
        "parameters": {name: {"prior": "uniform", "low": 0, "high": 1} for name in "abc"},
        "model": {"table": "table.csv"},
        "design": {"runs": 20},
    }
    return settings, table


def scale_tables() -> dict[str, pd.DataFrame]:
    settings, table = simulated()
    calibration = toy(design=None, study=None, calibration={"data": "table.csv"})
    found = {
        "10 factors, 8 parameters, 100 runs, 200 draws": run(LARGE, "--cores", "2"),
        "a design from 2,000 simulations in 10 inputs": run(settings, "design", "--cores", "2", table=table),
        "a calibration on 2,000 measurements": run(
            {k: v for k, v in calibration.items() if v}, table=measurements(2000)
        ),
        "a dry run with 2,000 search jobs": run(
            toy(design={"runs": 8, "draws": 2000, "draws_per_job": 1}), "--dry-run"
        ),
    }
    rows = {
        name: {"time": f"{seconds:.0f} s", "largest process": f"{peak:.0f} MB"}
        for name, (seconds, peak) in found.items()
    }
    return {"Whole pipeline runs": pd.DataFrame(rows).T}

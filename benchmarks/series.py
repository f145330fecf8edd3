"""Time and peak memory of a series as its runs or samples grow tenfold, and of a large dynamic model."""

import os
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import caldesign
from caldesign.models.build import direct_model

Settings = dict[str, Any]


def uniform(low: float, high: float) -> Settings:
    return {"prior": "uniform", "low": low, "high": high}


def small(runs: int, samples: int, strategy: str = "robust") -> Settings:
    """An intermediate in A → B → C, with an initial amount and a temperature to set."""
    return {
        "factors": {"a0": {"low": 1, "high": 2}, "warmth": {"low": 0, "high": 1}, "t": {"low": 0, "high": 20}},
        "series": {"along": "t", "samples": samples},
        "parameters": {"k1": uniform(0.6, 1.4), "k2": uniform(0.1, 0.3), "e": uniform(0.3, 0.9)},
        "model": {"terms": {"k": "k1*exp(e*warmth)"}, "formula": "a0*k/(k - k2)*(exp(-k2*t) - exp(-k*t))"},
        "design": {"runs": runs, "strategy": strategy, "draws": 8},
    }


def large(strategy: str = "robust") -> Settings:
    """A chain of ten reactions with a saturating first step, of which three intermediates are measured."""
    fluxes = ["k0*exp(warmth)*s0/(1 + s0)", *(f"k{i}*exp({i % 3 - 1}*warmth)*s{i}" for i in range(1, 10))]
    states = {"s0": {"initial": "feed", "rate": f"-{fluxes[0]}"}}
    for i in range(1, 10):
        states[f"s{i}"] = {"initial": "seed" if i % 3 == 2 else 0, "rate": f"{fluxes[i - 1]} - {fluxes[i]}"}
    return {
        "factors": {"feed": {"low": 1, "high": 5}, "seed": {"low": 0, "high": 2}}
        | {"warmth": {"low": 0, "high": 1}, "t": {"low": 0, "high": 30}},
        "series": {"along": "t", "samples": 10},
        "parameters": {f"k{i}": uniform(0.7 * rate, 1.3 * rate) for i, rate in enumerate(np.geomspace(2, 0.3, 10))},
        "responses": {name: {"noise_sd": 0.02} for name in ("s3", "s6", "s9")},
        "model": {"time": "t", "ode": states},
        "design": {"runs": 20, "strategy": strategy},
    }


def measured(settings: Settings, noise: float = 0.02) -> pd.DataFrame:
    """Return invented measurements: random settings, with evenly spaced times."""
    problem, rng = caldesign.load(settings), np.random.default_rng(1)
    region, samples = problem.whole_region, settings["series"]["samples"]
    points = rng.random((problem.runs, len(region))).repeat(samples, axis=0)
    points[:, -1] = np.tile(np.arange(1, samples + 1) / samples, problem.runs)
    values = region.values(points)
    means = direct_model(problem).evaluate(values, problem.priors.guess)
    columns = dict(
        zip([each.name for each in problem.responses], (means + noise * rng.normal(size=means.shape)).T, strict=True)
    )
    return pd.DataFrame(region.columns(values) | columns)


def calibrate(settings: Settings) -> None:
    caldesign.calibrate(settings, measured(settings))


def seconds(work: Callable[[], object]) -> float:
    """Count child processes too, since the compiler runs in one."""
    start = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - start


def megabytes(work: Callable[[], object]) -> float:
    """Tracing slows the work, so this is a run of its own."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def work_on(problem: Callable[..., Settings], task: str) -> Callable[[], object]:
    if task == "calibration":
        return partial(calibrate, problem())
    return partial(caldesign.make_design, problem(strategy=task))


TASKS = ("robust", "optimal", "calibration")
SIZES = {"runs, 10 to 100": (100, 5), "samples a run, 5 to 50": (10, 50)}


def growth_table() -> pd.DataFrame:
    rows = {}
    for task in TASKS:
        first = work_on(partial(small, 10, 5), task)
        first()  # imports
        before = seconds(first), megabytes(first)
        for name, size in SIZES.items():
            work = work_on(partial(small, *size), task)
            costs = zip(("time", "memory"), ("s", "MB"), before, (seconds(work), megabytes(work)), strict=True)
            rows[f"{task}: {name}"] = {
                label: f"{less:.3g} to {more:.3g} {unit} ({more / less:.1f}×)" for label, unit, less, more in costs
            }
    return pd.DataFrame(rows).T


def tables() -> dict[str, pd.DataFrame]:
    times = {task: {"processor time": f"{seconds(work_on(large, task)):.0f} s"} for task in TASKS}
    return {
        "Ten times the work, on A → B → C": growth_table(),
        "20 runs of 10 samples of 3 responses, with 10 states and 10 parameters": pd.DataFrame(times).T,
    }

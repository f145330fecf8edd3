"""Optimal designs beside Pyomo.DoE, pydex and R's AlgDesign. Every score is computed apart from all of them."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import caldesign
from benchmarks.speed import Row, peer, row
from caldesign.bundle_paths import examples
from caldesign.design.search.local_problem import efficient_rounding
from caldesign.models.ode.compiler import compiled
from caldesign.problem.problem import Problem

Timed = tuple[float, Any]
TURNS = 3  # the machine's speed drifts, so each program counts at its quickest
_STEP = 1e-20  # of a complex-step derivative


def ours(settings: dict[str, Any], columns: list[str], compiling: bool = False) -> Timed:
    """Return the quickest of some calls after the first, which imports. Equations are compiled by a child process."""
    caldesign.make_design(settings | {"design": settings["design"] | {"starts": 1}})
    seconds = []
    for _ in range(TURNS):
        if compiling:
            compiled.cache_clear()
        start, plan = _processor_seconds(), caldesign.make_design(settings)
        seconds.append(_processor_seconds() - start)
    return min(seconds), plan[columns].to_numpy()


def _processor_seconds() -> float:
    return time.process_time() + os.times().children_user + os.times().children_system


def python_peer(task: str, package: str, python: Path | None) -> Timed | None:
    if (
        not python
        or not python.exists()
        or subprocess.run([python, "-c", f"import {package}"], capture_output=True).returncode
    ):
        print(f"skipped the peer for {task}: --peers names no environment that has {package}")
        return None
    words = [python, Path(__file__).with_name("python_peers.py"), task]
    printed = [subprocess.run(words, check=True, capture_output=True, text=True).stdout for _ in range(TURNS)]
    answer = min((json.loads(each.splitlines()[-1]) for each in printed), key=lambda each: each["seconds"])
    return answer["seconds"], np.array(answer["design"])


def log_det(model: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> float:
    rows = np.column_stack([model(values + 1j * _STEP * axis).ravel().imag / _STEP for axis in np.eye(len(values))])
    return float(np.linalg.slogdet(rows.T @ rows)[1])


def advanced(a: Any, b: Any, k1: Any, k2: Any, span: Any) -> tuple[Any, Any]:
    """Return A and B of A -> B -> C after some time at constant rates."""
    first, second = np.exp(-k1 * span), np.exp(-k2 * span)
    return a * first, b * second + a * k1 / (k2 - k1) * (first - second)


def reactor_score(run: np.ndarray) -> float:
    """Return log10 det of the information on the parameters' logarithms. `run` has CA0 and eight temperatures."""

    def model(logs: np.ndarray) -> np.ndarray:
        values, a, b, found = np.exp(logs), run[0], 0.0, []
        for temperature in run[1:]:
            a, b = advanced(a, b, *(values[:2] * np.exp(-1000 * values[2:] / (8.314 * temperature))), 0.125)
            found += [a, b, run[0] - a - b]
        return np.array(found) / 0.01

    return log_det(model, np.log([84.79, 371.72, 7.78, 15.05])) / np.log(10)


def reactor(python: Path | None) -> dict[str, Row]:
    settings = Problem.from_files([examples()["reactor"]]).settings.model_dump(exclude_defaults=True)
    theirs, columns = python_peer("reactor", "pyomo", python), list(settings["factors"])[:9]
    return {
        f"the reactor's profile, {label} (Pyomo.DoE)": row(
            ours(settings | {"design": settings["design"] | change}, columns, compiling),
            theirs,
            lambda mine, other: f"scores {reactor_score(mine[0]):.2f} against {reactor_score(other):.2f}",
        )
        for label, change, compiling in (
            ("one start", {"starts": 1}, False),
            ("one start and the compiling", {"starts": 1}, True),
            ("default", {}, False),
        )
    }


def kinetics(python: Path | None, heated: bool, samples: int = 12) -> Row:
    """pydex gives weights, which are rounded to as many samples."""
    guesses = dict(list({"k1": 0.7, "k2": 0.2, "e1": 1.0, "e2": 1.5}.items())[: 4 if heated else 2])
    first, second = (f"k{at}*exp(e{at}*heat)" if heated else f"k{at}" for at in (1, 2))
    settings = {
        "factors": ({"heat": {"low": -1, "high": 1}} if heated else {}) | {"t": {"low": 0, "high": 20}},
        "parameters": {
            name: {"prior": "uniform", "low": 0.8 * each, "high": 1.2 * each} for name, each in guesses.items()
        },
        "responses": {"A": {"noise_sd": 0.01}, "B": {"noise_sd": 0.01}},
        "model": {
            "time": "t",
            "ode": {"A": {"initial": 1, "rate": f"-{first}*A"}, "B": {"initial": 0, "rate": f"{first}*A - {second}*B"}},
        },
        "series": {"along": "t", "samples": 1 if heated else samples},
        "design": {"runs": samples if heated else 1, "strategy": "optimal", "draws": 1},
    }

    def score(heats: Any, times: np.ndarray) -> float:
        def model(values: np.ndarray) -> np.ndarray:
            rates = [values[at] * np.exp(values[2 + at] * heats if heated else 0) for at in (0, 1)]
            return np.array(advanced(1, 0, rates[0], rates[1], times))

        return log_det(model, np.array(list(guesses.values()))) / len(guesses)

    def quality(mine: np.ndarray, other: np.ndarray) -> str:
        rounded = np.repeat(other, efficient_rounding(other[:, 2] / other[:, 2].sum(), samples), axis=0)
        gain = score(mine[:, 0], mine[:, -1]) - score(rounded[:, 0], rounded[:, 1])
        return f"D-efficiency {np.exp(gain):.3f} of the peer's"

    theirs = python_peer("temperatures" if heated else "times", "pydex", python)
    return row(ours(settings, list(settings["factors"])), theirs, quality)


def split_plot(starts: int | str) -> Row:
    """A full quadratic in w, s1 and s2, in five plots of three runs."""
    names = ["w", "s1", "s2"]
    terms = ["1", *names, *(f"{x}*{y}" for at, x in enumerate(names) for y in names[: at + 1])]
    settings = {
        "factors": {name: {"levels": [-1, 0, 1]} for name in names},
        "parameters": {f"b{at}": {"prior": "normal", "mean": 0, "sd": 1} for at in range(len(terms))},
        "model": {"formula": " + ".join(f"b{at}*{term}" for at, term in enumerate(terms))},
        "design": {
            "runs": 15,
            "strategy": "optimal",
            "draws": 1,
            "starts": starts,
            "blocks": {"count": 5, "fixed": "w"},
        },
    }

    def score(x: np.ndarray) -> float:
        rows = np.column_stack([np.ones(15), x, *(x[:, i] * x[:, j] for i in range(3) for j in range(i + 1))])
        return float(
            np.linalg.slogdet(rows.T @ np.linalg.solve(np.eye(15) + np.kron(np.eye(5), np.ones((3, 3))), rows))[1]
        )

    theirs = peer("split_plot", "AlgDesign")
    return row(
        ours(settings, names), theirs, lambda mine, other: f"ln det {score(mine):.2f} against {score(other):.2f}"
    )


def tables(python: Path | None) -> dict[str, pd.DataFrame]:
    rows = reactor(python) | {
        "12 sampling times (pydex)": kinetics(python, heated=False),
        "12 temperatures and times (pydex)": kinetics(python, heated=True),
        "a split plot, one start (AlgDesign)": split_plot(1),
        "a split plot, default (AlgDesign)": split_plot("auto"),
    }
    return {"Optimal designs, in seconds of the processor": pd.DataFrame(rows).T}

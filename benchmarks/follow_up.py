"""Eight runs and then eight more, against sixteen planned at once, under wide priors."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import caldesign
from benchmarks.problems import Case, cases
from benchmarks.reality import KINDS, Reality, realities
from benchmarks.strategies import PAPERS, interval

WIDE = {
    "toy": {"eta": {"prior": "loguniform", "low": 0.2, "high": 20}},
    "michaelis_menten": {"K": {"prior": "loguniform", "low": 0.01, "high": 1}},
    "compartment": {
        "a": {"prior": "loguniform", "low": 1, "high": 20},
        "b": {"prior": "loguniform", "low": 0.02, "high": 0.7},
    },
}


# For each way of working: the strategy, and the settings of the first and the second batch.
WAYS = {
    "robust": ("robust", {}, {}),
    "robust, `replicates: 1` a batch": ("robust", {"replicates": 1}, {"replicates": 1}),
    "predictive": ("predictive", {}, {}),
    "predictive, `later_runs: 8`": ("predictive", {"later_runs": 8}, {}),
}


def log_ratios(task: tuple[Case, str], repeats: int) -> np.ndarray:
    """Return the log RMSPE ratio of each repeat. Repeats alternate between no discrepancy and a smooth one."""
    case, (strategy, first_options, second_options) = task[0], WAYS[task[1]]

    def planned(runs: int, **more: object) -> pd.DataFrame:
        return caldesign.make_design(case.settings | {"design": {"runs": runs, "strategy": strategy, **more}})

    problem = caldesign.load(case.settings)
    names, (tests, worlds) = problem.region.names, realities(case, problem, repeats)
    first, whole, results = planned(8, **first_options), planned(16), []
    for repeat, world in enumerate(worlds):
        kind = KINDS.index("smooth" if repeat % 2 else "none")

        def experiment(*plans: pd.DataFrame, world: Reality = world, kind: int = kind) -> pd.DataFrame:
            runs = pd.concat(plans)[names]
            return runs.assign(y=world.measure(runs.to_numpy(), "runs")[kind])

        with tempfile.TemporaryDirectory() as folder:
            experiment(first).to_csv(done := Path(folder) / "done.csv", index=False)
            second = planned(8, existing=done, **second_options)
        errors = [
            caldesign.calibrate(problem, data).predict(pd.DataFrame(tests, columns=names))["mean"]
            - world.measure(tests, "tests")[kind]
            for data in (experiment(first, second), experiment(whole))
        ]
        results.append(0.5 * np.log((errors[0] ** 2).mean() / (errors[1] ** 2).mean()))
    return np.array(results)


def tables(repeats: int) -> dict[str, pd.DataFrame]:
    widened = [
        replace(
            case,
            settings=case.settings
            | {"parameters": case.settings["parameters"] | WIDE[case.name], "calibration": PAPERS},
        )
        for case in cases()
        if case.name in WIDE
    ]
    with ProcessPoolExecutor() as pool:
        logs = np.array(list(pool.map(partial(log_ratios, repeats=repeats), product(widened, WAYS))))
    rows = {
        way: {label: interval(each[parity::2]) for parity, label in enumerate(("no discrepancy", "smooth discrepancy"))}
        for way, each in zip(WAYS, logs.reshape(len(widened), len(WAYS), repeats).mean(axis=0), strict=True)
    }
    return {"RMSPE of 8 + 8 runs over that of 16 at once by the same strategy": pd.DataFrame(rows).T}

"""Do 95% intervals hold, and do the residual checks keep quiet, under each kind of noise? The model is invented."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import caldesign
from caldesign.calibration.estimator import Estimator
from caldesign.models.build import direct_model
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements
from caldesign.study.scores import score_datasets
from caldesign.study.truth import Truth

RUNS, SAMPLES = 4, 6
DECAY = "a*exp(-b*t*(1 + x))"
NOISES = {
    "constant": {},
    "constant, known": {"noise_sd": 2},
    "proportional": {"noise": "proportional"},
    "proportional, known": {"noise": "proportional", "noise_cv": 0.1},
    "combined": {"noise": "combined"},
    "combined, known": {"noise": "combined", "noise_sd": 2, "noise_cv": 0.1},
    "lognormal": {"noise": "lognormal"},
    "poisson": {"noise": "poisson"},
    "binomial": {"noise": "binomial", "trials": 50},
    "outliers": {"outliers": True},
    "censored": {"limits": {"low": 12}},
    "correlated": {"correlated": True},
    "blocks": {},
    "three responses": {},
}
# What the warnings of the residual checks say.
CHECKS = ("grows with the signal", "relatively larger", "with the rest", "overdispersed", "are correlated")


def settings_of(kind: str) -> dict:
    response = NOISES[kind]
    settings = {
        "factors": {"x": {"low": 0, "high": 1}, "t": {"low": 0, "high": 4}},
        "parameters": {
            name: {"prior": "lognormal", "median": median, "sigma": 0.3} for name, median in (("a", 100), ("b", 0.4))
        },
        "response": response,
        "model": {"formula": f"1 - exp(-{DECAY}/60)" if kind == "binomial" else DECAY},
        "design": {"runs": RUNS * SAMPLES},
        "study": {"tau2": [0], "test_points": 64},
    }
    if kind == "three responses":
        del settings["response"]
        settings["responses"] = {"u": {}, "v": {"noise": "proportional"}, "w": {"noise": "poisson"}}
        settings["model"] = {"formula": {"u": DECAY, "v": f"1.1*a - {DECAY}", "w": "a*b*(0.5 + x)"}}
    if kind == "correlated":
        settings |= {"series": {"along": "t", "samples": SAMPLES}, "design": {"runs": RUNS, "replicates": 0}}
    unknown = {name for each in caldesign.load(settings).responses for name in each.unknown}
    sizes = {"noise_sd": 0.1 if kind == "lognormal" else 2, "noise_cv": 0.1}
    settings["study"] |= {name: sizes[name] for name in unknown}
    return settings | ({"calibration": {"block": "day"}} if kind == "blocks" else {})


def row(kind: str, repeats: int) -> dict[str, str]:
    warnings.simplefilter("ignore", caldesign.CaldesignWarning)
    problem = caldesign.load(settings_of(kind))
    model, run = direct_model(problem), np.repeat(np.arange(RUNS), SAMPLES)
    settings = np.column_stack([run / (RUNS - 1), np.tile(np.linspace(0, 4, SAMPLES), RUNS)])
    labels = {"correlated": {"run": run}, "blocks": {"block": np.arange(len(run)) % 5}}.get(kind, {})
    runs = replace(Measurements.blank(settings, len(problem.responses)), labels=labels)
    truths = problem.priors.quantile(stream(1, kind).random((repeats, 2)))
    worlds = [Truth(problem, model, truth, "formula") for truth in truths]
    datasets, tests = (
        [world.experiments(runs, repeat)[0] for repeat, world in enumerate(worlds)],
        worlds[0].test_settings,
    )
    measured = np.array([world.measure(tests, repeat, "test noise")[0] for repeat, world in enumerate(worlds)])
    scores = score_datasets(Estimator.of(problem, model, settings), datasets, truths, tests, measured, stream(2, kind))
    quick, alarms = settings_of(kind), []
    quick["calibration"] = quick.get("calibration", {}) | {"max_steps": 60}
    for data in datasets[: repeats // 8]:
        frame = data.table(problem.whole_region, problem.responses).frame().rename(columns={"block": "day"})
        if "censored" in frame:
            frame["y"] = np.where(frame.pop("censored"), "<", "") + frame["y"].astype(str)
        alarms.append(any(check in note for note in caldesign.calibrate(quick, frame).warnings for check in CHECKS))
    return {
        "parameters covered": f"{scores.parameters_covered.mean():.3f}",
        "new measurements covered": f"{scores.coverage.mean():.3f}",
        "false alarms": f"{sum(alarms)} of {len(alarms)}",
    }


def tables(repeats: int) -> dict[str, pd.DataFrame]:
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(row, repeats=repeats), NOISES)
    return {f"95% intervals, with {repeats} truths drawn from the prior": pd.DataFrame(rows, index=list(NOISES))}

"""Do model probabilities pick the true model as often as they claim? The two mechanisms are invented."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import caldesign
from caldesign.numerics.sampling import stream

TIMES, NOISE = np.repeat(np.linspace(0.2, 2, 6), 2), 0.05
RATE = {"k": {"prior": "lognormal", "median": 0.7, "sigma": 0.4}}
WAYS = {"no bias allowed": {"location_scale": False, "discrepancy": "never"}, "the defaults": {}}
CLAIMS = (0.5, 0.7, 0.9, 1.0)


def trial(repeat: int, way: str) -> tuple[float, bool]:
    """Draw a model and its rate, and return the favourite's probability and whether it is the true one."""
    warnings.simplefilter("ignore", caldesign.CaldesignWarning)
    rng = stream(1, "rivals", repeat)
    second_order, rate = rng.random() < 0.5, 0.7 * np.exp(0.4 * rng.normal())
    mean = 1 / (1 + rate * TIMES) if second_order else np.exp(-rate * TIMES)
    settings = {
        "factors": {"t": {"low": 0, "high": 2}},
        "parameters": RATE,
        "response": {"noise_sd": NOISE},
        "model": {"formula": "exp(-k*t)"},
        "alternatives": {"second_order": {"parameters": RATE, "model": {"formula": "1/(1 + k*t)"}}},
        "calibration": WAYS[way] | {"max_steps": 60},
    }
    fit = caldesign.calibrate(settings, {"t": TIMES, "y": mean + NOISE * rng.normal(size=len(TIMES))})
    chance = fit.summary["models"][1]["probability"]
    return max(chance, 1 - chance), (chance > 0.5) == second_order


def tables(repeats: int) -> dict[str, pd.DataFrame]:
    rows = {}
    for way in WAYS:
        with ProcessPoolExecutor() as pool:
            found = pd.DataFrame(pool.map(partial(trial, way=way), range(repeats)), columns=["claim", "right"])
        groups = {"all": found} | {
            f"claims of {each.left:g} to {each.right:g}": part
            for each, part in found.groupby(pd.cut(found["claim"], CLAIMS), observed=False)
        }
        rows[way] = {
            name: f"{part['claim'].mean():.2f} / {part['right'].mean():.2f} ({len(part)})"
            for name, part in groups.items()
        }
    return {"Mean probability of the favourite / share that were true (data sets)": pd.DataFrame(rows).T}

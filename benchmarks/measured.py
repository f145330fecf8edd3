"""Choose 12 of NIST's real measurements, calibrate on them, and predict the rest."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import caldesign
from benchmarks.strategies import interval
from benchmarks.strd import Dataset

RUNS = 12
CASES = (("Kirby2", "constant"), ("Chwirut2", "constant"), ("Chwirut2", "combined"))


def rows_for(wanted: np.ndarray, measured: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Give each run a measurement of its own: a random one at its setting, or else the nearest unused."""
    order, taken = rng.permutation(len(measured)), []
    for setting in wanted:
        free = order[~np.isin(order, taken)]
        taken.append(free[np.abs(measured[free] - setting).argmin()])
    return taken


def errors(repeat: int, dataset: Dataset, noise: str) -> dict[str, float]:
    """The priors run from half to twice NIST's starting values, and know nothing of the certified fit."""
    ends = np.column_stack([dataset.starts / 2, dataset.starts * 2])
    settings = dataset.problem(ends.min(axis=1), ends.max(axis=1)) | {"seed": repeat}
    settings["response"] = {"noise": noise}
    settings["calibration"] = {"location_scale": False, "max_steps": 1500}
    data, x, rng = dataset.data, dataset.data["x"].to_numpy(), np.random.default_rng(repeat)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "measured.csv", index=False)
        choices = {
            strategy: caldesign.make_design(
                settings | {"design": {"runs": RUNS, "strategy": strategy, "candidates": path}}
            )["x"]
            for strategy in ("robust", "predictive")
        }
    choices |= {"evenly spaced": np.linspace(x.min(), x.max(), RUNS), "random": rng.choice(x, RUNS, replace=False)}
    results = {}
    for name, wanted in choices.items():
        rows = rows_for(np.asarray(wanted), x, rng)
        rest = data.drop(index=rows)
        predicted = caldesign.calibrate(settings, data.iloc[rows]).predict(rest)["mean"].to_numpy()
        results[name] = np.sqrt(np.mean((predicted - rest["y"]) ** 2))
    return results


def tables(folder: Path, repeats: int) -> dict[str, pd.DataFrame]:
    rows = {}
    for name, noise in CASES:
        if not (path := folder / f"{name}.dat").exists():
            print(f"skipped {name}: {path} is absent")
            continue
        dataset = Dataset.read(path)
        with ProcessPoolExecutor() as pool:
            found = pd.DataFrame(pool.map(partial(errors, dataset=dataset, noise=noise), range(repeats)))
        rows[f"{name}, {noise} noise"] = {
            design: interval(np.log(column.to_numpy() / dataset.residual_sd)) for design, column in found.items()
        } | {"predictive over random": interval(np.log(found["predictive"] / found["random"]).to_numpy())}
    return {"RMSPE on the rest, over the certified residual deviation of all the data": pd.DataFrame(rows).T}

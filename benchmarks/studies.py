"""The paper's two studies with many repeats. The diaper problem's constants are invented stand-ins."""

from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import caldesign
from benchmarks.strategies import ratio
from caldesign.bundle_paths import examples

VARIANCES = {"toy": [0, 0.01, 0.1, 0.5], "diaper": [0, 6]}
REPEATS = 200


def study(name: str) -> pd.DataFrame:
    settings = caldesign.load(examples()[name]).settings.model_dump(exclude_defaults=True)
    settings["study"] |= {"tau2": VARIANCES[name], "repeats": REPEATS}
    rows = {}
    for tau2, scores in caldesign.compare(settings).groupby("tau2"):
        row = {
            design: ratio(scores, design, "robust", by="design")
            for design in scores["design"].unique()
            if design != "robust"
        }
        row["coverage of robust"] = f"{scores[scores['design'] == 'robust']['coverage'].mean():.2f}"
        rows[f"{name}, τ² = {tau2:g}"] = row
    return pd.DataFrame(rows).T


def tables() -> dict[str, pd.DataFrame]:
    with ProcessPoolExecutor() as pool:
        return {f"RMSPE over robust, {REPEATS} repeats": pd.concat(pool.map(study, VARIANCES))}

"""Exact D-optimal designs for Scheffé's quadratic on bounded mixtures, beside AlgDesign's `optFederov`.

Both choose among the same blends: those on a grid, which the peer lists and caldesign takes as steps. The score is
ln det X'X, computed here. The flare is a textbook's bounded mixture, and the other bounds are invented.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

import caldesign
from benchmarks.speed import Row, peer, row, timed

# Each component's least and greatest share, the step, and the runs.
FLARE = [(0.4, 0.6), (0.1, 0.5), (0.1, 0.5), (0.03, 0.08)]
FIVE = [(0.1, 0.5), (0.05, 0.4), (0, 0.3), (0.1, 0.35), (0, 0.25)]
CASES = {
    "flare: 4 components in steps of 1%, 15 runs": (FLARE, 0.01, 15),
    "flare: in steps of 0.5%": (FLARE, 0.005, 15),
    "flare: in steps of 0.2%": (FLARE, 0.002, 15),
    "5 components in steps of 2.5%, 20 runs": (FIVE, 0.025, 20),
}


def log_determinant(blends: np.ndarray) -> float:
    terms = np.column_stack([blends, *(first * second for first, second in combinations(blends.T, 2))])
    return float(np.linalg.slogdet(terms.T @ terms)[1])


def scheffe(bounds: list[tuple[float, float]], step: float, runs: int) -> dict[str, Any]:
    names = [f"x{index + 1}" for index in range(len(bounds))]
    terms = {f"b{index}": term for index, term in enumerate([*names, *map("*".join, combinations(names, 2))])}
    return {
        "factors": {name: {"low": a, "high": b, "step": step} for name, (a, b) in zip(names, bounds, strict=True)},
        "constraints": [" + ".join(names) + " == 1"],
        "parameters": {name: {"prior": "normal", "mean": 1, "sd": 5} for name in terms},
        "model": {"formula": " + ".join(f"{name}*{term}" for name, term in terms.items())},
        "design": {"runs": runs, "strategy": "optimal", "draws": 1},
    }


def compare(bounds: list[tuple[float, float]], step: float, runs: int) -> Row:
    settings = scheffe(bounds, step, runs)
    sizes = np.array([round(1 / step), runs])
    return row(
        timed(lambda: caldesign.make_design(settings)[list(settings["factors"])].to_numpy()),
        peer("mixture", "AlgDesign", bounds=np.rint(np.transpose(bounds) / step), sizes=sizes),
        lambda ours, theirs: f"ln det {log_determinant(ours):.4f} against {log_determinant(theirs):.4f}",
    )


def tables() -> dict[str, pd.DataFrame]:
    return {"Beside `optFederov`": pd.DataFrame({name: compare(*case) for name, case in CASES.items()}).T}

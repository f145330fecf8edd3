"""Read NIST's Statistical Reference Datasets for nonlinear regression as caldesign problems."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

DEFAULT_FOLDER = Path(__file__).parents[2] / "shared" / "nist"


@dataclass(frozen=True)
class Dataset:
    formula: str
    data: pd.DataFrame
    starts: np.ndarray
    certified: np.ndarray
    deviations: np.ndarray
    residual_sd: float

    @classmethod
    def read(cls, path: Path) -> "Dataset":
        text = path.read_text()
        response, formula = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", text, re.M | re.S).groups()
        numbers = np.array([line.split() for line in re.findall(r"^\s*b\d+\s*=(.*)$", text, re.M)], dtype=float)
        header, *rows = text[text.rindex("Data:") + 5 :].strip().splitlines()
        data = pd.DataFrame(np.array([row.split() for row in rows], dtype=float), columns=header.split())
        data["y"] = data["y"] if response == "y" else np.log(data["y"])
        residual_sd = float(re.search(r"Residual Standard Deviation:\s*(\S+)", text)[1])
        formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
        return cls(formula, data, numbers[:, :2], numbers[:, 2], numbers[:, 3], residual_sd)

    def problem(self, low: np.ndarray, high: np.ndarray) -> dict[str, Any]:
        """Return the problem with uniform priors between the given bounds, and no guesses."""
        factors = self.data.drop(columns="y")
        return {
            "factors": {name: {"low": column.min(), "high": column.max()} for name, column in factors.items()},
            "parameters": {
                f"b{index + 1}": {"prior": "uniform", "low": low[index], "high": high[index]}
                for index in range(len(low))
            },
            "model": {"formula": self.formula},
            "calibration": {"location_scale": False, "discrepancy": "never"},
        }

    def wide_problem(self) -> dict[str, Any]:
        """Each prior runs from 0 to ten times the largest value in the file, with the parameter's sign."""
        far = 10 * np.abs(np.column_stack([self.starts, self.certified])).max(axis=1) * np.sign(self.certified)
        return self.problem(np.minimum(far, 0), np.maximum(far, 0))

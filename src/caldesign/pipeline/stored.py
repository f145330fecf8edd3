"""A calibration in a results folder: what is saved with it, and how it is opened again."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from caldesign.calibration.result import Calibration
from caldesign.errors import CaldesignError, warn
from caldesign.models.build import working_model
from caldesign.models.fingerprint import digest, model_fingerprint
from caldesign.problem.problem import Problem
from caldesign.problem.schema import Settings
from caldesign.tables import store
from caldesign.tables.store import Table


def provenance(problem: Problem, surrogate: Table | None, results: Path) -> dict[str, object]:
    """Return what `StoredCalibration` needs to rebuild the model, and to see that it is the same one."""
    return {
        "settings": problem.settings.model_dump(exclude_defaults=True),
        "folder": os.path.relpath(problem.folder, results),
        "model": _identity(problem, surrogate),
    }


def _identity(problem: Problem, surrogate: Table | None) -> str:
    if surrogate is None:
        return model_fingerprint(problem) if problem.settings.model.python else ""
    return digest([surrogate[problem.response].tolist(), surrogate.details["length_scales"]])


@dataclass(frozen=True)
class StoredCalibration:
    """The tables open whatever has become of the model. Only `calibration` needs it."""

    results: Path
    measured: Table
    posterior: Table
    parameters: Table
    discrepancy: Table

    @classmethod
    def open(cls, results: Path) -> "StoredCalibration":
        names = ("measurements", "posterior", "parameters", "discrepancy")
        if not (results / "posterior.parquet").exists():
            raise CaldesignError(
                f"{results} holds no calibration. Give the folder results/<name> of a problem that has been run "
                "with its measurements in calibration.data."
            )
        stored = cls(results, *(store.load(results / f"{name}.parquet") for name in names))
        if "simulated" in stored.measured.details:
            warn(
                f"The calibration in {results} is a rehearsal on simulated data, and says nothing of the real "
                "system. Name your measurements in calibration.data, and run again."
            )
        return stored

    @cached_property
    def calibration(self) -> Calibration:
        saved = self.posterior.details["provenance"]
        folder = Path(os.path.normpath(self.results.absolute() / saved["folder"]))
        problem = Problem(Settings.model_validate(saved["settings"]), folder, str(self.results))
        surrogate = store.load(self.results / "surrogate.parquet") if problem.surrogate else None
        if _identity(problem, surrogate) != saved["model"]:
            raise CaldesignError(f"{self.results}: the model has changed since this calibration. Run it again.")
        model = working_model(problem, surrogate)
        return Calibration(problem, model, self.measured, self.posterior, self.parameters, self.discrepancy)

"""A calibration in a results folder: what is saved with it, and how it is opened again."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from caldesign.calibration.result import Calibration
from caldesign.errors import CaldesignError, warn
from caldesign.models.build import working_model
from caldesign.models.fingerprint import is_same_model, model_identity
from caldesign.pipeline.encoding import decode, encode
from caldesign.pipeline.plan import Plan
from caldesign.pipeline.scopes import REGION, visible_inputs
from caldesign.problem.problem import Inputs, Problem
from caldesign.problem.schema import Settings
from caldesign.tables import store
from caldesign.tables.store import Table

# What release 0.1.0 left unstated because they were its defaults.
_FIRST_DEFAULTS: dict[str, dict[str, Any]] = {
    "calibration": {"method": "two_step", "location_scale": True},
    "model": {"vectorized": True},
}


def provenance(problem: Problem, surrogate: Table | None, results: Path) -> dict[str, object]:
    """Return what `StoredCalibration` needs to rebuild the problem with no table of the user's, and the model."""
    settings = problem.settings.model_dump(exclude_defaults=True)
    for section, keys in _FIRST_DEFAULTS.items():
        stated = {key: getattr(getattr(problem.settings, section) or problem.calibration, key) for key in keys}
        settings[section] = settings.get(section, {}) | stated
    return {
        "settings": {key: value for key, value in settings.items() if key not in ("design", "study")},
        "inputs": encode(visible_inputs(problem.inputs, hidden=REGION)),
        "folder": os.path.relpath(problem.folder, results),
        "model": model_identity(problem, surrogate),
    }


def _stored_problem(saved: dict[str, Any], results: Path) -> Problem:
    settings = dict(saved["settings"])
    for section, defaults in _FIRST_DEFAULTS.items():
        settings[section] = defaults | settings.get(section, {})
    folder = Path(os.path.normpath(results.absolute() / saved["folder"]))
    inputs = Inputs(**decode(saved["inputs"])) if "inputs" in saved else Inputs()
    return Problem(Settings.model_validate(settings), folder, str(results), inputs)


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

    def tables(self) -> dict[str, Table]:
        """Return the calibration's result tables, with its surrogate's."""
        names = Plan(self.calibration.problem).tables(["calibration"])
        return {name: store.load(self.results / f"{name}.parquet") for name in names}

    @cached_property
    def calibration(self) -> Calibration:
        saved = self.posterior.details["provenance"]
        problem = _stored_problem(saved, self.results)
        surrogate = store.load(self.results / "surrogate.parquet") if problem.surrogate else None
        if not is_same_model(problem, surrogate, saved["model"], self.results / "posterior.parquet"):
            raise CaldesignError(f"{self.results}: the model has changed since this calibration. Run it again.")
        model = working_model(problem, surrogate)
        return Calibration(problem, model, self.measured, self.posterior, self.parameters, self.discrepancy)

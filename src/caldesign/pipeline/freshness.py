"""What each stage depends on, so that a change reruns that stage and no earlier one.

A job is given only the settings listed for its stage. Its *stamp* is an empty input file named by a
digest of those settings, of the tables that they name, of the user's model and of the library's code.
"""

import hashlib
import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from caldesign.inputs.runs import read_settings
from caldesign.models.fingerprint import digest, file_digest, model_fingerprint
from caldesign.models.simulations import read_simulation_rows
from caldesign.numerics.arrays import Array
from caldesign.pipeline.plan import Plan
from caldesign.problem.schema import BUILT_IN_DESIGNS, Settings

_ALWAYS = "name seed factors constraints parameters model response.name response.unit responses"
_FIT = "response.noise_sd calibration.method calibration.location_scale calibration.discrepancy calibration.max_steps"
_REGION = "design.candidates design.existing"
_SEARCH = f"{_REGION} design.extrema design.balanced"
_REDUCE = f"{_SEARCH} design.runs design.replicates"
_DESIGN = f"{_REDUCE} design.fill design.merge_within design.strategy"
_PREDICTIVE = "design.discrepancy design.later_runs response.noise_sd"
_TRUTH = f"{_REGION} response.noise_sd study.truth study.tau2 study.length_scale study.noise_sd study.test_points"

# For each stage: its settings, and the packages that it uses beyond those which all do.
STAGES = {
    "simulations": ("", "design"),
    "existing": (f"design.existing {_FIT}", "calibration"),
    "draws": ("design.candidates design.draws", "design"),
    "search": (_SEARCH, "design"),
    "reduce": (_REDUCE, "design"),
    "design": (_DESIGN, "design"),
    "diagnostics": (f"{_DESIGN} {_PREDICTIVE}", "design"),
    "rivals": (f"{_DESIGN} {_PREDICTIVE}", "design study"),
    "data": ("calibration.data", "calibration"),
    "example": (_TRUTH, "calibration study"),
    "calibration": (_FIT, "calibration"),
    "predictions": ("calibration.predict", "calibration"),
    "study": (f"{_TRUTH} {_FIT} study.sampler", "calibration study"),
    "design_figures": (_REGION, "design report"),
    "calibration_figures": ("", "calibration report"),
    "study_figures": (_TRUTH, "study report"),
    "report": (" ".join(Settings.model_fields), "report"),
}
_SHARED_CODE = "errors.py numerics formula spacefill noise tables problem inputs models pipeline"
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "scikit-learn", "emcee")


@dataclass(frozen=True)
class Freshness:
    plan: Plan

    def settings(self, stage: str) -> str:
        """Return the stage's part of the problem as JSON. Only factors, parameters and terms have an order."""
        chosen: dict[str, Any] = {}
        for key in self._keys(stage):
            section, _, name = key.partition(".")
            if not name and section in self._given:
                chosen[section] = self._given[section]
            elif name in self._given.get(section, {}):
                chosen[section] = chosen.get(section, {}) | {name: self._given[section][name]}
        return json.dumps(chosen)

    def stamp(self, stage: str, table: str | None = None) -> str:
        """Return the path of the stage's stamp, making it if it is new. `table` is a design that it reads."""
        keys, problem = self._keys(stage), self.plan.problem
        contents = [self._contents[key] for key in keys if key in self._contents]
        if table and table not in BUILT_IN_DESIGNS:
            contents.append(_array_digest(read_settings(problem, table, "study.designs").matrix()))
        code = [_code_digest(part) for part in f"{_SHARED_CODE} {STAGES[stage][1]}".split()]
        # Beside Snakemake's own records: if those are deleted, so are the stamps, and all is made afresh.
        path = (
            Path(".snakemake/caldesign")
            / problem.name
            / f"{stage}.{digest([self.settings(stage), contents, code, _versions()])}"
        )
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        return str(path)

    def _keys(self, stage: str) -> list[str]:
        problem = self.plan.problem
        keys = f"{_ALWAYS} {STAGES[stage][0]}".split()
        if stage == "search" and problem.design.existing:
            keys.append("design.replicates")
        if stage == "design" and problem.design.strategy == "predictive":
            keys += _PREDICTIVE.split()
        reads_designs = stage == "rivals" and not set(problem.study.designs) <= set(BUILT_IN_DESIGNS)
        if (
            reads_designs
            or stage in ("data", "calibration", "predictions")
            or any(key in self._contents for key in keys if key != "model")
        ):
            keys.append("tables")
        return keys + ["tables"] * bool(problem.settings.model.table)

    @cached_property
    def _given(self) -> dict[str, Any]:
        given = self.plan.problem.settings.model_dump(exclude_defaults=True)
        for section, key in (("model", "constants"), ("study", "truth")):
            if key in given.get(section, {}):
                given[section][key] = dict(sorted(given[section][key].items()))
        return given

    @cached_property
    def _contents(self) -> dict[str, str]:
        """Return digests of what the problem's files hold. Saving a table in another form changes none."""
        problem, data = self.plan.problem, self.plan.measurements
        contents = {"model": model_fingerprint(problem)}
        if problem.settings.model.table:
            contents["model"] += _array_digest(read_simulation_rows(problem))
        if problem.region.candidates is not None:
            contents["design.candidates"] = _array_digest(problem.region.candidates)
        if problem.design.existing:
            contents["design.existing"] = _array_digest(problem.existing.matrix())
        if data is not None:
            contents["calibration.data"] = _array_digest(data.matrix()) + str(data.left_out)
        if problem.calibration.predict and self.plan.reads_data and "calibration" in self.plan.sections:
            points = read_settings(problem, problem.calibration.predict, "calibration.predict").matrix()
            contents["calibration.predict"] = _array_digest(points)
        return contents


def _array_digest(array: Array) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


@cache
def _code_digest(part: str) -> str:
    return file_digest(Path(__file__).parents[1] / part)


@cache
def _versions() -> list[str]:
    return [version(name) for name in _NUMERICAL_LIBRARIES]

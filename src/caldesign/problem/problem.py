"""A validated problem. It reads no table: `caldesign.inputs` does, and hands it their contents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array
from caldesign.problem.constraints import Constraints
from caldesign.problem.factors import Factor
from caldesign.problem.measurements import Measurements
from caldesign.problem.priors import Priors
from caldesign.problem.region import Region
from caldesign.problem.responses import Response
from caldesign.problem.schema import (
    CalibrationSettings,
    DesignSettings,
    Settings,
    StudySettings,
    SurrogateSettings,
)
from caldesign.problem.validation import Key, validate


@dataclass(frozen=True)
class Inputs:
    """What the problem's tables hold. `typical` is the median of each column that sizes a noise."""

    candidates: Measurements | None = None
    existing: Measurements | None = None
    typical: dict[str, float] = field(default_factory=dict)
    prior_samples: Array | None = None


@dataclass(frozen=True)
class Problem:
    """`folder` is where relative paths start, and `source` is what messages call the problem."""

    settings: Settings
    folder: Path
    source: str
    inputs: Inputs = field(default_factory=Inputs)

    @classmethod
    def from_dict(cls, raw: Mapping[str, Any]) -> "Problem":
        return cls(validate(raw, "problem", {}), Path.cwd(), "problem")

    @classmethod
    def from_files(cls, paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> "Problem":
        """Read a problem file. Further files, and then `overrides`, replace single keys of it."""
        from caldesign.problem.yaml_file import read_yaml

        raw: dict[str, Any] = {}
        lines: dict[Key, int] = {}
        for path in paths:
            content, lines = read_yaml(path)
            raw = _merged(raw, content)
        raw = _merged(raw, overrides or {})
        raw["name"] = raw.get("name") or paths[0].stem
        source = str(paths[0])
        return cls(validate(raw, source, lines if len(paths) == 1 else {}), paths[0].absolute().parent, source)

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def response(self) -> str:
        """Return the name of the first response."""
        return self.responses[0].name

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        single = self.settings.response
        stated = self.settings.responses or {single.name: single}
        return tuple(Response.of(name, each, keyed=bool(self.settings.responses)) for name, each in stated.items())

    @property
    def design(self) -> DesignSettings:
        return self.settings.design or DesignSettings()

    @property
    def calibration(self) -> CalibrationSettings:
        return self.settings.calibration or CalibrationSettings()

    @property
    def study(self) -> StudySettings:
        return self.settings.study or StudySettings()

    @property
    def surrogate(self) -> SurrogateSettings | None:
        model = self.settings.model
        return model.surrogate or (SurrogateSettings() if model.registered.needs_surrogate else None)

    @property
    def runs(self) -> int:
        if self.design.runs is None:
            raise CaldesignError(f"{self.source}: there is no design section. Add design: {{runs: ...}}.")
        return self.design.runs

    @cached_property
    def priors(self) -> Priors:
        return Priors.of(self.settings, self.inputs.prior_samples)

    @property
    def reported(self) -> list[str]:
        """Return the quantities whose precision a design reports: the parameters, then the rest of the focus."""
        return list(dict.fromkeys([*self.priors.names, *self.design.focus]))

    @cached_property
    def whole_region(self) -> Region:
        """Return the region with no regard to a table of candidates."""
        factors = tuple(Factor.of(name, each) for name, each in self.settings.factors.items())
        return Region(factors, Constraints(self.settings.constraints, factors, self.settings.model.constants))

    @cached_property
    def region(self) -> Region:
        """Return the region that a design chooses from."""
        candidates = self.inputs.candidates
        return self.whole_region if candidates is None else replace(self.whole_region, candidates=candidates.settings)

    @property
    def existing(self) -> Measurements:
        """Return the runs already made, measured or not."""
        return self.inputs.existing or Measurements.blank(np.empty((0, len(self.whole_region))), len(self.responses))

    @cached_property
    def existing_points(self) -> Array:
        return self.whole_region.points(self.existing.settings)

    @property
    def is_follow_up(self) -> bool:
        return bool(self.existing.present.any())

    @property
    def along(self) -> int | None:
        """Return which of the factors a series runs along."""
        series = self.settings.series
        return self.whole_region.names.index(series.along) if series else None

    @cached_property
    def alternatives(self) -> dict[str, "Problem"]:
        """Return each rival model as a problem of its own, which shares all but the parameters and the model."""
        own: dict[str, Any] = {"alternatives": {}, "derived": {}, "study": None}
        rivals = {}
        for name, each in self.settings.alternatives.items():
            settings = self.settings.model_copy(update=own | dict(each))
            rivals[name] = replace(self, settings=settings, inputs=replace(self.inputs, prior_samples=None))
            vars(rivals[name])["whole_region"] = self.whole_region  # its constraints may use the main model's constants
        return rivals

    def path(self, name: str) -> Path:
        path = self.folder / Path(name).expanduser()
        # A problem file written on Windows separates folders with backslashes.
        return path if path.exists() else self.folder / Path(name.replace("\\", "/")).expanduser()

    def with_design(self, **changes: Any) -> "Problem":
        changed = replace(
            self, settings=self.settings.model_copy(update={"design": self.design.model_copy(update=changes)})
        )
        for cached in ("priors", "whole_region", "region"):
            vars(changed)[cached] = getattr(self, cached)
        return changed


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged

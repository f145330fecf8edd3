"""A validated problem, and the tables that it names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.problem.constraints import Constraints
from caldesign.problem.factors import Factor
from caldesign.problem.priors import Priors
from caldesign.problem.region import Region
from caldesign.problem.schema import (
    CalibrationSettings,
    DesignSettings,
    Settings,
    StudySettings,
    SurrogateSettings,
)
from caldesign.problem.validation import Key, validate


@dataclass(frozen=True)
class Problem:
    """`folder` is where relative paths start, and `source` is what messages call the problem."""

    settings: Settings
    folder: Path
    source: str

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
        return self.settings.response.name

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
        return model.surrogate or (SurrogateSettings() if model.command or model.table else None)

    @property
    def runs(self) -> int:
        if self.design.runs is None:
            raise CaldesignError(f"{self.source}: there is no design section. Add design: {{runs: ...}}.")
        return self.design.runs

    @cached_property
    def priors(self) -> Priors:
        return Priors.of(self.settings.parameters)

    @cached_property
    def whole_region(self) -> Region:
        """Return the region with no regard to a table of candidates."""
        factors = tuple(Factor.of(name, each) for name, each in self.settings.factors.items())
        return Region(factors, Constraints(self.settings.constraints, factors, self.settings.model.constants))

    @cached_property
    def region(self) -> Region:
        """Return the region that a design chooses from."""
        name, region = self.design.candidates, self.whole_region
        if name is None:
            return region
        values = self.read_runs([name], "design.candidates", response=False)
        runnable = region.can_run(values)
        fault = "break a constraint, or are outside a factor's range, steps or levels"
        if not runnable.any():
            broken = ~region.constraints.hold(values).any(axis=0)
            named = "".join(f" None meets {text!r}." for text in np.array(region.constraints.texts)[broken].tolist())
            raise CaldesignError(f"design.candidates: all {len(values)} rows of {name} {fault}.{named}")
        if not runnable.all():
            warn(f"{(~runnable).sum()} of the {len(values)} candidates in {name} {fault}. They are not used.")
        return replace(region, candidates=values[runnable][distinct_rows(values[runnable])])

    @cached_property
    def existing(self) -> Array:
        """Return the runs already made: their factors' values, then the response or NaN."""
        return self.read_runs(self.design.existing, "design.existing", optional=True)

    @cached_property
    def existing_points(self) -> Array:
        return self.whole_region.points(self.existing[:, :-1])

    @property
    def is_follow_up(self) -> bool:
        return bool(np.isfinite(self.existing[:, -1]).any())

    def path(self, name: str) -> Path:
        path = self.folder / Path(name).expanduser()
        # A problem file written on Windows separates folders with backslashes.
        return path if path.exists() else self.folder / Path(name.replace("\\", "/")).expanduser()

    def with_design(self, **changes: Any) -> "Problem":
        changed = replace(
            self, settings=self.settings.model_copy(update={"design": self.design.model_copy(update=changes)})
        )
        for cached in ("priors", "whole_region", "region", "existing"):
            vars(changed)[cached] = getattr(self, cached)
        return changed

    def read_runs(
        self,
        sources: Sequence[Any],
        key: str,
        response: bool = True,
        optional: bool = False,
        parameters: bool = False,
        **limits: Any,
    ) -> Array:
        """Read tables of factors, then perhaps parameters and the response, which may have gaps."""
        from caldesign.tables.reader import Column, read_table

        columns = [Column(factor.name, factor.unit, factor.categories) for factor in self.whole_region.factors]
        if parameters:
            columns += [Column(name, each.unit) for name, each in self.settings.parameters.items()]
        if response:
            columns.append(Column(self.response, self.settings.response.unit, optional=optional, blank_ok=True))
        parts = [np.empty((0, len(columns)))]
        for source in sources:
            try:
                table = self.path(source) if isinstance(source, str) else source
                parts.append(read_table(table, columns, **self.settings.tables.model_dump(), **limits).values)
            except CaldesignError as error:
                raise CaldesignError(f"{self.source}: {key}: {error}") from None
            if not len(parts[-1]) and not optional:
                label = source if isinstance(source, str | Path) else "the table"
                raise CaldesignError(f"{self.source}: {key}: {label} has no rows below its header.")
        if response:
            _refuse_copies(f"{self.source}: {key}", sources, parts[1:])
        return np.vstack(parts)


def _refuse_copies(where: str, sources: Sequence[Any], parts: Sequence[Array]) -> None:
    """Measurements that are counted twice would hide the noise, and fake a discrepancy."""
    if len(parts) < 2:
        return
    measured = [set(map(tuple, part[np.isfinite(part[:, -1])].tolist())) for part in parts]
    for first, second in permutations(range(len(parts)), 2):
        if measured[first] <= measured[second] and len(measured[first]) >= (
            1 if sources[first] == sources[second] else 3
        ):
            raise CaldesignError(
                f"{where}: every measurement in {sources[first]} is also in {sources[second]}, and would count "
                "twice. List only one. If they really are separate runs, put them in one table."
            )


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged

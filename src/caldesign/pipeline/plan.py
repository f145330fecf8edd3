"""What a run of one problem consists of: its stages, their jobs and their files."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from caldesign.errors import CaldesignError, collected_warnings, warn
from caldesign.inputs.runs import read_measurements, read_settings
from caldesign.models.computer_experiment import simulation_count
from caldesign.models.kinds import Kind, kind_of
from caldesign.models.simulations import read_simulations
from caldesign.pipeline.checks import check_earlier_measurements, check_problem
from caldesign.problem.measurements import Measurements
from caldesign.problem.problem import Problem
from caldesign.problem.schema import BUILT_IN_DESIGNS
from caldesign.report.catalogue import figures_of
from caldesign.study.blocks import repeat_blocks
from caldesign.tables.sheet_keeper import SUFFIXES, SheetKeeper
from caldesign.tables.store import refuse_newer

SECTIONS = ("design", "calibration", "study")
_TABLES = {
    "design": ("prior_draws", "local_designs", "design", "efficiency", "diagnostics", "budget"),
    "calibration": ("measurements", "posterior", "parameters", "discrepancy", "predictions", "residuals"),
    "study": ("study", "ratios"),
    "surrogate": ("simulations", "surrogate"),
    "alternatives": ("models",),
}


def results_folder(problem: Problem) -> Path:
    return Path("results") / problem.name


@dataclass(frozen=True)
class Plan:
    """`targets` are those asked for. Data that they do not need may be missing.

    Without `split`, a stage whose results do not depend on the number of its jobs has only one.
    """

    problem: Problem
    targets: tuple[str, ...] = ("all",)
    split: bool = True

    @property
    def results(self) -> Path:
        return results_folder(self.problem)

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.problem)

    def check(self) -> None:
        problem, wanted = self.problem, set(self.targets)
        refuse_newer(self.results)
        check_problem(problem, for_design="design" in self.sections and wanted != {"calibration"})
        if self.measurements is not None:
            check_earlier_measurements(problem, self.measurements)
        elif self.awaits_measurements and self.reads_data:
            warn(f"{problem.calibration.data[0]} has no results in it yet, so nothing is calibrated.")
        self.given("points")
        missing = {
            "design": "there is no design section. Add design: {runs: ...}.",
            "calibration": "there are no measurements to calibrate on. calibration.data must name a table of them.",
            "study": "there is no study section. Add one.",
        }
        for target in sorted(wanted.intersection(SECTIONS).difference(self.sections)):
            raise CaldesignError(missing[target])
        if not self.sections:
            raise CaldesignError("there is nothing to do. Add design: {runs: ...} or calibration: {data: ...}.")

    @cached_property
    def sections(self) -> list[str]:
        settings = self.problem.settings
        present = {
            "design": settings.design is not None,
            "calibration": self.measurements is not None or self.simulates_data,
            "study": settings.study is not None,
        }
        return [section for section in SECTIONS if present[section]]

    @property
    def reads_data(self) -> bool:
        return not set(self.targets) <= {"design", "study"}

    @property
    def measurements(self) -> Measurements | None:
        return self._data[0]

    @cached_property
    def _data(self) -> tuple[Measurements | None, list[str]]:
        """Return the measurements, and the warnings from reading them."""
        names = self.problem.calibration.data
        if not names or not self.reads_data or self.awaits_measurements:
            return None, []
        with collected_warnings() as notes:
            measured = read_measurements(self.problem, names)
        for note in notes:
            warn(note)
        return measured, notes

    def given(self, name: str) -> Any:
        """Return what a stage takes from outside the pipeline, or None if the problem has no such thing.

        A run reads each once, into its snapshot, so that no job opens a table of the user's.
        """
        problem = self.problem
        match name.split():
            case ["data"] if self.measurements is not None:
                return self.measurements.table(problem.whole_region, problem.responses).noting(warnings=self._data[1])
            case ["points"] if problem.calibration.predict and self.reads_data and "calibration" in self.sections:
                return read_settings(problem, problem.calibration.predict, "calibration.predict")
            case ["simulations"] if not self.kind.can_simulate:
                return read_simulations(problem)
            case ["design", rival]:
                from caldesign.study.rivals import users_design

                return users_design(problem, self.rivals[rival])
            case ["label", rival]:
                return self.rivals[rival]
            case ["model", "folder"] if not problem.surrogate and not self.kind.is_free:
                # A stored calibration finds the model's files by this path.
                return os.path.relpath(problem.folder, self.results)
        return None

    @cached_property
    def awaits_measurements(self) -> bool:
        """Return whether the data are this problem's own run sheet, still unwritten or untouched."""
        paths = [self.problem.path(name).resolve() for name in self.problem.calibration.data]
        own = [(self.results / f"run_sheet{suffix}").resolve() for suffix in SUFFIXES]
        edited = [path.resolve() for path in SheetKeeper(self.results).edited()]
        return (
            len(paths) == 1 and paths[0] in own and paths[0] not in edited and self.problem.settings.design is not None
        )

    @property
    def simulates_data(self) -> bool:
        settings = self.problem.settings
        return settings.study is not None and not self.problem.calibration.data

    @property
    def rounds(self) -> int:
        surrogate = self.problem.surrogate
        return surrogate.rounds if surrogate and surrogate.nested == "rerun" and self.problem.settings.design else 0

    @property
    def round_numbers(self) -> list[str]:
        return [str(number) for number in range(1, self.rounds + 1)]

    @property
    def search_jobs(self) -> list[str]:
        design = self.problem.design
        most = 25 if self.kind.is_free and not self.problem.surrogate else 5
        size = min(math.ceil(design.draws / 4), most) if design.draws_per_job == "auto" else design.draws_per_job
        return self._spans(design.draws, size)

    @cached_property
    def simulation_jobs(self) -> list[str]:
        surrogate = self.problem.surrogate
        if not surrogate or not self.kind.can_simulate:
            return []
        count = simulation_count(self.problem)
        return self._spans(count, surrogate.calls_per_job or self.kind.calls_per_job or count)

    @property
    def nesting_jobs(self) -> list[str]:
        """Return spans of the design's settings: each job simulates all that its settings need."""
        if not self.rounds:
            return []
        return self._spans(self.problem.runs, self.problem.runs if self.kind.is_free else 1)

    def _spans(self, count: int, size: int) -> list[str]:
        size = size if self.split else count
        return [f"{start}-{min(start + size, count) - 1}" for start in range(0, count, size)]

    @cached_property
    def study_jobs(self) -> list[str]:
        return [f"{block.start}-{block.stop - 1}" for block in repeat_blocks(self.problem)]

    @property
    def rivals(self) -> dict[str, str]:
        """Return the study's designs by the names of their files, which are never the user's text."""
        names = self.problem.study.designs
        tables = [name for name in names if name not in BUILT_IN_DESIGNS]
        return {f"table_{tables.index(name) + 1}" if name in tables else name: name for name in names}

    @property
    def own_rival(self) -> str | None:
        """Return the name that the problem's own design has among them."""
        return self.problem.design.strategy if self.problem.settings.design else None

    def tables(self, sections: list[str]) -> dict[str, str]:
        """Return the result tables of some sections, by name."""
        groups = sections + ["surrogate"] * bool(self.problem.surrogate and sections)
        groups += ["alternatives"] * bool(self.problem.settings.alternatives and "calibration" in sections)
        return {name: f"{self.results}/{name}.parquet" for group in groups for name in _TABLES[group]}

    def figures(self, sections: list[str]) -> dict[str, str]:
        return {
            name: f"{self.results}/figures/{name}.png"
            for section in sections
            for name in figures_of(section, bool(self.problem.settings.series))
        }

    def leftovers(self) -> list[Path]:
        """Return results of sections that the problem once had, and has no longer."""
        known = [self.results / f"{name}.parquet" for names in _TABLES.values() for name in names]
        current = [*self.tables(self.sections).values(), *self.figures(self.sections).values()]
        paths = [*known, *map(Path, self.figures(list(SECTIONS)).values())]
        read = {path for group in self.input_paths() for path in group}
        read.add(str(self.problem.path(self.problem.settings.model.table or "").resolve()))
        return [
            path for path in paths if path.exists() and str(path) not in current and str(path.resolve()) not in read
        ]

    def input_paths(self) -> tuple[list[str], list[str]]:
        """Return the resolved paths of the measurements, and of every other table that the problem reads."""
        problem = self.problem
        others = [
            *problem.design.existing,
            problem.design.candidates,
            problem.calibration.predict,
            problem.settings.joint_prior.samples,
            *problem.study.designs,
        ]
        data, rest = (
            [str(problem.path(name).resolve()) for name in names if name]
            for names in (problem.calibration.data, others)
        )
        return data, rest

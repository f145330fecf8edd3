"""caldesign from Python: the pipeline's stages, run in one process."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from caldesign.errors import CaldesignError, attributed_to, collected_warnings, warn
from caldesign.fit import Fit, TableLike, source_of
from caldesign.inputs.design_tables import with_inputs
from caldesign.inputs.runs import read_measurements, read_settings
from caldesign.pipeline.checks import check_earlier_measurements, check_problem
from caldesign.pipeline.in_process import InProcess
from caldesign.pipeline.scoring import Scoring
from caldesign.pipeline.threads import one_thread
from caldesign.problem.measurements import joined
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

ProblemLike = Problem | Mapping[str, Any] | str | os.PathLike[str]


def load(source: ProblemLike) -> Problem:
    """Read and check a problem file, or a dict of the same shape whose paths start in the working folder."""
    if isinstance(source, Problem):
        return source
    problem = Problem.from_dict(source) if isinstance(source, Mapping) else Problem.from_files([Path(source)])
    with attributed_to(problem.source):
        problem = with_inputs(problem)
        check_problem(problem, for_design=False)
    return problem


def make_design(problem: ProblemLike) -> "pd.DataFrame":
    """Return the runs to make, as design.parquet has them."""
    from caldesign.design.diagnostics import warn_if_weak

    with _working_on(problem) as loaded:
        work = InProcess(loaded).before("diagnose")
        warn_if_weak(work.planning, work.table("design"))
        return work.table("design").frame()


def diagnose(problem: ProblemLike, design: TableLike | None = None) -> "pd.DataFrame":
    """Return the measures of the problem's design, as diagnostics.parquet has them, or those of your own `design`.

    Yours also gets `runs`, the prediction errors, and `relative_efficiency`: its efficiency against the problem's.
    """
    with _working_on(problem) as loaded:
        if design is None:
            return InProcess(loaded, certify=True).after("diagnose")["diagnostics"].frame()
        return Scoring(loaded, source_of(design)).theirs().frame()


def score_text(problem: ProblemLike, design: TableLike) -> str:
    """Return what `caldesign score` prints."""
    from caldesign.report import aim_text

    with _working_on(problem) as loaded:
        scoring = Scoring(loaded, source_of(design))
        return aim_text.score_text(scoring.planning.problem, scoring.theirs(), scoring.ours())


def plot_design(problem: ProblemLike, plan: TableLike | None = None) -> "Figure":
    """Return the figure of a table of runs, by default the problem's design. A `role` column sets the markers."""
    import pandas as pd

    from caldesign.report.for_python import design_figure
    from caldesign.report.wording import ROLES

    loaded = load(problem)
    source = source_of(make_design(loaded) if plan is None else plan)
    with attributed_to(loaded.source):
        rows = read_settings(loaded, source, "plan", as_runs=True)
    roles = ["given"] * len(rows)
    if not isinstance(source, Path) or source.suffix == ".parquet":
        stated = (pd.read_parquet(source) if isinstance(source, Path) else source).get("role", ())
        roles = [role if role in ROLES else "given" for role in stated] if len(stated) == len(rows) else roles
    columns = {"run": np.arange(1, len(rows) + 1), "role": np.array(roles)}
    return design_figure(loaded, Table(columns | rows.labels | loaded.whole_region.columns(rows.settings)))


def calibrate(problem: ProblemLike, data: TableLike | None = None) -> "Fit":
    """Calibrate on `data`. By default that is `calibration.data`, or else one simulated data set."""
    with _working_on(problem) as loaded:
        process = _with_data(loaded, data)
        work = process.before("predict")
    posterior, parameters, discrepancy = map(work.table, ("posterior", "parameters", "discrepancy"))
    return Fit(posterior, parameters, discrepancy, lambda: work.calibration, lambda: process.tables("calibration"))


def compare(problem: ProblemLike) -> "pd.DataFrame":
    """Return the simulation study's scores, as study.parquet has them."""
    with _working_on(problem) as loaded:
        return InProcess(loaded).before("gather_scores").table("parts").frame()


def load_calibration(results: str | os.PathLike[str]) -> "Fit":
    """Open the calibration that the pipeline stored in results/<name>. Nothing is sampled again."""
    from caldesign.pipeline.stored import StoredCalibration

    stored = StoredCalibration.open(Path(results))
    return Fit(stored.posterior, stored.parameters, stored.discrepancy, lambda: stored.calibration, stored.tables)


def _with_data(problem: Problem, data: TableLike | None) -> InProcess:
    """Return the problem's stages, with the measurements in place unless they are to be simulated."""
    sources = problem.calibration.data if data is None else [source_of(data)]
    if not sources:
        if problem.settings.study is None:
            raise CaldesignError("there are no measurements to calibrate on. Pass data, or set calibration.data.")
        return InProcess(problem)
    with collected_warnings() as notes:
        measured = read_measurements(problem, sources)
        check_earlier_measurements(problem, measured)
    for note in notes:
        warn(note)
    if data is not None and measured.columns:
        typical = problem.inputs.typical | joined([measured, problem.existing]).typical()
        problem = replace(problem, inputs=replace(problem.inputs, typical=typical))
    process = InProcess(problem)
    process.provide("data", measured.table(problem.whole_region, problem.responses).noting(warnings=notes))
    return process


@contextmanager
def _working_on(problem: ProblemLike) -> Iterator[Problem]:
    loaded = load(problem)
    with one_thread(), attributed_to(loaded.source):
        yield loaded

"""caldesign from Python: the pipeline's stages, run in one process."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from caldesign.errors import CaldesignError, attributed_to, collected_warnings, warn
from caldesign.inputs.design_tables import with_inputs
from caldesign.inputs.runs import read_measurements, read_settings
from caldesign.pipeline.checks import check_earlier_measurements, check_problem
from caldesign.pipeline.in_process import InProcess
from caldesign.problem.measurements import joined
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

if TYPE_CHECKING:
    import pandas as pd

    from caldesign.calibration.result import Calibration

ProblemLike = Problem | Mapping[str, Any] | str | os.PathLike[str]
TableLike = Union["pd.DataFrame", Mapping[str, Any], str, os.PathLike[str]]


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


def diagnose(problem: ProblemLike) -> "pd.DataFrame":
    """Return the measures of the problem's design, as diagnostics.parquet has them."""
    with _working_on(problem) as loaded:
        return InProcess(loaded, certify=True).after("diagnose")["diagnostics"].frame()


def calibrate(problem: ProblemLike, data: TableLike | None = None) -> "Fit":
    """Calibrate on `data`. By default that is `calibration.data`, or else one simulated data set."""
    with _working_on(problem) as loaded:
        work = _with_data(loaded, data).before("predict")
    posterior, parameters, discrepancy = map(work.table, ("posterior", "parameters", "discrepancy"))
    return Fit(posterior, parameters, discrepancy, lambda: work.calibration)


def compare(problem: ProblemLike) -> "pd.DataFrame":
    """Return the simulation study's scores, as study.parquet has them."""
    with _working_on(problem) as loaded:
        return InProcess(loaded).before("gather_scores").table("parts").frame()


def load_calibration(results: str | os.PathLike[str]) -> "Fit":
    """Open the calibration that the pipeline stored in results/<name>. Nothing is sampled again."""
    from caldesign.pipeline.stored import StoredCalibration

    stored = StoredCalibration.open(Path(results))
    return Fit(stored.posterior, stored.parameters, stored.discrepancy, lambda: stored.calibration)


class Fit:
    """A calibrated model. `summary` has the evidence for a discrepancy and the tests of fit."""

    def __init__(
        self, posterior: Table, parameters: Table, discrepancy: Table, result: Callable[[], "Calibration"]
    ) -> None:
        self.posterior, self.parameters = posterior.frame(), parameters.frame()
        self.warnings: list[str] = list(parameters.details["warnings"])
        self.summary = {key: value for key, value in parameters.details.items() if key != "warnings"}
        self.summary |= discrepancy.details.get("summary", {})
        self.summary["discrepancy_added"] = discrepancy.details["added"]
        self.summary["log_bayes_factor"] = discrepancy.details["log_bayes_factor"]
        self._result = result

    def predict(self, points: TableLike | None = None) -> "pd.DataFrame":
        """Predict a new measurement at each row of `points`, or over the region, as predictions.parquet does."""
        result = self._result()
        with _one_thread():
            if points is None:
                return result.predictions().frame()
            return result.predictions(read_settings(result.problem, _source(points), "points")).frame()


def _with_data(problem: Problem, data: TableLike | None) -> InProcess:
    """Return the problem's stages, with the measurements in place unless they are to be simulated."""
    sources = problem.calibration.data if data is None else [_source(data)]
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


def _source(table: TableLike) -> "pd.DataFrame | Path":
    import pandas as pd

    return Path(table) if isinstance(table, str | os.PathLike) else pd.DataFrame(table)


@contextmanager
def _working_on(problem: ProblemLike) -> Iterator[Problem]:
    loaded = load(problem)
    with _one_thread(), attributed_to(loaded.source):
        yield loaded


def _one_thread() -> Any:
    """Sums split over threads round differently, and the results must equal those of one-thread jobs."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

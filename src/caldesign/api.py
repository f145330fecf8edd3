"""caldesign from Python: the pipeline's stages, called in order in one process."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from caldesign.calibration.calibrate import calibrate as fit_model
from caldesign.calibration.result import Calibration
from caldesign.design.assemble import complete_design, reduce_optima
from caldesign.design.diagnostics import diagnostics, efficiencies, warn_if_weak
from caldesign.design.draws import prior_draws
from caldesign.design.nesting import nested_requests
from caldesign.design.planning import Planning
from caldesign.design.strategies.local_optima import judge_searches, local_designs
from caldesign.errors import CaldesignError, attributed_to, collected_warnings, warn
from caldesign.inputs.design_tables import with_inputs
from caldesign.inputs.runs import read_measurements, read_settings
from caldesign.models.build import working_model
from caldesign.models.checks import check_identifiable
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.model import Model
from caldesign.models.simulations import Simulator, read_simulations
from caldesign.models.surrogate_fit import fit_surrogate
from caldesign.pipeline.checks import check_earlier_measurements, check_problem
from caldesign.pipeline.plan import Plan, results_folder
from caldesign.pipeline.stages import Round, next_round
from caldesign.pipeline.stored import StoredCalibration
from caldesign.problem.problem import Problem
from caldesign.problem.schema import BUILT_IN_DESIGNS
from caldesign.study.blocks import repeat_blocks
from caldesign.study.rivals import rival_design, users_design
from caldesign.study.scores import score_design
from caldesign.study.truth import Truth
from caldesign.tables.store import Table, stack

ProblemLike = Problem | Mapping[str, Any] | str | os.PathLike[str]
TableLike = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]


def load(source: ProblemLike) -> Problem:
    """Read and check a problem file, or a dict of the same shape whose paths start in the working folder."""
    if isinstance(source, Problem):
        return source
    problem = Problem.from_dict(source) if isinstance(source, Mapping) else Problem.from_files([Path(source)])
    with attributed_to(problem.source):
        problem = with_inputs(problem)
        check_problem(problem, for_design=False)
    return problem


def make_design(problem: ProblemLike) -> pd.DataFrame:
    """Return the runs to make, as design.parquet has them."""
    with _stages(problem) as stages:
        warn_if_weak(*stages.designed)
        return stages.designed[1].frame()


def diagnose(problem: ProblemLike) -> pd.DataFrame:
    """Return the measures of the problem's design, as diagnostics.parquet has them."""
    with _stages(problem, certify=True) as stages:
        planning, design = stages.designed
        return diagnostics(planning, design, efficiencies(planning, planning.region.points_in(design))).frame()


def calibrate(problem: ProblemLike, data: TableLike | None = None) -> "Fit":
    """Calibrate on `data`. By default that is `calibration.data`, or else one simulated data set."""
    with _stages(problem) as stages:
        measured = stages.measurements(data)
        result = fit_model(stages.problem, stages.final_model, measured)
    return Fit(result.posterior, result.parameters, result.discrepancy, lambda: result)


def compare(problem: ProblemLike) -> pd.DataFrame:
    """Return the simulation study's scores, as study.parquet has them."""
    with _stages(problem) as stages:
        loaded, model = stages.problem, stages.final_model
        designs = {name: stages.rival(name) for name in loaded.study.designs}
        blocks = repeat_blocks(loaded)
        return stack(score_design(loaded, model, *each, block) for each in designs.items() for block in blocks).frame()


def load_calibration(results: str | os.PathLike[str]) -> "Fit":
    """Open the calibration that the pipeline stored in results/<name>. Nothing is sampled again."""
    stored = StoredCalibration.open(Path(results))
    return Fit(stored.posterior, stored.parameters, stored.discrepancy, lambda: stored.calibration)


class Fit:
    """A calibrated model. `summary` has the evidence for a discrepancy and the tests of fit."""

    def __init__(
        self, posterior: Table, parameters: Table, discrepancy: Table, result: Callable[[], Calibration]
    ) -> None:
        self.posterior, self.parameters = posterior.frame(), parameters.frame()
        self.warnings: list[str] = list(parameters.details["warnings"])
        self.summary = {key: value for key, value in parameters.details.items() if key != "warnings"}
        self.summary["discrepancy_added"] = discrepancy.details["added"]
        self.summary["log_bayes_factor"] = discrepancy.details["log_bayes_factor"]
        self._result = result

    def predict(self, points: TableLike | None = None) -> pd.DataFrame:
        """Predict a new measurement at each row of `points`, or over the region, as predictions.parquet does."""
        result = self._result()
        with _one_thread():
            if points is None:
                return result.predictions().frame()
            return result.predictions(read_settings(result.problem, _source(points), "points")).frame()


@dataclass(frozen=True)
class _Stages:
    problem: Problem
    certify: bool

    @cached_property
    def simulations(self) -> Table:
        if self.problem.settings.model.table:
            return read_simulations(self.problem)
        return self._simulator.run(computer_experiment(self.problem))

    @cached_property
    def surrogate(self) -> Table | None:
        return fit_surrogate(self.problem, self.simulations) if self.problem.surrogate else None

    @cached_property
    def model(self) -> Model:
        return working_model(self.problem, self.surrogate)

    @cached_property
    def final_model(self) -> Model:
        return self.designed[0].model if Plan(self.problem).rounds else self.model

    @cached_property
    def designed(self) -> tuple[Planning, Table]:
        problem = self.problem.with_design(runs=self.problem.runs)
        if not problem.surrogate:
            check_identifiable(problem, self.model)
        posterior = learnt = None
        if problem.is_follow_up:
            earlier = fit_model(
                problem, self.model, problem.existing.measured().table(problem.whole_region, problem.responses)
            )
            posterior, learnt = earlier.posterior, earlier.discrepancy
        draws = prior_draws(problem, self.model, posterior)
        local = local_designs(problem, self.model, draws, self.certify)
        judge_searches(problem, self.model, local)
        planning = Planning(problem, self.model, draws, local, learnt)
        design = complete_design(planning, reduce_optima(planning), self.surrogate)
        if self.surrogate is None or not Plan(problem).rounds:
            return planning, design
        state, number = Round(self.simulations, self.surrogate, local, design), 0
        while not state.is_last:
            answers = self._simulator.run(nested_requests(problem, state.design, draws, state.simulations))
            state = next_round(problem, state, answers, draws, learnt, number := number + 1)
        return Planning(problem, working_model(problem, state.surrogate), draws, state.local, learnt), state.design

    def rival(self, name: str) -> Table:
        if name not in BUILT_IN_DESIGNS:
            return users_design(self.problem, name)
        planning, design = self.designed
        return design if name == self.problem.design.strategy else rival_design(planning, name)

    def measurements(self, data: TableLike | None) -> Table:
        problem = self.problem
        sources = problem.calibration.data if data is None else [_source(data)]
        if not sources and problem.settings.study is None:
            raise CaldesignError("there are no measurements to calibrate on. Pass data, or set calibration.data.")
        if not sources:
            name = problem.design.strategy if problem.settings.design else problem.study.designs[0]
            return Truth.of(problem, self.final_model).example(self.rival(name))
        with collected_warnings() as notes:
            measured = read_measurements(problem, sources)
            check_earlier_measurements(problem, measured)
        for note in notes:
            warn(note)
        return measured.table(problem.whole_region, problem.responses).noting(warnings=notes)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.problem, results_folder(self.problem))


def _source(table: TableLike) -> pd.DataFrame | Path:
    return Path(table) if isinstance(table, str | os.PathLike) else pd.DataFrame(table)


@contextmanager
def _stages(problem: ProblemLike, certify: bool = False) -> Iterator[_Stages]:
    loaded = load(problem)
    with _one_thread(), attributed_to(loaded.source):
        yield _Stages(loaded, certify)


def _one_thread() -> Any:
    """Sums split over threads round differently, and the results must equal those of one-thread jobs."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

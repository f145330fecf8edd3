"""The designs that a study compares."""

import numpy as np

from caldesign.design.planning import Planning, Runs
from caldesign.design.series.robust import d_optimal_runs, series_space
from caldesign.design.strategies.optimal_runs import optimal_runs
from caldesign.design.strategies.predictive import predictive_design
from caldesign.design.strategies.robust import affordable, robust_design
from caldesign.inputs.runs import read_settings
from caldesign.problem.problem import Problem
from caldesign.study.factorial import factorial_points
from caldesign.tables.store import Table


def rival_design(planning: Planning, name: str) -> Table:
    runs = planning.problem.runs
    if planning.problem.settings.series and name in ("pure_model", "factorial"):
        design = d_optimal_runs(planning, runs) if name == "pure_model" else _factorial_series(planning)
    elif name == "pure_model":
        design = Runs.all_as(optimal_runs(planning, runs, max(runs, planning.fewest_settings)), "d_optimal")
    elif name == "factorial":
        design = Runs.all_as(planning.region.settle(factorial_points(len(planning.region), runs)), "factorial")
    elif name == "space_filling":
        design = robust_design(planning.with_design(replicates=0))
    else:
        design = robust_design(affordable(planning, runs))
        design = predictive_design(planning, design) if name == "predictive" else design
    return design.table(planning.region)


def _factorial_series(planning: Planning) -> Runs:
    """Return what is usual at the bench: a factorial in the other factors, with the same evenly spaced times."""
    space, runs = series_space(planning), planning.problem.runs
    settings = factorial_points(space.width, runs) if space.width else np.empty((runs, 0))
    times = np.arange(1, space.samples + 1) / space.samples
    return Runs.of_runs(space, space.settle(space.with_times(settings, times)), "factorial")


def users_design(problem: Problem, path: str) -> Table:
    rows = read_settings(problem, path, "study.designs", as_runs=True)
    columns = {"run": np.arange(1, len(rows) + 1), "role": np.full(len(rows), "given")}
    return Table(columns | rows.labels | problem.whole_region.columns(rows.settings))

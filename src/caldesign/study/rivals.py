"""The designs that a study compares."""

from dataclasses import replace
from functools import partial

import numpy as np

from caldesign.design.costs import with_costs
from caldesign.design.means import fewest_runs, within_means
from caldesign.design.planning import Planning, Runs
from caldesign.design.scoring import given_design
from caldesign.design.series.robust import series_space
from caldesign.design.strategies.optimal import optimal_design
from caldesign.design.strategies.predictive import predictive_design
from caldesign.design.strategies.robust import affordable, parameter_runs, robust_design
from caldesign.inputs.runs import read_settings
from caldesign.problem.problem import Problem
from caldesign.study.factorial import factorial_points
from caldesign.tables.store import Table


def rival_design(planning: Planning, name: str) -> Table:
    """Return a design with the problem's blocks, and within its cost."""
    if name == "optimal":
        design = optimal_design(planning)
    else:
        least = fewest_runs(planning) if name in ("robust", "predictive", "pure_model") else 1
        design = within_means(planning, partial(_unblocked, name=name), least)
    return with_costs(planning.problem, design.table(planning.region))


def _unblocked(planning: Planning, name: str) -> Runs:
    runs = planning.problem.runs
    if name == "pure_model":
        return parameter_runs(planning, runs, max(runs, planning.fewest_settings))
    if name == "factorial" and planning.problem.settings.series:
        return _factorial_series(planning)
    if name == "factorial":
        return Runs.all_as(planning.region.settle(factorial_points(len(planning.region), runs)), "factorial")
    if name == "space_filling":
        return robust_design(planning.with_design(replicates=0))
    design = robust_design(affordable(planning, runs))
    return predictive_design(planning, design) if name == "predictive" else design


def _factorial_series(planning: Planning) -> Runs:
    """Return what is usual at the bench: a factorial in the other factors, with the same evenly spaced times."""
    space, runs = series_space(planning), planning.problem.runs
    settings = factorial_points(space.width, runs) if space.width else np.empty((runs, 0))
    times = np.arange(1, space.samples + 1) / space.samples
    return Runs.of_runs(space, space.settle(space.with_times(settings, times)), "factorial")


def users_design(problem: Problem, path: str) -> Table:
    return given_design(problem, replace(read_settings(problem, path, "study.designs", as_runs=True), columns={}))

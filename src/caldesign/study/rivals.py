"""The designs that a study compares."""

import numpy as np

from caldesign.design.planning import Planning, Runs
from caldesign.design.strategies.optimal_runs import optimal_runs
from caldesign.design.strategies.predictive import predictive_design
from caldesign.design.strategies.robust import affordable, robust_design
from caldesign.inputs.runs import read_settings
from caldesign.problem.problem import Problem
from caldesign.study.factorial import factorial_points
from caldesign.tables.store import Table


def rival_design(planning: Planning, name: str) -> Table:
    runs = planning.problem.runs
    if name == "pure_model":
        design = Runs.all_as(optimal_runs(planning, runs, max(runs, planning.fewest_settings)), "d_optimal")
    elif name == "factorial":
        design = Runs.all_as(planning.region.settle(factorial_points(len(planning.region), runs)), "factorial")
    elif name == "space_filling":
        design = robust_design(planning.with_design(replicates=0))
    else:
        design = robust_design(affordable(planning, runs))
        design = predictive_design(planning, design) if name == "predictive" else design
    return design.table(planning.region)


def users_design(problem: Problem, path: str) -> Table:
    rows = read_settings(problem, path, "study.designs", as_runs=True)
    columns = {"run": np.arange(1, len(rows) + 1), "role": np.full(len(rows), "given")}
    return Table(columns | rows.labels | problem.whole_region.columns(rows.settings))

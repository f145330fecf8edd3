"""The designs that a study compares."""

import numpy as np

from caldesign.design.predictive import predictive_design
from caldesign.design.reduction import d_optimal_runs
from caldesign.design.robust import affordable, robust_design
from caldesign.design.setting import Runs, Setting
from caldesign.problem.problem import Problem
from caldesign.study.factorial import factorial_points
from caldesign.tables.store import Table


def rival_design(setting: Setting, name: str) -> Table:
    runs = setting.problem.runs
    if name == "pure_model":
        design = Runs.all_as(d_optimal_runs(setting, runs), "d_optimal")
    elif name == "factorial":
        design = Runs.all_as(setting.region.settle(factorial_points(len(setting.region), runs)), "factorial")
    elif name == "space_filling":
        design = robust_design(setting.with_design(replicates=0))
    else:
        design = robust_design(affordable(setting, runs))
        design = predictive_design(setting, design) if name == "predictive" else design
    return design.table(setting.region)


def users_design(problem: Problem, path: str) -> Table:
    values = problem.read_runs([path], "study.designs", response=False)
    columns = {"run": np.arange(1, len(values) + 1), "role": np.full(len(values), "given")}
    return Table(columns | problem.whole_region.columns(values))

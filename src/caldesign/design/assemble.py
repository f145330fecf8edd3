"""From the local optima to the design that the problem asks for."""

from caldesign.design.nesting import move_to_nearest
from caldesign.design.predictive import first_batch, predictive_design
from caldesign.design.reduction import model_runs
from caldesign.design.robust import affordable, robust_design
from caldesign.design.setting import Runs, Setting
from caldesign.errors import warn
from caldesign.tables.store import Table


def reduce_optima(setting: Setting) -> Table:
    return model_runs(affordable(setting, setting.problem.runs)).table(setting.region)


def complete_design(setting: Setting, core: Table, surrogate: Table | None) -> Table:
    """Add the space-filling runs to `core`, then apply the strategy and any move to simulated settings."""
    problem = setting.problem
    runs = robust_design(setting, Runs.of(core, setting.region))
    if problem.design.strategy == "predictive":
        runs = first_batch(setting) if problem.design.later_runs else predictive_design(setting, runs)
    elif (given := (runs.roles == "d_optimal").sum()) < (wanted := len(problem.priors) * problem.design.replicates):
        warn(
            f"design.replicates asks for {wanted} parameter runs, but design.runs leaves room for {given}, and none "
            "fills space. For some that do, lower replicates or use strategy: predictive."
        )
    if surrogate is not None and problem.surrogate and problem.surrogate.nested == "nearest":
        return move_to_nearest(setting, runs, surrogate)
    return runs.table(setting.region)

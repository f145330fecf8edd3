"""From the local optima to the design that the problem asks for."""

from caldesign.design.cautions import warn_of_design
from caldesign.design.nesting import move_to_nearest
from caldesign.design.planning import Planning, Runs
from caldesign.design.strategies.predictive import first_batch, predictive_design
from caldesign.design.strategies.robust import affordable, model_runs, robust_design
from caldesign.errors import warn
from caldesign.problem.schema.design import check_budget
from caldesign.tables.store import Table


def reduce_optima(planning: Planning) -> Table:
    return model_runs(affordable(planning, planning.problem.runs)).table(planning.region)


def complete_design(planning: Planning, core: Table, surrogate: Table | None) -> Table:
    """Add the space-filling runs to `core`, then apply the strategy and any move to simulated settings."""
    problem = planning.problem
    # A series has few runs as a rule, and gives up replicates and extrema to fit them.
    asked = problem.design.model_copy(update={"replicates": 0}) if problem.settings.series else problem.design
    check_budget(asked, len(problem.priors), planning.fewest_settings)
    runs = robust_design(planning, Runs.of(core, planning.region))
    if problem.design.strategy == "predictive":
        runs = first_batch(planning) if problem.design.later_runs else predictive_design(planning, runs)
    elif (given := (runs.roles == "d_optimal").sum() // runs.samples) < (
        wanted := planning.settings * problem.design.replicates
    ):
        warn(
            f"design.replicates asks for {wanted} parameter runs, but design.runs leaves room for {given}, and none "
            "fills space. For some that do, lower replicates or use strategy: predictive."
        )
    if surrogate is not None and problem.surrogate and problem.surrogate.nested == "nearest":
        design = move_to_nearest(planning, runs, surrogate)
    else:
        design = runs.table(planning.region)
    warn_of_design(planning, Runs.of(design, planning.region))
    return design

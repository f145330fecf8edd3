"""From the local optima to the design that the problem asks for."""

from functools import partial

import numpy as np

from caldesign.design.blocking import FOR_THE_CRITERION
from caldesign.design.cautions import warn_of_design
from caldesign.design.costs import with_costs
from caldesign.design.means import fewest_runs, within_means
from caldesign.design.nesting import move_to_nearest
from caldesign.design.planning import Planning, Runs
from caldesign.design.strategies.optimal import optimal_design
from caldesign.design.strategies.predictive import first_batch, predictive_design
from caldesign.design.strategies.robust import affordable, model_runs, robust_design
from caldesign.design.survey import needs_no_optima, surveyed
from caldesign.errors import collected_warnings, warn
from caldesign.problem.schema.design import MAX_PREDICTIVE_RUNS, check_budget
from caldesign.tables.store import Table


def reduce_optima(planning: Planning) -> Table:
    """Return the robust design's runs that come from the model, were money no object. `optimal` has no use for any."""
    if planning.problem.design.strategy == "optimal":
        return Runs.all_as(np.empty((0, len(planning.problem.region))), "optimal").table(planning.problem.whole_region)
    return model_runs(affordable(planning, planning.problem.runs).with_design(max_cost=None)).table(planning.region)


def complete_design(planning: Planning, core: Table, surrogate: Table | None) -> Table:
    """Apply the strategy, which may add space-filling runs to `core`, and then any move to simulated settings."""
    problem = planning.problem
    if problem.design.strategy == "optimal":
        planning = surveyed(planning) if needs_no_optima(problem) else planning
        runs = optimal_design(planning)
    else:
        # A series has few runs as a rule, and gives up replicates and extrema to fit them.
        asked = problem.design.model_copy(update={"replicates": 0}) if problem.settings.series else problem.design
        check_budget(asked, len(problem.priors), planning.fewest_settings)
        runs = within_means(planning, partial(_completed, core=Runs.of(core, planning.region)), fewest_runs(planning))
    if surrogate is not None and problem.surrogate and problem.surrogate.nested == "nearest":
        design = move_to_nearest(planning, runs, surrogate)
    else:
        design = runs.table(planning.region)
    warn_of_design(planning, Runs.of(design, planning.region))
    return with_costs(problem, design)


def quick_design(planning: Planning, strategy: str) -> Runs:
    """Return a design that is good enough for an estimate of what the strategy would give."""

    def make(planning: Planning) -> Runs:
        design = robust_design(planning, model_runs(planning, quick=True), improve=planning.problem.runs <= 50)
        is_predictive = strategy == "predictive" and len(design.points) <= MAX_PREDICTIVE_RUNS
        return predictive_design(planning, design, quick=True) if is_predictive else design

    with collected_warnings():
        if strategy == "optimal":
            return optimal_design(planning, quick=True)
        return within_means(planning, make, fewest_runs(planning), quick=True)


def _completed(planning: Planning, core: Runs) -> Runs:
    """`core` is of no use if money is short."""
    design = planning.problem.design
    runs = robust_design(planning, None if design.max_cost else core)
    if design.strategy == "predictive":
        return first_batch(planning) if design.later_runs else predictive_design(planning, runs)
    given = np.isin(runs.roles, FOR_THE_CRITERION).sum() // runs.samples
    if given < (wanted := planning.settings * design.replicates):
        warn(
            f"design.replicates asks for {wanted} parameter runs, but design.runs leaves room for {given}, and none "
            "fills space. For some that do, lower replicates or use strategy: predictive."
        )
    return runs

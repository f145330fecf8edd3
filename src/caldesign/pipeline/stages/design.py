"""From the prior to the run sheet."""

from pathlib import Path

import numpy as np

from caldesign.pipeline import scopes
from caldesign.pipeline.stage import Outputs, stage
from caldesign.pipeline.work import Work
from caldesign.report.wording import FROM_EARLIER_RUNS


@stage(
    inputs=["first surrogate"],
    outputs=["earlier posterior", "learnt"],
    settings=scopes.EXISTING | scopes.FIT,
    packages=["calibration"],
    when=lambda plan: plan.problem.is_follow_up,
)
def calibrate_existing(work: Work) -> Outputs:
    """Calibrate on the runs already made, for a follow-up design."""
    from caldesign.calibration.calibrate import calibrate

    problem = work.problem
    fit = calibrate(problem, work.model, problem.existing.measured().table(problem.whole_region, problem.responses))
    return {"posterior": fit.posterior, "learnt": fit.discrepancy}


@stage(inputs=["first surrogate", "earlier posterior"], outputs=["draws"], settings=scopes.DRAWS, packages=["design"])
def prior_draws(work: Work) -> Outputs:
    """Take support points of the prior, or of the posterior of the runs already made."""
    from caldesign.design.draws import prior_draws

    posterior = work.optional("posterior")
    earlier = posterior.details.get("warnings", []) if posterior else []
    draws = prior_draws(work.problem, work.model, posterior)
    return {"draws": draws.noting(warnings=[FROM_EARLIER_RUNS + each for each in earlier])}


@stage(
    inputs=["draws", "first surrogate"],
    outputs=["search"],
    settings=scopes.search_keys,
    packages=["design"],
    each=lambda plan: {"span": plan.search_jobs},
)
def search(work: Work) -> Outputs:
    """Find the D-optimal points and extrema of some draws."""
    from caldesign.design.survey import searched_draws

    draws = work.table("draws").take(np.array(work.span))
    return {"local": searched_draws(work.problem, work.model, draws, work.certify)}


@stage(
    inputs=["all searches", "first surrogate"],
    outputs=["first optima"],
    settings=scopes.search_keys,
    packages=["design"],
)
def gather_searches(work: Work) -> Outputs:
    """Join the local designs."""
    from caldesign.design.strategies.local_optima import judge_searches

    local = work.table("parts")
    judge_searches(work.problem, work.model, local)
    return {"local": local}


@stage(inputs=["first planning"], outputs=["model runs"], settings=scopes.REDUCE, packages=["design"])
def reduce_optima(work: Work) -> Outputs:
    """Reduce the local optima to a few runs."""
    from caldesign.design.assemble import reduce_optima

    return {"core": reduce_optima(work.planning)}


@stage(
    inputs=["first planning", "model runs"], outputs=["first design"], settings=scopes.design_keys, packages=["design"]
)
def augment(work: Work) -> Outputs:
    """Add the space-filling runs, and apply the strategy."""
    from caldesign.design.assemble import complete_design

    core = work.table("core")
    design = complete_design(work.planning, core, work.optional("surrogate"))
    return {"design": design.noting(**(core.details | design.details))}


@stage(inputs=["planning", "design"], outputs=["diagnostics"], settings=scopes.PREDICTIVE, packages=["design"])
def diagnose(work: Work) -> Outputs:
    """Measure the design."""
    from caldesign.design.diagnostics import diagnostics, draw_efficiencies

    planning, design = work.planning, work.table("design")
    by_draw = draw_efficiencies(planning, design)
    return {"efficiency": by_draw, "diagnostics": diagnostics(planning, design, by_draw)}


@stage(inputs=["planning", "design"], outputs=["budget"], settings=scopes.PREDICTIVE, packages=["design"])
def budget(work: Work) -> Outputs:
    """Estimate what other numbers of runs would give."""
    from caldesign.design.budget import budget

    return {"budget": budget(work.planning, work.table("design"))}


@stage(inputs=["design"], outputs=["sheet record"], settings=scopes.design_keys, packages=["design"])
def run_sheet(work: Work) -> Outputs:
    """Write the run sheets, keeping any that have been edited.

    The sheets themselves are not outputs: Snakemake would delete them, with whatever was typed in.
    """
    from caldesign.design.sheet import in_run_order, sheet_contents
    from caldesign.tables.sheet_keeper import SheetKeeper

    design = work.table("design")
    contents = sheet_contents(work.problem, design)
    data, others = ({Path(path) for path in paths} for paths in work.input_paths)
    with work.publishing():
        keeper = SheetKeeper(work.results)
        keeper.publish(contents, data, others)
    return {"record": in_run_order(work.problem, design).noting(files=[str(path) for path in keeper.current()])}

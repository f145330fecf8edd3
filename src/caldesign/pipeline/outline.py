"""What `caldesign check` says that a run would do."""

from caldesign.models.computer_experiment import simulation_count
from caldesign.models.curves import by_call
from caldesign.models.simulations import read_simulations
from caldesign.pipeline.plan import Plan
from caldesign.report.series_text import runs_to_make
from caldesign.report.wording import counted


def outline(plan: Plan) -> str:
    problem = plan.problem
    design, study, model = problem.design, problem.study, problem.settings.model
    lines = [
        f"{problem.source} is valid: {counted(len(problem.settings.factors), 'factor')} "
        f"({', '.join(problem.settings.factors)}) and {counted(len(problem.priors), 'parameter')} "
        f"({', '.join(problem.priors.names)}). A run would:"
    ]
    if model.table:
        lines.append(f"fit a surrogate to the {len(by_call(read_simulations(problem)))} simulations in {model.table}")
    elif problem.surrogate:
        more = f", and up to {plan.rounds} rounds more at the design's settings" if plan.rounds else ""
        lines.append(f"fit a surrogate to {simulation_count(problem)} simulations{more}, reusing any that are finished")
    if "design" in plan.sections:
        source = "posterior" if problem.is_follow_up else "prior"
        lines.append(
            f"plan {runs_to_make(problem, problem.runs)} by the {design.strategy} strategy, from "
            f"{counted(design.draws, 'draw')} of the {source} in {counted(len(plan.search_jobs), 'search job')}"
        )
    if plan.measurements is not None:
        lines.append(
            f"calibrate on {counted(len(plan.measurements), 'measurement')} from {', '.join(problem.calibration.data)}"
        )
    elif plan.simulates_data:
        lines.append("calibrate on one simulated data set, since calibration.data is not given")
    if "study" in plan.sections:
        lines.append(
            f"compare {', '.join(study.designs)} at {counted(study.size_count, 'value')} of tau2, "
            f"with {counted(study.repeats, 'repeat')}"
        )
    return "\n  - ".join([*lines, f"write {plan.results / 'report.html'}"])

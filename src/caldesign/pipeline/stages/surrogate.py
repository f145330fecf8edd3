"""A slow model: the computer experiment, its calls, and the surrogate."""

import numpy as np

from caldesign.pipeline.stage import Outputs, stage
from caldesign.pipeline.work import Work


@stage(outputs=["requests"], when=lambda plan: plan.simulation_jobs)
def plan_simulations(work: Work) -> Outputs:
    """Choose where to run the slow model."""
    from caldesign.models.computer_experiment import computer_experiment

    return {"requests": computer_experiment(work.problem)}


@stage(
    inputs=["requests"],
    outputs=["calls"],
    when=lambda plan: plan.simulation_jobs,
    each=lambda plan: {"span": plan.simulation_jobs},
)
def simulate(work: Work) -> Outputs:
    """Make some of the planned calls, or find them already made."""
    simulator, requests = work.simulator, work.table("requests")
    simulator.stop_if_hopeless(requests)
    return {"answers": simulator.run(requests.take(np.array(work.span)))}


@stage(
    inputs=["all calls"], outputs=["first simulations"], given="simulations", when=lambda plan: plan.problem.surrogate
)
def gather_simulations(work: Work) -> Outputs:
    """Join the calls, or take the user's table of them."""
    return {"simulations": work.optional("parts") or work.given}


@stage(inputs=["first simulations"], outputs=["first surrogate"], when=lambda plan: plan.problem.surrogate)
def fit_surrogate(work: Work) -> Outputs:
    """Fit the Gaussian process."""
    from caldesign.models.surrogate_fit import fit_surrogate

    return {"surrogate": fit_surrogate(work.problem, work.table("simulations"))}

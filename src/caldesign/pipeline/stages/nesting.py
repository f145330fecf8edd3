"""`nested: rerun`: simulate at the chosen settings and refit. Rounds after the design settles pass it on."""

from caldesign.pipeline import scopes
from caldesign.pipeline.stage import Outputs, stage
from caldesign.pipeline.work import Work

_ROUND = ("simulations", "surrogate", "local", "design")


@stage(
    inputs=["previous round", "draws"],
    outputs=["round's calls"],
    settings=scopes.design_keys,
    packages=["design"],
    when=lambda plan: plan.rounds,
    each=lambda plan: {"round": plan.round_numbers, "span": plan.nesting_jobs},
)
def simulate_design(work: Work) -> Outputs:
    """Simulate at some of the design's settings."""
    from caldesign.design.nesting import nested_requests

    design, draws, simulations = map(work.table, ("design", "draws", "simulations"))
    requests = nested_requests(work.problem, design, draws, simulations, work.span)
    return {"answers": work.simulator.run(requests)}


@stage(
    inputs=["previous round", "all round's calls", "draws", "learnt"],
    outputs=["round"],
    settings=scopes.design_keys,
    packages=["design"],
    when=lambda plan: plan.rounds,
    each=lambda plan: {"round": plan.round_numbers},
)
def refit(work: Work) -> Outputs:
    """Refit the surrogate on the new simulations, and design again."""
    from caldesign.pipeline.rounds import Round, next_round

    before, number = Round(*map(work.table, _ROUND)), int(work.wildcards["round"])
    answers, draws, learnt = work.table("answers"), work.table("draws"), work.optional("learnt")
    return vars(next_round(work.problem, before, answers, draws, learnt, number))


@stage(inputs=["last round"], outputs=["kept round"], when=lambda plan: plan.rounds)
def keep_last_round(work: Work) -> Outputs:
    """Put the last round where results belong."""
    return {name: work.table(name) for name in _ROUND}

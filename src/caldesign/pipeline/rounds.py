"""One round of `nested: rerun`, which joins design and simulation."""

from dataclasses import dataclass

from caldesign.design.assemble import complete_design, reduce_optima
from caldesign.design.costs import with_costs
from caldesign.design.nesting import has_settled, reusing, unsimulated
from caldesign.design.planning import Planning, Runs
from caldesign.design.strategies.local_optima import judge_searches
from caldesign.design.survey import searched_draws
from caldesign.errors import progress, warn
from caldesign.models.curves import by_call
from caldesign.models.surrogate import Surrogate
from caldesign.models.surrogate_fit import fit_surrogate
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, stack


@dataclass(frozen=True)
class Round:
    """Where `nested: rerun` stands. The design's details say whether it has settled."""

    simulations: Table
    surrogate: Table
    local: Table
    design: Table

    @property
    def is_last(self) -> bool:
        return "settled" in self.design.details


def next_round(
    problem: Problem, before: Round, answers: Table, draws: Table, learnt: Table | None, number: int
) -> Round:
    """Refit on the answers at the design's settings, and see whether the design would now be another.

    The last round keeps the design that has been simulated, so the result is always nested.
    """
    if before.is_last:
        return before
    progress(f"nesting: round {number}, refitting with {len(by_call(answers))} more simulations")
    simulations = stack([before.simulations, answers]).noting(warnings=[])
    surrogate = fit_surrogate(problem, simulations)
    model = Surrogate(problem, surrogate)
    local = searched_draws(problem, model, draws)
    judge_searches(problem, model, local)
    planning = Planning(problem, model, draws, local, learnt)
    fresh = Runs.of(complete_design(planning, reduce_optima(planning), surrogate), planning.region)
    simulated = Runs.of(before.design, planning.region)
    settled = has_settled(planning, simulated, fresh)
    if not settled and problem.surrogate and number < problem.surrogate.rounds:
        design = reusing(planning, fresh, simulated.points).table(planning.region)
        return Round(simulations, surrogate, local, with_costs(problem, design))
    if not settled:
        warn(
            f"The design had not settled after {number} round(s) of simulating at its settings. The last "
            "simulated one is kept. Raise model.surrogate.rounds or runs."
        )
    if unnested := ", ".join(
        map(str, dict.fromkeys(before.design["run"][unsimulated(planning, simulated, surrogate)].tolist()))
    ):
        warn(f"Every simulation failed at the settings of run(s) {unnested}. Check that they can be run.")
    return Round(simulations, surrogate, local, before.design.noting(settled=settled, rounds=number, warnings=[]))

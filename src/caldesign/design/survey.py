"""A glance at each draw, in place of its local design, where that is not needed or does not exist.

An optimal series is searched for from scratch. And a model whose parameters cannot all be told apart has no D-optimum,
though the quantities of a focus may be estimable.
"""

from dataclasses import replace

import numpy as np

from caldesign.design.local_model import local_models
from caldesign.design.planning import Planning
from caldesign.design.search.extrema import SIGNS
from caldesign.design.series.space import run_space
from caldesign.design.strategies.local_optima import as_table, local_designs
from caldesign.models.model import Model
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, stack


def searched_draws(problem: Problem, model: Model, draws: Table, certify: bool = True) -> Table:
    """Return the `local_designs` that the problem needs. Without `certify` they need only serve its own design."""
    if not certify and needs_no_optima(problem) and problem.settings.study is None:
        return survey(problem, model, draws)
    local = local_designs(problem, model, draws, certify)
    if not problem.design.focus or len(np.unique(local["draw"])) == len(draws):
        return local
    records = {record["draw"]: record for record in local.details["searches"]}
    return stack(
        local.take(local["draw"] == number).noting(searches=[records[number]])
        if records[number]["solved"]
        else survey(problem, model, draws.take(draws["draw"] == number))
        for number in draws["draw"].tolist()
    )


def needs_no_optima(problem: Problem) -> bool:
    return problem.settings.series is not None and problem.design.strategy == "optimal"


def surveyed(planning: Planning) -> Planning:
    """Return the planning as it would be without the local designs."""
    if all("surveyed" in record for record in planning.local.details["searches"]):
        return planning
    return replace(planning, local=survey(planning.problem, planning.model, planning.draws))


def survey(problem: Problem, model: Model, draws: Table) -> Table:
    """Return a table like that of `local_designs`. Of a sample of runs it has the most telling, and the extrema."""
    space = run_space(problem, problem.region, draws)
    runs = space.sample(max((512 if model.cheap else 32) // space.samples, 16), stream(problem.seed, "survey"), 0.3)
    points, parts = space.points(runs), []
    for number, draw in local_models(problem, model, draws).items():
        sizes = ((draw.rows(points) * draw.prior_sds) ** 2).reshape(len(runs), -1).sum(axis=1)
        works = np.isfinite(sizes)
        found = {("d_optimal", ""): space.points(runs[works][sizes[works].argsort()[-1:]])}
        for response, means in zip(problem.responses, draw.means(points).T, strict=True) if works.any() else ():
            found |= {(role, response.name): points[[np.nanargmax(sign * means)]] for role, sign in SIGNS.items()}
        record = {"draw": number, "failures": int((~works).sum()), "solved": bool(works.any()), "surveyed": True}
        weights = np.full(space.samples * works.any(), 1 / space.samples)
        parts.append(as_table(space.region, found, weights, record, problem.responses[0].keyed))
    return stack(parts)

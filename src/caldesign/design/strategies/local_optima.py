"""The search stage: each draw's D-optimal points and extrema."""

from typing import Any

import numpy as np

from caldesign.design.search.d_optimal import LocalDesign, LocalProblem
from caldesign.design.search.extrema import SIGNS, find_extrema
from caldesign.design.search.global_search import Search
from caldesign.errors import CaldesignError, warn
from caldesign.models.build import drawn_models
from caldesign.models.checks import check_identifiable
from caldesign.models.model import Draw, Model
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, stack


def local_designs(problem: Problem, model: Model, draws: Table, certify: bool = True) -> Table:
    """Return every draw's points. The details have a record a draw, with its bounds if `certify`."""
    search = Search.over(problem.region, model, len(problem.priors), problem.seed)
    return stack(
        _search_draw(problem, search, draw, int(number), certify)
        for number, draw in zip(draws["draw"], drawn_models(problem, model, draws), strict=True)
    )


def judge_searches(problem: Problem, model: Model, local: Table) -> None:
    """Say how many draws gave no design, and stop if none did."""
    records = local.details["searches"]
    lost = sum(not record["solved"] for record in records)
    if lost == len(records):
        check_identifiable(problem, model)
        raise CaldesignError("no design determines the parameters at any draw. Check the priors and guesses.")
    if lost:
        warn(
            f"For {lost} of the {len(records)} draws no design determines every parameter: the model is flat "
            "or fails there. They are left out. Narrower priors would avoid this."
        )


def existing_sensitivities(problem: Problem, draw: Draw) -> Array:
    if not len(problem.existing):
        return np.empty((0, len(problem.priors)))
    return np.nan_to_num(draw.model.sensitivities(problem.existing.settings, draw.parameters)[1])


def _search_draw(problem: Problem, search: Search, draw: Draw, number: int, certify: bool) -> Table:
    settings = problem.design
    responses, screened = draw.sensitivities(search.pool)
    failed = ~(np.isfinite(responses) & np.isfinite(screened).all(axis=1))
    screened[failed] = np.nan
    existing = existing_sensitivities(problem, draw) / np.sqrt(len(problem.priors) * max(settings.replicates, 1))
    local = None if failed.all() else LocalProblem.of(search, draw, screened, existing)
    optimum = local.balanced() if local else LocalDesign(search.pool[:0], np.empty(0))
    record: dict[str, Any] = {
        "draw": number,
        "failures": int(failed.sum()),
        "solved": len(optimum.points) > 0,
    }
    parts = {"d_optimal": optimum.points}
    if local and record["solved"]:
        if not settings.balanced:
            optimum = local.weighted(optimum)
            parts["d_optimal"] = optimum.points
        if settings.extrema != "none":
            parts |= {role: find_extrema(search, draw, responses, role, settings.extrema == "all") for role in SIGNS}
        if certify:
            record["bound"] = local.efficiency_bound(optimum)
            alone = LocalProblem.of(search, draw, screened, existing[:0]) if len(existing) else local
            record["log_determinant"] = _best_known(alone, optimum if alone is local else None)
    points = np.vstack(list(parts.values()))
    weights = np.full(len(points), np.nan)
    if record["solved"]:
        weights[: len(optimum.weights)] = optimum.weights
    roles = np.repeat(list(parts), [len(part) for part in parts.values()])
    columns = {"draw": np.full(len(points), number), "role": roles}
    columns |= problem.region.columns(problem.region.values(points))
    return Table(columns | {"design_weight": weights}, {"searches": [record]})


def _best_known(local: LocalProblem | None, optimum: LocalDesign | None) -> float | None:
    """Return log|M| a run of the best design with any number of points: the yardstick of efficiency."""
    if local is None:
        return None
    optimum = optimum or local.balanced()
    if not len(optimum.points):
        return None
    improved = local.weighted(optimum, rounds=6 if local.search.thorough else 2, slide=False)
    return max(local.log_determinant(optimum), local.log_determinant(improved))

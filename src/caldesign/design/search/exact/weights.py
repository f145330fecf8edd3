"""The yardstick of an exact design: the best design that may take any fraction of a run anywhere.

φ is concave in the weights. So with d(x) = tr(∇φ GᵀG), no design exceeds φ by more than log(1 + max Σ w'd - Σ w d),
where w' ranges over the weights that the runs and the money allow: the equivalence theorem.
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.search.exact.moves import Moves
from caldesign.design.search.exact.objective import Layout, Objective, joined
from caldesign.numerics.arrays import Array, evenly

_NEAR_OPTIMAL = 1e-3
_RIDGE = 1e-8  # larger than the search's: the equivalence theorem needs a gradient at a singular optimum too
_LEAST_WEIGHT = 1e-7


@dataclass(frozen=True)
class Yardstick:
    """`value` is φ of the best weighted design found, and no design is better than `upper`."""

    value: float
    upper: float


def best_weighted(objective: Objective, moves: Moves, start: Array, count: int, limit: float, rounds: int) -> Yardstick:
    """Weigh some runs, add those of greatest sensitivity, and so on. There are `count` runs, which may cost `limit`."""
    objective = replace(objective, criterion=replace(objective.criterion, barrier=0.0, ridge=_RIDGE))
    criterion, pool, size = objective.criterion, objective.candidates(moves.pool), objective.parameters
    support = joined(objective.candidates(start[evenly(len(start), 8 * size)]), pool.take(evenly(len(pool), size)))
    weights, value, upper = np.full(len(support), 1 / len(support)), -np.inf, np.inf
    for _ in range(rounds):
        weights = _reweighed(objective, support, weights, count, limit)
        information = objective.base + count * np.tensordot(weights, support.grams, 1)
        gradient = count * criterion.gradient(information) / len(information)
        level = weights @ np.tensordot(support.grams, gradient, 3)
        support, weights = support.take(weights > 10 * _LEAST_WEIGHT), weights[weights > 10 * _LEAST_WEIGHT]
        near = moves.neighbours(support.runs[weights.argsort()[-2 * size :]])
        candidates = joined(support, pool, *([objective.candidates(near)] if len(near) else []))
        # Any mix of the two limits is a limit too. The sensitivity for each unit of the tightest mix is the bound.
        mixes = np.linspace(0, 1, 65 if np.isfinite(limit) else 1)[:, None]
        ratios = np.tensordot(candidates.grams, gradient, 3) / (1 - mixes + mixes * count * candidates.costs / limit)
        ratios = ratios[ratios.max(axis=1).argmin()]
        reached = float(criterion.value(information))
        value, upper = max(value, reached), min(upper, reached + float(np.log1p(max(ratios.max() - level, 0.0))))
        if upper < value + _NEAR_OPTIMAL:
            break
        best = ratios.argsort()[::-1][: (ratios > level).sum()]
        entering = candidates.take(
            best[np.unique(np.geomspace(1, max(len(best), 1), size + 4).astype(int)) - 1] if len(best) else best
        )
        support, weights = (
            joined(support, entering),
            np.append(0.99 * weights, np.full(len(entering), 0.01 / max(len(entering), 1))),
        )
    return Yardstick(value, max(upper, value))


def _reweighed(objective: Objective, support: Layout, weights: Array, count: int, limit: float) -> Array:
    """Return the best shares of the `count` runs. They add up to 1 at most."""
    from scipy.optimize import minimize

    usage = np.array([np.ones(len(support)), count * support.costs / limit][: 1 + bool(np.isfinite(limit))])

    def within(weights: Array) -> Array:
        weights = np.maximum(weights, _LEAST_WEIGHT)
        return weights / (usage @ weights).max()

    def loss(weights: Array) -> tuple[float, Array]:
        information = objective.base + count * np.tensordot(np.maximum(weights, _LEAST_WEIGHT), support.grams, 1)
        gradient = count * np.tensordot(support.grams, objective.criterion.gradient(information), 3) / len(information)
        return -float(objective.criterion.value(information)), -gradient

    limits = {"type": "ineq", "fun": lambda weights: 1 - usage @ weights, "jac": lambda _: -usage}
    bounds, options = [(_LEAST_WEIGHT, 1.0)] * len(support), {"maxiter": 60, "ftol": 1e-10}
    found = minimize(
        loss, within(weights), jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=options
    ).x
    return min(within(weights), within(np.nan_to_num(found)), key=lambda each: loss(each)[0])

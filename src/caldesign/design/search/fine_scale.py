"""Optima that are finer than the pool's spacing, or than the digits to which settings are rounded."""

from dataclasses import replace

import numpy as np

from caldesign.design.search.global_search import Search
from caldesign.design.search.local_problem import Aim, LocalDesign, LocalProblem
from caldesign.models.narrow import sensitive_points
from caldesign.numerics.arrays import Array
from caldesign.problem.factors import MOST_DIGITS
from caldesign.problem.region import Region

# The loss of efficiency that sends the search to a finer scale, and the loss that rounding may then cause.
WORTH_REFINING, LOST_TO_ROUNDING = 2e-3, 1e-4
# If one point of the pool has this share of the information on something, the pool has not resolved it.
_UNRESOLVED_LEVERAGE = 0.95
# A frugal search has too small a pool for that test. It has missed something if a point that it then finds has this
# many times the information of the whole pool.
_FAR_BEYOND_POOL = 100
_POLE = 2e-12  # on the unit cube: features that change within this distance have no scale that the search can find
_NUDGES = (1e-4, 1e-5, 1e-6, 1e-8)  # moves on the unit cube that rounding to the usual digits would undo


def is_too_coarse(local: LocalProblem, design: LocalDesign) -> bool:
    """Return whether the pool barely touches something that matters, or a very small move would gain."""
    search, objective = local.search, local.under(design.weights)
    if search.frugal:
        return bool((objective.features(design.points) ** 2).sum(axis=1).max() > _FAR_BEYOND_POOL)
    if np.nanmax((local.screened**2).sum(axis=1)) > _UNRESOLVED_LEVERAGE * (
        local.screened.shape[1] // local.parameters
    ):
        return True
    region, sizes = search.unrounded_region, np.array(_NUDGES if search.thorough else _NUDGES[:1])
    moves = np.concatenate([sizes, -sizes])[:, None, None] * np.eye(len(region))[region.movable]
    near = (design.points[:, None, None] + moves).reshape(-1, len(region)).clip(0, 1)
    near = region.snap(near) if any(factor.step for factor in region.factors) else near
    own, features = np.split(
        objective.features(np.vstack([design.points, near[region.allowed(near)]])), [len(design.points)]
    )
    features = features[np.isfinite(features).all(axis=1)]
    if not len(features):
        return False
    gain = objective.gains(own, features).max(axis=1).clip(0).sum()
    return bool(gain > local.parameters * max(WORTH_REFINING, 10 * search.precision))


def finer_problem(aim: Aim, search: Search, starts: Array) -> LocalProblem | None:
    """Return the problem with no rounding, and a pool that crowds round the sensitivities' peaks."""
    model, starts = aim.model, np.vstack([starts, search.pool])
    crowd = sensitive_points(model.rows, search.region, starts, model.draw.parameters, search.thorough)
    pool = np.vstack([starts, crowd])
    return LocalProblem.of(aim, replace(search, region=search.unrounded_region, pool=pool, fine=True, frugal=False))


def is_at_a_pole(local: LocalProblem, design: LocalDesign) -> bool:
    """Return whether a fine search has chased a sensitivity that grows without bound, as that of √(x - b) does.

    No setting is best there, and the linearisation that promises so much holds nowhere near it.
    """
    reach = local.search.reach(local.objective, design.points, local.objective.features(design.points))
    return bool(reach[:, local.search.region.movable].min() < _POLE)


def digits_needed(local: LocalProblem, design: LocalDesign, region: Region) -> list[int]:
    """Return the fewest digits of each factor, from those that `region` has, that keep the design's efficiency."""
    digits, best = [MOST_DIGITS] * len(region), local.value(design)
    for index, factor in enumerate(region.factors):
        allowance = local.parameters * LOST_TO_ROUNDING * (index + 1) / len(region)
        for digits[index] in range(factor.digits, MOST_DIGITS + 1):
            rounded = replace(design, points=region.with_digits(digits).settle(design.points))
            if np.isfinite(factor.choices) or local.value(rounded) >= best - allowance:
                break
    return digits

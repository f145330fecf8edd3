"""One draw's optimal design of so many points: a quick search, then closer or longer ones where it may have failed."""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.search.fine_scale import WORTH_REFINING, finer_problem, is_at_a_pole, is_too_coarse
from caldesign.design.search.global_search import Search
from caldesign.design.search.local_problem import Aim, LocalDesign, LocalProblem
from caldesign.design.search.restarts import denser_problem, oscillates, search_on
from caldesign.numerics.arrays import Array


@dataclass(frozen=True)
class Optimum:
    """`local` is the problem on which `design` was found. Without `complete`, a better one may well exist."""

    local: LocalProblem
    design: LocalDesign
    complete: bool = True


def find_optimum(aim: Aim, search: Search, count: int, blocks: Array | None = None) -> Optimum | None:
    """Return None if no design of `count` points determines the parameters. `blocks` are the pool's, if known."""
    found = _solved(LocalProblem.of(aim, search, blocks), count)
    if search.region.movable.any() and not search.fine and (not found or is_too_coarse(found.local, found.design)):
        finer = _solved(finer_problem(aim, search, found.design.points if found else search.pool[:0]), count)
        if not found or (
            finer and _gain(finer, found.design) > WORTH_REFINING and not is_at_a_pole(finer.local, finer.design)
        ):
            found = finer
    if found and oscillates(found.local, found.design):
        dense = denser_problem(found.local)
        design, complete = search_on(dense, found.design)
        longer = Optimum(dense, design, complete)
        found = longer if _gain(longer, found.design) > 0 else replace(found, complete=complete)
    return found


def _solved(local: LocalProblem | None, count: int) -> Optimum | None:
    if local is None:
        return None
    design = local.balanced(count)
    return Optimum(local, design) if len(design.points) and np.isfinite(local.aim.log_determinant(design)) else None


def _gain(found: Optimum, other: LocalDesign) -> float:
    """Return the logarithm of an optimum's efficiency against another design."""
    return (found.local.value(found.design) - found.local.value(other)) / found.local.parameters

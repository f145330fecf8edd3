"""Deal the runs of a finished design into blocks, and give each block one value of the fixed factors."""

from dataclasses import replace

import numpy as np

from caldesign.design.exact import Exact
from caldesign.design.planning import Planning, Runs
from caldesign.design.search.exact.moves import Moves
from caldesign.design.strategies.optimal import Request, best_layout, serves
from caldesign.numerics.arrays import Array, Indices, Mask

FOR_THE_CRITERION = ("optimal", "d_optimal")
_ROUNDS = 5  # of assigning runs to blocks and choosing the blocks' settings


def in_blocks(planning: Planning, runs: Runs, quick: bool = False) -> Runs:
    """Runs with like fixed factors share a block. Then swaps between blocks improve the criterion.

    The runs made for the criterion are placed again, with the fixed factors of their blocks. The others keep their
    own settings, unless the aim would then be inestimable.
    """
    if (settings := planning.problem.design.blocks) is None:
        return runs
    exact, space, count = Exact(planning, quick), planning.space, min(settings.count, runs.count)
    points, roles, moves = space.runs_of(runs.points), runs.roles[:: runs.samples], exact.moves
    blocks: Indices = np.arange(runs.count) % count
    if settings.fixed:
        points, blocks = _clustered(moves, points, count, ~np.isin(roles, ["space_filling", "predictive"]))
    tied = moves.tied(points, blocks)
    layout = None
    for held in (~np.isin(roles, FOR_THE_CRITERION), None) if tied is not None else ():
        assert tied is not None
        descent = exact.descent(exact.samples(tied, blocks))
        descent = replace(descent, exchange=replace(descent.exchange, held=held))
        layout = descent.exchange.objective.layout(tied, blocks.copy())
        if settings.fixed:
            layout = descent.fine(descent.rough(layout))
        for _ in range(_ROUNDS):
            descent.exchange.between_blocks(layout)
        if (
            not settings.fixed
            or serves(exact, layout)
            or not serves(exact, replace(layout, runs=space.runs_of(runs.points)))
        ):
            break
        layout = None
    if layout is None:
        # This names the blocks that the fixed factors need, if that is what is lacking.
        layout, roles = best_layout(exact, Request(runs.count, count)), np.full(runs.count, "optimal")
    order = layout.blocks.argsort(kind="stable")
    roles, blocks = roles[order].repeat(runs.samples), 1 + layout.blocks[order].repeat(runs.samples)
    return Runs(space.points(layout.runs[order]), roles, runs.samples, blocks)


def _clustered(moves: Moves, runs: Array, count: int, leading: Mask) -> tuple[Array, Indices]:
    """Return the runs with their blocks' fixed factors, and those blocks: k-medoids with even sizes.

    A block takes its values from one of its runs, and from a `leading` one if it has any.
    """
    from scipy.optimize import linear_sum_assignment

    own, factors = runs[:, moves.by_block], [moves.factors[index] for index in np.flatnonzero(moves.by_block).tolist()]
    gaps = np.zeros((len(runs), len(runs)))
    for factor, column in zip(factors, own.T, strict=True):
        gaps += column[:, None] != column if factor.categories else (column[:, None] - column) ** 2
    places = np.arange(len(runs)) * count // len(runs)
    blocks = places[np.lexsort(own.T[::-1]).argsort()]
    for _ in range(_ROUNDS):
        members = [np.flatnonzero(blocks == block) for block in range(count)]
        spreads = [gaps[np.ix_(each, each)].mean(axis=1) + len(factors) * ~leading[each] for each in members]
        leaders = np.array([each[spread.argmin()] for each, spread in zip(members, spreads, strict=True)])
        blocks = places[linear_sum_assignment(gaps[:, leaders[places]])[1]]
    return np.where(moves.by_block, runs[leaders[blocks]], runs), blocks

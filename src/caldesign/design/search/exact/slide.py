"""Move all the runs of a layout at once, along the gradient of its score."""

import numpy as np

from caldesign.design.criteria.block_effects import with_offsets
from caldesign.design.criteria.criterion import grams
from caldesign.design.search.exact.exchange import Exchange
from caldesign.design.search.exact.objective import Layout
from caldesign.numerics.arrays import Array
from caldesign.numerics.polish import polish, with_slopes

# Shared coordinates move alike unless a constraint parts them. Then this, times their squared spread, joins them.
_COHESION = 100.0


def slide(exchange: Exchange, layout: Layout, iterations: int, precision: float, scale: float, forward: bool) -> Layout:
    """Return a better layout nearby, as it would be set, or else `layout`.

    `precision` is the relative noise of the rows, which vary over the share `scale` of a range.
    With `forward` their derivatives cost half as much.
    """
    objective, moves, space = exchange.objective, exchange.moves, exchange.moves.space
    if not space.movable.any():
        return layout
    groups = [(members[:, None], np.flatnonzero(shared)) for members, shared in moves.groups(layout.blocks)]
    free = np.ones(layout.runs.shape, dtype=bool)
    if exchange.held is not None:
        free[exchange.held] = False
        for group in groups:
            free[group] = free[group].any()

    def averaged(values: Array) -> Array:
        values = values.copy()
        for group in groups:
            values[group] = values[group].mean(axis=0)
        return values

    # Things happen fast near the lower bound. Replicates have the same gradient, and so move as one.
    reach = np.where(layout.runs > 0, np.minimum(8 * layout.runs, 1.0), 1.0) * scale
    step = reach * min(max(precision, 1e-14) ** (1 / 2 if forward else 1 / 3), 0.02)
    cases, width = layout.grams.shape[1:3]

    def features(runs: Array) -> Array:
        return np.column_stack([objective.counted_rows(runs).reshape(len(runs), -1), objective.costs(runs)])

    def loss(moved: Array) -> tuple[float, Array]:
        runs = averaged(np.where(free, moved, layout.runs))
        _, first, which = np.unique(runs, axis=0, return_index=True, return_inverse=True)
        values, slopes = (
            each[which.ravel()] for each in with_slopes(features, runs[first], space, step[first], forward)
        )
        rows = values[:, :-1].reshape(len(runs), cases, -1, width)
        trial, gradient = Layout(runs, layout.blocks, grams(rows), values[:, -1]), np.zeros(runs.shape)
        if not np.isfinite(score := exchange.score(trial)):
            return np.inf, gradient
        totals = trial.totals()
        by_block = with_offsets(objective.criterion.gradient(objective.information(totals)), totals)
        by_row = (2 / cases * rows @ by_block[layout.blocks]).reshape(len(runs), -1)
        by_cost = np.full(len(runs), -exchange.charge.slope(trial.cost) / max(trial.cost, 1e-300))
        gradient[:, space.movable] = -(slopes @ np.column_stack([by_row, by_cost])[:, :, None])[..., 0]
        # In units of one run's share, so that the first step and the test of convergence suit any number of runs.
        apart = (moved - runs) * free
        value = len(runs) * (start - score) + _COHESION * (apart**2).sum()
        return value, len(runs) * averaged(gradient) * free + 2 * _COHESION * apart

    start = exchange.score(layout)
    slid = np.where(free, polish(space, layout.runs, loss, iterations, 0.3 * reach), layout.runs)
    if (runs := moves.tied(slid, layout.blocks)) is None:
        return layout
    trial = objective.layout(runs, layout.blocks)
    return trial if exchange.score(trial) > start else layout

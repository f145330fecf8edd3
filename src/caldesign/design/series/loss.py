"""What a polish of a series minimises, and its gradient."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from caldesign.design.criteria.criterion import grams
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.polish import with_slopes

if TYPE_CHECKING:
    from caldesign.design.series.exchange import RunExchange


@dataclass(frozen=True)
class Loss:
    """Minus the score of some runs with the `others`' information, and its gradient by forward differences.

    A time changes only its own innovation and the next. So every other time of every run is moved at once, and the
    model is evaluated twice for the times, however many they are.
    """

    search: "RunExchange"
    movable: Mask
    others: Array
    reach: Array

    def __call__(self, runs: Array) -> tuple[float, Array]:
        search, width = self.search, self.search.space.width
        order = np.hstack([np.indices((len(runs), width))[1], width + runs[:, width:].argsort(axis=1, kind="stable")])
        runs, reach = (np.take_along_axis(each, order, axis=1) for each in (runs, self.reach))
        steps = reach * min(max(search.precision**0.5, 1e-7), 0.01) * np.where(runs > 0.5, -1, 1)
        is_time, place = np.arange(runs.shape[1]) >= width, np.arange(runs.shape[1])
        tied = self.movable & search.space.tied
        moves = [place == axis for axis in np.flatnonzero(self.movable & ~is_time & ~tied)]
        moves += [move for odd in (0, 1) if (move := self.movable & is_time & (place % 2 == odd)).any()]
        rows = search.space.innovations(search.rows, np.vstack([runs, *(runs + move * steps for move in moves)]))
        rows = rows.reshape(len(rows), len(moves) + 1, len(runs), *rows.shape[2:])
        start = grams(rows[:, 0])  # (draws, runs, samples, p, p)
        total, gradient = self.others + start.sum(axis=(1, 2)), np.zeros(runs.shape)
        if not np.isfinite(total).all():
            return np.inf, gradient
        value = float(search.score(total))
        for index, move in enumerate(moves, 1):
            change = np.moveaxis(np.nan_to_num(grams(rows[:, index]) - start), 0, 2)
            if (move & is_time).any():
                change[:, :-1] += change[:, 1:]
                change = change[:, move[width:]]
            else:
                change = change.sum(axis=1, keepdims=True)
            gradient[:, move] = (search.score(total + change) - value) / steps[:, move]
        if tied.any():
            gradient[:, tied] = self._along_equalities(runs, tied, total, np.abs(steps[:, tied]).max())
        return -value, -np.nan_to_num(np.take_along_axis(gradient, order.argsort(axis=1), axis=1), posinf=0, neginf=0)

    def _along_equalities(self, runs: Array, tied: Mask, total: Array, step: float) -> Array:
        """Return the gradient in a mixture's components, which cannot be moved one at a time."""
        search, blends = self.search, replace(self.search.space, held=~tied)
        slopes = with_slopes(lambda each: search.information(each).reshape(len(each), -1), runs, blends, step)[1]
        changes = step * np.nan_to_num(slopes).reshape(*slopes.shape[:2], *total.shape)
        return (search.score(total + changes) - search.score(total)) / step

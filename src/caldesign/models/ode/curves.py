"""Trajectories that are kept while only the sampling times move.

Within each of its steps a solver's answer is a polynomial of degree 5 at most. So six values a step give the very
same curve back, to rounding.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from caldesign.numerics.arrays import Array

_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2  # Chebyshev's, on [0, 1]
_OTHERS = ~np.eye(len(_NODES), dtype=bool)
_DIVISORS = np.where(_OTHERS, _NODES[:, None] - _NODES, 1.0).prod(axis=1)
_REPEATS = 8  # keeping a curve costs about as much as this many solves, so it is kept once it has been solved so often
_MOST_NUMBERS, _MOST_COUNTED = 2**23, 2**12


@dataclass(frozen=True)
class Curve:
    """`steps` are the (steps + 1,) ends of the solver's steps, and `values` is (steps, nodes, states)."""

    steps: Array
    values: Array

    def at(self, times: Array) -> Array:
        """Return (times, states), for those of the rising times that the solver reached."""
        times = times[times <= self.steps[-1]]
        step = np.maximum(self.steps.searchsorted(times) - 1, 0)
        share = (times - self.steps[step]) / (self.steps[step + 1] - self.steps[step])
        lagrange = np.where(_OTHERS, share[:, None, None] - _NODES, 1.0).prod(axis=2) / _DIVISORS
        return (lagrange[:, None] @ self.values[step])[:, 0]


class Curves:
    """The curves of one `pydiffsol.Ode`, whose time ends at `end`, by their inputs. The last one says when to stop."""

    def __init__(self, ode: Any, end: float) -> None:
        self._ode, self._end, self._numbers = ode, end, 0
        self._counts: dict[bytes, int] = {}
        self._kept: dict[bytes, Curve] = {}

    def find(self, row: Array) -> Curve | None:
        key = row[:-1].tobytes()
        if key not in self._kept:
            if len(self._counts) > _MOST_COUNTED:
                self._counts.clear()
            self._counts[key] = self._counts.get(key, 0) + 1
            if self._counts[key] == _REPEATS:
                self._keep(key, np.append(row[:-1], 2 * self._end))
        return self._kept.get(key)

    def _keep(self, key: bytes, row: Array) -> None:
        try:
            steps = np.unique(self._ode.solve(row, self._end).ts)
            times = steps[:-1, None] + np.diff(steps)[:, None] * _NODES
            if not 0 < times.size * self._ode.nstates < _MOST_NUMBERS / 16:
                return
            values = self._ode.solve_dense(row, np.append(times, self._end)).ys.T[:-1]
        except RuntimeError:
            return
        if len(values) == times.size and np.isfinite(values).all():
            if self._numbers > _MOST_NUMBERS:
                self._kept, self._counts, self._numbers = {}, {}, 0
            self._kept[key] = Curve(steps, values.reshape(*times.shape, -1))
            self._numbers += values.size

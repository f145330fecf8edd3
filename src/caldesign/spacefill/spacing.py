"""The space-filling criteria, each in the form that greedy picks, exchange and polish need."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from caldesign.numerics.arrays import Array, squared_distances
from caldesign.numerics.kernels import squared_gaps
from caldesign.spacefill.maxpro import MaxPro
from caldesign.spacefill.space import Space


class Spacing(Protocol):
    """A criterion to be minimised, for new points that join fixed ones, with a pool to pick from."""

    combine: ClassVar[np.ufunc]
    blank: ClassVar[float]

    def trace(self, point: Array) -> Array:
        """Return what one point contributes. `combine` merges traces, starting from `blank`."""

    def costs(self, traces: Array) -> Array:
        """Return the cost of adding each point of the pool, given the others' merged traces."""

    def value(self, new: Array, fixed: Array) -> float: ...

    def smooth(self, new: Array, fixed: Array) -> tuple[float, Array]:
        """Return a differentiable stand-in for `value`, and its gradient in the new points."""


def maxpro_for(region: Space) -> MaxPro:
    """Return the criterion for a region's factor types."""
    return MaxPro(1 / region.level_counts, region.nominal)


@dataclass(frozen=True)
class _OverPool:
    region: Space
    pool: Array

    @cached_property
    def embedded(self) -> Array:
        return self.region.embed(self.pool)

    def _by_factor(self, gradient: Array) -> Array:
        return gradient[:, np.searchsorted(self.region.embedded_factor, np.arange(len(self.region)))]


class Projections(_OverPool):
    """MaxPro: no two points close in any subset of the factors."""

    combine: ClassVar[np.ufunc] = np.add
    blank: ClassVar[float] = 0.0

    @cached_property
    def _criterion(self) -> MaxPro:
        return maxpro_for(self.region)

    def trace(self, point: Array) -> Array:
        return self._criterion.terms(point, self.pool.T)

    def costs(self, traces: Array) -> Array:
        return traces

    def value(self, new: Array, fixed: Array) -> float:
        return self.smooth(new, fixed)[0]

    def smooth(self, new: Array, fixed: Array) -> tuple[float, Array]:
        return self._criterion.log_sum(new, fixed)


class Maximin(_OverPool):
    """The least distance d from a new point to any other, as large as can be.

    The smooth stand-in is log(Σ d^(-2k)) / k over the pairs, with k = `_POWER` (Morris and Mitchell, 1995).
    """

    combine: ClassVar[np.ufunc] = np.minimum
    blank: ClassVar[float] = np.inf
    _POWER = 30

    def trace(self, point: Array) -> Array:
        return squared_distances(self.region.embed(point[None]), self.embedded)[0]

    def costs(self, traces: Array) -> Array:
        return -traces

    def value(self, new: Array, fixed: Array) -> float:
        return -float(self._pairs(new, fixed)[1].min())

    def smooth(self, new: Array, fixed: Array) -> tuple[float, Array]:
        everything, squared = self._pairs(new, fixed)
        least = squared.min()
        terms = (least / squared) ** self._POWER
        total = terms.sum() - terms[:, : len(new)].sum() / 2
        push = terms / squared / total
        gradient = -2 * (everything[: len(new)] * push.sum(axis=1, keepdims=True) - push @ everything)
        return float(np.log(total) / self._POWER - np.log(least)), self._by_factor(gradient)

    def _pairs(self, new: Array, fixed: Array) -> tuple[Array, Array]:
        everything = self.region.embed(np.vstack([new, fixed]))
        squared = squared_distances(everything[: len(new)], everything) + 1e-12
        np.fill_diagonal(squared, 1e6)
        return everything, squared


class Minimax(_OverPool):
    """The greatest distance d from anywhere in the pool to its nearest point, as small as can be.

    The smooth stand-in is log(Σ d^(2k)) / k over the pool, with k = `_POWER`. Picks use a third of that power,
    since under the full one only the farthest corner would count.
    """

    combine: ClassVar[np.ufunc] = np.minimum
    blank: ClassVar[float] = np.inf
    _POWER = 12

    @cached_property
    def _powers(self) -> Array:
        return squared_gaps(self.embedded, self.embedded) ** (self._POWER / 3)

    def trace(self, point: Array) -> Array:
        return squared_distances(self.region.embed(point[None]), self.embedded)[0] ** (self._POWER / 3)

    def costs(self, traces: Array) -> Array:
        return np.minimum(self._powers, traces).sum(axis=1)

    def value(self, new: Array, fixed: Array) -> float:
        return float(squared_gaps(self.embedded, self.region.embed(np.vstack([new, fixed]))).min(axis=1).max())

    def smooth(self, new: Array, fixed: Array) -> tuple[float, Array]:
        everything = self.region.embed(np.vstack([new, fixed]))
        squared = squared_gaps(self.embedded, everything) + 1e-12
        owner, nearest = squared.argmin(axis=1), squared.min(axis=1)
        terms = (nearest / nearest.max()) ** self._POWER
        gradient = np.zeros(everything.shape)
        np.add.at(
            gradient,
            owner,
            2 * (terms / nearest / terms.sum())[:, None] * (everything[owner] - self.embedded),
        )
        return float(np.log(terms.sum()) / self._POWER + np.log(nearest.max())), self._by_factor(gradient[: len(new)])


SPACINGS: dict[str, type[Projections | Maximin | Minimax]] = {
    "maxpro": Projections,
    "maximin": Maximin,
    "minimax": Minimax,
}

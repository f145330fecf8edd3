"""What the exact search works on: a layout of runs, and its score."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from caldesign.design.criteria.block_effects import without_offsets
from caldesign.design.criteria.criterion import grams
from caldesign.design.criteria.precision import Precision
from caldesign.numerics.arrays import Array, Indices, Mask

_ROUNDING = 1e-12  # the relative error of a sum of costs


@dataclass(frozen=True)
class Layout:
    """`runs` is (runs, coordinates) on the unit cube. `grams` is their information, as (runs, cases, w, w)."""

    runs: Array
    blocks: Indices
    grams: Array
    costs: Array

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    def take(self, rows: Indices | Mask) -> "Layout":
        return Layout(self.runs[rows], self.blocks[rows], self.grams[rows], self.costs[rows])

    def copy(self) -> "Layout":
        return self.take(np.arange(len(self)))

    def put(self, rows: int | Indices, other: "Layout", chosen: int | Indices) -> None:
        """Replace some runs by another layout's. They stay in their blocks."""
        self.runs[rows], self.grams[rows] = other.runs[chosen], other.grams[chosen]
        self.costs[rows] = other.costs[chosen]

    def totals(self) -> Array:
        """Return each block's sum of `grams`."""
        totals = np.zeros((self.blocks.max() + 1, *self.grams.shape[1:]))
        np.add.at(totals, self.blocks, self.grams)
        return totals


@dataclass(frozen=True)
class Charge:
    """What a total cost c takes from the score, in terms of u = log(c / limit).

    It is the augmented Lagrangian max(0, multiplier + stiffness × u)² / (2 stiffness). With no stiffness it is
    multiplier × u, and with an infinite one any excess is forbidden.
    """

    limit: float = 1.0
    multiplier: float = 0.0
    stiffness: float = 0.0

    def of(self, cost: Array | float) -> Array:
        excess = np.log(np.maximum(cost, 1e-300) / self.limit)
        if self.stiffness == np.inf:
            return np.where(excess > _ROUNDING, np.inf, 0.0)
        if not self.stiffness:
            return self.multiplier * excess
        return np.maximum(self.multiplier + self.stiffness * excess, 0.0) ** 2 / (2 * self.stiffness)

    def slope(self, cost: float) -> float:
        """Return the derivative in u, which is also the next estimate of the multiplier."""
        return max(self.multiplier + self.stiffness * float(np.log(max(cost, 1e-300) / self.limit)), 0.0)


FREE = Charge()


@dataclass
class Effort:
    """What a search has spent: calls for rows, the runs in them, and comparisons of designs."""

    calls: int = 0
    runs: int = 0
    steps: int = 0


@dataclass(frozen=True)
class Objective:
    """`rows` maps runs to (runs, cases, rows, w), which is NaN where the model fails.

    The first q columns are whitened sensitivities, and any others are for the blocks' offsets. `base` is the
    information of the existing runs, as (cases, q, q).
    """

    criterion: Precision
    rows: Callable[[Array], Array]
    base: Array
    costs: Callable[[Array], Array]
    effort: Effort = field(default_factory=Effort)

    @property
    def parameters(self) -> int:
        return self.base.shape[-1]

    def counted_rows(self, runs: Array) -> Array:
        self.effort.calls += 1
        self.effort.runs += len(runs)
        return self.rows(runs)

    def layout(self, runs: Array, blocks: Indices | None = None) -> Layout:
        distinct, which = np.unique(runs, axis=0, return_inverse=True)
        blocks = np.zeros(len(runs), dtype=int) if blocks is None else blocks
        return Layout(runs, blocks, grams(self.counted_rows(distinct))[which.ravel()], self.costs(runs))

    def candidates(self, runs: Array) -> Layout:
        """Return the distinct runs at which the model works."""
        return working(self.layout(np.unique(runs, axis=0)))

    def information(self, totals: Array) -> Array:
        """Return M from blocks' totals, which are (blocks, ..., cases, w, w)."""
        return self.base + without_offsets(totals, self.parameters).sum(axis=0)

    def scores(self, information: Array, cost: Array | float, charge: Charge) -> Array:
        self.effort.steps += 1
        works = np.isfinite(information.sum(axis=(-3, -2, -1)) + cost)
        information = information if works.all() else np.where(works[..., None, None, None], information, 0.0)
        return np.where(works, self.criterion.value(information) - charge.of(cost), -np.inf)

    def score(self, layout: Layout, charge: Charge) -> float:
        return float(self.scores(self.information(layout.totals()), layout.cost, charge))


def working(layout: Layout) -> Layout:
    works = np.isfinite(layout.grams.sum(axis=(1, 2, 3)) + layout.costs)
    return layout if works.all() else layout.take(works)


def joined(*layouts: Layout) -> Layout:
    return Layout(*(np.concatenate([vars(each)[name] for each in layouts]) for name in vars(layouts[0])))

"""The experimental region: which settings can be run.

A *point* is a row of unit-cube coordinates, and a row of *values* is the same in the user's units.
With linear equalities, such as a mixture's, any point stands for the nearest one that meets them. So a search may move
one coordinate at a time, and the model is still only asked about blends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask, distinct_rows, squared_distances
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.constraints import Constraints
from caldesign.problem.factors import Factor
from caldesign.tables.store import Table

MAX_TRIALS = 2**20
ONLY_LINEAR = (
    "A design can follow only linear equalities, such as a + b + c == 1 or a == 2*b. For any other, remove a factor "
    "and compute it from the others in the model (model.terms in a formula), or list the settings in design.candidates."
)

PointTest = Callable[[Array], Mask]


@dataclass(frozen=True)
class Region:
    """`candidates` are the values of the only allowed settings. `usable` rules out further points."""

    factors: tuple[Factor, ...]
    constraints: Constraints
    candidates: Array | None = None
    usable: PointTest | None = None

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @cached_property
    def movable(self) -> Mask:
        """Return which coordinates an optimiser may slide."""
        return np.array([factor.levels is None and self.candidates is None for factor in self.factors])

    @property
    def constrained(self) -> bool:
        """Return whether there are constraints other than linear equalities."""
        return self.constraints.has_slacks

    @cached_property
    def tied(self) -> Mask:
        """Return which factors appear in a linear equality: the components of a mixture."""
        plane = self.constraints.equalities
        return plane.tied if plane else np.zeros(len(self), dtype=bool)

    @property
    def extents(self) -> Array:
        """Return (2, factors): the least and the greatest values that the ranges and the equalities leave."""
        ends = np.array([(factor.low, factor.high) for factor in self.factors]).T
        if plane := self.constraints.equalities:
            ends[:, self.tied] = plane.values(plane.reach)
        return ends

    @property
    def nominal(self) -> Mask:
        """Return which factors are categories, which have no order."""
        return np.array([factor.categories is not None for factor in self.factors])

    @property
    def level_counts(self) -> Array:
        """Return how many values each factor can take: ∞ if continuous. Candidates on a grid make it discrete."""
        counts = np.array([factor.choices for factor in self.factors])
        if self.tied.any():
            counts[np.equal(*self.extents)] = 1
        if self.candidates is None:
            return counts
        distinct = np.array([len(np.unique(column)) for column in self.candidates.T])
        return np.where(distinct < len(self.candidates), distinct, counts)

    def restricted(self, usable: PointTest) -> "Region":
        return replace(self, usable=usable)

    def with_digits(self, digits: Sequence[int]) -> "Region":
        """Return the region with each continuous factor rounded to another number of significant digits."""
        factors = tuple(replace(factor, digits=count) for factor, count in zip(self.factors, digits, strict=True))
        return self if factors == self.factors else replace(self, factors=factors)

    def slacks(self, points: Array) -> Array:
        """Return (points, inequalities), which is negative where an inequality is broken."""
        return self.constraints.slacks(self.relaxed_values(points))

    def nearest_candidates(self, points: Array) -> Indices:
        return self._candidate_tree.query(self.embed(points))[1]

    def points(self, values: Array) -> Array:
        return self._each(Factor.to_unit, values)

    def relaxed_values(self, points: Array) -> Array:
        """Return the values at points without rounding them, as derivatives need."""
        values = self._each(Factor.from_unit, points)
        if plane := self.constraints.equalities:
            blends = values.reshape(-1, len(self))[:, self.tied]
            shares, found = plane.nearest(plane.shares(blends), plane.has_levels)
            blends = np.where(plane.has_levels, blends, plane.values(shares))
            if not found.all():  # no blend has these levels
                blends[~found] = self._settable_blends(points.reshape(-1, len(self))[~found])
            values[..., self.tied] = blends.reshape(*points.shape[:-1], len(plane.components))
        return values

    def onto_equalities(self, points: Array) -> Array:
        """Return the nearest points that meet the linear equalities, without rounding."""
        return np.where(self.tied, self.points(self.relaxed_values(points)), points) if self.tied.any() else points

    def holding(self, points: Array, held: Mask) -> tuple[Array, Mask]:
        """Meet the equalities by moving only the factors that are not `held`. Return the points, and where that worked.

        Where it did not, the held factors have moved too.
        """
        if not (plane := self.constraints.equalities):
            return points, np.ones(len(points), dtype=bool)
        values = self._each(Factor.from_unit, points)
        shares, found = plane.nearest(plane.shares(values[:, self.tied]), held[..., self.tied] | plane.has_levels)
        values[:, self.tied] = plane.values(shares)
        moved = np.where(self.tied & ~held, self.points(values), points)
        return np.where(found[:, None], moved, self.onto_equalities(points)), found

    def equations(self, points: Array) -> tuple[Array, Array]:
        """Return by how much points miss the equalities, (points, m), and the slopes, (points, m, factors)."""
        plane = self.constraints.equalities
        assert plane is not None
        values = self._each(Factor.from_unit, points)[:, self.tied]
        rates = [
            column * np.log(f.high / f.low) / (f.high - f.low) if f.log else np.ones(len(points))
            for f, column in zip(plane.components, values.T, strict=True)
        ]
        slides = ~plane.has_levels[list(plane.echelon)]
        slopes = np.zeros((len(points), slides.sum(), len(self)))
        slopes[..., self.tied] = plane.matrix[slides] * np.column_stack(rates)[:, None]
        return (plane.shares(values) @ plane.matrix.T - plane.targets)[:, slides], slopes

    def trades(self, points: Array) -> Array:
        """Return neighbours in which a mixture's components are traded against each other, not yet snapped."""
        if not (plane := self.constraints.equalities):
            return points[:0]
        values = self.relaxed_values(points[distinct_rows(points)])
        shares, starts = plane.trades(plane.shares(values[:, self.tied]))
        values = values[starts]
        values[:, self.tied] = plane.values(shares)
        return self.points(values)

    def values(self, points: Array) -> Array:
        """Return the nearest settable values."""
        if self.candidates is not None:
            return self.candidates[self.nearest_candidates(points)]
        values = self.rounded_apart(points)
        if self.tied.any():
            values[..., self.tied] = self._settable_blends(points.reshape(-1, len(self))).reshape(
                *points.shape[:-1], self.tied.sum()
            )
        return values

    def rounded_apart(self, points: Array) -> Array:
        """Return each factor's nearest settable value, with no regard to candidates or equalities."""
        return self._each(Factor.settable, points)

    def snap(self, points: Array) -> Array:
        return self.points(self.values(points))

    def allowed(self, points: Array) -> Mask:
        """Return which of some settable points may be run."""
        allowed = np.ones(len(points), dtype=bool)
        if self.constrained:  # settable values always meet the linear equalities
            allowed &= self.constraints.hold(self.values(points)).all(axis=1)
        if self.usable and allowed.any():
            allowed[allowed] = self.usable(points[allowed])
        return allowed

    def embed(self, points: Array) -> Array:
        """Return coordinates for measuring distance, in which any two categories lie 1 apart."""
        if not any(factor.categories for factor in self.factors):
            return points
        parts = [
            np.eye(len(factor.categories))[factor.from_unit(column).astype(int)] * 0.5**0.5
            if factor.categories
            else column[:, None]
            for factor, column in zip(self.factors, points.T, strict=True)
        ]
        return np.hstack(parts)

    @cached_property
    def embedded_factor(self) -> NDArray[np.int_]:
        """Return the factor that each column of `embed` belongs to."""
        return np.repeat(np.arange(len(self)), [len(factor.categories or "x") for factor in self.factors])

    def unembed(self, embedded: Array) -> Array:
        blocks = [embedded[:, self.embedded_factor == index] for index in range(len(self))]
        return np.column_stack(
            [block[:, 0] if block.shape[1] == 1 else block.argmax(axis=1) / (block.shape[1] - 1) for block in blocks]
        )

    def distances(self, first: Array, second: Array) -> Array:
        return np.sqrt(squared_distances(self.embed(first), self.embed(second)))

    def sample(self, count: int, rng: np.random.Generator, edges: float = 0.0) -> Array:
        """Return up to `count` distinct allowed points, evenly spread.

        Each coordinate is pushed to an end of its range with chance `edges`, since optima lie there.
        """
        if self.candidates is not None:
            points = self.points(self.candidates)
            points = points[np.sort(rng.permutation(len(points))[:count])]
            return points[self.allowed(points)]
        trials = 1 << max(count - 1, 1).bit_length()
        while True:
            values = self.values(self._spread(trials, rng, edges))
            holds = self.constraints.hold(values)
            values = values[holds.all(axis=1)]
            if len(values) >= count or trials * max(len(self), 4) >= 4 * MAX_TRIALS:
                break
            trials = min(trials * 8, MAX_TRIALS)
        if not len(values):
            raise CaldesignError(self._why_empty(holds))
        points = self.points(values[distinct_rows(values)][:count])
        return points[self.usable(points)] if self.usable else points

    def settle(self, points: Array) -> Array:
        """Return the nearest points that are both settable and allowed."""
        settled = self.snap(points)
        for index in np.flatnonzero(~self.allowed(settled)):
            settled[index] = self._nearest_allowed(self.onto_equalities(np.clip(points[index], 0, 1)))
        return settled

    def columns(self, values: Array) -> dict[str, NDArray[Any]]:
        return {f.name: f.column(column) for f, column in zip(self.factors, values.T, strict=True)}

    def describe(self, values: Array) -> str:
        """Return one setting in words."""
        shown = {name: column[0] for name, column in self.columns(values[None]).items()}
        return ", ".join(f"{name} = {v if isinstance(v, str) else f'{v:.6g}'}" for name, v in shown.items())

    def values_in(self, table: Table) -> Array:
        columns = [
            [factor.categories.index(name) for name in table[factor.name]] if factor.categories else table[factor.name]
            for factor in self.factors
        ]
        return np.column_stack(columns).astype(float)

    def points_in(self, table: Table) -> Array:
        return self.points(self.values_in(table))

    def inside(self, values: Array) -> Mask:
        """Return which values are within the ranges and the constraints, settable or not.

        They may have been measured, so a blend may miss its total by rounding.
        """
        in_range = (np.abs(self.points(values) - 0.5) <= 0.5 + 1e-9).all(axis=1)
        holds = self.constraints.hold(values)
        if plane := self.constraints.equalities:
            holds |= np.outer(plane.nearly_met(values[:, self.tied]), self.constraints.only_equalities)
        return in_range & holds.all(axis=1)

    def can_run(self, values: Array) -> Mask:
        """Return which values are inside, meet the equalities exactly, and are on every factor's steps or levels."""
        points = self.points(values)
        gaps = np.abs(self.points(self.rounded_apart(points)) - points)
        discrete = np.isfinite([factor.choices for factor in self.factors])
        return self.inside(values) & self.constraints.hold(values).all(axis=1) & (gaps[:, discrete] < 1e-7).all(axis=1)

    def _spread(self, trials: int, rng: np.random.Generator, edges: float) -> Array:
        """Return evenly spread points: `trials` of them, or those among so many that make a blend."""
        plane = self.constraints.equalities
        uniform = sobol(trials, len(self) + bool(plane), rng)
        points = self._each(Factor.spread, np.clip((uniform[:, : len(self)] - edges / 2) / (1 - edges), 0.0, 1.0))
        if not plane:
            return points
        shares, kept = plane.spread(uniform[:, np.append(self.tied, True)], edges)
        values = self._each(Factor.from_unit, points[kept])
        values[:, self.tied] = plane.values(plane.nearest(shares)[0])
        return np.where(self.tied, self.points(values), points[kept])

    def _settable_blends(self, points: Array) -> Array:
        blends = self.constraints.blends
        assert blends is not None
        components = [factor for factor, tied in zip(self.factors, self.tied, strict=True) if tied]
        values = [f.from_unit(column) for f, column in zip(components, points[:, self.tied].T, strict=True)]
        return blends.settable(blends.plane.shares(np.column_stack(values)), components)

    def _each(self, convert: Callable[[Factor, Array], Array], rows: Array) -> Array:
        result = np.empty(rows.shape)
        for index, factor in enumerate(self.factors):
            result[..., index] = convert(factor, rows[..., index])
        return result

    @cached_property
    def _candidate_tree(self) -> Any:
        from scipy.spatial import KDTree

        assert self.candidates is not None
        return KDTree(self.embed(self.points(self.candidates)))

    @cached_property
    def _anchors(self) -> Array:
        count = 1024 if self.candidates is None else len(self.candidates)
        return replace(self, usable=None).sample(count, stream(0, "anchors"))

    def _nearest_allowed(self, point: Array) -> Array:
        """Look round the point at growing distances, and along the ways to points known to be feasible."""
        anchors = self._anchors[self.distances(point[None], self._anchors)[0].argsort()]
        axes = np.eye(len(self))
        scattered = stream(0, "settle").normal(size=(24, len(self))) * ((point > 0) & (point < 1))
        ways = np.vstack([axes, -axes, scattered / np.sqrt(len(self)), anchors[:8] - point])
        nearby = point + (np.geomspace(2e-5, 1, 20)[:, None, None] * ways).reshape(-1, len(self))
        trials = np.vstack([self.snap(nearby), anchors])
        trials = trials[distinct_rows(trials)]
        trials = trials[self.distances(point[None], trials)[0].argsort(kind="stable")]
        for start in range(0, len(trials), 128):
            allowed = self.allowed(trials[start : start + 128])
            if allowed.any():
                return trials[start + allowed.argmax()]
        raise CaldesignError("no setting was found where the model works. Narrow the priors or the ranges.")

    def _why_empty(self, holds: Mask) -> str:
        needed = list(range(len(self.constraints)))
        for index in list(needed):
            rest = [other for other in needed if other != index]
            if rest and not holds[:, rest].all(axis=1).any():
                needed = rest
        culprits = " together with ".join(repr(self.constraints.texts[index]) for index in needed)
        return (
            f"constraints: the region is empty. None of {len(holds):,} settings within the factors' ranges "
            f"and steps satisfies {culprits}. Loosen it or change the ranges. Is it a nonlinear equality? {ONLY_LINEAR}"
        )

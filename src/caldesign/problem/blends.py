"""Round blends to values that can be set, so that the equalities still hold in the decimals on the sheet.

Components with levels or steps are rounded first, one at a time, and the others make up each change. Then the
continuous ones are rounded, but for one in each equality, which takes what is left.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Mask, distinct_rows
from caldesign.numerics.exact_algebra import Row, as_fraction, common_measure, whole_solutions
from caldesign.numerics.polytope import MISS
from caldesign.numerics.sobol import sobol
from caldesign.problem.equalities import Equalities
from caldesign.problem.factors import MOST_DIGITS, Factor, to_decimals

_SURE_DIGITS = 13  # of a sum of doubles, and fewer than a spreadsheet keeps
_RESERVE_TRIALS = 2**14
_MOST_NODES = 100_000  # of the search for any blend on the steps: seconds


class Blends:
    """The settable values on the plane. Arrays have a column for each component."""

    def __init__(self, plane: Equalities) -> None:
        self.plane = plane
        self._continuous = np.array([not spacing for spacing in plane.spacings])
        self._order = sorted(
            np.flatnonzero(~self._continuous).tolist(), key=lambda j: (not plane.has_levels[j], -plane.spacings[j])
        )
        self._sums = np.array([row for j, row in plane.echelon.items() if self._continuous[j]], dtype=float)
        weights = np.abs(np.array(plane.rows, dtype=float)[:, :-1])
        sizes = weights @ np.maximum(np.abs(plane.low), np.abs(plane.high))
        largest = (sizes[:, None] / np.where(weights > 0, weights, np.inf)).max(axis=0)
        self._most_decimals = _SURE_DIGITS - 1 - np.floor(np.log10(largest))
        self._divides = np.array([all(_divides_decimals(row, j) for row in plane.rows) for j in range(len(largest))])

    def settable(self, shares: Array, components: Sequence[Factor]) -> Array:
        """Return values near `shares` that meet the equalities. `components` say how many digits each keeps."""
        self.plane.check_ranges()
        shares = self.plane.nearest(shares)[0]
        if self._order:
            rounded, found = self._on_steps(shares)
            if not found.all():
                rounded[~found] = self._from_reserve(shares[~found])
            shares = rounded
        values = self.plane.values(shares)
        for j in self._order:
            values[:, j] = components[j].settable(components[j].to_unit(values[:, j]))
        return self._in_decimals(values, components) if len(self._sums) else values

    def _on_steps(self, shares: Array) -> tuple[Array, Mask]:
        """Return shares on every step and level, and where they were found.

        Each component takes the nearer of the two values beside it that leave the equalities a solution in whole
        steps, or the farther if the ranges demand it.
        """
        plane, (first, basis) = self.plane, self._lattice
        shares, found = shares.copy(), np.ones(len(shares), dtype=bool)
        steps, held = np.tile(first, (len(shares), 1)), np.zeros(shares.shape[1], dtype=bool)
        for place, j in enumerate(self._order):
            factor, stride, held[j] = plane.components[j], basis[place, place], True
            tick = float(plane.spacings[j]) / (factor.high - factor.low)
            wanted = shares[:, j] / tick
            if factor.levels and stride:
                levels = np.rint((np.array(factor.levels) - factor.low) / float(plane.spacings[j]))
                barred = (levels - steps[:, place, None]) % stride != 0
                choices = levels[np.where(barred, np.inf, np.abs(levels - wanted[:, None])).argsort(axis=1)].T
            else:
                nearer = steps[:, place] + stride * np.rint((wanted - steps[:, place]) / (stride or 1))
                choices = np.array([nearer, nearer + abs(stride) * np.where(wanted > nearer, 1, -1)])
            waiting = np.flatnonzero(found)
            for choice in choices:
                trial, strides = shares[waiting], (choice[waiting] - steps[waiting, place]) / (stride or 1)
                trial[:, j] = choice[waiting] * tick
                trial, fits = plane.nearest(trial, held)
                fits &= (np.abs(trial[:, j] - 0.5) < 0.5 + MISS) & (strides % 1 == 0)
                if factor.levels and not stride:
                    fits &= factor.is_level(factor.low + trial[:, j] * (factor.high - factor.low))
                shares[waiting[fits]] = trial[fits]
                steps[waiting[fits]] += strides[fits, None] * basis[place]
                if not len(waiting := waiting[~fits]):
                    break
            found[waiting] = False
        return shares, found

    @cached_property
    def _lattice(self) -> tuple[Array, Array]:
        """Return the numbers of steps that meet the equalities, ranges aside, as `whole_solutions` gives them."""
        plane, lows = self.plane, [as_fraction(low) for low in self.plane.low.tolist()]
        rows = [
            [*(row[j] * plane.spacings[j] for j in self._order), row[-1] - sum(row[j] * lows[j] for j in self._order)]
            for pivot, row in plane.echelon.items()
            if not self._continuous[pivot]
        ]
        if (solutions := whole_solutions(rows, len(self._order))) is None:
            raise self._not_on_steps()
        return np.array(solutions[0], dtype=float), np.array(solutions[1], dtype=float)

    def _from_reserve(self, shares: Array) -> Array:
        """Where rounding one at a time ends outside the ranges, take the nearest of the blends known to be settable."""
        from scipy.spatial import KDTree

        return self._reserve[KDTree(self._reserve).query(shares)[1]]

    @cached_property
    def _reserve(self) -> Array:
        starts = self.plane.spread(sobol(_RESERVE_TRIALS, len(self._continuous) + 1, None), edges=0.25)[0]
        shares, found = self._on_steps(self.plane.nearest(starts)[0])
        return shares[found][distinct_rows(shares[found].round(9))] if found.any() else self._any_blend()

    def _any_blend(self) -> Array:
        """Return one blend on the steps, from an integer programme, which can also prove that there is none."""
        from scipy.linalg import block_diag
        from scipy.optimize import Bounds, LinearConstraint, milp

        # A component's share is a weighted sum of unknowns: itself, its number of steps, or a 0 or 1 for each level.
        weights = [
            (np.array(each.levels or [each.low + each.step if each.step else each.high]) - each.low)
            / (each.high - each.low)
            for each in self.plane.components
        ]
        sizes, to_shares = [len(each) for each in weights], block_diag(*weights)
        one_level = block_diag(*map(np.ones, sizes))[self.plane.has_levels]
        targets = np.append(self.plane.targets, np.ones(len(one_level)))
        solved = milp(
            np.zeros(sum(sizes)),
            constraints=[
                LinearConstraint(np.vstack([self.plane.matrix @ to_shares, one_level]), targets, targets),
                LinearConstraint(to_shares, 0, 1),
            ],
            integrality=(whole := np.repeat(~self._continuous, sizes)),
            bounds=Bounds(0, np.inf),
            options={"node_limit": _MOST_NODES},
        )
        if solved.x is not None:
            shares = to_shares @ np.where(whole, np.rint(solved.x), solved.x)
            shares, found = self.plane.nearest(shares[None], ~self._continuous)
            if found.all():
                return shares
        raise self._not_on_steps()

    def _not_on_steps(self) -> CaldesignError:
        grids = [
            f"{each.name} has levels" if each.levels else f"{each.name} goes from {each.low:g} by {each.step:g}"
            for each in self.plane.components
            if each.levels or each.step
        ]
        return CaldesignError(
            f"constraints: {self.plane.named} cannot be met on the factors' steps and levels ({', '.join(grids)}). "
            "Change a step or a low, or leave one factor without a step, so that it can make up the total."
        )

    def _in_decimals(self, values: Array, components: Sequence[Factor]) -> Array:
        """Round the continuous components, which are on the plane, and solve for one in each equality."""
        plane, rows = self.plane, np.arange(len(values))
        rounded = values.copy()
        for j in np.flatnonzero(self._continuous).tolist():
            rounded[:, j] = self._rounded(values[:, j], components[j], self._most_decimals[j])
        # One that rounding leaves alone stays, so that rounding twice changes nothing and an absent component stays
        # absent. Of the others, prefer one whose coefficient leaves a finite decimal, and then the one with most room.
        is_changed = np.abs(rounded - values) > 10.0**-self._most_decimals
        is_changed |= np.array([each.digits == MOST_DIGITS for each in components])  # these can take any remainder
        room = np.minimum(values - plane.low, plane.high - values).clip(0) + MISS * (plane.high - plane.low)
        merit = self._continuous * room * np.where(is_changed, 1e12, 1.0) * np.where(self._divides, 1e3, 1.0)
        equations, solved = np.tile(self._sums, (len(values), 1, 1)), []
        for index in range(len(self._sums)):  # Gauss-Jordan elimination, with pivots of its own for each blend
            equation = equations[:, index].copy()
            sizes = np.abs(equation[:, :-1]) * (plane.high - plane.low)
            usable = sizes > MISS * (sizes * self._continuous).max(axis=1, keepdims=True)
            solved.append((merit * np.abs(equation[:, :-1]) * usable).argmax(axis=1))
            equation /= equation[rows, solved[-1], None]
            equations -= equations[rows, :, solved[-1]][..., None] * equation[:, None]
            equations[:, index] = equation
        pivots = rows[:, None], np.column_stack(solved)
        rounded[pivots] = 0.0
        rest = equations[..., -1] - np.einsum("imk,ik->im", equations[..., :-1], rounded)
        rounded[pivots] = to_decimals(rest, self._most_decimals[pivots[1]])
        slack = 10.0**-self._most_decimals
        outside = ((rounded < plane.low - slack) | (rounded > plane.high + slack)).any(axis=1)
        if outside.any():  # within a last digit of a vertex: keep one digit more
            finer = [each.with_more_digits() for each in components]
            is_finest = finer == list(components)
            rounded[outside] = values[outside] if is_finest else self._in_decimals(values[outside], finer)
        return np.minimum(np.maximum(rounded, plane.low), plane.high)

    @staticmethod
    def _rounded(values: Array, factor: Factor, most_decimals: float) -> Array:
        """All of a component's values have the same decimals, as on a balance, unless its scale is logarithmic."""
        size = values.clip(factor.low) if factor.log else np.asarray(factor.high - factor.low)
        decimals = np.minimum(factor.digits - np.ceil(np.log10(size) - MISS), most_decimals)
        rounded = to_decimals(values, decimals)
        for bound in (factor.low, factor.high):
            rounded = np.where(np.abs(values - bound) <= np.abs(values - rounded), bound, rounded)
        return rounded


def _divides_decimals(row: Row, column: int) -> bool:
    """Return whether solving the equation for a component gives finite decimals: its whole coefficient is 2^i 5^j."""
    whole = abs(row[column] / common_measure(row[:-1])) or Fraction(1)
    return math.gcd(int(whole), 10**30) == whole

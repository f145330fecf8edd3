"""Linear equalities among the factors, such as a mixture's: the plane A v = b within the factors' ranges.

The *components* are the factors that appear in an equality. Arrays here have a column for each component. *Shares* are
values scaled linearly to 0 to 1, whatever the factor's scale, so that the equalities are linear in them too.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.numerics.exact_algebra import Row, as_fraction, common_measure, reduced
from caldesign.numerics.polytope import MISS, EvenSampler, extents, project
from caldesign.problem.factors import Factor
from caldesign.problem.linear_forms import Equality

# A measured blend may miss by what rounding its last decimal explains, but by no more than the first share of its
# terms' size: 0.17 six times passes, and 0.3 three times does not. The second share is left to weighing in any case.
_MOST_ROUNDING, _WEIGHING = 0.025, 0.001
_MOST_TRADES, _MOST_SUBSETS = 200, 2000  # enough for every pair of 20 components


class Equalities:
    def __init__(self, stated: Sequence[Equality], factors: Sequence[Factor]) -> None:
        self.stated, self._factors = tuple(stated), tuple(factors)
        self.tied = np.array([any(each.row[index] for each in stated) for index in range(len(factors))])
        columns = np.flatnonzero(self.tied).tolist()
        self.components = [factors[index] for index in columns]
        self.rows = [[each.row[index] for index in [*columns, -1]] for each in stated]
        self.low, self.high = np.array([(each.low, each.high) for each in self.components]).T
        self.has_levels = np.array([each.levels is not None for each in self.components])
        self.spacings = [_spacing(each) for each in self.components]
        # With pivots among the continuous components first and the levels last, the later rows bind only those with
        # steps or levels, and the last only those with levels.
        order = sorted(range(len(columns)), key=lambda j: (self.has_levels[j], self.spacings[j]))
        self.echelon = reduced(self.rows, order)
        self.matrix, self.targets = self._in_shares(list(self.echelon.values()))

    @property
    def named(self) -> str:
        return " together with ".join(map(repr, dict.fromkeys(text for each in self.stated for text in each.texts)))

    def shares(self, values: Array) -> Array:
        return (values - self.low) / (self.high - self.low)

    def values(self, shares: Array) -> Array:
        return self.low * (1 - shares) + self.high * shares

    def nearest(self, shares: Array, held: Mask | bool = False) -> tuple[Array, Mask]:
        """Return the nearest shares on the plane that leave the `held` ones as they are, and where there are any."""
        return project(shares, self.matrix, self.targets, np.where(held, shares, 0.0), np.where(held, shares, 1.0))

    def nearly_met(self, values: Array) -> Mask:
        """Return which measured blends meet the equalities, to within the rounding of their values."""
        rows = np.array(self.rows, dtype=float)
        places = 10.0 ** np.arange(7)[:, None, None]
        decimals = (np.abs(values * places - np.rint(values * places)) > 1e-6).any(axis=2).sum(axis=0)
        rounding = np.outer(0.5 * 10.0**-decimals, np.abs(rows[:, :-1]).sum(axis=1))
        size = np.abs(values) @ np.abs(rows[:, :-1]).T
        room = np.clip(rounding, _WEIGHING * size, _MOST_ROUNDING * size)
        return (np.abs(values @ rows[:, :-1].T - rows[:, -1]) <= room * (1 + MISS)).all(axis=1)

    @cached_property
    def reach(self) -> Array:
        """Return (2, components): the least and the greatest share that each can have, given the others' ranges."""
        self.check_ranges()
        least, most = extents(self.matrix, self.targets)
        return np.array([least, np.where(most - least < MISS, least, most)])

    def check_ranges(self) -> None:
        """Refuse equalities that no values within the ranges meet, naming the fewest that clash."""
        if self._can_be_met:
            return
        for index in range(len(self.stated) if len(self.stated) > 1 else 0):
            Equalities(self.stated[:index] + self.stated[index + 1 :], self._factors).check_ranges()
        if len(self.stated) > 1:
            cause = "contradict each other" if self._contradictory else "cannot all be met within the factors' ranges"
            raise CaldesignError(f"constraints: {self.named} {cause}. Change one of them, or the ranges.")
        weights = np.array(self.rows[0][:-1], dtype=float)
        least, most = np.sort([weights * self.low, weights * self.high], axis=0).sum(axis=1)
        terms = [
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):g}*' * bool(abs(weight) != 1)}{each.name}"
            for weight, each in zip(weights, self.components, strict=True)
        ]
        raise CaldesignError(
            f"constraints: {self.named} cannot be met within the factors' ranges, where {' '.join(terms)[2:]} runs "
            f"from {least:.10g} to {most:.10g} and is never {float(self.rows[0][-1]):.10g}. Change the bounds (low and "
            "high), or the total."
        )

    def spread(self, uniform: Array, edges: float = 0.0) -> tuple[Array, Mask]:
        """Turn (n, components + 1) uniform numbers into shares spread evenly on the plane, and say which to keep.

        With `edges`, as many points as a cube would have on its boundary move away from the centre, by up to 4 times
        the number of components. Their nearest blends lie on faces of every dimension, down to the vertices.
        """
        shares, kept = self._sampler.sample(uniform[:, :-1])
        shares, uniform = shares[kept], uniform[kept]
        if (logged := np.array([each.log and not each.levels for each in self.components])).any():
            # These are spread in their logarithms, but for a blend's largest component, which makes up the rest.
            least, most = np.where(logged, self.values(self.reach), 1.0)
            free = logged & ~np.isin(np.arange(len(logged)), self._sampler.dependent)
            even = np.where(free, self.shares(least * (most / least) ** uniform[:, :-1]), shares)
            moved, possible = self.nearest(even, free)
            shares = np.where(possible[:, None], moved, shares)
        if edges:
            count, centre = len(self.components), self._sampler.centre
            beyond = np.maximum(1 - uniform[:, -1:] / (1 - (1 - edges) ** count), 0.0)
            shares = centre + (shares - centre) * (4.0 * count) ** beyond
        return shares, kept

    def trades(self, shares: Array) -> tuple[Array, Indices]:
        """Return the shares reached by trading components against each other, and the row that each started from.

        A trade goes as far as the ranges allow, half as far, or the least distance that keeps to the steps.
        """
        ways, least = self._trade_ways
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(ways == 0, np.inf, ((ways > 0) - shares[:, None]) / ways).min(axis=2, initial=np.inf)
        lengths = np.stack([room, room / 2, np.minimum(room, least)], axis=2)
        start, way, _ = chosen = np.nonzero(lengths > MISS)
        return shares[start] + lengths[chosen][:, None] * ways[way], start

    @cached_property
    def _trade_ways(self) -> tuple[Array, Array]:
        """Return the (ways, components) directions that change the fewest components, and each one's least step."""
        count, found = len(self.components), {}
        for subset in islice(combinations(range(count), len(self.echelon) + 1), _MOST_SUBSETS):
            pivots = reduced(list(self.echelon.values()), subset)
            moving = next(j for j in subset if j not in pivots)
            way = [-pivots[j][moving] if j in pivots else Fraction(j == moving) for j in range(count)]
            ticks = [change / spacing for change, spacing in zip(way, self.spacings, strict=True) if change and spacing]
            found[tuple(map(bool, way))] = [*way, 1 / common_measure(ticks) if ticks else 0]
            if len(found) == _MOST_TRADES:
                break
        table = np.array(list(found.values()), dtype=float).reshape(-1, count + 1)
        ways = table[:, :-1] / (self.high - self.low)
        sizes = np.abs(ways).max(axis=1)
        return np.vstack([ways, -ways]) / np.tile(sizes, 2)[:, None], np.tile(table[:, -1] * sizes, 2)

    @cached_property
    def _sampler(self) -> EvenSampler:
        """A step at an end of its range gets as much room as any other: the box is half a step wider."""
        least, most = self.reach
        margins = np.array([0.5 / (each.choices - 1) for each in self.components]) * (most > least)
        return EvenSampler.of(self.matrix, self.targets, least - margins, most + margins)

    @property
    def _contradictory(self) -> bool:
        return len(reduced(self.rows, range(len(self.components) + 1))) > len(self.echelon)

    @cached_property
    def _can_be_met(self) -> bool:
        return not self._contradictory and bool(self.nearest(np.full((1, len(self.components)), 0.5))[1][0])

    def _in_shares(self, rows: list[Row]) -> tuple[Array, Array]:
        """Return A and b for shares, with rows of length 1."""
        table = np.array(rows, dtype=float)
        matrix = table[:, :-1] * (self.high - self.low)
        lengths = np.linalg.norm(matrix, axis=1)
        return matrix / lengths[:, None], (table[:, -1] - table[:, :-1] @ self.low) / lengths


def _spacing(factor: Factor) -> Fraction:
    """Return the step of a grid from `low` that holds every value that can be set: 0 for a continuous factor."""
    if factor.levels:
        return common_measure(as_fraction(level) - as_fraction(factor.low) for level in factor.levels)
    return as_fraction(factor.step or 0.0)

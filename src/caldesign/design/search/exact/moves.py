"""Where a run may go next, given that some of its coordinates are shared with other runs.

A factor that is fixed within a block and a sampling time that all runs have in common are the same thing here: a
coordinate with one value for a group of runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from caldesign.numerics.arrays import Array, Indices, Mask, evenly, squared_distances
from caldesign.numerics.polish import Domain
from caldesign.problem.factors import Factor

_SAME = 1e-12  # on the unit cube: what converting to the user's units and back may change
_MOST_LEVELS = 24  # that one coordinate tries in a sweep
_NEARBY = 64  # runs of the pool that are tried with a group's shared coordinates


class Space(Domain, Protocol):
    """The runs that can be made, each a row of unit coordinates."""

    def snap(self, runs: Array) -> Array: ...

    def allowed(self, runs: Array) -> Mask: ...

    def trades(self, run: Array) -> Array:
        """Return the run with the components of a mixture traded against each other."""


@dataclass(frozen=True)
class Moves:
    """`factors` has each coordinate's factor. Of those that are `free`, `by_block` and `by_all` are shared.

    `pool` has allowed runs from all over the space; if it is `listed`, there are no others. `jumps` counts the places
    along its range that a continuous coordinate tries, and `nudges` are its small steps.
    """

    space: Space
    factors: Sequence[Factor]
    pool: Array
    free: Mask
    by_block: Mask
    by_all: Mask
    jumps: int
    nudges: Sequence[float]
    listed: bool = False

    @cached_property
    def shared(self) -> Mask:
        return self.by_block | self.by_all

    def groups(self, blocks: Indices) -> Iterator[tuple[Indices, Mask]]:
        """Yield the runs of each group, and the coordinates that they share."""
        if self.by_block.any():
            yield from ((np.flatnonzero(blocks == block), self.by_block) for block in np.unique(blocks))
        if self.by_all.any():
            yield np.arange(len(blocks)), self.by_all

    def neighbours(self, runs: Array) -> Array:
        """Return allowed runs that differ in one own coordinate from some runs, which have the same shared ones."""
        near = self._along(runs, self.free & ~self.shared & (not self.listed)).reshape(-1, runs.shape[1])
        near = np.vstack([near, *map(self.space.trades, runs if self.space.tied.any() and not self.listed else ())])
        near, valid = self._checked(near, self.shared, runs[0])
        return near[valid]

    def fellows(self, run: Array) -> Array:
        """Return runs from all over the space that have the shared coordinates of `run`."""
        gaps = np.abs(self.pool - run)[:, self.shared].sum(axis=1)
        if self.listed:
            return self.pool[gaps <= _SAME]
        # Under constraints, those that were nearest are the likeliest to stay allowed.
        nearest = self.pool[gaps.argsort(kind="stable")[:_NEARBY]]
        moved, valid = self._checked(np.where(self.shared, run, nearest), self.shared, run)
        return moved[valid]

    def shifted(self, runs: Array, shared: Mask) -> Array:
        """Return (moves, runs, coordinates): a group with other values of the coordinates that it shares."""
        others = self.pool[evenly(len(self.pool), _MOST_LEVELS if self.listed else 4)]
        leaders = np.vstack([self._along(runs[:1], shared)[0], self.space.trades(runs[0])])
        leaders = np.vstack([self.space.snap(leaders), others])
        values = np.unique(leaders[:, shared], axis=0)
        moved = np.repeat(runs[None], len(values), axis=0)
        moved[:, :, shared] = values[:, None]
        moved, valid = self._repaired(moved.reshape(-1, runs.shape[1]))
        return moved.reshape(len(values), *runs.shape)[valid.reshape(len(values), -1).all(axis=1)]

    def tied(self, runs: Array, blocks: Indices) -> Array | None:
        """Give each group the shared coordinates of its first run. Return None if some run cannot have them."""
        if not self.shared.any():
            return runs
        runs = runs.copy()
        for members, shared in self.groups(blocks):
            runs[np.ix_(members, shared)] = runs[members[0], shared]
        runs, valid = self._repaired(runs)
        return runs if valid.all() else None

    def _repaired(self, runs: Array) -> tuple[Array, Mask]:
        """Where its shared coordinates leave a run forbidden, take the nearest allowed one that has them."""
        moved, valid = self._checked(runs, self.shared, runs)
        fellows: dict[bytes, Array] = {}
        for index in np.flatnonzero(~valid):
            if (key := runs[index, self.shared].tobytes()) not in fellows:
                fellows[key] = self.fellows(runs[index])
            if len(fellows[key]):
                moved[index] = fellows[key][squared_distances(runs[[index]], fellows[key]).argmin()]
                valid[index] = True
        return moved, valid

    def _checked(self, runs: Array, kept: Mask, wanted: Array) -> tuple[Array, Mask]:
        """Return the runs as they would be set, and which are then allowed and have the wanted coordinates."""
        if not len(runs):
            return runs, np.zeros(0, dtype=bool)
        snapped = self.space.snap(runs)
        valid = np.asarray((np.abs(snapped - wanted)[:, kept] <= _SAME).all(axis=1))
        valid[valid] = self.space.allowed(snapped[valid]) if valid.any() else False
        return np.where(kept, wanted, snapped), valid

    def _along(self, runs: Array, coordinates: Mask) -> Array:
        """Return (runs, moves, coordinates): each run with one of some coordinates changed, or two at once."""
        axes, ticks = np.eye(runs.shape[1]), []
        moved: list[Array] = [np.empty((len(runs), 0, runs.shape[1]))]
        for index in np.flatnonzero(coordinates).tolist():
            factor, own = self.factors[index], runs[:, index, None]
            targets: list[Array] = [np.empty((len(runs), 0))]
            if factor.levels:
                levels = factor.to_unit(np.array(factor.levels))
                targets.append(0 * own + levels[evenly(len(levels), _MOST_LEVELS)])
            else:
                # Halving and doubling find an order of magnitude, since things happen fast near the lower bound.
                targets += [0 * own + np.linspace(0, 1, self.jumps), own / 2, own * 2]
            sizes = [] if factor.levels else [size for size in self.nudges if size > 1 / factor.choices]
            if np.isfinite(factor.choices) and not factor.categories:
                sizes.append(1 / (factor.choices - 1))
                ticks.append(axes[index] * sizes[-1])
            places = np.hstack([*targets, own + np.array(sizes), own - np.array(sizes)])
            moved.append(np.where(axes[index] > 0, places[:, :, None], runs[:, None]))
        # Like factors in a row are often the steps of a profile. Swapping two shifts a pulse, as no single change can.
        for first, second in pairwise(np.flatnonzero(coordinates).tolist()):
            one, other = self.factors[first], self.factors[second]
            if one.name != other.name and replace(one, name=other.name) == other:
                swapped = runs.copy()
                swapped[:, [first, second]] = runs[:, [second, first]]
                moved.append(swapped[:, None])
        if self.space.constrained:
            # On a grid, the way along a slanted constraint changes two coordinates at once.
            pairs = [(first, second) for index, first in enumerate(ticks) for second in ticks[:index]][:15]
            moved += [
                runs[:, None] + a * first + b * second for first, second in pairs for a in (1, -1) for b in (1, -1)
            ]
        return np.concatenate(moved, axis=1).clip(0, 1)

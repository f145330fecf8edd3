"""Global search for a few points: screen many, exchange, then polish the distinct results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.design.search.objectives import Objective
from caldesign.models.model import Model
from caldesign.models.narrow import LADDER, unrounded
from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.numerics.polish import polish, with_slopes
from caldesign.numerics.sampling import stream
from caldesign.problem.region import Region

_MOST_CANDIDATES = 50_000
_HOPELESS = 0.15  # for each point and factor, more than polishing a design from the pool can add to its value
# A frugal search makes so many rounds of moves (a point that stays costs nothing), and then so many gradient steps.
_FRUGAL_MOVES, _FRUGAL_STEPS = 3, 2
_NOTICEABLE = 0.3  # a relative change of the features that marks the scale on which they vary


@dataclass(frozen=True)
class Search:
    """Holds nothing of any one draw, so every draw starts alike and breaks its ties alike.

    `pool` has the points that are screened. A search is `thorough` if the model is cheap, and `precision` is the
    relative noise of its sensitivities. A `fine` one assumes nothing of the scale on which they vary.
    A `frugal` one settles for an optimum within a few per cent, from one start and a few steps.
    """

    region: Region
    pool: Array
    thorough: bool
    precision: float
    fine: bool = False
    frugal: bool = False

    @classmethod
    def over(cls, region: Region, model: Model, parameters: int, seed: int, frugal: bool = False) -> "Search":
        rng, factors = stream(seed, "screen"), len(region)
        count = min(256 * factors, 2048) if model.cheap else (6 if frugal else 16) * (factors + parameters)
        if region.candidates is not None:
            pool = region.sample(_MOST_CANDIDATES if model.cheap else 2048, rng)
            return cls(region, pool, model.cheap, model.precision)
        pool = region.sample(count, rng, edges=0.5 if frugal else 0.25)
        # A wide linear range can hide all that matters in its first thousandth.
        squeezed = pool[: count // 8].copy()
        rows = np.arange(len(squeezed))
        squeezed[rows, rows % factors] = np.geomspace(1e-6, 0.05, len(squeezed))
        squeezed = region.snap(squeezed)
        pool = np.vstack([pool, squeezed[region.allowed(squeezed)]])
        return cls(region, pool[distinct_rows(pool)], model.cheap, model.precision, frugal=frugal)

    def best(
        self, objective: Objective, screened: Array, begin: Callable[[Array], list[int]], count: int, once: bool = False
    ) -> Array:
        """Return the best design of `count` points, from starts on the whole pool and, unless `once`, on its parts.

        `screened` are the pool's features, and `begin` picks a start among some of them.
        """
        rows = np.flatnonzero(np.isfinite(screened).all(axis=1))
        once = once or self.frugal
        shares = 4 if self.thorough else 2
        parts = [rows] + [part for part in np.array_split(rows, shares) if len(part) >= 4 * count and not once]
        tried: list[Array] = []
        best, highest = self.pool[:0], -np.inf
        for part in parts:
            pool, features = self.pool[part], screened[part]
            chosen = begin(features)
            if not np.isfinite(objective.value(features[chosen])):
                continue
            points, design = self.exchange(objective, pool[chosen], features[chosen], pool, features)
            hopeless = objective.value(design) < highest - _HOPELESS * len(points) * len(self.region)
            if hopeless or any(self._alike(points, other) for other in tried):
                continue
            climbed, design = self.climb(objective, points, design)
            tried += [points, climbed]
            score = objective.value(design) - self._reluctance(climbed).sum()
            if score > highest:
                best, highest = climbed, score
        return best

    def climb(self, objective: Objective, points: Array, design: Array, jumps: bool = True) -> tuple[Array, Array]:
        """Alternate gradient steps with moves of one factor at a time, which also serve discrete ones."""
        if self.region.candidates is not None:
            return points, design
        if self.frugal:
            for _ in range(_FRUGAL_MOVES):
                points, design = self._move(objective, points, design, jumps)
            return self.slide(objective, points, design)
        for _ in range(4):
            points, design = self.slide(objective, points, design)
            before = objective.value(design)
            for _ in range(4 * len(self.region) + 4):
                moved, design = self._move(objective, points, design, jumps)
                if moved is points:
                    break
                points = moved
            if objective.value(design) - before < max(1e-5, 10 * self.precision):
                break
        return points, design

    def _move(self, objective: Objective, points: Array, design: Array, jumps: bool) -> tuple[Array, Array]:
        """Exchange the points for their neighbours."""
        near = self.neighbours(points, jumps)
        features = objective.features(near)
        works = np.isfinite(features).all(axis=1)
        return self.exchange(objective, points, design, near[works], features[works])

    def slide(self, objective: Objective, points: Array, design: Array) -> tuple[Array, Array]:
        """Polish the points, keeping them as they were if that is no better."""
        reach = self.reach(objective, points, design)
        step = reach * min(max(self.precision, 1e-18) ** (1 / 3), 0.02)

        def loss(moved: Array) -> tuple[float, Array]:
            features, slopes = with_slopes(objective.features, moved, self.region, step, forward=self.frugal)
            value, gradient = objective.value(features), np.zeros(moved.shape)
            if np.isfinite(value):
                gradient[:, self.region.movable] = -(slopes @ objective.slope(features)[:, :, None])[..., 0]
            return -value, gradient

        slid = polish(
            self.region, points, loss, 200 if self.thorough else _FRUGAL_STEPS if self.frugal else 25, 0.3 * reach
        )
        features = objective.features(slid)
        return (slid, features) if objective.value(features) > objective.value(design) else (points, design)

    def reach(self, objective: Objective, points: Array, design: Array) -> Array:
        """Return (points, factors): the distance over which the features change noticeably along each factor."""
        if not self.fine:
            return np.where(points > 0, np.minimum(8 * points, 1.0), 1.0)  # things happen fast near the lower bound
        distances = np.append(LADDER[::-2], 0.3)
        inwards = np.where(points < 0.5, 1.0, -1.0)[:, None] * np.eye(points.shape[1])
        moved = points[:, None] + distances[:, None, None, None] * inwards
        features = objective.features(moved.reshape(-1, points.shape[1])).reshape(*moved.shape[:3], -1)
        change = np.linalg.norm(features - design[:, None], axis=3)
        noticed = ~(change <= _NOTICEABLE * np.linalg.norm(design, axis=1)[:, None])
        return np.where(noticed.any(axis=0), distances[noticed.argmax(axis=0)], 1.0)

    def neighbours(self, points: Array, jumps: bool) -> Array:
        """Return allowed points that differ from one of `points` in one factor, or slightly in two."""
        moves = self._moves[jumps]
        near = np.where(np.isnan(moves[0]), points[:, None, :] + moves[1], moves[0])
        if self.frugal:
            # Halve or double one coordinate, which finds its order of magnitude in a few moves.
            ratios = np.concatenate([ratio ** np.eye(len(self.region)) for ratio in (0.5, 2.0)])
            near = np.concatenate([near, points[:, None, :] * ratios], axis=1)
        near = self.region.snap(np.vstack([near.reshape(-1, len(self.region)), self.region.trades(points)]))
        return near[self.region.allowed(near)]

    @cached_property
    def unrounded_region(self) -> Region:
        return unrounded(self.region)

    @cached_property
    def _moves(self) -> dict[bool, Array]:
        return {jumps: self._list_moves(jumps) for jumps in (False, True)}

    def _list_moves(self, jumps: bool) -> Array:
        """Return (2, moves, factors): the coordinates that each move sets (else NaN), and its shifts."""
        axes = np.eye(len(self.region))
        stay = np.full(len(axes), np.nan)
        moves, ticks = [], []
        for axis, factor in zip(axes, self.region.factors, strict=True):
            targets: Array = (
                np.linspace(0, 1, 11 if self.thorough else 2 if self.frugal else 3) if jumps else np.empty(0)
            )
            sizes = [0.03, 0.006, 0.001] if self.thorough and not factor.levels else []
            if self.fine and not factor.levels:
                sizes = LADDER[1 / factor.choices < LADDER].tolist()
            if factor.levels and jumps:
                targets = factor.to_unit(np.array(factor.levels))
            elif np.isfinite(factor.choices):
                sizes.append(1 / (factor.choices - 1))
            moves += [(np.where(axis, target, np.nan), 0 * axis) for target in targets]
            moves += [(stay, sign * size * axis) for size in sizes for sign in (1, -1)]
            if factor.step or (factor.levels and not factor.categories):
                ticks.append(axis / (factor.choices - 1))
        if self.region.constraints:
            # On a grid, the way along a slanted constraint changes two factors at once.
            pairs = [(first, second) for index, first in enumerate(ticks) for second in ticks[:index]][:15]
            sizes = [1, -1, 2, -2] if self.thorough else [1, -1]
            moves += [(stay, a * first + b * second) for first, second in pairs for a in sizes for b in sizes]
        return np.array(moves).reshape(-1, 2, len(axes)).swapaxes(0, 1)

    def exchange(
        self, objective: Objective, points: Array, design: Array, pool: Array, features: Array
    ) -> tuple[Array, Array]:
        """Make the best swap of a point for one of `pool`, until none gains."""
        reluctance = self._reluctance(pool)
        for _ in range(20 * len(points) * bool(len(pool))):
            gains = objective.gains(design, features) - reluctance + self._reluctance(points)[:, None]
            leaving, entering = divmod(int(gains.argmax()), len(pool))
            if not gains[leaving, entering] > 1e-4 * self._tilt or (pool[entering] == points[leaving]).all():
                break
            points, design = points.copy(), design.copy()
            points[leaving], design[leaving] = pool[entering], features[entering]
        return points, design

    @cached_property
    def _tilt(self) -> float:
        return min(max(1e-7, 1e3 * self.precision), 1e-4)

    def _reluctance(self, points: Array) -> Array:
        """Return a cost too small to matter except in a tie: prefer the middle, and then lower values."""
        return self._tilt * (np.abs(points - 0.5).sum(axis=1) + points @ self._leaning)

    @cached_property
    def _leaning(self) -> Array:
        return 0.02 / np.sqrt(np.arange(1.0, len(self.region) + 1))

    def _alike(self, first: Array, second: Array) -> bool:
        """Return whether two designs are so close that they would be polished into one."""
        squared = ((self.region.embed(first)[:, None] - self.region.embed(second)) ** 2).sum(axis=2)
        limit = 0.012 * len(self.region) if self.thorough else 0.04 * len(self.region)
        return bool(max(squared.min(axis=0).max(), squared.min(axis=1).max()) <= (0.0 if self.fine else limit))

"""The best runs of a series for a score of their information, by exchanging times and settings, and by gradients.

The information is M = base + Σ GᵀG over the runs. Each move changes one sample or one run and updates M, so a sweep
costs in proportion to the runs times their samples. A setting's times are asked for together, as one curve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.design.criteria.criterion import grams
from caldesign.design.run_space import Rows
from caldesign.design.series.loss import Loss
from caldesign.design.series.space import SeriesSpace
from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask, distinct_rows, evenly
from caldesign.numerics.polish import polish

LEAST_GAIN = 1e-7  # of the score, for a move to be made
SETTLED = 1e-3  # a sweep that gains less is the last
_NUDGES = np.array([0.01, 0.002, 0.0004])  # of a time on the unit interval, beside the grid's jumps
_ON_BOUND = 1e-5  # a coordinate that has drifted this little from its upper end would only get needless digits
_MOST_STEPS = 150  # coordinates that slide together: with constraints, the cost is their cube


@dataclass(frozen=True)
class Effort:
    """So many `sweeps` try each factor at so many `jumps`, the pool's `settings`, and `steps` of the gradient."""

    sweeps: int
    jumps: int
    settings: int
    steps: int


THOROUGH, MODEST, QUICK = Effort(8, 7, 16, 60), Effort(3, 3, 4, 12), Effort(1, 2, 0, 0)


@dataclass(frozen=True)
class RunExchange:
    """`rows` maps points to (draws, points, responses, p), and is NaN where the model fails.

    `score` maps (..., draws, p, p) information to (...), and is maximised. `base` is (draws, p, p), and `pool` has
    allowed runs to choose from. `precision` is the relative noise of the rows. `held` marks settings that each run
    must keep, and `permits` says which of (designs, runs, coordinates) may be made. `of_pool` is the pool's
    information, if that is known.
    """

    space: SeriesSpace
    rows: Rows
    score: Callable[[Array], Array]
    base: Array
    pool: Array
    effort: Effort = THOROUGH
    precision: float = 1e-15
    held: Mask | None = None
    permits: Callable[[Array], Mask] | None = None
    of_pool: Array | None = None

    def information(self, runs: Array) -> Array:
        """Return (runs, draws, p, p): each run's own."""
        return grams(self.space.blocks(self.rows, runs)).swapaxes(0, 1)

    def value(self, runs: Array) -> float:
        return float(self.score(self.base + np.nan_to_num(self.information(runs)).sum(axis=0)))

    def start(self, count: int) -> Array:
        """Return `count` runs of the pool. Shared times are those of the first, so then several firsts are tried."""
        starts = [self.extended(self.pool[:0], count)]
        if self.space.shared.any():
            starts += [
                self.extended(self.pool[[first]], count - 1) for first in evenly(len(self.pool), self.effort.jumps)
            ]
        return max(starts, key=self.value) if starts[1:] else starts[0]

    def extended(self, runs: Array, count: int) -> Array:
        """Add `count` runs of the pool, each the best given those before it."""
        total = self.base + (np.nan_to_num(self.information(runs)).sum(axis=0) if len(runs) else 0.0)
        pool, gains = self.pool_for(runs)
        for _ in range(count):
            best = self._scores(total, gains).argmax()
            runs, total = np.vstack([runs, pool[best]]), total + np.nan_to_num(gains[best])
            if len(runs) == 1:
                pool, gains = self.pool_for(runs)
        return runs

    def improve(self, runs: Array) -> Array:
        """Return runs that are at least as good. Under `same_times` they must share their times to begin with."""
        runs, value = runs.copy(), self.value(runs)
        for _ in range(self.effort.sweeps):
            own = np.nan_to_num(self.information(runs))
            self._exchange_times(runs, own)
            self._exchange_settings(runs, own)
            self._slide(runs, own)
            before, value = value, float(self.score(self.base + own.sum(axis=0)))
            if not value > before + SETTLED:
                break
        if self.effort.steps:
            self._exchange_times(runs, np.nan_to_num(self.information(runs)))
        return runs

    @cached_property
    def _free(self) -> SeriesSpace:
        """Return the space in which one run moves. The rows show where the model fails, so the region need not."""
        space = replace(self.space, region=replace(self.space.region, usable=None))
        return space.with_times_kept() if space.shared.any() else space

    @cached_property
    def _held(self) -> Mask:
        return np.zeros(len(self.space), dtype=bool) if self.held is None else self.held

    @cached_property
    def _pool_information(self) -> Array:
        return self.information(self.pool) if self.of_pool is None else self.of_pool

    def pool_for(self, runs: Array) -> tuple[Array, Array]:
        """Return the runs that could join these, and their information."""
        if not (self.space.shared.any() and len(runs)):
            return self.pool, self._pool_information
        some = self.pool[evenly(len(self.pool), 8 * self.effort.jumps)]
        pool = np.vstack([runs[:1], self.space.with_times(some, runs[0, self.space.width :])])
        pool = pool[distinct_rows(pool)]
        pool = pool[self._free.allowed(pool)]
        return pool, self.information(pool)

    def _scores(self, total: Array, added: Array) -> Array:
        """Return the score with each of (candidates, draws, p, p) added, and -∞ for one that is not finite."""
        works = np.asarray(np.isfinite(added).all(axis=(1, 2, 3)))
        if works.all():
            return self.score(total + added)
        return np.where(works, self.score(total + np.where(works[:, None, None, None], added, 0.0)), -np.inf)

    def _permitted(self, runs: Array, changed: Indices, trials: Array) -> Mask:
        """Return which of (trials, changed runs, coordinates) may take their places."""
        if self.permits is None:
            return np.ones(len(trials), dtype=bool)
        designs = np.repeat(runs[None], len(trials), axis=0)
        designs[:, changed] = trials
        return self.permits(designs)

    def _exchange_times(self, runs: Array, own: Array) -> None:
        """Move each sample in turn to its best time. Like the other moves, this updates the runs and their `own`."""
        if not self.space.chooses_times:
            return
        total, everyone = self.base + own.sum(axis=0), np.arange(len(runs))
        for group in [everyone] if self.space.shared.any() else everyone[:, None]:
            others = total - own[group].sum(axis=0)
            runs[group], own[group] = self._retimed(runs, group, total)
            if self.effort.steps and (self.space.clock.step or len(group) > 1):
                self._shift(runs, own, group, others)
            total = others + own[group].sum(axis=0)

    def _shift(self, runs: Array, own: Array, group: Indices, others: Array) -> None:
        """Move several neighbouring samples by a step, where no gradient can: each alone may be held by the others."""
        space, place = self.space, np.arange(self.space.samples)
        firsts = evenly(space.samples - 1, self.effort.jumps)[:, None]
        spans = np.vstack([place >= firsts, (place >= firsts) & (place < firsts + 2)])
        spans = np.vstack([spans, -1 * spans]) * (space.clock.step or _NUDGES[1] * (space.clock.high - space.clock.low))
        if not len(spans):
            return
        moved = space.clock.to_unit(space.times(runs[group[:1]]) + np.unique(spans, axis=0))
        trials = space.snap(np.vstack([space.with_times(runs[group], times) for times in moved]))
        allowed = self._free.allowed(trials).reshape(len(moved), -1).all(axis=1)
        added = self.information(trials).reshape(len(moved), *own[group].shape)
        trials = trials.reshape(len(moved), len(group), -1)
        scores = np.where(
            allowed & self._permitted(runs, group, trials), self._scores(others, added.sum(axis=1)), -np.inf
        )
        if scores.max() > self.score(others + own[group].sum(axis=0)) + LEAST_GAIN:
            runs[group], own[group] = trials[scores.argmax()], added[scores.argmax()]

    def _retimed(self, runs: Array, group: Indices, total: Array) -> tuple[Array, Array]:
        """Return a group of runs that share their times with better ones, and their information."""
        space, count = self._free, self.space.samples
        present = runs[group[0], space.width :]
        nearby = self._nearby_times(present)
        menu, places = np.unique(np.concatenate([present, nearby.ravel(), space.grid]), return_inverse=True)
        chosen, near, grid = np.split(places, [count, count + nearby.size])
        curves, times = space.with_times(runs[group], menu), space.clock.from_unit(menu)
        rows = self.rows(space.points(curves))
        rows = rows.reshape(len(rows), len(group), len(menu), *rows.shape[2:])
        is_open = np.asarray(space.allowed_samples(curves).all(axis=0) & np.isfinite(rows).all(axis=(0, 1, 3, 4)))
        rows = np.nan_to_num(rows)
        for sample, own_near in enumerate(near.reshape(nearby.shape)):
            others = np.sort(np.delete(chosen, sample))
            options = np.concatenate([chosen[[sample]], own_near, grid])
            if space.gap:
                # Beside a cluster is the place for a sample that belongs in it.
                options = np.concatenate([options, near.reshape(nearby.shape)[:, :2].ravel()])
            fits = is_open[options] & (_distances(times[options], times[others]) >= space.gap - space.tolerance)
            options = np.append(chosen[sample], options[fits])
            added = rows[:, :, options]
            if space.serial:
                added = space.serial.added(added, times[options], rows[:, :, others], times[others])
            gains = grams(added.transpose(2, 0, 1, 3, 4).reshape(len(options), len(rows), -1, rows.shape[-1]))
            scores = self.score(total - gains[0] + gains)
            if self.permits:
                trials = [space.with_times(runs[group], menu[np.sort(np.append(others, each))]) for each in options]
                scores = np.where(self._permitted(runs, group, np.array(trials)), scores, -np.inf)
            if scores[1:].max(initial=-np.inf) > (scores[0] + LEAST_GAIN if is_open[options[0]] else -np.inf):
                best = 1 + scores[1:].argmax()
                chosen[sample], total = options[best], total - gains[0] + gains[best]
        chosen = np.sort(chosen)
        rows = space.serial.whitened(rows[:, :, chosen], times[chosen]) if space.serial else rows[:, :, chosen]
        blocks = rows.reshape(*rows.shape[:2], -1, rows.shape[-1])
        return space.with_times(runs[group], menu[chosen]), grams(blocks).swapaxes(0, 1)

    def _nearby_times(self, times: Array) -> Array:
        """Return (times, moves): for each the times one gap (or step) away, and then some near ones."""
        clock = self.space.clock
        stride = np.array([-1, 1]) * (self.space.gap or clock.step or 0.0)
        sizes = _NUDGES[: 1 + 2 * (self.effort.jumps > MODEST.jumps)]
        moved = [clock.to_unit(clock.from_unit(times)[:, None] + stride), times[:, None] + np.append(-sizes, sizes)]
        return clock.to_unit(clock.settable(np.hstack([*moved, times[:, None] * [0.7, 1.4]])))

    def _exchange_settings(self, runs: Array, own: Array) -> None:
        """Give each run in turn the best of: a changed factor, a setting of the pool, or another run altogether."""
        space, total = self._free, self.base + own.sum(axis=0)
        pool, of_pool = self.pool_for(runs)
        copies = evenly(len(runs), 8)
        pool, of_pool = np.vstack([pool, runs[copies]]), np.concatenate([of_pool, own[copies]])
        for index, run in enumerate(runs):
            near, allowed = space.fitted(self._nearby_settings(run, index))
            near = near[allowed & (near != run).any(axis=1)]
            near = near[distinct_rows(near)]
            trials = np.vstack([pool, near])
            added = np.concatenate([of_pool, self.information(near)]) if len(near) else of_pool
            kept = (np.abs(trials - run)[:, self._held] < 1e-12).all(axis=1)
            kept &= self._permitted(runs, np.array([index]), trials[:, None])
            scores = np.where(kept, self._scores(total - own[index], added), -np.inf)
            if scores[best := scores.argmax()] > self.score(total) + LEAST_GAIN:
                total = total - own[index] + added[best]
                runs[index], own[index] = trials[best], added[best]

    def _nearby_settings(self, run: Array, index: int) -> Array:
        """Return the run with one factor changed, and with some settings of the pool. Each run gets other ones."""
        width, count = self.space.width, self.effort.settings * (1 + 3 * (self.space.region.candidates is not None))
        others = self.pool[(index * count + np.arange(count)) % len(self.pool)]
        trials = [np.where(self._held | (np.arange(len(run)) >= width), run, others)]
        for axis, factor in enumerate(self.space.factors[:width]):
            if not self._held[axis]:
                targets = (
                    factor.to_unit(np.array(factor.levels)) if factor.levels else np.linspace(0, 1, self.effort.jumps)
                )
                if factor.step:
                    targets = np.append(targets, run[axis] + np.array([-1, 1]) / (factor.choices - 1))
                trials.append(np.where(np.arange(len(run)) == axis, targets[:, None].clip(0, 1), run))
        traded = self.space.region.trades(self.space.last(run[None]))[:, self.space.factor_of[:width]]
        return np.vstack(
            [*trials, self.space.with_times(traded[evenly(len(traded), 8 * self.effort.jumps)], run[width:])]
        )

    def _slide(self, runs: Array, own: Array) -> None:
        """Polish the runs, as many together as is quick."""
        domain = replace(self._free, held=self._held)
        if not (self.effort.steps and domain.movable.any()):
            return
        is_bounded = domain.constrained or domain.tied.any()
        if is_bounded and domain.movable.sum() > _MOST_STEPS:
            domain = domain.with_times_kept()
        together = max(_MOST_STEPS // max(domain.movable.sum(), 1), 1) if is_bounded else len(runs)
        total = self.base + own.sum(axis=0)
        for group in np.split(np.arange(len(runs)), range(together, len(runs), together)):
            others = total - own[group].sum(axis=0)
            # Things happen fast near the start, so an early sample takes small strides.
            reach = np.where((self.space.factor_of == self.space.along) & (runs[group] > 0), 4 * runs[group], 1.0).clip(
                0, 1
            )
            loss = Loss(self, domain.movable, others, reach)
            try:
                slid = polish(domain, runs[group], loss, self.effort.steps, 0.1 * reach)
            except CaldesignError:  # no setting near where a run has slid allows the times that it must keep
                continue
            tidy = np.where((slid > 1 - _ON_BOUND) & domain.movable & ~domain.tied, 1.0, slid)
            slid = np.where(domain.allowed(tidy := domain.snap(tidy))[:, None], tidy, slid)
            added = self.information(slid)
            better = self._scores(others, added.sum(axis=0)[None])[0] > self.score(total)
            kept = np.abs(slid - runs[group])[:, self._held].max(initial=0.0) < 1e-12
            if better and kept and self._permitted(runs, group, slid[None])[0]:
                runs[group], own[group], total = slid, added, others + added.sum(axis=0)


def _distances(times: Array, others: Array) -> Array:
    """Return each time's distance from the nearest of the ascending `others`."""
    place, padded = np.searchsorted(others, times), np.concatenate([[-np.inf], others, [np.inf]])
    return np.minimum(times - padded[place], padded[place + 1] - times)

"""A run of a series as one point: the other factors in order, and then its times, ascending."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.design.run_space import Rows, RunSpace
from caldesign.design.series.serial import Serial
from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask, distinct_rows, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.factors import Factor
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region
from caldesign.problem.schema.series import SeriesSettings
from caldesign.problem.series import ROUNDING
from caldesign.problem.times import settable_times, time_grid
from caldesign.tables.store import Table

GRID = 48  # times that are tried across a continuous range
_MOST_SETTINGS = 2**12  # tried in search of one that leaves room for the samples
_MOST_CANDIDATE_TIMES = 400


def run_space(problem: Problem, region: Region, draws: Table | None = None) -> RunSpace:
    series = problem.settings.series
    if series is None:
        return RunSpace(region)
    return SeriesSpace(settable_times(region, series), series, Serial.of(problem, draws))


@dataclass(frozen=True)
class SeriesSpace(RunSpace):
    """Every sample of a run must be allowed in `region`.

    With `keeps_times`, nothing here changes a run's times. `held` marks further coordinates that must not slide.
    """

    series: SeriesSettings
    serial: Serial | None
    keeps_times: bool = False
    held: Mask | None = None

    @property
    def samples(self) -> int:
        return self.series.count

    @cached_property
    def along(self) -> int:
        return self.region.names.index(self.series.along)

    @property
    def clock(self) -> Factor:
        return self.region.factors[self.along]

    @property
    def width(self) -> int:
        """Return the number of other factors, which is also the first time's coordinate."""
        return len(self.region) - 1

    @cached_property
    def factor_of(self) -> Indices:
        return np.append(np.delete(np.arange(len(self.region)), self.along), [self.along] * self.samples)

    @property
    def shared(self) -> Mask:
        return (self.factor_of == self.along) & self.series.same_times & (self.series.at is None)

    @property
    def chooses_times(self) -> bool:
        return self.series.at is None and not self.keeps_times

    @property
    def movable(self) -> Mask:
        movable = self.region.movable[self.factor_of] & ((self.factor_of != self.along) | self.chooses_times)
        return movable if self.held is None else movable & ~self.held

    @property
    def constrained(self) -> bool:
        return self.region.constrained or self._is_spaced

    @cached_property
    def gap(self) -> float:
        """Return the least distance of two samples, in the factor's unit: a whole number of steps."""
        step, gap = self.clock.step, self.series.min_gap
        if self.series.at:
            return 0.0
        if step:
            return step * max(math.ceil(gap / step - ROUNDING), bool(gap or self.serial))
        return gap or 10 * self.tolerance * bool(self.serial)

    @property
    def tolerance(self) -> float:
        return ROUNDING * (self.clock.high - self.clock.low)

    @cached_property
    def grid(self) -> Array:
        """Return settable times on the unit interval. They cover the range, and have room for a run's samples."""
        clock = self.clock
        if self.region.candidates is not None:
            values = np.unique(self.region.candidates[:, self.along])
            return clock.to_unit(values[evenly(len(values), max(_MOST_CANDIDATE_TIMES, self.samples))])
        packed = clock.low + np.arange(self.samples) * (
            self.gap if clock.step else (clock.high - clock.low) / self.samples
        )
        return np.unique(clock.to_unit(np.append(time_grid(clock, GRID), clock.settable(clock.to_unit(packed)))))

    def with_times_kept(self) -> "SeriesSpace":
        return replace(self, keeps_times=True)

    def points(self, runs: Array) -> Array:
        """Return (runs × times, factors). The runs may have any number of times."""
        times = runs[:, self.width :]
        points = np.empty((*times.shape, len(self.region)))
        points[:, :, self.factor_of[: self.width]], points[:, :, self.along] = runs[:, None, : self.width], times
        return points.reshape(-1, len(self.region))

    def runs_of(self, points: Array) -> Array:
        settings = points[:: self.samples, self.factor_of[: self.width]]
        return np.hstack([settings, points[:, self.along].reshape(-1, self.samples)])

    def times(self, runs: Array) -> Array:
        """Return (runs, samples) in the factor's unit."""
        return self.clock.from_unit(runs[:, self.width :])

    def with_times(self, runs: Array, times: Array) -> Array:
        """Return the runs' settings with other times, on the unit interval: one row for all, or one for each."""
        return np.hstack([runs[:, : self.width], np.broadcast_to(times, (len(runs), times.shape[-1]))])

    def innovations(self, rows: Rows, runs: Array) -> Array:
        """Return (..., runs, samples, responses, q): rows whose errors are independent."""
        found = rows(self.points(runs))
        found = found.reshape(*found.shape[:-3], len(runs), self.samples, *found.shape[-2:])
        return self.serial.whitened(found, self.times(runs)) if self.serial else found

    def blocks(self, rows: Rows, runs: Array) -> Array:
        found = self.innovations(rows, runs)
        return found.reshape(*found.shape[:-3], found.shape[-3] * found.shape[-2], found.shape[-1])

    def slacks(self, runs: Array) -> Array:
        slacks = self.region.slacks(self.points(runs)).reshape(len(runs), -1)
        return np.hstack([slacks, np.diff(self.times(runs)) - self.gap]) if self._is_spaced else slacks

    def snap(self, runs: Array) -> Array:
        """Round the runs, sort their times, and push those apart that are too close."""
        runs, clock = np.array(runs), self.clock
        if self.series.at:
            runs = self.with_times(runs, clock.to_unit(np.array(self.series.at)))
        elif not self.keeps_times:
            times = np.sort(runs[:, self.width :].clip(0, 1))
            if self.gap and clock.step:
                offsets, last = self.gap * np.arange(self.samples), clock.settable(np.ones(1))
                earliest = np.maximum.accumulate(clock.settable(times) - offsets, axis=1)
                times = clock.to_unit(np.minimum(earliest, last - offsets[-1]) + offsets)
            runs = self.with_times(runs, clock.to_unit(clock.settable(times)))
        if self.width and len(runs):
            runs[:, : self.width] = self.region.snap(self.points(runs[:, : self.width + 1]))[
                :, self.factor_of[: self.width]
            ]
        return runs

    def allowed_samples(self, runs: Array) -> Mask:
        """Return (runs, times): which samples the region allows. The runs may have any number of times."""
        points = self.points(runs)
        allowed = self.region.allowed(points)
        if self.region.candidates is not None and len(points):
            allowed &= np.abs(self.region.snap(points) - points).max(axis=1) < ROUNDING
        return allowed.reshape(len(runs), runs.shape[1] - self.width)

    def allowed(self, runs: Array) -> Mask:
        apart = (np.diff(self.times(runs)) >= self.gap - self.tolerance).all(axis=1)
        return np.asarray(apart & self.allowed_samples(runs).all(axis=1))

    def fitted(self, runs: Array) -> tuple[Array, Mask]:
        """Snap the runs and move their times to the nearest that their settings allow. Say which are then allowed."""
        runs = self.snap(runs)
        allowed = self.allowed(runs)
        if self.chooses_times and not allowed.all():
            runs[~allowed], allowed[~allowed] = self._with_allowed_times(runs[~allowed])
        return runs, allowed

    def settle(self, runs: Array) -> Array:
        """Under `same_times`, a design that shares its times still does afterwards, if its settings can give way."""
        shares = self.shared.any() and len(runs) > 1 and not np.ptp(runs[:, self.shared], axis=0).any()
        if shares and not self.keeps_times:
            first = self.settle(runs[:1])
            return self.with_times_kept().settle(self.with_times(np.vstack([first, runs[1:]]), first[0, self.width :]))
        settled, allowed = self.fitted(runs)
        for index in np.flatnonzero(~allowed):
            settled[index] = self._nearest_allowed(runs[index], settled[allowed])
        return settled

    def sample(self, count: int, rng: np.random.Generator, edges: float = 0.0) -> Array:
        """The settings are evenly spread. The times are random, and in every other run crowd towards the start."""
        wanted = count
        while True:
            points = self.region.sample(wanted, rng, edges)
            settings = np.resize(points, (wanted * bool(len(points)), len(self.region)))[
                :, self.factor_of[: self.width]
            ]
            times = ((rng.random((len(settings), self.samples)) - edges / 4) / (1 - edges / 2)).clip(0, 1)
            times[::2] *= 10 ** -(2 * rng.random((len(times[::2]), 1)) ** 2)
            runs, allowed = self.fitted(np.hstack([settings, times]))
            if allowed.sum() >= count / 4 or wanted >= _MOST_SETTINGS or (self.region.usable and allowed.any()):
                break
            wanted *= 8
        if not allowed.any():
            raise CaldesignError(self._why_empty())
        runs = runs[allowed]
        return runs[distinct_rows(runs)][:count]

    @property
    def _is_spaced(self) -> bool:
        """Whether an optimiser must keep the times in order and apart. If not, they are sorted afterwards."""
        return self.chooses_times and self.samples > 1 and bool(self.series.min_gap)

    @cached_property
    def _anchors(self) -> Array:
        return replace(self, keeps_times=False).sample(256, stream(0, "anchor runs"))

    def _with_allowed_times(self, runs: Array) -> tuple[Array, Mask]:
        """Give each sample in turn the nearest allowed time that leaves room for those after it."""
        menus = np.hstack([runs, np.broadcast_to(self.grid, (len(runs), len(self.grid)))])
        values, wanted = np.where(self.allowed_samples(menus), self.times(menus), np.nan), self.times(runs)
        gap, latest, limit = self.gap - self.tolerance, [], np.full((len(runs), 1), np.inf)
        for _ in range(self.samples):
            latest.append(np.where(values <= limit - gap, values, -np.inf).max(axis=1, keepdims=True))
            limit = latest[-1]
        rows, chosen, previous = np.arange(len(runs)), [], np.full((len(runs), 1), -np.inf)
        for own, limit in zip(wanted.T, latest[::-1], strict=True):
            possible = (values >= previous + gap) & (values <= limit)
            chosen.append(np.where(possible, np.abs(values - own[:, None]), np.inf).argmin(axis=1))
            previous = values[rows, chosen[-1], None]
        times = menus[rows[:, None], self.width + np.transpose(chosen)]
        return self.with_times(runs, times), np.isfinite(latest[-1][:, 0])

    def _nearest_allowed(self, run: Array, known: Array) -> Array:
        """Look along the ways from the run's setting to those of runs that are known to be allowed."""
        own, anchors = run[: self.width], np.vstack([self._anchors, known])[:, : self.width]
        anchors = anchors[((anchors - own) ** 2).sum(axis=1).argsort(kind="stable")]
        ways = np.vstack([np.eye(self.width), -np.eye(self.width), anchors[:4] - own])
        near = own + np.geomspace(1e-4, 1, 14)[:, None, None] * ways
        for settings in (*near, anchors):
            trials, allowed = self.fitted(self.with_times(settings.clip(0, 1), run[self.width :]))
            if allowed.any():
                return trials[allowed.argmax()]
        if self.keeps_times:
            raise CaldesignError(self._why_empty())
        return self._anchors[0]

    def _why_empty(self) -> str:
        series, limits = self.series, ["the constraints"] * bool(self.region.constraints)
        limits += ["design.candidates"] * (self.region.candidates is not None)
        limits += ["the values at which the model works"] * bool(self.region.usable)
        wanted = f"{self.samples} samples" + f" that are {series.min_gap:g} apart" * bool(series.min_gap)
        return (
            f"series: no setting allows {'every value of series.at' if series.at else wanted} within "
            f"{' and '.join(limits) or 'the range'}. Every sample of a run must be allowed. Loosen that, or "
            f"{'change at' if series.at else 'lower samples or min_gap'}."
        )

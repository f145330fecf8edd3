"""Runs cut into segments at their events: each dose, each end of an infusion, and each corner of an input.

Arrays hold jets: a value and then, for sensitivities, its derivatives in the parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from caldesign.formula.jets import Jets, product, quotient
from caldesign.models.ode.equations import Equations, Profile
from caldesign.models.ode.rates import Rates
from caldesign.numerics.arrays import Array, Indices

_ROUNDING = 1e-13  # times closer than this share of their size are one moment: 3 × 0.1 and 0.3


@dataclass(frozen=True)
class Segments:
    """Each array is (runs, segments, ..., jet). Events at one moment have segments of no length between them.

    A segment begins at its `origin` by adding `additions` to the states: the initial values, or a bolus.
    `levels` and `slopes` are those of the profiles at the origin, differentiated with the origin held still.
    `faults` says for each run what is wrong with its plan, if anything.
    """

    origins: Array
    additions: Array
    coefficients: Array
    levels: Array
    slopes: Array
    faults: dict[int, str]

    def containing(self, times: Array, edges: Indices) -> Indices:
        """Return the segment of each of the runs' times. A sample at the moment of an event comes after it."""
        origins, late = self.origins[..., 0], times + _ROUNDING * np.abs(times)
        if (origins == origins[0]).all():
            return origins[0].searchsorted(late, "right") - 1
        parts = zip(origins, edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        return np.concatenate([each.searchsorted(late[first:last], "right") for each, first, last in parts]) - 1


class Schedule:
    def __init__(self, equations: Equations, rates: Rates) -> None:
        self._equations, self._rates = equations, rates
        nodes = [*equations.initial, *rates.steady]
        nodes += [node for each in rates.profiles for node in (*each.at, *each.values)]
        nodes += [node for each in equations.doses for node in (each.amount, each.duration, *each.at)]
        self._places = {node: place for place, node in enumerate(dict.fromkeys(nodes))}
        self._jets = Jets(equations.tape, list(self._places), equations.parameters)
        self.events = sum(len(each.at if each.table is None else each.table) for each in rates.profiles)
        self.events += sum(len(each.at) * (1 + (each.state in rates.infused)) for each in equations.doses)

    def segments(self, inputs: Sequence[Any], runs: int, latest: float, slopes: bool) -> Segments:
        """Return the segments up to the time `latest`, from the tape's `inputs` for each run."""
        equations, rates, start = self._equations, self._rates, self._equations.axis.start
        steady = self._jets(inputs, runs, slopes)
        faults = dict.fromkeys(
            np.flatnonzero(~np.isfinite(steady[..., 0]).all(axis=1)).tolist(),
            "an initial value, a dose, an input or a part of a rate is not finite",
        )
        knots = [self._knots(each, steady) for each in rates.profiles]
        for profile, (at, _) in zip(rates.profiles, knots, strict=True):
            wrong = np.flatnonzero((np.diff(at[..., 0], axis=1) < 0).any(axis=1))
            faults |= dict.fromkeys(wrong.tolist(), f"the times in {profile.key}.at are out of order")
        doses = self._dose_events(steady, faults)
        groups = [at for at, _ in knots] + [at for at, _, _ in doses] + [_fixed(self._marks(latest), steady)]
        times, firsts = np.concatenate(groups, axis=1), np.cumsum([0, *(each.shape[1] for each in groups)])
        origin = _fixed(np.array([start]), steady)
        times = np.where(times[..., :1] >= start, times, origin)
        order = times[..., 0].argsort(axis=1, kind="stable")
        origins = np.concatenate([origin, _gather(times, order)], axis=1)
        # The event that begins each segment, counted within each group. The first segment has none.
        events = np.concatenate([np.full((runs, 1), -1), order], axis=1)
        begun = [((events >= a) & (events < b), events - a) for a, b in pairwise(firsts)]

        def blank(count: int) -> Array:
            return np.zeros((*events.shape, count, steady.shape[2]))

        levels, gradients = blank(len(knots)), blank(len(knots))
        for index, (profile, (at, values)) in enumerate(zip(rates.profiles, knots, strict=True)):
            passed = begun[index][0].cumsum(axis=1)
            levels[:, :, index], gradients[:, :, index] = _course(at, values, profile.ramps, passed, origins)
        additions, inflows = blank(rates.count), blank(rates.count)
        additions[:, 0] = self._pick(steady, equations.initial)
        for dose, (_, boluses, changes), (own, place) in zip(equations.doses, doses, begun[len(knots) :], strict=False):
            place = np.where(own, place, 0)
            additions[:, :, dose.state] += own[..., None] * _gather(boluses, place)
            inflows[:, :, dose.state] += (own[..., None] * _gather(changes, place)).cumsum(axis=1)
        parts = [
            blank(len(rates.steady)) + self._pick(steady, rates.steady)[:, None],
            levels,
            gradients[:, :, [index for index, each in enumerate(rates.profiles) if each.ramps]],
            inflows[:, :, rates.infused],
        ]
        return Segments(origins, additions, np.concatenate(parts, axis=2), levels, gradients, faults)

    def _pick(self, steady: Array, nodes: Sequence[int]) -> Array:
        return steady[:, [self._places[node] for node in nodes]]

    def _knots(self, profile: Profile, steady: Array) -> tuple[Array, Array]:
        if profile.table is not None:
            return _fixed(profile.table[:, 0], steady), _fixed(profile.table[:, 1], steady)
        return self._pick(steady, profile.at), self._pick(steady, profile.values)

    def _dose_events(self, steady: Array, faults: dict[int, str]) -> list[tuple[Array, Array, Array]]:
        """Return for each dose its events' times, what each adds at once, and by how much each changes the inflow."""
        events = []
        for dose in self._equations.doses:
            at = self._pick(steady, dose.at)
            amount, duration = (self._pick(steady, [node] * len(dose.at)) for node in (dose.amount, dose.duration))
            wrong = ((at[..., 0] < self._equations.axis.start) | (duration[..., 0] < 0)).any(axis=1)
            faults |= dict.fromkeys(
                np.flatnonzero(wrong).tolist(), f"{dose.key} comes before the start, or has a negative duration"
            )
            if dose.state not in self._rates.infused:
                events.append((at, amount, 0 * amount))
                continue
            bolus, inflow = amount * (duration[..., :1] == 0), quotient(amount, duration)
            events.append((np.hstack([at, at + duration]), np.hstack([bolus, 0 * bolus]), np.hstack([inflow, -inflow])))
        return events

    def _marks(self, latest: float) -> Array:
        """Return the time's upper end, and doublings of it until one lies past `latest`.

        Segments end at these and never at a sample, so that no value depends on which other times are asked for.
        """
        start, length = self._equations.axis.start, self._equations.axis.end - self._equations.axis.start
        doublings = int(np.log2(max((latest - start) / length, 1.0))) + 3
        return np.append(self._equations.axis.end, start + length * 2.0 ** np.arange(1, doublings))


def _fixed(values: Array, like: Array) -> Array:
    """Return as (runs, values, jet) numbers that are the same in every run."""
    jets = np.zeros((len(like), len(values), like.shape[2]))
    jets[..., 0] = values
    return jets


def _gather(jets: Array, places: Indices) -> Array:
    return jets[np.arange(len(jets))[:, None], places]


def _course(at: Array, values: Array, ramps: bool, passed: Indices, origins: Array) -> tuple[Array, Array | float]:
    """Return a profile's level and slope at each origin, by which `passed` knots lie behind. Its ends are held."""
    last, following = np.maximum(passed - 1, 0), np.minimum(passed, at.shape[1] - 1)
    level = _gather(values, last)
    if not ramps:
        return level, 0.0
    slope = quotient(_gather(values, following) - level, _gather(at, following) - _gather(at, last))
    since = -_gather(at, last)
    since[..., 0] += origins[..., 0]
    return level + product(slope, since), slope

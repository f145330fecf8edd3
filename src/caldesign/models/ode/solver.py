"""One segment of one run, solved by the quickest method that can do it.

1. Tsitouras's explicit Runge-Kutta method, compiled by pydiffsol. It gives way where the system is stiff.
2. Backward differentiation (BDF), compiled likewise. It gives way where it needs a very short step.
3. SciPy's LSODA, a step at a time, until the step limit. It alone takes rates that jump, or that are not compiled.

pydiffsol cannot count its steps, so the first two are held to a bounded number by those rules. Each method aims at
the segment's end whatever is asked, and answers for the times that it reaches. So no value depends on other times.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from caldesign.errors import warn
from caldesign.models.ode import diffsl
from caldesign.models.ode.compiler import NotCompiled, compiled
from caldesign.models.ode.curves import Curves
from caldesign.models.ode.rates import Rates
from caldesign.models.time_course import MOST_STEPS, NEGLIGIBLE
from caldesign.numerics.arrays import Array

SLOW = "so model.ode is solved by SciPy, which is about a hundred times as slow"
# LSODA has stalled, as on a switch that chatters, if so many steps add less than this share to the time behind it.
_STALL_STEPS, _STALL_GAIN = 1000, 1e-4
_SHORTEST_EXPLICIT = 1e-14  # the clock's own resolution: a solution that needs less has a pole
_SHORTEST_IMPLICIT = diffsl.LENGTH / 300_000  # which bounds its number of steps
_LONGEST_AMID_JUMPS = 1 / 256  # a pulse that is shorter than a step may be missed
_WORTH_KEEPING = 48  # states and sensitivities: fewer, unless stiff, are solved as fast as a kept curve is read
_JUST_AFTER = 1e-12
_FAILED_AT = re.compile(r"time = ([\d.e+-]*\d)")
_MOST_RETREATS = 16


class Solver:
    """A `row` is z, σ by rows, the givens of `Rates`, ∂c/∂η by rows, and one spare place. σ has `width` columns.

    `calls` counts the uses of each method, and `failure` says why the last unfinished segment was so.
    """

    def __init__(self, rates: Rates, width: int, tolerance: float, may_compile: bool) -> None:
        self._rates, self._width, self._tolerance, self._may_compile = rates, width, tolerance, may_compile
        self.size = rates.count * (1 + width)
        self.calls, self.failure = Counter[str](), ""
        self._curves: dict[bool, Curves] = {}

    def solve(self, row: Array, clocks: Array, out: Array) -> int:
        """Write the solution at rising `clocks` in (0, 1] to the rows of `out`. Return how many it reached."""
        done = 0
        if not self._rates.jumps:
            for explicit in (True, False):
                reached, hopeless = self._compiled_method(explicit, row, clocks[done:], out[done:])
                done += reached
                if done == len(clocks):
                    return done
                if hopeless:
                    self.failure = "the solution blows up"
                    return done
        return done + self._lsoda(row, clocks[done:], out[done:])

    def rates(self, row: Array) -> Callable[[float, Array], Array]:
        """Return d(z, σ)/ds as a function of s and (z, σ)."""
        if self._explicit is None:
            return self._in_numpy(row)
        rhs, padded = self._explicit.rhs, np.zeros(self.size + 1)

        def rates(clock: float, values: Array) -> Array:
            padded[:-1] = values
            return rhs(row, clock, padded)[:-1]

        return rates

    @cached_property
    def _explicit(self) -> Any:
        return self._compile("tsit45", _SHORTEST_EXPLICIT)

    @cached_property
    def _implicit(self) -> Any:
        return self._compile("bdf", _SHORTEST_IMPLICIT)

    def _compile(self, method: str, shortest_step: float) -> Any:
        if not self._may_compile:
            return None
        code = diffsl.program(self._rates, self._width, explicit=method == "tsit45")
        try:
            return compiled(code, method, self._tolerance, self._tolerance * NEGLIGIBLE, shortest_step)
        except NotCompiled as error:
            warn(f"pydiffsol could not compile the rates ({error}), {SLOW}.")
            return None

    def _compiled_method(self, explicit: bool, row: Array, clocks: Array, out: Array) -> tuple[int, bool]:
        """Return how many clocks the method reached, and whether no other could go further."""
        ode, count = self._explicit if explicit else self._implicit, len(clocks)
        if ode is None:
            return 0, False
        self.calls["explicit" if explicit else "implicit"] += 1
        times = np.empty(count + 1)
        times[:-1], times[-1] = clocks, 1.0
        if not explicit:
            times = diffsl.LENGTH * times ** (1 / diffsl.STRETCH)
        if self._width and (self.size >= _WORTH_KEEPING or self.calls["implicit"]):
            if explicit not in self._curves:
                self._curves[explicit] = Curves(ode, times[-1])
            if curve := self._curves[explicit].find(row):
                kept = curve.at(times[:-1])
                out[: len(kept)] = kept[:, : self.size]
                return len(kept), False
        row[-1] = times[-2] + _JUST_AFTER
        try:
            solution = ode.solve_dense(row, times)
        except RuntimeError as error:
            failed_at = float(found[1]) if (found := _FAILED_AT.search(str(error))) else 0.0
            before = min(int(times.searchsorted(failed_at - 2 * _JUST_AFTER)), count - 1)
            reached = self._compiled_method(explicit, row, clocks[:before], out)[0] if before else 0
            # At the very start, a short step may mean only that the system is extremely stiff.
            return reached, explicit and "too small" in str(error) and failed_at > 1e3 * MOST_STEPS * _SHORTEST_EXPLICIT
        values = solution.ys
        # The last column is for the time at which it stopped.
        reached = values.shape[1] - 1
        if not math.isfinite(values[:, -1].sum()):
            reached = int(np.isfinite(values).all(axis=0).argmin())  # it takes a step to NaN as a good one
        out[:reached] = values[: self.size, :reached].T
        return reached, reached < count and np.abs(values[: self._rates.count, -1]).sum() > diffsl.BLOWN_UP / 2

    def _lsoda(self, row: Array, clocks: Array, out: Array) -> int:
        from scipy.integrate import LSODA

        self.calls["lsoda"] += 1
        longest = _LONGEST_AMID_JUMPS if self._rates.jumps_in_time else np.inf
        tolerances = {"rtol": self._tolerance, "atol": self._tolerance * NEGLIGIBLE}
        start = partial(LSODA, self.rates(row), t_bound=1.0, **tolerances)
        method, retreats, overshot = start(0.0, row[: self.size].copy(), max_step=longest), 0, np.inf
        done, checked, failure = 0, 0.0, f"the solver reached its limit of {MOST_STEPS:,} steps"
        with warnings.catch_warnings(action="ignore"):
            for step in range(1, MOST_STEPS + 1):
                if method.t >= overshot:
                    method, overshot = start(method.t, method.y, max_step=longest), np.inf
                before, state = method.t, method.y.copy()
                trouble = method.step()
                if np.isnan(method.y).any() and method.t > before and retreats < _MOST_RETREATS:
                    # LSODA takes a step to NaN as a good one, so that stretch is crossed again in shorter steps.
                    overshot, retreats = method.t, retreats + 1
                    method = start(before, state, max_step=(overshot - before) / 4)
                    continue
                if not np.abs(method.y).max() < diffsl.BLOWN_UP:
                    failure = "the solution blows up, or a rate is not finite"
                    break
                if trouble or method.t == before or (step % _STALL_STEPS == 0 and method.t < checked):
                    failure = "the solver stalls, at a pole or at a switch that keeps turning on and off"
                    break
                if step % _STALL_STEPS == 0:
                    checked = method.t * (1 + _STALL_GAIN)
                if method.t >= clocks[done]:
                    reached = int(clocks.searchsorted(method.t, "right"))
                    out[done:reached] = method.dense_output()(clocks[done:reached]).T
                    if (done := reached) == len(clocks):
                        return done
        self.failure = failure
        return done

    @cached_property
    def _numpy_program(self) -> tuple[Any, Any, Any]:
        rates = self._rates
        by_state, by_coefficient = (rates.by_state, rates.by_coefficient) if self._width else ({}, {})
        entries = by_state | {(i, rates.count + k): node for (i, k), node in by_coefficient.items()}
        outputs = [*rates.rates, *entries.values()]
        places = tuple(np.array(list(entries), dtype=int).reshape(-1, 2).T)
        return rates.tape.program(outputs), rates.tape.program(outputs, zero_wins=True), places

    def _in_numpy(self, row: Array) -> Callable[[float, Array], Array]:
        quick, careful, places = self._numpy_program
        count, first_slope = self._rates.count, self.size + len(self._rates.givens)
        givens, matrix = list(row[self.size : first_slope]), np.zeros((count, count + len(self._rates.varying)))

        def rates(clock: float, values: Array) -> Array:
            inputs = [clock, *values[:count], *givens]
            results = np.array(quick(inputs), dtype=float)
            if not self._width:
                return results
            if not np.isfinite(results).all():
                results = np.clip(np.array(careful(inputs), dtype=float), -1e300, 1e300)
            matrix[places] = results[count:]
            slopes = np.concatenate([values[count:], row[first_slope:-1]]).reshape(-1, self._width)
            return np.concatenate([results[:count], (matrix @ slopes).ravel()])

        return rates

"""A differential equation behind the `Model` protocol. Rows that differ only in time share one solution."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np

from caldesign.errors import warn
from caldesign.formula.jets import Jets
from caldesign.models.differences import Differences
from caldesign.models.ode.diffsl import missing_functions
from caldesign.models.ode.equations import Equations
from caldesign.models.ode.integration import Samples, integrate
from caldesign.models.ode.rates import JUMPS, Rates
from caldesign.models.ode.schedule import Schedule
from caldesign.models.ode.solver import SLOW, Solver
from caldesign.models.time_course import USUAL_TOLERANCE, Runs
from caldesign.numerics.arrays import Array, Indices
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.time_axis import TimeAxis

_BLOCK_ENTRIES = 2**21  # numbers held at once for a block of runs
_TRIAL_RUNS, _TRIAL_TIMES = 8, 24
# The solver sees the change of a state over this share of a parameter's prior spread.
_PARAMETER_UNIT = 1e-2
# What a segment costs by each method, in explicit solves of a small system (some 60 µs).
_COSTS = {"explicit": 1, "implicit": 5, "lsoda": 100}
# The thorough searches take under a minute or so within these: a design's for a run's cost × parameters², and a
# calibration's for the cost of all its runs × parameters.
_MOST_FOR_DESIGN, _MOST_FOR_CALIBRATION = 150, 30


class OdeModel:
    def __init__(self, problem: Problem, axis: TimeAxis, tables: Mapping[str, Array]) -> None:
        self._problem, self._axis = problem, axis
        self.equations = equations = Equations(problem, axis, tables)
        self._rates = Rates(equations)
        self.schedule = Schedule(equations, self._rates)
        self._tolerance = problem.settings.model.tolerance or USUAL_TOLERANCE
        self._compiled = _can_compile(self._rates)
        self._solvers = {
            slopes: Solver(self._rates, slopes * len(problem.priors), self._tolerance, self._compiled)
            for slopes in (False, True)
        }
        used = equations.solved_from - {equations.time}
        self._factors = [column for column in range(len(problem.whole_region)) if column in used]
        self._free = [column for column, node in enumerate(equations.parameters) if node in used]
        moving = [*equations.states, *(each.node for each in equations.inputs.values())]
        read = equations.tape.needed(equations.responses)
        self._read = [place for place, node in enumerate(moving) if node in read]
        variables = [*equations.parameters, *(moving[place] for place in self._read)]
        self._responses = Jets(equations.tape, equations.responses, variables)
        self._latest = min((table[-1, 0] for table in tables.values()), default=np.finfo(float).max)
        self.last_failure = ""

    @cached_property
    def cheap(self) -> bool:
        # Where time is the only factor that matters, one solution serves a whole search.
        return (
            self._compiled
            and self._trial[1] * len(self._problem.priors) ** (1 + bool(self._factors)) <= _MOST_FOR_DESIGN
        )

    def at(self, settings: Array) -> "OdeModel":
        """Return the model as it is to one who asks for these (rows, factors) settings at ever new parameters."""
        runs = len(Runs.of(settings, self._problem.priors.guess, self._axis, self._factors, self._free))
        cost, view = self._trial[1] * runs * len(self._problem.priors), copy(self)
        vars(view)["cheap"] = self._compiled and cost <= _MOST_FOR_CALIBRATION
        return view

    @property
    def is_continuous(self) -> bool:
        """Whether the equations show that no parameter can make a response jump, so that none need be looked for."""
        equations, tape = self.equations, self.equations.tape
        moments = [node for profile in equations.inputs.values() for node in profile.at]
        moments += [node for dose in equations.doses for node in dose.at]
        steps = {
            tape.steps[node][0] for node in {*equations.solved_from, *tape.needed(equations.responses)} & {*tape.steps}
        }
        return not (steps & {*JUMPS, "where", "atan2"} or {*equations.parameters} & {*tape.needed(moments)})

    @property
    def precision(self) -> float:
        return self._differences.precision if self._rates.jumps else self._tolerance

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return self._measure(settings, parameters, slopes=False)[..., 0]

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        if self._rates.jumps:
            return self._differences.linearise(settings, parameters)
        jets = self._measure(settings, parameters, slopes=True)
        return jets[..., 0], jets[..., 1:]

    def tape_inputs(self, settings: Array, parameters: Array, moving: Array | None = None) -> list[Any]:
        """Return the inputs of the equations' tape for some rows, with the (rows, states + inputs) `moving` ones."""
        inputs = [*settings.T, *parameters.T, *(() if moving is None else moving.T)]
        return inputs + [self._axis.end] * (self.equations.tape.inputs - len(inputs))

    @cached_property
    def _differences(self) -> Differences:
        """The sensitivity equations do not see that a parameter moves the moment at which a rate jumps."""
        return Differences.of_solver(self, self._problem, self._tolerance)

    def _measure(self, settings: Array, parameters: Array, slopes: bool) -> Array:
        """Return the (..., responses, jet) responses."""
        runs, free = Runs.of(settings, parameters, self._axis, self._factors, self._free), parameters.shape[-1]
        width, sizes = 1 + slopes * free, self._trial[0]
        results = np.empty((len(runs.times), len(self.equations.responses), width))
        entries = (self.schedule.events + 4) * self._rates.tape.inputs + self._rates.count * np.diff(runs.edges)
        blocks = (entries * width).cumsum() // _BLOCK_ENTRIES
        cuts = [*np.flatnonzero(np.diff(blocks, prepend=-1)).tolist(), len(runs)]
        with np.errstate(all="ignore"):
            for first, last in pairwise(cuts):
                edges = runs.edges[first : last + 1]
                rows = slice(edges[0], edges[-1])
                moving = self._solve(runs, edges, sizes, slopes)
                inputs = self.tape_inputs(runs.settings[rows], runs.parameters[rows], moving[..., 0])
                jets = self._responses(inputs, len(moving), slopes)
                results[rows] = jets[..., :width]
                for column, place in enumerate(self._read if slopes else (), width):
                    through = moving[:, None, place, 1:]
                    results[rows, :, 1:] += np.where(through == 0, 0.0, jets[..., column, None] * through)
                results[rows][np.isnan(moving[:, 0, 0])] = np.nan
        results[np.isinf(results)] = np.nan
        return runs.restored(results)

    def _solve(self, runs: Runs, edges: Indices, sizes: Array, slopes: bool) -> Array:
        """Return the (rows, states + inputs, jet) solution for the runs between some of their `edges`."""
        firsts, times, solver = edges[:-1], runs.times[edges[0] : edges[-1]], self._solvers[slopes]
        parameters, edges, start = runs.parameters[firsts], edges - edges[0], self._axis.start
        outside = ~((times >= start) & (times <= self._latest))
        if outside.any():
            solver.failure = f"{self._axis.name} is before the model's start, or after the end of an input's table"
            usual = np.max(times, where=~outside, initial=start)
            times = np.where(outside, np.where(times < start, start, usual), times)
        plan = self.schedule.segments(
            self.tape_inputs(runs.settings[firsts], parameters), len(firsts), times.max(), slopes
        )
        run, segment = np.repeat(np.arange(len(firsts)), np.diff(edges)), plan.containing(times, edges)
        elapsed = np.maximum(times - plan.origins[run, segment, 0], 0.0)
        units = np.ones((len(firsts), plan.origins.shape[2]))
        if slopes:
            units[:, 1:] = _PARAMETER_UNIT * np.maximum(self._problem.priors.scale_at(parameters), 1e-100)
        solution = integrate(self._rates, solver, plan, Samples(edges, run, segment, elapsed), sizes, units)
        if count := len(self.equations.inputs):
            inputs = plan.levels[run, segment, :count] + plan.slopes[run, segment, :count] * elapsed[:, None, None]
            solution = np.concatenate([solution, inputs], axis=1)
        solution[outside] = np.nan
        self.last_failure, solver.failure = solver.failure or self.last_failure, ""
        return solution

    @cached_property
    def _trial(self) -> tuple[Array, float]:
        """Return each state's usual size, and the cost of a run, from a few runs over the region and the priors.

        Tolerances are relative to these sizes, so that the units of the states do not matter.
        """
        region, priors, axis, rng = self._problem.whole_region, self._problem.priors, self._axis, stream(0, "ode")
        settings = region.relaxed_values(rng.random((_TRIAL_RUNS, len(region))))[:, None].repeat(_TRIAL_TIMES, axis=1)
        if axis.column is not None:
            shares = np.append(np.geomspace(1e-6, 0.03, _TRIAL_TIMES // 3), np.linspace(0, 1, _TRIAL_TIMES * 2 // 3))
            settings[..., axis.column] = axis.start + shares * (axis.end - axis.start)
        parameters = np.vstack([priors.guess, priors.guess, priors.sample(_TRIAL_RUNS - 2, rng)])
        runs = Runs.of(settings, parameters[:, None], axis, self._factors, self._free)
        count, calls = self._rates.count, self._solvers[False].calls
        with np.errstate(all="ignore"):
            plan = self.schedule.segments(self.tape_inputs(settings[:, 0], parameters), _TRIAL_RUNS, axis.end, False)
            sizes = _usual(np.abs(plan.additions[..., 0]).max(axis=1), np.ones(count))
            for _ in range(3):
                calls.clear()
                states = np.abs(self._solve(runs, runs.edges, sizes, slopes=False)[:, :count, 0])
                sizes, before = _usual(np.fmax.reduceat(states, runs.edges[:-1]), sizes), sizes
                if (np.abs(np.log10(sizes / before)) < 3).all():
                    break
        self.last_failure = ""
        return sizes, sum(_COSTS[name] * number for name, number in calls.items()) / len(runs) * max(count / 5, 1)


def _usual(peaks: Array, otherwise: Array) -> Array:
    """Return each state's lower quartile of its (runs, states) peaks. A power of 2 divides without rounding."""
    seen = [column[np.isfinite(column) & (column > 1e-100)] for column in peaks.T]
    sizes = np.array([np.quantile(each, 0.25, method="lower") if len(each) else np.nan for each in seen])
    unseen = otherwise if np.isnan(sizes).all() else np.nanmax(sizes)
    return 2.0 ** np.round(np.log2(np.where(np.isnan(sizes), unseen, sizes)))


def _can_compile(rates: Rates) -> bool:
    if find_spec("pydiffsol") is None:
        warn(f"pydiffsol is not installed, {SLOW}. Install it with: pip install 'caldesign[ode]'")
        return False
    if missing := missing_functions(rates):
        warn(f"The compiled solver cannot apply {' or '.join(missing)} to a state, an input or time, {SLOW}.")
    return not missing

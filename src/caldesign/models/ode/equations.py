"""`model.ode` as nodes on one tape, and every check that needs no solution.

    dy/dt = f(y, u(t), t; x, η),   y(start) = y₀(x, η),   response = g(y, u(t), t; x, η)

A node is *steady* if it depends only on the factors x and the parameters η, so that it is one number in a run.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from caldesign.errors import CaldesignError, suggest
from caldesign.formula.parser import parse
from caldesign.models.formula import model_scope, parse_responses, require_parameters
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.problem.schema.dynamics import DoseSettings, InputSettings
from caldesign.problem.time_axis import TimeAxis


@dataclass(frozen=True)
class Profile:
    """A quantity that follows a plan: steady nodes `at` and `values`, or else a (rows, 2) `table` of them."""

    node: int
    at: tuple[int, ...] = ()
    values: tuple[int, ...] = ()
    ramps: bool = False
    table: Array | None = None
    key: str = ""


@dataclass(frozen=True)
class Dose:
    """Steady nodes, but for `state`, which is an index. A `duration` of 0 is a bolus."""

    state: int
    amount: int
    at: tuple[int, ...]
    duration: int
    key: str


class Equations:
    """The tape's inputs are the factors, the parameters, the states, the inputs and, if it is no factor, time."""

    def __init__(self, problem: Problem, axis: TimeAxis, tables: Mapping[str, Array]) -> None:
        settings = problem.settings.model
        stated = settings.ode or {}
        _check_names(problem)
        self.axis, self.names = axis, list(stated)
        self._scope = scope = model_scope(problem, [*stated, *settings.inputs, *[axis.name] * (axis.column is None)])
        self.tape, self.time = scope.tape, scope.nodes[axis.name]
        self.parameters = [scope.nodes[name] for name in problem.priors.names]
        self.states = [scope.nodes[name] for name in stated]
        self._moving = {scope.nodes[name]: name for name in (*stated, *settings.inputs, axis.name)}
        self.initial = [self._steady(each.initial, f"model.ode.{name}.initial") for name, each in stated.items()]
        self.rates = [parse(each.rate, scope, f"model.ode.{name}.rate") for name, each in stated.items()]
        self.inputs = {name: self._input(name, each, tables.get(name)) for name, each in settings.inputs.items()}
        self.doses = [self._dose(f"model.doses.item {at}", each) for at, each in enumerate(settings.doses, 1)]
        self.responses = parse_responses(problem, scope, by_name=[*stated, *settings.terms, *settings.inputs])
        plans = [node for each in self.inputs.values() for node in (*each.at, *each.values)]
        plans += [node for each in self.doses for node in (each.amount, each.duration, *each.at)]
        self.solved_from = set(self.tape.needed([*self.initial, *self.rates, *plans]))
        require_parameters(problem, scope, [*self.solved_from, *self.responses])

    def _steady(self, text: str, key: str) -> int:
        node = parse(text, self._scope, key)
        if moving := [self._moving[each] for each in self.tape.needed([node]) if each in self._moving]:
            raise CaldesignError(
                f"{key} depends on {moving[0]}, which changes during a run. Use only factors, parameters and constants."
            )
        if not np.isfinite(self.tape.constants.get(node, 0.0)):
            raise CaldesignError(f"{key} is {text}, which is not a finite number.")
        return node

    def _input(self, name: str, settings: InputSettings, table: Array | None) -> Profile:
        key, node, start = f"model.inputs.{name}", self._scope.nodes[name], self.axis.start
        if table is not None:
            return Profile(node, ramps=settings.ramps, table=table, key=key)
        at = tuple(self._steady(text, f"{key}.at") for text in settings.at or ())
        values = tuple(self._steady(text, f"{key}.values") for text in settings.values or ())
        for first, second in pairwise(self.tape.constants[each] for each in at if each in self.tape.constants):
            if second < first:
                raise CaldesignError(f"{key}.at has {second:g} after {first:g}. Put the times in order.")
        if not settings.ramps and self.tape.constants.get(at[0], np.inf) > start:
            raise CaldesignError(
                f"{key} has no value until its first step. Begin at with the model's start, {start:g}, and values "
                "with what holds from then."
            )
        return Profile(node, at, values, settings.ramps, key=key)

    def _dose(self, key: str, settings: DoseSettings) -> Dose:
        known, start = self.tape.constants, self.axis.start
        if settings.state not in self.names:
            raise CaldesignError(
                f"{key}.state: {settings.state!r} is not a state of model.ode. {suggest(settings.state, self.names)}"
            )
        at = tuple(self._steady(text, f"{key}.at") for text in settings.at or ()) or (self.tape.constant(start),)
        if (first := min(known.get(each, start) for each in at)) < start:
            raise CaldesignError(
                f"{key}.at has {first:g}, before the model's start at {start:g}. Correct it, or lower model.start."
            )
        duration = self._steady(settings.duration or "0", f"{key}.duration")
        if known.get(duration, 0.0) < 0:
            raise CaldesignError(f"{key}.duration is {known[duration]:g}, but cannot be negative.")
        return Dose(self.names.index(settings.state), self._steady(settings.amount, f"{key}.amount"), at, duration, key)


def _check_names(problem: Problem) -> None:
    settings, model = problem.settings, problem.settings.model
    groups: dict[str, Iterable[str]] = {
        "factors": settings.factors,
        "parameters": settings.parameters,
        "model.constants": model.constants,
        "model.terms": model.terms,
        "model.ode": model.ode or {},
        "model.inputs": model.inputs,
    }
    seen: dict[str, str] = {}
    for group, names in groups.items():
        for name in names:
            if seen.setdefault(name, group) != group:
                raise CaldesignError(f"{name!r} is used in both {seen[name]} and {group}. Rename one.")

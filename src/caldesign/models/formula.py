"""A model given as a formula, with exact derivatives."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from caldesign.errors import CaldesignError, suggest
from caldesign.formula.derivative import derivative
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Program, Tape
from caldesign.models.kinds import Kind
from caldesign.models.model import leading_shape
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem


class Formula(Kind):
    is_free = True
    calls_per_job = None

    @cached_property
    def model(self) -> "FormulaModel":
        return FormulaModel(self.problem)


class FormulaModel:
    cheap = True
    precision = 1e-15
    last_failure = ""

    def __init__(self, problem: Problem) -> None:
        scope = model_scope(problem)
        tape, nodes, means = scope.tape, scope.nodes, parse_responses(problem, scope)
        require_parameters(problem, scope, means)
        outputs = [*means, *(derivative(tape, mean, nodes[name]) for mean in means for name in problem.priors.names)]
        self._count, self._means = len(means), tape.program(means)
        self._quick, self._careful = tape.program(outputs), tape.program(outputs, zero_wins=True)
        self._problem, self.tape, self.means = problem, tape, means

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return _run(self._means, settings, parameters)

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        results = _run(self._quick, settings, parameters)
        if np.isnan(results).any():
            results = _run(self._careful, settings, parameters)
        shape = (*results.shape[:-1], self._count, parameters.shape[-1])
        return results[..., : self._count], results[..., self._count :].reshape(shape)


def model_scope(problem: Problem, variables: Sequence[str] = ()) -> Scope:
    """Return the names of a model's formulas. The tape's inputs are the factors, the parameters and `variables`."""
    settings, factors = problem.settings.model, problem.whole_region.factors
    names = [*problem.whole_region.names, *problem.priors.names, *variables]
    tape = Tape(len(names))
    nodes = {name: tape.constant(value) for name, value in (settings.constants | problem.priors.fixed).items()}
    nodes = {name: index for index, name in enumerate(names)} | {k: v for k, v in nodes.items() if k not in names}
    scope = Scope(tape, nodes, {factor.name: factor.categories for factor in factors if factor.categories})
    for name, text in settings.terms.items():
        nodes[name] = parse(text, scope, f"model.terms.{name}")
    return scope


def parse_responses(problem: Problem, scope: Scope, by_name: Collection[str] = ()) -> list[int]:
    """Return each response's node. One that is among `by_name` needs no formula."""
    stated, names = problem.settings.model.formula or {}, [each.name for each in problem.responses]
    if isinstance(stated, str):
        if len(names) > 1:
            example = ", ".join(f"{name}: ..." for name in names)
            raise CaldesignError(f"model.formula is one expression, but each response needs its own: {{{example}}}.")
        stated = {names[0]: stated}
    missing = [name for name in names if name not in stated and name not in by_name]
    for name in stated:
        if name not in names:
            hint = suggest(name, missing) if missing else ""
            raise CaldesignError(
                f"model.formula has {name!r}, which is not a response. List it under responses, or move it "
                f"to model.terms. {hint}".strip()
            )
    if missing and by_name:
        raise CaldesignError(
            f"model.{problem.settings.model.kind} has nothing called {missing[0]!r}, which is a response. Name the "
            f"response after what is measured, or give it a model.formula. {suggest(missing[0], by_name)}"
        )
    if missing:
        raise CaldesignError(f"model.formula omits the response {missing[0]!r}. Give it a formula.")
    return [
        parse(stated[each.name], scope, f"model.formula.{each.name}" if each.keyed else "model.formula")
        if each.name in stated
        else scope.nodes[each.name]
        for each in problem.responses
    ]


def require_parameters(problem: Problem, scope: Scope, outputs: Sequence[int]) -> None:
    """Refuse a parameter from which none of `outputs` is computed."""
    used = scope.tape.needed(outputs)
    if unused := [name for name in problem.priors.names if scope.nodes[name] not in used]:
        raise CaldesignError(
            f"model.{problem.settings.model.kind} does not use {', '.join(unused)}, so no experiment can determine "
            "it. Use it, or remove it from parameters."
        )


def _run(program: Program, settings: Array, parameters: Array) -> Array:
    outputs = program([part[..., index] for part in (settings, parameters) for index in range(part.shape[-1])])
    results = np.empty((len(outputs), *leading_shape(settings, parameters)))
    for index, output in enumerate(outputs):
        results[index] = output
    results[np.isinf(results)] = np.nan
    return results.transpose(*range(1, results.ndim), 0)

"""A model given as a formula, with exact derivatives."""

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.formula.derivative import derivative
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Program, Tape
from caldesign.models.model import leading_shape
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem


class FormulaModel:
    cheap = True
    precision = 1e-15

    def __init__(self, problem: Problem) -> None:
        settings, factors = problem.settings.model, problem.whole_region.factors
        names = [*problem.whole_region.names, *problem.priors.names]
        tape = Tape(len(names))
        nodes = {name: index for index, name in enumerate(names)}
        nodes |= {name: tape.constant(value) for name, value in settings.constants.items()}
        scope = Scope(tape, nodes, {factor.name: factor.categories for factor in factors if factor.categories})
        for name, text in settings.terms.items():
            nodes[name] = parse(text, scope, f"model.terms.{name}")
        stated = settings.formula if isinstance(settings.formula, dict) else {problem.response: settings.formula or ""}
        means = [
            parse(stated[each.name], scope, f"model.formula.{each.name}" if each.keyed else "model.formula")
            for each in problem.responses
        ]
        used = tape.needed(means)
        if unused := [name for name in problem.priors.names if nodes[name] not in used]:
            raise CaldesignError(
                f"model.formula does not use {', '.join(unused)}, so no experiment can determine it. "
                "Use it, or remove it from parameters."
            )
        outputs = [*means, *(derivative(tape, mean, nodes[name]) for mean in means for name in problem.priors.names)]
        self._count, self._means = len(means), tape.program(means)
        self._quick, self._careful = tape.program(outputs), tape.program(outputs, zero_wins=True)

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return _run(self._means, settings, parameters)

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        results = _run(self._quick, settings, parameters)
        if np.isnan(results).any():
            results = _run(self._careful, settings, parameters)
        shape = (*results.shape[:-1], self._count, parameters.shape[-1])
        return results[..., : self._count], results[..., self._count :].reshape(shape)

    def response(self, settings: Array, parameters: Array) -> Array:
        return self.evaluate(settings, parameters)[..., 0]

    def sensitivities(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        values, slopes = self.linearise(settings, parameters)
        return values[..., 0], slopes[..., 0, :]


def _run(program: Program, settings: Array, parameters: Array) -> Array:
    outputs = program([part[..., index] for part in (settings, parameters) for index in range(part.shape[-1])])
    results = np.empty((len(outputs), *leading_shape(settings, parameters)))
    for index, output in enumerate(outputs):
        results[index] = output
    results[np.isinf(results)] = np.nan
    return results.transpose(*range(1, results.ndim), 0)

"""Exact derivatives of a formula, as further nodes on its tape."""

from collections.abc import Sequence
from functools import reduce

from caldesign.formula.operations import OPERATIONS
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Tape


def derivative(tape: Tape, output: int, variable: int) -> int:
    """Return the node of ∂output/∂variable, by the chain rule from the inputs forwards."""
    zero = tape.constant(0)
    slopes = {variable: tape.constant(1)}
    for node in tape.needed([output]):
        name, arguments = tape.steps.get(node, ("", ()))
        if not any(argument in slopes for argument in arguments):
            continue
        if name == "where":
            slopes[node] = tape.apply(name, arguments[0], *(slopes.get(a, zero) for a in arguments[1:]))
            continue
        scope = Scope(tape, dict(zip("ab", arguments, strict=False)) | {"r": node}, {})
        terms = [
            tape.apply("chain", parse(partial, scope, name, internal=True), slopes[argument])
            for partial, argument in zip(OPERATIONS[name].partials, arguments, strict=True)
            if argument in slopes and partial != "0"
        ]
        if terms:
            slopes[node] = reduce(lambda first, second: tape.apply("+", first, second), terms)
    return slopes.get(output, zero)


def jacobian(tape: Tape, outputs: Sequence[int], variables: Sequence[int]) -> dict[tuple[int, int], int]:
    """Return the node of ∂outputs[i]/∂variables[j] under (i, j), leaving out those that are plainly zero."""
    entries = {}
    for row, output in enumerate(outputs):
        used = set(tape.needed([output]))
        for column, variable in enumerate(variables):
            if variable in used and tape.constants.get(node := derivative(tape, output, variable)) != 0:
                entries[row, column] = node
    return entries

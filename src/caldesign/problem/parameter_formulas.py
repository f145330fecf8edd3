"""Formulas in the parameters: the derived quantities, and the constraints on the prior."""

from collections.abc import Mapping, Sequence

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Program, Tape
from caldesign.numerics.arrays import Array, Mask

_TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "where")


class ParameterFormulas:
    """Formulas may use the free parameters `names`, the `known` numbers, and derived quantities stated earlier."""

    def __init__(
        self, names: Sequence[str], known: Mapping[str, float], derived: Mapping[str, str], constraints: Sequence[str]
    ) -> None:
        self.derived, self.constraints = tuple(derived), tuple(constraints)
        tape = Tape(len(names))
        nodes = {name: index for index, name in enumerate(names)}
        nodes |= {name: tape.constant(value) for name, value in known.items()}
        scope = Scope(tape, nodes, {})
        for name, text in derived.items():
            if name in nodes:
                raise CaldesignError(f"derived: {name!r} is already the name of a parameter or constant. Rename it.")
            nodes[name] = _parsed(text, scope, f"derived.{name}")
        tests = [_test(text, scope) for text in constraints]
        self._derive, self._test = tape.program([nodes[name] for name in derived]), tape.program(tests)

    def derive(self, values: Array) -> dict[str, Array]:
        """Return each derived quantity, of shape (...), at (..., parameters) values."""
        return dict(zip(self.derived, np.moveaxis(_run(self._derive, values), -1, 0), strict=True))

    def hold(self, values: Array) -> Mask:
        """Return (..., constraints): whether each holds. One that is undefined does not."""
        return _run(self._test, values) == 1


def _parsed(text: str, scope: Scope, key: str) -> int:
    try:
        return parse(text, scope, key)
    except CaldesignError as error:
        rule = " It may use parameters, model.constants and earlier derived quantities." * ("known name" in str(error))
        raise CaldesignError(f"{error}{rule}") from None


def _test(text: str, scope: Scope) -> int:
    key = f"joint_prior.constraints: {text[:200]!r}"
    node = _parsed(text, scope, key)
    # One whose parameters are all held fixed has been worked out already, as 1 or 0.
    if scope.tape.constants.get(node) == 0:
        raise CaldesignError(f"{key} is false for the values that are held fixed. Change them, or remove it.")
    if scope.tape.steps.get(node, ("", ()))[0] not in _TESTS and scope.tape.constants.get(node) != 1:
        raise CaldesignError(f"{key} is not an inequality in the parameters, such as k1 > k2.")
    return node


def _run(program: Program, values: Array) -> Array:
    outputs = program(list(np.moveaxis(values, -1, 0)))
    results = np.empty((*values.shape[:-1], len(outputs)))
    for index, output in enumerate(outputs):
        results[..., index] = output
    return results

"""Constraints on the factors: linear equalities, and inequalities as slacks that are not negative where they hold."""

from collections.abc import Sequence

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Tape
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.blends import Blends
from caldesign.problem.equalities import Equalities
from caldesign.problem.factors import Factor
from caldesign.problem.linear_forms import Equality, linear_equalities

_ROUNDING = 1e-13  # the relative error that a sum of decimals may have
_EQUAL = 1e-10  # how closely a linear equality must hold, as a share of the size that its terms can have


class Constraints:
    """`equalities` are the linear ones, and `blends` their settable solutions. Both are None if there are none."""

    def __init__(self, texts: Sequence[str], factors: Sequence[Factor], constants: dict[str, float]) -> None:
        self.texts = tuple(texts)
        self._tape = tape = Tape(len(factors))
        nodes = {factor.name: index for index, factor in enumerate(factors)}
        nodes |= {name: tape.constant(value) for name, value in constants.items()}
        scope = Scope(tape, nodes, {factor.name: factor.categories for factor in factors if factor.categories})
        parsed, keys = {}, {text: f"constraints: {text[:200]!r}" for text in texts}
        for text in texts:
            try:
                parsed[text] = parse(text, scope, keys[text])
            except CaldesignError as error:
                rule = " A constraint may use only factors and model.constants." * ("known name" in str(error))
                raise CaldesignError(f"{error}{rule}") from None
        stated = linear_equalities(tape, parsed, factors)
        self.equalities = Equalities(stated, factors) if stated else None
        self.blends = Blends(self.equalities) if self.equalities else None
        self._equality_tests = {node: self._nearly_equal(each, factors) for each in stated for node in each.nodes}
        tests = [self._tolerant(parsed[text], keys[text], exact_equality=False) for text in texts]
        exact_tests = [self._tolerant(parsed[text], keys[text], exact_equality=True) for text in texts]
        slacks = [slack for text in texts for slack in self._slacks(parsed[text])]
        self.has_slacks = bool(slacks)
        self.only_equalities = np.array([not self._slacks(parsed[text]) for text in texts], dtype=bool)
        self._tests, self._smooth = tape.program(tests), tape.program(slacks)
        self.tests = (tape, tests)  # for the report's page, which runs them too
        self._exact_tests = tape.program(exact_tests)

    def __len__(self) -> int:
        return len(self.texts)

    def hold(self, values: Array, exact_equality: bool = False) -> Mask:
        """Return (points, constraints): whether each holds. One that is undefined does not.

        With `exact_equality`, == leaves no room for rounding. The points of stored computer experiments rest on that.
        """
        tests = self._exact_tests if exact_equality else self._tests
        return _columns(tests(list(values.T)), len(values)) == 1

    def slacks(self, values: Array) -> Array:
        """Return (points, inequalities) slacks, for optimisers that follow gradients."""
        return _columns(self._smooth(list(values.T)), len(values))

    def _tolerant(self, node: int, key: str, exact_equality: bool) -> int:
        """Return the test with room for rounding, so that 0.1 + 0.2 <= 0.3 holds."""
        tape = self._tape
        name, arguments = tape.steps.get(node, ("", ()))
        if node in self._equality_tests and not exact_equality:
            return self._equality_tests[node]
        if name in ("and", "or"):
            return tape.apply(name, *(self._tolerant(argument, key, exact_equality) for argument in arguments))
        if name == "==" and not exact_equality:
            both_ways = tape.apply("and", tape.apply("<=", *arguments), tape.apply(">=", *arguments))
            return self._tolerant(both_ways, key, exact_equality)
        if name in ("<=", ">="):
            small, large = arguments if name == "<=" else arguments[::-1]
            room = tape.apply("*", tape.apply("abs", large), tape.constant(_ROUNDING))
            return tape.apply("<=", small, tape.apply("+", large, room))
        if name not in ("<", ">", "==", "!=", "where"):
            raise CaldesignError(f"{key} is not an inequality in the factors, such as x1 + x2 <= 1.")
        return node

    def _nearly_equal(self, equality: Equality, factors: Sequence[Factor]) -> int:
        tape = self._tape
        miss, size = tape.constant(-float(equality.row[-1])), 0.0
        for index, (weight, factor) in enumerate(zip(equality.row, factors, strict=False)):
            if weight:
                miss = tape.apply("+", miss, tape.apply("*", tape.constant(float(weight)), index))
                size += abs(weight) * max(abs(factor.low), abs(factor.high))
        return tape.apply("<=", tape.apply("abs", miss), tape.constant(_EQUAL * size))

    def _slacks(self, node: int) -> list[int]:
        if node in self._equality_tests:
            return []
        tape = self._tape
        name, arguments = tape.steps.get(node, ("", ()))
        if name == "and":
            return [slack for argument in arguments for slack in self._slacks(argument)]
        if name == "or":
            return [tape.apply("max", *(self._least(argument) for argument in arguments))]
        if name in ("<", "<=", ">", ">="):
            return [tape.apply("-", *(arguments if name[0] == ">" else arguments[::-1]))]
        return [tape.apply("*", tape.apply("-", node, tape.constant(0.5)), tape.constant(1e6))]

    def _least(self, node: int) -> int:
        least, *others = self._slacks(node) or [self._tape.constant(1.0)]
        for other in others:
            least = self._tape.apply("min", least, other)
        return least


def _columns(results: list[Array], rows: int) -> Array:
    matrix = np.empty((rows, len(results)))
    for index, result in enumerate(results):
        matrix[:, index] = result
    return matrix

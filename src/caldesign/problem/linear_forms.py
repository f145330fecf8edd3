"""Find the linear equalities among constraints, whether written with == or as two inequalities."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import isfinite

from caldesign.formula.tape import Tape
from caldesign.numerics.exact_algebra import Row, as_fraction
from caldesign.problem.factors import Factor


@dataclass(frozen=True)
class Equality:
    """Σ row[j] x_j = row[-1]. `nodes` are the comparisons that state it, and `texts` the constraints they are in."""

    row: Row
    nodes: tuple[int, ...]
    texts: tuple[str, ...]


def linear_equalities(tape: Tape, constraints: dict[str, int], factors: Sequence[Factor]) -> list[Equality]:
    """Return the equalities that must always hold. One on a category, or on one factor's levels, only selects."""
    sides: dict[tuple[Fraction, ...], list[tuple[set[bool], int, str]]] = {}
    for text, whole in constraints.items():
        for node in _conditions(tape, whole):
            name, arguments = tape.steps.get(node, ("", ()))
            form = _combined("-", [_form(tape, each) for each in arguments]) if name in ("==", "<=", ">=") else None
            used = [factor for factor, weight in zip(factors, form or (), strict=False) if weight]
            if not form or not used or any(f.categories for f in used) or (len(used) == 1 and used[0].levels):
                continue
            first = next(weight for weight in form if weight)
            row = (*(weight / first for weight in form[:-1]), -form[-1] / first)
            from_above = {True, False} if name == "==" else {(name == "<=") == (first > 0)}
            sides.setdefault(row, []).append((from_above, node, text))
    return [
        Equality(list(row), tuple(node for _, node, _ in found), tuple(dict.fromkeys(text for *_, text in found)))
        for row, found in sides.items()
        if len(set().union(*(side for side, *_ in found))) == 2
    ]


def _conditions(tape: Tape, node: int) -> list[int]:
    name, arguments = tape.steps.get(node, ("", ()))
    return [part for argument in arguments for part in _conditions(tape, argument)] if name == "and" else [node]


def _form(tape: Tape, output: int) -> Row | None:
    """Return a node's coefficient for each factor and then its constant, or None if it is not linear."""
    forms: dict[int, Row | None] = {}
    for node in tape.needed([output]):
        if node in tape.steps:
            name, arguments = tape.steps[node]
            forms[node] = _combined(name, [forms[argument] for argument in arguments])
        elif isfinite(constant := tape.constants.get(node, 0.0)):
            forms[node] = [*(Fraction(index == node) for index in range(tape.inputs)), as_fraction(constant)]
        else:
            forms[node] = None
    return forms[output]


def _combined(name: str, arguments: list[Row | None]) -> Row | None:
    forms = [form for form in arguments if form]
    if len(forms) < len(arguments):
        return None
    first, last = forms[0], forms[-1]
    if name in ("+", "-"):
        return [a + b if name == "+" else a - b for a, b in zip(first, last, strict=True)]
    if name == "negative":
        return [-a for a in first]
    if name == "*" and not any(first[:-1]):
        return [first[-1] * b for b in last]
    if name in ("*", "/") and not any(last[:-1]) and last[-1]:
        return [a * last[-1] if name == "*" else a / last[-1] for a in first]
    return None

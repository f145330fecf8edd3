"""The operations that a formula may use, each with its partial derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Operation:
    """`partials` are formulas in the arguments a and b and the result r; "0" marks a step function."""

    function: Callable[..., Any]
    partials: tuple[str, ...]


def _special(name: str) -> Callable[..., Any]:
    def call(value: Any) -> Any:
        from scipy import special

        return getattr(special, name)(value)

    return call


def _truth(test: Callable[[Any, Any], Any]) -> Operation:
    # An undefined operand must leave the result undefined, not false.
    return Operation(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)), ("0", "0"))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

FUNCTIONS = {
    "exp": Operation(np.exp, ("r",)),
    "expm1": Operation(np.expm1, ("r + 1",)),
    "log": Operation(np.log, ("1/a",)),
    "log10": Operation(np.log10, ("1/(a*log(10))",)),
    "log2": Operation(np.log2, ("1/(a*log(2))",)),
    "log1p": Operation(np.log1p, ("1/(1 + a)",)),
    "sqrt": Operation(np.sqrt, ("0.5/r",)),
    "cbrt": Operation(np.cbrt, ("1/(3*r*r)",)),
    "abs": Operation(np.abs, ("sign(a)",)),
    "sign": Operation(np.sign, ("0",)),
    "floor": Operation(np.floor, ("0",)),
    "ceil": Operation(np.ceil, ("0",)),
    "sin": Operation(np.sin, ("cos(a)",)),
    "cos": Operation(np.cos, ("-sin(a)",)),
    "tan": Operation(np.tan, ("1 + r*r",)),
    "asin": Operation(np.arcsin, ("1/sqrt(1 - a*a)",)),
    "acos": Operation(np.arccos, ("-1/sqrt(1 - a*a)",)),
    "atan": Operation(np.arctan, ("1/(1 + a*a)",)),
    "atan2": Operation(np.arctan2, ("b/(a*a + b*b)", "-a/(a*a + b*b)")),
    "sinh": Operation(np.sinh, ("cosh(a)",)),
    "cosh": Operation(np.cosh, ("sinh(a)",)),
    "tanh": Operation(np.tanh, ("1/cosh(a)^2",)),
    "asinh": Operation(np.arcsinh, ("1/sqrt(a*a + 1)",)),
    "acosh": Operation(np.arccosh, ("1/sqrt(a*a - 1)",)),
    "atanh": Operation(np.arctanh, ("1/(1 - a*a)",)),
    "hypot": Operation(np.hypot, ("a/r", "b/r")),
    "erf": Operation(_special("erf"), ("2/sqrt(pi)*exp(-a*a)",)),
    "erfc": Operation(_special("erfc"), ("-2/sqrt(pi)*exp(-a*a)",)),
    "gamma": Operation(_special("gamma"), ("r*digamma(a)",)),
    "lgamma": Operation(_special("gammaln"), ("digamma(a)",)),
    "pow": Operation(np.power, ("b*a^(b - 1)", "chain(r, log(a))")),
    "min": Operation(np.minimum, ("a <= b", "a > b")),
    "max": Operation(np.maximum, ("a >= b", "a < b")),
    "where": Operation(_where, ("", "", "")),
}

SPELLINGS = {"ln": "log", "power": "pow", "minimum": "min", "maximum": "max"} | {
    f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}

OPERATIONS = FUNCTIONS | {
    "+": Operation(np.add, ("1", "1")),
    "-": Operation(np.subtract, ("1", "-1")),
    "*": Operation(np.multiply, ("b", "a")),
    "/": Operation(np.divide, ("1/b", "-r/b")),
    "negative": Operation(np.negative, ("-1",)),
    "square": Operation(np.square, ("2*a",)),
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    # These two occur only inside derivatives.
    "chain": Operation(np.multiply, ("", "")),
    "digamma": Operation(_special("digamma"), ("",)),
}

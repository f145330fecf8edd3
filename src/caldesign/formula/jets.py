"""Formulas evaluated together with their gradients. A jet is a value followed by its derivatives, on the last axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from caldesign.formula.derivative import jacobian
from caldesign.formula.tape import Tape
from caldesign.numerics.arrays import Array


class Jets:
    def __init__(self, tape: Tape, outputs: Sequence[int], variables: Sequence[int]) -> None:
        slopes = jacobian(tape, outputs, variables)
        self._shape = len(outputs), 1 + len(variables)
        self._places = [(row, 0) for row in range(len(outputs))] + [(row, 1 + column) for row, column in slopes]
        self._values = tape.program(outputs)
        self._all = tape.program([*outputs, *slopes.values()], zero_wins=True)

    def __call__(self, inputs: Sequence[Any], rows: int, slopes: bool) -> Array:
        """Return (rows, outputs, 1 + variables), or without `slopes` (rows, outputs, 1)."""
        jets = np.zeros((rows, self._shape[0], self._shape[1] if slopes else 1))
        for (row, column), value in zip(self._places, (self._all if slopes else self._values)(inputs), strict=False):
            jets[:, row, column] = value
        return jets


def product(first: Array, second: Array) -> Array:
    result = first * second[..., :1]
    result[..., 1:] += first[..., :1] * second[..., 1:]
    return result


def quotient(first: Array, second: Array) -> Array:
    """Return first/second, and zero where `second` is."""
    divisor = np.where(second[..., :1] == 0, np.inf, second[..., :1])
    result = first / divisor
    result[..., 1:] -= result[..., :1] * second[..., 1:] / divisor
    return result

"""A formula as a straight list of array operations. Nothing here can run any other code."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from caldesign.formula.operations import OPERATIONS

Program = Callable[[Sequence[Any]], list[Any]]


@dataclass
class Tape:
    """Nodes are numbered in the order they are computed, the inputs first. Equal nodes are shared."""

    inputs: int
    steps: dict[int, tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    constants: dict[int, float] = field(default_factory=dict)
    _known: dict[object, int] = field(default_factory=dict)

    def constant(self, value: float) -> int:
        node = self._node(repr(float(value)))
        self.constants[node] = float(value)
        return node

    def apply(self, name: str, *arguments: int) -> int:
        values = [self.constants.get(argument) for argument in arguments]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.constant(float(OPERATIONS[name].function(*values)))
        if name == "pow" and values[1] == 2:
            return self.apply("square", arguments[0])
        if name in ("*", "chain") and 1 in values:
            return arguments[1 - values.index(1)]
        node = self._node((name, arguments))
        self.steps[node] = (name, arguments)
        return node

    def needed(self, outputs: Sequence[int]) -> list[int]:
        """Return the nodes that `outputs` are computed from, in order."""
        needed = set(outputs)
        for node in sorted(self.steps, reverse=True):
            if node in needed:
                needed.update(self.steps[node][1])
        return sorted(needed)

    def depending_on(self, sources: Iterable[int]) -> set[int]:
        """Return `sources`, and every node that is computed from any of them."""
        reached = set(sources)
        for node in sorted(self.steps):
            if not reached.isdisjoint(self.steps[node][1]):
                reached.add(node)
        return reached

    def program(self, outputs: Sequence[int], zero_wins: bool = False) -> Program:
        """Return a function from the inputs' arrays to the outputs' arrays.

        With `zero_wins`, the chain rule takes 0 × ∞ as 0. That is the right limit for the derivatives
        of x^b or sqrt(b x) at x = 0, and slower.
        """
        order = [node for node in self.needed(outputs) if node in self.steps]
        last_use = {argument: node for node in order for argument in self.steps[node][1]}
        plan = []
        for node in order:
            name, arguments = self.steps[node]
            function = _zero_wins if zero_wins and name == "chain" else OPERATIONS[name].function
            spent = [a for a in set(arguments) if last_use[a] == node and a not in outputs]
            plan.append((node, function, arguments, spent))
        blank = [self.constants.get(node) for node in range(self.inputs + len(self._known))]

        def run(inputs: Sequence[Any]) -> list[Any]:
            values = blank.copy()
            values[: self.inputs] = inputs
            with np.errstate(all="ignore"):
                for node, function, arguments, spent in plan:
                    values[node] = function(*[values[argument] for argument in arguments])
                    for argument in spent:
                        values[argument] = None
            return [values[node] for node in outputs]

        return run

    def _node(self, key: object) -> int:
        return self._known.setdefault(key, self.inputs + len(self._known))


def _zero_wins(first: Any, second: Any) -> Any:
    return np.where((first == 0) | (second == 0), 0.0, first * second)

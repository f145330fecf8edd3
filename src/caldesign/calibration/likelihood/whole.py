"""The likelihood of the parameters: the product of the responses', at the model's values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.likelihood.response import Draws, ResponseLikelihood
from caldesign.numerics.arrays import Array

_BLOCK_ENTRIES, _MOST_REMEMBERED = 2**21, 2**23

Values = Callable[[Array], Array]


@dataclass(frozen=True)
class Likelihood:
    """`values` maps (points, q) parameters to the model's (points, `rows`, responses) values."""

    values: Values
    rows: int
    responses: list[ResponseLikelihood]

    def __call__(self, parameters: Array) -> Array:
        return np.concatenate([self._of_values(self.values(block)) for block in self._blocks(parameters)])

    def draw(self, parameters: Array, rng: np.random.Generator) -> list[Draws]:
        """Draw what was integrated out, for each row. A chain repeats rows, and each is evaluated once."""
        rows, back = np.unique(parameters, axis=0, return_inverse=True)
        back, start, parts = back.ravel(), 0, []
        order, ranked = back.argsort(kind="stable"), np.sort(back)
        for block in self._blocks(rows):
            values, copies = self.values(block), ranked[(ranked >= start) & (ranked < start + len(block))]
            parts.append([each.draw(each.data.pick(values), copies - start, rng) for each in self.responses])
            start += len(block)
        return [Draws.joined(each).take(order.argsort()) for each in zip(*parts, strict=True)]

    def _of_values(self, values: Array) -> Array:
        return sum((each(each.data.pick(values)) for each in self.responses), np.zeros(len(values)))

    def _blocks(self, parameters: Array) -> list[Array]:
        size = max(_BLOCK_ENTRIES // (self.rows * len(self.responses)), 1)
        return [parameters[start : start + size] for start in range(0, len(parameters), size)]


def remembering(values: Values) -> Values:
    """Keep a costly model's latest values, since those of the posterior's samples are needed again."""
    known: dict[bytes, Array] = {}

    def remembered(parameters: Array) -> Array:
        keys = [row.tobytes() for row in parameters]
        if new := {key: row for key, row in zip(keys, parameters, strict=True) if key not in known}:
            known.update(zip(new, values(np.array(list(new.values()))), strict=True))
        found = np.array([known[key] for key in keys])
        for key in list(known)[: max(len(known) - _MOST_REMEMBERED // found[0].size, 0)]:
            del known[key]
        return found

    return remembered

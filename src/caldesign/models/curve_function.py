"""A Python function that returns whole curves, as a model of single samples."""

from functools import cached_property
from itertools import islice

import numpy as np

from caldesign.models.function import FunctionModel
from caldesign.numerics.arrays import Array

_REMEMBERED = 5_000_000  # numbers in the curves that are kept: 40 MB
_BLOCK = 2**18  # numbers interpolated at once


class CurveFunctionModel(FunctionModel):
    """Rows that differ only in their time share one call."""

    @cached_property
    def cheap(self) -> bool:
        return False

    def _evaluate(self, rows: Array) -> Array:
        curves, count = self.caller.curves, len(self.caller.responses)
        assert curves is not None
        calls, which = curves.calls(rows)
        values, size = np.empty((len(rows), count)), max(_BLOCK // (count * len(curves.grid)), 1)
        for start in range(0, len(calls), size):
            with self.caller.running():
                block = np.array([self._curve(call, len(curves.grid)) for call in calls[start : start + size]])
            own = (which >= start) & (which < start + size)
            values[own] = curves.interpolated(block, which[own] - start, rows[own, curves.column])
            if len(self._known) * block[0].size > _REMEMBERED:
                self._known = dict(islice(self._known.items(), len(self._known) // 2, None))
        return values

    def _curve(self, call: Array, samples: int) -> Array:
        """Return (grid, responses)."""
        if (key := call.tobytes()) not in self._known:
            outcome = self.caller.curve(call)
            if outcome.status != "ok":
                self.last_failure = outcome.detail
            failed = np.full((samples, len(self.caller.responses)), np.nan)
            self._known[key] = failed if outcome.curves is None else outcome.curves.T
        return self._known[key]

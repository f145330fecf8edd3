"""A simulator that answers with a whole curve: each response at every value of `series.grid`, from one call.

Its simulations have a row for each sample, and a call is as many consecutive rows as the grid has values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from caldesign.models.outcome import Outcome, omission
from caldesign.numerics.arrays import Array, Indices
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

SAMPLES = "samples_per_curve"  # the detail that marks a table of curves


@dataclass(frozen=True)
class Curves:
    """`along` is the factor that the simulator does not take, and `column` its place among the factors."""

    along: str
    column: int
    grid: Array

    @classmethod
    def stated(cls, problem: Problem) -> "Curves | None":
        series = problem.settings.series
        if series is None or series.grid is None:
            return None
        return cls(series.along, list(problem.settings.factors).index(series.along), np.array(series.grid))

    def calls(self, rows: Array) -> tuple[Array, Indices]:
        """Return the distinct rows of factors and parameters, at the grid's end, and which of them each row is."""
        rows = np.array(rows, order="C") + 0.0
        rows[:, self.column] = self.grid[-1]
        keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return rows[first], which

    def interpolated(self, curves: Array, which: Indices, times: Array) -> Array:
        """Return (times, responses) from (calls, grid, responses) curves: NaN beyond the grid, or if a curve has any.

        The pieces are monotone cubics, which overshoot at no jump and keep a positive curve positive.
        """
        from scipy.interpolate import PchipInterpolator

        whole = np.asarray(np.isfinite(curves).all(axis=1))
        pieces = PchipInterpolator(self.grid, np.where(whole[:, None], curves, 0.0), axis=1).c
        piece = (np.searchsorted(self.grid, times, side="right") - 1).clip(0, len(self.grid) - 2)
        cubic, square, slope, start = pieces[:, piece, which]
        past = (times - self.grid[piece])[:, None]
        values = ((cubic * past + square) * past + slope) * past + start
        return np.where(whole[which] & ((times >= self.grid[0]) & (times <= self.grid[-1]))[:, None], values, np.nan)

    def outcome(self, answers: Mapping[str, Any], responses: Sequence[str], strict: bool) -> Outcome:
        """Judge a list of numbers for each response. A curve with a gap is no answer. `strict` is as for one number."""
        if missing := [name for name in responses if name not in answers]:
            status = "omitted" if strict or len(missing) < len(responses) else "unreadable"
            return Outcome(status, detail=omission(missing[0], list(answers), responses))
        curves = np.full((len(responses), len(self.grid)), np.nan)
        for index, name in enumerate(responses):
            try:
                curve = np.asarray(np.nan if answers[name] is None else answers[name])
                curve = (np.where(curve.imag == 0, curve.real, np.nan) if curve.dtype.kind == "c" else curve).astype(
                    float
                )
            except (TypeError, ValueError):
                return Outcome("unreadable", detail=f"its {name} is not a list of numbers")
            if curve.size != len(self.grid) and not (curve.size == 1 and np.isnan(curve).all()):
                return Outcome(
                    "unreadable",
                    detail=f"it gave {curve.size} value(s) of {name}, but series.grid has {len(self.grid)}. It does "
                    f"not take {self.along}, so it must give one for each value of the grid",
                )
            curves[index] = curve.ravel()
        gaps = ~np.isfinite(curves)
        where = f"it is not finite at {self.along} = {self.grid[gaps.any(axis=0).argmax()]:g}"
        curves[gaps.any(axis=1)] = np.nan
        return replace(Outcome.in_order(curves[:, 0].tolist(), responses, where), curves=curves)


def samples_per_call(simulations: Table) -> int:
    return int(simulations.details.get(SAMPLES, 1))


def by_call(simulations: Table) -> Table:
    """Return one row for each call: of a curve, its last sample."""
    count = samples_per_call(simulations)
    return (
        simulations.take(np.arange(count - 1, len(simulations), count)).noting(**{SAMPLES: 1})
        if count > 1
        else simulations
    )

"""The measurements that a model is calibrated on."""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


@dataclass(frozen=True)
class Measurements:
    settings: Array
    responses: Array
    left_out: int = 0

    @classmethod
    def from_rows(cls, rows: Array) -> "Measurements":
        """Keep the rows that have a response, sorted so that their order in a file changes no result."""
        measured = rows[np.isfinite(rows[:, -1])]
        measured = measured[np.lexsort(measured.T[::-1])]
        return cls(np.ascontiguousarray(measured[:, :-1]), measured[:, -1].copy(), len(rows) - len(measured))

    @classmethod
    def from_table(cls, problem: Problem, table: Table) -> "Measurements":
        return cls(problem.whole_region.values_in(table), table[problem.response], table.details["left_out"])

    def table(self, problem: Problem) -> Table:
        columns = problem.whole_region.columns(self.settings) | {problem.response: self.responses}
        return Table(columns, {"left_out": self.left_out})

    def rounded_away(self) -> float:
        """Return the sum of squares that rounding hides in tied replicates, which would else prove the noise nil.

        It is step² / 12 a tie, where the step is the largest that divides all differences of the readings.
        """
        gaps = np.diff(np.unique(self.responses))
        ties = len(self) - len(distinct_rows(np.column_stack([self.settings, self.responses])))
        if len(gaps) < 2 or not ties:
            return 0.0
        steps = gaps.min() / np.arange(1, 5001)
        for gap in gaps:
            steps = steps[np.abs(gap / steps - np.round(gap / steps)) < 1e-4]
        return float(ties * steps.max(initial=0.0) ** 2 / 12)

    def __len__(self) -> int:
        return len(self.responses)

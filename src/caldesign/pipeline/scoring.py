"""Make the problem's design in this process, to measure the user's own beside it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from caldesign.inputs.runs import read_settings
from caldesign.pipeline.in_process import InProcess
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

if TYPE_CHECKING:
    from caldesign.inputs.runs import Source


class Scoring:
    """A problem with no design section is given a robust design of as many runs as the user's."""

    def __init__(self, problem: Problem, source: "Source") -> None:
        from caldesign.design.scoring import given_design

        rows = read_settings(problem, source, "design", as_runs=True)
        self._theirs = given_design(problem, rows)
        problem = replace(problem, inputs=replace(problem.inputs, typical=rows.typical() | problem.inputs.typical))
        if problem.settings.design is None:
            count = len(problem.priors)
            runs = max(len(set(self._theirs["run"].tolist())), 1 if problem.settings.series else count)
            extrema = 2 * (runs >= count + 2)
            replicates = min(max((runs - extrema) // count, 1), problem.design.replicates)
            problem = problem.with_design(runs=runs, replicates=replicates, extrema="global" if extrema else "none")
        work = InProcess(problem).before("diagnose")
        self.planning, self._ours = work.planning, work.table("design")

    def theirs(self) -> Table:
        from caldesign.design.scoring import scored, warn_of_given

        warn_of_given(self.planning, self._theirs)
        return scored(self.planning, self._theirs, self._ours)

    def ours(self) -> Table:
        from caldesign.design.scoring import scored

        return scored(self.planning, self._ours, self._ours)

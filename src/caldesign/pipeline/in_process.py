"""Run the stages in the caller's process, keeping their tables in memory."""

from typing import Any

from caldesign.pipeline.checks import check_for_design
from caldesign.pipeline.graph import Graph, Task, paths_in
from caldesign.pipeline.plan import Plan
from caldesign.pipeline.work import Work
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table
from caldesign.terminal.in_process import shown_progress


class InProcess:
    """Without `certify`, the search leaves out the bounds that only the diagnostics need."""

    def __init__(self, problem: Problem, certify: bool = False) -> None:
        self.plan, self.certify = Plan(problem, split=False), certify
        self.graph = Graph(self.plan)
        self.made: dict[str, Any] = {}
        self.built: dict[Any, Any] = {}
        self._checked = False

    def provide(self, group: str, table: Table) -> None:
        """Use `table` for the one file of a group, in place of making it."""
        (path,) = paths_in(self.graph.files([group], {}))
        self.made[path] = table

    def before(self, stage: str) -> Work:
        """Make the inputs of a stage, and return what its function would be handed."""
        task = Task(self.graph.stages[stage], {})
        self._make(paths_in(self.graph.inputs(task)))
        return self.work(task)

    def after(self, stage: str) -> dict[str, Table]:
        """Make and return the outputs of a stage."""
        outputs = self.graph.outputs(Task(self.graph.stages[stage], {}))
        self._make(list(outputs.values()))
        return {name: self.made[path] for name, path in outputs.items()}

    def tables(self, section: str) -> dict[str, Table]:
        """Make and return the result tables of a section."""
        paths = self.plan.tables([section])
        self._make(list(paths.values()))
        return {name: self.made[path] for name, path in paths.items()}

    def work(self, task: Task) -> Work:
        return _InMemory(self, task)

    def _make(self, paths: list[str]) -> None:
        tasks = self.graph.needed_for(paths, made=self.made)
        if not self._checked and any(task.stage.name == "prior_draws" for task in tasks):
            self._check_design()
        with shown_progress() as progress:
            for task in tasks:
                progress.begin(task.stage.name)
                outputs = task.stage.function(self.work(task))
                self.made |= {path: outputs[name] for name, path in self.graph.outputs(task).items()}

    def _check_design(self) -> None:
        work = self.work(Task(self.graph.stages["prior_draws"], {}))
        check_for_design(work.problem, None if work.problem.surrogate else work.model)
        self._checked = True


class _InMemory(Work):
    def __init__(self, process: InProcess, task: Task) -> None:
        plan = process.plan
        super().__init__(plan.problem, plan.results, process.graph.inputs(task), task.wildcards, process.built)
        self._process, self._task, self.certify = process, task, process.certify

    def load(self, path: str) -> Table:
        return self._process.made[path]

    @property
    def given(self) -> Any:
        return self._task.given and self._process.plan.given(self._task.given)

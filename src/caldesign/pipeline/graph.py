"""The jobs of a plan and the files that join them, as the stages declare them."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

from caldesign.pipeline.layout import Files, Wildcards, file_groups
from caldesign.pipeline.stage import Stage
from caldesign.pipeline.stages import STAGES

if TYPE_CHECKING:
    from caldesign.pipeline.plan import Plan


@dataclass(frozen=True)
class Task:
    """A stage with a value for each of its wildcards: what one job does."""

    stage: Stage
    wildcards: Wildcards

    @property
    def name(self) -> str:
        return ".".join([self.stage.name, *(self.wildcards[key] for key in sorted(self.wildcards))])

    @property
    def given(self) -> str | None:
        return self.stage.given and self.stage.given.format_map(self.wildcards)


class Graph:
    def __init__(self, plan: "Plan") -> None:
        self.plan = plan
        self.stages = {name: stage for name, stage in STAGES.items() if stage.when(plan)}
        self._groups = file_groups(plan)

    def files(self, groups: Sequence[str], wildcards: Wildcards) -> Files:
        """Return the files of some groups. Wildcards that are given no value stay in the paths."""

        def filled(path: str) -> str:
            return re.sub(r"\{(\w+)\}", lambda found: wildcards.get(found[1], found[0]), path)

        files: dict[str, str | list[str]] = {}
        for group in (self._groups[name] for name in groups):
            for name, paths in (group(wildcards) if callable(group) else group).items():
                files[name] = filled(paths) if isinstance(paths, str) else list(map(filled, paths))
        return files

    def inputs(self, task: Task) -> Files:
        return self.files(task.stage.inputs, task.wildcards)

    def outputs(self, task: Task) -> dict[str, str]:
        return {name: str(path) for name, path in self.files(task.stage.outputs, task.wildcards).items()}

    @cached_property
    def tasks(self) -> list[Task]:
        return [task for stage in self.stages.values() for task in _tasks(stage, stage.each(self.plan))]

    @cached_property
    def makers(self) -> dict[str, Task]:
        """Return the task that makes each file."""
        return {path: task for task in self.tasks for path in self.outputs(task).values()}

    def needed_for(self, paths: Iterable[str], made: Container[str] = ()) -> list[Task]:
        """Return the tasks that these files take beyond those `made`, each after those whose outputs it reads."""
        order: dict[str, Task] = {}

        def visit(path: str) -> None:
            if path not in made and (task := self.makers[path]).name not in order:
                for earlier in paths_in(self.inputs(task)):
                    visit(earlier)
                order[task.name] = task

        for path in paths:
            visit(path)
        return list(order.values())


def paths_in(files: Files) -> list[str]:
    return [path for paths in files.values() for path in ([paths] if isinstance(paths, str) else paths)]


def _tasks(stage: Stage, values: Mapping[str, Sequence[str]]) -> Iterator[Task]:
    for combination in product(*values.values()):
        yield Task(stage, dict(zip(values, combination, strict=True)))

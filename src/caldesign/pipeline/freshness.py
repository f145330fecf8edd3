"""Which results are stale, decided from their content and not from Snakemake's records.

A task's *version* is a digest of the settings and tables that its stage sees, of the user's model, of the
library's code, and of the versions of the tasks before it. It is stale unless its receipt has that version.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from caldesign.models.fingerprint import file_digest, model_fingerprint
from caldesign.pipeline import receipts, scopes
from caldesign.pipeline.encoding import encode
from caldesign.pipeline.graph import Graph, Task, paths_in
from caldesign.pipeline.snapshot import Snapshot
from caldesign.pipeline.stage import Stage

# The code of these packages counts only for the stages that declare them. All other code counts for every stage.
SCOPED_PACKAGES = ("design", "calibration", "study", "report")
_NOT_CODE = ("__pycache__", "bundle")
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "scikit-learn", "emcee")


class Freshness:
    """`notes` are the warnings from checking the problem, which the report repeats."""

    def __init__(self, graph: Graph, notes: Sequence[str]) -> None:
        self._graph, plan = graph, graph.plan
        self._settings = scopes.stated_settings(plan.problem)
        self._model = " ".join(map(model_fingerprint, [plan.problem, *plan.problem.alternatives.values()]))
        names = {task.given for task in graph.tasks if task.given} - {"notes"}
        self._given = {name: encode(plan.given(name)) for name in sorted(names)} | {"notes": list(notes)}
        self._hidden = {name: stage.hidden_keys(plan.problem) for name, stage in graph.stages.items()}
        self._stages = {name: self._stage_digest(stage) for name, stage in graph.stages.items()}
        self._versions: dict[str, str] = {}
        for task in graph.needed_for(graph.makers):
            earlier = [(path, self._versions[graph.makers[path].name]) for path in paths_in(graph.inputs(task))]
            given = self._given.get(task.given or "")
            self._versions[task.name] = _digest([task.name, self._stages[task.stage.name], given, earlier])

    def snapshot(self, run: str) -> Snapshot:
        plan, problem = self._graph.plan, self._graph.plan.problem
        return Snapshot(
            run=run,
            settings=self._settings,
            folder=str(problem.folder),
            source=problem.source,
            results=str(plan.results),
            inputs=encode(scopes.visible_inputs(problem.inputs, hidden=())),
            given=self._given,
            input_paths=plan.input_paths(),
            model=self._model,
            hidden=self._hidden,
            versions=self._versions,
        )

    def is_current(self, task: Task) -> bool:
        outputs = map(Path, self._graph.outputs(task).values())
        return receipts.is_current(self._graph.plan.results, task.name, self._versions.get(task.name, ""), outputs)

    def date_before(self, task: Task, moment: float) -> None:
        """Make a stale task's outputs older than `moment`, since a wrong clock or a copy may have dated them later."""
        for path in map(Path, self._graph.outputs(task).values()):
            if path.exists() and path.stat().st_mtime >= moment:
                os.utime(path, (moment - 2, moment - 2))  # Some file systems keep time to two seconds.

    def _stage_digest(self, stage: Stage) -> str:
        hidden = self._hidden[stage.name]
        inputs = encode(scopes.visible_inputs(self._graph.plan.problem.inputs, hidden))
        code = [each for part, each in _code_digests().items() if part in stage.packages or part not in SCOPED_PACKAGES]
        return _digest(
            [scopes.visible_settings(self._settings, hidden), inputs, self._model, code, _library_versions()]
        )


def _digest(value: Any) -> str:
    """Keys are not sorted, since the order of factors, parameters and responses matters."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


@cache
def _code_digests() -> dict[str, str]:
    parts = [path for path in sorted(Path(__file__).parents[1].iterdir()) if path.is_dir() or path.suffix == ".py"]
    return {path.name: file_digest(path) for path in parts if path.name not in _NOT_CODE}


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in _NUMERICAL_LIBRARIES]

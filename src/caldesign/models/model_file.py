"""A model in a file of a standard format, which that format's own library runs.

Factors, parameters, constants and terms set the file's quantities of their names. Responses and formulas read the
others. Sensitivities are finite differences.
"""

import re
from collections.abc import Collection
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar, Protocol

import numpy as np

from caldesign.errors import CaldesignError, suggest
from caldesign.formula.jets import Jets
from caldesign.formula.parser import Scope
from caldesign.models.differences import Differences
from caldesign.models.formula import model_scope, parse_responses
from caldesign.models.time_course import USUAL_TOLERANCE, Runs, TimeCourse
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.problem.time_axis import TimeAxis


class Engine(Protocol):
    """An opened file. `failure` is the library's latest error."""

    failure: str

    @property
    def readable(self) -> Collection[str]: ...

    @property
    def settable(self) -> Collection[str]: ...

    def prepare(self, setting: list[str], reading: list[str]) -> None:
        """Choose the quantities that every run sets and reads."""

    def run(self, values: Array, times: Array) -> Array:
        """Return (times, quantities read) at distinct rising times, NaN from where the run fails."""


class ModelFile(TimeCourse):
    library: ClassVar[str]

    def open(self, path: Path) -> Engine:
        raise NotImplementedError

    @cached_property
    def model(self) -> "FileModel":
        key = self.problem.settings.model.kind
        if find_spec(self.library) is None:
            raise CaldesignError(f"model.{key} needs a library that is not installed: pip install 'caldesign[{key}]'")
        return FileModel(self.problem, self.axis, self.open(self.own_files()[0]))

    def own_files(self) -> list[Path]:
        settings = self.problem.settings.model
        path = self.problem.path(getattr(settings, settings.kind))
        if not path.is_file():
            raise CaldesignError(
                f"model.{settings.kind}: there is no file {path}. Paths are relative to the problem file."
            )
        return [path]


class FileModel:
    cheap = False

    def __init__(self, problem: Problem, axis: TimeAxis, engine: Engine) -> None:
        self._problem, self._axis, self._engine = problem, axis, engine
        settings = problem.settings.model
        self._file = f"model.{settings.kind}: {getattr(settings, settings.kind)}"
        ours = [*problem.settings.factors, *problem.settings.parameters, *settings.constants, *settings.terms]
        for name, theirs in settings.names.items():
            if theirs not in engine.readable:
                raise CaldesignError(
                    f"{self._file} has nothing called {theirs!r}, which model.names gives for {name}. "
                    + suggest(theirs, engine.readable)
                )
        self._theirs = {name: name for name in engine.readable} | settings.names
        variables = [name for name in self._theirs if name not in ours]
        scope = model_scope(problem, variables)
        responses = parse_responses(problem, scope, by_name=[*variables, *settings.terms])
        tape, nodes, used = scope.tape, scope.nodes, set(scope.tape.needed(responses))
        reading = [name for name in variables if nodes[name] in used]
        moving = tape.depending_on([nodes[name] for name in variables] + [nodes[axis.name]] * (axis.column is not None))
        setting = [name for name in ours if name in self._theirs and nodes[name] not in moving and name != axis.name]
        solved_from = tape.needed([nodes[name] for name in setting])
        self._check(scope, setting, used.union(solved_from))
        if idle := [name for name in settings.names if name not in (*setting, *reading, axis.name)]:
            known = [*ours, *(each.name for each in problem.responses)]
            raise CaldesignError(
                f"model.names has {idle[0]!r}, which is neither set nor read. {suggest(idle[0], known)}"
            )
        engine.prepare([self._theirs[name] for name in setting], [self._theirs[name] for name in reading])
        self._factors = [column for column, name in enumerate(problem.whole_region.names) if nodes[name] in solved_from]
        self._free = [column for column, name in enumerate(problem.priors.names) if nodes[name] in solved_from]
        self._values, self._responses = Jets(tape, [nodes[name] for name in setting], []), Jets(tape, responses, [])
        self._read, self._unknown = [nodes[name] for name in reading], [np.nan] * len(variables)

    @property
    def precision(self) -> float:
        return self._differences.precision

    @property
    def last_failure(self) -> str:
        return self._engine.failure

    def at(self, settings: Array) -> "FileModel":
        """It is costly at any settings."""
        return self

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        runs = Runs.of(settings, parameters, self._axis, self._factors, self._free)
        inputs = [*runs.settings.T, *runs.parameters.T, *self._unknown]
        firsts, read = runs.edges[:-1], np.full((len(runs.times), len(self._read)), np.nan)
        values = self._values(inputs, len(runs.times), slopes=False)[firsts, :, 0]
        for each, first, last in zip(values, firsts, runs.edges[1:], strict=True):
            rows = first + np.flatnonzero((runs.times[first:last] >= self._axis.start) & np.isfinite(each).all())
            if len(rows):
                times, back = np.unique(runs.times[rows], return_inverse=True)
                read[rows] = self._engine.run(each, times)[back]
        for node, column in zip(self._read, read.T, strict=True):
            inputs[node] = column
        results = self._responses(inputs, len(read), slopes=False)[..., 0]
        results[np.isinf(results)] = np.nan
        return runs.restored(results)

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        return self._differences.linearise(settings, parameters)

    @cached_property
    def _differences(self) -> Differences:
        return Differences.of_solver(self, self._problem, self._problem.settings.model.tolerance or USUAL_TOLERANCE)

    def _check(self, scope: Scope, setting: list[str], used: set[int]) -> None:
        """Refuse a factor or parameter that would do nothing, and a value that the file cannot take."""
        settable, problem, setters = self._engine.settable, self._problem, dict[str, str]()
        for name in (*problem.settings.factors, *problem.settings.parameters):
            if name != self._axis.name and scope.nodes[name] not in used and not self._is_in_a_term(name):
                raise CaldesignError(
                    f"{self._file} has nothing called {name!r}. {suggest(name, settable)} Where the file's name "
                    f"differs, give it in model.names: {{{name}: ...}}."
                )
        for name in setting:
            theirs = self._theirs[name]
            if theirs not in settable:
                raise CaldesignError(f"{self._file} works out {theirs!r} itself, so {name} cannot set it.")
            if name in scope.categories:
                raise CaldesignError(
                    f"{self._file} needs a number for {theirs!r}, but {name} has categories. Rename the factor, and "
                    "work the number out in model.terms."
                )
            if setters.setdefault(theirs, name) != name:
                raise CaldesignError(f"{self._file}: both {setters[theirs]} and {name} set {theirs!r}. Keep one.")

    def _is_in_a_term(self, name: str) -> bool:
        """A fixed parameter leaves no trace on the tape, which works out arithmetic on constants at once."""
        model = self._problem.settings.model
        formulas = [model.formula] if isinstance(model.formula, str) else (model.formula or {}).values()
        texts = [*formulas, *model.terms.values(), *self._problem.settings.derived.values()]
        return name in self._problem.priors.fixed and any(name in re.findall(r"\w+", text) for text in texts)

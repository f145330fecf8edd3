"""What a stage's function is handed, whether it runs as a job or inside the caller's process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, stack

if TYPE_CHECKING:
    from caldesign.calibration.result import Calibration
    from caldesign.design.planning import Planning
    from caldesign.models.model import Model
    from caldesign.models.simulations import Simulator
    from caldesign.pipeline.layout import Files, Wildcards

T = TypeVar("T")


class Work(ABC):
    """`built` holds the objects made from input files, for tasks of one process to share."""

    # Whether the outputs go to the results folder, whether the search bounds its own efficiency, and how often
    # a failed job would still be tried again.
    is_stored = False
    certify = True
    retries_left: int | None = None
    # The resolved paths of the measurements, and of the other tables that the problem reads.
    input_paths: tuple[Sequence[str], Sequence[str]] = ((), ())

    def __init__(
        self, problem: Problem, results: Path, inputs: "Files", wildcards: "Wildcards", built: dict[Any, Any]
    ) -> None:
        self.problem, self.results, self.inputs, self.wildcards = problem, results, inputs, wildcards
        self._built = built

    @abstractmethod
    def load(self, path: str) -> Table:
        """Return the table that another task made."""

    @property
    @abstractmethod
    def given(self) -> Any:
        """Return the entry of `Plan.given` that the stage declares."""

    def publishing(self) -> AbstractContextManager[object]:
        """Return a context within which the stage may itself write to the results folder."""
        return nullcontext()

    @property
    def span(self) -> range:
        """Return the draws, calls or repeats that this task is for."""
        first, last = self.wildcards["span"].split("-")
        return range(int(first), int(last) + 1)

    def table(self, name: str) -> Table:
        """Return a named input; the rows of several files are joined."""
        paths = self.inputs[name]
        return self.load(paths) if isinstance(paths, str) else stack(self.tables(name))

    def tables(self, name: str) -> list[Table]:
        return [self.load(path) for path in self.inputs[name]]

    def optional(self, name: str) -> Table | None:
        return self.table(name) if name in self.inputs else None

    @property
    def model(self) -> "Model":
        return self._shared("model", ["surrogate"], self._build_model)

    @property
    def simulator(self) -> "Simulator":
        from caldesign.models.simulations import Simulator

        return Simulator(self.problem, self.results, self.retries_left)

    @property
    def planning(self) -> "Planning":
        from caldesign.design.planning import Planning

        def build() -> Planning:
            return Planning(self.problem, self.model, self.table("draws"), self.table("local"), self.optional("learnt"))

        return self._shared("planning", ["surrogate", "draws", "local", "learnt"], build)

    @property
    def calibration(self) -> "Calibration":
        from caldesign.calibration.result import Calibration

        names = ["measured", "posterior", "parameters", "discrepancy"]
        return self._shared("fit", names, lambda: Calibration(self.problem, self.model, *map(self.table, names)))

    def _build_model(self) -> "Model":
        from caldesign.models.build import working_model

        return working_model(self.problem, self.optional("surrogate"))

    def _shared(self, kind: str, names: list[str], build: Callable[[], T]) -> T:
        key = (kind, *(self.inputs.get(name) for name in names))
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

"""The harness of a rule's script: its problem, its tables, its log, and errors without tracebacks."""

import logging
import sys
import traceback
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from caldesign.errors import CaldesignError, collected_warnings
from caldesign.inputs.design_tables import with_inputs
from caldesign.problem.problem import Problem
from caldesign.problem.schema import Settings
from caldesign.tables import store
from caldesign.tables.store import Table

if TYPE_CHECKING:
    from caldesign.calibration.result import Calibration
    from caldesign.design.planning import Planning
    from caldesign.models.model import Model

ERROR_MARK = "caldesign error: "


class Job:
    def __init__(self, snakemake: Any) -> None:
        self._snakemake = snakemake
        self._stack = ExitStack()
        self._log = Path(snakemake.log[0])
        self.results = Path(snakemake.config["results"])

    def __enter__(self) -> Self:
        logger = logging.getLogger("caldesign")
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(logging.StreamHandler(sys.stderr))
        logger.addHandler(logging.FileHandler(self._log, encoding="utf-8"))
        self._warnings = self._stack.enter_context(collected_warnings())
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.close()
        lines = [f"warning: {message}" for message in self._warnings]
        expected = isinstance(error, CaldesignError | OSError)
        if expected:
            source = self._snakemake.config["source"]
            lines.append(ERROR_MARK + (str(error) if str(error).startswith(source) else f"{source}: {error}"))
            print(lines[-1], file=sys.stderr)
        else:
            lines += traceback.format_exception(error) if error else ["done"]
        try:
            with self._log.open("a", encoding="utf-8") as log:
                print(*lines, sep="\n", file=log)
        except OSError:
            pass  # A full disk is reported by whichever output it stopped.
        if expected:
            sys.exit(1)

    @cached_property
    def problem(self) -> Problem:
        config = self._snakemake.config
        stated = Problem(
            Settings.model_validate_json(self._snakemake.params.settings),
            Path(config["folder"]),
            config["source"],
        )
        return with_inputs(stated)

    @cached_property
    def model(self) -> "Model":
        from caldesign.models.build import working_model

        return working_model(self.problem, self.optional("surrogate"))

    @cached_property
    def planning(self) -> "Planning":
        from caldesign.design.planning import Planning

        return Planning(self.problem, self.model, self.table("draws"), self.table("local"), self.optional("learnt"))

    @cached_property
    def calibration(self) -> "Calibration":
        from caldesign.calibration.result import Calibration

        tables = map(self.table, ("measured", "posterior", "parameters", "discrepancy"))
        return Calibration(self.problem, self.model, *tables)

    @property
    def span(self) -> range:
        """Return the draws, calls or repeats that this job is for."""
        first, last = self._snakemake.wildcards.span.split("-")
        return range(int(first), int(last) + 1)

    def table(self, name: str) -> Table:
        """Return a named input; the rows of several files are joined."""
        return store.stack(self.tables(name))

    def tables(self, name: str) -> list[Table]:
        paths = self._snakemake.input[name]
        return [store.load(Path(path)) for path in ([paths] if isinstance(paths, str) else paths)]

    def optional(self, name: str) -> Table | None:
        return self.table(name) if self._snakemake.input.get(name) else None

    def save(self, **outputs: Table) -> None:
        """Write named outputs, each with the warnings so far."""
        for name, table in outputs.items():
            warnings = list(dict.fromkeys([*table.details.get("warnings", []), *self._warnings]))
            store.save(table.noting(warnings=warnings), Path(self._snakemake.output[name]))

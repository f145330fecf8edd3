"""One stage as a Snakemake job: its snapshot, its log, publishing its outputs, and errors without tracebacks."""

import logging
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from caldesign.errors import LISTENERS, CaldesignError, collected_warnings
from caldesign.models.fingerprint import ModelFiles
from caldesign.models.kinds import kind_of
from caldesign.pipeline import receipts
from caldesign.pipeline.causes import CRASH_MARK, ERROR_MARK
from caldesign.pipeline.encoding import decode
from caldesign.pipeline.graph import Task
from caldesign.pipeline.hand_over import Order
from caldesign.pipeline.layout import Files
from caldesign.pipeline.news import NewsWriter, news_folder
from caldesign.pipeline.ownership import as_newest
from caldesign.pipeline.scopes import narrowed
from caldesign.pipeline.snapshot import RETRIES_VARIABLE, Snapshot
from caldesign.pipeline.stages import STAGES
from caldesign.pipeline.standard_output import divert
from caldesign.pipeline.work import Work
from caldesign.tables import store
from caldesign.tables.store import Table

if TYPE_CHECKING:
    from caldesign.models.model import Model


class Job(Work):
    is_stored = True

    def __init__(self, snapshot: Snapshot, task: Task, inputs: Files, retries_left: int | None = None) -> None:
        self._snapshot, self._task, self._hidden = snapshot, task, snapshot.hidden[task.stage.name]
        super().__init__(narrowed(snapshot.problem, self._hidden), Path(snapshot.results), inputs, task.wildcards, {})
        self.input_paths, self.retries_left = snapshot.input_paths, retries_left
        self._model_files: list[ModelFiles] = []

    def run(self, outputs: dict[str, str], warnings: list[str]) -> None:
        """Do the stage and publish its outputs, each table with the warnings that were collected."""
        with self.publishing():
            pass  # Nothing is spent on work that could not be published.
        try:
            made = self._task.stage.function(self)
        except Exception as error:
            self._check_model()  # If it has changed, that is the likelier cause.
            if any(repr(key.split(".")[-1]) in str(error) for key in self._hidden) and isinstance(
                error, AttributeError
            ):
                error.add_note(f"The stage {self._task.stage.name} must declare this key among its settings.")
            raise
        contents = {Path(path): _content(made[name], warnings) for name, path in outputs.items()}
        with self.publishing():
            receipts.publish(self.results, self._task.name, self._snapshot.versions.get(self._task.name), contents)

    def load(self, path: str) -> Table:
        return store.load(Path(path))

    @property
    def given(self) -> Any:
        return decode(self._snapshot.given.get(self._task.given or ""))

    @contextmanager
    def publishing(self) -> Iterator[None]:
        self._check_model()
        with as_newest(self.results, self._snapshot.run):
            yield

    def _build_model(self) -> "Model":
        model = super()._build_model()
        if "surrogate" not in self.inputs:
            self._check_model()  # The source has just been read, and an edit may be undone before the job ends.
        return model

    def _check_model(self) -> None:
        """Read the model's files at the first call, and afterwards only if they have been written."""
        with suppress(CaldesignError):
            problems = [self._snapshot.problem, *self._snapshot.problem.alternatives.values()]
            self._model_files = self._model_files or [ModelFiles(kind_of(each)) for each in problems]
            for files in self._model_files:
                files.were_written()
            if " ".join(files.fingerprint for files in self._model_files) == self._snapshot.model:
                return
        raise CaldesignError(
            "the model or one of its files changed during the run, so the run stops rather than mix two "
            "versions. Run again: finished simulations are kept. A model must not write into its own model.files."
        )


def do(order: Order) -> None:
    """Do one job. A user's mistake ends it with a message, and no traceback."""
    task = Task(STAGES[order.rule], order.wildcards)
    retries = int(os.environ.get(RETRIES_VARIABLE, 0))
    retries_left = retries + 1 - order.attempt if retries else None
    with _logged(Path(order.log), order.source, news_folder(order.run) / task.name) as warnings:
        Job(Snapshot.read(order.run), task, order.inputs, retries_left).run(order.outputs, warnings)


@contextmanager
def _logged(path: Path, source: str, news: Path) -> Iterator[list[str]]:
    """The log is opened once, so that a job which outlives its run never writes in a newer job's log.

    If a progress display follows the run, the log also takes all that the job and its model print.
    """
    logger, log = logging.getLogger("caldesign"), path.open("a", encoding="utf-8", errors="backslashreplace")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(logging.StreamHandler(log))
    if is_followed := news.parent.is_dir():
        os.dup2(log.fileno(), 2)
        logger.addHandler(writer := NewsWriter(news))
        LISTENERS.append(writer.hear)
    else:
        logger.addHandler(logging.StreamHandler(sys.stderr))
    divert()
    ending = "done"
    with collected_warnings() as warnings:
        try:
            yield warnings
        except (CaldesignError, OSError) as error:
            ending = ERROR_MARK + (str(error) if str(error).startswith(source) else f"{source}: {error}")
            if not is_followed:
                print(ending, file=sys.stderr)
            raise SystemExit(1) from None
        except BaseException as error:
            summary = " ".join("".join(traceback.format_exception_only(error)).split())
            ending = f"{traceback.format_exc()}{CRASH_MARK}{source}: the job {news.name} met an unexpected {summary}"
            if is_followed:
                raise SystemExit(1) from None
            raise
        finally:
            with suppress(OSError):  # A full disk is reported by whichever output it stopped.
                sys.stdout.flush()
                print(*(f"warning: {each}" for each in warnings), ending, sep="\n", file=log, flush=True)


def _content(output: Table | bytes, warnings: list[str]) -> bytes:
    if isinstance(output, bytes):
        return output
    return store.serialise(
        output.noting(warnings=list(dict.fromkeys([*output.details.get("warnings", []), *warnings])))
    )

"""One invocation of Snakemake: reading its problem, and what happens at its start and end."""

import atexit
import logging
import os
import shlex
import shutil
import sys
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NoReturn
from urllib.parse import unquote

from caldesign.errors import CaldesignError, attributed_to, collected_warnings, print_in_any_locale
from caldesign.inputs.design_tables import with_inputs
from caldesign.models.simulations import Simulator
from caldesign.pipeline import ownership, snapshot
from caldesign.pipeline.command_line import PROBLEM_VARIABLE, RETRY_VARIABLE
from caldesign.pipeline.console import Console
from caldesign.pipeline.freshness import Freshness
from caldesign.pipeline.graph import Graph, Task
from caldesign.pipeline.hand_over import SOCKET_VARIABLE
from caldesign.pipeline.layout import sheet_record
from caldesign.pipeline.plan import Plan
from caldesign.pipeline.standard_output import diverted
from caldesign.problem.problem import Problem
from caldesign.tables import store
from caldesign.tables.atomic import hold_lock, write_atomically
from caldesign.tables.sheet_keeper import SheetKeeper


class Invocation:
    """What the Snakefile needs of a run, in the main process and in a cluster job alike."""

    def __init__(self, plan: Plan, name: str) -> None:
        self.plan, self.graph, self.name = plan, Graph(plan), name
        self.config = {"run": name, "source": plan.problem.source}
        self.stale_mark = str(snapshot.FOLDER / f"{plan.problem.name}.stale")
        os.environ[snapshot.RUN_VARIABLE] = name
        os.environ.setdefault(snapshot.RETRIES_VARIABLE, "0")
        # Snakemake puts the interpreter's path into shell commands unquoted.
        if Path(sys.executable).exists():
            sys.executable = shlex.quote(sys.executable)

    def is_stale(self, task: Task) -> bool:
        """A cluster job is told what to do."""
        return False

    def notice(self, record: logging.LogRecord) -> bool:
        return True


def rejoin() -> Invocation:
    """Return the run that a cluster job belongs to. If a newer has begun, stop before Snakemake clears any output."""
    os.environ.pop(SOCKET_VARIABLE, None)  # Even on the same machine, the job must stay within its allocation.
    try:
        if snapshot.RUN_VARIABLE not in os.environ:
            raise CaldesignError(f"the executor did not pass the variable {snapshot.RUN_VARIABLE} on to this job.")
        taken = snapshot.Snapshot.read(os.environ[snapshot.RUN_VARIABLE])
        with ownership.as_newest(Path(taken.results), taken.run):
            # With this target the plan reads no measurements. Jobs have them from the snapshot.
            return Invocation(Plan(taken.problem, ("design",)), taken.run)
    except (CaldesignError, OSError) as error:
        _stop(error)


class Run(Invocation):
    """The main process. `files` and `overrides` are Snakemake's --configfile and --config."""

    def __init__(self, files: Sequence[Path], overrides: Mapping[str, Any], default: Path, dry: bool) -> None:
        print_in_any_locale()
        options, overrides = _snakemake_options(), dict(overrides)
        # Taken out of the environment, so that they do not reach a model that runs caldesign itself.
        named, retry = os.environ.pop(PROBLEM_VARIABLE, None), os.environ.pop(RETRY_VARIABLE, None)
        if "problem" in overrides:
            named = unquote(str(overrides.pop("problem")))
        retry = str(overrides.pop("retry_failed", retry)).lower()
        files = [Path(named), *files] if named else files or [default]
        self._files = [_shortest(Path(file)) for file in files]
        self._lock: IO[bytes] | None = None
        self.started, self._acts, self._was_busy = time.time(), not dry, False
        try:
            self._read(overrides, tuple(getattr(options, "targets", None) or ["all"]))
            if self._acts:
                with collected_warnings() as notes:
                    self._prepare(retry in ("true", "1", "yes"), getattr(options, "no_hooks", False))
                self.notes += notes
            write_atomically(Path(self.stale_mark), self.config["run"].encode())
        except (CaldesignError, OSError) as error:
            _stop(error)
        for message in self.notes:
            Console.current.say(f"Warning: {message}")
        self._mention_sheets()
        Console.current.follow(self)

    def is_stale(self, task: Task) -> bool:
        """If so, the task's rule has `stale_mark` as an input, which is newer than its outputs and has new content."""
        if self._freshness.is_current(task):
            return False
        self._freshness.date_before(task, Path(self.stale_mark).stat().st_mtime)
        return True

    def start(self, retries: int = 0) -> None:
        os.environ[snapshot.RETRIES_VARIABLE] = str(retries)
        try:
            # If the folder was busy when this run looked at it, what it saw there may no longer hold.
            if self._was_busy or not self._claim():
                _stop(f"another run is working in {self.plan.results}. Wait for it, or give this problem another name.")
        except OSError as error:
            _stop(error)

    def succeed(self) -> None:
        from caldesign.report.figure_notes import figure_warnings
        from caldesign.report.summary import all_warnings, closing_text

        targets = set(self.plan.targets)
        whole = bool(targets & {"all", "report"})
        report = self.plan.results / "report.html"
        outdated = self.plan.leftovers() if whole else [report] * self._outdated(report)
        for path in outdated if self._lock else []:
            (path.parent / "superseded").mkdir(exist_ok=True)
            path.replace(path.parent / "superseded" / path.name)
        sections = [section for section in self.plan.sections if whole or section in targets]
        paths = self.plan.tables(sections) | ({"sheet": sheet_record(self.plan)} if "design" in sections else {})
        warnings, findings = [], ""
        if sections and all(map(self._is_made, paths.values())):
            tables = {name: store.load(Path(path)) for name, path in paths.items()}
            figures = [Path(path) for path in self.plan.figures(sections).values() if Path(path).exists()]
            notes = [*self.notes, *figure_warnings(path.read_bytes() for path in figures)]
            warnings = [f"Warning: {message}" for message in all_warnings(tables, notes)]
            findings = closing_text(self.plan.problem, tables, notes).removesuffix("\n\n".join(["", *warnings]))
        Console.current.conclude(warnings, findings)
        self._mention_sheets()
        shown = whole and self._is_made(str(report))
        print(f"Report: {report}" if shown else f"Results: {self.plan.results}", flush=True)

    def fail(self) -> None:
        Console.current.explain_failure(self)

    def notice(self, record: logging.LogRecord) -> bool:
        """Filter Snakemake's log. It calls no hook when all is up to date, and the result is still wanted."""
        if self._acts and str(record.msg).startswith("Nothing to be done"):
            atexit.register(self._succeed_in, Path.cwd())
        # No output is ever incomplete, so this warning would only mislead.
        return not str(record.msg).startswith("--keep-incomplete mode")

    def _succeed_in(self, folder: Path) -> None:
        """With --directory, Snakemake has by now gone back to where it was started."""
        os.chdir(folder)
        self.succeed()

    def _read(self, overrides: Mapping[str, Any], targets: tuple[str, ...]) -> None:
        with collected_warnings() as self.notes, diverted():
            problem = with_inputs(Problem.from_files(self._files, overrides))
            plan = Plan(problem, targets)
            with attributed_to(problem.source):
                ownership.refuse_other_problem(plan.results, self._files[0])
                plan.check()
                super().__init__(plan, uuid.uuid4().hex)
                self._freshness = Freshness(self.graph, self.notes)

    def _prepare(self, retry: bool, no_hooks: bool) -> None:
        """Claim any results before looking at them, so that no job of a killed run changes them afterwards."""
        results = self.plan.results
        retry = retry and bool(self.plan.simulation_jobs)
        if retry or no_hooks:
            self.start()
        elif results.is_dir() and os.access(results, os.W_OK):
            self._was_busy = not self._claim()
        if self._lock and not all(path.exists() for path in SheetKeeper(results).current()):
            Path(sheet_record(self.plan)).unlink(missing_ok=True)
        # Making the simulator takes over an earlier release's calls, which is best done once, before the jobs.
        simulator = Simulator(self.plan.problem, results) if self._lock and self.plan.simulation_jobs else None
        if retry and simulator and simulator.forget_failures():
            (results / "simulations.parquet").unlink(missing_ok=True)
            shutil.rmtree(results / "work" / "simulations", ignore_errors=True)

    def _claim(self) -> bool:
        """Become the newest run of the results folder, unless a living one has it."""
        if self._lock is None:
            try:
                self._lock = hold_lock(self.plan.results / ".lock", wait=False)
            except BlockingIOError:
                return False
            self._freshness.snapshot(self.config["run"]).write()
            ownership.sign(self.plan.results, self.config["run"], self._files)
        return True

    def _is_made(self, path: str) -> bool:
        return Path(path).exists() and self._freshness.is_current(self.graph.makers[path])

    def _outdated(self, report: Path) -> bool:
        tables = self.plan.results.glob("*.parquet")
        return report.exists() and any(path.stat().st_mtime > report.stat().st_mtime for path in tables)

    def _mention_sheets(self) -> None:
        read = {path for paths in self.plan.input_paths() for path in paths}
        for path in SheetKeeper(self.plan.results).edited():
            advice = "" if str(path.resolve()) in read else " To calibrate on it, name it in calibration.data."
            Console.current.say(f"Your edited run sheet is kept at {path}.{advice}")


def _snakemake_options() -> Any:
    """Return Snakemake's command line, whose targets it does not yet tell a Snakefile."""
    if "snakemake" not in sys.argv[0]:
        return None
    from snakemake.cli import get_argument_parser

    return get_argument_parser().parse_known_args(sys.argv[1:])[0]


def _shortest(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _stop(error: object) -> NoReturn:
    Console.current.say(f"Error: {error}")
    raise SystemExit(1)

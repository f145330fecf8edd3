"""One invocation of Snakemake: reading its problem, and what happens at its start and end."""

import atexit
import logging
import shlex
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NoReturn
from urllib.parse import unquote

from caldesign.errors import CaldesignError, attributed_to, collected_warnings, print_in_any_locale
from caldesign.inputs.design_tables import with_inputs
from caldesign.models.simulations import Simulator
from caldesign.pipeline.freshness import Freshness
from caldesign.pipeline.job import ERROR_MARK
from caldesign.pipeline.plan import Plan
from caldesign.problem.problem import Problem
from caldesign.tables import store
from caldesign.tables.atomic import hold_lock
from caldesign.tables.sheet_keeper import SheetKeeper


def requested_targets() -> list[str]:
    """Return the targets on Snakemake's command line, which it does not yet tell a Snakefile."""
    if "snakemake" not in sys.argv[0]:
        return []
    from snakemake.cli import get_argument_parser

    return list(get_argument_parser().parse_known_args(sys.argv[1:])[0].targets or [])


class Run:
    """`files` and `overrides` are Snakemake's --configfile and --config. Only the `main` process checks."""

    def __init__(
        self,
        files: Sequence[Path],
        overrides: Mapping[str, Any],
        targets: Sequence[str],
        main: bool,
        dry: bool,
    ) -> None:
        print_in_any_locale()
        overrides = dict(overrides)
        if "problem" in overrides:
            files = [Path(unquote(str(overrides.pop("problem"))))]
        retry = str(overrides.pop("retry_failed", "")).lower() in ("true", "1", "yes")
        self._lock: IO[bytes] | None = None
        self._started, self._acts = time.time(), main and not dry
        try:
            with collected_warnings() as self.notes:
                problem = with_inputs(Problem.from_files([_shortest(file) for file in files], overrides))
                # A cluster job needs no measurements: the main process reads those.
                self.plan = Plan(problem, (tuple(targets) or ("all",)) if main else ("design",))
                self.freshness = Freshness(self.plan)
                with attributed_to(problem.source):
                    if main:
                        self.plan.check()
                    self.freshness.stamp("report")
            if self._acts:
                self._prepare(retry)
        except (CaldesignError, OSError) as error:
            _stop(error)
        if main:
            for message in self.notes:
                print(f"Warning: {message}", file=sys.stderr)
            self._mention_sheets()
        # Snakemake puts the interpreter's path into shell commands unquoted.
        if Path(sys.executable).exists():
            sys.executable = shlex.quote(sys.executable)

    @property
    def config(self) -> dict[str, Any]:
        """Return what jobs need to know that must not make them rerun."""
        problem, (data, others) = self.plan.problem, self.plan.input_paths()
        places = {"folder": str(problem.folder), "source": problem.source, "results": str(self.plan.results)}
        return places | {"data_paths": data, "other_paths": others}

    @property
    def sheet_record(self) -> Path:
        return self.plan.results / "work" / "run_sheet.parquet"

    def start(self) -> None:
        try:
            self._lock = self._lock or hold_lock(self.plan.results / ".lock", wait=False)
        except BlockingIOError:
            _stop(f"another run is working in {self.plan.results}. Wait for it, or give this problem another name.")
        except OSError as error:
            _stop(error)

    def succeed(self) -> None:
        from caldesign.report.summary import closing_text

        targets = set(self.plan.targets)
        whole = bool(targets & {"all", "report"})
        report = self.plan.results / "report.html"
        for path in self.plan.leftovers() if whole else [report] * self._outdated(report):
            (path.parent / "superseded").mkdir(exist_ok=True)
            path.replace(path.parent / "superseded" / path.name)
        sections = [section for section in self.plan.sections if whole or section in targets]
        paths = self.plan.tables(sections) | ({"sheet": str(self.sheet_record)} if "design" in sections else {})
        if sections and all(Path(path).exists() for path in paths.values()):
            tables = {name: store.load(Path(path)) for name, path in paths.items()}
            print(f"\n{closing_text(self.plan.problem, tables, self.notes)}")
        self._mention_sheets()
        print(
            f"\nReport: {report}" if whole and report.exists() else f"\nResults: {self.plan.results}",
            flush=True,
        )

    def fail(self) -> None:
        """Repeat the jobs' own messages, which Snakemake's have pushed off the screen."""
        messages = []
        for log in sorted((self.plan.results / "logs").rglob("*.log")):
            if log.stat().st_mtime >= self._started - 2:
                messages += log.read_text(encoding="utf-8", errors="replace").split(ERROR_MARK)[1:]
        for message in list(dict.fromkeys(messages))[:3]:
            print(f"\nError: {message.strip()}", file=sys.stderr)

    def notice(self, record: logging.LogRecord) -> bool:
        """Filter Snakemake's log. It calls no hook when all is up to date, and the result is still wanted."""
        if self._acts and str(record.msg).startswith("Nothing to be done"):
            atexit.register(self.succeed)
        return True

    def _outdated(self, report: Path) -> bool:
        tables = self.plan.results.glob("*.parquet")
        return report.exists() and any(path.stat().st_mtime > report.stat().st_mtime for path in tables)

    def _prepare(self, retry: bool) -> None:
        results = self.plan.results
        if not all(path.exists() for path in SheetKeeper(results).current()):
            self.sheet_record.unlink(missing_ok=True)
        if retry and self.plan.problem.surrogate:
            self.start()
            if Simulator(self.plan.problem, results).forget_failures():
                (results / "simulations.parquet").unlink(missing_ok=True)
                shutil.rmtree(results / "work" / "simulations", ignore_errors=True)

    def _mention_sheets(self) -> None:
        read = {path for paths in self.plan.input_paths() for path in paths}
        for path in SheetKeeper(self.plan.results).edited():
            advice = "" if str(path.resolve()) in read else " To calibrate on it, name it in calibration.data."
            print(f"Your edited run sheet is kept at {path}.{advice}", file=sys.stderr)


def _shortest(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _stop(error: object) -> NoReturn:
    print(f"Error: {error}", file=sys.stderr, flush=True)
    raise SystemExit(1)

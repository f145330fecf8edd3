"""The console of `caldesign run`: it follows Snakemake's events, and the jobs' own news."""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

from caldesign.pipeline.console import Console
from caldesign.pipeline.graph import Task
from caldesign.pipeline.news import NewsReader, news_folder
from caldesign.terminal.failures import Failures
from caldesign.terminal.status_line import StatusLine, Ticker, is_live
from caldesign.terminal.tracker import SIMULATING, Running, Tracker
from caldesign.terminal.wording import doing

if TYPE_CHECKING:
    from caldesign.pipeline.run import Run

# Where nothing can be redrawn, a long stage gets a further line after this many seconds, and then ever more rarely.
_PATIENCE, _BACK_OFF = 20.0, 1.5


class Display(Console):
    """Without `progress`, only warnings and errors are written to `stream`."""

    def __init__(self, stream: TextIO, progress: bool = True) -> None:
        self.failures = Failures()
        self.has_acted = self.has_said_error = False
        self.stopping = ""
        self._stream, self._progress = stream, progress
        self._line = StatusLine(stream) if progress and is_live(stream) else None
        self._lock = threading.RLock()
        self._run: Run | None = None
        self._ticker: Ticker | None = None
        self._tracker = Tracker({})
        self._news: dict[int, NewsReader] = {}
        self._said: set[str] = set()
        self._last_line, self._patience = time.monotonic(), _PATIENCE
        if self._line:
            self._line.show("Checking the problem")

    def say(self, line: str) -> None:
        with self._lock, suppress(OSError):
            self.has_said_error |= line.startswith("Error:")
            if line not in self._said:
                self._said.add(line)
                if self._line:
                    self._line.clear()
                print(line, file=self._stream, flush=True)

    def follow(self, run: "Run") -> None:
        self._run = run
        self.clear()  # What follows may be Snakemake's answer to an option such as --summary.

    def conclude(self, warnings: Sequence[str], findings: str) -> None:
        self.close()
        if os.path.sameopenfile(self._stream.fileno(), sys.stdout.fileno()):
            warnings = [line for line in warnings if line not in self._said]
        super().conclude(warnings, findings)

    def explain_failure(self, run: "Run") -> None:
        """The session does that, once Snakemake has said all that it knows."""

    def clear(self) -> None:
        with self._lock:
            if self._line:
                self._line.clear()

    def close(self) -> None:
        if self._ticker:
            self._ticker.stop()
            shutil.rmtree(self._folder, ignore_errors=True)
        self.clear()

    def hear(self, record: logging.LogRecord) -> bool:
        """Take in one of Snakemake's messages. This is a filter that lets all pass."""
        event, message = str(getattr(record, "event", "")), str(record.msg)
        details: Any = record
        with self._lock:
            if event == "run_info" and self._run and hasattr(record, "stats"):
                self._begin(self._run, details.stats)
            elif event == "job_info" and self._run and details.rule_name in self._run.graph.stages:
                self._start(self._run, details.jobid, details.rule_name, dict(details.wildcards))
            elif event == "job_finished" and details.job_id in self._tracker.running:
                self._read_news()
                self._tracker.finish(details.job_id, time.monotonic())
                self.failures.forget(details.job_id)
            elif event == "job_error":
                self._read_news()
                if details.jobid in self._tracker.running:
                    self._tracker.fail(details.jobid)
                self.failures.of_job(details.jobid, details.rule_name, details.log, getattr(record, "rule_msg", None))
            elif event == "group_error":
                self.failures.group_logs = details.aux_logs
            elif record.levelno >= logging.ERROR:
                self.failures.of_snakemake(message)
            elif message.startswith("Nothing to be done"):
                self.has_acted = True
                self.say("Everything is up to date.")
            elif message.startswith("Will exit after finishing"):
                self.stop("Stopping once the running jobs have finished.")
        return True

    def stop(self, words: str) -> None:
        self.stopping = words
        self.say(words)

    def _begin(self, run: "Run", counts: dict[str, int]) -> None:
        self.has_acted = True
        jobs = {stage: count for stage, count in counts.items() if stage in run.graph.stages}
        self._tracker = Tracker(jobs, [_length(span) for span in run.plan.simulation_jobs])
        self._folder = news_folder(run.name).absolute()  # With --directory, Snakemake leaves the folder at its end.
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
        self._ticker = self._ticker or Ticker(self._tick)

    def _start(self, run: "Run", number: int, stage: str, wildcards: dict[str, str]) -> None:
        if number in self._tracker.running:
            return
        now = time.monotonic()
        job = Running(stage, now, _length(wildcards["span"]) if stage == SIMULATING else 0)
        self._tracker.start(number, job)
        path = self._folder / Task(run.graph.stages[stage], wildcards).name
        self._news.setdefault(number, NewsReader(path))
        if self._progress and not self._line and doing(stage) not in self._said:
            self._said.add(doing(stage))
            self._write_line(job, now, _PATIENCE)

    def _tick(self) -> None:
        with self._lock:
            self._read_news()
            job, now = self._tracker.oldest, time.monotonic()
            if job is None or not self._progress:
                return
            if self._line:
                trouble = "A job has failed. " * self.failures.any_job
                self._line.show(trouble + self._tracker.line(job, now), self._tracker.share)
            elif now - self._last_line > self._patience:
                self._write_line(job, now, self._patience * _BACK_OFF)

    def _write_line(self, job: Running, now: float, patience: float) -> None:
        self._last_line, self._patience = now, patience
        self.say(self._tracker.line(job, now))

    def _read_news(self) -> None:
        for number, job in self._tracker.running.items():
            for news in self._news[number].latest():
                if "warning" in news:
                    self.say(f"Warning: {news['warning']}")
                else:
                    job.message, job.share = news["message"], news["share"] or job.share


def _length(span: str) -> int:
    first, last = map(int, span.split("-"))
    return last - first + 1

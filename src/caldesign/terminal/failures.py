"""From all that Snakemake says of a failure to its one cause."""

import os
import re
import signal
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from caldesign.pipeline.causes import ending_of, stated_cause

_EXIT_STATUS = re.compile(r"returned non-zero exit status (\d+)|died with <Signals\.\w+: (\d+)>")
_NO_CAUSE = ("Exiting because a job execution failed", "At least one job did not complete")
_LONGEST = 600  # characters of one of Snakemake's messages: the log has the rest


@dataclass(frozen=True)
class _Failure:
    """`said` is what the executor said of the job, such as its state in Slurm."""

    stage: str
    log: Path | None
    said: str

    @property
    def cause(self) -> str:
        if self.log and (stated := stated_cause(self.log)):
            return stated
        printed = ending_of(self.log).strip().splitlines() if self.log else []
        last = f" Its last output was: {printed[-1][:200]}" if printed else ""
        return f"a job of the stage {self.stage} {self._ending}{last}"

    @property
    def innocence(self) -> int:
        """Rank a job that says why it failed, one that was cut short, one that never began, and one that finished."""
        if self.log is None:
            return 2
        return 0 if stated_cause(self.log) else 3 if ending_of(self.log).endswith("done\n") else 1

    @property
    def _ending(self) -> str:
        if not (found := _EXIT_STATUS.search(self.said)):
            return f"failed: {_one_line(self.said)}" if self.said else "failed."
        number = int(found[2]) if found[2] else int(found[1]) - 128
        if number == signal.SIGKILL:
            return "was killed, most likely for lack of memory. Run again with fewer --cores."
        if number in signal.valid_signals():
            return f"was ended by signal {number} ({signal.strsignal(number)})."
        return f"ended with exit status {found[1]}."


class Failures:
    def __init__(self) -> None:
        self._jobs: dict[int, _Failure] = {}
        self._messages: list[str] = []
        self.group_logs: Sequence[str] = ()  # the executor's own, for the group that failed last

    @property
    def any_job(self) -> bool:
        return bool(self._jobs)

    def of_snakemake(self, message: str) -> None:
        if not any(words in message for words in _NO_CAUSE):
            self._messages.append(message)

    def of_job(self, number: int, stage: str, logs: Sequence[str], said: str | None) -> None:
        """Snakemake logs a local job's exception just before the job's failure, and repeats failures at the end."""
        if number not in self._jobs or said or self._messages:
            said = said or (self._messages.pop() if self._messages else "")
            written = [Path(log).absolute() for log in [*logs, *self.group_logs] if Path(log).exists()]
            self._jobs[number] = _Failure(stage, written[0] if written else None, said)

    def forget(self, number: int) -> None:
        """The job has succeeded at a later attempt."""
        self._jobs.pop(number, None)

    def lines(self) -> list[str]:
        """Return the first cause and where to read more, or nothing if none is known."""
        if not self._jobs:
            return [f"Error: {_one_line(message)}" for message in self._messages[:1]]
        # When a group of cluster jobs fails, Snakemake blames them all.
        first, *others = sorted(self._jobs.values(), key=lambda each: each.innocence)
        lines = [f"Error: {first.cause}"]
        if first.log:
            lines.append(
                f"Log: {os.path.relpath(first.log)}" + (f" ({len(others)} more job(s) failed)" if others else "")
            )
        return lines


def _one_line(message: str) -> str:
    """Drop the name of Snakemake's exception and its place in our rules, which mean nothing to a user."""
    return " ".join(re.sub(r"\A\w+(Error|Exception)( in [^\n]*)?:\n", "", message).split())[:_LONGEST]

"""One call of the user's program: no shell, a time limit, a log, and no process left behind."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO

from caldesign.errors import CaldesignError, suggest, warn
from caldesign.models.curves import Curves
from caldesign.models.kinds import Kind
from caldesign.models.last_line import read_curves, read_last_line
from caldesign.models.outcome import Outcome
from caldesign.problem.problem import Problem

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_SHELL_WORDS = {"|", "||", "&&", ">", ">>", "<", "2>", "2>&1", ";"}
_SCRIPT_SUFFIXES = {".py", ".sh", ".r", ".jl", ".m", ".pl", ".js", ".rb", ".lua", ".jar"}
_MARK = "CALDESIGN_CALL"
_TAIL_BYTES = 65_536
_CURVE_BYTES = 2**24  # of a last line that holds whole curves, perhaps of more than the responses
_LAST_LINES = 6  # of what a failed program said, for the message
# How the kernel or a scheduler ends a program that takes too much. A shell reports 128 + the signal.
_KILLED = (-signal.SIGKILL, 128 + signal.SIGKILL, -signal.SIGTERM, 128 + signal.SIGTERM)
# Where an allocation is refused instead, Python, C++, Java, Julia, R, Fortran and C say one of these.
_OUT_OF_MEMORY = re.compile(r"MemoryError|bad_alloc|out of memory|cannot allocate|oom[-_]kill", re.IGNORECASE)


class Command(Kind):
    in_process = False
    calls_per_job = 1

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        command = problem.settings.model.command or ""
        try:
            self.words = shlex.split(command) if isinstance(command, str) else command
        except ValueError as error:
            raise CaldesignError(f"model.command cannot be split into words: {error}.") from None
        self._folder, self._timeout = problem.folder, problem.settings.model.timeout
        names = [*problem.whole_region.names, *problem.settings.parameters]
        used = {match[1] for word in self.words for match in _PLACEHOLDER.finditer(word)} - {None}
        self._used = used
        for name in sorted(used - set(names)):
            raise CaldesignError(
                f"model.command: {{{name}}} is not a factor or parameter. {suggest(name, names)} "
                "For a plain brace, write it twice."
            )
        if missing := [name for name in problem.settings.parameters if name not in used]:
            raise CaldesignError(f"model.command never passes {{{missing[0]}}} to the program. Add it.")
        if isinstance(command, str) and (found := _SHELL_WORDS.intersection(self.words)):
            raise CaldesignError(f"model.command has {min(found)!r}, but runs with no shell. Put that in a script.")

    @property
    def curves(self) -> Curves | None:
        curves = Curves.stated(self.problem)
        return curves if curves and curves.along not in self._used else None

    def definition(self) -> list[str]:
        return self.words

    def check(self) -> None:
        self.check_program()

    def check_program(self) -> None:
        program = self.words[0]
        if not shutil.which(self._folder / program if "/" in program else program):
            exists = (self._folder / program).is_file()
            mend = f"Write ./{Path(program).name} and make it executable." if exists else "Check its path."
            raise CaldesignError(f"model.command: {program!r} cannot be run from {self._folder}. {mend}")
        for script in self.words[1:2]:
            named = re.fullmatch(r"[\w./ ]+", script) and Path(script).suffix.lower() in _SCRIPT_SUFFIXES
            if named and not (self._folder / script).exists():
                warn(f"model.command: there is no {script} in {self._folder}, where the command runs.")

    def own_files(self) -> list[Path]:
        """Return the program, if it is named by a relative path, and any scripts among its arguments."""
        program = self.words[0]
        names = [program] if "/" in program and not Path(program).is_absolute() else []
        names += [word for word in self.words if Path(word).suffix.lower() in _SCRIPT_SUFFIXES]
        return [self._folder / name for name in dict.fromkeys(names) if (self._folder / name).is_file()]

    def wrote(self, log: Path, inputs: Mapping[str, float | str]) -> bool:
        with contextlib.suppress(KeyError), log.open("rb") as stream:
            heading = _heading(self._filled(inputs))
            return stream.read(len(heading)) == heading
        return False

    def call(self, inputs: Mapping[str, float | str], log: Path) -> Outcome:
        words = self._filled(inputs)
        log.parent.mkdir(parents=True, exist_ok=True)
        # Files, not pipes: a child that outlives the program would hold a pipe open.
        with log.open("w+b") as errors, tempfile.TemporaryFile(dir=log.parent) as output:
            errors.write(_heading(words))
            errors.flush()
            start = errors.tell()
            outcome = self._run(words, output, errors)
            printed, complaint = _tail(output, 0), _tail(errors, start)
            if not outcome and (curves := self.curves):
                outcome = read_curves(_tail(output, 0, _CURVE_BYTES), self.responses, curves)
            outcome = outcome or read_last_line(printed, self.responses)
            if outcome.status == "crashed" and _OUT_OF_MEMORY.search("\n".join(complaint[-_LAST_LINES:])):
                outcome = replace(outcome, status="killed")
            errors.write(b"--- standard output\n")
            output.seek(0)
            shutil.copyfileobj(output, errors)
            errors.write(f"--- {outcome.status} {outcome.detail}\n".encode())
        said = "\n".join((complaint or printed * (outcome.status == "crashed"))[-_LAST_LINES:])[-1500:]
        if outcome.status == "ok" or not said:
            return outcome
        return replace(outcome, detail=f"{outcome.detail}; it said: {said}")

    def _filled(self, inputs: Mapping[str, float | str]) -> list[str]:
        def fill(match: re.Match[str]) -> str:
            return match[0][0] if match[1] is None else _word(inputs[match[1]])

        return [_PLACEHOLDER.sub(fill, word) for word in self.words]

    def _run(self, words: list[str], output: IO[bytes], errors: IO[bytes]) -> Outcome | None:
        mark = uuid.uuid4().hex
        environment = os.environ | {_MARK: mark}
        try:
            process = subprocess.Popen(
                words,
                cwd=self._folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
            )
        except OSError as error:
            raise CaldesignError(f"model.command: {words[0]!r} cannot be started: {error.strerror}.") from None
        try:
            status = process.wait(self._timeout)
        except BaseException as interruption:
            _kill_all(process.pid, mark)
            process.wait()
            if not isinstance(interruption, subprocess.TimeoutExpired):
                raise
            return Outcome("timeout", detail=f"stopped after {self._timeout:g} s")
        if status in (*_KILLED, -signal.SIGINT):
            # If the whole run is being killed, our turn is next, and this call has not failed.
            time.sleep(1)
        if status:
            word = "killed" if status in _KILLED else "crashed"
            return Outcome(word, detail=f"exit status {status}" if status > 0 else f"signal {-status}")
        return None


def _heading(words: list[str]) -> bytes:
    return f"$ {shlex.join(words)}\n--- standard error\n".encode()


def _word(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _tail(file: IO[bytes], start: int, most: int = _TAIL_BYTES) -> list[str]:
    file.seek(max(file.seek(0, os.SEEK_END) - most, start))
    text = file.read().decode("utf-8-sig", errors="replace")
    return [line.strip() for line in text.splitlines() if line.strip()]


def _kill_all(pid: int, mark: str) -> None:
    """Kill a program and all that it started. Those that left its tree still carry its mark."""
    import psutil

    for _ in range(20):
        doomed = [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get(_MARK) == mark
        ]
        with contextlib.suppress(psutil.Error):
            root = psutil.Process(pid)
            if root.status() != psutil.STATUS_ZOMBIE:
                doomed += [root, *root.children(recursive=True)]
        if not doomed:
            return
        for process in doomed:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.05)

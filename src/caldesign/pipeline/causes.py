"""Why a job failed, from the end of its log."""

import os
from pathlib import Path

# A job's log ends with one of these and its message: a mistake that the user can mend, or any other exception.
ERROR_MARK, CRASH_MARK = "caldesign error: ", "caldesign failed: "
_TAIL = 100_000  # bytes: a model may have printed without end


def ending_of(log: Path) -> str:
    try:
        with log.open("rb") as stream:
            stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL, 0))
            return stream.read().decode(errors="replace")
    except OSError:
        return ""


def stated_cause(log: Path) -> str | None:
    text = ending_of(log)
    return next((text.rpartition(mark)[2].strip() for mark in (ERROR_MARK, CRASH_MARK) if mark in text), None)


def recent_causes(logs: Path, since: float) -> list[str]:
    """Return each cause once. Some file systems keep time to two seconds."""
    recent = [log for log in sorted(logs.rglob("*.log")) if log.stat().st_mtime >= since - 2]
    return list(dict.fromkeys(filter(None, map(stated_cause, recent))))

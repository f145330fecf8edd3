"""Progress of the Python functions, in a terminal or a notebook. Anywhere else they stay silent."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from caldesign.errors import LISTENERS
from caldesign.terminal.status_line import StatusLine, Ticker, is_live
from caldesign.terminal.wording import doing, duration

QUIET_SECONDS = 2.0  # work that is done sooner shows nothing


class _NotebookLine:
    """One output of the running cell, which is updated in place."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._shown = ""

    def show(self, text: str, share: float | None = None) -> None:
        from IPython.display import display

        if text == self._shown:
            return
        self._shown, content = text, {"text/plain": text}
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def clear(self) -> None:
        self.show("")


class Progress:
    """The stage, its last word, the time spent, and the stage's time left where it says how far it is."""

    def __init__(self, line: StatusLine | _NotebookLine | None) -> None:
        self._line, self._started = line, time.monotonic()
        self.begin("")

    def begin(self, stage: str) -> None:
        self._stage, self._message, self._since = stage, "", time.monotonic()
        self._share: float | None = None

    def hear(self, message: str, share: float | None) -> None:
        self._message, self._share = message, share or self._share

    def tick(self) -> None:
        now, share = time.monotonic(), self._share
        if self._line and now - self._started > QUIET_SECONDS:
            text = f"{doing(self._stage)}: {duration(now - self._started)} so far"
            if share:
                text += f", {share:.0%} done, about {duration((now - self._since) * (1 - share) / share)} left"
            self._line.show(text + (f" ({self._message})" if self._message else ""))

    def make_room(self, record: logging.LogRecord) -> bool:
        if self._line and record.levelno >= logging.WARNING:
            self._line.clear()
        return True


@contextmanager
def shown_progress() -> Iterator[Progress]:
    """A model that itself calls caldesign gets no second line."""
    line = None if LISTENERS else _line()
    progress = Progress(line)
    if line is None:
        yield progress
        return
    logger, ticker = logging.getLogger("caldesign"), Ticker(progress.tick)
    LISTENERS.append(progress.hear)
    logger.addFilter(progress.make_room)
    try:
        yield progress
    finally:
        ticker.stop()
        logger.removeFilter(progress.make_room)
        LISTENERS.remove(progress.hear)
        line.clear()


def _line() -> StatusLine | _NotebookLine | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _NotebookLine()
    return StatusLine(sys.stderr) if is_live(sys.stderr) else None

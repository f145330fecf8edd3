"""One line that is redrawn in place, and a clock to redraw it by."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

_BAR = 12  # characters
_TICK = 0.2  # seconds


def is_live(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


class StatusLine:
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._shown = stream, ""

    def show(self, text: str, share: float | None = None) -> None:
        if share is not None:
            filled = round(_BAR * share)
            text = f"[{'#' * filled}{'-' * (_BAR - filled)}] {text}"
        with suppress(OSError, ValueError):  # The terminal may have closed, which is no reason to lose the work.
            # A line that wrapped could not be redrawn.
            text = text[: (os.get_terminal_size(self._stream.fileno()).columns or 80) - 1]
            if text != self._shown:
                print(f"\r{text}\x1b[K", end="", file=self._stream, flush=True)
        self._shown = text

    def clear(self) -> None:
        self.show("")


class Ticker:
    """Calls a function several times a second, in a thread, until it is stopped."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[tick], daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _run(self, tick: Callable[[], None]) -> None:
        while not self._stopped.wait(_TICK):
            tick()

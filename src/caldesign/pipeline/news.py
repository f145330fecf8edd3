"""How a job, on whichever machine, tells the progress display what it is doing: a file of its own, a line for each."""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from caldesign.pipeline.snapshot import FOLDER


def news_folder(run: str) -> Path:
    """It exists only while a display follows the run."""
    return FOLDER / f"news.{run}"


class NewsWriter(logging.Handler):
    """As a handler, it passes on what is logged at WARNING level."""

    def __init__(self, path: Path) -> None:
        super().__init__(logging.WARNING)
        self._path = path

    def emit(self, record: logging.LogRecord) -> None:
        self._write(warning=record.getMessage())

    def hear(self, message: str, share: float | None) -> None:
        self._write(message=message, share=share)

    def _write(self, **news: object) -> None:
        with suppress(OSError), self._path.open("a") as stream:  # The display may have gone.
            stream.write(json.dumps(news) + "\n")


class NewsReader:
    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0

    def latest(self) -> list[dict[str, Any]]:
        """Return the whole lines that have come since the last call."""
        try:
            with self._path.open("rb") as stream:
                stream.seek(self._position)
                lines = stream.read().split(b"\n")[:-1]
            self._position += sum(len(line) + 1 for line in lines)
            return [json.loads(line) for line in lines]
        except (OSError, ValueError):
            return []

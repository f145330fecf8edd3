"""The record of what each task last made: from which version of everything, and with what content."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from caldesign.tables.atomic import write_together


def publish(results: Path, task: str, version: str | None, contents: Mapping[Path, bytes]) -> None:
    """Write a task's outputs, and then its receipt."""
    receipt = {"version": version, "files": {path.name: _digest(content) for path, content in contents.items()}}
    write_together({**contents, _path(results, task): json.dumps(receipt).encode()})


def is_current(results: Path, task: str, version: str, outputs: Iterable[Path]) -> bool:
    """Return whether the task was last done at this version, and what is left of its outputs is what it made."""
    try:
        receipt = json.loads(_path(results, task).read_bytes())
        return receipt["version"] == version and all(
            receipt["files"][path.name] == _digest(path.read_bytes()) for path in outputs if path.exists()
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _path(results: Path, task: str) -> Path:
    return results / ".receipts" / f"{task}.json"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

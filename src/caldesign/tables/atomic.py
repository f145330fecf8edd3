"""Write a file whole or not at all, and keep two processes from doing the same work."""

import fcntl
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import IO


def write_atomically(path: Path, content: bytes) -> None:
    """Put `content` at `path`. After a kill or a full disk, `path` is as it was or complete."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write several files, and put them in place, in order, only once all are on the disk."""
    partials = {path: path.with_name(f".{uuid.uuid4().hex}.partial") for path in contents}
    try:
        for path, partial in partials.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as stream:
                stream.write(contents[path])
                stream.flush()
                os.fsync(stream.fileno())
        for path, partial in partials.items():
            partial.replace(path)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def hold_lock(path: Path, wait: bool) -> IO[bytes]:
    """Lock `path` until the returned file is closed or this process dies, so a kill leaves no stale lock.

    Without `wait`, raise BlockingIOError if another process has it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        file.close()
        raise
    except OSError:
        pass  # Some cluster file systems have no locks.
    return file

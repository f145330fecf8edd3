"""Write a file whole or not at all, and keep two processes from doing the same work."""

import fcntl
import os
import uuid
from pathlib import Path
from typing import IO


def write_atomically(path: Path, content: bytes) -> None:
    """Put `content` at `path`. After a kill or a full disk, `path` is as it was or complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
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

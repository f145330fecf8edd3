"""Keep standard output for results.

A model may print from Python, C, Fortran or a child process, and at import or at exit. All of those end at file
descriptor 1, so that is what is pointed at standard error.
"""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TextIO


def divert() -> None:
    """Send all further output of this process to standard error."""
    sys.stdout.flush()
    os.dup2(2, 1)


def reserve() -> TextIO:
    """Divert, and return the only stream that still reaches standard output."""
    kept = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    divert()
    return kept


@contextmanager
def diverted() -> Iterator[None]:
    """Divert for a while, in a process whose standard output others use, and again when it exits."""
    import ctypes

    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        # Exit handlers run last first, so this one comes before any that the model has just registered.
        atexit.register(divert)

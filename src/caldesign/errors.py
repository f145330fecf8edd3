"""How caldesign tells users of their mistakes and of doubts about a result."""

import difflib
import io
import logging
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class CaldesignError(ValueError):
    """A mistake that the user can mend. Commands show its message without a traceback."""


class CaldesignWarning(UserWarning):
    """A doubt about a result. The pipeline stores these with the result and puts them in the report."""


def warn(message: str) -> None:
    warnings.warn(message, CaldesignWarning, stacklevel=2)


@contextmanager
def attributed_to(source: str) -> Iterator[None]:
    """Make sure that a user's error names the file it is about."""
    try:
        yield
    except CaldesignError as error:
        if str(error).startswith(source):
            raise
        raise CaldesignError(f"{source}: {error}") from None


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather caldesign's warnings in a list, once each, instead of showing them."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", CaldesignWarning)
        show = warnings.showwarning

        def record(message: Warning | str, category: type[Warning], *where: object) -> None:
            if not issubclass(category, CaldesignWarning):
                show(message, category, *where)  # type: ignore[arg-type]
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = record  # type: ignore[assignment]
        yield messages


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    names = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from: {', '.join(list(names.values())[:40])}." if names else ""


def print_in_any_locale() -> None:
    """Let a terminal that lacks a character show an escape for it, instead of ending the run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


# Whatever shows progress adds itself here. It is told a message, and the share of the step that is done, if known.
LISTENERS: list[Callable[[str, float | None], None]] = []


def progress(message: str, share: float | None = None) -> None:
    """Say what a long step is doing. Jobs print this; programs can listen to the `caldesign` logger."""
    logging.getLogger("caldesign").info(message)
    advance(share, message)


def advance(share: float | None, message: str = "") -> None:
    """Tell the progress display, and no log, what share of a long step is done."""
    for listener in LISTENERS:
        listener(message, share)


def advancing(items: Collection[T]) -> Iterator[T]:
    """Yield the items, and tell the progress display as each is done."""
    for done, item in enumerate(items, 1):
        yield item
        advance(done / len(items))

"""Text as people type it, reduced to forms that can be compared."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\u00ad"))
_GUARD = re.compile(r"'[=+\-@\t\r\n]")


def unguard(text: str) -> str:
    """Drop the apostrophe that stops a spreadsheet from taking text for a formula."""
    return text[1:] if _GUARD.match(text) else text


def trim(text: str) -> str:
    """Drop the guard, invisible characters and stray spaces of any kind."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(unguard(text.strip()).split())


def plain(text: str) -> str:
    """Trim, and unify Unicode's forms of a letter. Not for numbers: it turns 10² into 102."""
    return unicodedata.normalize("NFKC", trim(text))


def fold(text: str) -> str:
    return plain(text).casefold()


def shown(cell: object) -> str:
    """Quote a cell for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")

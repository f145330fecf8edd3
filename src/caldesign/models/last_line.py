"""Read a program's answer: the last line that it printed is a JSON object, or the responses in order."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from caldesign.models.curves import Curves
from caldesign.models.outcome import Outcome

_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_LIST = re.compile(r"[\[(]([^\[\]()]*)[\])]")
# How JSON, R and a table with a gap say that one of several responses has no value.
_NO_VALUE = ("null", "none", "na", "")


def read_last_line(lines: Sequence[str], responses: Sequence[str]) -> Outcome:
    if not lines:
        return Outcome("unreadable", detail="it printed nothing")
    line, shown = lines[-1], f"its last line, {lines[-1][:200]!r},"
    if line.startswith("{"):
        try:
            entries = json.loads(line)
        except (ValueError, RecursionError):
            return Outcome("unreadable", detail=f"{shown} is not a JSON object")
        named = {name: number for name, value in entries.items() if (number := _entry(value)) is not None}
        for name in responses:
            if name in entries and name not in named:
                return Outcome("unreadable", detail=f"in {shown} {name} is not one number")
        return Outcome.by_name(named, responses, strict=False)
    if len(responses) == 1:
        if (value := _number(line)) is None:
            return Outcome("unreadable", detail=f"{shown} is not one number")
        return Outcome.in_order([value], responses, f"it printed {line}")
    words = _SEPARATOR.split(line[1:-1].strip() if line[0] + line[-1] in ("[]", "()") else line)
    if len(words) == len(responses) + 1 and not words[-1]:
        words.pop()
    values = [number for word in words if (number := _entry(word)) is not None]
    wanted = f"a JSON object, or {len(responses)} numbers in the order {', '.join(responses)}"
    if len(values) == len(words) < len(responses):
        return Outcome("unreadable", detail=f"{shown} omits the response {responses[len(values)]!r}. Print {wanted}")
    if not len(values) == len(words) == len(responses):
        return Outcome("unreadable", detail=f"{shown} is not {wanted}")
    return Outcome.in_order(values, responses, f"it printed {line}")


def read_curves(lines: Sequence[str], responses: Sequence[str], curves: Curves) -> Outcome:
    """Read a list in place of each number. That of a lone response needs no brackets."""
    if not lines:
        return Outcome("unreadable", detail="it printed nothing")
    line, shown = lines[-1], f"its last line, {lines[-1][:200]!r},"
    if line.startswith("{"):
        try:
            return curves.outcome(json.loads(line), responses, strict=False)
        except (ValueError, RecursionError):
            return Outcome("unreadable", detail=f"{shown} is not a JSON object")
    texts = _LIST.findall(line) or [line]
    lists = [[_entry(word) for word in _SEPARATOR.split(text.strip().rstrip(",;"))] for text in texts]
    stray = len(texts[0]) < len(line) and re.search(r"\w", _LIST.sub("", line))
    if len(lists) != len(responses) or stray or any(None in each for each in lists):
        wanted = f"a list of numbers in brackets for each of {', '.join(responses)}"
        return Outcome("unreadable", detail=f"{shown} is not a JSON object, or {wanted}")
    return curves.outcome(dict(zip(responses, lists, strict=True)), responses, strict=False)


def _entry(value: Any) -> float | None:
    """Return one of several answers as a number, or None if it is something else."""
    if isinstance(value, list) and len(value) == 1:  # R's jsonlite writes each number so
        value = value[0]
    return math.nan if str(value).lower() in _NO_VALUE else _number(str(value))


def _number(word: str) -> float | None:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", word))
    except ValueError:
        return None

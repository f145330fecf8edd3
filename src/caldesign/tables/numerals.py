"""Numbers written as text, with either decimal mark, and perhaps censored."""

import re
from collections.abc import Iterable

from caldesign.tables.spelling import trim

MISSING = {
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing",
    "-", "--", "---", "—", ".", "?",
}  # fmt: skip
_ASCII = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans("−–‐‑‒﹣’", "------'")
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_PLAIN = {m: re.compile(rf"[+-]?(?:\d+[{m}]?\d*|[{m}]\d+){_EXPONENT}", re.ASCII) for m in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}
# Accountants and some instruments write -1.5 as (1.5) or 1.5-.
_NEGATIVE = re.compile(r"\( ?([\d.,][^()]*?) ?\)|([\d.,].*?) ?-")
# Markdown may escape the sign of a bound.
_BOUND = re.compile(r"(?:\\?(<=|=<|>=|=>|[<>≤≦⩽≥≧⩾])|&([lg][te]);) ?")
_BELOW_SIGNS = {"<", "<=", "=<", "≤", "≦", "⩽", "lt", "le"}
_STRICT_SIGNS = {"<", ">", "lt", "gt"}
_LONGEST = 400  # bounds the patterns' backtracking, and is longer than any float written in full


def tidy(text: str) -> str:
    text = trim(text)
    return text if text.isascii() else text.translate(_ASCII)


def split_bound(text: str) -> tuple[int, bool, str]:
    """Split tidied text such as ≤0.05 into its side (-1 below, 1 above, 0 none), whether equality counts, and 0.05."""
    found = _BOUND.match(text)
    if not found:
        return 0, False, text
    sign = found[1] or found[2]
    return -1 if sign in _BELOW_SIGNS else 1, sign not in _STRICT_SIGNS, text[found.end() :]


def with_leading_minus(text: str) -> str:
    """Return tidied text with (1.5) or 1.5- written as -1.5."""
    found = text.endswith((")", "-")) and len(text) <= _LONGEST and _NEGATIVE.fullmatch(text)
    return f"-{found[1] or found[2]}" if found else text


def _numeral(cell: str) -> str:
    return with_leading_minus(split_bound(tidy(cell))[2])


def parse(text: str, mark: str) -> float | None:
    """Return the value of tidied text in which `mark` is the decimal mark, or None if it has none."""
    if len(text) > _LONGEST:
        return None
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", ".").lower().replace("d", "e"))
    if grouped := _GROUPED[mark].fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    text = _numeral(cell)
    return parse(text, ".") is not None or parse(text, ",") is not None


def marks_shown(cells: Iterable[object]) -> set[str]:
    """Return the decimal marks that some cell proves: 0,5 and 1.234,5 prove the comma, 1,234 nothing."""
    marks: set[str] = set()
    for cell in cells:
        # A cell with only a proven mark in it has nothing to add, bar the rare 1.234.567.
        if isinstance(cell, str) and (("." in cell and "." not in marks) or ("," in cell and "," not in marks)):
            text = _numeral(cell)
            possible = [mark for mark in ".," if parse(text, mark) is not None]
            if len(possible) == 1:
                marks.update(possible)
    return marks

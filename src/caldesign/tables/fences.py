"""Tables inside a Markdown fence, as they are copied from a notebook, a wiki or a chat."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from caldesign.errors import warn
from caldesign.tables.header import Header

_FENCE = re.compile(r"\s*(?:`{3,}|~{3,})[^`,;|\t]*[,;\s]*")


def without_fences(label: str, lines: list[str], header: Header, split: Callable[[str], Sequence[object]]) -> list[str]:
    """Blank the fences, and the prose or code after a fenced table. Any stretch that holds more data is kept."""
    fences = [at for at, line in enumerate(lines) if _FENCE.fullmatch(line)]
    kept = list(lines)
    is_fenced = sum(at < header.row for at in fences) % 2 == 1
    for start, end in pairwise([*fences, len(lines)]):
        if start < header.row:
            continue
        kept[start] = ""
        rows = {at + 1: split(lines[at]) for at in range(start + 1, end)}
        if is_fenced and not any(map(header.is_data, rows.values())):
            kept[start:end] = [""] * (end - start)
            if doubtful := [number for number, cells in rows.items() if any(header.valued(cells))]:
                warn(f"{label}, row {doubtful[0]} has a value but is outside the table's fence, so it is ignored.")
    return kept

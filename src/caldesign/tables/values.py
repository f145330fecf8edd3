"""Turn the wanted cells into floats, or say why a cell cannot be trusted."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from caldesign.errors import suggest, warn
from caldesign.tables.body import Body
from caldesign.tables.censored import is_ambiguous, side_of_word
from caldesign.tables.columns import Cells, Column, Limits, cell_error, listed
from caldesign.tables.header import Table
from caldesign.tables.numerals import MISSING, marks_shown, parse, split_bound, tidy, with_leading_minus
from caldesign.tables.sheets.marks import ERROR, UNCALCULATED
from caldesign.tables.spelling import fold, plain, shown, trim, unguard

_SIMPLE = {mark: re.compile(rf"[0-9{mark}eE+\- ]*") for mark in ".,"}
_NUMBER_TYPES = (int, float, Decimal, np.integer, np.floating)


class _BadCell(Exception):
    """What is wrong with a cell, before its place is added."""


class _Reading(NamedTuple):
    value: float
    side: int = 0
    inclusive: bool = False
    remark: str = ""  # how the cell was understood, if that calls for a warning


_NEGATIVE = "read as negative. If that is not meant, type the number alone."
_NOT_DETECTED = 'read as "not detected": below the lower limit. If it means "not determined", leave the cell blank.'


def to_cells(table: Table, body: Body, columns: Sequence[Column], decimal: str | None) -> Cells:
    shape = (len(body.rows), len(columns))
    values, censoring, inclusive = np.full(shape, np.nan), np.zeros(shape, np.int64), np.zeros(shape, bool)
    found = {column: [row[at] for row in body.rows] for at, column in enumerate(table.header.matches)}
    numeric = [cells for column, cells in found.items() if not (column.categories or column.is_label)]
    numbers = _Numbers(table, body, numeric, decimal)
    for at, column in enumerate(columns):
        if column not in found:
            continue
        if column.is_label:
            values[:, at] = _ranks(table.label, column.name, body.numbers, found[column])
            continue
        if not column.categories and (simple := numbers.all_simple(found[column])) is not None:
            values[:, at] = simple
            continue
        read = _category_reader(column.categories) if column.categories else partial(numbers.read, column.limits)
        remarks = defaultdict(list)
        for index, (row, cell) in enumerate(zip(body.numbers, found[column], strict=True)):
            try:
                reading = read(cell)
                if math.isnan(reading.value) and not column.blank_ok:
                    state = f"{shown(cell)} marks a missing value" if trim(str(cell)) else "the cell is blank"
                    raise _BadCell(f"{state}. Fill it in, or delete the row.")
            except _BadCell as fault:
                raise cell_error(table.label, row, column.name, str(fault)) from None
            values[index, at] = reading.value
            if reading.side:
                censoring[index, at], inclusive[index, at] = reading.side, reading.inclusive
            if reading.remark:
                remarks[reading.remark].append(f"{shown(cell)} in row {row}")
            if numbers.doubt and not numbers.warned:
                numbers.warned = True
                warn(f"{table.label}, row {row}, column {column.name!r}: {numbers.doubt}")
        for remark, cells in remarks.items():
            warn(f"{table.label}, column {column.name!r}: {listed(cells)} {'are' if cells[1:] else 'is'} {remark}")
    units = {column.name: unit for column, [(_, unit), *_] in table.header.matches.items()}
    return Cells(values, np.array(body.numbers, dtype=np.int64), censoring, inclusive, units, table.label)


def _ranks(label: str, name: str, rows: list[int], cells: list[object]) -> list[int]:
    """Return each label's rank: numbers by their size, and then text. Text is kept apart as typed, 1.1 from 1.10."""
    texts = [f"{cell:.15g}" if isinstance(cell, float) else trim(str(cell)) for cell in cells]
    sizes = {text: _as_number(text) for text in texts}
    faulty = {text for text in sizes if tidy(text).casefold() in MISSING or text.startswith((ERROR, UNCALCULATED))}
    for row, text in zip(rows, texts, strict=True):
        if text in faulty:
            missing = f"the row has no label. Say which {name} it belongs to, in every row."
            raise cell_error(label, row, name, _diagnosis(text) if text.startswith((ERROR, UNCALCULATED)) else missing)
    ordered = sorted(sizes, key=lambda text: (sizes[text] is None, sizes[text] or 0.0, text))
    ranks = {text: rank for rank, text in enumerate(ordered)}
    return [ranks[text] for text in texts]


class _Numbers:
    """Reads numbers by the decimal mark that the user set or the file shows."""

    def __init__(self, table: Table, body: Body, columns: list[list[object]], decimal: str | None) -> None:
        self.doubt, self.warned = "", False
        delimiter = table.header.delimiter
        texts = [cell for cell in chain.from_iterable(columns) if isinstance(cell, str)]
        marks, joined = marks_shown(texts), "".join(texts)
        elsewhere = set() if marks else marks_shown(chain.from_iterable(body.sample))
        # Run sheets have commas between cells, and must read the same whatever is set for other files.
        if "," not in joined and (delimiter == "," or (delimiter != ";" and decimal is None)):
            if not marks and "." in joined and (decimal == "," or (not decimal and elsewhere == {","})):
                warn(f"{table.label}: numbers such as 1.234 are read with a decimal point, not as thousands.")
            decimal = "."
        marks = marks or elsewhere
        self.stated, self.mixed = decimal is not None, len(marks) > 1
        # Files with these delimiters seldom group thousands this way: it may be a second decimal mark.
        self.unlikely = "" if self.stated else {",": ",", ";": "."}.get(delimiter, "")
        self.mark = decimal or (marks.pop() if len(marks) == 1 else None)

    def all_simple(self, cells: list[Any]) -> NDArray[np.float64] | None:
        """Read at once a column that has nothing but plain, finite numbers."""
        kinds, mark = set(map(type, cells)), self.mark or "."
        with suppress(ValueError, OverflowError):
            if kinds <= {float, int}:
                values = np.array(cells, dtype=np.float64)
            elif kinds == {str} and self.mark and _SIMPLE[mark].fullmatch("".join(cells)):
                values = np.array([float(cell.replace(",", ".")) for cell in cells])
            else:
                return None
            return values if np.isfinite(values).all() else None
        return None

    def read(self, limits: Limits | None, cell: object) -> _Reading:
        if isinstance(cell, str):
            reading = self._read_text(limits, cell)
        elif isinstance(cell, _NUMBER_TYPES) and not isinstance(cell, bool | np.timedelta64):
            reading = _Reading(float(Decimal(cell) if isinstance(cell, int) else cell))
        else:
            raise _BadCell(_diagnosis(cell))
        if math.isinf(reading.value):
            raise _BadCell(f"{shown(cell)} is not a finite number. Correct it, or delete the row.")
        return reading

    def _read_text(self, limits: Limits | None, cell: str) -> _Reading:
        text = tidy(cell)
        if text.casefold() in MISSING:
            return _Reading(math.nan)
        side, inclusive, numeral = split_bound(text)
        # After a bound, brackets may only enclose the limit, as in <(0.05).
        signed = numeral if side else with_leading_minus(numeral)
        value = self._value(cell, signed)
        if value is None:
            if limits and (side := side_of_word(text)):
                return _Reading(_stated_limit(limits, side, cell), side, remark=_NOT_DETECTED * is_ambiguous(text))
            raise _BadCell(_diagnosis(cell))
        if side and not limits:
            raise _BadCell(f"{shown(cell)} is not a number but a bound, as only a measurement may be. Type the value.")
        return _Reading(value, side, inclusive, _NEGATIVE * (signed != numeral))

    def _value(self, cell: str, text: str) -> float | None:
        point, comma = parse(text, "."), parse(text, ",")
        if point is None or comma is None:
            value, mark = (comma, ",") if point is None else (point, ".")
            if value is None:
                return None
            if self.stated and mark != self.mark:
                raise _BadCell(
                    f"{shown(cell)} does not fit tables.decimal, which is {self.mark!r}. Correct one of them."
                )
            if self.mixed and mark == ",":
                self.doubt = f"{shown(cell)} is read as {value:g}, though other cells have decimal points."
            return value
        if point == comma:
            return point
        if self.mark is None or (self.mark == self.unlikely and self.mark not in text):
            small, large = sorted((point, comma), key=abs)
            raise _BadCell(f'{shown(cell)} could be {small:g} or {large:g}. Set tables.decimal to "." or ",".')
        value = point if self.mark == "." else comma
        if self.mark not in text and not self.stated:
            self.doubt = (
                f"{shown(cell)} is read as {value:g}, because other cells have {self.mark!r} as their "
                "decimal mark. Set tables.decimal to confirm this."
            )
        return value


def _stated_limit(limits: Limits, side: int, cell: str) -> float:
    limit, end, sign = (limits.low, "low", "<") if side < 0 else (limits.high, "high", ">")
    if math.isinf(limit):
        raise _BadCell(
            f"{shown(cell)} is not a number, and names no limit. Type {sign} and the limit, or set "
            f"{limits.key}: {{{end}: ...}}. If nothing was measured, leave the cell blank."
        )
    return limit


def _diagnosis(cell: object) -> str:
    text = tidy(str(cell))
    if text.startswith(UNCALCULATED):
        return "the formula has no saved result. Open the workbook in a spreadsheet program and save it."
    if text.startswith(ERROR) or re.fullmatch(r"#[A-Z/0]+[!?]", text):
        return f"{shown(text.removeprefix(ERROR))} is a spreadsheet error. Mend the formula, or type the value."
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) or re.fullmatch(
        r"\d+([-/.])\w+\1\d+.*|\d+:\d\d.*", text
    ):
        return f"{shown(cell)} is a date or time. Format the column as numbers, and type the value again."
    if text.casefold() in ("true", "false"):
        return f"{shown(cell)} is a boolean, not a number. Type the number that it stands for."
    if text.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
        return f"{shown(cell)} is not a finite number. Correct it, or delete the row."
    if text.endswith("%"):
        return f"{shown(cell)} is a percentage. Type a plain number in the column's unit, with no % format."
    return f"{shown(cell)} is not a number. Type the number alone, and put remarks in another column."


def _as_number(cell: object) -> float | None:
    """Return a label's value, unless it has none or, like 1,234, has two."""
    text = tidy(str(cell))
    point, comma = parse(text, "."), parse(text, ",")
    if "," in text and point is not None and comma is not None:
        return None
    return comma if point is None else point


def _category_reader(categories: tuple[str, ...]) -> Callable[[object], _Reading]:
    forms: tuple[Callable[[str], object], ...] = (str, trim, plain, fold, _as_number)
    known = [[form(category) for category in categories] for form in forms]
    seen: dict[tuple[type, str], _Reading] = {}

    def look_up(cell: object, text: str) -> float:
        if text in categories and isinstance(cell, str):
            return categories.index(text)
        # A spreadsheet turns both "1" and "01" into 1, so a number can only be matched by its value.
        numeric = isinstance(cell, _NUMBER_TYPES) and not isinstance(cell, bool)
        for form, keys in list(zip(forms, known, strict=True))[-1 if numeric else 0 :]:
            key = form(unguard(text))
            hits = [index for index, other in enumerate(keys) if key is not None and other == key]
            if len(hits) == 1:
                return hits[0]
            if hits:
                rivals = " or ".join(repr(categories[index]) for index in hits)
                raise _BadCell(f"{shown(cell)} could be {rivals}. Type it exactly, as text.")
        if tidy(text).casefold() in MISSING:
            return math.nan
        if text.startswith((ERROR, UNCALCULATED)) or isinstance(cell, datetime.date):
            raise _BadCell(_diagnosis(cell))
        raise _BadCell(f"{shown(cell)} is not one of its categories. {suggest(text[:200], categories)}")

    def read(cell: object) -> _Reading:
        key = (type(cell), str(cell))
        if key not in seen:
            seen[key] = _Reading(look_up(cell, key[1]))
        return seen[key]

    return read

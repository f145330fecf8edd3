"""Pick the data out of the rows under a header, leaving blank rows, comments, units and repeated headers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from caldesign.errors import CaldesignError, warn
from caldesign.tables.columns import Column, TooManyRows, listed
from caldesign.tables.header import MARK_CENSORED, Row, Table, check_unit, match_header
from caldesign.tables.numerals import MISSING, is_number, tidy
from caldesign.tables.spelling import fold, shown, trim
from caldesign.tables.units import bare, is_known, same_unit

_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|##+$)|//|% )")
_RULE = re.compile(r"[-=_+:| ]*[-=_]{3}[-=_+:| ]*")
_SUMMARY = re.compile(
    r"(?i)\s*(?:averages?|avg|means?|median|sum|(?:grand |sub)?total|sd|st\.? ?d\.? ?(?:ev)?|standard deviation"
    r"|mittelwert|summe|moyenne|somme|promedio|m[eé]dia|suma|gemiddelde|平均|合計)[.:]?\s*"
)
_SIGNS = {"<", ">", "<=", ">=", "≤", "≥"}
_NUMERAL = re.compile(r"-?\d+(?:[.,]\d+)?")


@dataclass
class Body:
    numbers: list[int] = field(default_factory=list)
    rows: list[list[object]] = field(default_factory=list)  # the wanted cells, in the header's match order
    sample: list[Sequence[object]] = field(default_factory=list)  # whole rows, as evidence of conventions


def data_rows(table: Table, max_rows: int) -> Body:
    header, body = table.header, Body()
    columns, positions = list(header.positions), list(header.positions.values())
    reach = max(positions) + 1
    first_categories = next((c.categories or () for c, at in header.positions.items() if at == 0), ())
    marked: list[Row] = []
    summaries: list[Row] = []
    signed: list[Row] = []
    spare = [at for at in range(min(len(header.titles), 30)) if at not in _valued_positions(table)]
    under_header = True

    def wanted_in(cells: Sequence[object]) -> list[object]:
        if len(cells) < reach:
            cells = [*cells, *[""] * (reach - len(cells))]
        return [cells[at] for at in positions]

    for number, cells in table.rows:
        first = cells[0] if cells else ""
        if header.row and isinstance(first, str) and _COMMENT.match(first):
            bare_cells = [first.lstrip(" #/%"), *cells[1:]]
            if fold(first) not in map(fold, first_categories):
                if under_header and _is_units(columns, wanted_in(bare_cells)):
                    _check_units(table, number, wanted_in(bare_cells))
                elif header.is_data(bare_cells, slack=1) or (not bare_cells[0] and header.is_data(cells[1:])):
                    marked.append((number, cells))
                continue
        wanted = wanted_in(cells)
        # Most rows have a plain number, and so can be none of the other kinds.
        if under_header or not any(map(_is_plain, wanted)):
            valueless = header.row and not any(header.valued(cells))
            if valueless and _RULE.fullmatch("".join(map(str, cells))[:200]):
                continue
            if valueless and _is_header(table, columns, number, cells):
                under_header = True
                continue
            if under_header and header.row and _is_units(columns, wanted):
                _check_units(table, number, wanted)
                under_header = False
                continue
            if _is_blank(columns, wanted):
                if table.check_shape and any(map(is_number, re.split(r"[\s,;|]", " ".join(map(str, cells))))):
                    table.check_shape(number, cells)
                continue
        if table.check_shape:
            table.check_shape(number, cells)
        under_header = False
        body.numbers.append(number)
        body.rows.append(wanted)
        labels = [str(cells[at]) for at in spare if at < len(cells) and type(cells[at]) is str]
        if _SIGNS.intersection(labels):
            signed.append((number, ()))
        if labels := list(filter(_SUMMARY.fullmatch, labels)):
            summaries.append((number, labels))
        if len(body.sample) < 1000:
            body.sample.append(cells)
        if len(body.rows) > max_rows:
            raise TooManyRows(table.label)
    if 0 < len(summaries) < len(body.rows):
        warn(
            f"{table.label}: {_listed(summaries)} read as data, but labelled {shown(trim(str(summaries[0][1][0])))}. "
            "If that is a summary of other rows, delete it."
        )
    if signed and any(column.limits for column in columns):
        warn(f"{table.label}: {_listed(signed)} read without the < or > in a column of its own. {MARK_CENSORED}")
    if hidden := [(number, ()) for number in body.numbers if number in table.hidden]:
        warn(f"{table.label}: {_listed(hidden)} hidden, but read as data. To leave a row out, delete it.")
    if labelled := _labelled_rows(table, marked, body):
        kept = dict(zip(body.numbers, body.rows, strict=True)) | {n: wanted_in(c) for n, c in labelled}
        if len(kept) > max_rows:
            raise TooManyRows(table.label)
        body.numbers = sorted(kept)
        body.rows = [kept[number] for number in body.numbers]
    return body


def _valued_positions(table: Table) -> list[int]:
    return [at for column, at in table.header.positions.items() if not column.is_label]


def _is_plain(cell: object) -> bool:
    return type(cell) is float or (type(cell) is str and _NUMERAL.fullmatch(cell) is not None)


def _labelled_rows(table: Table, marked: list[Row], body: Body) -> list[Row]:
    """Tell rows with a label such as #3 in an ignored first column from rows that were commented out."""
    numbered = bool(body.sample) and all(is_number(cells[0]) for cells in body.sample)
    labelled: list[Row] = []
    if 0 not in _valued_positions(table) and not numbered:
        labelled = [row for row in marked if re.match(r"\s*#\S", str(row[1][0])) and table.header.is_data(row[1])]
    for number, cells in labelled:
        if table.check_shape:
            table.check_shape(number, cells)
    if labelled and body.rows:
        warn(f"{table.label}: {_listed(labelled)} read as data. To comment out a row, put a space after the #.")
    kept = {number for number, _ in labelled}
    if skipped := [row for row in marked if row[0] not in kept]:
        warn(f"{table.label}: {_listed(skipped)} commented out, so the values there are not used.")
    return labelled


def _listed(rows: Sequence[Row]) -> str:
    numbers = listed([number for number, _ in rows])
    return f"row {numbers} is" if len(rows) == 1 else f"rows {numbers} are"


def _is_blank(columns: list[Column], wanted: list[object]) -> bool:
    """R writes an empty row as NA throughout, which is no run if a run needs any value."""
    wanted = ["" if column.is_label else cell for column, cell in zip(columns, wanted, strict=True)]
    texts = [tidy(cell).casefold() if isinstance(cell, str) else "0" for cell in wanted]
    if not any(texts):
        return True
    if not MISSING.issuperset(texts) or all(column.blank_ok for column in columns):
        return False
    return not any(text in map(fold, c.categories or ()) for c, text in zip(columns, texts, strict=True))


def _is_header(table: Table, columns: list[Column], number: int, cells: Sequence[object]) -> bool:
    header = table.header
    if not any(cells):
        return False
    again = match_header(number, cells, columns)
    if not again.complete:
        return False
    if again.positions != header.positions:
        raise CaldesignError(
            f"{table.label}, row {number}: a second header has its columns in other places than row "
            f"{header.row}. Put all the rows under one header."
        )
    for column, [(_, unit), *_] in again.matches.items():
        if unit != header.matches[column][0][1]:
            check_unit(table.label, number, column, unit)
    return True


def _is_units(columns: list[Column], wanted: list[object]) -> bool:
    """A units row has a recognisable unit, and nothing that could be a mistyped measurement."""
    recognised = False
    for column, cell in zip(columns, wanted, strict=True):
        text = trim(str(cell))
        if not isinstance(cell, str) or fold(text) in map(fold, column.categories or ()):
            return False
        if is_number(bare(text)):
            if bare(text) != column.unit:
                return False
        elif text and column.unit and same_unit(text, column.unit):
            recognised = True
        elif re.match(r"[^\w]*\d", text) and not bare(text).startswith("1/"):
            return False
        elif not (column.categories or column.is_label) and text.casefold() not in MISSING:
            recognised |= is_known(text) or bare(text) != text
    return recognised


def _check_units(table: Table, number: int, wanted: list[object]) -> None:
    for column, cell in zip(table.header.positions, wanted, strict=True):
        if tidy(str(cell)).casefold() not in MISSING:
            check_unit(table.label, number, column, str(cell))

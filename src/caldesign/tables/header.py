"""Find a table's header among its first rows, and the wanted columns in it."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from caldesign.errors import CaldesignError, suggest, warn
from caldesign.tables.columns import Column, cell_error, check_width
from caldesign.tables.numerals import is_number
from caldesign.tables.spelling import fold, plain, shown, trim
from caldesign.tables.units import bare, is_known, is_remark, same_unit

SEARCH_ROWS = 1_000
_SEARCH_CELLS = 200_000
_BRACKETED = re.compile(r"(.+?) ?[(\[（](.*)[)\]）]")
_COMMENTED = re.compile(r"^(?:#+|%|//) ?")
_CENSORING = re.compile(r"(?i)(?:.+[ _])?cens(?:or|ored|oring)?(?:\[.*\])?")
MARK_CENSORED = "To mark a measurement as censored, type it with its sign in one cell, as in <0.05."

Row = tuple[int, Sequence[object]]


def _loose(text: str) -> str:
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", " ", fold(text))


@dataclass(frozen=True)
class Header:
    row: int
    titles: list[str]
    matches: dict[Column, list[tuple[int, str]]]  # where each column that was found is, and the unit there
    complete: bool  # no required column is missing
    delimiter: str = ""  # empty unless the table is text

    @property
    def positions(self) -> dict[Column, int]:
        return {column: found[0][0] for column, found in self.matches.items()}

    def valued(self, cells: Sequence[object]) -> Iterator[bool]:
        """Tell, for each wanted cell of a row, whether it holds a number or a category."""
        return (
            at < len(cells) and (is_number(cells[at]) or trim(str(cells[at])) in (column.categories or ()))
            for column, [(at, _), *_] in self.matches.items()
        )

    def is_data(self, cells: Sequence[object], slack: int = 0) -> bool:
        """Tell whether a row has some value, and lacks at most `slack` of those that a run needs."""
        valued = dict(zip(self.matches, self.valued(cells), strict=True))
        lacking = sum(not (has or column.blank_ok or column.optional) for column, has in valued.items())
        return any(valued.values()) and lacking <= slack


@dataclass(frozen=True)
class Table:
    """The rows under a header, whatever kind of file they came from."""

    label: str
    header: Header
    rows: Iterable[Row]
    check_shape: Callable[[int, Sequence[object]], None] | None = None  # refuses rows that may have shifted
    hidden: frozenset[int] = frozenset()  # the numbers of rows that a spreadsheet does not show


def _readings(title: str, first: bool) -> Iterator[tuple[str, str]]:
    """Yield the (name, unit) pairs that a title may stand for."""
    for text in {title, _COMMENTED.sub("", title) if first else title}:
        yield text, ""
        if len(text) < 200 and (parts := _BRACKETED.fullmatch(text)):
            yield parts[1], parts[2]


def _with_trailing_unit(title: str, column: Column) -> str:
    """Return the unit in "temp / K", "temp, K" or "temp in K". Only a unit counts: "temp sd" is not temp."""
    parts = re.fullmatch(rf"(?i){re.escape(trim(column.name))}(?: ?[/,] ?| in |[ _])(.+)", title)
    if parts and column.unit and (same_unit(parts[1], column.unit) or is_known(parts[1])):
        return parts[1]
    return ""


def match_header(row: int, cells: Sequence[object], columns: Sequence[Column], delimiter: str = "") -> Header:
    """Give each column the titles that match it most strictly, among those that no stricter match took."""
    titles = [trim(f"{cell:g}" if isinstance(cell, float) else str(cell)) for cell in cells]
    readings = [(at, *pair) for at, title in enumerate(titles) if title for pair in _readings(title, at == 0)]
    matches: dict[Column, list[tuple[int, str]]] = {}
    taken: set[int] = set()
    for form in (trim, plain, fold, _loose):
        index = defaultdict(list)
        for at, name, unit in readings:
            if at not in taken:
                index[form(name)].append((at, unit))
        matches |= {c: index[form(c.name)] for c in columns if c not in matches and form(c.name) in index}
        taken = {at for found in matches.values() for at, _ in found}
        if all(column in matches for column in columns):
            break
    for column in columns:
        if column not in matches and column.unit:
            units = ((at, _with_trailing_unit(t, column)) for at, t in enumerate(titles) if at not in taken)
            if found := [(at, unit) for at, unit in units if unit]:
                matches[column] = found
    complete = bool(matches) and all(column in matches or column.optional for column in columns)
    return Header(row, titles, matches, complete, delimiter)


def find_header(rows: Iterable[tuple[int, dict[str, Sequence[object]]]], columns: Sequence[Column]) -> Header:
    """Return the best header above the first data. Each row comes split by every possible delimiter."""

    def merit(header: Header) -> tuple[bool, int, bool, bool, int]:
        commented = bool(header.titles and _COMMENTED.match(header.titles[0]))
        words = sum(bool(title) and not is_number(title) for title in header.titles)
        # Any sentence splits at its spaces, so that split is the weakest sign of a header.
        split = header.delimiter != " "
        last = header.row if header.complete and not split else words
        return header.complete, len(header.matches), not commented, split, last

    best = Header(0, [], {}, False)
    budget, data_seen = _SEARCH_CELLS, False
    for number, splits in rows:
        if not data_seen and best.complete and any(best.valued(splits.get(best.delimiter, ()))):
            # A title that names the columns can pass for a spaced header, so look a little further.
            budget, data_seen = (2_000 if best.delimiter == " " else -1), True
        if budget < 0:
            break
        for delimiter, cells in splits.items():
            budget -= len(cells)
            if data_seen and (delimiter == " " or len(cells) == 1):
                continue
            header = match_header(number, cells, columns, delimiter)
            if not best.row or merit(header) > merit(best):
                best = header
    return best


def check_unit(label: str, row: int, column: Column, unit: str, *, any_case: bool = False) -> None:
    if not (column.unit and bare(unit)) or same_unit(unit, column.unit, any_case=any_case):
        return
    if is_remark(unit):
        warn(f"{label}, row {row}: column {column.name!r} is marked {shown(unit)} but read as {column.unit}.")
        return
    raise cell_error(
        label,
        row,
        column.name,
        f"the unit is {shown(bare(unit))}, but the problem declares {column.unit!r}. "
        "Convert the values, or write the same unit in both places.",
    )


def check_header(label: str, header: Header, columns: Sequence[Column], above: Iterable[Row] = ()) -> None:
    """Refuse missing and doubled columns and other units, and warn of what may have been overlooked."""
    check_width(label, len(header.titles))
    taken = {at for found in header.matches.values() for at, _ in found}
    others = [title for at, title in enumerate(header.titles) if title and at not in taken]
    if not header.complete:
        raise _missing(label, header, columns, others)
    where = f"{label}, row {header.row}" if header.row else label
    owners: dict[int, Column] = {}
    for column, [(at, unit), *rivals] in header.matches.items():
        title = header.titles[at]
        if rivals:
            second = rivals[0][0]
            raise CaldesignError(
                f"{where}: columns {at + 1} ({shown(title)}) and {second + 1} "
                f"({shown(header.titles[second])}) both match {column.name!r}. Rename or delete one."
            )
        if owners.setdefault(at, column).name != column.name:
            raise CaldesignError(
                f"{where}: {shown(title)} could be {owners[at].name!r} or {column.name!r}. Spell it exactly."
            )
        recased = plain(column.name) not in plain(title) and (title.isupper() or title.islower())
        check_unit(label, header.row, column, unit, any_case=recased)
    folded = {_loose(name): title for title in others for name, _ in _readings(title, False)}
    for column in columns:
        cutoff = 1.0 if column in header.matches else 0.8
        for near in difflib.get_close_matches(_loose(column.name), folded, n=1, cutoff=cutoff):
            found = header.positions.get(column)
            used = "" if found is None else f", and column {found + 1} ({shown(header.titles[found])}) is read"
            warn(f"{where}: column {shown(folded[near])} is ignored{used}. If it is {column.name!r}, name it so.")
    if any(column.limits for column in header.matches):
        for title in filter(_CENSORING.fullmatch, others):
            warn(f"{where}: column {shown(title)} is ignored. {MARK_CENSORED}")
    for number, cells in above:
        if header.is_data(cells):
            warn(f"{label}, row {number} looks like data but is above the header, so it is ignored.")
            break


def _missing(label: str, header: Header, columns: Sequence[Column], others: list[str]) -> CaldesignError:
    absent = [c.name for c in columns if c not in header.matches and not c.optional]
    absent = absent or [column.name for column in columns]
    message = f"{label} has no column {', '.join(map(repr, absent[:20]))}."
    names = [title[:60] for title in others if not is_number(title)]
    if not names and not header.matches:
        return CaldesignError(f"{message} Put a row of column names above the data.")
    titles = ", ".join(shown(title) for title in header.titles[:20] if title)
    message += f" Row {header.row} has {titles}." if header.row else f" It has {titles}."
    hint = suggest(absent[0], names)
    if hint.startswith("Did"):
        message += f" {hint}"
    message += " Add the column or correct its name."
    if header.delimiter and not "".join([*absent, *names]).isascii():
        message += " If letters look wrong here, set tables.encoding."
    return CaldesignError(message)

"""Split a text file into a header and rows, by whichever delimiter shows the wanted columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from caldesign.errors import CaldesignError
from caldesign.tables import spaced
from caldesign.tables.columns import MAX_COLUMNS, MAX_ROWS, Column, TooManyRows, cell_error, check_width
from caldesign.tables.fences import without_fences
from caldesign.tables.header import SEARCH_ROWS, Header, Row, Table, check_header, find_header
from caldesign.tables.numerals import is_number
from caldesign.tables.spelling import shown

_DELIMITERS = "\t;,|"
_UNDELIMITED = "\n"  # a file of one column: no line holds this
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SPLIT_NUMBER = re.compile(r"(?:^|\n)[<>≤≥=( ]*[+−-]?\d+\n(?:\d+|\d{3}\.\d+)(?:[eE][+-]?\d+)?[)-]? *(?:\n|$)")


def read_text(label: str, text: str, columns: Sequence[Column], decimal: str | None) -> Table:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise CaldesignError(f"{label} is empty. It needs a row of column names, then the data.")
    # The slack is for blank rows; the exact count is made while reading.
    if text.count("\n") > 3 * MAX_ROWS or (text.count("\n") > MAX_ROWS and _filled_lines(text) > MAX_ROWS):
        raise TooManyRows(label)
    lines = text.split("\n")
    header = find_header(_candidates(label, lines, columns), columns)
    delimiter = header.delimiter
    if header.complete and ("```" in text or "~~~" in text):
        split = spaced.split if delimiter == " " else partial(_split, delimiter=delimiter)
        lines = without_fences(label, lines, header, split)
    if delimiter == " ":
        above = [(n, spaced.split(line)) for n, line in enumerate(lines[: header.row - 1], 1)]
        check_header(label, header, columns, above)
        return spaced.read_spaced(label, lines, header, columns)
    above = [(n, _split(line, delimiter)) for n, line in enumerate(lines[: header.row - 1], 1)]
    check_header(label, header, columns, above)
    start = header.row + _record(label, lines, header.row - 1, delimiter)[1] - 1
    sample = [cells for _, cells in islice(_rows(label, lines, start, header), 200) if header.is_data(cells)]
    return Table(label, header, _rows(label, lines, start, header), _Shape(label, header, sample, decimal))


def _filled_lines(text: str) -> int:
    """Count the lines with a digit, less those that could be above the header."""
    return re.subn(r"\d.*", "", text)[1] - SEARCH_ROWS


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(delimiter)
    return next(_parser([line], delimiter))


def _parser(lines: Iterator[str] | list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter="\x1f" if delimiter == _UNDELIMITED else delimiter, skipinitialspace=True)


def _record(label: str, lines: list[str], at: int, delimiter: str) -> tuple[list[str], int]:
    """Return the cells that start on line `at`, and how many lines their quotes span."""
    line = lines[at]
    if '"' not in line or line.startswith("#"):
        return _split(line, delimiter), 1
    following = iter(range(at, len(lines)))
    try:
        cells = next(_parser((f"{lines[n]}\n" for n in following), delimiter))
    except csv.Error:
        raise _open_quote(label, at + 1) from None
    return cells, next(following, len(lines)) - at


def _open_quote(label: str, row: int) -> CaldesignError:
    return CaldesignError(
        f'{label}, row {row}: a quotation mark (") opens a cell that swallows the rows below or is far '
        "too long. Close or delete the mark."
    )


def _candidates(
    label: str, lines: list[str], columns: Sequence[Column]
) -> Iterator[tuple[int, dict[str, Sequence[object]]]]:
    declared = _DECLARED.fullmatch(lines[0])
    delimiters = declared[1].strip(' "') if declared else _DELIMITERS
    for at, line in enumerate(lines[:SEARCH_ROWS]):
        if not line.strip() or (declared and at == 0):
            continue
        if len(line) > 20 * MAX_COLUMNS:
            check_width(label, max(map(line.count, _DELIMITERS)) + 1)
        splits: dict[str, Sequence[object]] = {}
        for delimiter in (*delimiters, _UNDELIMITED):
            # A title may hold a line break, but a stray quote in a preamble must not hide the header.
            cells = _split(line, delimiter)
            if line.count('"') % 2 and len(line) < 10_000:
                cells = next(_parser([f"{part[:10_000]}\n" for part in lines[at : at + 10]], delimiter))
            if len(cells) > 1 or delimiter == _UNDELIMITED:
                splits[delimiter] = cells
        if len(words := spaced.titles(line[: 200 * MAX_COLUMNS], columns)) > 1:
            splits[" "] = [word for word, _, _ in words]
        yield at + 1, splits


def _rows(label: str, lines: list[str], at: int, header: Header) -> Iterator[Row]:
    delimiter = header.delimiter
    while at < len(lines):
        cells, span = _record(label, lines, at, delimiter)
        if span > 1:
            parts = [line.split(delimiter) for line in lines[at : at + span]]
            if any(map(header.is_data, parts[1:-1])) or sum(map(header.is_data, parts)) > 1:
                raise _open_quote(label, at + 1)
        yield at + 1, cells
        at += span


class _Shape:
    """Refuses a row whose cells may not be under their own titles."""

    def __init__(self, label: str, header: Header, sample: list[Sequence[object]], decimal: str | None) -> None:
        self.label, self.header, self.width = label, header, len(header.titles)
        self.wanted = sorted(header.positions.values())
        self.gaps = [at for at in self.wanted if "" in header.titles[max(at - 1, 0) : at + 2]]
        # Some programs end every row with a comma. Decimal commas would not leave all rows equally long
        # while some of them show a point or have no digits that could be one number.
        lengths = {len(cells) for cells in sample}
        settled = decimal == "." or any(
            not self._may_be_split(cells) or "." in str(cells[: self.wanted[-1] + 1]) for cells in sample
        )
        self.usual = lengths.pop() if len(lengths) == 1 and settled else self.width

    def _may_be_split(self, cells: Sequence[object]) -> bool:
        joined = "\n".join(map(str, cells[: self.wanted[-1] + 2]))
        return self.header.delimiter == "," and bool(_SPLIT_NUMBER.search(joined))

    def __call__(self, row: int, cells: Sequence[object]) -> None:
        if len(cells) > self.width:
            self._check_long(row, cells)
        elif len(cells) <= self.wanted[0] or len(cells) == 1 < self.width:
            line = self.header.delimiter.join(map(str, cells))
            for parts in (line.split(), *map(line.split, _DELIMITERS)):
                if len(parts) > len(cells) and self.header.is_data(parts):
                    fault = f"{shown(line)} is not divided by {self.header.delimiter!r} as the header is."
                    raise self._error(row, self.wanted[0], f"{fault} Use one delimiter throughout.")
        if self.header.delimiter == "\t":
            self._check_gaps(row, cells)

    def _check_long(self, row: int, cells: Sequence[object]) -> None:
        if any(str(cell).strip() for cell in cells[self.width :]):
            in_notes = self.wanted[-1] < self.width - 1 and not is_number(cells[self.width - 1])
            if in_notes and not any(map(is_number, cells[self.width :])) and not self._may_be_split(cells):
                return
        elif len(cells) == self.usual or not self._may_be_split(cells):
            return
        mend = "Delete the extra cells, or give their columns names."
        if self.header.delimiter == ",":
            mend = "Write decimals with a point, put quotes around cells with a comma, or delete extra cells."
        line = shown(self.header.delimiter.join(map(str, cells)))
        fault = f"{line} has {len(cells)} cells for {self.width} titles, so values may have shifted. {mend}"
        raise self._error(row, self.wanted[-1], fault)

    def _check_gaps(self, row: int, cells: Sequence[object]) -> None:
        """Columns lined up with runs of tabs put a value beside its title."""
        for at in self.gaps:
            if at >= len(cells) or not str(cells[at]).strip():
                for near in range(max(at - 1, 0), min(at + 2, len(cells), self.width)):
                    if near and not self.header.titles[near] and is_number(cells[near]):
                        fault = f"the cell is blank, but {shown(cells[near])} stands beside it under no title."
                        raise self._error(row, at, f"{fault} Put exactly one tab between cells.")

    def _error(self, row: int, at: int, fault: str) -> CaldesignError:
        return cell_error(self.label, row, self.header.titles[at], fault)

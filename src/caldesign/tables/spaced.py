"""Text whose columns are divided by spaces, where only alignment can show that a cell is empty."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from caldesign.tables.columns import Column, cell_error
from caldesign.tables.header import Header, Row, Table
from caldesign.tables.numerals import is_number
from caldesign.tables.spelling import fold, shown

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\[[^\[\]]*\](?!\S)|\([^()]*\)(?!\S)|[<>≤≥]=? (?=[\d.,+-])\S+|\S+)')

Word = tuple[str, int, int]  # text, start, end


def _words(line: str) -> list[Word]:
    return [(found[1] or found[2] or "", *found.span()) for found in _WORD.finditer(line.expandtabs())]


def split(line: str) -> list[str]:
    return [quoted or word for quoted, word in _WORD.findall(line)]


def titles(line: str, columns: Sequence[Column]) -> list[Word]:
    """Split a header, keeping a unit with its name and the words of a wanted name together."""
    phrases = [fold(column.name).replace("_", " ") + " " for column in columns]
    joined: list[Word] = []
    for text, start, end in _words(line):
        if not joined and text in ("#", "%", "//"):
            continue
        if joined:
            both = f"{joined[-1][0]} {text}"
            begun = fold(both) + " "
            in_name = start - joined[-1][2] == 1 and any(phrase.startswith(begun) for phrase in phrases)
            if in_name or text.startswith(("(", "[")):
                text, start = both, joined.pop()[1]
        joined.append((text, start, end))
    return joined


class _Layout:
    """Where each column starts and ends, from the header and the complete rows under it."""

    def __init__(self, heads: list[Word], sample: list[str]) -> None:
        self.heads = heads
        full = [words for words in map(_words, sample) if len(words) == len(heads)]
        fitting = [words for words in full if all(self._under(w) == [at] for at, w in enumerate(words))]
        # Short cells with single spaces between them line up by accident.
        padded = any(b[1] - a[2] > 1 for words in (heads, *fitting) for a, b in pairwise(words))
        self.aligned = padded and 2 * len(fitting) >= len(full)
        self.starts = {(at, w[1]) for words in (heads, *fitting) for at, w in enumerate(words)}
        self.ends = {(at, w[2]) for words in (heads, *fitting) for at, w in enumerate(words)}

    def _under(self, word: Word) -> list[int]:
        return [at for at, (_, start, end) in enumerate(self.heads) if word[1] < end and start < word[2]]

    def place(self, line: str) -> list[str] | None:
        """Return the row's cells by position, or None unless every one lines up with its column."""
        phrases: list[Word] = []
        for word in _words(line):
            if phrases and word[1] - phrases[-1][2] == 1:
                last = phrases[-1]
                longer = (f"{last[0]} {word[0]}", last[1], word[2])
                if len(self._under(longer)) == 1:
                    phrases[-1] = longer
                    continue
            phrases.append(word)
        cells = [""] * len(self.heads)
        for word in phrases:
            at, *more = self._under(word) or [-1]
            if more or ((at, word[1]) not in self.starts and (at, word[2]) not in self.ends) or cells[at]:
                return None
            cells[at] = word[0]
        return cells


def read_spaced(label: str, lines: list[str], header: Header, columns: Sequence[Column]) -> Table:
    width = len(header.titles)
    sample = [line for line in lines[header.row : header.row + 200] if not line.lstrip().startswith("#")]
    layout = _Layout(titles(lines[header.row - 1], columns), sample)
    with_units = sorted(at for column, at in header.positions.items() if column.unit)

    def cells_of(line: str) -> list[str]:
        cells = split(line)
        if not cells or (len(cells) == width and is_number(cells[-1])):
            return cells
        if layout.aligned and (placed := layout.place(line)):
            return placed
        if len(cells) != width and not any(map(is_number, cells)):
            if [word for word, _, _ in titles(line, columns)] == header.titles:
                return header.titles
            if len(cells) == len(with_units):  # a units row has nothing under columns without a unit
                units = dict(zip(with_units, cells, strict=True))
                return [units.get(at, "") for at in range(width)]
        return cells

    def rows() -> Iterator[Row]:
        for number, line in enumerate(islice(lines, header.row, None), header.row + 1):
            yield number, cells_of(line)

    def check_shape(row: int, cells: Sequence[object]) -> None:
        if cells and len(cells) != width:
            raise cell_error(
                label,
                row,
                header.titles[min(len(cells), width - 1)],
                f"{shown(lines[row - 1].strip())} has {len(cells)} cells for {width} titles, and it is not "
                "clear which is which. Write NA in empty cells, and put quotes around text with spaces.",
            )

    return Table(label, header, rows(), check_shape)

"""Excel's binary workbooks, after the specification [MS-XLSB]. pyxlsb reads neither formats nor hidden rows."""

from collections.abc import Iterator
from struct import unpack_from

from caldesign.tables.sheets.marks import BUILT_IN_SIGNS, Marks, check_extent, error_text, sign_of_format
from caldesign.tables.sheets.xml import Parts, linked_parts, part

# The records' numbers: BrtRowHdr, BrtFmt, BrtXF, BrtBundleSh and BrtBeginCellXFs.
_ROW, _FORMAT, _STYLE, _SHEET, _CELL_STYLES = 0, 44, 47, 156, 617
_FILLED_CELLS = range(2, 12)
_NUMBERS = (2, 5, 9)  # BrtCellRk, BrtCellReal, BrtFmlaNum
_ERRORS = (3, 11)  # BrtCellError, BrtFmlaError
_SHORT_CELLS = range(13, 19)  # cells without a column number, which calamine passes over
_HIDDEN = 0x10  # fDyZero, in a row's twelfth byte
_NO_TEXT = 0xFFFFFFFF


def marks(label: str, parts: Parts) -> dict[str, Marks]:
    signs, linked = _signs_of_styles(part(parts, "xl/styles.bin")), linked_parts(parts, "workbook.bin")
    sheets = {}
    for kind, record in _records(part(parts, "xl/workbook.bin")):
        if kind == _SHEET:
            link, end = _text(record, 8)
            sheets[_text(record, end)[0]] = _sheet(label, linked.get(link, b""), signs)
    return sheets


def _sheet(label: str, content: bytes, signs: dict[int, str]) -> Marks:
    found, row, width, height = Marks(), 0, 0, 0
    for kind, record in _records(content):
        if kind == _ROW:
            (row,) = unpack_from("<I", record)
            if record[11] & _HIDDEN:
                found.hidden.add(row + 1)
        elif kind in _SHORT_CELLS:
            raise ValueError("its cells are in a short form that cannot be read")
        elif kind in _FILLED_CELLS:
            column, style = unpack_from("<II", record)
            width, height = max(width, column + 1), max(height, row + 1)
            if kind in _ERRORS:
                found.cells[row, column] = error_text(record[8])
            elif kind in _NUMBERS and (sign := signs.get(style & 0xFFFFFF)):  # the top byte holds flags
                found.cells[row, column] = sign
    check_extent(label, width, height)
    return found


def _signs_of_styles(content: bytes) -> dict[int, str]:
    formats, used = dict(BUILT_IN_SIGNS), []
    for kind, record in _records(content):
        if kind == _FORMAT:
            formats[unpack_from("<H", record)[0]] = sign_of_format(_text(record, 2)[0])
        elif kind == _STYLE:
            used.append(unpack_from("<H", record, 2)[0])
        elif kind == _CELL_STYLES:  # those before it are named styles, which no cell refers to
            used.clear()
    return {at: sign for at, number in enumerate(used) if (sign := formats.get(number))}


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(content):
        kind, at = _integer(content, at)
        size, at = _integer(content, at)
        yield kind, content[at : at + size]
        at += size


def _integer(content: bytes, at: int) -> tuple[int, int]:
    """Return a number of up to four bytes, with seven bits in each and the eighth for "more", and where it ends."""
    value = 0
    for count, byte in enumerate(content[at : at + 4]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("a record is cut short")


def _text(record: bytes, at: int) -> tuple[str, int]:
    """Return UTF-16 text that follows its length, and where it ends."""
    (length,) = unpack_from("<I", record, at)
    end = at + 4 + (0 if length == _NO_TEXT else 2 * length)
    return record[at + 4 : end].decode("utf-16-le", errors="replace"), end

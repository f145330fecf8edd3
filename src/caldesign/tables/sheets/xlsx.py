"""Office Open XML workbooks. Misleading cells are rewritten as text before calamine sees them."""

import re

from caldesign.tables.sheets.marks import (
    BUILT_IN_SIGNS,
    ERROR,
    UNCALCULATED,
    Marks,
    check_extent,
    sign_of_format,
    with_sign,
)
from caldesign.tables.sheets.xml import Parts, attribute, escaped, linked_parts, part, tags, text

_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_SUSPECT = (b'"e"', b"'e'", b"<f", b":f")  # traces of an error or a formula
_FILLED = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^>/]*>""")


def exposed(label: str, parts: Parts) -> Parts:
    changed = dict(parts)
    signs = _signs_of_styles(part(parts, "xl/styles.xml"))
    # Libraries that cannot calculate store 0 as each result and ask for a calculation on opening.
    stale = bool(re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", part(parts, "xl/workbook.xml")))
    for name, xml in parts.items():
        if name.endswith(".xml") and b"sheetData" in xml:
            check_extent(label, *_extent(xml))
            if signs or any(trace in xml for trace in _SUSPECT):
                changed[name] = _CELL.sub(lambda cell: _exposed_cell(cell, signs, stale), xml)
    return changed


def marks(parts: Parts) -> dict[str, Marks]:
    linked = linked_parts(parts, "workbook.xml")
    return {
        text(b"name", tag): Marks(hidden=_hidden_rows(linked.get(text(rb"\w+:id", tag), b"")))
        for tag in tags(b"sheet", part(parts, "xl/workbook.xml"))
    }


def _hidden_rows(xml: bytes) -> set[int]:
    rows = [tag for tag in tags(b"row", xml) if b"hidden" in tag] if b"hidden" in xml else []
    numbers = [text(b"r", tag) for tag in rows if text(b"hidden", tag) in ("1", "true")]
    return {int(number) for number in numbers if number.isdecimal()}


def _extent(xml: bytes) -> tuple[int, int]:
    places = _FILLED.findall(xml)
    letters = max({letters for letters, _ in places}, key=lambda name: (len(name), name), default=b"")
    width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    return width, max(map(int, {row for _, row in places}), default=0)


def _signs_of_styles(styles: bytes) -> dict[bytes, str]:
    formats = {b"%d" % number: sign for number, sign in BUILT_IN_SIGNS.items()}
    # Conditional formatting, further down, has number formats too.
    for tag in tags(b"numFmt", styles.partition(b"cellXfs")[0]):
        formats[attribute(b"numFmtId", tag)] = sign_of_format(text(b"formatCode", tag))
    used = re.search(rb"cellXfs\b.*cellXfs>", styles, re.DOTALL)
    found = re.findall(rb"<(?:\w+:)?xf\b[^>]*>", used[0]) if used else []
    return {b"%d" % at: sign for at, tag in enumerate(found) if (sign := formats.get(attribute(b"numFmtId", tag)))}


def _exposed_cell(cell: re.Match[bytes], signs: dict[bytes, str], stale: bool) -> bytes:
    prefix, attributes, inner = cell.groups()
    if not signs and not any(map(cell[0].__contains__, _SUSPECT)):
        return cell[0]
    kind = attribute(b"t", attributes)
    stored = re.search(rb"<(?:\w+:)?v\b[^>]*>([^<]+)<", inner)
    value = stored[1] if stored else b""
    formula = re.search(rb"<(?:\w+:)?f\b", inner)
    if kind == b"e":
        shown = ERROR.encode() + value
    elif formula and ((not value and kind not in (b"str", b"inlineStr")) or (stale and value in (b"", b"0"))):
        shown = UNCALCULATED.encode()
    elif value and kind in (b"", b"n") and (sign := signs.get(attribute(b"s", attributes) or b"0")):
        shown = escaped(with_sign(float(value), sign))
    else:
        return cell[0]
    attributes = re.sub(rb"""\st=["']\w+["']""", b"", attributes)
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, shown, prefix, prefix)

"""OpenDocument spreadsheets. Misleading cells are rewritten as text before calamine sees them."""

import html
import re

from caldesign.tables.columns import MAX_ROWS
from caldesign.tables.sheets.marks import ERROR, PERCENT, UNCALCULATED, Marks, sign_of_format, with_sign
from caldesign.tables.sheets.xml import Parts, attribute, escaped, part, tags, text

_TAG = rb"""(?:"[^"]*"|[^>"])*>"""
# Some programs store 0 for an error, and name it only in the text that the cell shows.
_CELL = re.compile(rb"<table:table-cell\b%b(?=\s*<text:p>(#[A-Z/0]+[!?]?|Err:\d+)<|)" % _TAG)
_TABLE_OR_ROW = re.compile(rb"<table:table(-row)?(?=[\s>/])" + _TAG)
_NUMBER_STYLE = re.compile(rb"(<number:(number|percentage)-style\b[^>]*(?<!/)>)(.*?)</number:\2-style>", re.DOTALL)


def exposed(parts: Parts) -> Parts:
    content = parts["content.xml"]
    signs = _signs_of_styles(part(parts, "styles.xml") + content.partition(b"<office:body")[0])
    return parts | {"content.xml": _CELL.sub(lambda cell: _exposed_cell(cell, signs), content)}


def marks(parts: Parts) -> dict[str, Marks]:
    sheets: dict[str, Marks] = {}
    sheet, row = Marks(), 1
    for found in _TABLE_OR_ROW.finditer(parts["content.xml"]):
        if not found[1]:
            sheet, row = sheets.setdefault(text(b"table:name", found[0]), Marks()), 1
            continue
        end = row + int(attribute(b"table:number-rows-repeated", found[0]) or 1)
        if attribute(b"table:visibility", found[0]) in (b"collapse", b"filter"):
            sheet.hidden.update(range(row, min(end, MAX_ROWS)))
        row = end
    return sheets


def _signs_of_styles(xml: bytes) -> dict[bytes, str]:
    formats = {}
    for tag, kind, inner in _NUMBER_STYLE.findall(xml):
        literal = re.search(rb"<number:text>([^<]*)</number:text>\s*<number:(?:scientific-)?number\b", inner)
        before = html.unescape(literal[1].decode(errors="replace")) if literal and b"style:map" not in inner else ""
        formats[attribute(b"style:name", tag)] = PERCENT if kind == b"percentage" else sign_of_format(f'"{before}"0')
    return {
        attribute(b"style:name", tag): sign
        for tag in tags(b"style", xml)
        if (sign := formats.get(attribute(b"style:data-style-name", tag)))
    }


def _exposed_cell(cell: re.Match[bytes], signs: dict[bytes, str]) -> bytes:
    tag, error = cell[0], cell[1]
    kind, formula = attribute(b"office:value-type", tag), attribute(b"table:formula", tag)
    if b"error" in (kind, attribute(b"calcext:value-type", tag)) or (formula and error):
        shown = ERROR + (error or b"#ERROR").decode()
    elif kind == b"percentage":
        shown = with_sign(float(attribute(b"office:value", tag)), PERCENT)
    elif kind == b"float" and signs and (sign := signs.get(attribute(b"table:style-name", tag))):
        shown = with_sign(float(attribute(b"office:value", tag)), sign)
    elif not kind and formula and tag.endswith(b"/>"):
        shown = UNCALCULATED
    else:
        return tag
    rest = re.sub(rb'\s(?:office|calcext):(?:value-type|value|string-value)="[^"]*"', b"", tag)
    return rest.replace(b"-cell", b'-cell office:value-type="string" office:string-value="%b"' % escaped(shown), 1)

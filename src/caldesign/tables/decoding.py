"""Turn a text file's bytes into text."""

import codecs
import re
from collections.abc import Sequence

from caldesign.errors import CaldesignError
from caldesign.tables.columns import Column
from caldesign.tables.spelling import fold

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874",
    "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp437", "cp866", "iso8859_15", "iso8859_2",
    "utf-8",  # with a stray byte from another program
)  # fmt: skip
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 200_000


def decode(label: str, content: bytes, columns: Sequence[Column], encoding: str | None) -> str:
    """A byte-order mark outranks `encoding`, which is set once for all of a problem's tables."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _wide_encoding(content)
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise CaldesignError(
            f"{label}: tables.encoding is {encoding!r}, which is not known. Try utf-8, utf-16 or cp1252."
        ) from None
    except UnicodeError as error:
        if encoding or marked:
            row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            mend = "Save it again as UTF-8" if marked else "Correct tables.encoding"
            raise CaldesignError(f"{label}, row {row}: the text is not valid {chosen}. {mend}.") from None
        _refuse_binary(label, content.decode("latin-1"))
        text = content.decode(_code_page(label, content, columns), errors="replace")
    _refuse_binary(label, text)
    return text.lstrip("\ufeff").rstrip("\x1a")


def _refuse_binary(label: str, text: str) -> None:
    head = text[:4096]
    # A few zero bytes pad a text cell; a long run of them is where a crash wiped out rows.
    if "\0" * 64 in text or len(_CONTROL.findall(head)) > max(2, len(head) // 20):
        raise CaldesignError(
            f"{label} is a binary or damaged file, not a table. Save it as CSV, xlsx or Parquet; "
            "if it is text, set tables.encoding."
        )


def _wide_encoding(content: bytes) -> str | None:
    """Spot UTF-16 without a mark: every digit and delimiter has a zero byte on the same side."""
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) < max(min(len(content), 4096) / 20, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(label: str, content: bytes, columns: Sequence[Column]) -> str:
    """Return the code page in which the most of the expected names, units and categories appear."""
    expected = {fold(word) for c in columns for word in (c.name, c.unit or "", *(c.categories or ()))}
    words = [word for word in expected if not word.isascii()]
    patterns = {word: re.compile(rf"(?<!\w){re.escape(word)}(?!\w)") for word in words}
    pieces = dict.fromkeys(piece for piece in re.split(rb"[\r\n,;\t]", content) if not piece.isascii())
    sample = b"\0".join(pieces)[:_SAMPLE]

    def sightings(page: str) -> frozenset[tuple[int, str]]:
        cells = enumerate(fold(sample.decode(page, errors="replace")).split("\0"))
        return frozenset((at, w) for at, cell in cells for w in words if w in cell and patterns[w].search(cell))

    seen = {page: sightings(page) for page in _CODE_PAGES}
    if words and not any(seen.values()):
        from charset_normalizer import from_bytes

        seen |= {guess.encoding: sightings(guess.encoding) for guess in from_bytes(content[:_SAMPLE])}
    most = max(map(len, seen.values()))
    best = [page for page in seen if len(seen[page]) == most]
    for rival in best:
        if seen[rival] != seen[best[0]]:
            raise CaldesignError(
                f"{label} is not UTF-8, and reads differently as {best[0]} and as {rival}. "
                "Set tables.encoding, or save it as UTF-8."
            )
    # Where the words leave a choice, a degree sign, a micro sign or a padded number settles it.
    signs = re.compile(r"°[CF]|[µμ][a-zA-Z]\b|\xa0\d|\d\xa0")
    return max(best, key=lambda page: bool(signs.search(sample.decode(page, errors="replace"))))

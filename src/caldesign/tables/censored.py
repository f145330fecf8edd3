"""Words that laboratories write for a reading beyond an instrument's limits."""

import re

from caldesign.tables.numerals import split_bound

# Cells are matched in lower case, and without their spaces and punctuation.
_LIMIT = (
    r"(?:the)?(?:[lu]?lo[dqr]|[mip]?[dqr]l|ld|lq|nwg|bg|min|max|range|"
    r"(?:detection|quantification|quantitation|reporting)(?:limit)?|limit(?:of[a-z]+)?)"
)
_BELOW = re.compile(
    rf"(?:b|below|under){_LIMIT}|bld|blq|nq|l?lo[dq]|(?:not|non|un)(?:detect(?:ed|able)?|quantifiable)|underflow"
)
_ABOVE = re.compile(rf"(?:a|above|over){_LIMIT}|alq|uloq|tntc|ol|over|overload|overflow|ovrflw|saturated")


def _letters(text: str) -> str:
    return re.sub(r"[ ./_-]", "", text[:100].casefold())


def is_ambiguous(text: str) -> bool:
    """Tell ND, which is "not detected" in most laboratories and "not determined" in some."""
    return _letters(text) == "nd"


def side_of_word(text: str) -> int:
    """Return -1 for tidied text such as <LOD or BLQ, 1 for such as >ULOQ or TNTC, and 0 for any other."""
    side, _, rest = split_bound(text)
    word = _letters(rest)
    if side:
        return side if re.fullmatch(_LIMIT, word) else 0
    if is_ambiguous(text) or _BELOW.fullmatch(word):
        return -1
    return 1 if _ABOVE.fullmatch(word) else 0

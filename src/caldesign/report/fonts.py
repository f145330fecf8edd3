"""Installed fonts for the characters of users' names that matplotlib's own font lacks."""

import unicodedata
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from caldesign.report.style import Figure

OWN_FONT = "DejaVu Sans"


def choose_fonts(figure: Figure) -> str:
    """Give the figure's texts the fonts that their characters need. Return the characters that no font has."""
    from matplotlib.text import Text

    texts = figure.findobj(Text)
    # Line breaks, joiners and variation selectors have no shape of their own.
    visible = {
        character
        for text in texts
        for character in text.get_text()
        if not character.isascii()
        and unicodedata.category(character)[0] != "C"
        and not "\ufe00" <= character <= "\ufe0f"
    }
    families, lacking = _families(frozenset(visible))
    if families:
        for text in texts:
            text.set_fontfamily([OWN_FONT, *families])
    return lacking


@cache
def _families(characters: frozenset[str]) -> tuple[list[str], str]:
    """Return few font families that between them have the characters, the most useful first, and what is left."""
    from matplotlib import font_manager

    own = font_manager.get_font(font_manager.findfont(OWN_FONT))
    lacking = {character for character in characters if not own.get_char_index(ord(character))}
    offers, families = list(_offers(lacking)) if lacking else [], []
    while offers := [offer for offer in offers if offer[2] & lacking]:
        path, family, has = max(offers, key=lambda offer: len(offer[2] & lacking))
        font_manager.fontManager.addfont(path)
        families.append(family)
        lacking -= has
    return families, "".join(sorted(lacking))


def _offers(characters: set[str]) -> Iterator[tuple[str, str, set[str]]]:
    """Yield each font's path and family, and which of the characters it has.

    The folders are searched afresh, since matplotlib's list omits the fonts installed after it was made.
    """
    from matplotlib import font_manager, ft2font, get_data_path

    for path in [*sorted(font_manager.findSystemFonts()), str(Path(get_data_path(), "fonts/ttf/STIXGeneral.ttf"))]:
        try:
            font = ft2font.FT2Font(path)
            entry = font_manager.ttfFontProperty(font)
        except (OSError, RuntimeError, ValueError):  # Damaged, or of bitmaps only, as colour emoji are.
            continue
        # "Last Resort" claims every character, and draws a box for each.
        if not entry.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            yield path, entry.name, {character for character in characters if font.get_char_index(ord(character))}

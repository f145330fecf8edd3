"""Warnings about a figure. They are kept in its PNG file, under that format's own keyword."""

import io
from collections.abc import Iterable

KEYWORD = "Warning"
_MOST_SHOWN = 20


def figure_warnings(figures: Iterable[bytes]) -> list[str]:
    """Return a warning if some characters of the figures are drawn as boxes."""
    marked = [content for content in figures if KEYWORD.encode() + b"\0" in content]
    if not marked:
        return []
    from PIL import Image

    notes = [Image.open(io.BytesIO(content)).info.get(KEYWORD, "") for content in marked]
    lacking = sorted({character for note in notes for character in note.partition(": ")[2]})
    shown = " ".join(lacking[:_MOST_SHOWN]) + " …" * (len(lacking) > _MOST_SHOWN)
    return [
        f"No installed font has the characters {shown}, so the figures show boxes in their place. Install a font "
        "that has them, such as one of the Noto family, delete the results' figures folder and run again."
    ] * bool(lacking)


def metadata(lacking: str) -> dict[str, str]:
    return {KEYWORD: f"No font has these characters: {lacking}"} if lacking else {}

"""Numbers and names as people read them."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caldesign.problem.responses import Response
    from caldesign.tables.store import Table

Tables = Mapping[str, "Table"]
Rows = list[list[str]]  # A table for people: the heading, then the rows.

FROM_EARLIER_RUNS = "From the runs already made: "

ROLES = {
    "d_optimal": (
        "parameter run",
        "The response here is most sensitive to the parameters, so it pins them down.",
    ),
    "optimal": ("optimal", "It is placed for the design's criterion, on the assumption that the model is right."),
    "maximum": (
        "model's maximum",
        "With the minimum, it shows whether the model is shifted or scaled wrongly.",
    ),
    "minimum": (
        "model's minimum",
        "With the maximum, it shows whether the model is shifted or scaled wrongly.",
    ),
    "space_filling": (
        "space-filling",
        "It is far from the other runs, to catch errors that the model does not foresee.",
    ),
    "predictive": (
        "predictive",
        "It is placed to make predictions over the whole region as sure as they can be.",
    ),
    "factorial": ("factorial", "It is a corner of the region."),
    "given": ("your design", "It comes from your table."),
    "existing": ("already made", "It was made earlier."),
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float | str | None, digits: int = 4) -> str:
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 7)}g}"


def to_precision_of(value: float, deviation: float) -> str:
    """Return a value with as many digits as show its uncertainty to two."""
    if not (value and deviation > 0 and math.isfinite(value + deviation)):
        return number(value)
    return number(value, min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 2, 3), 14))


def interval(centre: float, low: float, high: float) -> list[str]:
    """Return an estimate and the ends of its 95% interval, which is about four deviations wide."""
    return [to_precision_of(value, (high - low) / 4) for value in (centre, low, high)]


def chance(probability: float) -> str:
    """Return a probability, never rounded to certainty."""
    return "under 1%" if probability < 0.005 else "over 99%" if probability >= 0.995 else f"{probability:.0%}"


def amount(value: float | None, unit: str | None, digits: int = 2) -> str:
    text = number(value, digits)
    return f"{text} {unit}" if unit and text != "–" else text


def link_amount(response: "Response", value: float | None) -> str:
    """Return a size on the scale where a response's shift, scale and discrepancy act."""
    return amount(value, response.unit if response.noise.link.name == "identity" else f"in {link_label(response)}")


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def link_label(response: "Response") -> str:
    """Name a response on the scale where its shift, scale and discrepancy act."""
    function = {"identity": "", "log": "ln"}.get(response.noise.link.name, response.noise.link.name)
    return f"{function} {response.name}" if function else with_unit(response.name, response.unit)


def listing(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def aligned(rows: Rows) -> str:
    """Set a table for a terminal."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    padded = [[cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)] for row in rows]
    return "\n".join("  " + "  ".join(row).rstrip() for row in padded)


def _width(text: str) -> int:
    """Count a terminal's columns: two for a Chinese character, and none for an accent."""
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text if not unicodedata.combining(each))

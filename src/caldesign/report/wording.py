"""Numbers and names as people read them."""

import math

ROLES = {
    "d_optimal": (
        "parameter run",
        "The response here is most sensitive to the parameters, so it pins them down.",
    ),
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
    if not (value and deviation > 0):
        return number(value)
    return number(value, min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 2, 3), 14))


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name

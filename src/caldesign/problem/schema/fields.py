"""The types of value that a problem file may hold."""

import unicodedata
from collections.abc import Callable
from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WrapValidator


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value.replace("−", "-") if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    scientific = isinstance(value, str) and value.lower().replace("e", "", 1).isdigit() and value[-1].isdigit()
    return float(value) if scientific and not value.isdigit() else _number(value)


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | PurePath) else value


def _lower(value: Any) -> Any:
    return unicodedata.normalize("NFKC", value).lower() if isinstance(value, str) else value


def interval(ends: list[float]) -> list[float]:
    if not 1 <= len(ends) <= 2 or ends[0] > ends[-1]:
        raise ValueError("must be one number, or [low, high]")
    return [ends[0], ends[-1]]


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Text = Annotated[str, Field(min_length=1)]
File = Annotated[Text, BeforeValidator(lambda value: str(value) if isinstance(value, PurePath) else value)]
Files = Annotated[list[File], BeforeValidator(listed)]
Word = BeforeValidator(_lower)


def name_of(function: Any) -> str:
    """Return what messages and pages call a function, or else its own text."""
    return function if isinstance(function, str) else getattr(function, "__name__", type(function).__name__)


if TYPE_CHECKING:
    TextOrCallable = str | Callable[..., Any]
else:
    _unless_callable = WrapValidator(lambda value, as_text: value if callable(value) else as_text(value))
    TextOrCallable = Annotated[Text, _unless_callable, PlainSerializer(name_of)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


def check_order(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise ValueError(f"has low = {low:g} and high = {high:g}, but low must be less than high")

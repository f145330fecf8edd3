"""The keys of a response and its noise."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from caldesign.errors import suggest
from caldesign.noise import NOISES
from caldesign.problem.schema.fields import Number, Positive, Section, Text, Word, check_order


def _kind(name: str) -> str:
    if name not in NOISES:
        nearest = suggest(name, NOISES)
        raise ValueError(
            f"is {name!r}, but must be one of {', '.join(NOISES)}" + f". {nearest}" * nearest.startswith("Did")
        )
    return name


def _number_or_column(value: Any) -> Any:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    if isinstance(value, bool) or not (number >= 1 and number.is_integer()):
        raise ValueError("must be a whole number above 0, or the name of a data column")
    return int(number)


class Limits(Section):
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_order(self.low, self.high)
        return self


class NoiseSettings(Section):
    unit: str | None = None
    noise: Annotated[Text, Word, AfterValidator(_kind)] = "constant"
    noise_sd: Positive | None = None
    noise_cv: Positive | None = None
    sd_column: Text | None = None
    trials: Annotated[int | Text, BeforeValidator(_number_or_column)] | None = None
    limits: Limits | None = None
    outliers: bool = False
    correlated: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = NOISES[self.noise]
        for key in self.given("noise_sd", "noise_cv", "sd_column", "trials"):
            size = "noise_sd" if key == "sd_column" else key
            if size not in kind.scales + kind.required:
                takers = [name for name, other in NOISES.items() if size in other.scales + other.required]
                raise ValueError(
                    f"has {key}, which {self.noise} noise does not take. Remove it, or set noise: {' or '.join(takers)}"
                )
        if missing := [key for key in kind.required if not self.given(key)]:
            raise ValueError(f"has {self.noise} noise, which needs {missing[0]}: a number, or a data column")
        if self.noise_sd and self.sd_column:
            raise ValueError("has both noise_sd and sd_column. Keep one")
        if self.outliers and not kind.scales:
            raise ValueError(f"has outliers, which cannot be combined with {self.noise} noise. Remove one")
        if self.correlated and (self.outliers or not kind.scales):
            other = "outliers" if self.outliers else f"{self.noise} noise"
            raise ValueError(f"has correlated, which cannot be combined with {other}. Remove one")
        return self


class ResponseSettings(NoiseSettings):
    name: Text = "y"

"""The keys of a factor."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from caldesign.problem.schema.fields import Number, Positive, Section, Text, Word, check_order


class FactorSettings(Section):
    low: Number | None = None
    high: Number | None = None
    scale: Annotated[Literal["linear", "log"], Word] = "linear"
    step: Positive | None = None
    levels: Annotated[list[Number], AfterValidator(sorted)] | None = None
    categories: list[Text] | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.given("low", "high", "step", "levels", "categories")
        if given not in (["low", "high"], ["low", "high", "step"], ["levels"], ["categories"]):
            raise ValueError("needs low and high (and perhaps step), or else levels, or else categories")
        choices = self.levels if self.categories is None else sorted(self.categories)
        if choices is not None and (len(choices) < 2 or any(a == b for a, b in pairwise(choices))):
            raise ValueError(f"needs two or more {given[0]}, all different")
        check_order(self.low, self.high)
        if self.scale == "log" and not (self.levels or [self.low or 0])[0] > 0:
            raise ValueError("has scale: log, which needs values above 0")
        if self.step and self.step > ((self.high or 0) - (self.low or 0)) * (1 + 1e-9):
            raise ValueError(f"has a step of {self.step:g}, which is wider than its range")
        return self

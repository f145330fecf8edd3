"""The keys of the study section."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from caldesign.problem.schema.fields import (
    Files,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    Word,
    listed,
)


def _variances(value: Any) -> Any:
    if not isinstance(value, dict):
        return listed(value)
    try:
        start, stop, step = (float(value[key]) for key in ("from", "to", "step"))
        count = math.floor((stop - start) / step + 1e-9) + 1
    except (KeyError, TypeError, ValueError, ArithmeticError):
        count = 0
    if len(value) != 3 or not 1 <= count <= 1_000:
        raise ValueError("must be a list, or {from: 0, to: 0.5, step: 0.01} with at most 1,000 steps")
    return [float(f"{start + index * step:.12g}") for index in range(count)]


BUILT_IN_DESIGNS = ("robust", "pure_model", "factorial", "space_filling", "predictive")


class StudySettings(Section):
    truth: dict[str, Number] = {}
    tau2: (
        Annotated[
            list[NonNegative],
            BeforeValidator(_variances),
            AfterValidator(lambda values: sorted(set(values))),
            Field(min_length=1),
        ]
        | None
    ) = None
    length_scale: Positive = 0.22
    noise_sd: Positive | None = None
    repeats: Annotated[Whole, Field(ge=1, le=100_000)] = 20
    test_points: Annotated[Whole, Field(ge=1, le=100_000)] = 500
    sampler: Annotated[Literal["auto", "emcee"], Word] = "auto"
    designs: Annotated[Files, AfterValidator(lambda names: list(dict.fromkeys(names))), Field(min_length=1)] = list(
        BUILT_IN_DESIGNS
    )

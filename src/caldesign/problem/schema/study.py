"""The keys of the study section."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from caldesign.errors import CaldesignError, suggest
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


USUAL_DESIGNS = ("robust", "pure_model", "factorial", "space_filling", "predictive")
BUILT_IN_DESIGNS = (*USUAL_DESIGNS, "optimal")


# With no `tau2`, the discrepancy's sd takes these shares of each response's spread over the region.
DEFAULT_SIZES = (0.0, 0.1, 0.3, 1.0)

Variances = Annotated[
    list[NonNegative],
    BeforeValidator(_variances),
    AfterValidator(lambda values: sorted(set(values))),
    Field(min_length=1),
]


def _form(value: Any) -> str:
    by_response = isinstance(value, dict) and not value.keys() & {"from", "to", "step"}
    return "form[by response]" if by_response else "form[for all]"


def _for_all_or_by_response(kind: Any) -> Any:
    forms = Annotated[kind, Tag("form[for all]")] | Annotated[dict[str, kind], Tag("form[by response]")]
    return Annotated[forms, Discriminator(_form)]


if TYPE_CHECKING:
    VariancesByResponse = list[float] | dict[str, list[float]]
    ScaleByResponse = float | dict[str, float]
else:
    VariancesByResponse, ScaleByResponse = _for_all_or_by_response(Variances), _for_all_or_by_response(Positive)


class StudySettings(Section):
    truth: dict[str, Number] = {}
    tau2: VariancesByResponse | None = None
    length_scale: Positive = 0.22
    noise_sd: ScaleByResponse | None = None
    noise_cv: ScaleByResponse | None = None
    correlation_length: Positive | None = None
    repeats: Annotated[Whole, Field(ge=1, le=100_000)] = 20
    test_points: Annotated[Whole, Field(ge=1, le=100_000)] = 500
    sampler: Annotated[Literal["auto", "emcee"], Word] = "auto"
    designs: Annotated[Files, AfterValidator(lambda names: list(dict.fromkeys(names))), Field(min_length=1)] = list(
        USUAL_DESIGNS
    )

    @property
    def size_count(self) -> int:
        """Return how many values of τ² each response has."""
        values = next(iter(self.tau2.values()), None) if isinstance(self.tau2, dict) else self.tau2
        return len(values or DEFAULT_SIZES)


def check_by_response(study: StudySettings, unknown: Mapping[str, Sequence[str]]) -> None:
    """Check the keys that may be given by response.

    `unknown` has the scales of each one's noise that are not stated.
    """
    for key in study.given("tau2", "noise_sd", "noise_cv"):
        value = getattr(study, key)
        named = list(value) if isinstance(value, dict) else []
        for name in named:
            if name not in unknown:
                raise CaldesignError(f"study.{key}: {name!r} is not a response. {suggest(name, unknown)}")
        if key == "tau2":
            if named and len({len(value.get(name, ())) for name in unknown}) > 1:
                raise CaldesignError("study.tau2 must give every response the same number of different values.")
        elif not (all if named else any)(key in unknown[name] for name in named or unknown):
            raise CaldesignError(
                f"study.{key} is only for when response.{key} is unknown, and the kind of noise has one. Keep one."
            )

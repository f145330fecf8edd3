"""The keys of a series: one run, measured many times."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from caldesign.problem.schema.fields import NonNegative, Number, Section, Text, Whole, listed

MAX_SAMPLES = 1_000  # of one run in a design
MAX_GRID = 10_000


def _spelt_out(grid: Any) -> Any:
    """Turn {from, to, step} into its values, as clean decimals."""
    if not isinstance(grid, Mapping):
        return grid
    if set(grid) != {"from", "to", "step"}:
        raise ValueError("needs from, to and step, or else a list of values")
    try:
        first, last, step = (float(grid[key]) for key in ("from", "to", "step"))
    except (TypeError, ValueError):
        raise ValueError("needs numbers for from, to and step") from None
    if not (first < last and 0 < step < math.inf):
        raise ValueError("needs from below to, and a step above 0")
    if (last - first) / step > MAX_GRID:
        raise ValueError(f"has more than {MAX_GRID:,} values. Widen its step")
    steps = round((last - first) / step)
    if not math.isclose(steps * step, last - first, rel_tol=1e-6):
        raise ValueError(f"has a step of {step:g}, which does not divide {first:g} to {last:g}. Change to or step")
    decimals = 13 - math.floor(math.log10(max(abs(first), abs(last))))
    return [*(round(first + index * step, decimals) + 0.0 for index in range(steps)), last]


def _ascending(grid: list[float]) -> list[float]:
    if not 2 <= len(grid) <= MAX_GRID + 1 or any(first >= second for first, second in pairwise(grid)):
        raise ValueError(f"must have 2 to {MAX_GRID:,} values, each above the one before")
    return grid


Times = Annotated[list[Number], BeforeValidator(listed), Field(min_length=1, max_length=MAX_SAMPLES)]
Grid = Annotated[
    list[Number],
    BeforeValidator(_spelt_out, json_schema_input_type=list[float] | dict[str, float]),
    AfterValidator(_ascending),
]


class SeriesSettings(Section):
    along: Text
    samples: Annotated[Whole, Field(ge=1, le=MAX_SAMPLES)] | None = None
    at: Annotated[Times, AfterValidator(sorted)] | None = None
    min_gap: NonNegative = 0
    same_times: bool = False
    grid: Grid | None = None

    @property
    def count(self) -> int:
        """Return the number of samples in a designed run."""
        return len(self.at) if self.at else self.samples or 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.at and self.samples not in (None, len(self.at)):
            raise ValueError(
                f"has samples: {self.samples}, but {len(self.at)} values in at. Keep samples to have them chosen, "
                "or at to give them"
            )
        return self

"""The keys of the design section."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from caldesign.errors import CaldesignError
from caldesign.problem.schema.fields import (
    File,
    Files,
    NonNegative,
    Positive,
    Section,
    Text,
    Whole,
    Word,
    interval,
    listed,
)

MAX_PREDICTIVE_RUNS = 400


def _criterion(value: Any) -> Any:
    return (value.upper() if len(value) == 1 else value.lower()) if isinstance(value, str) else value


Names = Annotated[list[Text], BeforeValidator(listed), AfterValidator(lambda names: list(dict.fromkeys(names)))]


class BlockSettings(Section):
    count: Annotated[Whole, Field(ge=1, le=2_000)]
    fixed: Names = []
    sd_ratio: NonNegative = 1


class DiscrepancyPrior(Section):
    sd: Annotated[list[NonNegative], BeforeValidator(listed), AfterValidator(interval)] | None = None
    length_scale: Annotated[list[Positive], BeforeValidator(listed), AfterValidator(interval)] | None = None


class DesignSettings(Section):
    runs: Annotated[Whole, Field(ge=1, le=2_000)] | None = None
    later_runs: Annotated[Whole, Field(ge=0)] = 0
    strategy: Annotated[Literal["robust", "predictive", "optimal"], Word] = "robust"
    criterion: Annotated[Literal["D", "A", "E", "discrimination"], BeforeValidator(_criterion)] = "D"
    focus: Names = []
    cost: Text | None = None
    sample_cost: NonNegative | None = None
    max_cost: Positive | None = None
    blocks: BlockSettings | None = None
    starts: Annotated[Whole, Field(ge=1, le=10_000)] | Literal["auto"] = "auto"
    replicates: Annotated[Whole, Field(ge=0)] = 2
    draws: Annotated[Whole, Field(ge=1, le=10_000)] = 20
    draws_per_job: Annotated[Whole, Field(ge=1)] | Literal["auto"] = "auto"
    extrema: Annotated[Literal["global", "all", "none"], Word] = "global"
    fill: Annotated[Literal["maxpro", "maximin", "minimax"], Word] = "maxpro"
    balanced: bool = True
    merge_within: NonNegative = 0
    candidates: File | None = None
    existing: Files = []
    discrepancy: DiscrepancyPrior = DiscrepancyPrior.model_construct()

    @property
    def has_aim(self) -> bool:
        """Whether the criterion is other than D for all the parameters."""
        return self.criterion != "D" or bool(self.focus)

    @property
    def has_cost(self) -> bool:
        return self.cost is not None or self.sample_cost is not None


def check_design(design: DesignSettings, parameters: int, responses: int, studied: Sequence[str]) -> None:
    """Refuse keys that do not go together. `parameters` counts the free ones; `studied` are the study's designs."""
    if design.runs is None:
        raise CaldesignError("design.runs is missing. Give the number of new experiments.")
    if design.later_runs and design.strategy != "predictive":
        raise CaldesignError("design.later_runs is for strategy: predictive. Set that, or remove it.")
    if "predictive" in (design.strategy, *studied) and design.runs + design.later_runs > MAX_PREDICTIVE_RUNS:
        raise CaldesignError(
            f"design.runs is {design.runs}, but a predictive design may have at most {MAX_PREDICTIVE_RUNS}, "
            "with any later_runs. Use strategy: robust, and list study.designs without predictive."
        )
    # A run gives one number for each response. Whether they tell the parameters apart, only the search can say.
    check_budget(design, parameters, math.ceil(parameters / responses))


def check_budget(design: DesignSettings, parameters: int, settings: int) -> None:
    """Refuse a budget too small for the fewest `settings` that determine the parameters."""
    if design.existing or design.runs is None or design.strategy == "optimal":
        return  # an optimal design's own search says how many runs its aim needs
    extrema = 2 if design.replicates and design.extrema != "none" else 0
    needed = settings * design.replicates + extrema
    unknowns = f"{parameters} parameter{'s' * (parameters > 1)}"
    places = unknowns if settings == parameters else f"{settings} setting{'s' * (settings > 1)} (for {unknowns})"
    if design.strategy == "robust" and design.runs < needed:
        raise CaldesignError(
            f"design.runs is {design.runs}, but {places} x {design.replicates} "
            f"replicates{' + 2 extrema' * bool(extrema)} need {needed}. Raise runs or lower replicates"
            + (", or set extrema: none." if extrema and design.runs >= needed - 2 else ".")
        )
    if design.runs < settings:
        raise CaldesignError(
            f"design.runs is {design.runs}, which cannot determine {unknowns}. Raise runs to at least {settings}."
        )

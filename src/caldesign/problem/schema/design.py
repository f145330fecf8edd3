"""The keys of the design section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from caldesign.problem.schema.fields import File, Files, NonNegative, Positive, Section, Whole, Word, interval, listed

MAX_PREDICTIVE_RUNS = 400


class DiscrepancyPrior(Section):
    sd: Annotated[list[NonNegative], BeforeValidator(listed), AfterValidator(interval)] | None = None
    length_scale: Annotated[list[Positive], BeforeValidator(listed), AfterValidator(interval)] | None = None


class DesignSettings(Section):
    runs: Annotated[Whole, Field(ge=1, le=2_000)] | None = None
    later_runs: Annotated[Whole, Field(ge=0)] = 0
    strategy: Annotated[Literal["robust", "predictive"], Word] = "robust"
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

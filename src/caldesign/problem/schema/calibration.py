"""The keys of the calibration section."""

from typing import Annotated, Literal

from pydantic import Field

from caldesign.problem.schema.fields import File, Files, Section, Text, Whole, Word


class CalibrationSettings(Section):
    data: Files = []
    method: Annotated[Literal["joint", "two_step"], Word] = "joint"
    location_scale: bool | Annotated[Literal["auto"], Word] = "auto"
    discrepancy: Annotated[Literal["auto", "always", "never"], Word] = "auto"
    block: Text | None = None
    predict: File | None = None
    max_steps: Annotated[Whole, Field(ge=20, le=1_000_000)] = 20_000

"""The keys of a differential equation: its states, doses and inputs."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from caldesign.problem.schema.fields import File, Section, Text, Word, listed

Texts = Annotated[list[Text], BeforeValidator(listed), Field(min_length=1)]


class StateSettings(Section):
    initial: Text
    rate: Text


class DoseSettings(Section):
    """`amount` is given at each time in `at`, or at the start: at once, or evenly over `duration`."""

    state: Text
    amount: Text
    at: Texts | None = None
    duration: Text | None = None


class InputSettings(Section):
    at: Texts | None = None
    values: Texts | None = None
    table: File | None = None
    column: Text | None = None
    shape: Annotated[Literal["steps", "ramps"], Word] | None = None

    @property
    def ramps(self) -> bool:
        """Return whether straight lines join the values. Unless `shape` says, they do so only in a table."""
        return self.shape == "ramps" if self.shape else self.table is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.given("at", "values", "table") not in (["at", "values"], ["table"]):
            raise ValueError("needs either at and values, or table")
        if self.column and not self.table:
            raise ValueError("has column, which belongs beside table")
        if self.at and self.values and len(self.at) != len(self.values):
            raise ValueError(
                f"has {len(self.at)} in at and {len(self.values)} in values. Give one value for each time, and quote "
                "a formula that has a comma"
            )
        return self

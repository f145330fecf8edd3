"""The keys of the model and its surrogate."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from caldesign.problem.schema.fields import File, Files, Number, Positive, Section, Text, Whole, Word

MAX_SIMULATIONS = 5_000


class SurrogateSettings(Section):
    runs: Annotated[Whole, Field(ge=3, le=MAX_SIMULATIONS)] | None = None
    nested: Annotated[Literal["none", "rerun", "nearest"], Word] = "none"
    rounds: Annotated[Whole, Field(ge=1, le=20)] = 3
    max_failures: Annotated[Number, Field(ge=0, le=1)] = 0.5
    calls_per_job: Annotated[Whole, Field(ge=1)] | None = None


class ModelSettings(Section):
    formula: Text | dict[str, Text] | None = None
    constants: dict[str, Number] = {}
    terms: dict[str, Text] = {}
    python: Text | None = None
    vectorized: bool = True
    command: Text | Annotated[list[str], Field(min_length=1)] | None = None
    timeout: Annotated[Positive, Field(le=1e8)] = 3600
    files: Files = []
    table: File | None = None
    surrogate: SurrogateSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kinds = self.given("formula", "python", "command", "table")
        if len(kinds) != 1:
            found = f", but has {' and '.join(kinds)}" if kinds else ""
            raise ValueError(f"needs exactly one of formula, python, command and table{found}")
        if (self.constants or self.terms) and not self.formula:
            raise ValueError(f"has constants or terms, which belong to a formula and not to {kinds[0]}")
        if self.table and self.surrogate and self.surrogate.nested == "rerun":
            raise ValueError("is a table, which cannot be rerun. Use surrogate.nested: nearest")
        return self

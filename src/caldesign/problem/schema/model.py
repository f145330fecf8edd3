"""The keys of the model and its surrogate."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from caldesign.problem.schema.fields import File, Files, Number, Positive, Section, Text, Whole, Word

MAX_SIMULATIONS = 5_000


class SurrogateSettings(Section):
    runs: Annotated[Whole, Field(ge=3, le=MAX_SIMULATIONS)] | None = None
    nested: Annotated[Literal["none", "rerun", "nearest"], Word] = "none"
    rounds: Annotated[Whole, Field(ge=1, le=20)] = 3
    max_failures: Annotated[Number, Field(ge=0, le=1)] = 0.5
    calls_per_job: Annotated[Whole, Field(ge=1)] | None = None


@dataclass(frozen=True)
class Registered:
    """Marks a key of `model` as a kind of model. That one line registers the kind.

    `source` is its subclass of `caldesign.models.kinds.Kind`, as module:class, which is imported only when used.
    `owns` are the keys that mean something only beside it.
    """

    source: str
    owns: tuple[str, ...] = ()
    needs_surrogate: bool = False
    can_simulate: bool = True


Formulas = Text | dict[str, Text]
Words = Text | Annotated[list[str], Field(min_length=1)]


class ModelSettings(Section):
    formula: Annotated[Formulas | None, Registered("formula:Formula", owns=("constants", "terms"))] = None
    python: Annotated[Text | None, Registered("function:Function")] = None
    command: Annotated[Words | None, Registered("command:Command", needs_surrogate=True)] = None
    table: Annotated[File | None, Registered("table:Tabulated", needs_surrogate=True, can_simulate=False)] = None
    constants: dict[str, Number] = {}
    terms: dict[str, Text] = {}
    vectorized: bool | Literal["auto"] = "auto"
    timeout: Annotated[Positive, Field(le=1e8)] = 3600
    files: Files = []
    surrogate: SurrogateSettings | None = None

    @property
    def kind(self) -> str:
        """Return the key that defines the model."""
        return self._kinds()[0]

    @property
    def registered(self) -> Registered:
        return KINDS[self.kind]

    def _kinds(self) -> list[str]:
        given = self.given(*KINDS)
        return [key for key in given if not any(key in KINDS[other].owns for other in given)]

    @field_validator("vectorized", mode="wrap")
    @classmethod
    def _three_ways(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value.lower() if isinstance(value, str) else value)
        except ValidationError:
            raise ValueError("must be auto, true or false") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kinds, (*others, last) = self._kinds(), KINDS
        if len(kinds) != 1:
            found = f", but has {' and '.join(kinds)}" if kinds else ""
            raise ValueError(f"needs exactly one of {', '.join(others)} and {last}{found}")
        for owner, registered in KINDS.items():
            if any(getattr(self, key) and key not in (self.kind, *self.registered.owns) for key in registered.owns):
                raise ValueError(
                    f"has {' or '.join(registered.owns)}, which belong to a {owner} and not to {self.kind}"
                )
        if not self.registered.can_simulate and self.surrogate and self.surrogate.nested == "rerun":
            raise ValueError(f"is a {self.kind}, which cannot be rerun. Use surrogate.nested: nearest")
        return self


KINDS = {
    key: mark
    for key, field in ModelSettings.model_fields.items()
    for mark in field.metadata
    if isinstance(mark, Registered)
}

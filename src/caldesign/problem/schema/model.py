"""The keys of the model and its surrogate."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from caldesign.problem.schema.dynamics import DoseSettings, InputSettings, StateSettings
from caldesign.problem.schema.fields import File, Files, Number, Positive, Section, Text, TextOrCallable, Whole, Word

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
States = Annotated[dict[str, StateSettings], Field(min_length=1)]
_DYNAMIC = ("formula", "constants", "terms", "time", "start", "tolerance")


class ModelSettings(Section):
    formula: Annotated[Formulas | None, Registered("formula:Formula", owns=("constants", "terms"))] = None
    python: Annotated[TextOrCallable | None, Registered("function:Function")] = None
    command: Annotated[Words | None, Registered("command:Command", needs_surrogate=True)] = None
    table: Annotated[File | None, Registered("table:Tabulated", needs_surrogate=True, can_simulate=False)] = None
    ode: Annotated[States | None, Registered("ode.kind:Ode", owns=(*_DYNAMIC, "doses", "inputs"))] = None
    sbml: Annotated[File | None, Registered("sbml:Sbml", owns=(*_DYNAMIC, "names"))] = None
    fmu: Annotated[File | None, Registered("fmu:Fmu", owns=(*_DYNAMIC, "names", "step"))] = None
    constants: dict[str, Number] = {}
    terms: dict[str, Text] = {}
    time: Text | None = None
    start: Number | None = None
    tolerance: Annotated[Number, Field(ge=1e-13, le=1e-2)] | None = None
    doses: list[DoseSettings] = []
    inputs: dict[str, InputSettings] = {}
    names: dict[str, Text] = {}
    step: Positive | None = None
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
        for key in type(self).model_fields:
            owners = [owner for owner, registered in KINDS.items() if key in registered.owns]
            if owners and self.kind not in (key, *owners) and getattr(self, key) not in (None, [], {}):
                raise ValueError(f"has {key}, which can belong to a {' or '.join(owners)} model but not to {self.kind}")
        if not self.registered.can_simulate and self.surrogate and self.surrogate.nested == "rerun":
            raise ValueError(f"is a {self.kind}, which cannot be rerun. Use surrogate.nested: nearest")
        return self


KINDS = {
    key: mark
    for key, field in ModelSettings.model_fields.items()
    for mark in field.metadata
    if isinstance(mark, Registered)
}

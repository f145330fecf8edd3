"""The keys of a problem file, with their types, ranges and defaults."""

import math
from itertools import pairwise
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_SIMULATIONS = 5_000
MAX_PREDICTIVE_RUNS = 400


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value.replace("−", "-") if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    scientific = isinstance(value, str) and value.lower().replace("e", "", 1).isdigit() and value[-1].isdigit()
    return float(value) if scientific and not value.isdigit() else _number(value)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | PurePath) else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _interval(ends: list[float]) -> list[float]:
    if not 1 <= len(ends) <= 2 or ends[0] > ends[-1]:
        raise ValueError("must be one number, or [low, high]")
    return [ends[0], ends[-1]]


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Text = Annotated[str, Field(min_length=1)]
File = Annotated[Text, BeforeValidator(lambda value: str(value) if isinstance(value, PurePath) else value)]
Files = Annotated[list[File], BeforeValidator(_listed)]
Word = BeforeValidator(_lower)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


class FactorSettings(Section):
    low: Number | None = None
    high: Number | None = None
    scale: Annotated[Literal["linear", "log"], Word] = "linear"
    step: Positive | None = None
    levels: Annotated[list[Number], AfterValidator(sorted)] | None = None
    categories: list[Text] | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.given("low", "high", "step", "levels", "categories")
        if given not in (["low", "high"], ["low", "high", "step"], ["levels"], ["categories"]):
            raise ValueError("needs low and high (and perhaps step), or else levels, or else categories")
        choices = self.levels if self.categories is None else sorted(self.categories)
        if choices is not None and (len(choices) < 2 or any(a == b for a, b in pairwise(choices))):
            raise ValueError(f"needs two or more {given[0]}, all different")
        _check_order(self.low, self.high)
        if self.scale == "log" and not (self.levels or [self.low or 0])[0] > 0:
            raise ValueError("has scale: log, which needs values above 0")
        if self.step and self.step > ((self.high or 0) - (self.low or 0)) * (1 + 1e-9):
            raise ValueError(f"has a step of {self.step:g}, which is wider than its range")
        return self


_PRIOR_KEYS = {
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "lognormal": ("median", "sigma"),
}


class ParameterSettings(Section):
    prior: Annotated[Literal["normal", "uniform", "loguniform", "lognormal"], Word]
    mean: Number | None = None
    sd: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None
    low: Number | None = None
    high: Number | None = None
    guess: Number | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed = _PRIOR_KEYS[self.prior]
        extra = [key for key in self.given("mean", "sd", "median", "sigma") if key not in needed]
        if extra or len(self.given(*needed)) < 2:
            surplus = f", not {' or '.join(extra)}" if extra else ""
            raise ValueError(f"has a {self.prior} prior, which needs {' and '.join(needed)}{surplus}")
        _check_order(self.low, self.high)
        low = (0 if self.prior == "lognormal" else -math.inf) if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if self.prior.startswith("log") and (low < 0 or high <= 0 or (self.prior, low) == ("loguniform", 0)):
            raise ValueError(f"has a {self.prior} prior, which needs bounds above 0")
        guess = self.guess
        if guess is not None and (not low <= guess <= high or (self.prior == "lognormal" and guess == 0)):
            raise ValueError(f"has a guess of {guess:g}, outside its prior ({low:g} to {high:g})")
        return self


def _check_order(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise ValueError(f"has low = {low:g} and high = {high:g}, but low must be less than high")


class ResponseSettings(Section):
    name: Text = "y"
    unit: str | None = None
    noise_sd: Positive | None = None


class SurrogateSettings(Section):
    runs: Annotated[Whole, Field(ge=3, le=MAX_SIMULATIONS)] | None = None
    nested: Annotated[Literal["none", "rerun", "nearest"], Word] = "none"
    rounds: Annotated[Whole, Field(ge=1, le=20)] = 3
    max_failures: Annotated[Number, Field(ge=0, le=1)] = 0.5
    calls_per_job: Annotated[Whole, Field(ge=1)] | None = None


class ModelSettings(Section):
    formula: Text | None = None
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


class DiscrepancyPrior(Section):
    sd: Annotated[list[NonNegative], BeforeValidator(_listed), AfterValidator(_interval)] | None = None
    length_scale: Annotated[list[Positive], BeforeValidator(_listed), AfterValidator(_interval)] | None = None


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


class CalibrationSettings(Section):
    data: Files = []
    location_scale: bool = True
    discrepancy: Annotated[Literal["auto", "always", "never"], Word] = "auto"
    predict: File | None = None
    max_steps: Annotated[Whole, Field(ge=20, le=1_000_000)] = 20_000


def _variances(value: Any) -> Any:
    if not isinstance(value, dict):
        return _listed(value)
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


class TableSettings(Section):
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    sheet: Text | None = None


class Settings(Section):
    name: Text = "problem"
    description: str | None = None
    seed: Annotated[Whole, Field(ge=0)] = 1
    factors: Annotated[dict[str, FactorSettings], Field(min_length=1, max_length=100)]
    constraints: Annotated[list[Text], BeforeValidator(_listed)] = []
    parameters: Annotated[dict[str, ParameterSettings], Field(min_length=1, max_length=100)]
    response: ResponseSettings = ResponseSettings.model_construct()
    model: ModelSettings
    design: DesignSettings | None = None
    calibration: CalibrationSettings | None = None
    study: StudySettings | None = None
    tables: TableSettings = TableSettings.model_construct()

"""The keys of a problem file, with their types, ranges and defaults."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from caldesign.problem.schema.alternatives import AlternativeSettings
from caldesign.problem.schema.calibration import CalibrationSettings
from caldesign.problem.schema.design import MAX_PREDICTIVE_RUNS, DesignSettings
from caldesign.problem.schema.factors import FactorSettings
from caldesign.problem.schema.fields import Section, Text, Whole, listed
from caldesign.problem.schema.model import MAX_SIMULATIONS, ModelSettings, SurrogateSettings
from caldesign.problem.schema.parameters import JointPriorSettings, ParameterSettings
from caldesign.problem.schema.responses import NoiseSettings, ResponseSettings
from caldesign.problem.schema.series import SeriesSettings
from caldesign.problem.schema.study import BUILT_IN_DESIGNS, StudySettings

__all__ = [
    "BUILT_IN_DESIGNS",
    "MAX_PREDICTIVE_RUNS",
    "MAX_SIMULATIONS",
    "CalibrationSettings",
    "DesignSettings",
    "FactorSettings",
    "JointPriorSettings",
    "ModelSettings",
    "ParameterSettings",
    "ResponseSettings",
    "Section",
    "Settings",
    "StudySettings",
    "SurrogateSettings",
]


class TableSettings(Section):
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    sheet: Text | None = None


class Settings(Section):
    name: Text = "problem"
    description: str | None = None
    seed: Annotated[Whole, Field(ge=0)] = 1
    factors: Annotated[dict[str, FactorSettings], Field(min_length=1, max_length=100)]
    constraints: Annotated[list[Text], BeforeValidator(listed)] = []
    parameters: Annotated[dict[str, ParameterSettings], Field(min_length=1, max_length=100)]
    joint_prior: JointPriorSettings = JointPriorSettings.model_construct()
    derived: dict[str, Text] = {}
    response: ResponseSettings = ResponseSettings.model_construct()
    responses: Annotated[dict[str, NoiseSettings], Field(min_length=1, max_length=100)] | None = None
    series: SeriesSettings | None = None
    model: ModelSettings
    alternatives: Annotated[dict[str, AlternativeSettings], Field(max_length=20)] = {}
    design: DesignSettings | None = None
    calibration: CalibrationSettings | None = None
    study: StudySettings | None = None
    tables: TableSettings = TableSettings.model_construct()

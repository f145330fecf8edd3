"""The keys of a rival model, of the same factors and responses."""

from typing import Annotated

from pydantic import Field

from caldesign.problem.schema.fields import Section
from caldesign.problem.schema.model import ModelSettings
from caldesign.problem.schema.parameters import JointPriorSettings, ParameterSettings

MAIN = "main"  # what results call the problem's own model


class AlternativeSettings(Section):
    parameters: Annotated[dict[str, ParameterSettings], Field(min_length=1, max_length=100)]
    joint_prior: JointPriorSettings = JointPriorSettings.model_construct()
    model: ModelSettings

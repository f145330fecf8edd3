"""The keys of a response and its noise."""

from caldesign.problem.schema.fields import Positive, Section, Text


class ResponseSettings(Section):
    name: Text = "y"
    unit: str | None = None
    noise_sd: Positive | None = None

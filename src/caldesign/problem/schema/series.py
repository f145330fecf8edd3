"""The keys of a series: one run, measured many times."""

from caldesign.problem.schema.fields import Section, Text


class SeriesSettings(Section):
    along: Text

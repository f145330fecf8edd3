"""A model given as differential equations."""

from functools import cached_property
from pathlib import Path

from caldesign.errors import CaldesignError
from caldesign.inputs.input_tables import read_input_tables
from caldesign.models.ode.model import OdeModel
from caldesign.models.time_course import TimeCourse


class Ode(TimeCourse):
    @cached_property
    def model(self) -> OdeModel:
        return OdeModel(self.problem, self.axis, read_input_tables(self.problem, self.axis))

    def own_files(self) -> list[Path]:
        inputs = self.problem.settings.model.inputs
        files = {name: self.problem.path(each.table) for name, each in inputs.items() if each.table}
        for name, path in files.items():
            if not path.is_file():
                raise CaldesignError(
                    f"model.inputs.{name}.table: {path} does not exist. Paths are relative to the problem file."
                )
        return [files[name] for name in sorted(files)]

    def definition(self) -> object:
        """Add how tables are read, where there are any."""
        return [super().definition(), self.problem.settings.tables.model_dump() if self.own_files() else None]

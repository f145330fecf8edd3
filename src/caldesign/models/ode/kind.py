"""A model given as differential equations."""

from functools import cached_property
from pathlib import Path

from caldesign.errors import CaldesignError
from caldesign.models.ode.input_tables import read_input_tables
from caldesign.models.ode.model import OdeModel
from caldesign.models.time_course import TimeCourse
from caldesign.numerics.arrays import Array


class Ode(TimeCourse):
    @cached_property
    def model(self) -> OdeModel:
        return OdeModel(self.problem, self.axis, self._tables)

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

    def check_settings(self, settings: Array, what: str) -> None:
        super().check_settings(settings, what)
        latest = self.axis.times(settings).max(initial=self.axis.start)
        for name, table in self._tables.items():
            if latest > table[-1, 0]:
                raise CaldesignError(
                    f"model.inputs.{name}.table ends too early, at {self.axis.name} = {table[-1, 0]:g}: the {what} go "
                    f"up to {latest:g}. Add later rows to it."
                )

    @cached_property
    def _tables(self) -> dict[str, Array]:
        return read_input_tables(self.problem, self.axis)

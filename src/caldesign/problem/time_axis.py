"""Time, in a model that runs in it."""

from dataclasses import dataclass

import numpy as np

from caldesign.errors import CaldesignError, suggest
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem

_USUAL_NAMES = ("t", "time", "Time")  # and not T, which is as often a temperature


@dataclass(frozen=True)
class TimeAxis:
    """Time is the factor in `column`, which runs up to `end`. With no column, every run is measured at `end`."""

    name: str
    column: int | None
    start: float
    end: float

    @classmethod
    def of(cls, problem: Problem) -> "TimeAxis":
        settings, names = problem.settings.model, problem.whole_region.names
        usual = [name for name in names if name in _USUAL_NAMES]
        if settings.time is None and len(usual) != 1:
            raise CaldesignError(f"model.time is missing. Name the factor that is time: one of {', '.join(names)}.")
        name, start = settings.time or usual[0], settings.start or 0.0
        if name in settings.constants:
            column, low, high = None, settings.constants[name], settings.constants[name]
        elif name in names:
            column = names.index(name)
            factor = problem.whole_region.factors[column]
            if factor.categories:
                raise CaldesignError(f"model.time: {name!r} has categories. Give it low and high, or levels.")
            low, high = factor.low, factor.high
        else:
            raise CaldesignError(f"model.time: {name!r} is neither a factor nor a constant. {suggest(name, names)}")
        if low < start or high == start:
            raise CaldesignError(
                f"model.time: {name} can be {low:g}, but the model only starts at {start:g}. Raise {name}, or lower "
                "model.start."
            )
        return cls(name, column, start, high)

    def times(self, settings: Array) -> Array:
        return np.full(settings.shape[:-1], self.end) if self.column is None else settings[..., self.column]

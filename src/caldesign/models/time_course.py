"""What the models that run in time share: their kind, and the grouping of rows into runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from caldesign.models.kinds import Kind
from caldesign.models.model import leading_shape
from caldesign.numerics.arrays import Array, Indices
from caldesign.problem.time_axis import TimeAxis

USUAL_TOLERANCE = 1e-8
NEGLIGIBLE = 1e-4  # a state below this share of its usual size is held to an absolute tolerance
MOST_STEPS = 20_000  # a solver that needs more has stalled, or follows something that no experiment could


class TimeCourse(Kind):
    """A kind of model that runs in time, and is solved in this process."""

    calls_per_job = None

    @cached_property
    def axis(self) -> TimeAxis:
        return TimeAxis.of(self.problem)

    def definition(self) -> Any:
        unread = {"surrogate", "files", "timeout", "vectorized"}
        return [self.problem.settings.model.model_dump(exclude_defaults=True, exclude=unread), self.axis.name]


@dataclass(frozen=True)
class Runs:
    """Rows sorted by run and then by time. The rows of a run share all that its solution depends on.

    `settings` is (rows, factors) and `parameters` (rows, q). Run i has the rows from `edges[i]` up to `edges[i + 1]`.
    `order` has each row's place among those asked for, which had the leading `shape`.
    """

    settings: Array
    parameters: Array
    times: Array
    edges: Indices
    order: Indices
    shape: tuple[int, ...]

    @classmethod
    def of(cls, settings: Array, parameters: Array, axis: TimeAxis, factors: list[int], free: list[int]) -> "Runs":
        """`factors` and `free` are the columns of `settings` and of `parameters` that the solution depends on."""
        shape = leading_shape(settings, parameters)
        flat_settings, flat_parameters = (part.reshape(-1, part.shape[-1]) for part in (settings, parameters))
        setting, parameter = (
            np.broadcast_to(np.arange(len(flat)).reshape(part.shape[:-1]), shape).ravel()
            for flat, part in ((flat_settings, settings), (flat_parameters, parameters))
        )
        labels = _labels(flat_parameters[:, free])[parameter] * len(flat_settings)
        labels += _labels(flat_settings[:, factors])[setting]
        times = axis.times(flat_settings)[setting]
        order = np.lexsort([times, labels])
        edges = np.append(np.flatnonzero(np.diff(labels[order], prepend=-1)), len(order))
        return cls(flat_settings[setting[order]], flat_parameters[parameter[order]], times[order], edges, order, shape)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def restored(self, results: Array) -> Array:
        """Return (rows, ...) results in the order and shape in which they were asked for."""
        placed = np.empty(results.shape)
        placed[self.order] = results
        return placed.reshape(*self.shape, *results.shape[1:])


def _labels(rows: Array) -> Indices:
    """Return a number for each row, the same for equal rows."""
    labels = np.zeros(len(rows), dtype=int)
    if len(rows) > 1 and rows.shape[1]:
        order = np.lexsort(rows.T)
        labels[order[1:]] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1).cumsum()
    return labels

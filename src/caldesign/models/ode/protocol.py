"""What is done in one run: the course of each input, and the doses. This is for figures and instructions."""

from dataclasses import dataclass

import numpy as np

from caldesign.formula.jets import Jets
from caldesign.models.kinds import kind_of
from caldesign.models.ode.kind import Ode
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem


@dataclass(frozen=True)
class Given:
    """A `duration` of 0 is a bolus."""

    state: str
    time: float
    amount: float
    duration: float


@dataclass(frozen=True)
class Protocol:
    """Each input is the times and values of a line through its corners, from the start to the upper end of time."""

    inputs: dict[str, tuple[Array, Array]]
    doses: list[Given]


def run_protocol(problem: Problem, settings: Array, parameters: Array) -> Protocol | None:
    """Return the protocol at (factors,) `settings`, whose time is not read. It is None unless the model is an ODE."""
    kind = kind_of(problem)
    if not isinstance(kind, Ode):
        return None
    model, end = kind.model, kind.axis.end
    equations, inputs = model.equations, model.tape_inputs(settings[None], parameters[None])
    plan = model.schedule.segments(inputs, 1, end, slopes=False)
    origins = np.minimum(plan.origins[0, :, 0], end)
    kept = np.flatnonzero(np.diff(origins) > 0)
    times = np.column_stack([origins[kept], origins[kept + 1]])
    lines = plan.levels[0, kept] + plan.slopes[0, kept] * (times - times[:, :1])[:, None]
    doses = []
    for dose in equations.doses:
        amount, duration, *at = Jets(equations.tape, [dose.amount, dose.duration, *dose.at], [])(inputs, 1, False).flat
        doses += [Given(equations.names[dose.state], float(time), float(amount), float(duration)) for time in at]
    return Protocol(
        {name: (times.ravel(), lines[:, index].ravel()) for index, name in enumerate(equations.inputs)},
        sorted(doses, key=lambda each: each.time),
    )

"""A Functional Mock-up Unit, run by FMPy. An FMU is a program: it runs in this process, with the user's rights.

It is stepped along one grid of times whatever is asked, and read between them by cubic interpolation. So no value
depends on which other times are asked for, and a run's curve serves for any times.
"""

import shutil
import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.models.model_file import ModelFile
from caldesign.models.time_course import MOST_STEPS, USUAL_TOLERANCE
from caldesign.numerics.arrays import Array
from caldesign.problem.time_axis import TimeAxis

_USUAL_STEPS = 200
_STENCIL = 4  # grid points behind each value
_REMEMBERED = 512  # curves
_NOT_NUMBERS = ("String", "Binary", "Clock")


class Fmu(ModelFile):
    library = "fmpy"

    def open(self, path: Path) -> "FmuEngine":
        settings = self.problem.settings.model
        return FmuEngine(path, self.axis, settings.tolerance or USUAL_TOLERANCE, settings.step)


class FmuEngine:
    def __init__(self, path: Path, axis: TimeAxis, tolerance: float, step: float | None) -> None:
        import fmpy

        try:
            self._description = description = fmpy.read_model_description(str(path), validate=False)
            platforms = fmpy.supported_platforms(str(path))
            self._folder = fmpy.extract(str(path))
        except Exception as error:
            raise CaldesignError(f"model.fmu: {path.name} cannot be opened as an FMU: {error}.") from None
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        if fmpy.platform not in platforms:
            raise CaldesignError(
                f"model.fmu: {path.name} holds no program for {fmpy.platform}, only for "
                f"{', '.join(platforms) or 'no platform'}. Export it again for this machine."
            )
        numbers = [each for each in description.modelVariables if each.type not in _NOT_NUMBERS and not each.shape]
        self.readable = {each.name: each for each in numbers}
        self.settable = dict.fromkeys(each.name for each in numbers if _has_start(each))
        self._axis, self._tolerance, self.failure = axis, tolerance, ""
        stepper, experiment, length = description.coSimulation, description.defaultExperiment, axis.end - axis.start
        own = float(getattr(stepper, "fixedInternalStepSize", None) or getattr(experiment, "stepSize", None) or 0)
        if step and length / step > MOST_STEPS:
            raise CaldesignError(f"model.step is {step:g}, which makes over {MOST_STEPS:,} steps in a run. Raise it.")
        step = step or (own * float(np.ceil(length / own / MOST_STEPS)) if own else None)
        # Where the FMU leaves it open, the steps begin short, since that is where most curves change fastest.
        self._power = 2 if stepper and stepper.canHandleVariableCommunicationStepSize and not step else 1
        self._first_step = step or length / _USUAL_STEPS**self._power
        self._curve = lru_cache(_REMEMBERED)(self._simulate)

    def prepare(self, setting: list[str], reading: list[str]) -> None:
        from fmpy.simulation import instantiate_fmu

        self._setting, self._reading = [self.readable[name] for name in setting], reading
        kind = "CoSimulation" if self._description.coSimulation else "ModelExchange"
        try:
            self._unit = instantiate_fmu(self._folder, self._description, kind)
        except Exception as error:
            raise CaldesignError(f"model.fmu: the FMU's program does not start: {error}") from None

    def run(self, values: Array, times: Array) -> Array:
        axis, results = self._axis, np.full((len(times), len(self._reading)), np.nan)
        places = ((np.append(times, axis.end) - axis.start) / self._first_step) ** (1 / self._power)
        within = places[:-1] <= 2 * MOST_STEPS
        curve = self._curve(values.tobytes(), int(max(places[:-1][within].max(initial=0), places[-1])) + _STENCIL)
        nearest = np.maximum(places[:-1][within].astype(int) - 1, 0)[:, None] + np.arange(_STENCIL)
        knots, at = self._grid(len(curve))[nearest], times[within, None]
        # Lagrange's weights
        weights = np.ones(knots.shape)
        for other in range(_STENCIL):
            rest = np.arange(_STENCIL) != other
            weights[:, rest] *= (at - knots[:, [other]]) / (knots[:, rest] - knots[:, [other]])
        results[within] = (weights[..., None] * curve[nearest]).sum(axis=1)
        return results

    def _grid(self, count: int) -> Array:
        return self._axis.start + self._first_step * np.arange(count, dtype=float) ** self._power

    def _simulate(self, values: bytes, count: int) -> Array:
        """Return (count, quantities read) on the grid, NaN from where the FMU fails."""
        from fmpy import simulate_fmu

        grid, curve = self._grid(count), np.full((count, len(self._reading)), np.nan)
        starts = {
            each.name: value if each.type in ("Real", "Float32", "Float64") else round(value)
            for each, value in zip(self._setting, np.frombuffer(values).tolist(), strict=True)
        }
        options = {"model_description": self._description, "fmu_instance": self._unit, "start_values": starts}
        options |= {"start_time": grid[0], "relative_tolerance": self._tolerance, "output": self._reading}
        options |= {"output_interval": self._first_step, "set_stop_time": False}
        try:
            if self._description.coSimulation:
                # This only initialises the unit. FMPy's own loop takes even steps, and ten times as long.
                simulate_fmu(self._folder, stop_time=grid[0], terminate=False, **options)
                self._step_along(grid, curve)
            else:
                table = simulate_fmu(self._folder, stop_time=grid[-1], record_events=False, **options)
                rows = table["time"].searchsorted(grid + 1e-6 * self._first_step) - 1
                reached = grid <= table["time"][-1] + 1e-6 * self._first_step
                for column, name in enumerate(self._reading):
                    curve[reached, column] = table[name][rows[reached]]
            self._unit.reset()
        except Exception as error:
            # After an error, the standard allows no more use of that instance.
            self.failure = " ".join(str(error).split())[:300].rstrip(".")
            self.prepare([each.name for each in self._setting], self._reading)
        return curve

    def _step_along(self, grid: Array, curve: Array) -> None:
        unit, whole = self._unit, "Integer" if self._description.fmiVersion in ("1.0", "2.0") else "Int64"
        variables = [self.readable[name] for name in self._reading]
        getters = [
            (getattr(unit, f"get{whole if each.type == 'Enumeration' else each.type}"), [each.valueReference])
            for each in variables
        ]
        times = grid.tolist()
        for row, time in enumerate(times):
            if row:
                outcome = unit.doStep(times[row - 1], time - times[row - 1])
                if isinstance(outcome, tuple) and outcome[1]:
                    raise RuntimeError(f"the FMU ended its run at {time:g}")
            curve[row] = [get(reference)[0] for get, reference in getters]


def _has_start(variable: Any) -> bool:
    """Return whether a variable can be given a value before the run."""
    given = variable.causality == "input" or variable.initial in ("exact", "approx") or variable.start is not None
    return given and variable.variability != "constant"

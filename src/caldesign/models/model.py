"""What every kind of model offers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.problem.region import Region


class Model(Protocol):
    """The computer model f(x; η), in the user's units. It is NaN wherever it fails.

    `settings` is (..., factors) and `parameters` is (..., parameters); their leading axes broadcast.
    """

    @property
    def cheap(self) -> bool:
        """Whether millions of evaluations are affordable. It sets how hard the searches try."""

    @property
    def precision(self) -> float:
        """The relative rounding or solver noise in the sensitivities."""

    @property
    def last_failure(self) -> str:
        """The latest error that the model raised, in one line; empty if there was none."""

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        """Return f as (..., responses)."""

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        """Return f, and the sensitivities ∂f/∂η as (..., responses, parameters)."""


@dataclass(frozen=True)
class Draw:
    """The model with its parameters fixed, as a function of unit-cube points."""

    model: Model
    parameters: Array
    region: Region

    def evaluate(self, points: Array) -> Array:
        return self.model.evaluate(self.region.relaxed_values(points), self.parameters)

    def linearise(self, points: Array) -> tuple[Array, Array]:
        return self.model.linearise(self.region.relaxed_values(points), self.parameters)


def at_settings(model: Model, settings: Array) -> Model:
    """Return the model with `cheap` as it is for these (rows, factors) settings, taken together.

    For a model that runs in time, it depends on how many runs the rows belong to.
    """
    return model.at(settings) if runs_in_time(model) and len(settings) else model  # type: ignore[attr-defined]


def runs_in_time(model: Model) -> bool:
    """Return whether one solution of the model serves all the samples of a run."""
    return hasattr(model, "at")


def leading_shape(settings: Array, parameters: Array) -> tuple[int, ...]:
    if parameters.ndim == 1:
        return settings.shape[:-1]
    return np.broadcast_shapes(settings.shape[:-1], parameters.shape[:-1])


def paired_rows(settings: Array, parameters: Array) -> Array:
    """Return one row of settings and parameters for each evaluation asked for."""
    shape = leading_shape(settings, parameters)
    parts = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in (settings, parameters)]
    return np.concatenate(parts, axis=-1).reshape(-1, settings.shape[-1] + parameters.shape[-1])

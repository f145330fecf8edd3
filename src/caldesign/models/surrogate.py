"""A stand-in for a slow model: an independent Gaussian process for each response."""

import copy

import numpy as np

from caldesign.models.curve_surrogate import CurveSurrogate
from caldesign.models.curves import Curves, by_call, samples_per_call
from caldesign.models.response_surrogate import ResponseSurrogate
from caldesign.models.surrogate_inputs import SurrogateInputs
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

_MOST_FOR_CHEAP = 500  # simulations: an evaluation costs in proportion to their number


def unit_inputs(problem: Problem, rows: Array, low: Array, high: Array) -> Array:
    """Return rows of settings and parameters scaled to the unit cube; `low` and `high` bound the latter."""
    return SurrogateInputs(problem, low, high).of_rows(rows)


class Surrogate:
    """The posterior mean, or after `realisation` one draw, given the table that `fit_surrogate` makes.

    It is trusted for parameters between `low` and `high`.
    """

    precision = 1e-10
    last_failure = ""

    def __init__(self, problem: Problem, table: Table) -> None:
        details, samples, table = table.details, table, by_call(table)
        curves = Curves.stated(problem) if samples_per_call(samples) > 1 else None
        self._problem, self._table = problem, table
        self.cheap = len(table) <= _MOST_FOR_CHEAP
        self.low, self.high = np.array(details["low"]), np.array(details["high"])
        inputs = SurrogateInputs(problem, self.low, self.high, details.get("held", {}))
        simulated, fits = inputs.of_table(table), details.get("responses") or {problem.responses[0].name: details}
        self._parts: list[ResponseSurrogate | CurveSurrogate] = []
        for response in problem.responses:
            values, fit = table[response.name], fits[response.name]
            known = np.isfinite(values)
            if curves:
                values = samples[response.name].reshape(len(table), -1)
                self._parts.append(CurveSurrogate(inputs, curves, simulated[known], values[known], fit))
            else:
                self._parts.append(ResponseSurrogate(inputs, simulated[known], values[known], fit))

    @property
    def simulated_parameters(self) -> tuple[Array, Mask]:
        """Return the (calls, parameters) values of all calls, and which of them gave every response asked of them."""
        names, table = self._problem.priors.names, self._table
        failed = np.array(table.details.get("failed_parameters", []), dtype=float).reshape(-1, len(names))
        whole = np.isfinite(table.matrix([each.name for each in self._problem.responses])).all(axis=1)
        whole |= not self._problem.settings.model.registered.can_simulate
        return np.vstack([table.matrix(names), failed]), np.append(whole, np.zeros(len(failed), dtype=bool))

    def realisation(self, rng: np.random.Generator) -> "Surrogate":
        drawn = copy.copy(self)
        drawn._parts = [part.realisation(rng) for part in self._parts]
        return drawn

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return np.stack([part.values(settings, parameters) for part in self._parts], axis=-1)

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        values, slopes = zip(*(part.values_and_slopes(settings, parameters) for part in self._parts), strict=True)
        return np.stack(values, axis=-1), np.stack(slopes, axis=-2)

    def errors(self) -> list[ResponseSurrogate | CurveSurrogate]:
        """Return for each response an object with its `covariance` and `variance`, in the response's own units."""
        return self._parts

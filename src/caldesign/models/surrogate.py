"""A Gaussian-process stand-in for a slow model, and smooth random realisations of its posterior."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from caldesign.models.model import leading_shape, paired_rows
from caldesign.numerics.arrays import Array
from caldesign.numerics.kernels import Kind, RandomFunction, correlation, correlation_and_decay
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def unit_inputs(problem: Problem, rows: Array, low: Array, high: Array) -> Array:
    """Return rows of settings and parameters scaled to the unit cube; `low` and `high` bound the latter."""
    region, warp = problem.whole_region, problem.priors.warp
    parameters = (warp(rows[:, len(region) :]) - warp(low)) / (warp(high) - warp(low))
    return np.hstack([region.embed(region.points(rows[:, : len(region)])), parameters])


def simulated_rows(problem: Problem, simulations: Table) -> Array:
    return np.hstack([problem.whole_region.values_in(simulations), simulations.matrix(problem.priors.names)])


class Surrogate:
    """The posterior mean, or after `realisation` one draw, given the table that `fit_surrogate` makes."""

    precision = 1e-10

    def __init__(self, problem: Problem, table: Table) -> None:
        fitted = table.details
        self._problem = problem
        self.cheap = len(table) <= 500
        self.low, self.high = np.array(fitted["low"]), np.array(fitted["high"])
        self._kind: Kind = fitted["kernel"]
        self._lengths = np.array(fitted["length_scales"])
        self._mean, self._sd, self._nugget = fitted["mean"], fitted["sd"], fitted["nugget"]
        self._inputs = self._scaled(simulated_rows(problem, table))
        self._outputs = (table[problem.response] - self._mean) / self._sd
        self._path: RandomFunction | None = None
        self._weights = self._solve(self._outputs)

    def realisation(self, rng: np.random.Generator) -> "Surrogate":
        """Return a prior draw corrected by the simulations (pathwise sampling; Wilson et al., 2020)."""
        drawn = copy.copy(self)
        smoothness = np.inf if self._kind == "gaussian" else 2.5
        stretches = (1.0, 1.4, 2.0, 3.0) if self._kind == "gaussian" else (1.0, 2.0, 4.0, 8.0)
        drawn._path = RandomFunction.draw(len(self._lengths), smoothness, rng, 512, stretches)
        noise = np.sqrt(self._nugget) * rng.normal(size=len(self._inputs))
        drawn._weights = self._solve(self._outputs - drawn._path(self._inputs) - noise)
        return drawn

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return self.response(settings, parameters)[..., None]

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        values, slopes = self.sensitivities(settings, parameters)
        return values[..., None], slopes[..., None, :]

    def response(self, settings: Array, parameters: Array) -> Array:
        def block(inputs: Array) -> Array:
            value = correlation(inputs, self._inputs, self._kind) @ self._weights
            return value + self._path(inputs) if self._path else value

        return self._mean + self._sd * self._in_blocks(block, settings, parameters)

    def sensitivities(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        last = slice(-len(self.low), None)

        def block(inputs: Array) -> Array:
            near, decay = correlation_and_decay(inputs, self._inputs, self._kind)
            value, pull = near @ self._weights, decay * self._weights
            slope = pull @ self._inputs[:, last] - pull.sum(axis=1, keepdims=True) * inputs[:, last]
            if self._path:
                value, slope = value + self._path(inputs), slope + self._path.gradient(inputs)[:, last]
            return np.column_stack([value, slope])

        results = self._sd * self._in_blocks(block, settings, parameters)
        priors = self._problem.priors
        stride = self._lengths[last] * (priors.warp(self.high) - priors.warp(self.low))
        return self._mean + results[..., 0], results[..., 1:] / (stride * np.where(priors.logged, parameters, 1.0))

    def covariance(self, first: Array, second: Array, parameters: Array) -> Array:
        """Return the posterior covariance between two lists of settings, at one value of the parameters."""
        left, right = (self._scaled(paired_rows(settings, parameters)) for settings in (first, second))
        return self._sd**2 * (correlation(left, right, self._kind) - self._explained(left).T @ self._explained(right))

    def variance(self, settings: Array, parameters: Array) -> Array:
        """Return the variance of the simulator's answer about the surrogate's mean."""

        def block(inputs: Array) -> Array:
            return np.maximum(1 - (self._explained(inputs) ** 2).sum(axis=0), 0) + self._nugget

        return self._sd**2 * self._in_blocks(block, settings, parameters)

    def errors(self) -> list["Surrogate"]:
        """Return for each response an object with its `covariance` and `variance`."""
        return [self]

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the error and the claimed deviation of predicting each simulation from the others."""
        precision = np.diag(self._solve(np.eye(len(self._inputs))))
        return self._sd * self._weights / precision, self._sd / np.sqrt(precision)

    def _scaled(self, rows: Array) -> Array:
        return (unit_inputs(self._problem, rows, self.low, self.high) - 0.5) / self._lengths

    def _in_blocks(self, block: Callable[[Array], Array], settings: Array, parameters: Array) -> Array:
        rows = paired_rows(settings, parameters)
        parts = np.array_split(rows, len(rows) * max(len(self._inputs), 128) // 2**18 + 1)
        results = np.concatenate([block(self._scaled(part)) for part in parts])
        return results.reshape(leading_shape(settings, parameters) + results.shape[1:])

    @cached_property
    def _factor(self) -> Array:
        from scipy.linalg import cholesky

        matrix = correlation(self._inputs, self._inputs, self._kind)
        np.fill_diagonal(matrix, 1 + self._nugget)
        return cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)

    def _solve(self, right: Array) -> Array:
        from scipy.linalg import cho_solve

        return cho_solve((self._factor, True), right, check_finite=False)

    def _explained(self, inputs: Array) -> Array:
        from scipy.linalg import solve_triangular

        near = correlation(self._inputs, inputs, self._kind)
        return solve_triangular(self._factor, near, lower=True, check_finite=False)

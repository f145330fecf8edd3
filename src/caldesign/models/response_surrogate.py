"""The Gaussian process that stands in for one response.

    g(f(z)) ~ GP(mean, sd² [k(z, z′) + nugget δ]),   z = the scaled inputs / length_scales

g is the identity, or the link of a noise that allows only some values. What comes out is always in the response's own
units: uncertainty on the link scale is carried over by the slope of g⁻¹ at the mean.
"""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from caldesign.models.model import leading_shape, paired_rows
from caldesign.models.surrogate_inputs import SurrogateInputs
from caldesign.noise.links import IDENTITY, LOG, LOGIT, Link
from caldesign.numerics.arrays import Array
from caldesign.numerics.kernels import Kind, RandomFunction, correlation, correlation_and_decay

LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT)}
_WAVES = 512  # in a realisation
_BLOCK = 2**18  # correlations computed at once, which then stay in the processor's cache


def prior_path(dimensions: int, kind: Kind, rng: np.random.Generator) -> RandomFunction:
    smoothness = np.inf if kind == "gaussian" else 2.5
    stretches = (1.0, 1.4, 2.0, 3.0) if kind == "gaussian" else (1.0, 2.0, 4.0, 8.0)
    return RandomFunction.draw(dimensions, smoothness, rng, _WAVES, stretches)


class ResponseSurrogate:
    """The posterior mean, or after `realisation` one draw.

    `simulated` is (simulations, inputs) and `values` is (simulations,). `fitted` has the hyperparameters, and perhaps
    `link` and `clip`, the ends that values are kept between.
    """

    def __init__(self, inputs: SurrogateInputs, simulated: Array, values: Array, fitted: Mapping[str, Any]) -> None:
        self._scaling = inputs
        self._kind: Kind = fitted["kernel"]
        self._lengths = np.array(fitted["length_scales"])
        self._mean, self._sd, self._nugget = fitted["mean"], fitted["sd"], fitted["nugget"]
        self._link, self._clip = LINKS[fitted.get("link", "identity")], fitted.get("clip")
        self._inputs = (simulated - 0.5) / self._lengths
        self._linked = self._link.forward(values)
        self._outputs = (self._linked - self._mean) / self._sd
        self._path: RandomFunction | None = None
        self._weights = self._solve(self._outputs)

    def realisation(self, rng: np.random.Generator) -> "ResponseSurrogate":
        """Return a prior draw corrected by the simulations (pathwise sampling; Wilson et al., 2020)."""
        drawn = copy.copy(self)
        drawn._path = prior_path(len(self._lengths), self._kind, rng)
        noise = np.sqrt(self._nugget) * rng.normal(size=len(self._inputs))
        drawn._weights = self._solve(self._outputs - drawn._path(self._inputs) - noise)
        return drawn

    def values(self, settings: Array, parameters: Array) -> Array:
        """Return f, of shape (...)."""

        def block(inputs: Array) -> Array:
            value = correlation(inputs, self._inputs, self._kind) @ self._weights
            return value + self._path(inputs) if self._path else value

        return self._unlinked(self._mean + self._sd * self._in_blocks(block, settings, parameters))

    def values_and_slopes(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        """Return f, and ∂f/∂η as (..., parameters)."""
        last = slice(-len(self._scaling.owners), None)

        def block(inputs: Array) -> Array:
            near, decay = correlation_and_decay(inputs, self._inputs, self._kind)
            value, pull = near @ self._weights, decay * self._weights
            slope = pull @ self._inputs[:, last] - pull.sum(axis=1, keepdims=True) * inputs[:, last]
            if self._path:
                value, slope = value + self._path(inputs), slope + self._path.gradient(inputs)[:, last]
            return np.column_stack([value, slope])

        results = self._sd * self._in_blocks(block, settings, parameters)
        values = self._unlinked(self._mean + results[..., 0])
        slopes = self._scaling.chained(results[..., 1:] / self._lengths[last], parameters)
        return values, unlinked_slopes(slopes, values, self._link, self._clip)

    def covariance(self, first: Array, second: Array, parameters: Array) -> Array:
        """Return the posterior covariance between two lists of settings, at one value of the parameters."""
        left, right = (self._scaled(paired_rows(settings, parameters)) for settings in (first, second))
        linked = self._sd**2 * (correlation(left, right, self._kind) - self._explained(left).T @ self._explained(right))
        return linked * np.outer(self._stretch(first, parameters), self._stretch(second, parameters))

    def variance(self, settings: Array, parameters: Array) -> Array:
        """Return the variance of the simulator's answer about the surrogate's mean."""

        def block(inputs: Array) -> Array:
            return np.maximum(1 - (self._explained(inputs) ** 2).sum(axis=0), 0) + self._nugget

        return self._sd**2 * self._in_blocks(block, settings, parameters) * self._stretch(settings, parameters) ** 2

    def leave_one_out(self) -> tuple[Array, Array]:
        """Predict each simulation from the others. Return the errors, and those on the link scale in claimed sds."""
        precision = np.diag(self._solve(np.eye(len(self._inputs))))
        errors, claimed = self._sd * self._weights / precision, self._sd / np.sqrt(precision)
        if self._link is IDENTITY:
            return errors, errors / claimed
        return self._link.inverse(self._linked) - self._link.inverse(self._linked - errors), errors / claimed

    def _unlinked(self, linked: Array) -> Array:
        values = self._link.inverse(linked)
        return np.clip(values, *self._clip) if self._clip else values

    def _stretch(self, settings: Array, parameters: Array) -> Array | float:
        """Return the slope of g⁻¹."""
        return 1.0 if self._link is IDENTITY else 1 / self._link.slope(self.values(settings, parameters))

    def _scaled(self, rows: Array) -> Array:
        return (self._scaling.of_rows(rows) - 0.5) / self._lengths

    def _in_blocks(self, block: Callable[[Array], Array], settings: Array, parameters: Array) -> Array:
        rows = paired_rows(settings, parameters)
        parts = np.array_split(rows, len(rows) * max(len(self._inputs), 128) // _BLOCK + 1)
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


def unlinked_slopes(slopes: Array, values: Array, link: Link, clip: list[float] | None) -> Array:
    """Carry (..., q) slopes from the link scale to that of the `values`. They are 0 where a value is clipped."""
    if link is not IDENTITY:
        slopes = slopes / link.slope(values)[..., None]
    return np.where(np.isin(values, clip)[..., None], 0.0, slopes) if clip else slopes

"""The surrogate of one response that is simulated as whole curves (Higdon et al., 2008).

    g(f(x, t)) = m(t) + Σ_k w_k(x) b_k(t),   each w_k ~ GP(0, sd_k² [k(x, x′) + nugget δ]), independently

m is the mean of the simulated curves and the b_k are their principal components, interpolated within the grid. x is
all inputs but the time, so the cost grows with the curves and hardly with their samples. g is as for one number.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from caldesign.models.curves import Curves
from caldesign.models.model import leading_shape, paired_rows
from caldesign.models.response_surrogate import LINKS, prior_path, unlinked_slopes
from caldesign.models.surrogate_inputs import SurrogateInputs
from caldesign.noise.links import IDENTITY
from caldesign.numerics.arrays import Array
from caldesign.numerics.kernels import Kind, RandomFunction, correlation, correlation_and_decay

_BLOCK = 4096  # rows evaluated at once


@dataclass(frozen=True)
class Scores:
    """The Gaussian processes of some components that share a kernel. `outputs` is (curves, components), in `sds`.

    Its methods take (n, inputs) on the unit cube. `factor` is the Cholesky factor of the simulations' correlations.
    """

    kind: Kind
    lengths: Array
    nugget: float
    sds: Array
    inputs: Array
    outputs: Array
    factor: Array
    path: RandomFunction | None = None

    @classmethod
    def of(cls, simulated: Array, scores: Array, fitted: Mapping[str, Any]) -> "Scores":
        lengths, sds = np.array(fitted["length_scales"]), np.array(fitted["sds"])
        inputs = (simulated - 0.5) / lengths
        matrix = correlation(inputs, inputs, fitted["kernel"])
        np.fill_diagonal(matrix, 1 + fitted["nugget"])
        return cls(fitted["kernel"], lengths, fitted["nugget"], sds, inputs, scores / sds, np.linalg.cholesky(matrix))

    def realisation(self, rng: np.random.Generator) -> "Scores":
        """The components' prior draws share their waves, with independent signs."""
        path = prior_path(len(self.lengths), self.kind, rng)
        path = replace(path, weights=path.weights[:, None] * rng.choice([-1, 1], (len(path.weights), len(self.sds))))
        noise = np.sqrt(self.nugget) * rng.normal(size=self.outputs.shape)
        return replace(self, outputs=self.outputs - path(self.inputs) - noise, path=path)

    def values(self, unit: Array) -> Array:
        """Return (n, components)."""
        inputs = (unit - 0.5) / self.lengths
        values = correlation(inputs, self.inputs, self.kind) @ self._weights
        return self.sds * (values + self.path(inputs) if self.path else values)

    def slopes(self, unit: Array, last: int) -> Array:
        """Return (n, components, last): the slopes in the last inputs."""
        inputs = (unit - 0.5) / self.lengths
        decay = correlation_and_decay(inputs, self.inputs, self.kind)[1]
        pulls = (self._weights[:, :, None] * self.inputs[:, None, -last:]).reshape(len(self.inputs), -1)
        slopes = (decay @ pulls).reshape(len(unit), len(self.sds), last)
        slopes -= (decay @ self._weights)[..., None] * inputs[:, None, -last:]
        if path := self.path:
            pulls = (path.weights[:, :, None] * path.frequencies[:, None, -last:]).reshape(len(path.weights), -1)
            slopes -= (np.sin(inputs @ path.frequencies.T + path.phases) @ pulls).reshape(slopes.shape)
        return slopes * self.sds[:, None] / self.lengths[-last:]

    def correlation_left(self, first: Array, second: Array) -> Array:
        """Return the posterior covariance of any one component, in its sd²."""
        left, right = ((each - 0.5) / self.lengths for each in (first, second))
        return correlation(left, right, self.kind) - self._explained(left).T @ self._explained(right)

    def variance_left(self, unit: Array) -> Array:
        return np.maximum(1 - (self._explained((unit - 0.5) / self.lengths) ** 2).sum(axis=0), 0) + self.nugget

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return (curves, components): the errors of predicting each from the others, and those in claimed sds."""
        precision = np.diag(self._solve(np.eye(len(self.inputs))))[:, None]
        return self.sds * self._weights / precision, self._weights / np.sqrt(precision)

    @cached_property
    def _weights(self) -> Array:
        return self._solve(self.outputs)

    def _solve(self, right: Array) -> Array:
        from scipy.linalg import cho_solve

        return cho_solve((self.factor, True), right, check_finite=False)

    def _explained(self, inputs: Array) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(
            self.factor, correlation(self.inputs, inputs, self.kind), lower=True, check_finite=False
        )


def principal_components(linked: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the mean (grid,), the first components (count, grid) and the scores (curves, count) of some curves."""
    mean = linked.mean(axis=0)
    basis = np.linalg.svd(linked - mean, full_matrices=False)[2][:count]
    # Their signs are arbitrary, and a realisation must not depend on the machine.
    basis = basis * np.sign(basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)])[:, None]
    return mean, basis, (linked - mean) @ basis.T


class CurveSurrogate:
    """The posterior mean, or after `realisation` one draw. It offers what `ResponseSurrogate` does.

    `simulated` is (curves, inputs) with the time held at the grid's end, and `values` is (curves, grid). `fitted` has
    the hyperparameters of each of the `groups` of components, and perhaps `link` and `clip`.
    """

    def __init__(
        self, inputs: SurrogateInputs, curves: Curves, simulated: Array, values: Array, fitted: Mapping[str, Any]
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        self._scaling, self._curves = inputs, curves
        self._link, self._clip = LINKS[fitted.get("link", "identity")], fitted.get("clip")
        self._edges, linked = np.cumsum([len(group["sds"]) for group in fitted["groups"]]), self._link.forward(values)
        mean, basis, scores = principal_components(linked, self._edges[-1])
        parts = zip(np.split(scores, self._edges[:-1], axis=1), fitted["groups"], strict=True)
        self._groups = [Scores.of(simulated, own, group) for own, group in parts]
        # What the components leave out is added to the variance, as a nugget is.
        rest = ((linked - mean - scores @ basis) ** 2).mean(axis=0)
        self._shapes = PchipInterpolator(curves.grid, np.column_stack([mean, basis.T, rest]), extrapolate=False)

    def realisation(self, rng: np.random.Generator) -> "CurveSurrogate":
        drawn = copy.copy(self)
        drawn._groups = [group.realisation(rng) for group in self._groups]
        return drawn

    def values(self, settings: Array, parameters: Array) -> Array:
        """Return f, of shape (...)."""
        parts = [self._values(*self._placed(rows)) for rows in _blocks(settings, parameters)]
        return np.concatenate(parts).reshape(leading_shape(settings, parameters))

    def values_and_slopes(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        """Return f, and ∂f/∂η as (..., parameters)."""
        last, shape, parts = len(self._scaling.owners), leading_shape(settings, parameters), []
        for rows in _blocks(settings, parameters):
            unit, which, shapes = self._placed(rows)
            of_scores = np.concatenate([group.slopes(unit, last) for group in self._groups], axis=1)
            parts.append(
                (self._values(unit, which, shapes), np.einsum("ik,ikp->ip", shapes[:, 1:-1], of_scores[which]))
            )
        values, slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
        values, slopes = values.reshape(shape), self._scaling.chained(slopes.reshape(*shape, last), parameters)
        return values, unlinked_slopes(slopes, values, self._link, self._clip)

    def covariance(self, first: Array, second: Array, parameters: Array) -> Array:
        """Return the posterior covariance between two lists of settings, at one value of the parameters."""
        (left, rows, ours), (right, columns, theirs) = (
            self._placed(paired_rows(each, parameters)) for each in (first, second)
        )
        linked = np.zeros((len(rows), len(columns)))
        for group, one, other in zip(self._groups, self._loadings(ours), self._loadings(theirs), strict=True):
            linked += group.correlation_left(left, right)[np.ix_(rows, columns)] * (one @ other.T)
        return linked * np.outer(self._stretch(first, parameters), self._stretch(second, parameters))

    def variance(self, settings: Array, parameters: Array) -> Array:
        """Return the variance of the simulator's answer about the surrogate's mean."""
        parts = []
        for rows in _blocks(settings, parameters):
            unit, which, shapes = self._placed(rows)
            groups = zip(self._groups, self._loadings(shapes), strict=True)
            parts.append(
                shapes[:, -1] + sum(each.variance_left(unit)[which] * (own**2).sum(axis=1) for each, own in groups)
            )
        return (
            np.concatenate(parts).reshape(leading_shape(settings, parameters))
            * self._stretch(settings, parameters) ** 2
        )

    def _placed(self, rows: Array) -> tuple[Array, Any, Array]:
        """Return the distinct curves' inputs, which of them each row is on, and m, the b_k and the rest at its time."""
        calls, which = self._curves.calls(rows)
        return self._scaling.of_rows(calls), which, self._shapes(rows[:, self._curves.column])

    def _values(self, unit: Array, which: Any, shapes: Array) -> Array:
        scores = np.hstack([group.values(unit) for group in self._groups])
        values = self._link.inverse(shapes[:, 0] + (shapes[:, 1:-1] * scores[which]).sum(axis=1))
        return np.clip(values, *self._clip) if self._clip else values

    def _loadings(self, shapes: Array) -> list[Array]:
        """Return sd_k b_k(t), group by group."""
        parts = np.split(shapes[:, 1:-1], self._edges[:-1], axis=1)
        return [own * group.sds for own, group in zip(parts, self._groups, strict=True)]

    def _stretch(self, settings: Array, parameters: Array) -> Array | float:
        """Return the slope of g⁻¹."""
        return 1.0 if self._link is IDENTITY else 1 / self._link.slope(self.values(settings, parameters))


def _blocks(settings: Array, parameters: Array) -> list[Array]:
    rows = paired_rows(settings, parameters)
    return np.array_split(rows, len(rows) // _BLOCK + 1)

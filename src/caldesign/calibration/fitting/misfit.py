"""A quick stand-in for the negative log posterior, as a sum of squares, on which modes are searched.

    misfit(η) = Σ over responses [n log s + ½ Σ ρ((z - corrected f) / (s w)) + ½ |β / prior sd|²] - log prior(η)

z are the linked readings and w their rough relative sds. ρ is the square, or Student's loss under `outliers`, and
a censored reading counts only when the model breaks its limit. The βs and s are fitted for each η (variable
projection), so a *state* is just the parameters, in logs where their priors are. For normal noise with no
discrepancy, this is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.calibration.bias import BiasPrior
from caldesign.calibration.observations import Observations
from caldesign.models.model import Model
from caldesign.noise.continuous import FREEDOM
from caldesign.numerics.arrays import Array, evenly
from caldesign.problem.priors import Priors

ALTERNATIONS = 3  # between the βs and weights, and the level s
INTEGER_SD = 0.3  # that of a value spread over the unit that rounds to it
_EXTREME_ROWS = 30


@dataclass(frozen=True)
class Fitted:
    """For each state: (n,) `residuals` and their `weights`, and (1,) the rest."""

    residuals: Array
    weights: Array
    shift: Array
    slope: Array
    level: Array


@dataclass(frozen=True)
class ResponseMisfit:
    """`level` holds s at one value, where it is otherwise fitted."""

    data: Observations
    bias: BiasPrior
    level: float | None = None
    slope_sd: float = 1.0

    def fit(self, linked: Array) -> Fitted:
        """Fit the βs and s to (states, n) linked model values."""
        data, gaps = self.data, self.data.linked - linked
        centred, residuals = linked - self.bias.centre, gaps
        shift: Array = np.zeros((len(linked), 1))
        slope = shift
        weights = self._weights(residuals, None)
        level = self._level(residuals, weights)
        for _ in range(ALTERNATIONS if self.bias.betas or data.noise.outliers else 0):
            weights = self._weights(residuals, level)
            if self.bias.betas:
                shift, slope = (each[..., 0] for each in self._ridge(gaps[..., None], centred, weights, level))
                residuals = gaps - shift - slope * centred
            level = self._level(residuals, weights)
        return Fitted(residuals, weights, shift, slope, level)

    def value(self, fitted: Fitted) -> Array:
        squares = self._weights(fitted.residuals, None) * (fitted.residuals / fitted.level) ** 2
        losses = (FREEDOM + 1) * np.log1p(squares / FREEDOM) if self.data.noise.outliers else squares
        penalty = (fitted.shift / self.bias.shift_sd) ** 2 + (fitted.slope / self.slope_sd) ** 2
        return 0.5 * losses.sum(axis=1) + (self._count * np.log(fitted.level) + 0.5 * penalty)[:, 0]

    def linearised(self, linked: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the (states, terms) whose squares are summed, and their (states, terms, q) slopes (Kaufman, 1975)."""
        fitted = self.fit(linked)
        scale, moves = np.sqrt(fitted.weights) / fitted.level, -slopes * (1 + fitted.slope[..., None])
        if not self.bias.betas:
            return fitted.residuals * scale, moves * scale[..., None]
        centred = linked - self.bias.centre
        shifts, tilts = self._ridge(moves, centred, fitted.weights, fitted.level)
        moves = (moves - shifts - tilts * centred[..., None]) * scale[..., None]
        terms = [fitted.residuals * scale, fitted.shift / self.bias.shift_sd, fitted.slope / self.slope_sd]
        return np.hstack(terms), np.concatenate([moves, shifts / self.bias.shift_sd, tilts / self.slope_sd], axis=1)

    def _ridge(self, targets: Array, centred: Array, weights: Array, level: Array) -> tuple[Array, Array]:
        """Regress (states, n, k) targets on 1 and the centred model, under the βs' priors.

        Results are (states, 1, k).
        """
        ones, weighted = np.broadcast_to(weights, centred.shape)[:, None], (weights * centred)[:, None]
        variance, overlap = level[..., None] ** 2, weighted.sum(axis=2, keepdims=True)
        share = self.bias.shifts / (ones.sum(axis=2, keepdims=True) + variance / self.bias.shift_sd**2)
        shift = share * (ones @ targets)
        spread = np.abs(weighted @ centred[..., None] - share * overlap**2) + variance / self.slope_sd**2
        slope = self.bias.scales * (weighted @ targets - overlap * shift) / spread
        return shift - share * overlap * slope, slope

    def _weights(self, residuals: Array, level: Array | None) -> Array:
        sides, weights = self.data.rough_sides, self._precisions
        if sides.any():
            weights = weights * ((sides == 0) | (sides * residuals > 0))
        if self.data.noise.outliers and level is not None:
            weights = weights * (FREEDOM + 1) / (FREEDOM + weights * (residuals / level) ** 2)
        return weights

    def _level(self, residuals: Array, weights: Array) -> Array:
        """Return the residuals' own sd. A known noise is its floor, and with no discrepancy also its value."""
        data, known = self.data, self.data.rough_level
        if self.level or (not data.response.unknown and self.bias.discrepancy == "never"):
            return np.full((len(residuals), 1), self.level or known)
        own = np.sqrt(np.einsum("ij,ij->i", weights * residuals, residuals) / self._count)[:, None]
        return np.maximum(own, self.bias.least_sd if data.has_free_level else known)

    @cached_property
    def _precisions(self) -> Array:
        return (self.data.rough_level / self.data.rough_sd) ** 2

    @cached_property
    def _count(self) -> int:
        return max(int(np.count_nonzero(self.data.sides == 0)), 1)


@dataclass(frozen=True)
class Misfit:
    model: Model
    priors: Priors
    settings: Array
    responses: list[ResponseMisfit]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.priors.warp(self.priors.low), self.priors.warp(self.priors.high)

    def parameters(self, states: Array) -> Array:
        return self.priors.settle(np.clip(self.priors.unwarp(states), self.priors.low, self.priors.high))

    def fits(self, states: Array) -> list[Fitted]:
        values = self.model.evaluate(self.settings, self.parameters(states)[:, None])
        return [each.fit(each.data.noise.link.forward(each.data.pick(values))) for each in self.responses]

    def __call__(self, states: Array) -> Array:
        """Return the misfit of each state: ∞ where the model fails or the prior rules it out."""
        with np.errstate(all="ignore"):
            total = 0.5 * (self._prior_terms(states)[0] ** 2).sum(axis=1)
            for each, fitted in zip(self.responses, self.fits(states), strict=True):
                total += each.value(fitted)
        return np.where(np.isfinite(total) & self.priors.allows(self.parameters(states)), total, np.inf)

    def sensitivities(self, states: Array) -> list[tuple[Array, Array]]:
        """Return each response's linked model (states, n), and its (states, n, q) slopes in the state."""
        parameters = self.parameters(states)
        values, slopes = self.model.linearise(self.settings, parameters[:, None])
        # An integer is not moved by small steps.
        stretch = (np.where(self.priors.logged, parameters, 1.0) * ~self.priors.integer)[:, None]
        found = []
        for data in (each.data for each in self.responses):
            mean, own = data.pick(values), slopes[:, data.rows, data.index]
            with np.errstate(all="ignore"):
                own = np.nan_to_num(own * data.noise.link.slope(mean)[..., None], posinf=0.0, neginf=0.0)
            found.append((data.noise.link.forward(mean), own * stretch))
        return found

    def linearised(self, states: Array) -> tuple[Array, Array]:
        """Return the (states, terms) whose squares are summed, and their (states, terms, q) slopes."""
        with np.errstate(all="ignore"):
            parts = [each.linearised(*at) for each, at in zip(self.responses, self.sensitivities(states), strict=True)]
            terms, slopes = self._prior_terms(states)
        parts.append((terms, slopes[:, :, None] * np.diag(~self.priors.integer)))
        return np.hstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts], axis=1)

    def held_at(self, state: Array) -> "Misfit":
        """Return the misfit with every level held where it is at one state, so that it is a plain sum of squares."""
        pairs = zip(self.responses, self.fits(state[None]), strict=True)
        return replace(self, responses=[replace(each, level=fitted.level.item()) for each, fitted in pairs])

    def without_betas(self) -> "Misfit":
        plain = [replace(each, bias=replace(each.bias, shifts=False, scales=False)) for each in self.responses]
        return replace(self, responses=plain)

    def thinned(self, most: int) -> "Misfit":
        """Return the misfit of about `most` readings a response. The extremes stay, lest a narrow peak be missed."""
        if max(len(each.data) for each in self.responses) <= most:
            return self
        parts = []
        for data in (each.data for each in self.responses):
            ranked = data.linked.argsort(kind="stable")
            ends = np.append(ranked[:_EXTREME_ROWS], ranked[-_EXTREME_ROWS:])
            parts.append(data.take(np.union1d(evenly(len(data), most), ends)))
        rows = np.unique(np.concatenate([part.rows for part in parts]))
        kept = [
            replace(each, data=replace(part, rows=np.searchsorted(rows, part.rows)))
            for each, part in zip(self.responses, parts, strict=True)
        ]
        return replace(self, settings=self.settings[rows], responses=kept)

    def covariance_root(self, state: Array) -> Array:
        """Return S with SSᵀ the Laplace covariance of the state, never wider than the prior."""
        slopes, priors = np.nan_to_num(self.linearised(state[None])[1][0]), self.priors
        unit = INTEGER_SD / np.where(priors.logged, np.maximum(self.parameters(state), 1.0), 1.0)
        widths = np.where(priors.integer, unit, np.where(np.isinf(priors.width), priors.spread, np.inf))
        return np.linalg.inv(np.linalg.qr(np.vstack([slopes, np.diag(1 / widths)]), mode="r"))

    def _prior_terms(self, states: Array) -> tuple[Array, Array]:
        """A prior in logs has a further 1/η in the user's units: that shifts a normal, and tilts a uniform."""
        priors = self.priors
        tilted = priors.logged & np.isinf(priors.width)
        terms = (states - priors.centre) / priors.width + np.where(priors.logged & ~tilted, priors.width, 0.0)
        slopes = np.ones(states.shape) / priors.width
        if tilted.any():
            terms[:, tilted] = np.sqrt(2 * (states[:, tilted] - np.log(priors.low[tilted]) + 1))
            slopes[:, tilted] = 1 / terms[:, tilted]
        return terms, slopes

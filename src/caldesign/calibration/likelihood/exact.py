"""The likelihood of an unbiased model under any noise, with the noise's unknown scales integrated out.

Scales are a *level*, uniform in logs, times a *mix*. Only combined noise has more than one mix: its constant
part over its proportional part at the typical reading, which is summed over a grid. If one part is known, the
mix sets the other and there is no level. The level's integral has a closed form for normal readings, and is else
summed over nodes that follow each row of model values, so that a poor fit cannot run off their end.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma, log

import numpy as np

from caldesign.calibration.observations import Observations
from caldesign.noise.continuous import FREEDOM, LOG_SQRT_2PI, Continuous
from caldesign.numerics.arrays import Array, Indices, categorical, log_sum_exp

# The log of the mix is normal. The constant part is mostly the smaller, and either may be next to nothing.
MIX_CENTRE, MIX_SD = -1.0, 2.5
MIXES, LEVELS = 10, 12
FEW_NODES_FROM = 500  # measurements, from which the posterior of a scale is normal, and half the nodes do
DEPTH = 9.0  # a grid ends where the log density has fallen by this
_TRIAL_NODES = 32


@dataclass(frozen=True)
class Exact:
    """`log_mixes` and `log_offsets` (of the level from its estimate) are evenly spaced nodes."""

    data: Observations
    least_sd: float
    log_mixes: Array
    log_offsets: Array

    @classmethod
    def around(cls, data: Observations, mean: Array, least_sd: float) -> "Exact":
        """Lay the grids over the scales that are plausible, given the (n,) model values of a good fit."""
        exact, thin = cls(data, least_sd, np.zeros(1), np.zeros(1)), 1 + (len(data) >= FEW_NODES_FROM)
        if data.response.unknown and len(data.noise.scales) > 1:
            exact = exact._narrowed("log_mixes", MIX_CENTRE - 4 * MIX_SD, MIX_CENTRE + 4 * MIX_SD, MIXES // thin, mean)
        if data.has_free_level and exact._others is not None:
            exact = exact._narrowed("log_offsets", -5.0, 5.0, LEVELS // thin, mean)
        return exact

    def __call__(self, mean: Array) -> Array:
        """Return the log likelihood of each of (rows, n) model values."""
        return log_sum_exp(self._nodes(mean)[0].reshape(len(mean), -1))

    def draw(self, mean: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Draw the unknown scales for each row of model values."""
        logs, levels = self._nodes(mean)
        mix, node = np.unravel_index(categorical(logs.reshape(len(mean), -1), rng), logs.shape[1:])
        jitter = rng.random((2, len(mean))) - 0.5
        level = levels[np.arange(len(mean)), mix, node] * np.exp(_spacing(self.log_offsets) * jitter[0])
        if self.data.has_free_level and self._others is None:
            level *= np.sqrt(len(self.data) / rng.chisquare(len(self.data), len(mean)))
        scales = self._scales(self.log_mixes[mix] + _spacing(self.log_mixes) * jitter[1])
        return {name: value * level for name, value in scales.items()}

    def best(self, mean: Array) -> dict[str, float]:
        """Return the unknown scales' geometric means for one row of model values."""
        logs, levels = (each[0] for each in self._nodes(mean[None]))
        weights = np.exp(logs - log_sum_exp(logs.ravel()))
        scales = self._scales(self.log_mixes[:, None])
        return {name: float(np.exp((weights * np.log(value * levels)).sum())) for name, value in scales.items()}

    def _scales(self, log_mix: Array) -> dict[str, Array]:
        """Return the unknown scales at level 1, which makes the noise about 1 at a typical reading."""
        data = self.data
        if len(data.noise.scales) < 2:
            return {
                name: np.ones(log_mix.shape) / (data.magnitude if name == "noise_cv" else 1)
                for name in data.response.unknown
            }
        mix = np.exp(log_mix)
        if "noise_sd" in data.known:
            both = {"noise_cv": np.median(data.known["noise_sd"]) / mix / data.magnitude}
        elif "noise_cv" in data.known:
            both = {"noise_sd": mix * data.known["noise_cv"] * data.magnitude}
        else:
            both = {"noise_sd": mix / np.hypot(1, mix), "noise_cv": 1 / np.hypot(1, mix) / data.magnitude}
        return {name: both[name] for name in data.response.unknown}

    def _nodes(self, mean: Array) -> tuple[Array, Array]:
        """Return the log of likelihood × prior mass, and the level, as (rows, mixes, levels)."""
        data = self.data
        if not data.response.unknown:
            return data.log_densities(mean, {}).sum(axis=1)[:, None, None], np.ones((len(mean), 1, 1))
        assert isinstance(data.noise, Continuous)
        scales = self._scales(self.log_mixes[:, None])
        with np.errstate(all="ignore"):
            sd = data.noise.sd(mean[:, None], data.sizes(scales)) * np.ones(len(data))
            squares = ((data.linked - data.noise.link.forward(mean))[:, None] / sd) ** 2
            levels = self._level(squares)[..., None] * np.exp(self.log_offsets)
            normal, count = self._normal, len(self._normal)
            fixed = (np.log(data.noise.link.slope(data.values[normal])) - np.log(sd[..., normal])).sum(axis=-1)
            total = squares[..., normal].sum(axis=-1) + self.least_sd**2 * data.has_free_level
            logs = (
                (fixed - count * LOG_SQRT_2PI)[..., None] - count * np.log(levels) - total[..., None] / (2 * levels**2)
            )
            if self._others is not None:
                sized = {name: value[..., None] * levels[..., None] for name, value in scales.items()}
                logs = logs + self._others[1].log_densities(mean[:, None, None, self._others[0]], sized).sum(axis=-1)
        return np.fmax(logs + self._log_masses, -np.inf), levels

    def _level(self, squares: Array) -> Array:
        """Estimate the level from (rows, mixes, n) squared residuals: for Student's t, by a few steps of EM."""
        data = self.data
        if not data.has_free_level:
            return np.ones(squares.shape[:-1])
        read = squares[..., data.sides == 0]
        variance = (read.sum(axis=-1) + self.least_sd**2) / read.shape[-1]
        for _ in range(4 * data.noise.outliers):
            weighted = read * (FREEDOM + 1) / (FREEDOM + read / variance[..., None])
            variance = (weighted.sum(axis=-1) + self.least_sd**2) / read.shape[-1]
        return np.sqrt(variance)

    @cached_property
    def _log_masses(self) -> Array:
        """Return each node's prior mass. Where the level has one node, that holds the whole of its integral."""
        masses, half = np.zeros((len(self.log_mixes), 1)), len(self.data) / 2
        if len(self.log_mixes) > 1:
            standard = (self.log_mixes[:, None] - MIX_CENTRE) / MIX_SD
            masses = -0.5 * standard**2 - LOG_SQRT_2PI + log(_spacing(self.log_mixes) / MIX_SD)
        if len(self.log_offsets) > 1:
            return masses + log(_spacing(self.log_offsets))
        return masses + (lgamma(half) - log(2) + half - half * log(half)) * self.data.has_free_level

    @cached_property
    def _normal(self) -> Indices:
        """Return the readings whose density is normal, and so needs only their sum of squares."""
        return np.flatnonzero((self.data.sides == 0) & (not self.data.noise.outliers))

    @cached_property
    def _others(self) -> tuple[Indices, Observations] | None:
        rows = np.flatnonzero((self.data.sides != 0) | self.data.noise.outliers)
        return (rows, self.data.take(rows)) if len(rows) else None

    def _narrowed(self, axis: str, low: float, high: float, count: int, mean: Array) -> "Exact":
        for _ in range(3):
            nodes = np.linspace(low, high, _TRIAL_NODES)
            logs = replace(self, **{axis: nodes})._nodes(mean[None])[0][0]  # type: ignore[arg-type]
            profile = logs.max(axis=1 if axis == "log_mixes" else 0)
            inside = np.flatnonzero(profile >= profile.max() - DEPTH)
            low, high = nodes[max(inside[0] - 1, 0)], nodes[min(inside[-1] + 1, _TRIAL_NODES - 1)]
            if len(inside) >= _TRIAL_NODES // 4:
                break
        return replace(self, **{axis: np.linspace(low, high, count)})  # type: ignore[arg-type]


def _spacing(nodes: Array) -> float:
    return float(nodes[1] - nodes[0]) if len(nodes) > 1 else 0.0

"""Sensitivities to parameters in which the model is not smooth: a threshold, a count, a floor.

The derivative in such a parameter is 0 almost everywhere, although data do determine it. A secant over a share of
the prior's spread sees the effect, since it says how the response differs between values that are in doubt.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.models.model import Model, leading_shape, paired_rows
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem

# Half-widths of the secants that are averaged, in prior sds. The narrow one draws runs to a jump, and the wide one,
# which spans half of a uniform prior to each side, lets a run far from it still count.
HALF_WIDTHS = (0.25, 0.7, 1.8)
# A jump matters if it is this share of the response's range. Below that it may be a solver's noise.
LEAST_JUMP = 0.02
_LEAST_STEP = 1e-4  # the same for a step between flat stretches, which no derivative sees however small
_PARTS, _ZOOMS = 8, 7  # a jump is what is left of a change within 8⁻⁷ of the prior's width
_STEADY, _STEADY_ZOOMS = 0.02, 3  # and its size has changed by less than this share in so many zooms


@dataclass(frozen=True)
class Secants:
    """A model whose sensitivities to the `rough` parameters are secants. It passes all else through."""

    model: Model
    priors: Priors
    rough: Mask

    @property
    def cheap(self) -> bool:
        return self.model.cheap

    @property
    def precision(self) -> float:
        return self.model.precision

    @property
    def last_failure(self) -> str:
        return self.model.last_failure

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return self.model.evaluate(settings, parameters)

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        means, slopes = self.model.linearise(settings, parameters)
        rows, slopes = paired_rows(settings, parameters), slopes.copy()
        flat_settings, values = np.split(rows, [settings.shape[-1]], axis=1)
        for index in np.flatnonzero(self.rough).tolist():
            secants = self._secants(flat_settings, values, means.reshape(len(rows), means.shape[-1]), index)
            slopes[..., index] = secants.reshape(*leading_shape(settings, parameters), means.shape[-1])
        return means, slopes

    def _secants(self, settings: Array, values: Array, means: Array, index: int) -> Array:
        """Return (rows, responses): the mean of (f(η + h) - f(η - h)) / 2h, one-sided at a bound or a failure."""
        priors, own = self.priors, values[:, index]
        steps = np.array(HALF_WIDTHS)[:, None] * priors.scale_at(values)[:, index]
        low, high = priors.low[index], priors.high[index]
        if priors.integer[index]:
            steps, low, high = np.maximum(np.rint(steps[:1]), 1.0), np.ceil(low), np.floor(high)
        ends = np.stack([own + steps, own - steps])
        if priors.logged[index] and not priors.integer[index]:
            ends = own * np.exp(np.stack([steps, -steps]) / own)
        ends = np.clip(ends, np.minimum(low, own), np.maximum(high, own))
        moved = np.broadcast_to(values, (*ends.shape, len(priors))).copy()
        moved[..., index] = ends
        heights = self.model.evaluate(settings, moved)
        failed = np.isnan(heights)
        heights, ends = np.where(failed, means, heights), np.where(failed, own[:, None], ends[..., None])
        return ((heights[0] - heights[1]) / np.maximum(ends[0] - ends[1], 1e-300)).mean(axis=0)


def with_secants(problem: Problem, model: Model) -> Model:
    """Return the model with sensitivities that see every parameter's effect: itself, if it is smooth in all."""
    rough = rough_parameters(problem, model)
    return Secants(model, problem.priors, rough) if rough.any() else model


def rough_parameters(problem: Problem, model: Model) -> Mask:
    """Return which parameters are integers, or make the model jump somewhere within the region and the prior."""
    priors, region = problem.priors, problem.whole_region
    if isinstance(model, Surrogate):
        return np.zeros(len(priors), dtype=bool)  # a surrogate is smooth, also between whole numbers
    if getattr(model, "is_continuous", False):
        return priors.integer.copy()
    rng, count = stream(0, "jumps"), 64 if model.cheap else 8
    settings = np.resize(region.values(region.sample(count, rng)), (count, len(region)))
    values = priors.sample(count, rng)[rng.permutation(count)]
    # Uneven ends, so that the steps of a staircase do not fall alike in every part.
    ends = priors.quantile(np.stack([rng.uniform(*share, values.shape) for share in ((0.002, 0.1), (0.9, 0.998))]))
    return np.array(
        [
            priors.integer[index] or _jumps(model, settings, values, index, *ends[..., index])
            for index in range(len(priors))
        ]
    )


def _jumps(model: Model, settings: Array, values: Array, index: int, low: Array, high: Array) -> bool:
    """Follow one parameter from `low` to `high` at each row, zooming in on the part whose change is least usual.

    Where the model is continuous that change shrinks with the part, and beside a pole it grows. A jump's stays.
    """
    ranges, before, steady = None, np.full(len(values), np.inf), np.zeros(len(values), dtype=int)
    for _ in range(_ZOOMS):
        nodes = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _PARTS + 1)
        moved = np.repeat(values[:, None], _PARTS + 1, axis=1)
        moved[..., index] = nodes
        heights = model.evaluate(settings[:, None], moved)  # (rows, nodes, responses)
        if ranges is None:
            ranges = np.array([_robust_range(column) for column in heights.T])
        changes = np.nan_to_num(np.diff(heights, axis=1) / ranges)
        flat = (changes == 0).any(axis=1, keepdims=True)  # on a staircase, the usual change is none
        excess = np.abs(changes - np.where(flat, 0.0, np.median(changes, axis=1, keepdims=True)))
        rows, part, size = np.arange(len(nodes)), excess.max(axis=2).argmax(axis=1), excess.max(axis=(1, 2))
        matters = (excess > np.where(flat, _LEAST_STEP, LEAST_JUMP)).any(axis=(1, 2))
        steady = np.where(matters & (np.abs(size / before - 1) < _STEADY), steady + 1, 0)
        if not (open_ := size > _LEAST_STEP).any():
            return False
        low, high = nodes[rows, part][open_], nodes[rows, part + 1][open_]
        settings, values, before, steady = settings[open_], values[open_], size[open_], steady[open_]
    return bool((steady >= _STEADY_ZOOMS).any())


def _robust_range(heights: Array) -> float:
    """Return how far a response varies, leaving out the tails that a pole would give it."""
    finite = heights[np.isfinite(heights)]
    if not len(finite):
        return 1.0
    return float(max(np.ptp(np.quantile(finite, [0.05, 0.95])), 1e-6 * np.ptp(finite)) or 1.0)

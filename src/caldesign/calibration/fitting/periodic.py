"""Parameters whose range is a full turn, so that its two ends are one value.

A posterior that straddles those ends would look like two modes, with a mean far from both. So the range is
turned to put its cut opposite the best fit, and the results are given about that fit.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.calibration.fitting.misfit import Misfit
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.priors import Priors

# The ends agree if the model differs between them by this share of what it does within: 6.28 is a full turn.
SAME = 0.01
# The range is turned if the best fit is within this many sds of an end, and lowered if within fewer of the top.
NEAR_AN_END, ACROSS_THE_TOP = 6.0, 2.5


@dataclass(frozen=True)
class Wrapped:
    """A model that is only ever given periodic parameters within their stated range."""

    model: Model
    stated: Priors

    def __getattr__(self, name: str) -> object:
        return getattr(self.model, name)

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return self.model.evaluate(settings, self.stated.settle(parameters))

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        return self.model.linearise(settings, self.stated.settle(parameters))


def turned(misfit: Misfit, state: Array, detect: bool) -> tuple[Priors, Array]:
    """Return the priors with ranges turned where the best fit is near a cut, and that fit within them.

    With `detect`, a uniform prior counts as periodic if the model proves to repeat itself over its range.
    """
    priors = misfit.priors
    sd, (low, high) = np.linalg.norm(misfit.covariance_root(state), axis=1), misfit.bounds
    uniform = np.isinf(priors.width) & ~priors.logged & ~priors.integer
    near = uniform & (np.minimum(state - low, high - state) < NEAR_AN_END * sd)
    mask = near & priors.periodic
    if detect and priors.is_independent:
        mask |= _repeats(misfit, misfit.parameters(state), near & ~priors.periodic)
    if not mask.any():
        return priors, state
    lowered = mask & (high - state < np.minimum(ACROSS_THE_TOP * sd, state - low))
    centres = np.where(lowered, state - (high - low), state)
    moved = priors.recentred(centres, mask)
    return moved, np.where(moved.low != priors.low, centres, state)


def _repeats(misfit: Misfit, best: Array, tried: Mask) -> Mask:
    """Try the range's own ends first, so that the model is only called beyond them if they agree."""
    priors, found = misfit.priors, np.zeros(len(best), dtype=bool)
    for index in np.flatnonzero(tried).tolist():

        def at(*shares: float, index: int = index) -> Array:
            rows = np.tile(best, (len(shares), 1))
            rows[:, index] = priors.low[index] + np.array(shares) * (priors.high[index] - priors.low[index])
            return misfit.model.evaluate(misfit.settings[:64], rows[:, None])

        first, within, last = at(0.0, 0.37, 1.0)
        tolerance = SAME * np.abs(within - first).max(axis=0)
        if tolerance.any() and (np.abs(last - first) <= tolerance).all():
            found[index] = (np.abs(at(-0.63, 1.37) - within) <= tolerance).all()
    return found

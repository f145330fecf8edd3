"""The scales on which a shift, a scale and a discrepancy act, so that a corrected model stays possible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array

# A mean or probability of exactly 0 (or 1) is possible, and needs a finite place on the link scale.
LEAST_MEAN = 1e-300
LEAST_PROBABILITY = 1e-15


@dataclass(frozen=True)
class Link:
    """u = `forward`(μ) is NaN where μ is impossible. μ = `inverse`(u), and `slope`(μ) = du/dμ.

    Beyond ±`reach`, u stands for an edge of the range, or has lost most of its digits.
    """

    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    reach: float


def _log(mean: Array) -> Array:
    return np.log(np.where(mean >= 0, np.maximum(mean, LEAST_MEAN), np.nan))


def _exp(linked: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(linked)


def _inside(probability: Array) -> Array:
    possible = (probability >= 0) & (probability <= 1)
    return np.where(possible, np.clip(probability, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY), np.nan)


def _logit(probability: Array) -> Array:
    inside = _inside(probability)
    return np.log(inside) - np.log1p(-inside)


IDENTITY = Link("identity", lambda mean: mean, lambda linked: linked, np.ones_like, np.inf)
LOG = Link("log", _log, _exp, lambda mean: 1 / np.maximum(mean, LEAST_MEAN), 600.0)
LOGIT = Link(
    "logit", _logit, lambda linked: 1 / (1 + _exp(-linked)), lambda p: 1 / (_inside(p) * (1 - _inside(p))), 15.0
)

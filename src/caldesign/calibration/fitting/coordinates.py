"""The coordinates in which the sampler moves.

A logit between two bounds suits a posterior that leans on one of them. But it bends a straight ridge, such as the
one between a line's slope and its intercept at a distant origin, and a thin ridge is then hard to follow. So a
parameter may instead be left `plain`, with its bounds as walls: as it is, which straightens a sum, or in `logs`,
which straightens a product.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.priors import Priors

CLEAR_OF_BOUNDS = 3.0  # posterior sds


@dataclass(frozen=True)
class Coordinates:
    priors: Priors
    plain: Mask
    logs: Mask

    @classmethod
    def choices(cls, priors: Priors, mode: Array, sd: Array) -> list["Coordinates"]:
        """Return the different sets of coordinates worth trying, given the warped mode and its sds."""
        low, high = priors.warp(priors.low), priors.warp(priors.high)
        bounded = (np.isfinite(low) | np.isfinite(high)) & ~priors.integer
        clear = bounded & (np.minimum(mode - low, high - mode) > CLEAR_OF_BOUNDS * sd)
        smooth, never = ~priors.integer, np.zeros(len(mode), dtype=bool)
        positive, tame = smooth & (priors.low >= 0), smooth & (clear | ~bounded)
        pairs = [
            (tame, tame & priors.logged),
            (smooth & ~bounded, smooth & ~bounded & priors.logged),
            (smooth, never),
            (smooth, positive),
        ]
        return [cls(priors, *pair) for pair in {np.array(pair).tobytes(): pair for pair in pairs}.values()]

    @classmethod
    def unbounded(cls, priors: Priors) -> "Coordinates":
        return cls(priors, *np.zeros((2, len(priors)), dtype=bool))

    def of(self, values: Array) -> Array:
        plain = np.where(self.logs, np.log(np.maximum(values, 1e-300)), values)
        return np.where(self.plain, plain, self.priors.to_free(values))

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the parameters at rows of coordinates, and the log prior density of those coordinates."""
        priors = self.priors
        if not self.plain.any():
            return priors.at_free(points)
        with np.errstate(over="ignore"):
            values = np.where(self.logs, np.exp(points * self.logs), points)
        slopes = np.where(self.logs, values, 1.0)
        if not self.plain.all():
            others = priors.from_free(points * ~self.plain)
            values, slopes = np.where(self.plain, values, others[0]), np.where(self.plain, slopes, others[1])
        inside = ((values >= priors.low) & (values <= priors.high)).all(axis=-1)
        with np.errstate(all="ignore"):
            density = priors.log_density(values) + np.log(slopes).sum(axis=-1)
        return values, np.where(inside & np.isfinite(density), density, -np.inf)

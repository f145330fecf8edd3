"""The coordinates in which the sampler moves.

A logit between two bounds suits a posterior that leans on one of them. But it bends a straight ridge, such as the
one between a line's slope and its intercept at a distant origin, and a thin ridge is then hard to follow. So a
parameter may instead be left `plain`, with its bounds as walls.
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

    @classmethod
    def choices(cls, priors: Priors, mode: Array, sd: Array) -> list["Coordinates"]:
        """Return the different sets of coordinates worth trying, given the warped mode and its sds."""
        low, high = priors.warp(priors.low), priors.warp(priors.high)
        bounded = (np.isfinite(low) | np.isfinite(high)) & ~priors.integer
        clear = bounded & (np.minimum(mode - low, high - mode) > CLEAR_OF_BOUNDS * sd)
        masks = {mask.tobytes(): mask for mask in (clear, np.zeros(len(mode), dtype=bool), bounded)}
        return [cls(priors, mask) for mask in masks.values()]

    def of(self, values: Array) -> Array:
        return np.where(self.plain, self.priors.warp(values), self.priors.to_free(values))

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the parameters at rows of coordinates, and the log prior density of those coordinates."""
        priors = self.priors
        if not self.plain.any():
            return priors.at_free(points)
        values, slopes = priors.from_free(points * ~self.plain)
        values = np.where(self.plain, priors.unwarp(points), values)
        slopes = np.where(self.plain, np.where(priors.logged, values, 1.0), slopes)
        inside = ((values >= priors.low) & (values <= priors.high)).all(axis=-1)
        with np.errstate(all="ignore"):
            density = priors.log_density(values) + np.log(slopes).sum(axis=-1)
        return values, np.where(inside & np.isfinite(density), density, -np.inf)

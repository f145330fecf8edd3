"""Normal stand-ins for measurements that are not normal, as in the fitting of generalised linear models.

Near a linked mean u, log p(y | u) is matched by that of a normal reading z = u + score / information, with
variance 1 / information. That is Laplace's approximation, and it lets the βs and a discrepancy be integrated out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.observations import WIDEST_SD_RATIO, Observations
from caldesign.noise import Sizes
from caldesign.noise.continuous import FREEDOM, Continuous
from caldesign.numerics.arrays import Array

DIFFERENCE_STEP = 0.01  # in noise sds, for the score and the curvature
LONGEST_STEP = 2.0  # of z from u on a log or logit scale, where a longer one overshoots
MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class PseudoData:
    """(n,) `values` z and their `sd`, of which `level` is the typical one. `count` of them tell that level."""

    values: Array
    sd: Array
    level: float
    count: float

    @classmethod
    def rough(cls, data: Observations, linked: Array) -> "PseudoData":
        """Take the readings themselves. Under `outliers`, those far from the linked model count for little."""
        sd = data.rough_sd
        if data.noise.outliers:
            residuals = (data.linked - linked) / sd
            gaps = np.abs(residuals - np.median(residuals))
            scale = max(MAD_TO_SD * float(np.median(gaps)), 1e-300 if data.has_free_level else 1.0)
            sd = sd * np.sqrt((FREEDOM + np.minimum(gaps / scale, WIDEST_SD_RATIO) ** 2) / (FREEDOM + 1))
        return cls(data.linked, sd, data.rough_level, len(data))

    @classmethod
    def at(cls, data: Observations, linked: Array, scales: Sizes) -> "PseudoData":
        """Match the likelihood at (n,) linked means."""
        link, censored = data.noise.link, data.sides != 0
        sd = data.link_sd(link.inverse(linked), scales)
        level, bounded = float(np.median(sd)), link.name != "identity"
        normal = ~censored & (isinstance(data.noise, Continuous) and not data.noise.outliers)
        step = DIFFERENCE_STEP * (np.minimum(sd, 1.0) if bounded else sd)
        with np.errstate(all="ignore"):
            below, centre, above = data.log_densities(link.inverse(linked + np.outer([-1, 0, 1], step)), scales)
            score = np.nan_to_num((above - below) / (2 * step), posinf=0.0, neginf=0.0)
            curvature = np.nan_to_num((2 * centre - above - below) / step**2, posinf=0.0, neginf=0.0)
        # A limit that the mean is well within says nothing. One that it breaks is like a reading at that limit.
        of_limit = np.maximum(np.maximum(curvature, np.minimum(score**2 / 4, sd**-2)), (WIDEST_SD_RATIO * level) ** -2)
        information = np.where(censored, of_limit, sd**-2)
        if bounded:
            information = np.maximum(information, np.abs(score) / LONGEST_STEP)
        count = (~censored).sum() + np.minimum(score**2 / information, 1.0)[censored].sum()
        values = np.where(normal, data.linked, linked + score / information)
        return cls(values, np.where(normal, sd, information**-0.5), level, float(count))

    @cached_property
    def relative_sd(self) -> Array:
        return self.sd / self.level

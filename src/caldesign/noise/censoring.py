"""Readings beyond an instrument's limits, of which only the side is known."""

import numpy as np

from caldesign.noise.continuous import LOG_SQRT_2PI
from caldesign.noise.noise import ABOVE, BELOW, Noise, Sizes
from caldesign.numerics.arrays import Array, Indices

FAR = 40.0  # in noise sds: a limit this far away censors nothing, or everything


def information_kept(noise: Noise, limits: tuple[float, float], mean: Array, sizes: Sizes) -> Array:
    """Return the share of a measurement's information on its mean that censoring leaves.

    With limits a and b in noise sds from the mean, it is that of a censored normal (Cohen, 1950):
    Φ(b) - Φ(a) + a φ(a) - b φ(b) + φ(a)² / Φ(a) + φ(b)² / Φ(-b).
    """
    from scipy.special import log_ndtr, ndtr

    def reach(limit: float, side: int) -> Array:
        with np.errstate(all="ignore"):
            standard = noise.standardised(np.asarray(limit), mean, sizes) if np.isfinite(limit) else np.nan * mean
        return np.clip(np.nan_to_num(standard, nan=side * FAR), -FAR, FAR)

    a, b = reach(limits[0], BELOW), reach(limits[1], ABOVE)
    log_phi_a, log_phi_b = -0.5 * a**2 - LOG_SQRT_2PI, -0.5 * b**2 - LOG_SQRT_2PI
    read = np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a)) + a * np.exp(log_phi_a) - b * np.exp(log_phi_b)
    censored = np.exp(2 * log_phi_a - log_ndtr(a)) + np.exp(2 * log_phi_b - log_ndtr(-b))
    return np.clip(read + censored, 0.0, 1.0)


def as_read(values: Array, limits: tuple[float, float]) -> tuple[Array, Indices]:
    """Return what an instrument shows of some values, and the side on which each is censored: 0 for neither."""
    return np.clip(values, *limits), BELOW * (values < limits[0]) + ABOVE * (values > limits[1])

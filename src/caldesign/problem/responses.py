"""One measured quantity: its noise, what is known of that noise's size, and the instrument's limits."""

import math
from dataclasses import dataclass

import numpy as np

from caldesign.noise import NOISES, Noise, Sizes
from caldesign.noise.censoring import information_kept
from caldesign.numerics.arrays import Array
from caldesign.problem.schema.responses import NoiseSettings

# What a design or a study assumes of a noise that is not stated: this cv, or this share of the response's spread.
ASSUMED_NOISE = 0.05


@dataclass(frozen=True)
class Response:
    """`known` are the sizes stated as numbers, and `columns` names the data column of those that vary by row.

    `keyed` tells a problem with `responses` from one with `response`: only there are results labelled by name.
    """

    name: str
    unit: str | None
    kind: str
    noise: Noise
    known: dict[str, float]
    columns: dict[str, str]
    limits: tuple[float, float]
    keyed: bool
    correlated: bool = False

    @classmethod
    def of(cls, name: str, settings: NoiseSettings, keyed: bool) -> "Response":
        stated = {
            "noise_sd": settings.noise_sd or settings.sd_column,
            "noise_cv": settings.noise_cv,
            "trials": settings.trials,
        }
        known = {size: float(value) for size, value in stated.items() if isinstance(value, int | float)}
        columns = {size: value for size, value in stated.items() if isinstance(value, str)}
        low, high = (settings.limits.low, settings.limits.high) if settings.limits else (None, None)
        limits = (-math.inf if low is None else low, math.inf if high is None else high)
        noise = NOISES[settings.noise](settings.outliers)
        return cls(name, settings.unit, settings.noise, noise, known, columns, limits, keyed, settings.correlated)

    @property
    def key(self) -> str:
        """Return where the problem file describes it, for messages."""
        return f"responses.{self.name}" if self.keyed else "response"

    @property
    def unknown(self) -> tuple[str, ...]:
        """Return the noise's scales that a calibration estimates."""
        return tuple(scale for scale in self.noise.scales if scale not in self.known | self.columns)

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    def label(self, quantity: str) -> str:
        """Return the name of one of its fitted quantities: `beta0`, or with several responses `beta0[sugar]`."""
        return f"{quantity}[{self.name}]" if self.keyed else quantity

    def assumed(self, spread: float) -> dict[str, float]:
        """Return a guess of each unknown scale. `spread` is the model's sd over the region, on the link scale."""
        return {scale: ASSUMED_NOISE * (spread if scale == "noise_sd" else 1.0) for scale in self.unknown}

    def information(self, mean: Array, sizes: Sizes) -> Array:
        """Return the weight w of a measurement, whose information is w (∂μ/∂η)(∂μ/∂η)ᵀ, less what censoring takes."""
        weight = self.noise.information(mean, sizes)
        return weight * information_kept(self.noise, self.limits, mean, sizes) if self.is_limited else weight

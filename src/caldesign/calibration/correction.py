"""The discrepancy at new points, given draws of the parameters and βs. All is on the link scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from caldesign.calibration.likelihood.covariance import NoiseShape, Spectrum
from caldesign.calibration.step_two import StepTwo
from caldesign.numerics.arrays import Array, Indices


class Correction(Protocol):
    def apply(self, features: Array, model: Array) -> tuple[Array, Array]:
        """Return (draws, points) means of the truth, and a variance about them that broadcasts with them.

        `model` is the (draws, points) model with its βs, and `features` are the points' (kernels, points, rank).
        """


@dataclass(frozen=True)
class JointCorrection:
    """Each draw has its own Gaussian process: the noise's `part`, a `kernel`, a `ratio` t and a `level` s.

    Given the (draws, n) `residuals` r, its mean is t² kᵀ(N + t² R)⁻¹r, and its variance s² t² (1 - t² kᵀ(N + t² R)⁻¹k).
    """

    shapes: Mapping[int, tuple[NoiseShape, Spectrum]]
    residuals: Array
    part: Indices
    kernel: Indices
    ratio: Array
    level: Array

    def apply(self, features: Array, model: Array) -> tuple[Array, Array]:
        means, variances = model.copy(), np.zeros(model.shape)
        for rows, kernel, spectrum, weights, explained in self._groups:
            coordinates = spectrum.coordinates(features)[kernel].T
            means[rows] += weights @ coordinates
            sizes = (self.level[rows] * self.ratio[rows])[:, None] ** 2
            variances[rows] = sizes * np.maximum(1 - explained @ coordinates**2, 0.0)
        return means, variances

    @cached_property
    def _groups(self) -> list[tuple[Indices, int, Spectrum, Array, Array]]:
        """Gather the draws that share a part and a kernel, with their weights along that kernel's directions."""
        groups: list[tuple[Indices, int, Spectrum, Array, Array]] = []
        biased = self.ratio > 0
        for part, kernel in sorted(set(zip(self.part[biased].tolist(), self.kernel[biased].tolist(), strict=True))):
            rows = np.flatnonzero(biased & (self.part == part) & (self.kernel == kernel))
            shape, spectrum = self.shapes[part]
            gains, eigenvalues = spectrum.gains(self.kernel[rows], self.ratio[rows])[1], spectrum.eigenvalues[kernel]
            along = shape.whiten(self.residuals[rows]) @ spectrum.directions[kernel]
            groups.append((rows, kernel, spectrum, gains * np.sqrt(eigenvalues) * along, gains * eigenvalues))
        return groups


@dataclass(frozen=True)
class TwoStepCorrection:
    """One process for all draws. `residuals` (n,) and `deviations` (draws, n) are step one's, whitened."""

    process: StepTwo
    residuals: Array
    deviations: Array

    def apply(self, features: Array, model: Array) -> tuple[Array, Array]:
        mean = model.mean(axis=0)
        correction, variance, left = self.process.predict(features, self.residuals, self.deviations, model - mean)
        left += mean + correction
        return left, variance

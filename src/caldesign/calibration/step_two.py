"""Step two of the paper's fit: a Gaussian process on step one's residuals, averaged over its hyperparameters.

A few residuals fix neither a length scale nor a size, so every pair of a kernel and a ratio t of
discrepancy to noise on a grid is weighed by its marginal likelihood. The column t = 0 is the model
with no discrepancy, which gives the Bayes factor. Vectors at the measurements are whitened by the noise's shape.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.likelihood.cells import greatest_ratio, ratio_grid
from caldesign.calibration.likelihood.covariance import LowRank, Spectrum
from caldesign.numerics.arrays import Array, log_sum_exp, normalised
from caldesign.numerics.bias_priors import ENOUGH_EVIDENCE, LEAST_RATIO, ratio_log_density

RATIOS = 12
_SURROGATE_DIRECTIONS = 24


@dataclass(frozen=True)
class StepOne:
    """Step one's (n,) `residuals`, and (draws, n) `deviations` of its model about their mean, with their `levels` s.

    It fitted `fitted` quantities. `known` is the noise's level if that is known, `error` a surrogate's covariance,
    and `hidden` the sum of squares that rounding hides.
    """

    residuals: Array
    deviations: Array
    levels: Array
    fitted: int
    known: float | None
    error: LowRank | None = None
    hidden: float = 0.0


@dataclass(frozen=True)
class StepTwo:
    """`probabilities` and `noise` (a variance) have a row for each kernel and a column for each ratio."""

    spectrum: Spectrum
    ratios: Array
    probabilities: Array
    noise: Array
    log_bayes_factor: float
    added: bool

    @classmethod
    def fit(cls, spectrum: Spectrum, kernel_prior: Array, first: StepOne, mode: str) -> "StepTwo":
        """`mode` is `calibration.discrepancy`."""
        count, level2 = len(first.residuals), float(np.mean(first.levels**2))
        unit = first.known or np.sqrt(level2)
        absorbed, used = _absorbed(first.deviations / first.levels[:, None], first.fitted + 2)
        absorbed *= np.sqrt(level2) / unit
        if first.error:
            absorbed = np.hstack([absorbed, first.error.root[:, :_SURROGATE_DIRECTIONS] / unit])
        most = greatest_ratio(count, np.sqrt(level2) / unit if first.known else None)
        ratios = np.append(0.0, ratio_grid(LEAST_RATIO, most, RATIOS))
        # With an unknown noise, all variances are shares of a total that is integrated out.
        total = np.ones(len(ratios)) if first.known else 1 + ratios**2
        log_volume, squares = _marginal(spectrum, ratios, total, absorbed, first.residuals / unit)
        squares = squares + first.hidden / unit**2
        if first.known:
            evidence, noise = -0.5 * (log_volume + squares), np.full(squares.shape, unit**2)
        else:
            freedom = max(count - used, 1.0)
            evidence = -0.5 * (log_volume + freedom * np.log(squares) - (count - freedom) * np.log(total))
            noise = level2 * squares / squares[0, 0]
        evidence = evidence - evidence[0, 0] + np.log(kernel_prior)[:, None]
        evidence[:, 1:] += np.log(normalised(ratio_log_density(ratios[1:])))
        log_factor = float(log_sum_exp(evidence[:, 1:].ravel()))
        if mode != "auto":
            evidence[:, (ratios > 0) == (mode == "never")] = -np.inf
        added = mode == "always" or (mode == "auto" and log_factor > np.log(ENOUGH_EVIDENCE))
        return cls(spectrum, ratios, normalised(evidence), noise, log_factor, bool(added))

    @property
    def level(self) -> float:
        """Return the root mean square of the noise's level."""
        return float(np.sqrt((self.probabilities * self.noise).sum()))

    def predict(
        self, features: Array, residuals: Array, at_data: Array, at_points: Array
    ) -> tuple[Array, Array, Array]:
        """Return the correction to the model's mean, the process's variance, and what it leaves of the draws.

        `features` are the points' (kernels, points, rank). `at_data` and `at_points` are the same draws of the model
        about its mean. A process that was not added corrects nothing, but its variance still counts, as far as
        the data leave room for one.
        """
        spectrum, chances = self.spectrum, self.probabilities
        coordinates = spectrum.coordinates(features)
        pull = self._gains * np.sqrt(spectrum.eigenvalues)[:, None, :]
        # In each cell the correction is ψᵀw. Its mean, its mean square and the process's own variance
        # are one linear and one quadratic form in ψ for each kernel.
        weights = pull * (residuals @ spectrum.directions)[:, None, :]
        sizes = chances * self.noise * self.ratios**2
        explained = (sizes[:, None, :] @ self._gains) * spectrum.eigenvalues[:, None, :]
        forms = weights.swapaxes(1, 2) @ (weights * chances[..., None]) - explained * np.eye(weights.shape[2])
        variance = sizes.sum() + np.einsum("kpr,kpr->p", coordinates @ forms, coordinates)
        along = spectrum.directions * (chances[:, None, :] @ pull)
        both = np.vstack([residuals, at_data])
        flat = along.swapaxes(0, 1).reshape(len(residuals), -1), coordinates.swapaxes(1, 2).reshape(-1, len(variance))
        smoothed = np.linalg.multi_dot([both, *flat])
        correction, left = smoothed[0] * self.added, at_points - smoothed[1:]
        return correction, np.maximum(variance - correction**2, 0.0), left

    @cached_property
    def _gains(self) -> Array:
        return _on_grid(self.spectrum, self.ratios)[1]


def _on_grid(spectrum: Spectrum, ratios: Array) -> tuple[Array, Array]:
    return spectrum.gains(np.arange(len(spectrum.eigenvalues))[:, None], ratios)


def _absorbed(standardised: Array, most: int) -> tuple[Array, float]:
    """Return the directions in which step one could absorb a discrepancy, and the freedom that it used.

    The draws' covariance over s² is step one's hat matrix. An eigenvalue p of it stands for a prior
    variance of p / (1 - p), so that residuals made small by fitting are not taken as a good fit.
    """
    if standardised.shape[1] <= len(standardised):
        leverages, directions = np.linalg.eigh(standardised.T @ standardised / len(standardised))
    else:
        leverages, mixes = np.linalg.eigh(standardised @ standardised.T / len(standardised))
        directions = (
            standardised.T @ mixes[:, -most:] / np.sqrt(len(standardised) * np.maximum(leverages[-most:], 1e-300))
        )
    leverages = np.clip(leverages[-most:], 0.0, 1.0)
    # Sampling error hides the difference between 0.8 and 1, so all of those count as fully fitted.
    shares = np.minimum(leverages * (1 + leverages / 4), 0.95)
    return directions[:, -most:] * np.sqrt(shares / (1 - shares)), float(leverages.sum())


def _marginal(
    spectrum: Spectrum, ratios: Array, total: Array, absorbed: Array, residuals: Array
) -> tuple[Array, Array]:
    """Return log|K| and rᵀK⁻¹r for K = I + t²R + total HHᵀ, by one bordered Cholesky factor a case."""
    white, gains = _on_grid(spectrum, ratios)
    columns = np.column_stack([absorbed, residuals])
    along = spectrum.directions.swapaxes(1, 2) @ columns
    across = columns.T @ columns - along.swapaxes(1, 2) @ along
    inverse = np.empty(gains.shape)
    inverse[:, 0], inverse[:, 1:] = 1.0, gains[:, 1:] / ratios[1:, None] ** 2
    outer = (along[..., :, None] * along[..., None, :]).reshape(*along.shape[:2], -1)
    products = (inverse @ outer).reshape(*white.shape, *across.shape[1:]) + across[:, None] / white[..., None, None]
    scale = np.ones((len(ratios), columns.shape[1]))
    scale[:, :-1] = np.sqrt(total)[:, None]
    ridge = np.append(np.ones(absorbed.shape[1]), 1e-12) + 1e-13 * (columns**2).sum(axis=0) * scale**2
    bordered = products * scale[:, :, None] * scale[:, None, :] + ridge[:, :, None] * np.eye(columns.shape[1])
    pivots = np.einsum("...ii->...i", np.linalg.cholesky(bordered)) ** 2
    log_volume = (len(residuals) - spectrum.eigenvalues.shape[1]) * np.log(white) - np.log(inverse).sum(axis=2)
    return log_volume + np.log(pivots[..., :-1]).sum(axis=2), pivots[..., -1]

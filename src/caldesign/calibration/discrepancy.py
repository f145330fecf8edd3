"""Step two: a Gaussian process on step one's residuals, averaged over its hyperparameters.

A few residuals fix neither a length scale nor a size, so every pair of a kernel and a ratio t of
discrepancy to noise on a grid is weighed by its marginal likelihood. The column t = 0 is the model
with no discrepancy, which gives the Bayes factor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.likelihood import LEAST_RATIO, Assumptions, SurrogateError, ratio_log_density
from caldesign.numerics.arrays import Array, farthest_first, log_sum_exp, normalised
from caldesign.numerics.kernels import correlation
from caldesign.problem.region import Region
from caldesign.tables.store import Table

# `discrepancy: auto` adds the process when the Bayes factor for it is above this.
ENOUGH_EVIDENCE = 3.0
_RATIOS = 12
_MOST_SITES, _MOST_ENTRIES = 400, 3e7


class Kernels:
    """Each kernel's correlation at the measurements as V diag(λ) Vᵀ, with V of shape (kernels, n, rank).

    It is exact up to 400 distinct settings, and beyond that a Nyström approximation, linear in n.
    """

    def __init__(self, region: Region, settings: Array, lengths: Array) -> None:
        self._region, self.lengths = region, lengths
        points = region.embed(region.points(settings))
        most = int(np.clip(_MOST_ENTRIES / (len(points) * len(lengths)), 60, _MOST_SITES))
        self._sites = points[farthest_first(points, most)]
        self.directions = np.empty((len(lengths), len(points), len(self._sites)))
        self.eigenvalues = np.empty((len(lengths), len(self._sites)))
        self._maps = np.empty((len(lengths), len(self._sites), len(self._sites)))
        for index in range(len(lengths)):
            sizes, axes = np.linalg.eigh(self._near(self._sites, index))
            root = axes * np.where(sizes > 1e-11 * sizes[-1], 1 / np.sqrt(np.maximum(sizes, 1e-300)), 0.0)
            self.directions[index], singular, turn = np.linalg.svd(
                self._near(points, index) @ root, full_matrices=False
            )
            self.eigenvalues[index], self._maps[index] = singular**2, root @ turn.T
        self.remainder = np.maximum(1 - self.eigenvalues.sum(axis=1) / len(points), 0.0)

    def coordinates(self, settings: Array) -> Array:
        """Return ψ as (points, kernels, rank), with ψ √λ Vᵀ the correlation with the measurements."""
        points = self._region.embed(self._region.points(settings))
        return np.stack([self._near(points, index) @ each for index, each in enumerate(self._maps)], axis=1)

    def _near(self, points: Array, kernel: int) -> Array:
        lengths = self.lengths[kernel, self._region.embedded_factor]
        return correlation(points / lengths, self._sites / lengths, "matern")


@dataclass(frozen=True)
class Discrepancy:
    """`probabilities` and `noise` (a variance) have a row for each kernel and a column for each ratio."""

    kernels: Kernels
    ratios: Array
    probabilities: Array
    noise: Array
    log_bayes_factor: float
    added: bool

    @classmethod
    def fit(
        cls,
        kernels: Kernels,
        kernel_prior: Array,
        assumed: Assumptions,
        residuals: Array,
        deviations: Array,
        levels: Array,
        error: SurrogateError | None,
        rounded_away: float = 0.0,
    ) -> "Discrepancy":
        """`deviations` are draws of the calibrated model about its mean, and `levels` their values of s."""
        level2 = float(np.mean(levels**2))
        unit = assumed.noise_sd or np.sqrt(level2)
        absorbed, used = _absorbed(deviations / levels[:, None], assumed.parameters + 4)
        absorbed *= np.sqrt(level2) / unit
        if error:
            absorbed = np.hstack([absorbed, error.directions[:, :24] * np.sqrt(error.variances[:24]) / unit])
        most = max(40.0, 4 * np.sqrt(level2) / unit) if assumed.noise_sd else 30.0 * np.sqrt(len(residuals))
        step = np.log(most / LEAST_RATIO) / _RATIOS
        ratios = np.append(0.0, LEAST_RATIO * np.exp(step * (np.arange(_RATIOS) + 0.5)))
        # With an unknown noise, all variances are shares of a total that is integrated out.
        total = np.ones(len(ratios)) if assumed.noise_sd else 1 + ratios**2
        log_volume, squares = _marginal(kernels, ratios, total, absorbed, residuals / unit)
        squares = squares + rounded_away / unit**2
        if assumed.noise_sd:
            evidence, noise = -0.5 * (log_volume + squares), np.full(squares.shape, unit**2)
        else:
            freedom = max(len(residuals) - used, 1.0)
            evidence = -0.5 * (log_volume + freedom * np.log(squares) - (len(residuals) - freedom) * np.log(total))
            noise = level2 * squares / squares[0, 0]
        evidence = evidence - evidence[0, 0] + np.log(kernel_prior)[:, None]
        evidence[:, 1:] += np.log(normalised(ratio_log_density(ratios[1:])))
        log_factor = float(log_sum_exp(evidence[:, 1:].ravel()))
        if assumed.discrepancy != "auto":
            evidence[:, (ratios > 0) == (assumed.discrepancy == "never")] = -np.inf
        added = assumed.discrepancy == "always" or (
            assumed.discrepancy == "auto" and log_factor > np.log(ENOUGH_EVIDENCE)
        )
        return cls(kernels, ratios, normalised(evidence), noise, log_factor, bool(added))

    @classmethod
    def from_table(cls, table: Table, region: Region, settings: Array) -> "Discrepancy":
        details = table.details
        kernels = Kernels(region, settings, np.array(details["length_scales"]))
        probabilities, noise = (table[name].reshape(len(kernels.lengths), -1) for name in ("probability", "noise_sd"))
        return cls(
            kernels,
            np.array(details["ratios"]),
            probabilities,
            noise**2,
            details["log_bayes_factor"],
            details["added"],
        )

    def table(self) -> Table:
        columns = {
            "kernel": np.repeat(np.arange(len(self.noise)), len(self.ratios)),
            "probability": self.probabilities.ravel(),
            "discrepancy_sd": (self.ratios * np.sqrt(self.noise)).ravel(),
            "noise_sd": np.sqrt(self.noise).ravel(),
        }
        details = {"length_scales": self.kernels.lengths.tolist(), "ratios": self.ratios.tolist()}
        return Table(columns, details | {"log_bayes_factor": self.log_bayes_factor, "added": self.added})

    def predict(
        self, coordinates: Array, residuals: Array, at_data: Array, at_points: Array
    ) -> tuple[Array, Array, Array]:
        """Return the correction to the model's mean, a new measurement's variance, and the draws' part in it.

        `at_data` and `at_points` are the same draws of the model about its mean. The variance counts what
        of them the process does not undo, the process's own uncertainty, and the noise. A process that
        was not added still widens it, as far as the data leave room for one.
        """
        kernels, chances, flat = self.kernels, self.probabilities, coordinates.reshape(len(coordinates), -1)
        pull = self._gains * np.sqrt(kernels.eigenvalues)[:, None, :]
        by_case = coordinates.swapaxes(0, 1) @ (pull * (residuals @ kernels.directions)[:, None, :]).swapaxes(1, 2)
        correction = (by_case @ chances[:, :, None]).sum(axis=0)[:, 0]
        variance = (by_case**2 @ chances[:, :, None]).sum(axis=0)[:, 0]
        sizes = chances * self.noise * self.ratios**2
        explained = (sizes[:, None, :] @ self._gains)[:, 0] * kernels.eigenvalues
        variance += np.maximum(sizes.sum() - flat**2 @ explained.ravel(), 0.0) + (chances * self.noise).sum()
        smoother = (kernels.directions * (chances[:, None, :] @ pull)).swapaxes(0, 1).reshape(len(residuals), -1)
        left = at_points - np.linalg.multi_dot([at_data, smoother, flat.T])
        variance += np.einsum("ij,ij->j", left, left) / len(left)
        return (correction, variance - correction**2, left) if self.added else (0 * correction, variance, left)

    @cached_property
    def _gains(self) -> Array:
        return _spectrum(self.kernels, self.ratios)[1]


def _spectrum(kernels: Kernels, ratios: Array) -> tuple[Array, Array]:
    """Return the white variance b of each (kernel, ratio), and t² / (b + t²λ) for each of its directions."""
    white = 1 + np.outer(kernels.remainder, ratios**2)
    squared = ratios[:, None] ** 2
    return white, squared / (white[..., None] + squared * kernels.eigenvalues[:, None, :])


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


def _marginal(kernels: Kernels, ratios: Array, total: Array, absorbed: Array, residuals: Array) -> tuple[Array, Array]:
    """Return log|K| and rᵀK⁻¹r for K = I + t²R + total HHᵀ, by one bordered Cholesky factor a case."""
    white, gains = _spectrum(kernels, ratios)
    columns = np.column_stack([absorbed, residuals])
    along = kernels.directions.swapaxes(1, 2) @ columns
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
    log_volume = (len(residuals) - kernels.eigenvalues.shape[1]) * np.log(white) - np.log(inverse).sum(axis=2)
    return log_volume + np.log(pivots[..., :-1]).sum(axis=2), pivots[..., -1]

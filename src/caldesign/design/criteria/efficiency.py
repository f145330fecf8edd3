"""How much a design says about the parameters, draw by draw. The existing runs count with the new `points`."""

from collections.abc import Collection

import numpy as np

from caldesign.design.criteria.information import log_determinant
from caldesign.design.local_model import LocalModel
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import SLOPE_SDS, SLOPE_SHARES

Draws = Collection[LocalModel]


def log_information(draws: Draws, points: Array) -> Array:
    """Return log|M| / q for each draw, where M is the mean information of a run."""
    values = []
    for draw in draws:
        rows, runs = draw.all_rows(points), len(points) + len(draw.weighting.existing)
        values.append(log_determinant(rows / np.sqrt(runs)) / rows.shape[1])
    return np.array(values)


def relative_efficiency(draws: Draws, points: Array, yardstick: Array) -> float:
    """Return one design's D-efficiency against another's, as a geometric mean over the draws."""
    ours, theirs = log_information(draws, points), log_information(draws, yardstick)
    known = np.isfinite(theirs)
    return float(np.exp((ours[known] - theirs[known]).mean())) if known.any() else 1.0


def posterior_roots(draws: Draws, points: Array, noise_unit: float) -> Array:
    """Return (draws, q, q): S with S Sᵀ = (GᵀG / σ² + (L Lᵀ)⁻¹)⁻¹, the linearised posterior covariance.

    L Lᵀ is the prior's covariance, and σ is `noise_unit`, the noise of a measurement of weight 1.
    """
    return np.array(
        [draw.prior_root @ _unit_prior_root(draw.all_rows(points) @ draw.prior_root / noise_unit) for draw in draws]
    )


def expected_precision(draws: Draws, points: Array, noise_unit: float) -> tuple[Array, Array]:
    """Return each parameter's posterior sd, and that as a share of its prior's: medians over the draws."""
    sds = np.linalg.norm(posterior_roots(draws, points, noise_unit), axis=2)
    return np.median(sds, axis=0), np.median(sds / np.array([draw.prior_sds for draw in draws]), axis=0)


def precision_with_location_scale(draws: Draws, points: Array, noise_unit: float) -> Array:
    """Return each parameter's posterior sd when every response's β0 (with a flat prior) and β1 are fitted too."""
    sds = []
    for draw in draws:
        rows, count = _rows_with_scale_terms(draw, points) / noise_unit, len(draw.prior_root)
        variances = []
        for slope_sd in SLOPE_SDS:
            root = _unit_prior_root(np.hstack([rows[:, :count], slope_sd * rows[:, count:]]))
            variances.append(((draw.prior_root @ root[:count]) ** 2).sum(axis=1))
        sds.append(np.sqrt(SLOPE_SHARES @ variances))
    return np.median(sds, axis=0)


def _unit_prior_root(rows: Array) -> Array:
    """Return S with S Sᵀ = (GᵀG + I)⁻¹."""
    return np.linalg.inv(np.linalg.qr(np.vstack([rows, np.eye(rows.shape[1])]), mode="r"))


def _rows_with_scale_terms(draw: LocalModel, points: Array) -> Array:
    """Return (measurements, q + responses): rows for η in prior units and each β1, with each β0 projected out.

    On the link scale u = g(μ), a measurement is β0 + (1 + β1) u with precision s² = w / g'(μ)².
    """
    weighting, (means, slopes) = draw.weighting, draw.draw.linearise(points)
    new = (means, slopes, weighting.weights(points, means))
    means, slopes, weights = (np.concatenate(pair) for pair in zip(new, draw.existing, strict=True))
    for_parameters = np.nan_to_num(np.sqrt(weights)[:, :, None] * slopes) @ draw.prior_root
    for_shift = np.nan_to_num(np.sqrt(weights) / weighting.link_slopes(means))
    for_scale = (for_shift * np.nan_to_num(weighting.linked(means)))[:, :, None] * np.eye(means.shape[1])
    rows = np.concatenate([for_parameters, for_scale], axis=2)
    shift = for_shift / np.maximum(np.linalg.norm(for_shift, axis=0), 1e-300)
    rows -= shift[:, :, None] * np.einsum("ir,irk->rk", shift, rows)
    return rows.reshape(-1, rows.shape[2])

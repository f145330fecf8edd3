"""How much a design says about the parameters, draw by draw. The existing runs count with the new `points`."""

from collections.abc import Collection

import numpy as np

from caldesign.design.criteria.information import log_determinant
from caldesign.design.local_model import LocalModel
from caldesign.design.samples import Samples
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


def posterior_roots(draws: Draws, samples: Samples, noise_unit: float) -> Array:
    """Return (draws, q, q): S with S Sᵀ = (GᵀG / σ² + (L Lᵀ)⁻¹)⁻¹, the linearised posterior covariance.

    L Lᵀ is the prior's covariance, and σ is `noise_unit`, the noise of a measurement of weight 1.
    """
    return np.array(
        [draw.prior_root @ _unit_prior_root(samples.rows(draw) @ draw.prior_root / noise_unit) for draw in draws]
    )


def precision_with_location_scale(draws: Draws, samples: Samples, noise_unit: float, gradients: Array) -> Array:
    """Return some quantities' posterior sds when every response's β0 (with a flat prior) and β1 are fitted too.

    `gradients` is (draws, quantities, parameters).
    """
    sds = []
    for draw, own in zip(draws, gradients, strict=True):
        rows, count = _rows_with_scale_terms(draw, samples) / noise_unit, len(draw.prior_root)
        variances = []
        for slope_sd in SLOPE_SDS:
            root = _unit_prior_root(np.hstack([rows[:, :count], slope_sd * rows[:, count:]]))
            variances.append(((own @ draw.prior_root @ root[:count]) ** 2).sum(axis=1))
        sds.append(np.sqrt(SLOPE_SHARES @ variances))
    return np.nanmedian(sds, axis=0)


def _unit_prior_root(rows: Array) -> Array:
    """Return S with S Sᵀ = (GᵀG + I)⁻¹."""
    return np.linalg.inv(np.linalg.qr(np.vstack([rows, np.eye(rows.shape[1])]), mode="r"))


def _rows_with_scale_terms(draw: LocalModel, samples: Samples) -> Array:
    """Return (measurements, q + responses): rows for η in prior units and each β1, with each β0 projected out.

    On the link scale u = g(μ), a measurement is β0 + (1 + β1) u, so ∂μ/∂β0 = 1 / g'(μ) and ∂μ/∂β1 = u / g'(μ).
    """
    weighting, count = draw.weighting, len(draw.weighting.responses)

    def columns(means: Array, slopes: Array) -> Array:
        shift = np.eye(count) / weighting.link_slopes(means)[:, :, None]
        return np.concatenate([slopes @ draw.prior_root, shift * weighting.linked(means)[:, :, None], shift], axis=2)

    rows, shift = np.split(samples.rows(draw, columns), [-count], axis=1)
    shift = shift / np.maximum(np.linalg.norm(shift, axis=0), 1e-300)
    return rows - shift @ (shift.T @ rows)

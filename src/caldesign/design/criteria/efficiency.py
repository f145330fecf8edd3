"""How much a design says about the parameters, draw by draw."""

import numpy as np

from caldesign.design.criteria.information import log_determinant
from caldesign.design.planning import Planning
from caldesign.design.strategies.local_optima import existing_sensitivities
from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import SLOPE_SDS, SLOPE_SHARES


def all_sensitivities(planning: Planning, draw: Draw, points: Array) -> Array:
    """Return the sensitivities of the new and the existing runs; one where the model fails has none."""
    return np.vstack([np.nan_to_num(draw.sensitivities(points)[1]), existing_sensitivities(planning.problem, draw)])


def log_information(planning: Planning, points: Array) -> Array:
    """Return log|M| / q for each draw, where M is the information a run."""
    values = []
    for draw in planning.models.values():
        slopes = all_sensitivities(planning, draw, points)
        values.append(log_determinant(slopes / np.sqrt(len(slopes))) / slopes.shape[1])
    return np.array(values)


def relative_efficiency(planning: Planning, points: Array, yardstick: Array) -> float:
    """Return one design's D-efficiency against another's, as a geometric mean over the draws."""
    ours, theirs = log_information(planning, points), log_information(planning, yardstick)
    known = np.isfinite(theirs)
    return float(np.exp((ours[known] - theirs[known]).mean())) if known.any() else 1.0


def posterior_roots(planning: Planning, points: Array, draws: list[Draw]) -> Array:
    """Return for each draw a matrix S with SSᵀ the parameters' linearised posterior covariance."""
    roots = []
    for draw in draws:
        scale = planning.problem.priors.scale_at(draw.parameters)
        slopes = all_sensitivities(planning, draw, points) * scale / planning.noise_sd
        triangle = np.linalg.qr(np.vstack([slopes, np.eye(len(scale))]), mode="r")
        roots.append(scale[:, None] * np.linalg.inv(triangle))
    return np.array(roots)


def expected_precision(planning: Planning, points: Array) -> tuple[Array, Array]:
    """Return each parameter's expected posterior deviation, and that as a share of its prior's."""
    draws = list(planning.some_models(64).values())
    deviations = np.linalg.norm(posterior_roots(planning, points, draws), axis=2)
    scales = np.array([planning.problem.priors.scale_at(draw.parameters) for draw in draws])
    return np.median(deviations, axis=0), np.median(deviations / scales, axis=0)


def precision_with_location_scale(planning: Planning, points: Array) -> Array:
    """Return each parameter's expected posterior deviation when β0 (with a flat prior) and β1 are fitted too."""
    deviations, existing = [], planning.problem.existing.settings
    for draw in planning.some_models(64).values():
        scale = planning.problem.priors.scale_at(draw.parameters)
        responses = np.append(
            draw.response(points), draw.model.response(existing, draw.parameters) if len(existing) else []
        )
        columns = np.column_stack([all_sensitivities(planning, draw, points) * scale, responses])
        columns = columns[np.isfinite(responses)] / planning.noise_sd
        columns -= columns.sum(axis=0) / max(len(columns), 1)
        variances = []
        for slope_sd in SLOPE_SDS:
            stacked = np.vstack([columns * np.append(np.ones(len(scale)), slope_sd), np.eye(len(scale) + 1)])
            variances.append((np.linalg.inv(np.linalg.qr(stacked, mode="r"))[:-1] ** 2).sum(axis=1))
        deviations.append(scale * np.sqrt(SLOPE_SHARES @ variances))
    return np.median(deviations, axis=0)

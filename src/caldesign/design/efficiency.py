"""How much a design says about the parameters, draw by draw."""

import numpy as np

from caldesign.design.local import existing_sensitivities
from caldesign.design.objectives import log_determinant
from caldesign.design.setting import Setting
from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import SLOPE_SDS, SLOPE_SHARES


def all_sensitivities(setting: Setting, draw: Draw, points: Array) -> Array:
    """Return the sensitivities of the new and the existing runs; one where the model fails has none."""
    return np.vstack([np.nan_to_num(draw.sensitivities(points)[1]), existing_sensitivities(setting.problem, draw)])


def log_information(setting: Setting, points: Array) -> Array:
    """Return log|M| / q for each draw, where M is the information a run."""
    values = []
    for draw in setting.models.values():
        slopes = all_sensitivities(setting, draw, points)
        values.append(log_determinant(slopes / np.sqrt(len(slopes))) / slopes.shape[1])
    return np.array(values)


def relative_efficiency(setting: Setting, points: Array, yardstick: Array) -> float:
    """Return one design's D-efficiency against another's, as a geometric mean over the draws."""
    ours, theirs = log_information(setting, points), log_information(setting, yardstick)
    known = np.isfinite(theirs)
    return float(np.exp((ours[known] - theirs[known]).mean())) if known.any() else 1.0


def posterior_roots(setting: Setting, points: Array, draws: list[Draw]) -> Array:
    """Return for each draw a matrix S with SSᵀ the parameters' linearised posterior covariance."""
    roots = []
    for draw in draws:
        scale = setting.problem.priors.scale_at(draw.parameters)
        slopes = all_sensitivities(setting, draw, points) * scale / setting.noise_sd
        triangle = np.linalg.qr(np.vstack([slopes, np.eye(len(scale))]), mode="r")
        roots.append(scale[:, None] * np.linalg.inv(triangle))
    return np.array(roots)


def expected_precision(setting: Setting, points: Array) -> tuple[Array, Array]:
    """Return each parameter's expected posterior deviation, and that as a share of its prior's."""
    draws = list(setting.some_models(64).values())
    deviations = np.linalg.norm(posterior_roots(setting, points, draws), axis=2)
    scales = np.array([setting.problem.priors.scale_at(draw.parameters) for draw in draws])
    return np.median(deviations, axis=0), np.median(deviations / scales, axis=0)


def precision_with_location_scale(setting: Setting, points: Array) -> Array:
    """Return each parameter's expected posterior deviation when β0 (with a flat prior) and β1 are fitted too."""
    deviations, existing = [], setting.problem.existing[:, :-1]
    for draw in setting.some_models(64).values():
        scale = setting.problem.priors.scale_at(draw.parameters)
        responses = np.append(
            draw.response(points), draw.model.response(existing, draw.parameters) if len(existing) else []
        )
        columns = np.column_stack([all_sensitivities(setting, draw, points) * scale, responses])
        columns = columns[np.isfinite(responses)] / setting.noise_sd
        columns -= columns.sum(axis=0) / max(len(columns), 1)
        variances = []
        for slope_sd in SLOPE_SDS:
            stacked = np.vstack([columns * np.append(np.ones(len(scale)), slope_sd), np.eye(len(scale) + 1)])
            variances.append((np.linalg.inv(np.linalg.qr(stacked, mode="r"))[:-1] ** 2).sum(axis=1))
        deviations.append(scale * np.sqrt(SLOPE_SHARES @ variances))
    return np.median(deviations, axis=0)

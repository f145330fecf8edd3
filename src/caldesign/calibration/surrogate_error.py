"""A surrogate's uncertainty, in the forms that calibration and prediction add to the noise."""

import numpy as np

from caldesign.models.model import Model
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.arrays import Array, distinct_rows, evenly

_MOST_ANCHORS = 200


def error_root(model: Model, response: int, settings: Array, parameters: Array) -> Array | None:
    """Return (settings, rank) S, with SSᵀ one response's covariance at one well-fitting value of the parameters."""
    if not isinstance(model, Surrogate):
        return None
    error, distinct = model.errors()[response], settings[distinct_rows(settings)]
    anchors = distinct[evenly(len(distinct), _MOST_ANCHORS)]
    variances, directions = np.linalg.eigh(error.covariance(anchors, anchors, parameters))
    kept = variances > 1e-9 * max(variances[-1], 0.0)
    if not kept.any():
        return None
    return error.covariance(settings, anchors, parameters) @ directions[:, kept] / np.sqrt(variances[kept])


def variance_at(model: Model, response: int, settings: Array, parameters: Array) -> Array:
    """Return one response's variance at each setting, averaged over rows of parameters; 0 for an exact model."""
    if not isinstance(model, Surrogate):
        return np.zeros(len(settings))
    return model.errors()[response].variance(settings, parameters[:, None]).mean(axis=0)

"""A surrogate's uncertainty, in the forms that calibration and prediction add to the noise."""

import numpy as np

from caldesign.calibration.likelihood import SurrogateError
from caldesign.models.model import Model
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.arrays import Array, distinct_rows, evenly

_MOST_ANCHORS = 200


def error_at(model: Model, settings: Array, parameters: Array) -> SurrogateError | None:
    """Return the covariance at the measurements for one well-fitting value of the parameters."""
    if not isinstance(model, Surrogate):
        return None
    distinct = settings[distinct_rows(settings)]
    anchors = distinct[evenly(len(distinct), _MOST_ANCHORS)]
    variances, directions = np.linalg.eigh(model.covariance(anchors, anchors, parameters))
    kept = variances > 1e-9 * max(variances[-1], 0.0)
    if not kept.any():
        return None
    root = model.covariance(settings, anchors, parameters) @ directions[:, kept] / np.sqrt(variances[kept])
    directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
    return SurrogateError(directions, sizes**2)


def variance_at(model: Model, settings: Array, parameters: Array) -> Array:
    """Return the variance at each setting, averaged over rows of parameters; 0 for an exact model."""
    if not isinstance(model, Surrogate):
        return np.zeros(len(settings))
    return model.variance(settings, parameters[:, None]).mean(axis=0)

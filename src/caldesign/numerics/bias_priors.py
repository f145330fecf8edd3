"""How a model is expected to be wrong: the priors of its scale β1 and of a discrepancy's shape."""

import numpy as np

from caldesign.numerics.arrays import Array, normalised

# β1 is a mixture of two centred normals.
SLOPE_SDS, SLOPE_SHARES = np.array([0.1, 1.0]), np.array([0.85, 0.15])
# Under `auto`, the prior probabilities that the βs differ from zero, and that there is a discrepancy.
LOCATION_SCALE_CHANCE, DISCREPANCY_CHANCE = 0.25, 0.5
# A Bayes factor above this counts as evidence of a discrepancy.
ENOUGH_EVIDENCE = 3.0
# A discrepancy's sd over the noise's is half-Cauchy with this scale, cut off below the least.
TYPICAL_RATIO, LEAST_RATIO = 3.0, 0.5
# Length scales on the unit cube, over the square root of the number of factors, and their prior.
_LENGTHS = np.geomspace(0.03, 0.9, 8)
_TYPICAL, _LOG_SD = 0.25, 0.7
# A missing physical term often depends on one factor alone.
_ONE_FACTOR_SHARE, _ALONG, _ACROSS = 0.2, 0.4, 3.0


def length_scale_prior(factors: int) -> tuple[Array, Array]:
    """Return (kernels, factors) length scales of a Matérn 5/2 process, and each kernel's probability."""
    lengths = np.outer(_LENGTHS, np.full(factors, np.sqrt(factors)))
    weights = normalised(-0.5 * (np.log(_LENGTHS / _TYPICAL) / _LOG_SD) ** 2)
    if not 1 < factors <= 12:
        return lengths, weights
    single = np.where(np.eye(factors), _ALONG, _ACROSS * np.sqrt(factors))
    shares = np.full(factors, _ONE_FACTOR_SHARE / factors)
    return np.vstack([lengths, single]), np.concatenate([(1 - _ONE_FACTOR_SHARE) * weights, shares])


def ratio_log_density(ratios: Array) -> Array:
    """Return the log prior density of log t, up to a constant, where t is a discrepancy's sd over the noise's."""
    return np.log(ratios / (TYPICAL_RATIO**2 + ratios**2))

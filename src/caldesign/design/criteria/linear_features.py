"""The corrected model as a linear one, on each response's link scale and in units of its spread.

About a draw, response r is h_r(x)ᵀθ, where θ ~ N(0, I) stands for the parameters and every response's β0 and β1.
"""

from collections.abc import Sequence

import numpy as np

from caldesign.design.local_model import LocalModel
from caldesign.numerics.arrays import Array

SCALE_SD = 0.5  # of β1. That of β0 is the response's spread
# Bounds on the prior's sd of a prediction, and on a noise variance against the response's usual one. They barely
# move a design, and keep covariance matrices well conditioned.
_WIDEST = 4.0
RELATIVE_NOISE = (1e-2, 1e8)


class LinearFeatures:
    """`spreads` and `noise_sds` are each response's, the latter for measurements of weight 1 (see `LocalModel`)."""

    def __init__(self, draws: Sequence[LocalModel], reference: Array, spreads: Array, noise_sds: Array) -> None:
        self.draws, self._spreads, self._noise_sds = draws, spreads, noise_sds
        self.is_uniform = draws[0].weighting.is_uniform
        raw = np.nan_to_num([self._raw(draw, reference)[0] for draw in draws])
        self._maps = np.array([self._map(each) for each in raw])
        self.at_reference = self._mapped(raw)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return h as (draws, points, responses, features), NaN where the model fails, and the relative noise.

        That is (draws, points, responses): a measurement's variance over the response's usual one.
        """
        raw, precision = zip(*(self._raw(draw, points) for draw in self.draws), strict=True)
        return self._mapped(np.array(raw)), relative_noise(np.array(precision))

    def existing_precision(self) -> Array:
        """Return (draws, existing runs, responses): the inverse of their relative noise, 0 for an empty cell."""
        return np.array([self._precision(draw, draw.existing[0], draw.existing[2]) for draw in self.draws])

    def _precision(self, draw: LocalModel, means: Array, weights: Array) -> Array:
        if self.is_uniform:
            return np.ones(means.shape)
        with np.errstate(all="ignore"):
            return np.nan_to_num((np.sqrt(weights) / draw.weighting.link_slopes(means) * self._noise_sds) ** 2)

    def _raw(self, draw: LocalModel, points: Array) -> tuple[Array, Array]:
        """Return (points, responses, q + 2 responses): ∂u/∂η in prior units, then 1 and u in each one's own columns."""
        means, slopes = draw.draw.linearise(points)
        weights, count, own = draw.weighting.weights(points, means), slopes.shape[2], np.arange(means.shape[1])
        linked = means
        if not self.is_uniform:
            avoided = 0 * weights  # NaN at a setting to avoid
            slopes = slopes * (draw.weighting.link_slopes(means) + avoided)[:, :, None]
            linked = draw.weighting.linked(means) + avoided
        raw = np.zeros((*means.shape, count + 2 * len(own)))
        raw[:, :, :count] = (slopes.reshape(-1, count) @ draw.prior_root).reshape(slopes.shape) / self._spreads[:, None]
        raw[:, own, count + 2 * own], raw[:, own, count + 2 * own + 1] = 1.0, linked / self._spreads
        return raw, self._precision(draw, means, weights)

    def _map(self, raw: Array) -> Array:
        """Return the map from one draw's raw features to h. β1 scales a response about its mean over the region."""
        transform = np.eye(raw.shape[2])
        for response, shift in enumerate(range(raw.shape[2] - 2 * raw.shape[1], raw.shape[2], 2)):
            transform[shift : shift + 2, shift + 1] = SCALE_SD * np.array([-raw[:, response, shift + 1].mean(), 1.0])
        padded = np.vstack([raw.reshape(-1, len(transform)) @ transform / np.sqrt(len(raw)), 0 * transform])
        _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
        return transform @ directions.T * (_WIDEST / np.maximum(sizes, _WIDEST))

    def _mapped(self, raw: Array) -> Array:
        return (raw.reshape(len(raw), raw.shape[1] * raw.shape[2], raw.shape[3]) @ self._maps).reshape(raw.shape)


def relative_noise(precision: Array) -> Array:
    return np.maximum(1 / np.maximum(precision, 1 / RELATIVE_NOISE[1]), RELATIVE_NOISE[0])

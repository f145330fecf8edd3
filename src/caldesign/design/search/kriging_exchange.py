"""Point exchange for the prediction variance, by the update of a Gaussian process for one more measurement."""

import numpy as np

from caldesign.design.criteria.prediction_variance import PredictionVariance, diagonal
from caldesign.numerics.arrays import Array, Indices

_LEAST_GAIN = 1e-5


class KrigingExchange:
    """Give each run in turn the point x of the pool that lowers the mean variance most.

    Given the other runs, it does so by mean over t of k'(x, t)² / (k'(x, x) + noise), where k' is the posterior
    covariance. What each response learns from the others is held at its value for the design `typical`.
    """

    def __init__(self, criterion: PredictionVariance, pool: Array, typical: Array) -> None:
        self._criterion, self._pool = criterion, np.vstack([pool, criterion.existing])
        self._choices, given = len(pool), criterion.given_others(typical)
        linear, self._noise = criterion.linear(self._pool)
        self._noise[:, len(pool) :] = criterion.existing_noise
        self._features, self._prior = given.features(linear), given.prior
        self._cross = np.empty((len(self._features), len(self._pool), len(criterion.reference)))
        for rows in np.array_split(np.arange(len(self._pool)), len(pool) // 128 + 1):
            self._cross[:, rows] = criterion.covariance(
                self._pool[rows], self._features[:, rows], criterion.reference, given.reference
            )
        self._cross /= np.sqrt(len(criterion.reference))
        self._own_overlap = np.einsum("sct,sct->sc", self._cross, self._cross)
        self._own_variance = (self._features**2).sum(axis=2) + criterion.scenarios.tau2[:, None]

    def improve(self, start: Indices, sweeps: int, repeats: bool = True) -> Indices:
        """Return better rows of the pool than `start`. Without `repeats`, none is taken twice."""
        count, usual_noise = len(start), self._criterion.scenarios.noise[:, None]
        rows = np.concatenate([start, np.arange(self._choices, len(self._pool))])
        near, overlap = self._rows(rows)
        for _ in range(sweeps):
            before = rows.copy()
            for index in range(count):
                inverse = np.linalg.inv(near[:, :, rows] + diagonal(self._noise[:, rows]))
                # Taking one run out of the design is a rank-one change of the inverse.
                inverse -= inverse[:, :, [index]] * inverse[:, [index]] / inverse[:, [index]][:, :, [index]]
                weights, inner = inverse @ near, overlap[:, :, rows]
                unexplained = np.maximum(self._own_variance - np.einsum("sic,sic->sc", weights, near), 0.0)
                gain = self._own_overlap + np.einsum("sic,sic->sc", weights, inner @ weights - 2 * overlap)
                remaining = self._prior - np.einsum("sij,sij->s", inverse, inner)
                after = np.maximum(remaining[:, None] - gain / (unexplained + self._noise), 0.0)
                losses = np.log(after + usual_noise).mean(axis=0)[: self._choices]
                if not repeats:
                    losses[np.delete(rows[:count], index)] = np.inf
                if losses.min() < losses[rows[index]] - _LEAST_GAIN:
                    rows[index] = losses.argmin()
                    near[:, [index]], overlap[:, [index]] = self._rows(rows[[index]])
            if (rows == before).all():
                break
        return rows[:count]

    def _rows(self, rows: Indices) -> tuple[Array, Array]:
        """Return k(x, pool), and the mean over t of k(x, t) k(t, pool), for some of the pool's points x."""
        near = self._criterion.covariance(self._pool[rows], self._features[:, rows], self._pool, self._features)
        return near, self._cross[:, rows] @ self._cross.swapaxes(1, 2)

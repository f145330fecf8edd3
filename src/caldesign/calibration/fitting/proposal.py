"""A mixture of Student's t distributions, fitted to weighted points, from which samplers propose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.numerics.arrays import Array, log_sum_exp, normalised
from caldesign.numerics.sampling import resample

_FREEDOM = 6.0


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def tempered(log_weights: Array, least_size: float) -> Array:
    """Return weights flattened just enough to rest on `least_size` points, so that a fit to them is sound."""
    for power in np.append(1.0, 0.5 ** np.arange(1, 80)):
        weights = normalised(power * log_weights)
        if effective_size(weights) >= least_size:
            break
    return weights


@dataclass(frozen=True)
class Mixture:
    """Component k has centre `means[k]` and scale matrix `roots[k] @ roots[k].T`."""

    weights: Array
    means: Array
    roots: Array

    @classmethod
    def fit(cls, points: Array, weights: Array, most: int, rng: np.random.Generator) -> "Mixture":
        """Fit up to `most` components by expectation-maximisation, on whitened points."""
        kept = weights > 1e-4 * weights.max()
        points, weights = points[kept], weights[kept] / weights[kept].sum()
        dimensions, size = points.shape[1], effective_size(weights)
        centre = weights @ points
        spread = np.sqrt(weights @ (points - centre) ** 2) + 1e-15 * np.abs(centre) + 1e-290
        rows = np.vstack(
            [
                (points - centre) * np.sqrt(weights)[:, None],
                np.diag(spread * (1e-12 if size > 2 * dimensions else 1)),
            ]
        )
        root = np.asarray(np.linalg.qr(rows, mode="r")).T
        count = int(np.clip(size // (8 * dimensions + 8), 1, most))
        if count == 1:
            return cls(np.ones(1), centre[None], root[None])
        white = np.linalg.solve(root, (points - centre).T).T
        seeds = white[resample(weights, count, rng)]
        mixture = cls(np.full(count, 1 / count), seeds, np.tile(0.5 * np.eye(dimensions), (count, 1, 1)))
        for _ in range(15):
            logs = mixture._log_volumes - 0.5 * mixture._squared_radii(white)
            shares = np.exp(logs - log_sum_exp(logs)[:, None]).T * weights + 1e-300
            masses = shares.sum(axis=1)
            means = shares @ white / masses[:, None]
            gaps = white - means[:, None]
            scatter = (gaps * shares[..., None]).swapaxes(1, 2) @ gaps
            # A few points' worth of the components' average shape keeps a small one from collapsing.
            padding = (dimensions + 1) / size
            shapes = (scatter + padding * scatter.sum(axis=0)) / (masses + padding)[:, None, None]
            mixture = cls(masses / masses.sum(), means, np.linalg.cholesky(shapes + 1e-12 * np.eye(dimensions)))
        return cls(mixture.weights, centre + mixture.means @ root.T, root @ mixture.roots)

    @classmethod
    def covering(cls, points: Array) -> "Mixture":
        return cls.fit(points, np.ones(len(points)), 1, np.random.default_rng(0))

    @classmethod
    def blend(cls, parts: list["Mixture"], shares: Array | list[float]) -> "Mixture":
        weights = np.concatenate([share * part.weights for part, share in zip(parts, shares, strict=True)])
        return cls(
            weights / weights.sum(),
            np.vstack([part.means for part in parts]),
            np.vstack([part.roots for part in parts]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        component = np.minimum(np.searchsorted(self.weights.cumsum(), rng.random(count)), len(self.weights) - 1)
        standard = rng.normal(size=(count, self.means.shape[1])) / np.sqrt(
            rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )
        return self.means[component] + np.einsum("nij,nj->ni", self.roots[component], standard)

    def log_density(self, points: Array) -> Array:
        """Return the log density, up to a constant that depends only on the dimension."""
        tails = (_FREEDOM + points.shape[1]) / 2 * np.log1p(self._squared_radii(points) / _FREEDOM)
        return log_sum_exp(self._log_volumes - tails)

    def _squared_radii(self, points: Array) -> Array:
        white = (points - self.means[:, None]) @ self._whiteners
        return np.einsum("kni,kni->nk", white, white)

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots).swapaxes(1, 2)

    @cached_property
    def _log_volumes(self) -> Array:
        return np.log(self.weights) - np.linalg.slogdet(self.roots)[1]

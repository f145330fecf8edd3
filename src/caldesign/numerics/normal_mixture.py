"""A mixture of normals fitted to a sample by EM, with as many components as BIC supports.

scikit-learn has one, but takes longer to import than most jobs take, and has no weights for repeated rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.numerics.arrays import Array, log_sum_exp

MOST_COMPONENTS = 12  # enough for a curved ridge or a handful of modes; each one slows the sampler
_PATIENCE = 2  # BIC is not monotone in the number of components, so go on this far past the best
_MOST_STEPS = 100
_LEAST_GAIN = 1e-4  # in log density a point: EM stops when a step gains less
_RIDGE = 1e-8  # of the sample's covariance, added to each component's so that it can be factored


@dataclass(frozen=True)
class NormalMixture:
    """p(x) = Σ weight N(x; mean, root rootᵀ), with shapes (k,), (k, d) and (k, d, d)."""

    weights: Array
    means: Array
    roots: Array

    @classmethod
    def fit(cls, points: Array, counts: Array) -> "NormalMixture":
        """Fit (n, d) distinct points, seen `counts` times each. No random numbers are used.

        Components are added one at a time, by splitting one in two, and BIC = −2 ln L + (numbers fitted) ln n
        picks the mixture. Its mean and covariance are the sample's.
        """
        shares, dimensions = counts / counts.sum(), points.shape[1]
        size = 1 / (shares**2).sum()  # the effective number of points
        mean = shares @ points
        root = np.linalg.qr(np.sqrt(shares)[:, None] * (points - mean)).R.T
        white = np.linalg.solve(root, (points - mean).T).T
        numbers = 1 + dimensions + dimensions * (dimensions + 1) / 2  # in one component

        def bic(mixture: NormalMixture) -> float:
            return float(
                -2 * size * shares @ mixture.log_density(white) + len(mixture.weights) * numbers * np.log(size)
            )

        best = current = cls(np.ones(1), np.zeros((1, dimensions)), np.eye(dimensions)[None])
        while len(current.weights) < min(MOST_COMPONENTS, len(best.weights) + _PATIENCE):
            # A component that rests on fewer points than it has numbers describes chance.
            grown = [_maximised(white, shares, start, numbers / size) for start in _splits(current, white, shares)]
            if not (sound := [each for each in grown if each is not None]):
                break
            current = min(sound, key=bic)
            best = min(best, current, key=bic)
        return cls(best.weights, mean + best.means @ root.T, root @ best.roots)

    def log_density(self, points: Array) -> Array:
        """Return ln p of (n, d) points, but for the constant −(d/2) ln 2π."""
        return log_sum_exp(self.log_parts(points), axis=0)

    def log_parts(self, points: Array) -> Array:
        """Return the (k, n) logarithms of the terms of that sum."""
        inverses, offsets = self._factors
        return offsets[:, None] - 0.5 * (((points - self.means[:, None]) @ inverses) ** 2).sum(axis=-1)

    def draw(self, uniforms: Array) -> Array:
        """Turn (n, d + 1) uniform numbers into points. The last column picks the component."""
        from scipy.special import ndtri

        components = np.searchsorted(np.cumsum(self.weights)[:-1], uniforms[:, -1])
        points = ndtri(uniforms[:, :-1])
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[components == index] = mean + points[components == index] @ root.T
        return points

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return np.linalg.inv(self.roots).swapaxes(1, 2), np.log(self.weights) - np.linalg.slogdet(self.roots)[1]


def _memberships(mixture: NormalMixture, points: Array) -> tuple[Array, Array]:
    """Return the (k, n) probabilities that each component made each point, and the points' log densities."""
    parts = mixture.log_parts(points)
    total = log_sum_exp(parts, axis=0)
    return np.exp(parts - total), total


def _splits(mixture: NormalMixture, points: Array, shares: Array) -> list[Array]:
    """Return (k + 1, n) memberships to start EM from: the two least normal components, each cut in two.

    With z a component's standardised points, E[|z|² z zᵀ] is (d + 2) I if it is normal. The eigenvector that
    departs most from that shows two clusters or a heavy tail (Peña, Prieto and Viladomat, 2010), and the cut
    goes across it.
    """
    memberships, found = _memberships(mixture, points)[0], []
    for index, (mean, root) in enumerate(zip(mixture.means, mixture.roots, strict=True)):
        scores, weights = np.linalg.solve(root, (points - mean).T).T, memberships[index] * shares
        kurtosis = (scores.T * (weights * (scores**2).sum(axis=1))) @ scores / weights.sum()
        excess, directions = np.linalg.eigh(kurtosis - (points.shape[1] + 2) * np.eye(points.shape[1]))
        side = scores @ directions[:, np.abs(excess).argmax()] > 0
        start = np.vstack(
            [np.delete(memberships, index, axis=0), memberships[index] * side, memberships[index] * ~side]
        )
        found.append((weights.sum() * np.abs(excess).max(), start))
    return [start for _, start in sorted(found, key=lambda pair: -pair[0])[:2]]


def _maximised(points: Array, shares: Array, memberships: Array, least_weight: float) -> NormalMixture | None:
    """Run EM from (k, n) memberships. Return None if a component's weight falls below `least_weight`."""
    before = -np.inf
    for _ in range(_MOST_STEPS):
        parts = memberships * shares
        weights = parts.sum(axis=1)
        if weights.min() < least_weight:
            return None
        means = parts @ points / weights[:, None]
        gaps = points - means[:, None]
        covariances = (gaps * parts[..., None]).swapaxes(1, 2) @ gaps / weights[:, None, None]
        mixture = NormalMixture(weights, means, np.linalg.cholesky(covariances + _RIDGE * np.eye(points.shape[1])))
        memberships, densities = _memberships(mixture, points)
        if shares @ densities - before < _LEAST_GAIN:
            break
        before = float(shares @ densities)
    return mixture

"""The two covariances at the measurements: the noise's, and a discrepancy's as that noise leaves it visible."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from caldesign.noise.grouping import Markov
from caldesign.numerics.arrays import Array, farthest_first
from caldesign.numerics.kernels import correlation
from caldesign.problem.region import Region

# A kernel is exact up to this many distinct settings, and beyond that a Nyström approximation, linear in n.
MOST_SITES, LEAST_SITES = 400, 60
MOST_ENTRIES = 3e7  # of all kernels' features together: 240 MB
NEGLIGIBLE_EIGENVALUE = 1e-11
_MOST_KEPT_ENTRIES = 1e7


@dataclass(frozen=True)
class LowRank:
    """The covariance U diag(v) Uᵀ, with orthonormal `directions` U of shape (n, rank) and `variances` v."""

    directions: Array
    variances: Array

    @classmethod
    def of_root(cls, root: Array) -> "LowRank":
        directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
        return cls(directions, sizes**2)

    @property
    def root(self) -> Array:
        return self.directions * np.sqrt(self.variances)


@dataclass(frozen=True)
class NoiseShape:
    """The noise's covariance over its level s²: D L (I + `extra`) Lᵀ D.

    D is diagonal with entries `sd`, and L Lᵀ is the correlation within runs. Equal shapes have equal `key`s.
    """

    sd: Array
    extra: LowRank | None = None
    markov: Markov | None = None
    key: Hashable = None

    def whiten(self, vectors: Array) -> Array:
        """Map (..., n) vectors with this covariance to ones with the identity."""
        scaled = self.markov.innovations(vectors / self.sd) if self.markov else vectors / self.sd
        return scaled if self.extra is None else self._shrunk(scaled, self.extra)

    def weigh(self, whitened: Array) -> Array:
        """Apply the transpose of `whiten`, so that the two in turn apply the inverse covariance."""
        shrunk = whitened if self.extra is None else self._shrunk(whitened, self.extra)
        return (self.markov.transposed(shrunk) if self.markov else shrunk) / self.sd

    def own_part(self, whitened: Array) -> Array:
        """Return how much of a whitened error is the measurements' own, and not `extra`, in its own units."""
        shrunk = whitened if self.extra is None else self._shrunk(whitened, self.extra)
        return (self.markov.errors(shrunk) if self.markov else shrunk) * self.sd

    @cached_property
    def precisions(self) -> Array:
        """Return the diagonal of the inverse covariance."""
        precisions = (self.markov.precisions if self.markov else 1.0) / self.sd**2
        if self.extra is None:
            return precisions
        return precisions - self.extra.variances @ self.weigh(self.extra.directions.T) ** 2

    @cached_property
    def log_volume(self) -> float:
        """Return the log determinant of the covariance."""
        own = 2 * np.log(self.sd * (self.markov.fresh if self.markov else 1.0)).sum()
        return float(own + (np.log1p(self.extra.variances).sum() if self.extra else 0.0))

    @cached_property
    def is_plain(self) -> bool:
        return self.extra is None and self.markov is None and bool((self.sd == 1).all())

    @staticmethod
    def _shrunk(vectors: Array, extra: LowRank) -> Array:
        return vectors - (vectors @ extra.directions * (1 - (1 + extra.variances) ** -0.5)) @ extra.directions.T


@dataclass(frozen=True)
class Spectrum:
    """Each kernel's whitened correlation as V diag(λ) Vᵀ + `remainder` I.

    `directions` V is (kernels, n, rank) and `eigenvalues` λ is (kernels, rank). `turns` (kernels, rank, rank)
    take the features φ of a new point to ψ, such that ψ √λ Vᵀ is its whitened correlation with the measurements.
    """

    directions: Array
    eigenvalues: Array
    remainder: Array
    turns: Array
    _last: list[Array] = field(default_factory=lambda: [np.empty(0)] * 2)

    @classmethod
    def white(cls, shape: NoiseShape) -> "Spectrum":
        """Return the one kernel that takes a discrepancy for more independent noise."""
        extra = shape.extra or LowRank(np.empty((len(shape.sd), 0)), np.empty(0))
        return cls(extra.directions[None], -(extra.variances / (1 + extra.variances))[None], np.ones(1), np.empty(0))

    def coordinates(self, features: Array) -> Array:
        """Return ψ as (kernels, points, rank).

        A study asks again and again for the same points, so the last are kept.
        """
        if self._last[0] is not features:
            self._last[:] = features, features @ self.turns
        return self._last[1]

    def gains(self, kernel: np.ndarray, ratio: Array) -> tuple[Array, Array]:
        """Return b and g such that (I + t² R)⁻¹ = (I - V diag(g λ) Vᵀ) / b, for pairs of a kernel and a ratio t."""
        white = 1 + self.remainder[kernel] * ratio**2
        return white, (ratio**2)[..., None] / (white[..., None] + (ratio**2)[..., None] * self.eigenvalues[kernel])


class Kernels:
    """Matérn 5/2 correlations with (kernels, factors) `lengths`, as features: R(x, x') ≈ φ(x)ᵀ φ(x')."""

    def __init__(self, region: Region, settings: Array, lengths: Array) -> None:
        self._region, self._settings, self.lengths = region, settings, lengths
        self._kept: dict[Hashable, Spectrum] = {}

    def features(self, settings: Array) -> Array:
        """Return φ as (kernels, points, rank)."""
        points = self._region.embed(self._region.points(settings))
        features = np.empty((len(self.lengths), len(points), len(self._sites)))
        for index, root in enumerate(self._roots):
            features[index] = self._near(points, index) @ root
        return features

    def spectrum(self, shape: NoiseShape) -> Spectrum:
        """A study's data sets ask for the same shapes, so the last ones are kept while they are small."""
        if shape.is_plain:
            return self._plain
        found = self._kept.get(shape.key) or self._decomposed(self._at_data, shape)
        if shape.key is not None and found.directions.size * (len(self._kept) + 1) > _MOST_KEPT_ENTRIES:
            self._kept.clear()
        elif shape.key is not None:
            self._kept[shape.key] = found
        return found

    @cached_property
    def _plain(self) -> Spectrum:
        return self._decomposed(self.features(self._settings), NoiseShape(np.ones(len(self._settings))))

    @cached_property
    def _at_data(self) -> Array:
        return self.features(self._settings)

    @staticmethod
    def _decomposed(features: Array, shape: NoiseShape) -> Spectrum:
        missed = np.maximum(1 - np.einsum("kir,kir->ki", features, features), 0.0)
        whitened = features if shape.is_plain else shape.whiten(features.swapaxes(1, 2)).swapaxes(1, 2)
        eigenvalues, turns = np.linalg.eigh(whitened.swapaxes(1, 2) @ whitened)
        kept = eigenvalues > 1e-14 * eigenvalues[:, -1:]
        unit = np.where(kept, np.where(kept, eigenvalues, 1.0) ** -0.5, 0.0)
        for index in range(len(whitened)):  # in place, since these are the largest arrays of a calibration
            whitened[index] = whitened[index] @ (turns[index] * unit[index])
        return Spectrum(whitened, eigenvalues * kept, missed @ shape.precisions / len(shape.sd), turns)

    @cached_property
    def _sites(self) -> Array:
        points = self._region.embed(self._region.points(self._settings))
        most = int(np.clip(MOST_ENTRIES / (len(points) * len(self.lengths)), LEAST_SITES, MOST_SITES))
        return points[farthest_first(points, most)]

    @cached_property
    def _roots(self) -> Array:
        """Return each kernel's inverse square root at the sites."""
        sizes, axes = np.linalg.eigh([self._near(self._sites, index) for index in range(len(self.lengths))])
        kept = sizes > NEGLIGIBLE_EIGENVALUE * sizes[:, -1:]
        return axes * np.where(kept, np.maximum(sizes, 1e-300) ** -0.5, 0.0)[:, None, :]

    def _near(self, points: Array, kernel: int) -> Array:
        lengths = self.lengths[kernel, self._region.embedded_factor]
        return correlation(points / lengths, self._sites / lengths, "matern")

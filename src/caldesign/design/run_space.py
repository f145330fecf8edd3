"""A run as one point, which is how the searches move it. Without a series, that is its setting."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.problem.factors import Factor
from caldesign.problem.region import Region

# From (points, factors) on the unit cube to (..., points, responses, q).
Rows = Callable[[Array], Array]


@dataclass(frozen=True)
class RunSpace:
    """`runs` are (runs, coordinates) on the unit cube, and `points` are their samples in `region`, run by run."""

    region: Region

    def __len__(self) -> int:
        return len(self.factor_of)

    @property
    def samples(self) -> int:
        """Return the number of samples in a run."""
        return 1

    @cached_property
    def factor_of(self) -> Indices:
        """Return the factor of each coordinate."""
        return np.arange(len(self.region))

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(self.region.factors[index] for index in self.factor_of)

    @property
    def shared(self) -> Mask:
        """Return the coordinates that must be the same in every run of a design."""
        return np.zeros(len(self), dtype=bool)

    @property
    def movable(self) -> Mask:
        return self.region.movable[self.factor_of]

    @property
    def constrained(self) -> bool:
        return self.region.constrained

    @property
    def tied(self) -> Mask:
        return self.region.tied[self.factor_of]

    def equations(self, runs: Array) -> tuple[Array, Array]:
        misses, slopes = self.region.equations(self.last(runs))
        return misses, slopes[..., self.factor_of]

    def onto_equalities(self, runs: Array) -> Array:
        points = self.region.onto_equalities(self.last(runs.reshape(-1, len(self))))
        return np.where(self.tied, points[:, self.factor_of].reshape(runs.shape), runs)

    def points(self, runs: Array) -> Array:
        """Return (runs × samples, factors)."""
        return runs

    def runs_of(self, points: Array) -> Array:
        return points

    def last(self, runs: Array) -> Array:
        """Return (runs, factors): each run's last sample."""
        return self.points(runs)[self.samples - 1 :: self.samples]

    def blocks(self, rows: Rows, runs: Array) -> Array:
        """Return (..., runs, samples × responses, q): each run's block G, whose information is GᵀG."""
        return rows(runs)

    def trades(self, run: Array) -> Array:
        """Return one run with the components of a mixture traded against each other, not yet snapped."""
        return np.where(self.tied, self.region.trades(self.last(run[None]))[:, self.factor_of], run)

    def slacks(self, runs: Array) -> Array:
        return self.region.slacks(runs)

    def snap(self, runs: Array) -> Array:
        """Return the nearest runs that can be set, allowed or not."""
        return self.region.snap(runs)

    def allowed(self, runs: Array) -> Mask:
        return self.region.allowed(runs)

    def settle(self, runs: Array) -> Array:
        """Return the nearest runs that are both settable and allowed."""
        return self.region.settle(runs)

    def sample(self, count: int, rng: np.random.Generator, edges: float = 0.0) -> Array:
        """Return up to `count` distinct allowed runs."""
        return self.region.sample(count, rng, edges)

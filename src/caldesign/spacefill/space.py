"""What a space-filling design needs to know of the region that it fills."""

from typing import Protocol

from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.numerics.polish import Domain


class Space(Domain, Protocol):
    def __len__(self) -> int:
        """Return the number of factors."""

    @property
    def level_counts(self) -> Array:
        """How many values each factor can take: ∞ if it is continuous."""

    @property
    def nominal(self) -> Mask:
        """Which factors are categories, which have no order."""

    @property
    def embedded_factor(self) -> Indices:
        """The factor that each column of `embed` belongs to."""

    def embed(self, points: Array) -> Array:
        """Return coordinates in which distances are Euclidean."""

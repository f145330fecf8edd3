"""What an exact design is for, as a criterion on whitened rows: one case for each draw, or each draw and rival."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.design.criteria.covariance import GeneralisedVariance, Size
from caldesign.design.criteria.criterion import grams
from caldesign.design.criteria.precision import Precision
from caldesign.design.local_model import LocalModel
from caldesign.design.run_space import RunSpace
from caldesign.design.samples import Samples, weighted_rows
from caldesign.design.search.exact.objective import Objective
from caldesign.numerics.arrays import Array, Indices, Mask

SINGULAR = 1e-13  # a smaller ratio of singular values is rounding error


@dataclass(frozen=True)
class Aim:
    """`draws` numbers the draw behind each of `cases`. `transform`, (cases, parameters, q), whitens their rows.

    `block_sds` is as in `Samples`. `tolerance` is the relative size of a singular value that is only the model's noise.
    """

    cases: Sequence[LocalModel]
    draws: Indices
    transform: Array
    criterion: Precision
    block_sds: Array | None
    tolerance: float

    def take(self, kept: Mask) -> "Aim":
        cases = [case for case, keep in zip(self.cases, kept, strict=True) if keep]
        changes = {"draws": self.draws[kept], "transform": self.transform[kept], "criterion": self.criterion.take(kept)}
        return replace(self, cases=cases, **changes)  # type: ignore[arg-type]

    def objective(self, space: RunSpace, costs: Callable[[Array], Array], offsets: bool = True) -> Objective:
        """Without `offsets`, the new runs are taken to be free of block effects."""
        block_sds, count = self.block_sds if offsets else None, self.transform.shape[1]

        def rows(runs: Array) -> Array:
            found = space.blocks(lambda points: case_rows(self.cases, points, block_sds), runs)
            if space.region.usable:
                found = np.nan_to_num(found)  # the region itself says for how many draws the model must work
            return self.whitened(found[..., :count], found[..., count:])

        return Objective(self.criterion.for_search(), rows, self._base, costs)

    def whitened(self, rows: Array, offsets: Array) -> Array:
        """Return (runs, cases, rows, w), from (cases, runs, rows, any) sensitivities and columns for the offsets."""
        flat = rows.reshape(len(rows), -1, rows.shape[3]) @ self.transform
        return np.concatenate([flat.reshape(*rows.shape[:3], self.transform.shape[2]), offsets], axis=3).swapaxes(0, 1)

    def rows(self, samples: Samples) -> Array:
        """Return (cases, rows, q) for a whole design, with the existing runs."""
        samples = replace(samples, block_sds=self.block_sds)
        return np.array([samples.rows(case) for case in self.cases]) @ self.transform

    def estimable(self, samples: Samples) -> Mask:
        return self.criterion.estimable(self.rows(samples), self.tolerance)

    def values(self, samples: Samples) -> Array:
        """Return φ for each case: -∞ where the design cannot estimate the aim."""
        rows = self.rows(samples)
        return np.where(self.criterion.estimable(rows, self.tolerance), self.criterion.by_case(grams(rows)), -np.inf)

    @cached_property
    def _base(self) -> Array:
        if not len(self.cases[0].weighting.existing):
            return grams(self.transform) * 0
        return grams(self.rows(Samples(np.empty((0, len(self.cases[0].draw.region))))))


def case_rows(cases: Sequence[LocalModel], points: Array, block_sds: Array | None = None) -> Array:
    """Return (cases, points, responses, w), which is NaN at a setting to avoid."""
    if block_sds is None:
        return np.array([case.rows(points) for case in cases])
    rows = []
    for case in cases:
        means, slopes = case.draw.linearise(points)
        rows.append(weighted_rows(case, means, slopes, case.weighting.weights(points, means), block_sds))
    return np.array(rows)


def whitening(rows: Array, targets: Array, tolerance: float) -> tuple[Array, Mask]:
    """Return W, (cases, parameters, q), and which of the (cases, parameters, p) targets the rows can estimate.

    `rows` @ W has orthonormal columns, or zero ones for mixes of the parameters that have no effect.
    """
    count = rows.shape[2]
    largest = np.abs(rows).max(axis=1, keepdims=True)
    largest = np.where(largest > 1e-290, largest, 1.0)
    padded = np.concatenate([rows / largest, np.zeros((len(rows), count, count))], axis=1)
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    kept = singular > tolerance * singular[:, :1]
    scaled = np.nan_to_num(targets) / largest.swapaxes(1, 2)
    outside = np.linalg.norm((directions @ scaled) * ~kept[:, :, None], axis=1)
    estimable = outside < max(1e-6, 10 * tolerance) * np.linalg.norm(scaled, axis=1)
    transform = directions.swapaxes(1, 2) * (kept / np.where(kept, singular, 1.0))[:, None] / largest.swapaxes(1, 2)
    return transform[:, :, : max(kept.sum(axis=1).max(), 1)], estimable & np.isfinite(targets).all(axis=1)


def independent_targets(size: Size, targets: Array, scales: Array) -> Array:
    """Under D, drop any target that follows from the others, as a half-life does from its rate: |C| would be 0.

    `scales` are the parameters' prior sds, as (cases, parameters).
    """
    if not isinstance(size, GeneralisedVariance):
        return targets
    relative, kept = targets * scales[:, :, None], [0]
    relative /= np.linalg.norm(relative, axis=1, keepdims=True)
    for index in range(1, targets.shape[2]):
        if np.median(np.linalg.matrix_rank(relative[:, :, [*kept, index]], tol=1e-6)) > len(kept):
            kept.append(index)
    return targets[:, :, kept]

"""A design as its measurements see it: which samples share a run or a block, and what they are then worth."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.criteria.block_effects import decorrelated
from caldesign.design.local_model import LocalModel
from caldesign.noise import Sizes
from caldesign.numerics.arrays import Array, Indices

# From the means, (samples, responses), and the sensitivities to the columns of interest, (samples, responses, any).
Columns = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Samples:
    """`points` is (samples, factors) on the unit cube. `runs` and `blocks` label them.

    Without `runs` they are whole runs, one after another. `block_sds` is each response's sd of a block's offset, on
    its link scale and in units of `Planning.noise_unit`. `sizes` has any noise sizes that the samples state.
    """

    points: Array
    runs: Indices | None = None
    blocks: Indices | None = None
    block_sds: Array | None = None
    sizes: tuple[Sizes, ...] | None = None

    def rows(self, draw: LocalModel, columns: Columns | None = None) -> Array:
        """Return G as (rows, columns), for these samples and then the existing ones. GᵀG is their information."""
        if self.block_sds is None and self.sizes is None and columns is None:
            return draw.all_rows(self.points, self.runs)
        return self.weighing(draw)(self.linearised(draw, columns))

    def linearised(self, draw: LocalModel, columns: Columns | None = None) -> Array:
        """Return (samples, responses, columns), with the existing samples last."""
        means, slopes = draw.draw.linearise(self.points)
        means, slopes = np.concatenate([means, draw.existing[0]]), np.concatenate([slopes, draw.existing[1]])
        return slopes if columns is None else columns(means, slopes)

    def weighing(self, draw: LocalModel) -> Callable[[Array], Array]:
        """Return the map from (samples, responses, columns) to weighted rows whose errors are independent."""
        weighting, existing, count = draw.weighting, draw.weighting.existing, len(self.points)
        if self.sizes is not None:
            sizes = tuple({**usual, **own} for usual, own in zip(weighting.sizes, self.sizes, strict=True))
            weighting = replace(weighting, sizes=sizes, nearest=lambda points: np.arange(count))
        new = draw.draw.evaluate(self.points)
        means = np.concatenate([new, draw.existing[0]])
        weights = np.nan_to_num(np.concatenate([weighting.weights(self.points, new), draw.existing[2]]))
        settings = draw.draw.region.relaxed_values(self.points)
        own = np.zeros(count, dtype=int) if self.blocks is None else self.blocks
        earlier = existing.labels.get("block", np.zeros(len(existing), dtype=int))
        blocks = np.concatenate([own, -1 - earlier]).repeat(means.shape[1])

        def weighed(columns: Array) -> Array:
            rows = weighted_rows(draw, means, columns, weights, self.block_sds)
            rows = np.where(np.isfinite(rows), rows, 0.0)
            new = draw.whitened(rows[:count], settings, self.runs, weights[:count] > 0)
            old = draw.whitened(rows[count:], existing.settings, existing.labels.get("run"), weights[count:] > 0)
            return decorrelated(np.concatenate([new, old]).reshape(-1, rows.shape[2]), columns.shape[2], blocks)

        return weighed


def weighted_rows(draw: LocalModel, means: Array, columns: Array, weights: Array, block_sds: Array | None) -> Array:
    """Return √w times the columns and, where there are blocks, times ∂μ/∂b for each response's standard offset b."""
    if block_sds is not None:
        offsets = block_sds / draw.weighting.link_slopes(means)
        columns = np.concatenate([columns, offsets[:, :, None] * np.eye(len(block_sds))], axis=2)
    return columns * np.sqrt(weights)[:, :, None]

"""What a measurement is worth to a design: the inverse of its variance, less what censoring takes.

A run's information is Σ w (∂μ/∂η)(∂μ/∂η)ᵀ over its responses. What the variance itself says of η is ignored.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.noise import Sizes
from caldesign.noise.censoring import information_kept
from caldesign.noise.noise import BELOW
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.problem.measurements import Measurements
from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response

# A value is readable if censoring leaves this share of its information: about one noise sd inside a limit.
READABLE = 0.95


@dataclass(frozen=True)
class Weighting:
    """Means and weights are (points, responses).

    `sizes` has each response's noise sizes: numbers, or arrays over the candidates, of which `nearest` finds a
    point's. `existing_sizes` are those of the `existing` runs.
    """

    responses: tuple[Response, ...]
    sizes: tuple[Sizes, ...]
    nearest: Callable[[Array], Indices]
    existing: Measurements
    existing_sizes: tuple[Sizes, ...]

    @cached_property
    def is_uniform(self) -> bool:
        """Whether all measurements weigh alike. Then the noise's size moves no optimum, and every weight is 1."""
        first = self.responses[0]
        plain = first.kind == "constant" and not first.columns and not first.is_limited
        return plain and len(self.responses) == 1 and not self.existing.censoring.any()

    def sizes_at(self, points: Array) -> list[Sizes]:
        if not any(np.ndim(size) for sizes in self.sizes for size in sizes.values()):
            return list(self.sizes)
        rows = self.nearest(points)
        return [
            {name: np.asarray(size)[rows] if np.ndim(size) else size for name, size in sizes.items()}
            for sizes in self.sizes
        ]

    def weights(self, points: Array, means: Array) -> Array:
        """Return the weights of new runs.

        They are NaN at a setting to avoid: where a mean is impossible for its noise, or no response varies at all.
        """
        if self.is_uniform:
            return 1 + 0 * means
        weights, possible = np.empty(means.shape), np.ones(len(means), dtype=bool)
        for index, (response, sizes) in enumerate(zip(self.responses, self.sizes_at(points), strict=True)):
            weights[:, index] = response.noise.information(means[:, index], sizes)
            possible &= response.noise.possible(means[:, index])
        weights[~(possible & weights.any(axis=1))] = np.nan
        return weights * self.kept(points, means) if any(each.is_limited for each in self.responses) else weights

    def kept(self, points: Array, means: Array) -> Array:
        """Return the share of each measurement's information that the instrument's limits leave."""
        kept = np.ones(means.shape)
        for index, (response, sizes) in enumerate(zip(self.responses, self.sizes_at(points), strict=True)):
            if response.is_limited:
                kept[:, index] = information_kept(response.noise, response.limits, means[:, index], sizes)
        return kept

    def existing_weights(self, means: Array) -> Array:
        """Return the weights of the existing runs.

        A run with no result yet counts as a new one would. In any other, an empty cell weighs nothing, and a
        censored one what a measurement with its limit is expected to.
        """
        if self.is_uniform:
            return np.isfinite(means).astype(float)
        runs, weights = self.existing, np.zeros(means.shape)
        awaited = ~runs.present.any(axis=1)
        for index, (response, sizes) in enumerate(zip(self.responses, self.existing_sizes, strict=True)):
            mean, values, sides = means[:, index], runs.values[:, index], runs.censoring[:, index]
            weight = np.where(np.isfinite(values), response.noise.information(mean, sizes), 0.0)
            weight = np.where(awaited, response.information(mean, sizes), weight)
            for limit, side in set(zip(values[sides != 0], sides[sides != 0], strict=True)):
                censored = replace(response, limits=(limit, np.inf) if side == BELOW else (-np.inf, limit))
                weight = np.where((values == limit) & (sides == side), censored.information(mean, sizes), weight)
            weights[:, index] = weight
        return np.nan_to_num(weights)

    def linked(self, means: Array) -> Array:
        """Return means on the scale on which bias terms and a discrepancy act."""
        return np.column_stack([each.noise.link.forward(means[:, i]) for i, each in enumerate(self.responses)])

    def link_slopes(self, means: Array) -> Array:
        """Return the derivative of `linked` in the means."""
        return np.column_stack([each.noise.link.slope(means[:, i]) for i, each in enumerate(self.responses)])

    def readable(self, points: Array, means: Array) -> Mask:
        return self.kept(points, means) >= READABLE


def weighting_of(problem: Problem, assumed: Mapping[str, Mapping[str, float]]) -> Weighting:
    """`assumed` has, by response, a value for each scale of its noise that the problem leaves unknown."""

    def sizes(rows: Measurements) -> tuple[Sizes, ...]:
        return tuple(
            {**assumed.get(each.name, {}), **rows.sizes(each, typical_sizes(problem))} for each in problem.responses
        )

    if (candidates := problem.inputs.candidates) is not None:
        new = sizes(candidates)
    else:
        anywhere = Measurements.blank(np.zeros((1, len(problem.region))), len(problem.responses))
        new = tuple({name: np.asarray(size).item() for name, size in each.items()} for each in sizes(anywhere))
    return Weighting(
        problem.responses, new, problem.region.nearest_candidates, problem.existing, sizes(problem.existing)
    )


def typical_sizes(problem: Problem) -> dict[str, float]:
    """Return what stands in for an empty cell of an `sd_column` or a column of `trials`."""
    candidates = problem.inputs.candidates
    return problem.inputs.typical | (candidates.typical() if candidates is not None else {})

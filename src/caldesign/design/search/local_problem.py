"""Locally optimal designs: equally weighted points, or optimal weights on as many as it takes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from caldesign.design.criteria import Criterion
from caldesign.design.criteria.criterion import quadratic_forms
from caldesign.design.criteria.information import log_determinant, transformed, whitener
from caldesign.design.local_model import LocalModel
from caldesign.design.search.global_search import Search
from caldesign.design.search.objectives import Height, Information
from caldesign.numerics.arrays import Array, Indices, evenly

_NEAR_OPTIMAL = 2e-4  # the efficiency that a weighted design may lack, by the equivalence theorem
_LEAST_WEIGHT = 0.02  # of a point that is kept, as a share of an even weight


@dataclass(frozen=True)
class LocalDesign:
    points: Array
    weights: Array

    @classmethod
    def balanced(cls, points: Array) -> "LocalDesign":
        return cls(points[np.lexsort(points.T[::-1])], np.full(len(points), 1 / max(len(points), 1)))


@dataclass(frozen=True)
class Aim:
    """One draw's criterion. The new runs weigh 1 in all, and each existing run weighs `existing_weight`."""

    model: LocalModel
    criterion: type[Criterion]
    existing_weight: float

    @property
    def existing_rows(self) -> Array:
        return self.model.existing_rows * np.sqrt(self.existing_weight)

    def log_determinant(self, design: LocalDesign) -> float:
        """Return log|M| with no ridge: -∞ if the design is singular."""
        rows = np.nan_to_num(self.model.rows(design.points)) * np.sqrt(design.weights)[:, None, None]
        return log_determinant(np.vstack([rows.reshape(-1, rows.shape[2]), self.existing_rows]))


@dataclass(frozen=True)
class LocalProblem:
    """An aim with its rows whitened over the search's pool. `screened` are the pool's features."""

    aim: Aim
    search: Search
    objective: Information
    screened: Array

    @classmethod
    def of(cls, aim: Aim, search: Search, blocks: Array | None = None) -> "LocalProblem | None":
        """Return None if no design on the pool determines the parameters. `blocks` are the pool's, if known."""
        blocks = aim.model.rows(search.pool) if blocks is None else blocks
        works, count = np.isfinite(blocks.sum(axis=(1, 2))), blocks.shape[2]
        transform = whitener(np.vstack([blocks[works].reshape(-1, count), aim.existing_rows]))
        if transform is None or not works.any():
            return None
        old, criterion = aim.existing_rows @ transform, aim.criterion(transform / aim.model.prior_sds[:, None])
        objective = Information(
            criterion, lambda p: transformed(aim.model.rows(p), transform), old.T @ old, np.empty(0)
        )
        screened = transformed(np.where(works[:, None, None], blocks, np.nan), transform)
        return cls(aim, search, objective, screened.reshape(len(blocks), -1))

    @property
    def parameters(self) -> int:
        return len(self.objective.base)

    def under(self, weights: Array) -> Information:
        return replace(self.objective, weights=weights)

    def value(self, design: LocalDesign) -> float:
        return self.under(design.weights).value(self.objective.features(design.points))

    def balanced(self, count: int) -> LocalDesign:
        """Return the best design found of `count` equally weighted points."""
        weights = np.full(count, 1 / count)
        begin = partial(self._greedy, weights)
        return LocalDesign.balanced(self.search.best(self.under(weights), self.screened, begin, count))

    def weighted(self, start: LocalDesign, rounds: int = 25, slide: bool = True) -> LocalDesign:
        """Add the points of greatest sensitivity and reweigh, until the equivalence theorem is met."""
        points, weights = start.points, start.weights
        design = self.objective.features(points)
        for round_ in range(rounds):
            near, features = self._contenders(points)
            gradient = self._gradient(design, weights)
            sensitivity, level = self._sensitivity(gradient, features), weights @ self._sensitivity(gradient, design)
            if sensitivity.max() < level + max(_NEAR_OPTIMAL, 10 * self.search.precision) * self.parameters:
                if not round_ and self.screened.shape[1] > self.parameters:
                    points, design, weights = self._tidy(points, design, weights, 0.02)  # a start may repeat points
                break
            for _ in range(self.parameters):
                top, share = sensitivity.argmax(), 0.5 / (len(weights) + 1)
                points, design = np.vstack([points, near[top]]), np.vstack([design, features[top]])
                weights = np.append(weights * (1 - share), share)
                sensitivity = self._sensitivity(self._gradient(design, weights), features)
            points, design, weights = self._tidy(points, design, weights, 1e-6)
            if slide:
                points, design = self.search.slide(self.under(weights), points, design)
                points, design, weights = self._tidy(points, design, weights, 0.02)
        order = np.lexsort(points.T[::-1])
        return LocalDesign(points[order], weights[order])

    def efficiency_bound(self, local: LocalDesign) -> float:
        """Return the equivalence theorem's lower bound on efficiency: q / max tr(∇φ GᵀG) for a new design."""
        design = self.objective.features(local.points)
        gradient = self._gradient(design, local.weights)
        near, features = self._contenders(local.points)
        height = Height(lambda p: self._sensitivity(gradient, self.objective.features(p)) / self.parameters)
        top = near[[self._sensitivity(gradient, features).argmax()]]
        peak = self.search.climb(height, top, height.features(top))[1].item()
        level = local.weights @ self._sensitivity(gradient, design) / self.parameters
        return float(1 / (1 + max(float(peak - level), 0.0)))

    def fewest_points(self, optimum: LocalDesign) -> int:
        """Return how many runs it takes to determine the parameters, adding each time the one that adds most rank."""
        usable = self.screened[np.isfinite(self.screened).all(axis=1)]
        features = np.vstack([self.objective.features(optimum.points), usable[evenly(len(usable), 32)]])
        blocks = self.objective.unflattened(features)
        grams = blocks.swapaxes(1, 2) @ blocks
        matrix, least = self.objective.base, max(1e-6, 30 * self.search.precision) ** 2
        for count in range(1, len(optimum.points)):
            values = np.linalg.eigvalsh(matrix + grams)
            ranks = (values > least * values[:, -1:]).sum(axis=1)
            if ranks.max() == self.parameters:
                return count
            matrix = matrix + grams[ranks.argmax()]
        return len(optimum.points)

    def _gradient(self, design: Array, weights: Array) -> Array:
        return self.objective.criterion.gradient(self.under(weights).matrix(design))

    def _sensitivity(self, gradient: Array, features: Array) -> Array:
        """Return tr(∇φ GᵀG) for each point. Under the D-criterion it is the variance of a prediction there."""
        forms = quadratic_forms(gradient, features.reshape(-1, self.parameters))
        return forms if len(forms) == len(features) else forms.reshape(len(features), -1).sum(axis=1)

    def _contenders(self, points: Array) -> tuple[Array, Array]:
        near = points if self.search.region.candidates is not None else self.search.neighbours(points, jumps=True)
        near, features = np.vstack([near, self.search.pool]), np.vstack([self.objective.features(near), self.screened])
        works = np.isfinite(features).all(axis=1)
        return near[works], features[works]

    def _tidy(self, points: Array, design: Array, weights: Array, reach: float) -> tuple[Array, Array, Array]:
        """Optimise the weights by the multiplicative algorithm, then fold together points that act alike."""
        for _ in range(200):
            ratio = self._sensitivity(self._gradient(design, weights), design)
            ratio /= weights @ ratio
            weights = weights * ratio**self.objective.criterion.weight_exponent
            if self.objective.criterion.weight_exponent != 1:
                weights /= weights.sum()
            if ratio.max() < 1 + _NEAR_OPTIMAL / 10:
                break
        gaps, merged = self._gaps(design, weights), weights.copy()
        for index in weights.argsort(kind="stable"):
            heavier = np.flatnonzero((gaps[index] < 10 * reach**2) & (merged >= merged[index]))
            if len(heavier := heavier[heavier != index]):
                merged[heavier[0]], merged[index] = merged[heavier[0]] + merged[index], 0.0
        kept = merged > _LEAST_WEIGHT / len(weights)
        if not np.isfinite(self.under(merged[kept]).value(design[kept])):
            return points, design, weights
        return points[kept], design[kept], merged[kept] / merged[kept].sum()

    def _gaps(self, design: Array, weights: Array) -> Array:
        """Return how unlike the points' information is: the least ‖G - U H‖² in the metric M⁻¹ over rotations U.

        That is ‖G‖² + ‖H‖² less twice the sum of the singular values of G M⁻¹ Hᵀ. The largest ‖G‖² is its unit.
        """
        rows, size = design.reshape(-1, self.parameters), design.shape[1] // self.parameters
        cross = rows @ np.linalg.inv(self.under(weights).matrix(design)) @ rows.T
        cross = cross.reshape(len(design), size, len(design), size).swapaxes(1, 2)
        overlap = np.linalg.svd(cross, compute_uv=False).sum(axis=2)
        return (overlap.diagonal() + overlap.diagonal()[:, None] - 2 * overlap) / overlap.diagonal().max()

    def _greedy(self, weights: Array, features: Array) -> list[int]:
        """Pick each point where those before it predict worst."""
        matrix = self.objective.base + 1e-10 * np.eye(self.parameters)
        chosen = []
        for weight in weights:
            chosen.append(int(self._sensitivity(np.linalg.inv(matrix), features).argmax()))
            block = features[chosen[-1]].reshape(-1, self.parameters)
            matrix = matrix + weight * (block.T @ block)
        return chosen


def efficient_rounding(weights: Array, runs: int) -> Indices:
    """Share `runs` among points by their weights, giving each at least one (Pukelsheim and Rieder, 1992)."""
    counts = np.maximum(np.ceil((runs - len(weights) / 2) * weights - 1e-9), 1).astype(int)
    while counts.sum() < runs:
        counts[(counts / weights).argmin()] += 1
    while counts.sum() > runs:
        counts[((counts - 1) / weights).argmax()] -= 1
    return counts

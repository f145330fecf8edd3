"""Locally D-optimal designs: q equally weighted points, or optimal weights on as many as it takes."""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.criteria.information import Height, Information, variances, whitener
from caldesign.design.search.global_search import Search
from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array


@dataclass(frozen=True)
class LocalDesign:
    points: Array
    weights: Array


@dataclass(frozen=True)
class LocalProblem:
    """One draw's D-criterion, with the sensitivities whitened over the search's pool."""

    search: Search
    objective: Information
    screened: Array
    log_scale: float

    @classmethod
    def of(cls, search: Search, draw: Draw, screened: Array, existing: Array) -> "LocalProblem | None":
        """Return None if no design determines the parameters.

        `existing` are the sensitivities of runs already made, scaled so that the new runs weigh 1 in all.
        """
        transform = whitener(np.vstack([screened[np.isfinite(screened).all(axis=1)], existing]))
        if transform is None:
            return None
        count, old = len(transform), existing @ transform
        objective = Information(lambda p: draw.sensitivities(p)[1] @ transform, old.T @ old, np.full(count, 1 / count))
        return cls(search, objective, screened @ transform, -2 * np.linalg.slogdet(transform)[1])

    def balanced(self) -> LocalDesign:
        points = self.search.best(self.objective, self.screened, self._greedy)
        return LocalDesign(points[np.lexsort(points.T[::-1])], self.objective.weights)

    def weighted(self, start: LocalDesign, rounds: int = 25, slide: bool = True) -> LocalDesign:
        """Add the points of greatest variance and reweigh, until the equivalence theorem is met."""
        points, weights = start.points, start.weights
        design = self.objective.features(points)
        for _ in range(rounds):
            near, features = self._contenders(points)
            inverse = self._inverse(design, weights)
            spread, level = variances(inverse, features), weights @ variances(inverse, design)
            if spread.max() < level + max(2e-4, 10 * self.search.precision) * len(inverse):
                break
            for _ in range(len(inverse)):
                top, share = spread.argmax(), 0.5 / (len(weights) + 1)
                points, design = np.vstack([points, near[top]]), np.vstack([design, features[top]])
                weights = np.append(weights * (1 - share), share)
                spread = variances(self._inverse(design, weights), features)
            points, design, weights = self._tidy(points, design, weights, 1e-6)
            if slide:
                points, design = self.search.slide(replace(self.objective, weights=weights), points, design)
                points, design, weights = self._tidy(points, design, weights, 0.02)
        order = np.lexsort(points.T[::-1])
        return LocalDesign(points[order], weights[order])

    def log_determinant(self, local: LocalDesign) -> float:
        objective = replace(self.objective, weights=local.weights)
        return objective.value(objective.features(local.points)) + self.log_scale

    def efficiency_bound(self, local: LocalDesign) -> float:
        """Return the equivalence theorem's lower bound on D-efficiency: q / max gᵀM⁻¹g for a new design."""
        design = self.objective.features(local.points)
        inverse = self._inverse(design, local.weights)
        near, features = self._contenders(local.points)
        height = Height(lambda p: variances(inverse, self.objective.features(p)) / len(inverse))
        top = near[[variances(inverse, features).argmax()]]
        peak = self.search.climb(height, top, height.features(top))[1].item()
        level = local.weights @ variances(inverse, design) / len(inverse)
        return float(1 / (1 + max(float(peak - level), 0.0)))

    def _inverse(self, design: Array, weights: Array) -> Array:
        return np.linalg.inv(replace(self.objective, weights=weights).matrix(design))

    def _contenders(self, points: Array) -> tuple[Array, Array]:
        near = points if self.search.region.candidates is not None else self.search.neighbours(points, jumps=True)
        near, features = (
            np.vstack([near, self.search.pool]),
            np.vstack([self.objective.features(near), self.screened]),
        )
        works = np.isfinite(features).all(axis=1)
        return near[works], features[works]

    def _tidy(self, points: Array, design: Array, weights: Array, reach: float) -> tuple[Array, Array, Array]:
        """Optimise the weights by the multiplicative algorithm, then fold together points that act alike."""
        for _ in range(200):
            ratio = variances(self._inverse(design, weights), design)
            ratio /= weights @ ratio
            weights = weights * ratio
            if ratio.max() < 1 + 2e-5:
                break
        cross = design @ self._inverse(design, weights) @ design.T
        gaps = (cross.diagonal() + cross.diagonal()[:, None] - 2 * np.abs(cross)) / cross.diagonal().max()
        merged = weights.copy()
        for index in weights.argsort(kind="stable"):
            heavier = np.flatnonzero((gaps[index] < 10 * reach**2) & (merged >= merged[index]))
            if len(heavier := heavier[heavier != index]):
                merged[heavier[0]], merged[index] = merged[heavier[0]] + merged[index], 0.0
        kept = merged > 0.02 / len(weights)
        if not np.isfinite(replace(self.objective, weights=merged[kept]).value(design[kept])):
            return points, design, weights
        return points[kept], design[kept], merged[kept] / merged[kept].sum()

    def _greedy(self, features: Array) -> list[int]:
        matrix = self.objective.base + 1e-10 * np.eye(features.shape[1])
        chosen = []
        for weight in self.objective.weights:
            chosen.append(int(variances(np.linalg.inv(matrix), features).argmax()))
            matrix = matrix + weight * np.outer(features[chosen[-1]], features[chosen[-1]])
        return chosen


def efficient_rounding(weights: Array, runs: int) -> np.ndarray:
    """Share `runs` among points by their weights, giving each at least one (Pukelsheim and Rieder, 1992)."""
    counts = np.maximum(np.ceil((runs - len(weights) / 2) * weights - 1e-9), 1).astype(int)
    while counts.sum() < runs:
        counts[(counts / weights).argmin()] += 1
    while counts.sum() > runs:
        counts[((counts - 1) / weights).argmax()] -= 1
    return counts

"""Maximum projection designs (Joseph, Gul and Ba, 2015 and 2020) on the unit cube.

The criterion is (mean over pairs of 1 / Π (|gap| + offset)²)^(1/p). The offset is 0 for a continuous
factor and 1/L for one with L levels, and the gap between two categories is 0 or 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.numerics.inputs import as_count, as_matrix

# Keeps the terms of points that share a coordinate finite, so that such points can still be ranked.
_TINY = 1e-12


@dataclass(frozen=True)
class MaxPro:
    offsets: Array
    nominal: Mask

    @classmethod
    def continuous(cls, dimensions: int) -> "MaxPro":
        return cls(np.zeros(dimensions), np.zeros(dimensions, dtype=bool))

    def terms(self, point: Array, columns: Array) -> Array:
        """Return the terms between a point and many others, given with a row for each factor."""
        product, gap = np.ones(columns.shape[1]), np.empty(columns.shape[1])
        for column, coordinate, offset, nominal in zip(columns, point, self.offsets, self.nominal, strict=True):
            np.subtract(column, coordinate, out=gap)
            if offset:
                np.add(np.abs(gap) > 1e-9 if nominal else np.abs(gap), offset, out=gap)
            product *= gap
        product *= product
        return np.reciprocal(np.maximum(product, 1e-280, out=product), out=product)

    def greedy(self, existing: Array, candidates: Array, count: int) -> Indices:
        """Pick candidates one at a time, each adding least to the criterion."""
        columns = np.ascontiguousarray(candidates.T)
        added = np.zeros(len(candidates))
        for point in existing:
            added += self.terms(point, columns)
        picks = np.empty(count, dtype=int)
        for index in range(count):
            picks[index] = added.argmin()
            added += self.terms(candidates[picks[index]], columns)
            added[picks[index]] += 1e290
        return picks

    def log_sum(self, new: Array, fixed: Array) -> tuple[float, Array]:
        """Return the log of the sum over pairs that include a new point, and its gradient in those."""
        everything = np.vstack([new, fixed])
        gaps = new.T[:, :, None] - everything.T[:, None, :]
        sizes = np.abs(gaps)
        sizes[self.nominal] = sizes[self.nominal] > 1e-9
        sizes += np.maximum(self.offsets, _TINY)[:, None, None]
        logs = -2 * np.log(np.maximum(sizes.prod(axis=0), 1e-300))
        np.fill_diagonal(logs, -np.inf)
        top = logs.max()
        if top == -np.inf:
            return 0.0, np.zeros(new.shape)
        terms = np.exp(logs - top)
        total = terms.sum() - terms[:, : len(new)].sum() / 2
        gradient = -2 * np.einsum("ij,kij->ik", terms, np.sign(gaps) / sizes) / total
        return float(top + np.log(total)), gradient

    def criterion(self, points: Array) -> float:
        pairs = max(len(points) * (len(points) - 1) / 2, 1)
        return float(np.exp((self.log_sum(points, points[:0])[0] - np.log(pairs)) / points.shape[1]))


def maxpro_augment(existing: ArrayLike, candidates: ArrayLike, n: int) -> Array:
    """Return the n rows of `candidates` that best extend `existing`, added one at a time."""
    old, pool, count = as_matrix(existing, "existing"), as_matrix(candidates, "candidates"), as_count(n, "n")
    if old.size and old.shape[1] != pool.shape[1]:
        raise CaldesignError(f"existing has {old.shape[1]} columns, but candidates has {pool.shape[1]}.")
    if count > len(pool):
        raise CaldesignError(f"n is {count}, but there are only {len(pool)} candidates.")
    if any(points.size and np.abs(points - 0.5).max() > 0.5 + 1e-9 for points in (old, pool)):
        raise CaldesignError("existing and candidates must be scaled to lie between 0 and 1.")
    return pool[MaxPro.continuous(pool.shape[1]).greedy(old if old.size else pool[:0], pool, count)]


def maxpro_design(n: int, dimensions: int, seed: int = 1) -> Array:
    """Return an (n, dimensions) MaxPro design: an annealed Latin hypercube, then a continuous polish."""
    count, dimensions = as_count(n, "n", 1), as_count(dimensions, "dimensions", 1)
    rng = np.random.default_rng(seed)
    if count == 1:
        return np.full((1, dimensions), 0.5)
    criterion = MaxPro.continuous(dimensions)
    levels = _levels(count)
    starts = int(np.clip(300 // (count * dimensions), 1, 4))
    designs = [
        _polish(criterion, _anneal(np.column_stack([rng.permutation(levels) for _ in range(dimensions)]), rng))
        for _ in range(starts)
    ]
    return min(designs, key=criterion.criterion)


def _levels(count: int) -> Array:
    """Return levels that crowd a little towards the ends, as those of polished designs do."""
    even = np.linspace(0, 1, count)
    return 0.6 * even + 0.4 * np.sin(even * np.pi / 2) ** 2


def _anneal(design: Array, rng: np.random.Generator) -> Array:
    """Swap levels within columns. One matrix product prices every swap in a column at once."""
    count, dimensions = design.shape
    if dimensions == 1:
        return design
    gaps = (design.T[:, :, None] - design.T[:, None, :]) ** 2 + np.eye(count)
    gaps /= np.exp(np.log(gaps).mean())
    inverse = 1 / gaps * (1 - np.eye(count))
    terms = inverse.prod(axis=0)
    steps = int(min(30 * count, 2e10 / count**3 + count))
    noise = rng.gumbel(size=(count + 64, count + 64))
    best, lowest = design.copy(), np.inf
    for step, heat in enumerate(np.geomspace(0.12, 0.01, steps)):
        column = step % dimensions
        others = terms * gaps[column]
        mixed = others @ inverse[column]
        own = mixed.diagonal()
        total = own.sum() / 2
        if total < lowest:
            best, lowest = design.copy(), total
        mixed -= own[:, None]
        change = mixed + mixed.T + 2 * terms
        row, offset = rng.integers(64, size=2)
        change -= heat * total / count * noise[row : row + count, offset : offset + count]
        np.fill_diagonal(change, np.inf)
        pair = list(divmod(int(change.argmin()), count))
        swapped = pair[::-1]
        design[pair, column] = design[swapped, column]
        for matrix in (gaps[column], inverse[column]):
            matrix[pair] = matrix[swapped]
            matrix[:, pair] = matrix[:, swapped]
        terms[pair] = inverse[:, pair].prod(axis=0)
        terms[:, pair] = terms[pair].T
    return best


def _polish(criterion: MaxPro, design: Array) -> Array:
    from scipy.optimize import Bounds, minimize

    # Small units keep the first step from carrying a point past its neighbours' poles.
    unit = 0.2 / len(design)

    def loss(flat: Array) -> tuple[float, Array]:
        value, gradient = criterion.log_sum(flat.reshape(design.shape) * unit, design[:0])
        return value, gradient.ravel() * unit

    options = {"maxiter": 200, "ftol": 1e-7, "gtol": 0}
    result = minimize(
        loss, design.ravel() / unit, jac=True, method="L-BFGS-B", bounds=Bounds(0, 1 / unit), options=options
    )
    return np.clip(result.x.reshape(design.shape) * unit, 0, 1)

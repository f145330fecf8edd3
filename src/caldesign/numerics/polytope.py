"""The part of a box where linear equations hold, {x: A x = b, low ≤ x ≤ high}: nearest points, and even samples."""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, Indices, Mask

# For coordinates and rows of A of size about 1: a residual that is only rounding error, and one that is a real miss.
ROUNDING, MISS = 1e-12, 1e-9
_MOST_NEWTON_STEPS = 100
_BLOCK = 2048  # points projected at once, since the line search holds 2 k² numbers for each


def project(
    points: Array, matrix: Array, targets: Array, low: Array | float, high: Array | float
) -> tuple[Array, Mask]:
    """Return the nearest points of the polytope, and whether it has any. Where not, the point is only in the box.

    `points` are (n, k), `matrix` is (m, k) and `targets` (m,). These two and the bounds may also differ by point.
    The nearest point to z is clip(z + Aᵀλ) for the λ that solves the equations. That is found by Newton steps with an
    exact line search, of which one equation needs one.
    """
    shifted, shape = points.copy(), (len(points), *matrix.shape[-2:])
    matrix, targets = np.broadcast_to(matrix, shape), np.broadcast_to(targets, shape[:2])
    lows, highs = np.broadcast_to(low, points.shape), np.broadcast_to(high, points.shape)
    possible = np.ones(len(points), dtype=bool)
    for _ in range(_MOST_NEWTON_STEPS):
        nearest = np.minimum(np.maximum(shifted, lows), highs)
        residuals = targets - np.einsum("imk,ik->im", matrix, nearest)
        misses = np.abs(residuals).max(axis=1, initial=0.0)
        unsolved = np.flatnonzero((misses > ROUNDING) & possible)
        if not len(unsolved):
            break
        for start in range(0, len(unsolved), _BLOCK):
            rows = unsolved[start : start + _BLOCK]
            shifted[rows], possible[rows] = _step(shifted[rows], matrix[rows], residuals[rows], lows[rows], highs[rows])
    return nearest, misses < MISS


def _step(shifted: Array, matrix: Array, residuals: Array, low: Array, high: Array) -> tuple[Array, Mask]:
    """Move z + Aᵀλ along w = Aᵀδ, for Newton's δ, until wᵀx has gained δᵀr. If it never does, there is no solution."""
    newton = residuals
    if matrix.shape[1] > 1:
        free = (low < shifted) & (shifted < high)
        curvature = (matrix * free[:, None]) @ matrix.swapaxes(1, 2) + 1e-8 * np.eye(matrix.shape[1])
        newton = np.linalg.solve(curvature, residuals[..., None])[..., 0]
    newton = newton / np.abs(newton).max(axis=1, keepdims=True)
    way, wanted = np.einsum("im,imk->ik", newton, matrix), (newton * residuals).sum(axis=1)
    way[np.abs(way) < ROUNDING] = 0.0
    # The gain is linear between the lengths at which a coordinate meets a bound.
    divisor = np.where(way == 0, np.inf, way)
    kinks = np.hstack([np.zeros((len(way), 1)), (low - shifted) / divisor, (high - shifted) / divisor])
    kinks = np.sort(np.maximum(kinks, 0.0), axis=1)
    path = np.minimum(np.maximum(shifted[:, None] + kinks[..., None] * way[:, None], low[:, None]), high[:, None])
    gains = ((path - path[:, :1]) @ way[..., None])[..., 0]
    possible = gains[:, -1] > wanted - ROUNDING / 2
    wanted = np.minimum(wanted, gains[:, -1])
    rows, after = np.arange(len(way)), np.maximum((gains >= wanted[:, None] - ROUNDING / 100).argmax(axis=1), 1)
    share = (wanted - gains[rows, after - 1]) / np.maximum(gains[rows, after] - gains[rows, after - 1], 1e-300)
    length = kinks[rows, after - 1] + np.clip(share, 0, 1) * (kinks[rows, after] - kinks[rows, after - 1])
    return shifted + length[:, None] * way, possible


def extents(matrix: Array, targets: Array) -> Array:
    """Return (2, k): the least and the greatest that each coordinate can be within the unit cube."""
    from scipy.linalg import block_diag
    from scipy.optimize import linprog

    # The 2 k linear programmes are solved as one, which saves most of their time.
    count = matrix.shape[1]
    aims = np.vstack([np.eye(count), -np.eye(count)])
    equations = block_diag(*[matrix] * len(aims))
    solved = linprog(aims.ravel(), A_eq=equations, b_eq=np.tile(targets, len(aims)), bounds=(0, 1))
    return solved.x.reshape(2, count, count).diagonal(axis1=1, axis2=2).clip(0, 1)


@dataclass(frozen=True)
class EvenSampler:
    """Uniform points of the polytope, by rejection that stays efficient with many coordinates or tight bounds.

    A product of densities ∝ exp(θ_j x_j) with θ = Aᵀλ is constant on the polytope, and λ is chosen so that its mean
    lies there. The free coordinates are drawn from it, and the m `dependent` ones solved for. A point is kept with
    chance proportional to their density. The coordinates are scaled so that the box is the unit cube.
    """

    low: Array
    high: Array
    matrix: Array
    targets: Array
    tilts: Array
    dependent: Indices

    @classmethod
    def of(cls, matrix: Array, targets: Array, low: Array, high: Array) -> "EvenSampler":
        """The polytope must have points strictly within the bounds, except where low equals high."""
        left, sizes, rows = np.linalg.svd(matrix * (high - low), full_matrices=False)
        kept = sizes > MISS
        matrix, targets = rows[kept], (left.T @ (targets - matrix @ low))[kept] / sizes[kept]
        tilts = np.zeros(len(low))
        for _ in range(_MOST_NEWTON_STEPS):
            means, variances = _tilted_moments(tilts)
            residuals = targets - matrix @ means
            newton = np.linalg.solve(matrix * variances @ matrix.T, residuals)
            if (decrement := np.sqrt(abs(newton @ residuals))) < 1e-6:
                break
            tilts = tilts + newton @ matrix / (1 + decrement)
        # The coordinates that vary most can best take up what the others leave. Ties go to the first.
        dependent, rest = [], matrix * np.sqrt(variances)
        for _ in range(len(matrix)):
            lengths = np.linalg.norm(rest, axis=0)
            dependent.append(int((lengths > 0.999 * lengths.max()).argmax()))
            unit = rest[:, dependent[-1]] / lengths[dependent[-1]]
            rest = rest - np.outer(unit, unit @ rest)
        return cls(low, high, matrix, targets, tilts, np.array(dependent, dtype=int))

    @property
    def centre(self) -> Array:
        return self.low + (self.high - self.low) * _tilted_moments(self.tilts)[0]

    def sample(self, uniform: Array) -> tuple[Array, Mask]:
        """Turn (n, k) uniform numbers into points, and say which are kept. A dependent coordinate's number decides."""
        rates = np.maximum(np.abs(self.tilts), MISS)
        depths = -np.log1p(uniform * np.expm1(-rates)) / rates  # from the end where the density is highest
        rising = self.tilts > MISS
        points, dependent = np.where(rising, 1 - depths, depths), self.dependent
        points[:, dependent] = 0.0
        points[:, dependent] = np.linalg.solve(self.matrix[:, dependent], (self.targets - points @ self.matrix.T).T).T
        depths = np.where(rising, 1 - points, points)[:, dependent]
        kept = (depths > -MISS) & (depths < 1 + MISS) & (depths * rates[dependent] < -np.log(uniform[:, dependent]))
        return self.low + (self.high - self.low) * points, np.asarray(kept.all(axis=1))


def _tilted_moments(tilts: Array) -> tuple[Array, Array]:
    """Return the means and variances of densities ∝ exp(θ x) on 0 to 1."""
    flat = np.abs(tilts) < 1e-3
    half = np.where(flat, 1.0, tilts / 2)
    coth = 1 / np.tanh(half)
    means, variances = (1 + coth - 1 / half) / 2, (1 / half**2 + 1 - coth**2) / 4
    return np.where(flat, 0.5 + tilts / 12, means), np.where(flat, 1 / 12, variances)

"""Support points (Mak and Joseph, 2018): the n points nearest to a sample in energy distance,

    2 mean|x - y| - mean|x - x'| - mean|y - y'|.

The distance is minimised by quasi-Newton steps on its exact gradient. Those are slow to carry points from one cluster
of the sample to another, so a large problem starts from one point in each of n cells that hold equal shares of it.
"""

import numpy as np
from numpy.typing import ArrayLike

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, squared_distances
from caldesign.numerics.inputs import as_count, as_matrix

# Pairs of points held at once: few enough to stay in the processor's cache.
_BLOCK = 2**16
_MANY_PAIRS = 200_000  # of a point and a sample value: beyond this there is time for only one start
_MOST_STEPS = 120
# From cells, so many steps for each dimension leave a few per cent to gain: in few, the cells are nearly the answer.
_STEPS_PER_DIMENSION = 12
_SINGLE_SOFTENING = 1e-5  # added to squared distances in single precision, to cover their rounding error


def support_points(sample: ArrayLike, n: int, seed: int = 1) -> Array:
    """Return the (n, dimensions) support points of a sample, with distances in the sample's own units."""
    return represent(as_matrix(sample, "sample"), as_count(n, "n"), np.random.default_rng(seed), from_cells=True)


def represent(
    sample: Array, count: int, rng: np.random.Generator, effort: float = 1.0, from_cells: bool = False
) -> Array:
    """Return support points. Designs start theirs at random, so that a seed gives the design that it always has."""
    if not len(sample):
        raise CaldesignError("sample is empty.")
    if count == 0 or not np.ptp(sample, axis=0).any():
        return np.repeat(sample[:1], count, axis=0)
    if sample.shape[1] == 1:
        return np.quantile(sample, (np.arange(count) + 0.5) / count, axis=0, method="averaged_inverted_cdf")
    atoms, copies = np.unique(sample, axis=0, return_counts=True)
    if not (copies * count % len(sample)).any():
        return np.repeat(atoms, copies * count // len(sample), axis=0)
    centre, scale = sample.mean(axis=0), np.sqrt(sample.var(axis=0).sum())
    pairs = count * len(atoms)
    atoms, weights = (atoms - centre) / scale, copies / len(sample)
    if from_cells and pairs > _MANY_PAIRS and count <= len(atoms):
        start, cell_variance = _start_in_cells((sample - centre) / scale, count, rng)
        steps = min(_STEPS_PER_DIMENSION * sample.shape[1], _MOST_STEPS)
        best = _Energy(atoms, weights, single=cell_variance > _SINGLE_SOFTENING).minimise(start, steps, steps)[1]
    else:
        energy, steps = _Energy(atoms, weights, single=pairs > _MANY_PAIRS), int(_MOST_STEPS * effort)
        starts = 1 if count == 1 else int(np.clip(effort * 50_000 / pairs, 1, 12 * effort))
        results = [energy.minimise(energy.start(count, rng), steps, 2 * steps) for _ in range(starts)]
        best = min(results, key=lambda result: result[0])[1]
    return np.clip(centre + scale * best, sample.min(axis=0), sample.max(axis=0))


def _start_in_cells(sample: Array, count: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Return a point in each of `count` cells, and the cells' median variance.

    A part of the sample is cut across its principal axis, after the whole number of cells that leaves the most variance
    between the two sides. So the cuts fall between clusters. Each point lies between its cell's mean and one of its
    values, since the means alone would be less spread than the sample.
    """
    parts, points, variances = [(sample, count)], [], []
    while parts:
        part, cells = parts.pop()
        mean = part.mean(axis=0)
        centred = part - mean
        if cells == 1:
            points.append(mean + 0.8 * centred[rng.integers(len(part))])
            variances.append(np.vdot(centred, centred) / len(part))
            continue
        along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
        order, sizes = along.argsort(), np.arange(1, cells) * len(part) // cells
        cut = int((along[order].cumsum()[sizes - 1] ** 2 / (sizes * (len(part) - sizes))).argmax())
        parts += [(part[order[: sizes[cut]]], cut + 1), (part[order[sizes[cut] :]], cells - cut - 1)]
    return np.array(points), float(np.median(variances))


class _Energy:
    """With `single`, sample distances are in single precision, which is ample for a large sample."""

    def __init__(self, atoms: Array, weights: Array, single: bool) -> None:
        kind = np.float32 if single else np.float64
        self._atoms, self._weights = atoms, weights
        ones = np.ones(len(atoms))
        # With these, one matrix product gives squared distances, and another gives the gradient's sums.
        self._expanded = np.column_stack([atoms, ones, (atoms**2).sum(axis=1)]).astype(kind)
        self._weighted = (np.column_stack([atoms, ones]) * weights[:, None]).astype(kind)
        self._softening = _SINGLE_SOFTENING if single else 1e-12

    def start(self, count: int, rng: np.random.Generator) -> Array:
        repeat = count > len(self._atoms)
        chosen = self._atoms[rng.choice(len(self._atoms), count, replace=repeat, p=self._weights)]
        return 0.95 * chosen + 0.01 * rng.normal(size=chosen.shape)

    def minimise(self, start: Array, iterations: int, evaluations: int) -> tuple[float, Array]:
        from scipy.optimize import minimize

        options = {"maxiter": iterations, "maxfun": evaluations, "ftol": 1e-9, "gtol": 1e-7}
        result = minimize(self, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        return result.fun, result.x.reshape(start.shape)

    def __call__(self, flat: Array) -> tuple[float, Array]:
        """Return n/2 times the part of the distance that depends on the points, and its gradient."""
        points = flat.reshape(-1, self._atoms.shape[1])
        count = len(points)
        expanded = np.column_stack([-2 * points, (points**2).sum(axis=1) + self._softening, np.ones(count)])
        expanded = expanded.astype(self._expanded.dtype)
        total, sums = 0.0, np.zeros((count, points.shape[1] + 1))
        size = max(_BLOCK // count, 64)
        for start in range(0, len(self._atoms), size):
            weighted = self._weighted[start : start + size]
            distances = expanded @ self._expanded[start : start + size].T
            np.sqrt(np.maximum(distances, self._softening / 2, out=distances), out=distances)
            total += (distances @ weighted[:, -1]).sum(dtype=float)
            sums += np.reciprocal(distances, out=distances) @ weighted
        between = np.sqrt(squared_distances(points, points) + 1e-18)
        push = 1 / between
        np.fill_diagonal(push, 0.0)
        repulsion = points * push.sum(axis=1, keepdims=True) - push @ points
        gradient = points * sums[:, -1:] - sums[:, :-1] - repulsion / count
        return total - between.sum() / (2 * count), gradient.ravel()

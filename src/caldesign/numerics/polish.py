"""Slide points downhill within the region, and differentiate functions of a point."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.polytope import project

Loss = Callable[[Array], tuple[float, Array]]

# SLSQP follows constraints exactly, but its cost is cubic in the number of coordinates.
_MOST_FOR_SLSQP = 150
# Beyond that, broken constraints cost their squares times these, the second starting where the first ended.
_PENALTIES = (1e2, 1e4)
_LEAST_GAIN = 1e-8  # relative, for another step to be taken
_MEMORY, _MOST_HALVINGS = (
    5,
    12,
)  # a projected step must beat the worst of so many before it, and is halved until it does


class Domain(Protocol):
    """The part of the unit cube in which points may lie. Points are (points, coordinates)."""

    @property
    def movable(self) -> Mask:
        """Which coordinates can slide."""

    @property
    def constrained(self) -> bool:
        """Whether there are inequalities."""

    @property
    def tied(self) -> Mask:
        """Which coordinates appear in an equality."""

    def equations(self, points: Array) -> tuple[Array, Array]:
        """Return how far points miss the equalities, (points, m), and the slopes, (points, m, coordinates)."""

    def onto_equalities(self, points: Array) -> Array:
        """Return the nearest points that meet the equalities."""

    def slacks(self, points: Array) -> Array:
        """Return (points, inequalities), which is negative where an inequality is broken."""

    def settle(self, points: Array) -> Array:
        """Return the nearest points that are allowed, rounded as they would be set."""


def polish(region: Domain, points: Array, loss: Loss, iterations: int, stride: Array | float) -> Array:
    """Return allowed points near a local minimum of `loss`, which gives a value and its gradient.

    `stride` is a sensible first move for each coordinate. Rounding may undo a small gain, so the
    caller compares the result with what it had.
    """
    from scipy.optimize import Bounds, fmin_l_bfgs_b, minimize

    free = region.movable
    if not free.any() or not len(points):
        return points
    scale = (np.ones(points.shape) * stride)[:, free].ravel()
    first: list[float] = []

    def placed(flat: Array) -> Array:
        moved = points.copy()
        moved[:, free] = np.minimum(np.maximum(flat * scale, 0.0), 1.0).reshape(len(points), -1)
        return moved

    def objective(flat: Array, penalty: float = 0.0) -> tuple[float, Array]:
        moved = placed(flat)
        value, gradient = loss(moved)
        first[:] = first or [value]
        if not np.isfinite(value):
            return first[0] + 1.0, np.zeros(len(flat))
        slope = gradient[:, free]
        if penalty:
            slack, slack_slope = slacks(moved)
            excess = np.minimum(slack, 0.0)
            value += penalty * (excess**2).sum()
            slope = slope + 2 * penalty * np.einsum("ic,ikc->ik", excess, slack_slope)
        return value, slope.ravel() * scale

    start: Array = points[:, free].ravel() / scale
    ends = 1 / scale
    slacks = _scaled_slacks(region, points)
    is_tied = (region.tied & free).any()

    def equations(moved: Array) -> tuple[Array, Array]:
        misses, normals = region.equations(moved)
        return misses, normals[..., free]

    def limit(kind: str, function: Callable[[Array], tuple[Array, Array]], axes: str) -> dict[str, object]:
        """Return the points' constraints as SLSQP takes them. `axes` orders their slopes' coordinates k and rows c."""
        rows = np.eye(len(points))
        return {
            "type": kind,
            "fun": lambda flat: function(placed(flat))[0].ravel(),
            "jac": lambda flat: (
                np.einsum(f"ij,i{axes}->icjk", rows, function(placed(flat))[1]).reshape(-1, len(flat)) * scale
            ),
        }

    def nearest(flat: Array, origin: Array) -> Array:
        """Project onto the equalities as they run at `origin`: on a logarithmic scale they are curved."""
        (misses, normals), shape = equations(placed(origin)), (len(points), -1)
        normals = normals * scale.reshape(shape)[:, None]
        lengths = np.linalg.norm(normals, axis=2)
        targets = (np.einsum("ick,ik->ic", normals, origin.reshape(shape)) - misses) / lengths
        return project(flat.reshape(shape), normals / lengths[..., None], targets, 0.0, ends.reshape(shape))[0].ravel()

    if (region.constrained or is_tied) and len(start) <= _MOST_FOR_SLSQP:
        limits = [limit("ineq", slacks, "kc")] * region.constrained + [limit("eq", equations, "ck")] * int(is_tied)
        options = {"maxiter": iterations, "ftol": _LEAST_GAIN}
        start = minimize(
            objective, start, jac=True, method="SLSQP", bounds=Bounds(0.0, ends), constraints=limits, options=options
        ).x
    elif is_tied:
        for penalty in _PENALTIES if region.constrained else (0.0,):
            start = _projected_descent(partial(objective, penalty=penalty), start, nearest, iterations)
    else:
        for penalty in _PENALTIES if region.constrained else (0.0,):
            # Called directly: on problems this small, what `minimize` does to its arguments is a large share.
            stops = {"maxiter": iterations, "maxfun": 2 * iterations, "factr": _LEAST_GAIN / np.finfo(float).eps}
            start = fmin_l_bfgs_b(objective, start, args=(penalty,), bounds=[(0.0, end) for end in ends], **stops)[0]
    return region.settle(placed(start)) if np.isfinite(start).all() else points


def _projected_descent(loss: Loss, start: Array, nearest: Callable[[Array, Array], Array], iterations: int) -> Array:
    """Take spectral projected gradient steps (Birgin, Martínez and Raydan, 2000), and return the best point met."""
    value, gradient = loss(start)
    visited, length = [(value, start)], 1 / max(np.abs(gradient).max(), 1e-12)
    for _ in range(iterations):
        move = nearest(start - length * gradient, start) - start
        if -gradient @ move < _LEAST_GAIN * max(abs(value), 1.0):
            break
        for _ in range(_MOST_HALVINGS):
            value, new_gradient = loss(start + move)
            if value < max(old for old, _ in visited[-_MEMORY:]):
                break
            move = move / 2
        else:
            break
        curvature = move @ (new_gradient - gradient)
        length = move @ move / curvature if curvature > 0 else 2 * length
        start, gradient = start + move, new_gradient
        visited.append((value, start))
    return min(visited, key=lambda each: each[0])[1]


def with_slopes(
    function: Callable[[Array], Array], points: Array, region: Domain, step: Array | float, forward: bool = False
) -> tuple[Array, Array]:
    """Return a function's (points, outputs) values and its (points, movable factors, outputs) slopes.

    The differences are central, or one-sided at a bound and beside a point where the function is NaN.
    With `forward` one side is always the point itself, which costs nothing if the function remembers its answers.
    With equalities the function is asked only about points that meet them, and the slopes lie along them.
    """
    axes = np.eye(points.shape[1])[region.movable]
    count, shifts = len(axes), axes[:, None, :] * step
    up, down = np.minimum(points + shifts, 1.0), np.maximum(points - shifts, 0.0)
    if forward:
        has_room = (points + shifts <= 1.0).all(axis=2, keepdims=True)
        up, down = np.where(has_room, up, points), np.where(has_room, points, down)
    moved = np.concatenate([points[None], up, down])
    if is_tied := (region.tied & region.movable).any():
        moved = region.onto_equalities(moved)
    values = function(moved.reshape(-1, points.shape[1])).reshape(2 * count + 1, len(points), -1)
    centre = values[0]
    if np.isnan(values).any():
        failed = np.isnan(values).any(axis=2, keepdims=True)
        values, moved = np.where(failed, centre, values), np.where(failed, points, moved)
    if is_tied:
        return centre, _slopes_along(region, moved, values)
    widths = (moved[1 : count + 1] - moved[count + 1 :]).sum(axis=2, keepdims=True)
    return centre, ((values[1 : count + 1] - values[count + 1 :]) / np.maximum(widths, 1e-300)).swapaxes(0, 1)


def _slopes_along(region: Domain, moved: Array, values: Array) -> Array:
    """Fit slopes within the equalities to (moves, points, ...) places and values, of which the first is the centre.

    In the interior the moves come in opposite pairs, so that least squares gives central differences.
    """
    shifts, changes = (
        (moved[1:] - moved[0])[..., region.movable].swapaxes(0, 1),
        (values[1:] - values[0]).swapaxes(0, 1),
    )
    normals = region.equations(moved[0])[1][..., region.movable]
    tangents = np.linalg.svd(normals)[2][:, normals.shape[1] :].swapaxes(1, 2)
    lengths = np.linalg.norm(shifts, axis=2, keepdims=True)
    # A move that the bounds have undone is only rounding error.
    weights = (lengths > 1e-5 * lengths.max(axis=1, keepdims=True)) / np.maximum(lengths, 1e-300)
    return tangents @ np.linalg.pinv(weights * shifts @ tangents, rcond=1e-6) @ (weights * changes)


def _scaled_slacks(region: Domain, start: Array) -> Callable[[Array], tuple[Array, Array]]:
    """Return the constraints' slacks and slopes, rescaled to be roughly distances on the unit cube."""

    def raw(points: Array) -> tuple[Array, Array]:
        slack, slope = with_slopes(region.slacks, points, region, 1e-6)
        return np.nan_to_num(slack, nan=-1.0), np.nan_to_num(slope)

    if not region.constrained:
        return raw
    slack, slope = raw(start)
    size = np.linalg.norm(slope, axis=1) + 0.1 * np.abs(slack)
    size = np.where(size > 0, size, 1.0)

    def scaled(points: Array) -> tuple[Array, Array]:
        slack, slope = raw(points)
        return slack / size, slope / size[:, None, :]

    return scaled

"""Slide points downhill within the region, and differentiate functions of a point."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from caldesign.numerics.arrays import Array, Mask

Loss = Callable[[Array], tuple[float, Array]]

# SLSQP follows constraints exactly, but its cost is cubic in the number of coordinates.
_MOST_FOR_SLSQP = 150
# Beyond that, broken constraints cost their squares times these, the second starting where the first ended.
_PENALTIES = (1e2, 1e4)
_LEAST_GAIN = 1e-8  # relative, for another step to be taken


class Domain(Protocol):
    """The part of the unit cube in which points may lie. Points are (points, coordinates)."""

    @property
    def movable(self) -> Mask:
        """Which coordinates can slide."""

    @property
    def constrained(self) -> bool: ...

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

    start, ends = points[:, free].ravel() / scale, 1 / scale
    slacks = _scaled_slacks(region, points)
    if region.constrained and len(start) <= _MOST_FOR_SLSQP:
        rows = np.eye(len(points))
        limits = {
            "type": "ineq",
            "fun": lambda flat: slacks(placed(flat))[0].ravel(),
            "jac": lambda flat: np.einsum("ij,ikc->icjk", rows, slacks(placed(flat))[1]).reshape(-1, len(flat)) * scale,
        }
        options = {"maxiter": iterations, "ftol": _LEAST_GAIN}
        start = minimize(
            objective, start, jac=True, method="SLSQP", bounds=Bounds(0.0, ends), constraints=limits, options=options
        ).x
    else:
        for penalty in _PENALTIES if region.constrained else (0.0,):
            # Called directly: on problems this small, what `minimize` does to its arguments is a large share.
            stops = {"maxiter": iterations, "maxfun": 2 * iterations, "factr": _LEAST_GAIN / np.finfo(float).eps}
            start = fmin_l_bfgs_b(objective, start, args=(penalty,), bounds=[(0.0, end) for end in ends], **stops)[0]
    return region.settle(placed(start)) if np.isfinite(start).all() else points


def with_slopes(
    function: Callable[[Array], Array], points: Array, region: Domain, step: Array | float, forward: bool = False
) -> tuple[Array, Array]:
    """Return a function's (points, outputs) values and its (points, movable factors, outputs) slopes.

    The differences are central, or one-sided at a bound and beside a point where the function is NaN.
    With `forward` one side is always the point itself, which costs nothing if the function remembers its answers.
    """
    axes = np.eye(points.shape[1])[region.movable]
    count, shifts = len(axes), axes[:, None, :] * step
    up, down = np.minimum(points + shifts, 1.0), np.maximum(points - shifts, 0.0)
    if forward:
        has_room = (points + shifts <= 1.0).all(axis=2, keepdims=True)
        up, down = np.where(has_room, up, points), np.where(has_room, points, down)
    moved = np.concatenate([points[None], up, down])
    values = function(moved.reshape(-1, points.shape[1])).reshape(2 * count + 1, len(points), -1)
    centre = values[0]
    if np.isnan(values).any():
        failed = np.isnan(values).any(axis=2, keepdims=True)
        values, moved = np.where(failed, centre, values), np.where(failed, points, moved)
    widths = (moved[1 : count + 1] - moved[count + 1 :]).sum(axis=2, keepdims=True)
    return centre, ((values[1 : count + 1] - values[count + 1 :]) / np.maximum(widths, 1e-300)).swapaxes(0, 1)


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

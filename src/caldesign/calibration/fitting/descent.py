"""Local optimisers: rough steps from many starts at once, and precise ones from a single start."""

from collections.abc import Callable

import numpy as np

from caldesign.calibration.fitting.misfit import Misfit
from caldesign.numerics.arrays import Array, Mask

FIRST_DAMPING, GIVEN_UP = 1e-2, 1e8
# A descent has arrived when a nearly undamped step promises less than this.
LEAST_GAIN, LIGHT_DAMPING = 1e-7, 1e-3
_MOST_REWEIGHINGS = 8


def descend(misfit: Misfit, states: Array, iterations: int) -> tuple[Array, Array, Mask]:
    """Take Levenberg-Marquardt steps within the bounds. Return the states, their misfits, and which have arrived."""
    low, high = misfit.bounds
    states, values = states.copy(), misfit(states)
    damping, arrived = np.where(np.isfinite(values), FIRST_DAMPING, np.inf), np.zeros(len(states), dtype=bool)
    for _ in range(iterations):
        rows = np.flatnonzero((damping < GIVEN_UP) & ~arrived)
        if not len(rows):
            break
        terms, slopes = misfit.linearised(states[rows])
        with np.errstate(all="ignore"):
            downhill = -(terms[:, None] @ slopes)[:, 0]
            blocked = ((states[rows] <= low) & (downhill < 0)) | ((states[rows] >= high) & (downhill > 0))
            normal = np.nan_to_num(slopes.swapaxes(1, 2) @ slopes, posinf=0, neginf=0)
            sizes = np.sqrt(np.einsum("sii->si", normal))
            units = np.where(blocked | (sizes < 1e-150), 0.0, 1 / sizes)
            system = normal * units[:, None] * units[:, :, None] + damping[rows, None, None] * np.eye(len(low))
            pull = np.nan_to_num(downhill * units, posinf=0, neginf=0)
            step = np.linalg.solve(system, pull[..., None])[..., 0]
            trial = np.clip(states[rows] + step * units, low, high)
            arrived[rows] = ((step * pull).sum(axis=1) < LEAST_GAIN) & (damping[rows] < LIGHT_DAMPING)
        trial_values = misfit(trial)
        better = trial_values < values[rows]
        damping[rows] = np.maximum(damping[rows] * np.where(better, 0.25, 5.0), 1e-13)
        states[rows[better]], values[rows[better]] = trial[better], trial_values[better]
    return states, values, arrived


def polish(misfit: Misfit, state: Array) -> Array:
    """Return the nearby minimum to full precision. Several responses' levels are refitted until they settle."""
    for _ in range(_MOST_REWEIGHINGS if misfit.model.cheap else 2):
        held = misfit.held_at(state)
        state = _least_squares(held, state)
        pairs = zip(held.responses, misfit.fits(state[None]), strict=True)
        if all(np.isclose(each.level or 0.0, fitted.level.item(), rtol=1e-7, atol=0) for each, fitted in pairs):
            break
    return state


def _least_squares(misfit: Misfit, state: Array) -> Array:
    from scipy.optimize import least_squares

    last: dict[bytes, tuple[Array, Array]] = {}
    free, (low, high) = ~misfit.priors.integer, misfit.bounds

    def placed(point: Array) -> Array:
        full = state.copy()
        full[free] = point
        return full

    def both(point: Array) -> tuple[Array, Array]:
        if point.tobytes() not in last:
            last.clear()
            last[point.tobytes()] = misfit.linearised(placed(point)[None])
        terms, slopes = last[point.tobytes()]
        return terms[0], slopes[0][:, free]

    tight = 1e-15 if misfit.model.precision < 1e-9 else 1e-9
    try:
        with np.errstate(all="ignore"):
            result = least_squares(
                lambda point: both(point)[0], state[free], lambda point: both(point)[1], (low[free], high[free]),
                x_scale="jac", ftol=tight, xtol=None, gtol=tight, max_nfev=300 if misfit.model.cheap else 20,
            )  # fmt: skip
    except (ValueError, np.linalg.LinAlgError):
        return state  # The start was at the very edge of where the model is finite, or all are integers.
    before, after = misfit(np.array([state, placed(result.x)]))
    return placed(result.x) if after <= before + 1e-12 * abs(before) else state


def climb(
    log_density: Callable[[Array], Array], start: Array, root: Array, bounds: tuple[Array, Array], precision: float
) -> Array:
    """Return the nearby maximum of a function of rows, by BFGS on central differences.

    It moves along the columns of `root`, each about one posterior sd long. `precision` is the model's.
    """
    from scipy.optimize import minimize

    step, count = float(np.clip((1e3 * precision) ** (1 / 3), 1e-4, 0.3)), root.shape[1]
    offsets, widths = step * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]), np.linalg.norm(root, axis=1)
    first = float(log_density(start[None])[0])

    def loss(position: Array) -> tuple[float, Array]:
        points = start + (position + offsets) @ root.T
        inside = np.clip(points, *bounds)
        # Beyond a bound the function is carried on level, and a penalty leads back.
        losses = first - log_density(inside) + (((points - inside) / np.maximum(widths, 1e-300)) ** 2).sum(axis=1)
        if not np.isfinite(losses[0]):
            return 1e6, np.zeros(count)
        losses = np.where(np.isfinite(losses), losses, losses[0])
        return losses[0], (losses[1 : count + 1] - losses[count + 1 :]) / (2 * step)

    if not count or not np.isfinite(first):
        return start
    options = {"gtol": max(step**2, 1e-6), "maxiter": 20 + 5 * count}
    result = minimize(loss, np.zeros(count), jac=True, method="BFGS", options=options)
    return np.clip(start + root @ result.x, *bounds) if result.fun <= 0 else start

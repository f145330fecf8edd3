"""Find the posterior's modes with no starting values: screen, descend from many starts at once, polish.

A *state* is the parameters (in logs where their priors are), then the shift and β1 if those are fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.calibration.likelihood import Assumptions, SurrogateError
from caldesign.errors import CaldesignError
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, evenly
from caldesign.numerics.sobol import sobol
from caldesign.problem.priors import Priors

_SEARCH_ROWS, _EXTREME_ROWS = 400, 30
# Modes whose log density is this far below the best have no weight to speak of.
_NEGLIGIBLE = 12.0


@dataclass(frozen=True)
class Misfit:
    """The negative log posterior density in the user's units, as a sum of squares."""

    model: Model
    priors: Priors
    settings: Array
    responses: Array
    assumed: Assumptions
    error: SurrogateError | None = None
    slope_sd: float = 1.0

    @property
    def bounds(self) -> tuple[Array, Array]:
        free = np.full(2 * self.assumed.location_scale, np.inf)
        return np.append(self.priors.warp(self.priors.low), -free), np.append(self.priors.warp(self.priors.high), free)

    def parameters(self, states: Array) -> Array:
        return np.clip(self.priors.unwarp(states[..., : len(self.priors)]), self.priors.low, self.priors.high)

    def residuals(self, states: Array) -> Array:
        return self._residuals(states, self.model.response(self.settings, self.parameters(states)[:, None]))

    def linearised(self, states: Array, levels: Array) -> tuple[Array, Array]:
        """Return the (states, terms) whose squares are summed, and their (states, terms, state) slopes."""
        parameters, count = self.parameters(states), len(self.priors)
        values, slopes = self.model.sensitivities(self.settings, parameters[:, None])
        slopes = np.nan_to_num(slopes) * np.where(self.priors.logged, parameters, 1.0)[:, None]
        if self.assumed.location_scale:
            linear = np.stack([np.ones(values.shape), values - self.assumed.centre], axis=2)
            slopes = np.concatenate([slopes * (1 + states[:, -1, None, None]), linear], axis=2)
        both = np.concatenate([self._residuals(states, values)[..., None], -slopes], axis=2)
        if self.error:
            shrink = 1 - (1 + self.error.variances / levels[:, None] ** 2) ** -0.5
            both = both - self.error.directions @ (shrink[..., None] * (self.error.directions.T @ both))
        both /= levels[:, None, None]
        terms, term_slopes = self._prior_terms(states)
        prior_slopes = term_slopes[:, :, None] * np.eye(count + 2 * self.assumed.location_scale)
        return np.hstack([both[..., 0], terms]), np.concatenate([both[..., 1:], prior_slopes], axis=1)

    def profile(self, states: Array) -> tuple[Array, Array]:
        """Return the misfit of each state at its own best s, and that s."""
        squares = (self.residuals(states) ** 2).sum(axis=1)
        levels = np.maximum(np.sqrt(squares / len(self.responses)), self.assumed.least_sd)
        if self.assumed.noise_sd and self.assumed.discrepancy == "never":
            levels = np.full(len(states), self.assumed.noise_sd)
        misfit = len(self.responses) * np.log(levels) + 0.5 * squares / levels**2
        misfit += 0.5 * (self._prior_terms(states)[0] ** 2).sum(axis=1)
        return np.where(np.isfinite(misfit), misfit, np.inf), levels

    def polish(self, state: Array, level: float) -> Array:
        from scipy.optimize import least_squares

        last: dict[bytes, tuple[Array, Array]] = {}

        def both(point: Array) -> tuple[Array, Array]:
            if point.tobytes() not in last:
                last.clear()
                last[point.tobytes()] = self.linearised(point[None], np.array([level]))
            terms, slopes = last[point.tobytes()]
            return terms[0], slopes[0]

        tight = 1e-15 if self.model.precision < 1e-9 else 1e-9
        try:
            with np.errstate(all="ignore"):
                result = least_squares(
                    lambda point: both(point)[0], state, lambda point: both(point)[1], self.bounds,
                    x_scale="jac", ftol=tight, xtol=None, gtol=tight, max_nfev=300 if self.model.cheap else 20,
                )  # fmt: skip
                return result.x if result.cost <= 0.5 * (both(state)[0] ** 2).sum() else state
        except (ValueError, np.linalg.LinAlgError):
            return state  # The start was at the very edge of where the model is finite.

    def covariance_root(self, state: Array, level: float) -> Array:
        """Return S with SSᵀ the Laplace covariance of the state, never wider than the prior."""
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(self.linearised(state[None], np.array([level]))[1][0])
        width = np.eye(len(state))[: len(self.priors)] * (np.isinf(self.priors.width) / self.priors.spread)[:, None]
        return np.linalg.inv(np.linalg.qr(np.vstack([slopes, width]), mode="r"))

    def _residuals(self, states: Array, values: Array) -> Array:
        if self.assumed.location_scale:
            values = values + states[:, -2, None] + states[:, -1, None] * (values - self.assumed.centre)
        return self.responses - values

    def _prior_terms(self, states: Array) -> tuple[Array, Array]:
        """A prior in logs has a further 1/η in the user's units: that shifts a normal, and tilts a uniform."""
        priors = self.priors
        warped, tilted = states[:, : len(priors)], priors.logged & np.isinf(priors.width)
        terms = (warped - priors.centre) / priors.width + np.where(priors.logged & ~tilted, priors.width, 0.0)
        slopes = np.tile(1 / priors.width, (len(states), 1))
        terms[:, tilted] = np.sqrt(2 * (warped[:, tilted] - np.log(priors.low[tilted]) + 1))
        slopes[:, tilted] = 1 / terms[:, tilted]
        if not self.assumed.location_scale:
            return terms, slopes
        inverse = np.tile([1 / self.assumed.scale, 1 / self.slope_sd], (len(states), 1))
        return np.hstack([terms, states[:, -2:] * inverse]), np.hstack([slopes, inverse])


def find_modes(misfit: Misfit, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the distinct modes' states, the best first, and the s of each."""
    # Many measurements are searched through a subset, which keeps the extremes lest it miss a narrow peak.
    ranked = misfit.responses.argsort(kind="stable")
    rows = np.union1d(evenly(len(ranked), _SEARCH_ROWS), np.append(ranked[:_EXTREME_ROWS], ranked[-_EXTREME_ROWS:]))
    some = replace(misfit, settings=misfit.settings[rows], responses=misfit.responses[rows])
    count, cheap = len(misfit.priors), misfit.model.cheap
    starts = min(16 * count**2, 256) if cheap else 2 * count + 2
    with np.errstate(all="ignore"):
        screened = _scatter(misfit, min(2048 * count, 8192) if cheap else 12 * starts, rng)
        values = some.profile(screened)[0]
        if np.isinf(values).all():
            raise CaldesignError("the model is not finite at all the measurements for any value from the priors.")
        best = values.argsort(kind="stable")[: starts // 2]
        others = np.setdiff1d(np.flatnonzero(np.isfinite(values)), best)[: starts // 2]
        states, values = _race(some, screened[np.append(best, others)])
        # Redrawing a few parameters of the best fit escapes the optima that periods and peaks create.
        for _ in range(6 if cheap and count > 1 else 0):
            redrawn = rng.random((starts, states.shape[1])) < rng.uniform(0.8, min(count, 3), (starts, 1)) / count
            more, more_values = _race(some, np.where(redrawn, _scatter(misfit, starts, rng), states[values.argmin()]))
            improved = more_values.min() < values.min() - 1e-3
            states, values = np.vstack([states, more]), np.append(values, more_values)
            if not improved:
                break
        states = _distinct(some, states, values)[0]
        states, values = _descend(misfit, states, 50 if len(rows) < len(misfit.responses) else 0)
        return _distinct(misfit, states, values)


def better_modes(misfit: Misfit, modes: Array, samples: Array) -> tuple[Array, Array] | None:
    """Return the modes afresh if some posterior samples (parameters, β0, β1) lead to a better one."""
    count = len(misfit.priors)
    linear = np.column_stack([samples[:, count] + samples[:, count + 1] * misfit.assumed.centre, samples[:, count + 1]])
    states = np.hstack([misfit.priors.warp(samples[:, :count]), linear[:, : 2 * misfit.assumed.location_scale]])
    with np.errstate(all="ignore"):
        known = misfit.profile(modes)[0]
        starts = states[misfit.profile(states)[0].argsort(kind="stable")[: 4 if misfit.model.cheap else 1]]
        states, values = _descend(misfit, starts, 30 if misfit.model.cheap else 5)
        if values.min() > known.min() - 1:
            return None
        return _distinct(misfit, np.vstack([states, modes]), np.append(values, known))


def _scatter(misfit: Misfit, count: int, rng: np.random.Generator) -> Array:
    """Return states from the prior. In half, a range that reaches zero is sampled over its magnitudes."""
    priors = misfit.priors
    values = priors.warp(priors.quantile(sobol(count, len(priors), rng)))
    smaller = values * 10 ** -(rng.random(values.shape) * rng.uniform(0, 9, (count, 1)))
    allowed = ~priors.logged & (smaller > priors.low) & (smaller < priors.high)
    values[1::2] = np.where(allowed, smaller, values)[1::2]
    values[0] = priors.warp(priors.guess)
    return np.hstack([values, np.zeros((count, 2 * misfit.assumed.location_scale))])


def _race(misfit: Misfit, states: Array) -> tuple[Array, Array]:
    """Descend from every start a little, and from the more promising ones further."""
    for iterations in (20, 60, 400) if misfit.model.cheap else (8, 20):
        states, values = _descend(misfit, states, iterations)
        kept = values.argsort(kind="stable")[: max(len(states) // 3, 16 if misfit.model.cheap else 3)]
        states, values = states[kept], values[kept]
    return states, values


def _descend(misfit: Misfit, states: Array, iterations: int) -> tuple[Array, Array]:
    """Take Levenberg-Marquardt steps from many states at once, within the priors' bounds."""
    low, high = misfit.bounds
    states = states.copy()
    values, levels = misfit.profile(states)
    damping = np.where(np.isfinite(values), 1e-2, np.inf)
    for _ in range(iterations):
        rows = np.flatnonzero(damping < 1e8)
        if not len(rows):
            break
        terms, slopes = misfit.linearised(states[rows], levels[rows])
        downhill = -(terms[:, None] @ slopes)[:, 0]
        blocked = ((states[rows] <= low) & (downhill < 0)) | ((states[rows] >= high) & (downhill > 0))
        normal = np.nan_to_num(slopes.swapaxes(1, 2) @ slopes, posinf=0, neginf=0)
        sizes = np.sqrt(np.einsum("sii->si", normal))
        units = np.where(blocked | (sizes < 1e-150), 0.0, 1 / sizes)
        system = normal * units[:, None] * units[:, :, None] + damping[rows, None, None] * np.eye(len(low))
        pull = np.nan_to_num(downhill * units)
        step = np.linalg.solve(system, pull[..., None])[..., 0]
        trial = np.clip(states[rows] + step * units, low, high)
        trial_values, trial_levels = misfit.profile(trial)
        better = trial_values < values[rows]
        arrived = ((step * pull).sum(axis=1) < 1e-7) & (damping[rows] < 1e-3)
        damping[rows] = np.where(arrived, np.inf, np.maximum(damping[rows] * np.where(better, 0.25, 5.0), 1e-13))
        moved = rows[better]
        states[moved], values[moved], levels[moved] = (
            trial[better],
            trial_values[better],
            trial_levels[better],
        )
    return states, values


def _distinct(misfit: Misfit, states: Array, values: Array) -> tuple[Array, Array]:
    """Keep the states that matter and that lie several posterior deviations from every better one."""
    # Modes that fit equally well, as when two terms can swap, are ranked by their distance from the guess.
    priors = misfit.priors
    distances = np.abs((states[:, : len(priors)] - priors.warp(priors.guess)) / priors.spread).sum(axis=1)
    order = np.lexsort([values, np.where(values < values.min() + 1e-5, distances.round(2), np.inf)])
    states = states[order[values[order] <= values.min() + _NEGLIGIBLE]]
    levels = misfit.profile(states)[1]
    kept: list[int] = []
    open_ = np.ones(len(states), dtype=bool)
    while open_.any() and len(kept) < 12:
        kept.append(int(open_.argmax()))
        root = misfit.covariance_root(states[kept[-1]], levels[kept[-1]])
        open_ &= np.linalg.norm(np.linalg.solve(root, (states - states[kept[-1]]).T), axis=0) > 2
    return states[kept], levels[kept]

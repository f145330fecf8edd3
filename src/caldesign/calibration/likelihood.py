"""Step one's model: y = β0 + (1 + β1) f(x; η) + e, with e independent and normal of deviation s.

β0 and β1 are integrated out exactly and s on a grid, so a sampler need only move η. The priors follow
the response's origin and scale, so that a change of units changes no conclusion:

- β1 is probably small and may be large: a mixture of two centred normals.
- The shift at the model's typical value, β0 + β1 `centre`, is N(0, `scale`²).
- An unknown s is uniform in logs.
- A known noise σ gives s² = σ² (1 + t²), where t is the discrepancy's size over the noise's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Indices, evenly, log_sum_exp, normalised
from caldesign.numerics.bias_priors import SLOPE_SDS, SLOPE_SHARES
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem

# The prior of t: 0 with probability one half, else half-Cauchy from LEAST_RATIO up.
LEAST_RATIO, TYPICAL_RATIO = 0.5, 3.0
_LEVELS = 12


def ratio_log_density(ratios: Array) -> Array:
    """Return the prior density of log t, given that there is a discrepancy."""
    mass = np.pi / 2 - np.arctan(LEAST_RATIO / TYPICAL_RATIO)
    return np.log(TYPICAL_RATIO * ratios / (TYPICAL_RATIO**2 + ratios**2) / mass)


def typical_responses(problem: Problem, model: Model, priors: Priors, settings: Array) -> Array:
    """Return the model at the settings for a few values from the prior, for `Assumptions.of`."""
    parameters = priors.quantile(sobol(16, len(priors), stream(problem.seed, "typical")))
    return model.response(settings, parameters[:, None])


@dataclass(frozen=True)
class Assumptions:
    responses: Array
    parameters: int
    location_scale: bool
    noise_sd: float | None
    discrepancy: str
    scale: float
    centre: float

    @classmethod
    def of(cls, problem: Problem, responses: Array, typical: Array) -> "Assumptions":
        """Take the scale from the responses' spread and their typical distance from the model."""
        rows = evenly(len(responses), 500)
        with np.errstate(all="ignore"):
            mean, means = float(responses.mean()), typical[:, rows].mean(axis=1)
            misses = np.sort(((typical[:, rows] - responses[rows]) ** 2).mean(axis=1))
        misses, spread = misses[np.isfinite(misses)], responses.var()
        # A very wide prior can miss by any amount, which says nothing about the response's scale.
        miss = min(misses[len(misses) // 2], 1e6 * spread + 4 * mean**2 or np.inf) if len(misses) else 0.0
        noise, options = problem.settings.response.noise_sd, problem.calibration
        scale = float(np.sqrt(spread + miss + (noise or 0.0) ** 2) or np.abs(responses).max() or 1.0)
        means = np.sort(means[np.isfinite(means)])
        centre = min(max(float(means[len(means) // 2]), mean - scale), mean + scale) if len(means) else mean
        return cls(
            responses, len(problem.priors), bool(options.location_scale), noise, options.discrepancy, scale, centre
        )

    @property
    def spare(self) -> int:
        """Return how many measurements are left to tell the noise, after the fitted quantities."""
        return len(self.responses) - self.parameters - 2 * self.location_scale

    @cached_property
    def least_sd(self) -> float:
        if self.noise_sd:
            return self.noise_sd
        if self.spare <= 0:
            return 0.02 * (float(self.responses.std()) or self.scale)
        # Below these, rounding would make the likelihood rough.
        size = float(np.abs(self.responses).max()) or self.scale
        return max(1e-14 * size, 1e-7 * float(self.responses.std()) * self.location_scale)


@dataclass(frozen=True)
class SurrogateError:
    """A surrogate's covariance at the measurements, as orthonormal `directions` and their variances."""

    directions: Array
    variances: Array


@dataclass(frozen=True)
class Conditional:
    """The likelihood, and the βs' normal posterior, in each case (β1's prior, level of s, row of values).

    Given β1, the shift has mean `shift` - `coupling` β1. Arrays lack the leading axes that they ignore.
    """

    log_likelihood: Array
    slope: Array
    slope_precision: Array
    shift: Array
    shift_precision: Array
    coupling: Array

    def by_row(self) -> Array:
        return log_sum_exp(self.log_likelihood.reshape(-1, self.log_likelihood.shape[2]), axis=0)


@dataclass(frozen=True)
class Likelihood:
    """`levels` are the grid of s, with the log prior mass and the width in log s of each one's cell."""

    assumed: Assumptions
    levels: Array
    log_masses: Array
    widths: Array
    error: SurrogateError | None = None

    @classmethod
    def at_level(cls, assumed: Assumptions, level: float, error: SurrogateError | None = None) -> "Likelihood":
        return cls(assumed, np.array([level]), np.zeros(1), np.zeros(1), error)

    @classmethod
    def around(cls, assumed: Assumptions, best: Array, error: SurrogateError | None = None) -> "Likelihood":
        """Lay the grid over the values of s that are plausible, given the model's values at a good fit."""
        noise = assumed.noise_sd
        exact = cls.at_level(assumed, assumed.least_sd, error)
        if noise and assumed.discrepancy == "never":
            return exact
        miss = float(np.sqrt(np.mean((assumed.responses - best) ** 2)))
        most, least = 3 * max(assumed.scale, miss), max(assumed.least_sd, 1e-7 * miss * assumed.location_scale)
        least = max(least, 0.1 * np.sqrt(error.variances.sum() / len(best)) if error else 0.0)
        low, high = np.log([LEAST_RATIO, 10 + most / noise] if noise else [least, max(most, 2 * least)])
        for _ in range(5):
            trial = exact._over(low, high, 64)
            profile = trial.given(best[None]).log_likelihood.max(axis=(0, 2))
            # A wider s leaves room for more values of the parameters than the best one shows.
            roomy = profile + assumed.parameters * np.log(trial.levels)
            first = max(np.flatnonzero(profile > profile.max() - 8)[0] - 1, 0)
            last = min(np.flatnonzero(roomy > roomy.max() - 8)[-1] + 2, 64)
            low, high = low + (high - low) * first / 64, low + (high - low) * last / 64
            if last - first >= 12:
                break
        grid = exact._over(low, high, _LEVELS if noise else 2 * _LEVELS)
        if not noise or assumed.discrepancy == "always":
            return grid
        return cls(
            assumed,
            np.append(noise, grid.levels),
            np.append(0.0, grid.log_masses),
            np.append(0.0, grid.widths),
            error,
        )

    def __call__(self, values: Array) -> Array:
        """Return the log likelihood of each row of model values, -inf where the model fails."""
        return self.given(values).by_row()

    def given(self, values: Array) -> Conditional:
        assumed, count = self.assumed, values.shape[1]
        with np.errstate(all="ignore"):
            residuals = assumed.responses - values
            misfit = self._inner(residuals, residuals)
            if not assumed.location_scale:
                total, nothing = (self._log_constants - 0.5 * misfit)[None], np.zeros((1, 1))
                return Conditional(np.fmax(total, -np.inf), nothing, nothing, nothing, nothing, nothing)
            centred, ones = values - assumed.centre, np.ones((1, count))
            shift_precision = self._inner(ones, ones) + assumed.scale**-2
            pull, overlap = self._inner(residuals, ones), self._inner(centred, ones)
            coupling, shift = overlap / shift_precision, pull / shift_precision
            slope_precision = (
                np.abs(self._inner(centred, centred) - overlap * coupling) + SLOPE_SDS[:, None, None] ** -2
            )
            lean = self._inner(residuals, centred) - pull * coupling
            slope = lean / slope_precision
            # The margin keeps a model so far off that rounding swamps the difference from looking good.
            total = misfit * (1 + 5e-14) - pull * shift - lean * slope
            total += np.log(slope_precision)
            total *= -0.5
            total += (
                self._log_constants - 0.5 * np.log(shift_precision) + np.log(SLOPE_SHARES / SLOPE_SDS)[:, None, None]
            )
        return Conditional(np.fmax(total, -np.inf, out=total), slope, slope_precision, shift, shift_precision, coupling)

    def draw(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw β0, β1 and s for each row of model values."""
        given = self.given(values)
        logs = given.log_likelihood.reshape(-1, len(values))
        chances = np.exp(logs - logs.max(axis=0)).cumsum(axis=0)
        case = (chances < rng.random(len(values)) * chances[-1]).sum(axis=0)
        return self.draw_at(given, case * len(values) + np.arange(len(values)), rng)

    def draw_at(self, given: Conditional, cases: Indices, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw β0, β1 and s in some cases, which index the flattened likelihood."""
        cell = np.unravel_index(cases, given.log_likelihood.shape)
        level = cell[1]
        deviation = self.levels[level] * np.exp(self.widths[level] * (rng.random(len(cases)) - 0.5))
        if not self.assumed.location_scale:
            return np.zeros(len(cases)), np.zeros(len(cases)), deviation
        normal = rng.normal(size=(2, len(cases)))
        slope = given.slope[cell] + normal[0] / np.sqrt(given.slope_precision[cell])
        shift = (
            given.shift[cell[1:]]
            - given.coupling[cell[1:]] * slope
            + normal[1] / np.sqrt(given.shift_precision[level, 0])
        )
        return shift - slope * self.assumed.centre, slope, deviation

    def typical_scales(self, values: Array) -> tuple[float, float]:
        """Return s and β1's prior deviation at their expected precisions, given one row of values."""
        chances = normalised(self.given(values[None]).log_likelihood[..., 0])
        slope_sd = (chances.sum(axis=1) @ SLOPE_SDS[: len(chances)] ** -2.0) ** -0.5
        return float((chances.sum(axis=0) @ self.levels**-2.0) ** -0.5), float(slope_sd)

    def _over(self, low: float, high: float, count: int) -> "Likelihood":
        """Return the likelihood on equal cells of log s, or of log t when the noise is known."""
        width, noise = (high - low) / count, self.assumed.noise_sd
        middles = np.exp(low + width * (np.arange(count) + 0.5))
        if not noise:
            return replace(self, levels=middles, log_masses=np.zeros(count), widths=np.full(count, width))
        masses = ratio_log_density(middles) + np.log(width)
        return replace(self, levels=noise * np.hypot(1, middles), log_masses=masses, widths=np.zeros(count))

    @cached_property
    def _precisions(self) -> Array:
        return self.levels[:, None] ** -2.0

    @cached_property
    def _log_constants(self) -> Array:
        constants = self.log_masses - len(self.assumed.responses) * np.log(self.levels)
        if self.error:
            constants = constants - 0.5 * np.log1p(self.error.variances * self._precisions).sum(axis=1)
        return constants[:, None]

    def _inner(self, first: Array, second: Array) -> Array:
        """Return aᵀ(s²I + the surrogate's covariance)⁻¹b for each level and each pair of rows."""
        plain = first @ second[0] if len(second) == 1 else np.einsum("ij,ij->i", first, second)
        if self.error:
            shares = self.error.variances / (self.error.variances + self.levels[:, None] ** 2)
            plain = plain - shares @ ((first @ self.error.directions) * (second @ self.error.directions)).T
        return plain * self._precisions

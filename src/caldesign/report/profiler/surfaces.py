"""Each response's prediction and band over the whole region, in a form small enough for a page.

A forecast averages hundreds of posterior draws, so few can be afforded. But nearly all of its shape is that of the
model at its best fit, f(x), which is cheap. So, for the low end, the mean and the high end,

    T(forecast) = slope × T(f(x)) + rest(x),    T(y) = asinh(y / knee)

The page computes a formula's f exactly, and interpolates any other from many evaluations. The rest is about as small as
the band, and is interpolated from a few forecasts. T makes the band about equally wide everywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.result import Calibration
from caldesign.models.formula import FormulaModel
from caldesign.models.model import Model
from caldesign.models.surrogate import Surrogate
from caldesign.noise.continuous import Continuous
from caldesign.numerics.arrays import Array, Indices, Mask, squared_distances
from caldesign.numerics.sampling import stream
from caldesign.problem.responses import Response
from caldesign.report.profiler.kriging import Interpolant

# Errors are shares of the band's half-width. Nodes are added until 95% of the held-out points are within the first of
# these, and all within the second.
_AIM, _AIM_FOR_WORST = 0.025, 0.06
_EDGES = 0.1  # the share of coordinates at an end of their range, where sliders are often put
_FIRST_NODES = 32


@dataclass(frozen=True)
class Effort:
    """How many points are held out, and the most nodes for the model (none for a formula) and for the forecast."""

    held_out: int
    model: int
    forecast: int

    @classmethod
    def of(cls, model: Model, responses: int) -> "Effort":
        """Only a formula's forecasts cost little. Many responses get fewer nodes, to bound the time and the size."""
        if isinstance(model, FormulaModel):
            return cls(128, 0, 1024 if responses <= 2 else 512 if responses <= 8 else 256)
        # A surrogate's band narrows at each simulation, and takes more nodes to follow.
        wavy = isinstance(model, Surrogate) and responses <= 8
        return cls(64, 2048 if responses <= 4 else 1024, 512 if wavy else 256)


@dataclass(frozen=True)
class Surface:
    """One response. `gain` turns the model into a measurement's units, and `model` gives T(gain × f) unless exact.

    `known` says at which of the first nodes there is a prediction; elsewhere the nearest of them decides. `errors` are
    the page's, at the held-out points, and ∞ where it is wrong about whether there is a prediction.
    """

    gain: float
    knee: float
    model: Interpolant | None
    slope: float
    rest: Interpolant
    known: Mask
    errors: Array


class _Lazy:
    """A function's values at the first of some settings, each computed once."""

    def __init__(self, function: Callable[[Array], Array], settings: Array) -> None:
        self._function, self._settings, self._values = function, settings, function(settings[:_FIRST_NODES])

    def first(self, count: int) -> Array:
        if len(new := self._settings[len(self._values) : count]):
            self._values = np.concatenate([self._values, self._function(new)])
        return self._values[:count]


class Surfaces:
    """The first `responses` of a calibration. They share the unit `nodes`, and the best fit's `parameters`."""

    def __init__(self, fit: Calibration, responses: int) -> None:
        problem, self._fit = fit.problem, fit
        self._region = region = problem.whole_region
        self._effort = effort = Effort.of(fit.model, responses)
        best = dict(zip(fit.parameters["parameter"].tolist(), fit.parameters["best_fit"], strict=True))
        self.parameters = problem.priors.settle(np.array([best[name] for name in problem.priors.names]))
        wanted = effort.held_out + max(effort.forecast, effort.model)
        settings = region.values(region.sample(wanted, stream(problem.seed, "profiler"), _EDGES))
        held = settings[: min(effort.held_out, len(settings) // 2 + 1)]
        # If these are all the settings that there are, the held-out ones may end as nodes too: nothing lies between.
        is_whole = len(settings) < wanted and np.isfinite(region.level_counts).all()
        self._apart = len(settings) - len(held)  # nodes that are not held out. They come first
        settings = settings[::-1] if is_whole or not self._apart else settings[len(held) :]
        self.nodes, self._held = (region.points(each).astype(np.float32).astype(float) for each in (settings, held))
        self._models, self._forecasts = _Lazy(self._model, settings), _Lazy(self._forecast, settings)
        self._held_model, self._held_forecast = self._model(held), self._forecast(held)

    def of(self, index: int) -> Surface:
        response, effort = self._fit.problem.responses[index], self._effort
        sizes = self._fit.data.typical()
        gain = float(response.known.get("trials") or sizes.get(response.columns.get("trials", ""), 1.0))
        truth = self._held_forecast[:, index]
        knee = _knee(truth, response)

        def scaled(values: Array) -> Array:
            return np.arcsinh(values / knee)

        def model_at(count: int) -> Array:
            return scaled(gain * self._models.first(count)[:, index, None])

        def errors(estimate: Array) -> Array:
            with np.errstate(over="ignore"):
                return _errors(knee * np.sinh(estimate), truth, response)

        exact = scaled(gain * self._held_model[:, index, None])
        slope = _slope(exact[:, 0], scaled(truth[:, 1]))
        model = None
        if effort.model:
            model = self._refined(model_at, effort.model, lambda at: errors(scaled(truth) + slope * (at - exact)))
        rest = self._refined(
            lambda count: scaled(self._forecasts.first(count)[:, index]) - slope * model_at(count),
            effort.forecast,
            lambda at: errors(slope * exact + at),
        )
        known = self._known(index, len((model or rest).nodes), len(rest.nodes))
        found = slope * (model(self._held) if model else exact) + rest(self._held)
        shown = known[self._nearest(len(known))] & np.isfinite(found).all(axis=1)
        exists = np.isfinite(truth).all(axis=1)
        misses = np.where(shown & exists, errors(found), np.inf)[shown | exists]
        return Surface(gain, knee, model, slope, rest, known, misses)

    def _refined(self, values: Callable[[int], Array], most: int, errors: Callable[[Array], Array]) -> Interpolant:
        """Double the nodes until the `errors` of the interpolant's held-out values are small."""
        count, fitted = _FIRST_NODES, None
        while True:
            count = count if count <= self._apart else len(self.nodes)
            fitted = Interpolant.through(self.nodes[:count], values(count), self._region.nominal, fitted)
            misses = np.nan_to_num(errors(fitted(self._held)))
            is_last = count >= min(most, len(self.nodes))
            if is_last or (misses.max() <= _AIM_FOR_WORST and np.quantile(misses, 0.95) <= _AIM):
                return fitted
            count *= 2

    def _known(self, index: int, evaluated: int, forecast: int) -> Mask:
        """Return where there is a prediction. If the model fails somewhere, all the nodes serve to find the edge."""
        has_forecast = np.isfinite(self._forecasts.first(forecast)[:, index]).all(axis=1)
        models = np.append(self._models.first(evaluated)[:, index], self._held_model[:, index])
        count = forecast if np.isfinite(models).all() else len(self.nodes)
        known = np.isfinite(self._models.first(count)[:, index])
        known[:forecast] &= has_forecast
        return known

    def _nearest(self, count: int) -> Indices:
        return squared_distances(self._held, self.nodes[:count]).argmin(axis=1)

    def _model(self, settings: Array) -> Array:
        return self._fit.model.evaluate(settings, self.parameters)

    def _forecast(self, settings: Array) -> Array:
        """Return (points, responses, 3): the low end, the mean and the high end."""
        forecast = self._fit.forecast(settings)
        return np.stack([forecast.low, forecast.mean, forecast.high], axis=-1)


def _half_widths(forecast: Array, response: Response) -> Array:
    """Return the half-widths of (points, 3) forecasts. A band may close, as proportional noise's does at 0."""
    widths = (forecast[:, 2] - forecast[:, 0]) / 2
    if not isinstance(response.noise, Continuous):
        return np.maximum(widths, 0.5)
    # On a linear axis, nobody sees a tenth of the usual band. Nor does the page show a response's seventh digit.
    usual = np.median(widths[widths > 0]) if (widths > 0).any() else 1.0
    least = 0.0 if response.kind == "lognormal" else 0.1 * usual
    return np.maximum(np.maximum(widths, least), 1e-6 * np.abs(forecast[:, 1]))


def _errors(estimate: Array, forecast: Array, response: Response) -> Array:
    """Return the largest miss of (points, 3) estimates, in half-widths. A count's ends jump by 1, which is no miss."""
    jumps = np.array([1, 0, 1]) * (not isinstance(response.noise, Continuous))
    return np.maximum(np.abs(estimate - forecast) - jumps, 0.0).max(axis=1) / _half_widths(forecast, response)


def _knee(forecast: Array, response: Response) -> float:
    """Return the knee for which the band's width is most nearly in proportion to √(knee² + mean²), which is 1 / T′."""
    forecast = forecast[np.isfinite(forecast).all(axis=1)]
    if not forecast.any():
        return 1.0
    means, widths = forecast[:, 1], _half_widths(forecast, response)
    knees = np.geomspace(100 * np.abs(forecast).max(), max(widths.min(), 1e-100 * widths.max()), 40)
    unevenness = (np.log(widths) - np.log(np.hypot(knees[:, None], means))).std(axis=1)
    return float(knees[unevenness.argmin()])


def _slope(model: Array, mean: Array) -> float:
    """Return the least-squares slope of the forecast on the model: near 1 unless a scale was fitted."""
    both = np.isfinite(model + mean)
    return float(np.polyfit(model[both], mean[both], 1)[0]) if len(np.unique(model[both].round(9))) > 1 else 1.0

"""A finished calibration. It predicts from its stored tables, with no new sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.discrepancy import Discrepancy
from caldesign.calibration.ensemble import Ensemble, patched
from caldesign.calibration.measurements import Measurements
from caldesign.calibration.surrogate_error import variance_at
from caldesign.errors import warn
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Indices, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements as Rows
from caldesign.problem.measurements import warn_if_outside
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# Mean ± 1.96 sd holds 95% of a normal, and within a point of that of Student's t from 3 degrees of freedom up.
INTERVAL = 1.96
_BLOCK = 512


def thinned(samples: int, model: Model, measurements: int) -> Indices:
    """Return the samples that stand for the posterior in predictions."""
    most = int(np.clip(4e6 / measurements, 300, 2500)) if model.cheap else 250
    return np.sort(stream(0, "thinning").permutation(samples)[:most])


def _interval(draws: Array, variance: Array) -> Array:
    """Return the ends of 95% intervals about the mean. Where the draws make one skewed, it is their quantiles."""
    ends = np.outer([-INTERVAL, INTERVAL], np.sqrt(variance))
    skew = np.abs(np.einsum("ij,ij->j", draws * draws, draws)) / len(draws) / variance**1.5
    skewed = skew > 0.4
    rest = np.sqrt(np.maximum(variance[skewed] - (draws[:, skewed] ** 2).mean(axis=0), 0.0))
    totals = draws[:, skewed] + rest * stream(0, "intervals").normal(size=(len(draws), 1))
    ends[:, skewed] += np.minimum(skew[skewed] / 0.4 - 1, 1) * (
        np.quantile(totals, [0.025, 0.975], axis=0) - ends[:, skewed]
    )
    return ends


@dataclass(frozen=True)
class Forecast:
    """For each point: the calibrated model alone, a new measurement, and the share of samples that fail."""

    model: Array
    mean: Array
    sd: Array
    low: Array
    high: Array
    failed: Array


@dataclass(frozen=True)
class Calibration:
    problem: Problem
    model: Model
    measured: Table
    posterior: Table
    parameters: Table
    discrepancy: Table

    def predictions(self, rows: Rows | None = None) -> Table:
        """Predict a new measurement at `settings`, or at a space-filling set over the region."""
        region = self.problem.whole_region
        settings = rows.settings if rows else None
        if settings is None:
            settings = region.values(
                region.sample(200 if self.model.cheap else 50, stream(self.problem.seed, "predict"))
            )
            settings = settings[np.lexsort(settings.T[::-1])]
        warn_if_outside(region, settings, "prediction points", "Those are extrapolations.")
        forecast = self.forecast(settings)
        empty = np.isnan(forecast.sd)
        for some, share, result in (
            (empty, "most", "empty"),
            (~empty & (forecast.failed > 0.05), "some", "from the rest"),
        ):
            if some.any():
                warn(
                    f"The model fails for {share} of the posterior at {some.sum()} of {len(settings)} prediction "
                    f"points, the first at {region.describe(settings[some][0])}. Their predictions are {result}."
                )
        columns = {"mean": forecast.mean, "sd": forecast.sd, "low": forecast.low, "high": forecast.high}
        return Table(region.columns(settings) | columns)

    def residuals(self) -> Table:
        """Return each measurement beside the calibrated model, before and after the discrepancy."""
        forecast = self.forecast(self._data.settings)
        return Table(
            {"observed": self._data.responses, "model": forecast.model, "predicted": forecast.mean, "sd": forecast.sd}
        )

    def forecast(self, settings: Array) -> Forecast:
        return Forecast(
            *np.hstack([self._forecast(block) for block in np.array_split(settings, len(settings) // _BLOCK + 1)])
        )

    def _forecast(self, settings: Array) -> Array:
        parameters, ensemble = self._sample
        values = self.model.response(settings, parameters[:, None])
        failed = np.isnan(values).mean(axis=0)
        values = np.where(failed > 0.5, np.nan, patched(values))
        model = ensemble.mean(values)
        deviations = ensemble.deviations(values, model) / np.sqrt(np.maximum(1 - failed, 0.5))
        coordinates = self._process.kernels.coordinates(settings)
        correction, variance, draws = self._process.predict(coordinates, *self._at_data, deviations)
        gain = np.mean((1 + ensemble.beta1) ** 2)
        variance += gain * variance_at(self.model, settings, parameters[evenly(len(parameters), 16)])
        mean = model + correction
        return np.array([model, mean, np.sqrt(variance), *(mean + _interval(draws, variance)), failed])

    @cached_property
    def _data(self) -> Measurements:
        return Measurements.from_table(self.problem, self.measured)

    @cached_property
    def _process(self) -> Discrepancy:
        return Discrepancy.from_table(self.discrepancy, self.problem.whole_region, self._data.settings)

    @cached_property
    def _sample(self) -> tuple[Array, Ensemble]:
        rows = self.posterior.take(thinned(len(self.posterior), self.model, len(self._data)))
        beta0, beta1 = (rows.columns.get(name, np.zeros(len(rows))) for name in ("beta0", "beta1"))
        return rows.matrix(self.problem.priors.names), Ensemble.of_samples(beta0, beta1, np.ones(len(rows)))

    @cached_property
    def _at_data(self) -> tuple[Array, Array]:
        parameters, ensemble = self._sample
        values = patched(self.model.response(self._data.settings, parameters[:, None]))
        mean = ensemble.mean(values)
        return self._data.responses - mean, ensemble.deviations(values, mean)

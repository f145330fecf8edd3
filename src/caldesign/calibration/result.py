"""A finished calibration. It predicts from its stored tables, with no new sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from caldesign.calibration.discrepancy import Learnt
from caldesign.calibration.estimator import linked_error
from caldesign.calibration.likelihood.covariance import Kernels
from caldesign.calibration.observations import Observations, by_response
from caldesign.calibration.prediction import Calibrated, patched
from caldesign.calibration.surrogate_error import variance_at
from caldesign.errors import warn
from caldesign.models.model import Model, runs_in_time
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.arrays import Array, Indices, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements, warn_if_outside
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# A point gets no prediction if the model fails there for the first share of the draws, and a warning for the second.
MOSTLY_FAILS, SOMETIMES_FAILS = 0.5, 0.05
_BLOCK = 512


def thinned(samples: int, model: Model, measurements: int) -> Indices:
    """Return the samples that stand for the posterior in predictions."""
    # Even a quick differential equation is solved afresh for every draw, at every setting that a figure shows.
    most = int(np.clip(4e6 / measurements, 300, 500 if runs_in_time(model) else 2500)) if model.cheap else 250
    return np.sort(stream(0, "thinning").permutation(samples)[:most])


@dataclass(frozen=True)
class Forecast:
    """(points, responses) arrays in the measurements' units.

    `model_mean` is the model alone and `model` the model with its βs. `mean`, `sd`, `low` and `high` are of a new
    measurement, and `failed` is the share of draws for which the model fails.
    """

    model_mean: Array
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

    def predictions(self, points: Measurements | None = None) -> Table:
        """Predict a new measurement of each response at `points`, or at a space-filling set over the region."""
        region, responses = self.problem.whole_region, self.problem.responses
        if points is None:
            settings = region.values(
                region.sample(200 if self.model.cheap else 50, stream(self.problem.seed, "predict"))
            )
            points = Measurements.blank(settings[np.lexsort(settings.T[::-1])], len(responses))
        warn_if_outside(region, points.settings, "prediction points", "Those are extrapolations.")
        forecast = self.forecast(points)
        empty = np.isnan(forecast.sd).any(axis=1)
        patchy = ~empty & (forecast.failed > SOMETIMES_FAILS).any(axis=1)
        for rows, share, result in ((empty, "most", "empty"), (patchy, "some", "from the rest")):
            if rows.any():
                warn(
                    f"The model fails for {share} of the posterior at {rows.sum()} of {len(points)} prediction "
                    f"points, the first at {region.describe(points.settings[rows][0])}. Their predictions are {result}."
                )
        columns = region.columns(np.tile(points.settings, (len(responses), 1)))
        if responses[0].keyed:
            columns["response"] = np.repeat([each.name for each in responses], len(points))
        names = ["mean", "sd", "low", "high", *["model_mean"] * ("model_mean" not in columns and not self._is_format_1)]
        return Table(columns | {name: getattr(forecast, name).T.ravel() for name in names})

    def residuals(self) -> Table:
        """Return each measurement beside the calibrated model, before and after the discrepancy, and left out."""
        forecast, parts = self.forecast(self.data), self._observations
        rows, index = (
            np.concatenate(each) for each in zip(*((p.rows, 0 * p.rows + p.index) for p in parts), strict=True)
        )
        columns: dict[str, Any] = {}
        if self.problem.responses[0].keyed:
            columns = {"response": np.array([each.name for each in self.problem.responses])[index], "row": rows}
        columns["observed"] = self.data.values[rows, index]
        for name, values in (("model", forecast.model), ("predicted", forecast.mean), ("sd", forecast.sd)):
            columns[name] = values[rows, index]
        for name in ("loo_mean", "loo_sd"):
            columns[name] = np.concatenate(
                [self._learnt(each).record.get(name, np.nan * each.values) for each in parts]
            )
        return Table(columns)

    def standardised_residuals(self) -> Array:
        """Return the rows of `residuals` as distances from the model with its βs, in noise sds."""
        values, found = self._at_data, []
        for data, calibrated in zip(self._observations, self._calibrated, strict=True):
            mean = data.noise.link.inverse(calibrated.with_betas(data.pick(values)).mean(axis=0))
            scales = {name: float(np.median(each)) for name, each in calibrated.scales.items()}
            found.append(data.noise.standardised(data.values, mean, data.sizes(scales)))
        return np.concatenate(found)

    def forecast(self, points: Measurements | Array) -> Forecast:
        """`points` are settings, with or without the columns that size the noise there."""
        rows = points if isinstance(points, Measurements) else Measurements.blank(points, len(self.problem.responses))
        blocks = np.array_split(np.arange(len(rows)), len(rows) // _BLOCK + 1)
        return Forecast(*np.concatenate([self._forecast(rows.take(block)) for block in blocks], axis=1))

    @cached_property
    def data(self) -> Measurements:
        return Measurements.from_table(self.measured, self.problem.whole_region, self.problem.responses)

    def _forecast(self, points: Measurements) -> Array:
        """Return `Forecast`'s fields as (7, points, responses)."""
        values = self.model.evaluate(points.settings, self._parameters[:, None])
        results, features = np.full((7, *values.shape[1:]), np.nan), {}
        for data, calibrated in zip(self._observations, self._calibrated, strict=True):
            noise, known, mean = data.noise, points.sizes(data.response, self.data.typical()), values[..., data.index]
            with np.errstate(all="ignore"):
                mean = np.where(np.isfinite(noise.link.forward(mean)), mean, np.nan)
            failed = np.isnan(mean).mean(axis=0)
            mean = np.where(failed > MOSTLY_FAILS, np.nan, patched(mean))
            model = calibrated.with_betas(mean)
            if failed.any():
                # The draws that were patched add nothing to the spread, so the others' is scaled up.
                centre = model.mean(axis=0)
                model = centre + (model - centre) / np.sqrt(np.maximum(1 - failed, MOSTLY_FAILS))
            kernels, error = self._kernels(data), None
            if calibrated.correction and id(kernels) not in features:
                features[id(kernels)] = kernels.features(points.settings)
            if isinstance(self.model, Surrogate):
                error = variance_at(self.model, data.index, points.settings, self._parameters[evenly(len(mean), 16)])
            new = calibrated.predictive(model, features.get(id(kernels), np.empty(0)), known, error)
            alone, with_betas = (noise.expected(each, known).mean(axis=0) for each in (mean, noise.link.inverse(model)))
            results[..., data.index] = [alone, with_betas, new.mean, new.sd, *new.interval(), failed]
        return results

    @property
    def _is_format_1(self) -> bool:
        """Return whether it was stored before there was a choice of method: one response, fitted in two steps."""
        return "method" not in self.discrepancy.details

    @cached_property
    def _observations(self) -> list[Observations]:
        return by_response(self.data, self.problem.responses, self.data.typical(), self.problem.along)

    @cached_property
    def _draws(self) -> Table:
        rows = self.discrepancy.details.get("rows") or thinned(len(self.posterior), self.model, len(self.data))
        return self.posterior.take(np.asarray(rows))

    @cached_property
    def _parameters(self) -> Array:
        return self.problem.priors.settle(self._draws.matrix(self.problem.priors.names))

    @cached_property
    def _at_data(self) -> Array:
        return patched(self.model.evaluate(self.data.settings, self._parameters[:, None]))

    def _learnt(self, data: Observations) -> Learnt:
        table, response = self.discrepancy, data.response
        if self._is_format_1:
            return Learnt(table.columns, table.details | {"scales": dict.fromkeys(response.unknown, 1.0), "level": 1.0})
        own = table.take(table["response"] == response.name) if response.keyed else table
        return Learnt(own.columns, table.details["responses"][response.name])

    def _kernels(self, data: Observations) -> Kernels:
        lengths = np.array(self.discrepancy.details["length_scales"])
        fresh = Kernels(self.problem.whole_region, self.data.settings[data.rows], lengths)
        return self._kernels_by_rows.setdefault(data.rows.tobytes(), fresh)

    @cached_property
    def _kernels_by_rows(self) -> dict[bytes, Kernels]:
        return {}

    @cached_property
    def _calibrated(self) -> list[Calibrated]:
        draws, found = self._draws, []
        for data in self._observations:
            label, learnt, error = data.response.label, self._learnt(data), None
            beta0, beta1 = (draws.columns.get(label(name), np.zeros(len(draws))) for name in ("beta0", "beta1"))
            scales = {
                name: draws[label(name)] for name in (*data.response.unknown, *["block_sd"] * (data.blocks is not None))
            }
            if learnt.is_joint and isinstance(self.model, Surrogate):
                anchor = self.problem.priors.settle(np.array(self.discrepancy.details["anchor"]))
                values = self.model.evaluate(self.data.settings, anchor)
                error = linked_error(self.model, self.data.settings, data, anchor, values)
            found.append(
                learnt.calibrated(data, self._kernels(data), data.pick(self._at_data), (beta0, beta1), scales, error)
            )
        return found

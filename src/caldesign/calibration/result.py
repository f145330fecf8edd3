"""A finished calibration. It predicts from its stored tables, with no new sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.discrepancy import Discrepancy
from caldesign.calibration.ensemble import Ensemble, patched
from caldesign.calibration.measurements import Measurements, warn_if_outside
from caldesign.calibration.surrogate_error import variance_at
from caldesign.errors import warn
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Indices, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# Mean ± 1.96 sd holds 95% of a normal, and within a point of that of Student's t from 3 degrees of freedom up.
INTERVAL = 1.96
_BLOCK = 512


def thinned(samples: int, model: Model, measurements: int) -> Indices:
    """Return the samples that stand for the posterior in predictions."""
    most = int(np.clip(4e6 / measurements, 300, 2500)) if model.cheap else 250
    return np.sort(stream(0, "thinning").permutation(samples)[:most])


@dataclass(frozen=True)
class Calibration:
    problem: Problem
    model: Model
    measured: Table
    posterior: Table
    parameters: Table
    discrepancy: Table

    def predictions(self, settings: Array | None = None) -> Table:
        """Predict a new measurement at `settings`, or at a space-filling set over the region."""
        region = self.problem.whole_region
        if settings is None:
            settings = region.values(
                region.sample(200 if self.model.cheap else 50, stream(self.problem.seed, "predict"))
            )
            settings = settings[np.lexsort(settings.T[::-1])]
        warn_if_outside(self.problem, settings, "prediction points", "Those are extrapolations.")
        model, correction, deviation = self.parts(settings)
        if (lost := np.isnan(deviation)).any():
            warn(
                f"The model fails at {lost.sum()} of {len(settings)} prediction points, the first at "
                f"{region.describe(settings[lost][0])}. Their predictions are empty."
            )
        mean = model + correction
        bounds = {"low": mean - INTERVAL * deviation, "high": mean + INTERVAL * deviation}
        return Table(region.columns(settings) | {"mean": mean, "sd": deviation} | bounds)

    def residuals(self) -> Table:
        """Return each measurement beside the calibrated model, before and after the discrepancy."""
        model, correction, deviation = self.parts(self._data.settings)
        return Table(
            {
                "observed": self._data.responses,
                "model": model,
                "predicted": model + correction,
                "sd": deviation,
            }
        )

    def parts(self, settings: Array) -> tuple[Array, Array, Array]:
        """Return the calibrated model's mean, the discrepancy's, and a new measurement's deviation."""
        parameters, ensemble = self._sample
        residuals, at_data = self._at_data
        blocks = []
        for block in np.array_split(settings, len(settings) // _BLOCK + 1):
            values = patched(self.model.response(block, parameters[:, None]))
            mean = ensemble.mean(values)
            coordinates = self._process.kernels.coordinates(block)
            correction, variance = self._process.predict(
                coordinates, residuals, at_data, ensemble.deviations(values, mean)
            )
            gain = np.mean((1 + ensemble.beta1) ** 2)
            variance += gain * variance_at(self.model, block, parameters[evenly(len(parameters), 16)])
            blocks.append([mean, correction, np.sqrt(variance)])
        mean, correction, deviation = np.hstack(blocks)
        return mean, correction, deviation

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

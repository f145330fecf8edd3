"""The simulated reality of a study: the model at its true parameters, a discrepancy and noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.calibration.measurements import Measurements
from caldesign.errors import CaldesignError, warn
from caldesign.models.build import direct_model, working_priors
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array
from caldesign.numerics.kernels import RandomFunction
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# With none given, the discrepancy's deviation takes these shares of the model's spread, and the noise this.
DEFAULT_SIZES = (0.0, 0.1, 0.3, 1.0)
DEFAULT_NOISE = 0.05


@dataclass(frozen=True)
class Truth:
    """In a repeat, every design and every τ² meets the same discrepancy shape and the same test noise."""

    problem: Problem
    model: Model
    parameters: Array
    kind: str

    @classmethod
    def of(cls, problem: Problem, working: Model) -> "Truth":
        settings = problem.settings.model
        kind = "formula" if settings.formula else "python" if settings.python else "surrogate"
        model = direct_model(problem) if problem.surrogate and kind != "surrogate" else working
        guesses = zip(problem.priors.names, working_priors(problem, working).guess, strict=True)
        return cls(problem, model, np.array([problem.study.truth.get(name, guess) for name, guess in guesses]), kind)

    @cached_property
    def test_settings(self) -> Array:
        region = self.problem.region
        settings = region.values(
            region.sample(self.problem.study.test_points, stream(self.problem.seed, "test points"))
        )
        works = np.isfinite(self.model.response(settings, self.parameters))
        if not works.any():
            raise CaldesignError("study.truth: the model is not finite at these values. Choose others.")
        if not works.all():
            warn(f"The model fails at {(~works).sum()} of the study's {len(works)} test points, which are left out.")
        return settings[works]

    @cached_property
    def spread(self) -> float:
        return float(self.model.response(self.test_settings, self.parameters).std()) or 1.0

    @cached_property
    def noise_sd(self) -> float:
        given = self.problem.settings.response.noise_sd or self.problem.study.noise_sd
        return given or float(f"{DEFAULT_NOISE * self.spread:.2g}")

    @cached_property
    def variances(self) -> list[float]:
        return self.problem.study.tau2 or [float(f"{(size * self.spread) ** 2:.2g}") for size in DEFAULT_SIZES]

    def discrepancy(self, settings: Array, repeat: int) -> Array:
        """Return the repeat's discrepancy for τ² = 1."""
        region = self.problem.whole_region
        points = region.embed(region.points(settings)) / self.problem.study.length_scale
        return RandomFunction.draw(points.shape[1], np.inf, stream(self.problem.seed, "discrepancy", repeat), 512)(
            points
        )

    def measure(self, settings: Array, repeat: int, purpose: str) -> Array:
        """Return (τ² values, settings) noisy measurements, NaN where the model fails."""
        noise = self.noise_sd * stream(self.problem.seed, purpose, repeat).normal(size=len(settings))
        bias = np.sqrt(self.variances)[:, None] * self.discrepancy(settings, repeat)
        return self.model.response(settings, self.parameters) + noise + bias

    def settings_of(self, design: Table) -> Array:
        """Return the settings of a design's runs and the existing ones, where the truth can be measured."""
        settings = np.vstack([self.problem.whole_region.values_in(design), self.problem.existing.settings])
        return settings[np.isfinite(self.model.response(settings, self.parameters))]

    def example(self, design: Table) -> Table:
        """Return one simulated data set on a design, at the middle one of the study's values of τ²."""
        settings, middle = self.settings_of(design), len(self.variances) // 2
        if not len(settings):
            raise CaldesignError("study.truth: the model is not finite at any run of the design.")
        rows = np.column_stack([settings, self.measure(settings, 0, "run noise")[middle]])
        truth = dict(zip(self.problem.priors.names, self.parameters.tolist(), strict=True))
        simulated = {"tau2": self.variances[middle], "truth": truth, "noise_sd": self.noise_sd}
        return Measurements.from_rows(rows).table(self.problem).noting(simulated=simulated)

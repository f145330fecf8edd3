"""The simulated reality of a study: the model at its true parameters, a discrepancy and noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.build import direct_model, working_priors
from caldesign.models.kinds import kind_of
from caldesign.models.model import Model
from caldesign.noise.censoring import as_read
from caldesign.noise.grouping import Chain
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.kernels import RandomFunction
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements, joined
from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response
from caldesign.problem.schema.study import DEFAULT_SIZES
from caldesign.problem.series import block_column
from caldesign.tables.store import Table

T = TypeVar("T")
# Correlated errors are simulated with this share of the series' range as their length, unless the study gives one.
CORRELATED_SHARE = 0.2


@dataclass(frozen=True)
class Truth:
    """In a repeat, every design and every τ² meets the same discrepancy shape and the same test noise.

    The discrepancy is added on each response's link scale, and is independent between responses.
    """

    problem: Problem
    model: Model
    parameters: Array
    kind: str

    @classmethod
    def of(cls, problem: Problem, working: Model) -> "Truth":
        direct = kind_of(problem).in_process
        model = direct_model(problem) if problem.surrogate and direct else working
        guesses = zip(problem.priors.names, working_priors(problem, working).guess, strict=True)
        parameters = np.array([problem.study.truth.get(name, guess) for name, guess in guesses])
        return cls(problem, model, parameters, problem.settings.model.kind if direct else "surrogate")

    @cached_property
    def test_settings(self) -> Array:
        region = self.problem.region
        settings = region.values(
            region.sample(self.problem.study.test_points, stream(self.problem.seed, "test points"))
        )
        works = self._possible(settings).all(axis=1)
        if not works.any():
            raise CaldesignError("study.truth: the model is not finite at these values. Choose others.")
        if not works.all():
            warn(f"The model fails at {(~works).sum()} of the study's {len(settings)} test points, which are left out.")
        return settings[works]

    @cached_property
    def spreads(self) -> list[float]:
        """Return each response's sd over the region, on its link scale."""
        linked = zip(self.problem.responses, self._linked(self.test_settings).T, strict=True)
        inside = [values[np.abs(values) < each.noise.link.reach] for each, values in linked]
        return [float(each.std()) or 1.0 if len(each) else 1.0 for each in inside]

    @cached_property
    def scales(self) -> list[dict[str, float]]:
        """Return for each response the scales of its noise that the calibrations are not told."""
        study, found = self.problem.study, []
        for response, spread in zip(self.problem.responses, self.spreads, strict=True):
            assumed = response.assumed(spread)
            found.append(
                {name: _own(getattr(study, name), response) or float(f"{each:.2g}") for name, each in assumed.items()}
            )
        return found

    @cached_property
    def variances(self) -> Array:
        """Return the (sizes, responses) values of τ²."""
        return np.column_stack(
            [
                _own(self.problem.study.tau2, response)
                or [float(f"{(size * spread) ** 2:.2g}") for size in DEFAULT_SIZES]
                for response, spread in zip(self.problem.responses, self.spreads, strict=True)
            ]
        )

    def noise(self) -> dict[str, dict[str, float]]:
        """Return the typical sizes of each response's noise."""
        row = self.blank(self.test_settings[:1])
        return {
            each.name: {name: float(np.mean(size)) for name, size in self._sizes(row, index).items()}
            for index, each in enumerate(self.problem.responses)
        }

    def blank(self, settings: Array) -> Measurements:
        return Measurements.blank(settings, len(self.problem.responses))

    def discrepancy(self, settings: Array, repeat: int) -> Array:
        """Return the repeat's (points, responses) discrepancy for τ² = 1."""
        region, rng = self.problem.whole_region, stream(self.problem.seed, "discrepancy", repeat)
        points = region.embed(region.points(settings)) / self.problem.study.length_scale
        return np.column_stack(
            [RandomFunction.draw(points.shape[1], np.inf, rng, 512)(points) for _ in self.problem.responses]
        )

    def expected(self, settings: Array) -> Array:
        """Return the true model as (points, responses), in the measurements' units."""
        values, rows = self.model.evaluate(settings, self.parameters), self.blank(settings)
        return np.column_stack(
            [each.noise.expected(values[:, i], self._sizes(rows, i)) for i, each in enumerate(self.problem.responses)]
        )

    def measure(self, points: Measurements | Array, repeat: int, purpose: str) -> Array:
        """Return (sizes, points, responses) measurements by an instrument with no limits, NaN where the model fails."""
        rows = points if isinstance(points, Measurements) else self.blank(points)
        truths = self._linked(rows.settings) + np.sqrt(self.variances)[:, None] * self.discrepancy(
            rows.settings, repeat
        )
        rng = stream(self.problem.seed, purpose, repeat)
        for index, response in enumerate(self.problem.responses):
            noise, sizes = response.noise, self._sizes(rows, index)
            if block_sd := self.block_sds[index]:
                # Points that are no design's runs are each in a block of their own.
                blocks = np.unique(rows.labels.get("block", np.arange(len(rows))), return_inverse=True)[1]
                truths[..., index] += block_sd * rng.normal(size=len(rows))[blocks]
            means, state = noise.link.inverse(truths[..., index]), rng.bit_generator.state
            if response.correlated and "run" in rows.labels:
                chain = Chain.of(rows.labels["run"], rows.settings[:, self.problem.along])
                errors = chain.at(self.correlation_length).errors(rng.normal(size=len(rows)))
                truths[..., index] = noise.link.inverse(truths[..., index] + noise.link_sd(means, sizes) * errors)
                continue
            for truth, mean in zip(truths, means, strict=True):
                rng.bit_generator.state = state
                truth[:, index] = noise.simulate(mean, sizes, rng)
        return truths

    @property
    def correlation_length(self) -> float:
        factor = self.problem.whole_region.factors[self.problem.along or 0]
        return self.problem.study.correlation_length or CORRELATED_SHARE * (factor.high - factor.low)

    @cached_property
    def block_sds(self) -> list[float]:
        """Return each response's sd of block offsets on the link scale: a multiple of its typical noise."""
        problem, rows = self.problem, self.blank(self.test_settings)
        if block_column(problem.settings) is None:
            return [0.0] * len(problem.responses)
        ratio = problem.design.blocks.sd_ratio if problem.design.blocks else 1.0
        values = self.model.evaluate(rows.settings, self.parameters).T
        return [
            ratio * float(np.median(each.noise.link_sd(values[index], self._sizes(rows, index))))
            for index, each in enumerate(problem.responses)
        ]

    def runs_of(self, design: Table) -> Measurements:
        """Return a design's runs and the existing ones, where the truth can be measured. None is measured yet."""
        problem, settings = self.problem, self.problem.whole_region.values_in(design)
        labels = {"run": design["run"]} if problem.settings.series else {}
        if block_column(problem.settings):
            labels["block"] = design.columns.get("block", np.ones(len(design), dtype=int))
        new, candidates = replace(self.blank(settings), labels=labels), problem.inputs.candidates
        if candidates is not None and candidates.columns:
            region = problem.whole_region
            nearest = region.distances(region.points(settings), region.points(candidates.settings)).argmin(axis=1)
            new = replace(new, columns=candidates.take(nearest).columns)
        earlier = problem.existing
        runs = joined([new, replace(self.blank(earlier.settings), columns=earlier.columns, labels=earlier.labels)])
        return runs.take(np.flatnonzero(self._possible(runs.settings).any(axis=1)))

    def experiments(self, runs: Measurements, repeat: int) -> list[Measurements]:
        """Return one repeat's data set at each τ², censored at the instruments' limits."""
        values, responses = self.measure(runs, repeat, "run noise"), self.problem.responses
        values[:, ~self._possible(runs.settings)] = np.nan
        sides = np.zeros(values.shape, dtype=int)
        for index, response in enumerate(responses):
            values[..., index], sides[..., index] = as_read(values[..., index], response.limits)
        columns = {
            name: np.asarray(self._sizes(runs, index)[size])
            for index, response in enumerate(responses)
            for size, name in response.columns.items()
        }
        return [Measurements(runs.settings, *each, columns, 0, runs.labels) for each in zip(values, sides, strict=True)]

    def example(self, design: Table) -> Table:
        """Return one simulated data set on a design, at the middle one of the study's values of τ²."""
        problem, runs, middle = self.problem, self.runs_of(design), len(self.variances) // 2
        if not len(runs):
            raise CaldesignError("study.truth: the model is not finite at any run of the design.")
        tau2 = dict(zip([each.name for each in problem.responses], self.variances[middle].tolist(), strict=True))
        simulated = {
            "tau2": tau2 if problem.responses[0].keyed else tau2[problem.response],
            "truth": dict(zip(problem.priors.names, self.parameters.tolist(), strict=True)),
        }
        data = self.experiments(runs, 0)[middle].measured()
        return data.table(problem.whole_region, problem.responses).noting(simulated=simulated | self.noise_details())

    def noise_details(self) -> dict[str, object]:
        noise, first = self.noise(), self.problem.responses[0]
        plain = {"noise_sd": noise[first.name]["noise_sd"]} if not first.keyed and first.kind == "constant" else {}
        return {"noise": noise, **plain}

    def _sizes(self, rows: Measurements, index: int) -> dict[str, Array | float]:
        return rows.sizes(self.problem.responses[index], self.problem.inputs.typical) | self.scales[index]

    def _linked(self, settings: Array) -> Array:
        values = zip(self.problem.responses, self.model.evaluate(settings, self.parameters).T, strict=True)
        with np.errstate(all="ignore"):
            return np.column_stack([response.noise.link.forward(each) for response, each in values])

    def _possible(self, settings: Array) -> Mask:
        values = zip(self.problem.responses, self.model.evaluate(settings, self.parameters).T, strict=True)
        return np.column_stack([response.noise.possible(each) for response, each in values])


def _own(setting: T | Mapping[str, T] | None, response: Response) -> T | None:
    """Return one response's part of a setting that may be given for all, or by name."""
    return setting.get(response.name) if isinstance(setting, Mapping) else setting

"""The model at one draw of its parameters, as the measurements would see it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.design.series.serial import Serial
from caldesign.design.weighting import Weighting, weighting_of
from caldesign.models.build import drawn_models
from caldesign.models.model import Draw, Model
from caldesign.models.secants import Secants
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.problem.schema.series import SeriesSettings
from caldesign.problem.times import exact_times
from caldesign.tables.store import Table

# A count whose logarithm or logit has a larger sd than this is mostly 0 (or all), and tests no location or scale.
_VAGUEST_COUNT = 1.0


@dataclass(frozen=True)
class LocalModel:
    """`prior_root` is (parameters, parameters): L with L Lᵀ the prior's covariance, linearised at this draw.

    `rough` marks the parameters whose sensitivities are secants. `serial` is how errors correlate within a run.
    """

    draw: Draw
    weighting: Weighting
    prior_root: Array
    rough: Mask
    series: SeriesSettings | None = None
    serial: Serial | None = None

    @property
    def prior_sds(self) -> Array:
        return np.linalg.norm(self.prior_root, axis=1)

    def means(self, points: Array) -> Array:
        """Return (points, responses), which is NaN at a setting to avoid."""
        means = self.draw.evaluate(points)
        return means if self.weighting.is_uniform else means + 0 * self.weighting.weights(points, means)

    def works(self, points: Array) -> Mask:
        return np.isfinite(self.means(points).sum(axis=1))

    def linked(self, points: Array) -> Array:
        return self.weighting.linked(self.means(points))

    def link_sds(self, points: Array) -> Array:
        """Return (points, responses): the noise on the link scale, were nothing censored. It is 1 if it is uniform."""
        means, weighting = self.means(points), self.weighting
        if weighting.is_uniform:
            return 1 + 0 * means
        sizes = zip(weighting.responses, means.T, weighting.sizes_at(points), strict=True)
        return np.column_stack([each.noise.link_sd(mean, own) + 0 * mean for each, mean, own in sizes])

    def readable(self, points: Array) -> Mask:
        """Return (points, responses): which values lie within the instrument's limits."""
        return self.weighting.readable(points, self.draw.evaluate(points))

    def telling(self, points: Array, index: int) -> Array:
        """Return one response's means where a measurement would tell their size, and NaN elsewhere."""
        means, response = self.means(points), self.weighting.responses[index]
        if self.weighting.is_uniform:
            return means[:, 0]
        if response.is_limited:
            means = np.where(self.weighting.readable(points, means), means, np.nan)
        if not response.noise.scales:
            sds = response.noise.link_sd(means[:, index], self.weighting.sizes_at(points)[index])
            return np.where(sds <= _VAGUEST_COUNT, means[:, index], np.nan)
        return means[:, index]

    def rows(self, points: Array) -> Array:
        """Return (points, responses, parameters): each run's block G = √w ∂μ/∂η, whose information is GᵀG.

        It is NaN at a setting to avoid.
        """
        means, slopes = self.draw.linearise(points)
        if self.weighting.is_uniform and not math.isnan(means.sum()):
            return slopes
        return slopes * np.sqrt(self.weighting.weights(points, means))[:, :, None]

    @cached_property
    def existing(self) -> tuple[Array, Array, Array]:
        """Return the existing runs' means, sensitivities and weights."""
        settings, count = self.weighting.existing.settings, len(self.weighting.responses)
        if not len(settings):
            return np.empty((0, count)), np.empty((0, count, len(self.prior_root))), np.empty((0, count))
        means, slopes = self.draw.model.linearise(settings, self.draw.parameters)
        return means, slopes, self.weighting.existing_weights(means)

    @cached_property
    def existing_rows(self) -> Array:
        """Return the existing runs' blocks, stacked as (runs × responses, parameters)."""
        _, slopes, weights = self.existing
        rows, existing = slopes * np.sqrt(weights)[:, :, None], self.weighting.existing
        return _stacked(self.whitened(rows, existing.settings, existing.labels.get("run"), weights > 0))

    def all_rows(self, points: Array, runs: Indices | None = None) -> Array:
        """Return the stacked blocks of new runs and then the existing ones. Where the model fails they are 0."""
        rows = self.rows(points)
        if self.serial:
            works = np.asarray(np.isfinite(rows).all(axis=2))
            rows = self.whitened(rows, self.draw.region.relaxed_values(points), runs, works)
        return np.vstack([_stacked(rows), self.existing_rows])

    def whitened(self, rows: Array, settings: Array, runs: Indices | None, present: Mask) -> Array:
        """Return (samples, responses, columns) rows whose errors are independent.

        Without labels in `runs`, the samples are those of designed runs, one run after another.
        """
        if not (self.serial and self.series):
            return rows
        runs = np.arange(len(rows)) // self.series.count if runs is None else runs
        times = settings[:, self.draw.region.names.index(self.series.along)]
        return self.serial.whitened_rows(rows, times, runs, present)


def _stacked(blocks: Array) -> Array:
    return np.where(np.isfinite(blocks), blocks, 0.0).reshape(-1, blocks.shape[2])


def local_models(problem: Problem, model: Model, draws: Table) -> dict[int, LocalModel]:
    """Return the model of each draw, by the draw's number. `draws` has the details that `prior_draws` gives it."""
    priors, weighting = problem.priors, weighting_of(problem, draws.details.get("assumed_noise", {}))
    rough, correlation_root = np.isin(priors.names, draws.details.get("rough", [])), _correlation_root(priors)
    series = problem.settings.series
    region = exact_times(problem.whole_region, series)
    return {
        number: LocalModel(
            replace(draw, model=Secants(draw.model, priors, rough) if rough.any() else draw.model, region=region),
            weighting,
            priors.scale_at(draw.parameters)[:, None] * correlation_root,
            rough,
            series,
            Serial.of(problem, draws),
        )
        for number, draw in zip(draws["draw"].tolist(), drawn_models(problem, model, draws), strict=True)
    }


def typical_spreads(values: Sequence[Array] | Array) -> Array:
    """Return each response's sd over the points, as a median over the draws. `values` is (draws, points, responses).

    A response that is flat takes its sd over the draws too, and failing that 1.
    """
    spreads = []
    for response in np.moveaxis(np.array(values), 2, 0):
        finite = [each[np.isfinite(each)] for each in response if np.isfinite(each).any()] or [np.zeros(1)]
        spread, overall = np.median([each.std() for each in finite]), np.concatenate(finite)
        flat = spread <= 1e-14 * np.abs(overall).max()
        spreads.append((overall.std() or 1.0) if flat else spread)
    return np.array(spreads)


def _correlation_root(priors: Priors) -> Array:
    if priors.is_independent or len(priors) == 1:
        return np.eye(len(priors))
    sample = priors.warp(priors.sample(2048, stream(0, "prior correlation")))
    # The ridge keeps parameters that the prior ties exactly from making the matrix singular.
    return np.linalg.cholesky(np.corrcoef(sample.T) + 1e-9 * np.eye(len(priors)))

"""A prior given as rows of samples, such as an earlier posterior, smoothed into a density."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices, Mask, evenly
from caldesign.numerics.normal_mixture import NormalMixture
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.marginals import Marginals
from caldesign.problem.schema.parameters import ParameterSettings

ROWS_PER_PARAMETER, LEAST_ROWS = 10, 20  # with fewer distinct rows, even the covariance is mostly chance
_MOST_ROWS = 4096  # more would slow every job, and hardly change the fit
_QUANTILE_POINTS = 2**14
_LEAST_INDEPENDENT = 1e-7  # of a column's sd: if the others explain all but this, it is a function of them


@dataclass(frozen=True)
class SampledPrior:
    """p(η) = m(t(η)) |t′(η)| within the bounds, where m is a mixture of normals fitted to t(rows).

    For each column, t is the identity, or else the log or logit that frees it of its bounds, whichever makes the
    rows more nearly normal. `columns` says which parameters these are. `rows` is (n, columns), or None where the
    table was not read. Whole numbers in it are spread over k ± ½, and so are their bounds.
    """

    columns: Indices
    rows: Array | None
    low: Array
    high: Array
    periodic: Mask

    @classmethod
    def of(cls, columns: Indices, stated: Mapping[str, ParameterSettings], rows: Array | None) -> "SampledPrior":
        low, high = np.array([each.bounds for each in stated.values()], dtype=float).T
        integer, periodic = np.array([(each.integer, each.periodic) for each in stated.values()]).T
        if rows is not None:
            _check_whole(list(stated), rows, integer)
            rows = rows.copy()
            rows[:, periodic] = wrapped(rows[:, periodic], low[periodic], (high - low)[periodic])
            inside = rows[((rows >= low) & (rows <= high)).all(axis=1)]
            _check_count(inside, len(rows), bool(integer.all()))
            # A column that never changes sign is taken to be unable to, unless a bound says otherwise.
            least, most = inside.min(axis=0), inside.max(axis=0)
            low = np.where(np.isinf(low) & (least >= 0), 1.0 * (integer & (least >= 1)), low)
            high = np.where(np.isinf(high) & (most < 0), -1.0 * integer, high)
            rows = inside[evenly(len(inside), _MOST_ROWS)]
            if integer.any():
                rows = rows + integer * (stream(0, "whole numbers").random(rows.shape) - 0.5)
            _check_spread(list(stated), rows)
        return cls(columns, rows, low - 0.5 * integer, high + 0.5 * integer, periodic)

    def draw(self, uniforms: Array) -> Array:
        """Turn (count, columns + 1) uniform numbers into values. Some may lie outside the bounds."""
        values = self._transform.from_free(self._mixture.draw(uniforms))[0]
        return self._turned(values, self.low)

    def log_density(self, values: Array) -> Array:
        """Return ln p of (..., columns) values within the bounds, up to a constant."""
        points, log_slopes = _mapped(self._transform, self._turned(values.reshape(-1, len(self.columns)), self._cut))
        return (self._mixture.log_density(points) + log_slopes).reshape(values.shape[:-1])

    def quantile(self, probabilities: Array) -> Array:
        """Return each column's own quantiles, at (..., columns) probabilities."""
        chances = (np.arange(len(self._sorted)) + 0.5) / len(self._sorted)
        found = [np.interp(probabilities[..., index], chances, each) for index, each in enumerate(self._sorted.T)]
        return np.stack(found, axis=-1)

    @property
    def _table(self) -> Array:
        if self.rows is None:
            raise CaldesignError("this needs the table joint_prior.samples, which was not read. Load the problem file.")
        return self.rows

    @cached_property
    def _cut(self) -> Array:
        """Return where to cut each periodic column open: opposite its circular mean, so as not to split a mode."""
        period = np.where(self.periodic, self.high - self.low, 1.0)
        turns = np.angle(np.exp(2j * np.pi * self._table / period).mean(axis=0)) / (2 * np.pi)
        return (turns - 0.5) * period

    def _turned(self, values: Array, start: Array) -> Array:
        values, periodic = values.copy(), self.periodic
        values[:, periodic] = wrapped(values[:, periodic], start[periodic], (self.high - self.low)[periodic])
        return values

    @cached_property
    def _transform(self) -> Marginals:
        """Choose t by the likelihood of one normal, changing a column at a time, from none freed and from all."""
        rows = self._turned(self._table, self._cut)

        def freeing(freed: Mask) -> Marginals:
            low, high = np.where(freed, self.low, -np.inf), np.where(freed, self.high, np.inf)
            return Marginals(np.zeros(len(freed), dtype=bool), rows.mean(axis=0), rows.std(axis=0), low, high)

        def likelihood(freed: Mask) -> float:
            points, log_slopes = _mapped(freeing(freed), rows)
            root = np.linalg.qr(points - points.mean(axis=0), mode="r")
            return float(log_slopes.mean() - np.linalg.slogdet(root)[1])

        # A row on a bound would be mapped to infinity.
        possible = ~self.periodic & ((rows > self.low) & (rows < self.high)).all(axis=0)
        chosen = max(np.zeros_like(possible), possible, key=likelihood)
        for index in np.flatnonzero(possible):
            chosen = max(chosen, chosen ^ (np.arange(len(chosen)) == index), key=likelihood)
        return freeing(chosen)

    @cached_property
    def _mixture(self) -> NormalMixture:
        distinct, counts = np.unique(self._turned(self._table, self._cut), axis=0, return_counts=True)
        return NormalMixture.fit(self._transform.to_free(distinct), counts.astype(float))

    @cached_property
    def _sorted(self) -> Array:
        values = self.draw(sobol(_QUANTILE_POINTS, len(self.columns) + 1, stream(0, "quantiles")))
        return np.sort(values[((values >= self.low) & (values <= self.high)).all(axis=1)], axis=0)


def wrapped(values: Array, start: Array, period: Array) -> Array:
    """Add whole periods to the values that lie outside start to start + period, to bring them inside."""
    return np.where((values < start) | (values > start + period), start + (values - start) % period, values)


def _mapped(transform: Marginals, values: Array) -> tuple[Array, Array]:
    """Return t(η), and ln |t′(η)| summed over the columns."""
    points = transform.to_free(values)
    return points, -np.log(transform.from_free(points)[1]).sum(axis=1)


def _check_whole(names: list[str], rows: Array, integer: Mask) -> None:
    for index in np.flatnonzero(integer & (rows % 1 != 0).any(axis=0)):
        value = rows[rows[:, index] % 1 != 0, index][0]
        raise CaldesignError(
            f"joint_prior.samples has {value:g} for {names[index]}, which is an integer. Round it, or remove integer."
        )


def _check_count(rows: Array, total: int, whole: bool) -> None:
    distinct, needed = len(np.unique(rows, axis=0)), max(LEAST_ROWS, ROWS_PER_PARAMETER * rows.shape[1])
    # Whole numbers repeat by nature, so there it is the rows that count.
    if (len(rows) if whole and distinct > 1 else distinct) < needed:
        bounded = len(rows) < total
        raise CaldesignError(
            f"joint_prior.samples has too few distinct rows{' within low and high' * bounded}: {distinct}, where "
            f"at least {needed} are needed. Give more samples{', or widen the bounds' * bounded}."
        )


def _check_spread(names: list[str], rows: Array) -> None:
    for index in np.flatnonzero(np.ptp(rows, axis=0) == 0):
        raise CaldesignError(
            f"joint_prior.samples has the same {names[index]} in every row. "
            f"Hold it fixed: {{value: {rows[0, index]:g}}}."
        )
    standard = (rows - rows.mean(axis=0)) / (rows.std(axis=0) * np.sqrt(len(rows)))
    for index in np.flatnonzero(np.abs(np.diag(np.linalg.qr(standard, mode="r"))) < _LEAST_INDEPENDENT):
        raise CaldesignError(
            f"in joint_prior.samples, {names[index]} is a linear function of {', '.join(names[:index])}. "
            "Write that into the model, and remove it from parameters."
        )

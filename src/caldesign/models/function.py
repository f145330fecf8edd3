"""A model given as a Python function, differentiated by differences that suit its noise."""

import inspect
import warnings
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.models.model import leading_shape, paired_rows
from caldesign.models.python_source import describe, import_function, locate
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem

_BLOCK = 65_536
_NOT_VECTORIZED = "If it takes one number for each keyword, set model.vectorized: false."


class FunctionModel:
    def __init__(self, problem: Problem) -> None:
        self._path, self._name = locate(problem)
        self._function = import_function(self._path, self._name)
        self._region, self._priors = problem.whole_region, problem.priors
        self.cheap = problem.settings.model.vectorized
        self.last_failure = ""
        self._check_signature()

    @property
    def precision(self) -> float:
        return float(self._noise ** (2 / 3))

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        return self.response(settings, parameters)[..., None]

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        values, slopes = self.sensitivities(settings, parameters)
        return values[..., None], slopes[..., None, :]

    def response(self, settings: Array, parameters: Array) -> Array:
        return self._evaluate(paired_rows(settings, parameters)).reshape(leading_shape(settings, parameters))

    def sensitivities(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        """Use central differences, with the step that balances truncation against the model's noise."""
        rows, first = paired_rows(settings, parameters), len(self._region)
        centre = self._evaluate(rows)
        share = min(self._noise ** (1 / 3), 0.03)
        sizes, widths = np.abs(rows[:, first:]), self._priors.scale_at(rows[:, first:])
        slopes = np.full(sizes.shape, np.nan)
        works = np.isfinite(centre)
        for index in range(len(self._priors)):
            size, width = sizes[:, index], np.maximum(widths[:, index], 1e-4 * sizes[:, index])
            steps = share * np.where(size > 0, np.minimum(size, width), width)
            slopes[works, index] = self._slope(rows[works], centre[works], index, steps[works])
            # A parameter that is near zero by chance needs a step set by its prior, not by its size.
            lost = works & (size < 1e-2 * width)
            lost &= np.abs(slopes[:, index]) * steps <= 300 * self._noise * np.abs(centre)
            slopes[lost, index] = self._slope(rows[lost], centre[lost], index, share * width[lost])
        shape = leading_shape(settings, parameters)
        return centre.reshape(shape), slopes.reshape(*shape, len(self._priors))

    def check_vectorized(self, rows: Array) -> None:
        """Refuse a function whose answer for one row depends on the rows that come with it."""
        alone = np.array([self._evaluate(row[None])[0] for row in rows])
        rows, alone = rows[np.isfinite(alone)], alone[np.isfinite(alone)]
        if len(rows) < 2:
            return
        try:
            together = self._call(rows)
        except CaldesignError:
            raise
        except Exception as error:
            raise CaldesignError(
                f"model.python: {self._name} fails on arrays: {describe(error, self._path)}. {_NOT_VECTORIZED}"
            ) from None
        if not np.allclose(together, alone, rtol=0.02, atol=0.02 * np.ptp(alone)):
            raise CaldesignError(
                f"model.python: {self._name} gives other answers for arrays than for their entries one at a "
                f"time. Each entry is a separate run, and must be repeatable. {_NOT_VECTORIZED}"
            )

    def _slope(self, rows: Array, centre: Array, index: int, steps: Array) -> Array:
        column = len(self._region) + index
        moved = np.stack([rows, rows])
        ends = rows[:, column] + np.array([[1.0], [-1.0]]) * steps
        moved[..., column] = ends = np.clip(ends, self._priors.low[index], self._priors.high[index])
        values = self._evaluate(moved.reshape(-1, rows.shape[1])).reshape(2, -1)
        ends, values = (
            np.where(np.isnan(values), rows[:, column], ends),
            np.where(np.isnan(values), centre, values),
        )
        with np.errstate(all="ignore"):
            return (values[0] - values[1]) / (ends[0] - ends[1])

    @cached_property
    def _noise(self) -> float:
        """Estimate the relative noise from high differences along short lines (Moré and Wild, 2011)."""
        rng = stream(0, "noise")
        settings = self._region.values(self._region.sample(8, rng))
        starts = self._priors.quantile(rng.uniform(0.25, 0.75, (len(settings), 1, len(self._priors))))
        stride = 0.004 * np.minimum(np.abs(starts), self._priors.scale_at(starts))
        for shrink in (1, 8, 64, 512):
            values = self.response(settings[:, None], starts + np.arange(-8.0, 9.0)[:, None] * stride / shrink)
            values = values[np.isfinite(values).all(axis=1) & values.any(axis=1)]
            if not len(values):
                return 1e-15
            sizes = np.abs(values).max(axis=1)
            lower, higher = (
                np.quantile(
                    np.sqrt((np.diff(values, order) ** 2).mean(axis=1) / comb(2 * order, order))
                    / np.maximum(sizes, np.median(sizes)),
                    0.8,
                )
                for order in (6, 10)
            )
            # Noise gives the same level at every order. A level that keeps falling is curvature.
            if higher > lower / 4 or higher < 1e-14:
                break
        return float(max(higher, 1e-15))

    def _evaluate(self, rows: Array) -> Array:
        size = _BLOCK if self.cheap else 1
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parts = [self._isolating(rows[start : start + size]) for start in range(0, len(rows), size)]
        values = np.concatenate([np.empty(0), *parts])
        return np.where(np.isfinite(values), values, np.nan)

    def _isolating(self, rows: Array) -> Array:
        """Call the function, and when it raises, split the rows until those at fault are found."""
        try:
            return self._call(rows)
        except CaldesignError:
            raise
        except (Exception, SystemExit) as error:
            if len(rows) == 1:
                self.last_failure = describe(error, self._path)
                return np.array([np.nan])
        return np.concatenate([self._isolating(part) for part in np.array_split(rows, min(len(rows), 8))])

    def _call(self, rows: Array) -> Array:
        first = len(self._region)
        columns = self._region.columns(rows[:, :first])
        columns |= dict(zip(self._priors.names, rows[:, first:].T, strict=True))
        keywords: dict[str, Any] = {
            name: column.copy() if self.cheap else column[0].item() for name, column in columns.items()
        }
        returned = self._function(**keywords)
        if returned is None and self.cheap and len(rows) > 1:
            raise CaldesignError(f"model.python: {self._name} returned None. It must return the response.")
        result = np.asarray(returned)
        if result.dtype.kind == "c":
            result = np.where(result.imag == 0, result.real, np.nan)
        if result.size != len(rows):
            raise CaldesignError(
                f"model.python: {self._name} returned {result.size} value(s) for {len(rows)} run(s), but must "
                f"return one for each. {_NOT_VECTORIZED * self.cheap}"
            )
        return result.astype(float).ravel()

    def _check_signature(self) -> None:
        names = [*self._region.names, *self._priors.names]
        try:
            inspect.signature(self._function).bind(**dict.fromkeys(names))
        except TypeError as error:
            raise CaldesignError(
                f"model.python: {self._name} must take one keyword for each factor and parameter "
                f"({', '.join(names)}): {error}."
            ) from None
        except ValueError:
            return  # Compiled functions may not publish a signature.

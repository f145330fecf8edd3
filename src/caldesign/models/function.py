"""A model given as a Python function."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.curves import Curves
from caldesign.models.differences import Differences
from caldesign.models.kinds import Kind
from caldesign.models.model import leading_shape, paired_rows
from caldesign.models.outcome import Outcome
from caldesign.models.python_calls import FAILURES, Caller, Keywords
from caldesign.models.python_object import callable_digest
from caldesign.models.python_source import Source, locate
from caldesign.models.vectorized import takes_arrays
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.tables import store

_BLOCK = 65_536  # rows in one call, which bounds the function's own memory
_PARTS = 8  # a call that raises is split into so many
_REMEMBERED = 200_000  # answers of a function of plain numbers: about 50 MB
_MANY_RAISES = 20_000  # by now the search for the rows at fault has taken about a second, or far more


class Function(Kind):
    @cached_property
    def model(self) -> "FunctionModel":
        from caldesign.models.curve_function import CurveFunctionModel

        model = FunctionModel(self.problem)
        return CurveFunctionModel(self.problem) if model.caller.curves else model

    @property
    def curves(self) -> Curves | None:
        return Curves.stated(self.problem) and self.model.caller.curves

    def check(self) -> None:
        model = self.model
        if not self.problem.surrogate:
            model.cheap  # noqa: B018  (finding it out is the check)

    def definition(self) -> str:
        return callable_digest(self._callable) if self._callable is not None else self._source.function

    def own_files(self) -> list[Path]:
        return [] if self._callable is not None else self._source.files

    def first_release_files(self) -> list[Path]:
        return self._source.neighbours if self._callable is None and self._source.by_path else self.own_files()

    def call(self, inputs: Mapping[str, float | str], log: Path) -> Outcome:
        row = store.from_records([dict(inputs) | ({self.curves.along: 0.0} if self.curves else {})])
        values = np.hstack([self.problem.whole_region.values_in(row), row.matrix(self.problem.priors.names)])
        return self.model.caller.simulate(values[0])

    @property
    def _callable(self) -> Callable[..., Any] | None:
        return stated if callable(stated := self.problem.settings.model.python) else None

    @cached_property
    def _source(self) -> Source:
        return locate(self.problem)


class FunctionModel:
    """It is `cheap` if it takes arrays. A function of plain numbers is never asked the same thing twice."""

    def __init__(self, problem: Problem) -> None:
        self.caller, self._problem = Caller(problem), problem
        self._known: dict[bytes, Array] = {}
        self._error: BaseException | None = None
        self._raises = 0
        self.last_failure = ""

    @cached_property
    def cheap(self) -> bool:
        return takes_arrays(self.caller, self._problem)

    @property
    def precision(self) -> float:
        return self._differences.precision

    def evaluate(self, settings: Array, parameters: Array) -> Array:
        values = self._evaluate(paired_rows(settings, parameters))
        return values.reshape(*leading_shape(settings, parameters), values.shape[1])

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        return self._differences.linearise(settings, parameters)

    @cached_property
    def _differences(self) -> Differences:
        problem = self._problem
        return Differences.suited_to(self._evaluate, problem.whole_region, problem.priors, costly=not self.cheap)

    def _evaluate(self, rows: Array) -> Array:
        """Return (rows, responses) values, NaN where the function fails."""
        values = np.full((len(rows), len(self.caller.responses)), np.nan)
        if not len(rows):
            return values
        keywords, cheap, before = self.caller.keywords(rows), self.cheap, self._raises
        with self.caller.running():
            if cheap:
                for start in range(0, len(rows), _BLOCK):
                    self._isolating(keywords, start, min(start + _BLOCK, len(rows)), values)
            else:
                self._one_by_one(keywords, rows, values)
        if self._error:
            self.last_failure, self._error = self.caller.describe(self._error), None
        if before < _MANY_RAISES <= self._raises:
            warn(
                f"model.python: {self.caller.name} often raises an error ({self.last_failure}). One bad entry stops "
                "a whole array, which must then be tried piece by piece. The results are the same, but returning "
                "NaN for those entries is far quicker."
            )
        values[np.isinf(values)] = np.nan
        return values

    def _isolating(self, keywords: Keywords, start: int, stop: int, values: Array) -> None:
        """Fill in some rows of `values`. When the function raises, split them until those at fault are found."""
        try:
            values[start:stop] = self.caller.with_arrays(keywords, slice(start, stop))
            return
        except CaldesignError:
            raise
        except FAILURES as error:
            self._raises += 1
            if stop - start == 1:
                self._error = error
                return
        parts = min(stop - start, _PARTS)
        for first, last in pairwise(start + (stop - start) * part // parts for part in range(parts + 1)):
            self._isolating(keywords, first, last, values)

    def _one_by_one(self, keywords: Keywords, rows: Array, values: Array) -> None:
        for index, row in enumerate(rows):
            if (key := row.tobytes()) in self._known:
                values[index] = self._known[key]
            else:
                try:
                    values[index] = self.caller.with_numbers(keywords, index)[0]
                except CaldesignError:
                    raise
                except FAILURES as error:
                    self._error = error
                self._known[key] = values[index].copy()
        if len(self._known) > _REMEMBERED:
            self._known = dict(islice(self._known.items(), len(self._known) - _REMEMBERED // 2, None))

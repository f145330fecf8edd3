"""Call the user's Python function on rows of factors and free parameters, with arrays or with plain numbers.

Rows are (n, factors + parameters), and values are (n, responses).
"""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caldesign.errors import CaldesignError
from caldesign.models.curves import Curves
from caldesign.models.outcome import Outcome, omission
from caldesign.models.python_import import Imported
from caldesign.models.python_object import Given
from caldesign.models.python_source import locate
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem

Keywords = dict[str, NDArray[Any]]
FAILURES = (Exception, SystemExit)
NOT_VECTORIZED = "If it takes one number for each keyword, set model.vectorized: false."
# What Python and numpy say, or how the number is then shown, when an array stands where a number should.
_ABOUT_ARRAYS = re.compile(r"array|sequence|dimension|shape|scalar|\[-?\d[\d.e+-]*\]", re.IGNORECASE)


class WrongShape(CaldesignError):
    """The function did not return one value for each run."""


class Caller:
    def __init__(self, problem: Problem) -> None:
        stated = problem.settings.model.python
        self._imported = Given(stated) if callable(stated) else Imported(locate(problem))
        self.name = self._imported.name
        self.responses = [each.name for each in problem.responses]
        self._region, self._priors = problem.whole_region, problem.priors
        self._integers = {name for name, each in problem.settings.parameters.items() if each.integer}
        self._vectorized = problem.settings.model.vectorized
        self._simulates_with_arrays = None if self._vectorized == "auto" else self._vectorized
        self.evaluations = 0
        self.curves = Curves.stated(problem)
        if self.curves and self.curves.along in self._named_arguments():
            self.curves = None
        self._untaken = self.curves.along if self.curves else None
        names = [*self._region.names, *problem.settings.parameters]
        self._check_signature([name for name in names if name != self._untaken])

    def describe(self, error: BaseException) -> str:
        return self._imported.describe(error)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._imported.running(), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield

    def keywords(self, rows: Array) -> Keywords:
        """Return an (n,) array for each factor and parameter. An integer parameter is rounded."""
        first = len(self._region)
        free = rows[:, first:]
        if self._integers:
            free = np.where(self._priors.integer, np.rint(free), free)
        columns = self._region.columns(rows[:, :first]) | dict(zip(self._priors.names, free.T, strict=True))
        columns.pop(self._untaken or "", None)
        return columns | {name: np.full(len(rows), float(value)) for name, value in self._priors.fixed.items()}

    def with_arrays(self, keywords: Keywords, part: slice) -> Array:
        """Return the values for a part of the rows, from one call. The function's exceptions pass through."""
        arguments = {name: column[part].copy() for name, column in keywords.items()}
        count = len(next(iter(arguments.values())))
        return self._values(self._counted(arguments, count), count)

    def with_numbers(self, keywords: Keywords, row: int) -> Array:
        """Return the (1, responses) values for one row. The function's exceptions pass through."""
        returned = self._counted(self._plain(keywords, row), 1)
        is_lone_number = isinstance(returned, float) and len(self.responses) == 1
        return np.array([[returned]]) if is_lone_number else self._values(returned, 1)

    def simulate(self, row: Array) -> Outcome:
        """Make one costly call. Under `vectorized: auto` no call is spent on trying: the first ones settle it."""
        if self.curves:
            with self.running():
                return self._curve_outcome(row)
        keywords, known = self.keywords(row[None]), self._simulates_with_arrays
        with self.running():
            for arrays in (True, False) if known is None else (known,):
                try:
                    arguments = {k: v.copy() for k, v in keywords.items()} if arrays else self._plain(keywords, 0)
                    outcome = self._outcome(self._counted(arguments, 1))
                except FAILURES as error:
                    if known is None and arrays and _wants_numbers(error):
                        continue
                    if isinstance(error, CaldesignError):
                        raise
                    return Outcome(
                        "killed" if isinstance(error, MemoryError) else "crashed", detail=self.describe(error)
                    )
                if outcome.status == "ok":
                    self._simulates_with_arrays = arrays
                break
        return outcome

    def curve(self, row: Array) -> Outcome:
        """Return the whole curves of one run, refusing an answer that omits a response."""
        outcome = self._curve_outcome(row)
        if outcome.status == "omitted":
            raise CaldesignError(f"model.python: {self.name}: {outcome.detail}")
        return outcome

    def _curve_outcome(self, row: Array) -> Outcome:
        assert self.curves is not None
        keywords = self.keywords(row[None])
        try:
            returned = self._counted(dict(keywords) if self._vectorized is True else self._plain(keywords, 0), 1)
        except FAILURES as error:
            return Outcome("killed" if isinstance(error, MemoryError) else "crashed", detail=self.describe(error))
        if self._is_named(returned):
            answers = {str(name): returned[name] for name in list(returned.keys())}
        elif len(self.responses) == 1 or returned is None or (isinstance(returned, float) and np.isnan(returned)):
            answers = dict.fromkeys(self.responses, returned)
        else:
            raise self._unnamed(returned)
        return self.curves.outcome(answers, self.responses, strict=True)

    def _named_arguments(self) -> list[str]:
        try:
            return list(inspect.signature(self._imported.function).parameters)
        except (TypeError, ValueError):
            return []

    def _plain(self, keywords: Keywords, row: int) -> dict[str, Any]:
        return {name: int(each[row]) if name in self._integers else each.item(row) for name, each in keywords.items()}

    def _counted(self, arguments: dict[str, Any], count: int) -> Any:
        returned = self._imported.function(**arguments)
        self.evaluations += count
        return returned

    def _outcome(self, returned: Any) -> Outcome:
        if not self._is_named(returned):
            return Outcome.in_order(self._values(returned, 1)[0].tolist(), self.responses)
        named = {}
        for name in map(str, returned.keys()):
            try:
                named[name] = self._numbers(returned[name], 1, f" of {name}").item()
            except (ValueError, TypeError, KeyError):
                if name in self.responses:
                    raise
        return Outcome.by_name(named, self.responses, strict=True)

    def _is_named(self, returned: Any) -> bool:
        """Return whether it names its responses. A pandas column or one-column frame may be a lone one's values."""
        if not hasattr(returned, "keys"):
            return False
        is_column = hasattr(returned, "shape") and returned.shape[1:] in ((), (1,))
        return not is_column or len(self.responses) > 1 or self.responses[0] in list(returned.keys())

    def _values(self, returned: Any, count: int) -> Array:
        if returned is None and count > 1:
            raise WrongShape(f"model.python: {self.name} returned None. It must return the response.")
        if self._is_named(returned):
            given = list(returned.keys())
            for name in self.responses:
                if name not in given:
                    raise CaldesignError(
                        f"model.python: {self.name}: {omission(name, [*map(str, given)], self.responses)}"
                    )
            return np.column_stack([self._numbers(returned[name], count, f" of {name}") for name in self.responses])
        if len(self.responses) == 1:
            return self._numbers(returned, count, "")[:, None]
        if returned is None or (isinstance(returned, float) and np.isnan(returned)):
            return np.full((count, len(self.responses)), np.nan)
        raise self._unnamed(returned)

    def _unnamed(self, returned: Any) -> CaldesignError:
        kind, example = type(returned).__name__, ", ".join(f"{name!r}: ..." for name in self.responses)
        return CaldesignError(
            f"model.python: {self.name} returned a {kind}, but must name each response: {{{example}}}."
        )

    def _numbers(self, returned: Any, count: int, of: str) -> Array:
        result = np.asarray(returned)
        if result.dtype.kind == "c":
            result = np.where(result.imag == 0, result.real, np.nan)
        if result.size != count:
            hint = NOT_VECTORIZED * (self._vectorized is True)
            raise WrongShape(
                f"model.python: {self.name} returned {result.size} value(s){of} for {count} run(s), but must "
                f"return one for each. {hint}".strip()
            )
        return result.astype(float).ravel()

    def _check_signature(self, names: list[str]) -> None:
        try:
            inspect.signature(self._imported.function).bind(**dict.fromkeys(names))
        except TypeError as error:
            raise CaldesignError(
                f"model.python: {self.name} must take one keyword for each factor and parameter "
                f"({', '.join(names)}): {error}."
            ) from None
        except ValueError:
            return  # Compiled functions may not publish a signature.


def _wants_numbers(error: BaseException) -> bool:
    """Return whether arrays may be what made a call fail, so that trying it with plain numbers is worth a call."""
    if isinstance(error, WrongShape | TypeError | AttributeError | LookupError):
        return True
    return not isinstance(error, CaldesignError | MemoryError) and bool(_ABOUT_ARRAYS.search(str(error)))

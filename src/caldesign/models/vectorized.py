"""Find by trying whether a Python function takes arrays, with an entry for each run, or plain numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.python_calls import FAILURES, NOT_VECTORIZED, Caller, WrongShape
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem

# Of so many trial runs, the first few at which the function works are compared.
_TRIALS, _COMPARED = 512, 12
# An adaptive solver that shares its steps among the runs may differ by this share from one given a single run.
_TOLERANCE = 0.02
_COUPLED = "gives other answers for arrays than for their entries one at a time, though each entry is a separate run."
_RANDOM = "gives other answers each time that it is called, but must be repeatable."


def takes_arrays(caller: Caller, problem: Problem) -> bool:
    """Return how to call the function. Refuse one that is said to take arrays, and does not."""
    stated = problem.settings.model.vectorized
    if stated is False or (stated is True and problem.surrogate):
        return stated
    with caller.running():
        fault, takes_numbers = _fault_with_arrays(caller, _trial_rows(problem))
    # A simulator behind a surrogate may be random.
    if not fault or (fault == _RANDOM and problem.surrogate):
        return True
    if fault == _RANDOM:
        raise CaldesignError(f"model.python: {caller.name} {fault} Fix its seed, or give it a model.surrogate.")
    if stated is True or not takes_numbers:
        raise CaldesignError(f"model.python: {caller.name} {fault} {NOT_VECTORIZED}")
    if fault == _COUPLED:
        warn(
            f"model.python: {caller.name} {fault} So it is called with plain numbers, one run at a time. "
            "If that is what it expects, set model.vectorized: false."
        )
    return False


def _trial_rows(problem: Problem) -> Array:
    region, rng = problem.whole_region, stream(0, "vectorized")
    settings = region.values(region.sample(_TRIALS, rng))
    parameters = problem.priors.sample(_TRIALS, rng)
    return np.hstack([settings[rng.permutation(len(parameters)) % len(settings)], parameters])


def _fault_with_arrays(caller: Caller, rows: Array) -> tuple[str, bool]:
    """Return what goes wrong with arrays, if anything does, and then whether plain numbers work."""
    keywords = caller.keywords(rows)
    alone: dict[int, Array] = {}
    for row in range(len(rows)):
        values = _attempt(caller.with_arrays, keywords, slice(row, row + 1))
        if isinstance(values, BaseException):
            plain = _attempt(caller.with_numbers, keywords, row)
            if not isinstance(plain, BaseException) and not alone:
                return _failure(caller, values), True
            if isinstance(plain, WrongShape) and isinstance(values, WrongShape):
                raise values
        elif np.isfinite(values).any():
            alone[row] = values[0]
        if len(alone) == _COMPARED:
            break
    if len(alone) < 2:
        return "", False
    working, apart = caller.keywords(rows[list(alone)]), np.array([*alone.values()])
    together = _attempt(caller.with_arrays, working, slice(None))
    if isinstance(together, BaseException):
        fault = _failure(caller, together)
    elif _agree(together, apart):
        return "", False
    else:
        again = _attempt(caller.with_arrays, working, slice(None))
        fault = _COUPLED if isinstance(again, BaseException) or _agree(again, together) else _RANDOM
    return fault, not isinstance(_attempt(caller.with_numbers, keywords, min(alone)), BaseException)


def _attempt(call: Callable[..., Array], *arguments: Any) -> Array | BaseException:
    try:
        return call(*arguments)
    except FAILURES as error:
        if isinstance(error, CaldesignError) and not isinstance(error, WrongShape):
            raise
        return error


def _failure(caller: Caller, error: BaseException) -> str:
    if isinstance(error, WrongShape):
        return str(error).removeprefix(f"model.python: {caller.name} ").removesuffix(f" {NOT_VECTORIZED}")
    return f"fails on arrays: {caller.describe(error)}."


def _agree(together: Array, apart: Array) -> bool:
    """Compare (runs, responses) values, each response on its own scale."""
    for first, second in zip(together.T, apart.T, strict=True):
        works = np.isfinite(second)
        room = _TOLERANCE * np.ptp(second[works]) if works.any() else 0.0
        if not np.allclose(first[works], second[works], rtol=_TOLERANCE, atol=room):
            return False
    return True

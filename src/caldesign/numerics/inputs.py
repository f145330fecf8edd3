"""Checks on the arguments of the public array functions."""

import numpy as np
from numpy.typing import ArrayLike

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array


def as_matrix(value: ArrayLike, name: str) -> Array:
    """Return a finite matrix with a row for each point. A flat list is points in one dimension."""
    try:
        matrix = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise CaldesignError(f"{name} must be an array of numbers, with a row for each point.") from None
    if matrix.ndim not in (1, 2) or not np.isfinite(matrix).all():
        raise CaldesignError(f"{name} must be a matrix of finite numbers, with a row for each point.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def as_count(value: int, name: str, least: int = 0) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise CaldesignError(f"{name} is {value!r}, but must be a whole number of at least {least}.")
    return int(value)

"""Sums split over threads round differently, and the Python functions' results must equal those of one-thread jobs."""

from functools import cache
from typing import Any


def one_thread() -> Any:
    """Return a context in which the numerical libraries use one thread."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

"""Gather a table of simulations that has a row for each sample into whole curves."""

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.models.curves import Curves
from caldesign.numerics.arrays import Array

_SAME_TIME = 1e-5  # as a share of the grid's range: programs print six digits by default


def gathered(curves: Curves, inputs: Array, values: Array, most: int) -> tuple[Array, Array]:
    """Return each curve's (calls, columns) inputs, and its (calls, responses, grid) values.

    Rows that share all inputs but the time are one curve. One with other times than the grid's is interpolated, and
    one that does not reach the grid's ends is NaN.
    """
    from scipy.interpolate import PchipInterpolator

    calls, which = curves.calls(inputs)
    if len(calls) > most:
        raise CaldesignError(
            f"model.table has {len(calls):,} curves, more than the limit of {most:,}. Rows are one curve if they share "
            f"every input but {curves.along}. An exact Gaussian process on more is too slow: keep an evenly spread "
            "subset (see caldesign.support_points)."
        )
    grid, times = curves.grid, inputs[:, curves.column]
    result, room = np.full((len(calls), values.shape[1], len(grid)), np.nan), _SAME_TIME * np.ptp(grid)
    order = np.lexsort((times, which))
    for call, rows in enumerate(np.split(order, np.flatnonzero(np.diff(which[order])) + 1)):
        for response, column in enumerate(values.T):
            known = rows[np.isfinite(column[rows])]
            own = times[known]
            if (repeated := np.diff(own) == 0).any():
                raise CaldesignError(
                    f"model.table has {curves.along} = {own[1:][repeated][0]:g} twice in one curve: two rows share "
                    "every input. Keep one, or their mean."
                )
            if len(own) == len(grid) and np.abs(own - grid).max() <= room:
                result[call, response] = column[known]
            elif len(own) > 1 and own[0] <= grid[0] + room and own[-1] >= grid[-1] - room:
                result[call, response] = PchipInterpolator(own, column[known])(grid)
    if np.isnan(result).all():
        raise CaldesignError(
            f"model.table has no curve that covers series.grid, from {curves.along} = {grid[0]:g} to {grid[-1]:g}. "
            f"Rows are one curve if they share every input but {curves.along}. Narrow the grid, or remove it if each "
            "row is a simulation of its own."
        )
    return calls, result

"""The table of draws, such as an earlier posterior, that `joint_prior.samples` names."""

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.inputs.runs import read_cells
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.tables.columns import Column

MIN_SAMPLES = 10  # fewer show neither a spread nor a shape


def read_prior_samples(problem: Problem) -> Array | None:
    """Return (rows, the parameters whose prior is `samples`, in order), or None if there are none."""
    joint, key = problem.settings.joint_prior, "joint_prior.samples"
    columns = [Column(name, each.unit) for name, each in problem.settings.parameters.items() if each.prior == "samples"]
    if not (joint.samples and columns):
        return None
    cells = read_cells(problem, joint.samples, key, columns)
    where = f"{problem.source}: {key}: {cells.label}"
    # The covariance of q parameters is singular with fewer than q + 1 rows.
    distinct, needed = len(np.unique(cells.values, axis=0)), max(MIN_SAMPLES, len(columns) + 2)
    for column, values in zip(columns, cells.values.T, strict=True):
        if len(values) >= needed and np.ptp(values) == 0:
            raise CaldesignError(
                f"{where}, column {column.name!r}: every row has {values[0]:g}, so there are too few distinct rows "
                f"for a prior. To hold it fixed, write {column.name}: {{value: {values[0]:g}}}."
            )
    if distinct < needed:
        raise CaldesignError(
            f"{where} has {distinct} distinct row{'s' * (distinct != 1)}, but a prior needs at least {needed}. "
            "Give more samples, or state each prior by its distribution."
        )
    return cells.values

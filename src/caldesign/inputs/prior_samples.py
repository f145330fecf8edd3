"""The table of draws, such as an earlier posterior, that `joint_prior.samples` names. The prior judges their worth."""

from caldesign.inputs.runs import read_cells
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.tables.columns import Column


def read_prior_samples(problem: Problem) -> Array | None:
    """Return (rows, the parameters whose prior is `samples`, in order), or None if there are none."""
    joint = problem.settings.joint_prior
    columns = [Column(name, each.unit) for name, each in problem.settings.parameters.items() if each.prior == "samples"]
    if not (joint.samples and columns):
        return None
    return read_cells(problem, joint.samples, "joint_prior.samples", columns).values

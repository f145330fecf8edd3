"""Refuse the equalities that a design cannot follow: all but the linear ones, which the region itself keeps."""

import math

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.region import MAX_TRIALS, ONLY_LINEAR, Region

# On the unit cube: far less than the width of any region that can be sampled, and far more than rounding error.
_NUDGE = 1e-6


def refuse_series_along_a_component(problem: Problem) -> None:
    series, region = problem.settings.series, problem.region
    if series and (plane := region.constraints.equalities) and region.tied[region.names.index(series.along)]:
        raise CaldesignError(
            f"series.along is {series.along}, which is in the equality {plane.named}. It cannot change within a run "
            "while the other factors stay. Take it out of the equality, or drop series."
        )


def refuse_equalities(region: Region) -> None:
    """Refuse constraints that leave no room to move along the linear equalities, however they are written.

    Then the only settings that meet them are those that rounding happens to put there, and no search can move
    between these. An equality does no harm among candidates, categories, levels, or steps few enough to try all.
    """
    if not region.constrained or region.candidates is not None:
        return
    rng = stream(0, "equalities")
    points = np.resize(region.sample(8, rng), (256, len(region)))
    nudges = _NUDGE * rng.normal(size=points.shape)

    def holds_after_nudging(factors: Mask) -> Mask:
        moved: Array = 1 - np.abs(1 - np.abs(points + nudges * factors))  # reflected at the bounds
        return region.constraints.hold(
            np.where(factors | region.tied, region.relaxed_values(moved), region.values(points))
        )

    holds = holds_after_nudging(region.movable)
    if holds.all(axis=1).any():
        return
    alone = np.eye(len(region), dtype=bool) & region.movable
    tied = [f for f, own in zip(region.factors, alone, strict=True) if not holds_after_nudging(own).all(axis=1).any()]
    if tied and math.prod(factor.choices for factor in tied) <= MAX_TRIALS:
        return
    culprits = [
        repr(text) for text, column in zip(region.constraints.texts, holds.T, strict=True) if column.mean() < 0.75
    ]
    raise CaldesignError(
        f"constraints: {' together with '.join(culprits)} is an equality that is nonlinear, or not written as a "
        f"linear one. {ONLY_LINEAR}"
    )

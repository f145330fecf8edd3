"""What no design can be made for, found before a search or a simulation is paid for."""

import math

import numpy as np

from caldesign.design.series.space import run_space
from caldesign.design.weighting import weighting_of
from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.region import MAX_TRIALS, Region

# On the unit cube: far less than the width of any region that can be sampled, and far more than rounding error.
_NUDGE = 1e-6


def check_design(problem: Problem) -> None:
    refuse_equalities(problem.region)
    if problem.settings.series:
        run_space(problem, problem.region).sample(1, stream(0, "check"))  # refuses samples that no setting allows
    weighting_of(problem, {})  # refuses an sd_column or a column of trials for which no table has a value


def refuse_equalities(region: Region) -> None:
    """Refuse constraints that leave the region no volume, however they are written.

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
        return region.constraints.hold(np.where(factors, region.relaxed_values(moved), region.values(points)))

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
    example = f" ({tied[-1].name}, say)" if tied else ""
    raise CaldesignError(
        f"constraints: {' together with '.join(culprits)} is an equality, which a design cannot follow. Remove one "
        f"factor{example}, compute it from the others in the model (model.terms in a formula), and keep its range "
        "by inequalities. Or list the allowed settings in design.candidates."
    )

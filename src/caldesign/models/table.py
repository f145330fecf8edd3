"""A model given as a table of finished simulations."""

import hashlib

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.inputs.runs import factor_columns, read_cells
from caldesign.models.curve_table import gathered
from caldesign.models.curves import Curves
from caldesign.models.kinds import Kind
from caldesign.models.outcome import Outcome
from caldesign.models.outcome_table import with_outcomes, with_samples
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.problem.schema import MAX_SIMULATIONS
from caldesign.tables.columns import Column
from caldesign.tables.store import Table

# A constant column agrees with a fixed parameter if it does to the six digits that programs print by default.
_SAME_VALUE = 1e-5


class Tabulated(Kind):
    in_process = False

    @property
    def curves(self) -> Curves | None:
        return Curves.stated(self.problem)

    def check(self) -> None:
        read_simulations(self.problem)

    def contents(self) -> str:
        return super().contents() + hashlib.sha256(read_simulation_rows(self.problem).tobytes()).hexdigest()


def read_simulation_rows(problem: Problem) -> Array:
    """Return the factors, free parameters, fixed parameters (NaN if absent) and responses of `model.table`."""
    priors, stated = problem.priors, problem.settings.parameters
    columns = factor_columns(problem)
    columns += [
        Column(name, stated[name].unit, optional=name in priors.fixed) for name in [*priors.names, *priors.fixed]
    ]
    columns += [Column(each.name, each.unit, blank_ok=True) for each in problem.responses]
    advice = (
        "An exact Gaussian process on more is too slow. Keep an evenly spread subset (see "
        "caldesign.support_points), or fit an emulator of your own and name it as model.python."
    )
    name = problem.settings.model.table or ""
    if problem.settings.series:
        advice = f"If it holds whole curves, give series.grid: the limit then counts curves. {advice}"
    limits = {"max_rows": MAX_SIMULATIONS, "advice": advice} if not Curves.stated(problem) else {}
    rows = read_cells(problem, name, "model.table", columns, **limits).values
    if not len(rows):
        raise CaldesignError(f"{problem.source}: model.table: {name} has no rows below its header.")
    return rows


def read_simulations(problem: Problem) -> Table:
    """Return `model.table` in the form that `Simulator.run` gives, with a column for each fixed parameter it varies."""
    region, priors = problem.whole_region, problem.priors
    edges = np.cumsum([len(region), len(priors), len(priors.fixed)])
    inputs, values = np.split(read_simulation_rows(problem), edges[-1:], axis=1)
    if curves := Curves.stated(problem):
        inputs, values = gathered(curves, inputs, values, MAX_SIMULATIONS)
    settings, free, fixed = np.split(inputs, edges[:-1], axis=1)
    positive = [*(factor.log for factor in region.factors), *priors.logged]
    for name, column, logged in zip([*region.names, *priors.names], [*settings.T, *free.T], positive, strict=True):
        if curves and name == curves.along:
            continue
        if logged and column.min() <= 0:
            raise CaldesignError(f"model.table: {name} is on a log scale, but the table has {column.min():g}.")
        if np.ptp(column) == 0:
            mend = f" To hold it fixed, write {name}: {{value: {column[0]:g}}}." * (name in priors.names)
            raise CaldesignError(f"model.table: {name} never varies, so the table says nothing of its effect.{mend}")
    columns = region.columns(settings) | dict(zip(priors.names, free.T, strict=True))
    for (name, value), column in zip(priors.fixed.items(), fixed.T, strict=True):
        if not np.isnan(column).all() and _varies_about(name, value, column):
            columns[name] = column
    names = [each.name for each in problem.responses]
    for name, column in zip(names, values.swapaxes(0, 1), strict=True):
        if np.isnan(column).all():
            raise CaldesignError(f"model.table omits the response {name!r}: its column is empty.")
    if curves:
        outcomes = [curves.outcome(dict(zip(names, each, strict=True)), names, strict=True) for each in values]
        return with_samples(problem, curves, with_outcomes(problem, columns, outcomes, [""] * len(values)), outcomes)
    outcomes = [Outcome.in_order(row, names, "no response") for row in values.tolist()]
    return with_outcomes(problem, columns, outcomes, [""] * len(values))


def _varies_about(name: str, value: float, column: Array) -> bool:
    """Return whether a fixed parameter's column varies, refusing one that cannot tell of the model at `value`."""
    low, high = column.min(), column.max()
    if low == high and not np.isclose(low, value, rtol=_SAME_VALUE, atol=0):
        raise CaldesignError(
            f"parameters.{name} is held at {value:g}, but every row of model.table has {low:g}. "
            "Use that value, or simulations made at yours."
        )
    # Scattered points stop short of their range by about one gap.
    margin = (high - low) * min(2 / len(column), 0.2)
    if low < high and not low - margin <= value <= high + margin:
        raise CaldesignError(
            f"parameters.{name} is held at {value:g}, but model.table covers it only from {low:g} to {high:g}. "
            "Use a value in that range, or add simulations."
        )
    return bool(low < high)

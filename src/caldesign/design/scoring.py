"""The user's own runs, measured as a design is, and beside the problem's design."""

import numpy as np

from caldesign.design.costs import with_costs
from caldesign.design.diagnostics import measures_of
from caldesign.design.exact import Exact, samples_of
from caldesign.design.outlook import Measure, Outlook, measure_row
from caldesign.design.planning import Planning
from caldesign.design.yardstick import Judged, efficiency_against
from caldesign.errors import warn
from caldesign.problem.measurements import Measurements, warn_if_outside
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table, from_records


def given_design(problem: Problem, rows: Measurements) -> Table:
    """Return a table of settings as a design, with any columns that size its noise."""
    columns = {"run": np.arange(1, len(rows) + 1), "role": np.full(len(rows), "given")}
    return Table(columns | rows.labels | problem.whole_region.columns(rows.settings) | rows.columns)


def scored(planning: Planning, design: Table, ours: Table) -> Table:
    """Return the diagnostics of `design`, with its size, its prediction errors and its efficiency against `ours`."""
    problem, samples = planning.problem, samples_of(planning, design)
    measures = [Measure("runs", len(np.unique(design["run"])))]
    measures.append(
        Measure("relative_efficiency", efficiency_against(Exact(planning), samples, samples_of(planning, ours)))
    )
    design = Table(design.columns | {"role": np.full(len(design), "given")})
    measures += measures_of(planning, design, Judged(planning, design).by_draw())
    measures += Outlook(planning).prediction_errors(samples)
    return from_records([measure_row(each, problem.responses[0].keyed) for each in measures])


def warn_of_given(planning: Planning, design: Table) -> None:
    """Say where the user's runs break the problem's own rules, since the problem's design is bound by them."""
    problem, samples = planning.problem, samples_of(planning, design)
    region, options = problem.whole_region, problem.design
    values = region.values_in(design)
    blends = " The model is evaluated at the nearest setting that meets the equalities." * bool(region.tied.any())
    warn_if_outside(region, values, "of your runs", f"They are scored all the same.{blends}")
    if options.max_cost and (cost := with_costs(problem, design)["cost"].sum()) > options.max_cost * (1 + 1e-9):
        warn(f"Your runs cost {cost:.6g}, which is more than design.max_cost, {options.max_cost:g}.")
    if options.blocks and samples.blocks is not None:
        if len(blocks := np.unique(samples.blocks)) == 1 < options.blocks.count:
            warn("Your runs have no block column, or one label in it, and are scored as one block.")
        for name in options.blocks.fixed:
            if any(len(np.unique(design[name][samples.blocks == block])) > 1 for block in blocks):
                warn(f"{name} changes within a block of your runs, though design.blocks.fixed lists it.")
    if not (estimable := Exact(planning).aim_at(samples).estimable(samples)).all():
        share = f" for {(~estimable).mean():.0%} of the draws" * bool(estimable.any())
        warn(f"Your runs cannot {Exact(planning).aim_in_words}{share}. Their expected sds rest on the priors.")

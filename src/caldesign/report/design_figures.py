"""Figures of a design: its runs, the local optima behind them, and the worth of other budgets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from caldesign.design.local_model import LocalModel
from caldesign.design.planning import Planning
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.problem import Problem
from caldesign.report import plotting
from caldesign.report.run_curves import planned_curves
from caldesign.report.simplex import Triangle
from caldesign.report.style import Figure, restyle, ticker
from caldesign.report.wording import link_label, number, with_unit
from caldesign.tables.store import Table

MOST_RESPONSES = 11  # that get a panel: with the parameters' own, four rows of three
FEW_RUNS = 4  # of a series, whose rows of samples fit in a low panel


def design_figures(planning: Planning, design: Table, budget: Table) -> Iterator[tuple[str, Figure]]:
    yield "design", runs_figure(planning.problem, design)
    if planning.problem.settings.series:
        yield "planned_curves", planned_curves(planning, design)
    yield "local_optima", _local_optima(planning)
    yield "budget", _budget(planning, budget, len(np.unique(design["run"])))


def runs_figure(problem: Problem, design: Table) -> Figure:
    region, existing = problem.whole_region, problem.existing.settings[:200]
    values = np.vstack([region.values_in(design), existing])
    roles = np.append(design["role"], ["existing"] * len(existing))
    runs = np.arange(1, len(values) + 1)
    if problem.settings.series:
        own = np.unique(design.columns.get("run", runs[: len(design)]), return_inverse=True)[1] + 1
        runs = np.append(own, own.max() + problem.existing.labels.get("run", runs[:0])[:200])
    if not problem.settings.series and len(region) <= 4 + bool(triangle := Triangle.of(region)):
        pairs: list[tuple[int, ...]] = list(combinations(range(len(region)), 2)) or [(0,)]
        if triangle:
            pairs = [triangle.components, *(pair for pair in pairs if not region.tied[list(pair)].all())]
        figure, axes = plotting.panels(len(pairs), 3, height=4.2 if len(pairs) == 1 < len(region) else 2.8)
        for panel, pair in zip(axes, pairs, strict=True):
            plotting.show_design(panel, region, values, roles, pair)
    else:
        is_tall = problem.settings.series and runs.max() > FEW_RUNS
        figure, axes = plotting.panels(len(region), 3, height=3.2 if is_tall else 1.9)
        for index, (panel, factor) in enumerate(zip(axes, region.factors, strict=True)):
            is_time = problem.settings.series and factor.name == problem.settings.series.along
            rows = np.arange(len(runs)) if is_time else np.unique(runs, return_index=True)[1]
            plotting.mark_runs(
                panel, np.column_stack([values[:, index], runs])[rows], roles[rows], 28 if len(values) <= 40 else 12
            )
            plotting.factor_axis(panel, "x", factor, values[:, index])
            panel.set_ylabel("run")
            panel.locator_params(axis="y", integer=True, nbins=4, min_n_ticks=1)
    plotting.shared_legend(figure)
    return figure


def _local_optima(planning: Planning) -> Figure:
    """Draw the D-optimal points over the information of a run, and each response's extrema over that response."""
    problem, region, local = planning.problem, planning.problem.whole_region, planning.local
    central, responses = _central_model(planning), problem.responses[:MOST_RESPONSES]

    def sensitivity(points: Array) -> Array:
        return np.linalg.norm(central.rows(points) * central.prior_sds, axis=(1, 2))

    def mean(index: int) -> Callable[[Array], Array]:
        return lambda points: central.draw.evaluate(points)[:, index]

    points, values, roles = region.points_in(local), region.values_in(local), local["role"]
    pair = plotting.most_active(region, mean(0) if len(responses) == 1 else sensitivity, planning.reference[:64])
    through = points[np.nan_to_num(sensitivity(points[:200])).argmax()]
    figure, axes = plotting.panels(1 + len(responses), 3, width=4.6, height=3.8)
    change = with_unit(responses[0].name, responses[0].unit) if central.weighting.is_uniform else "noise sds"
    cases: list[tuple[Callable[[Array], Array], Mask, str, str]] = [
        (sensitivity, roles == "d_optimal", "Sensitivity to the parameters", f"change in {change} per prior sd")
    ]
    for index, response in enumerate(responses):
        shown = (local["response"] == response.name) if response.keyed else roles != "d_optimal"
        title = plotting.short(f"The model of {response.name}") if response.keyed else "The model"
        label = (
            f"probability of {response.name}"
            if response.kind == "binomial"
            else with_unit(response.name, response.unit)
        )
        cases.append((mean(index), shown, title, label))
    for panel, (function, shown, title, label) in zip(axes, cases, strict=True):
        side = 41 if planning.model.cheap else 13
        drawn = plotting.show_slice(panel, region, function, through, pair, side, cmap="Greys", alpha=0.55)
        places = plotting.places_of(region, values[shown], pair)
        if len(pair) == 1:
            places = np.column_stack([places, function(points[shown])]) if shown.any() else np.empty((0, 2))
            restyle()
            panel.set_ylabel(plotting.short(label))
        elif drawn is not None:
            figure.colorbar(drawn, ax=panel, label=plotting.short(label, 50))
        plotting.mark_runs(panel, places, roles[shown], 35, count=False)
        panel.set_title(title)
    held = [
        f"{name} = {number(column[0].item())}"
        for index, (name, column) in enumerate(region.columns(planning.region.values(through[None])).items())
        if index not in pair and not (region.tied[index] and region.tied[list(pair)].any())
    ]
    if 0 < region.tied[list(pair)].sum() < region.tied.sum():
        held.append("blends in which the other components make up the total")
    if held:
        figure.suptitle(plotting.short(f"Shading is for {', '.join(held)}; optima are projected.", 130), fontsize=8)
    plotting.shared_legend(figure)
    return figure


def _central_model(planning: Planning) -> LocalModel:
    """Return the draw nearest to the median. A surrogate is shown by its mean, not by that draw's realisation."""
    priors, draws = planning.problem.priors, list(planning.trusted.values())
    warped = priors.warp(np.array([each.draw.parameters for each in draws]))
    central = draws[(((warped - np.median(warped, axis=0)) / priors.spread) ** 2).sum(axis=1).argmin()]
    return replace(central, draw=replace(central.draw, model=planning.model)) if planning.problem.surrogate else central


def _budget(planning: Planning, budget: Table, runs: int) -> Figure:
    responses = planning.problem.responses[:MOST_RESPONSES]
    figure, axes = plotting.panels(1 + len(responses), 3, width=4.6, height=3.2)
    *errors, shares = axes
    size = "cost" if planning.problem.design.has_cost else "runs"
    labels = {
        "prediction_error_exact_model": "if the model is exact",
        "prediction_error_with_discrepancy": "with a discrepancy",
    }
    for panel, response in zip(errors, responses, strict=True):
        own = budget.take(budget["response"] == response.name) if response.keyed else budget
        for (quantity, label), colour in zip(labels.items(), plotting.COLOURS, strict=False):
            if len(rows := own.take(own["quantity"] == quantity)):
                panel.plot(rows[size], rows["value"], "o-", color=colour, label=label)
        panel.set(title="Expected prediction error", ylabel=plotting.short(link_label(response)))
    errors[0].legend()
    lines = []
    for name in planning.problem.reported:
        rows = budget.take((budget["quantity"] == "expected_sd_over_prior_sd") & (budget["parameter"] == name))
        lines += shares.plot(rows[size], rows["value"], "o-")
    shares.legend(
        lines,
        [plotting.short(name, 20) for name in planning.problem.reported],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    shares.set(title="Uncertainty left in each parameter", ylabel="share of the prior's sd")
    shares.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    for panel in axes:
        panel.axvline(budget[size][budget["runs"] == runs][0], color=plotting.GREY, linestyle=":")
        panel.set(xlabel="cost" if size == "cost" else "new runs", ylim=(0, None))
        if size == "runs":
            panel.set_xticks(np.unique(budget["runs"]))
    return figure

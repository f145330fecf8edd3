"""Figures of a design: its runs, the local optima behind them, and the worth of other budgets."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from caldesign.design.planning import Planning
from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array
from caldesign.report import plotting
from caldesign.report.wording import number, with_unit
from caldesign.tables.store import Table


def design_figures(planning: Planning, design: Table, budget: Table) -> Iterator[tuple[str, Figure]]:
    yield "design", _runs(planning, design)
    yield "local_optima", _local_optima(planning)
    yield "budget", _budget(planning, budget, len(design))


def _runs(planning: Planning, design: Table) -> Figure:
    region, existing = planning.problem.whole_region, planning.problem.existing.settings[:200]
    values = np.vstack([region.values_in(design), existing])
    roles = np.append(design["role"], ["existing"] * len(existing))
    if len(region) <= 4:
        pairs: list[tuple[int, ...]] = list(combinations(range(len(region)), 2)) or [(0,)]
        figure, axes = plotting.panels(len(pairs), 3, height=4.2 if len(region) == 2 else 2.8)
        for panel, pair in zip(axes, pairs, strict=True):
            plotting.show_design(panel, region, values, roles, pair)
    else:
        figure, axes = plotting.panels(len(region), 3, height=1.9)
        for index, (panel, factor) in enumerate(zip(axes, region.factors, strict=True)):
            places = np.column_stack([values[:, index], np.arange(1, len(values) + 1)])
            plotting.mark_runs(panel, places, roles, 28 if len(values) <= 40 else 12)
            plotting.factor_axis(panel, "x", factor, values[:, index])
            panel.set_ylabel("run")
            panel.locator_params(axis="y", integer=True, nbins=4)
    plotting.shared_legend(figure)
    return figure


def _local_optima(planning: Planning) -> Figure:
    problem, region, local = planning.problem, planning.problem.whole_region, planning.local
    parameters = np.array([draw.parameters for draw in planning.models.values()])
    gaps = (
        problem.priors.warp(parameters) - np.median(problem.priors.warp(parameters), axis=0)
    ) / problem.priors.spread
    central = Draw(planning.model, parameters[(gaps**2).sum(axis=1).argmin()], region)
    scale = problem.priors.scale_at(central.parameters)

    def sensitivity(points: Array) -> Array:
        return np.linalg.norm(central.sensitivities(points)[1] * scale, axis=1)

    points, values, roles = region.points_in(local), region.values_in(local), local["role"]
    pair = plotting.most_active(region, central.response, planning.reference[:64])
    through = points[np.nan_to_num(sensitivity(points[:200])).argmax()]
    figure, axes = plotting.panels(2, width=4.6, height=3.8)
    response = with_unit(problem.response, problem.settings.response.unit)
    cases = (
        (
            sensitivity,
            roles == "d_optimal",
            "Sensitivity to the parameters",
            f"change in {response} per prior sd",
        ),
        (central.response, roles != "d_optimal", "The model", response),
    )
    for panel, (function, shown, title, label) in zip(axes, cases, strict=True):
        side = 41 if planning.model.cheap else 13
        drawn = plotting.show_slice(panel, region, function, through, pair, side, cmap="Greys", alpha=0.55)
        places = values[shown][:, pair]
        if len(pair) == 1:
            places = np.column_stack([places, function(points[shown])]) if shown.any() else np.empty((0, 2))
            panel.set_ylabel(plotting.short(label))
        elif drawn is not None:
            figure.colorbar(drawn, ax=panel, label=plotting.short(label, 50))
        plotting.mark_runs(panel, places, roles[shown], 35, count=False)
        panel.set_title(title)
    held = [
        f"{name} = {number(column[0].item())}"
        for index, (name, column) in enumerate(region.columns(region.values(through[None])).items())
        if index not in pair
    ]
    if held:
        figure.suptitle(plotting.short(f"Shading is for {', '.join(held)}; optima are projected.", 130), fontsize=8)
    plotting.shared_legend(figure)
    return figure


def _budget(planning: Planning, budget: Table, runs: int) -> Figure:
    figure, (errors, shares) = plotting.panels(2, width=4.6, height=3.2)
    labels = {
        "prediction_error_exact_model": "if the model is exact",
        "prediction_error_with_discrepancy": "with a discrepancy",
    }
    for (quantity, label), colour in zip(labels.items(), plotting.COLOURS, strict=False):
        if len(rows := budget.take(budget["quantity"] == quantity)):
            errors.plot(rows["runs"], rows["value"], "o-", color=colour, label=label)
    errors.legend()
    response = with_unit(planning.problem.response, planning.problem.settings.response.unit)
    errors.set(title="Expected prediction error", ylabel=plotting.short(response))
    lines = []
    for name in planning.problem.priors.names:
        rows = budget.take((budget["quantity"] == "expected_sd_over_prior_sd") & (budget["parameter"] == name))
        lines += shares.plot(rows["runs"], rows["value"], "o-")
    shares.legend(
        lines,
        [plotting.short(name, 20) for name in planning.problem.priors.names],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    shares.set(title="Uncertainty left in each parameter", ylabel="share of the prior's sd")
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    for panel in (errors, shares):
        panel.axvline(runs, color=plotting.GREY, linestyle=":")
        panel.set(xlabel="new runs", xticks=np.unique(budget["runs"]), ylim=(0, None))
    return figure

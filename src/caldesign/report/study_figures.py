"""Figures of a study: the designs, the simulated reality, and who predicted it best."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array, evenly
from caldesign.report import plotting
from caldesign.report.catalogue import MOST_RESPONSES
from caldesign.report.study_text import by_response
from caldesign.report.style import Axes, Figure, ticker
from caldesign.report.wording import link_label, number, with_unit
from caldesign.study.truth import Truth
from caldesign.tables.store import Table

_REACH = 3.2  # deviations of the largest discrepancy that its axis or colours span


def study_figures(truth: Truth, designs: list[Table], study: Table, ratios: Table) -> Iterator[tuple[str, Figure]]:
    region = truth.problem.whole_region
    names = list(dict.fromkeys(study["design"].tolist()))
    model, points = Draw(truth.model, truth.parameters, region), region.points(truth.test_settings[:64])
    spread = np.maximum(np.nanstd(model.evaluate(points), axis=0), 1e-300)
    pair = plotting.most_active(region, lambda points: model.evaluate(points) / spread, points)
    yield "rmspe_ratio", _ratios(ratios, names)
    yield "designs", _designs(truth, dict(zip(names, designs, strict=True)), pair)
    yield "discrepancy_growth", _growth(truth, pair)
    yield "observed_against_model", _observed(truth)
    yield "error_ratios", _error_ratios(truth, study, ratios.details["baseline"])


def _ratios(ratios: Table, names: list[str]) -> Figure:
    parts = list(by_response(ratios).items())[:MOST_RESPONSES]
    figure, axes = plotting.panels(len(parts), 2, *((7.5, 3.8) if len(parts) == 1 else (4.6, 2.8)))
    for panel, (response, rows) in zip(axes, parts, strict=True):
        _show_ratios(panel, rows, names)
        panel.set_title(plotting.short(response))
    plotting.shared_legend(figure)
    return figure


def _show_ratios(panel: Axes, ratios: Table, names: list[str]) -> None:
    baseline, variances = ratios.details["baseline"], np.unique(ratios["tau2"])
    few = len(variances) <= 8
    for index, name in enumerate(names):
        rows, colour = ratios.take(ratios["design"] == name), plotting.COLOURS[index % len(plotting.COLOURS)]
        label = f" {plotting.short(name, 24)}"
        if name == baseline:
            panel.axhline(1, color=colour, label=f"{label} (baseline)")
        elif few:
            places = np.arange(len(rows)) + 0.08 * (index - len(names) / 2)
            bars = np.abs([rows["low"] - rows["ratio"], rows["high"] - rows["ratio"]])
            panel.errorbar(places, rows["ratio"], np.nan_to_num(bars), fmt="o", color=colour, capsize=3, label=label)
        else:
            panel.plot(rows["tau2"], rows["ratio"], color=colour, label=label)
            panel.fill_between(rows["tau2"], rows["low"], rows["high"], color=colour, alpha=0.15, linewidth=0)
    if few:
        panel.set_xticks(range(len(variances)), [number(value, 3) for value in variances])
        panel.set_xlim(-0.5, len(variances) - 0.5)
    shown = np.concatenate([ratios[name] for name in ("ratio", "low", "high")])
    if np.nanmax(shown) > 4:
        plotting.plain_log_axis(panel, "y", np.nanmin(shown), np.nanmax(shown))
    elif np.nanmin(shown) < 0.98:
        panel.locator_params(axis="y", nbins=12)
        panel.set_ylim(bottom=max(each for each in [0, *panel.get_yticks()] if each <= np.nanmin(shown)))
    panel.set(xlabel="variance of the discrepancy, τ²", ylabel="RMSPE ratio")


def _designs(truth: Truth, designs: dict[str, Table], pair: tuple[int, ...]) -> Figure:
    region = truth.problem.whole_region
    figure, axes = plotting.panels(len(designs), 3, height=2.8 if len(pair) > 1 else 2.0)
    for panel, (name, design) in zip(axes, designs.items(), strict=True):
        plotting.show_design(panel, region, region.values_in(design), design["role"], pair)
        panel.set_title(plotting.short(name), pad=10)
    if len(region) > max(len(pair), 2):
        figure.suptitle(
            f"Projected onto {('one', 'two', 'three')[len(pair) - 1]} of the {len(region)} factors", fontsize=8
        )
    plotting.shared_legend(figure)
    return figure


def _growth(truth: Truth, pair: tuple[int, ...]) -> Figure:
    region, responses = truth.problem.whole_region, truth.problem.responses[:MOST_RESPONSES]
    variances = truth.variances[evenly(len(truth.variances), 4)]
    figure, rows = plotting.panel_rows(len(responses), len(variances), width=2.6, height=2.5)
    through = region.points(truth.test_settings[:1])[0]
    for column, (response, axes) in enumerate(zip(responses, rows, strict=True)):
        reach, drawn = _REACH * np.sqrt(variances[:, column].max()) or 1.0, None
        label = plotting.short("discrepancy" + f" in {link_label(response)}" * (len(responses) > 1), 26)
        for panel, tau2 in zip(axes, variances[:, column], strict=True):
            discrepancy = partial(_discrepancy, truth, column, tau2, reach)
            drawn = plotting.show_slice(
                panel, region, discrepancy, through, pair, 31, cmap="RdBu_r", vmin=-reach, vmax=reach
            )
            panel.set_title(f"τ² = {number(tau2, 3)}")
            if len(pair) == 1:
                panel.set(ylim=(-reach, reach), ylabel=label)
        if drawn is not None:
            figure.colorbar(drawn, ax=axes, label=label, ticks=ticker.MaxNLocator(5, symmetric=True))
    return figure


def _discrepancy(truth: Truth, column: int, tau2: float, reach: float, points: Array) -> Array:
    unit = truth.discrepancy(truth.problem.whole_region.relaxed_values(points), 0)[:, column]
    return np.clip(np.sqrt(tau2) * unit, -reach, reach)


def _ends(truth: Truth) -> list[int]:
    """Return the places of the least and the greatest τ²."""
    return [0, -1] if len(truth.variances) > 1 else [0]


def _observed(truth: Truth) -> Figure:
    tests, ends, responses = truth.test_settings[:1000], _ends(truth), truth.problem.responses[:MOST_RESPONSES]
    model, measured = truth.expected(tests), truth.measure(tests, 0, "test noise")
    figure, rows = plotting.panel_rows(len(responses), len(ends), width=4.0, height=3.2)
    for column, (response, axes) in enumerate(zip(responses, rows, strict=True)):
        label = plotting.short(f"simulated {with_unit(response.name, response.unit)}")
        for panel, index in zip(axes, ends, strict=True):
            panel.plot(model[:, column], measured[index, :, column], ".", color=plotting.BLUE, markersize=3)
            panel.axline((float(np.nanmean(model[:, column])),) * 2, slope=1, color="black", linewidth=0.8)
            panel.set(title=f"τ² = {number(truth.variances[index, column], 3)}", xlabel="model", ylabel=label)
    return figure


def _error_ratios(truth: Truth, study: Table, baseline: str) -> Figure:
    ends, responses = _ends(truth), truth.problem.responses[:MOST_RESPONSES]
    figure, rows = plotting.panel_rows(len(responses), len(ends), width=4.4, height=3.0)
    for column, (response, axes) in enumerate(zip(responses, rows, strict=True)):
        own = [each for each in study.details["first_repeat"] if each["response"] == response.name]
        errors = {each["design"]: np.maximum(np.array(each["errors"], dtype=float), 1e-300) for each in own}
        names = [name for name in errors if name != baseline] or [baseline]
        for panel, index in zip(axes, ends, strict=True):
            ratios = [errors[name][index] / errors[baseline][index] for name in names]
            boxes = [each[np.isfinite(each)] for each in ratios]
            labels = [plotting.short(name, 13) for name in names]
            panel.boxplot(
                boxes, tick_labels=labels, whis=(5, 95), showfliers=False, medianprops={"color": plotting.RED}
            )
            panel.axhline(1, color=plotting.BLUE, linewidth=0.8)
            plotting.plain_log_axis(panel, "y", *np.quantile(np.concatenate(boxes), [0.05, 0.95]))
            title = f"{response.name}, " * (len(responses) > 1) + f"τ² = {number(truth.variances[index, column], 3)}"
            panel.set(title=plotting.short(title), ylabel=plotting.short(f"error over that of {baseline}"))
    return figure

"""Figures of a study: the designs, the simulated reality, and who predicted it best."""

from collections.abc import Iterator

import numpy as np

from caldesign.models.model import Draw
from caldesign.numerics.arrays import Array, evenly
from caldesign.report import plotting
from caldesign.report.style import Figure, ticker
from caldesign.report.wording import with_unit
from caldesign.study.truth import Truth
from caldesign.tables.store import Table


def study_figures(truth: Truth, designs: list[Table], study: Table, ratios: Table) -> Iterator[tuple[str, Figure]]:
    region = truth.problem.whole_region
    names = list(dict.fromkeys(study["design"].tolist()))
    model = Draw(truth.model, truth.parameters, region)
    pair = plotting.most_active(region, model.response, region.points(truth.test_settings[:64]))
    yield "rmspe_ratio", _ratios(ratios, names)
    yield "designs", _designs(truth, dict(zip(names, designs, strict=True)), pair)
    yield "discrepancy_growth", _growth(truth, pair)
    yield "observed_against_model", _observed(truth)
    yield "error_ratios", _error_ratios(truth, study, ratios.details["baseline"])


def _ratios(ratios: Table, names: list[str]) -> Figure:
    figure, (panel,) = plotting.panels(1, width=7.5, height=3.8)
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
        panel.set_xticks(range(len(variances)), [f"{value:g}" for value in variances])
        panel.set_xlim(-0.5, len(variances) - 0.5)
    shown = np.concatenate([ratios[name] for name in ("ratio", "low", "high")])
    if np.nanmax(shown) > 4:
        plotting.plain_log_axis(panel, "y", np.nanmin(shown), np.nanmax(shown))
    elif np.nanmin(shown) < 0.98:
        panel.locator_params(axis="y", nbins=12)
        panel.set_ylim(bottom=max(each for each in [0, *panel.get_yticks()] if each <= np.nanmin(shown)))
    panel.set(xlabel="variance of the discrepancy, τ²", ylabel="RMSPE ratio")
    plotting.shared_legend(figure)
    return figure


def _designs(truth: Truth, designs: dict[str, Table], pair: tuple[int, ...]) -> Figure:
    region = truth.problem.whole_region
    figure, axes = plotting.panels(len(designs), 3, height=2.8 if len(pair) == 2 else 2.0)
    for panel, (name, design) in zip(axes, designs.items(), strict=True):
        plotting.show_design(panel, region, region.values_in(design), design["role"], pair)
        panel.set_title(plotting.short(name), pad=10)
    if len(region) > 2:
        figure.suptitle(f"Projected onto two of the {len(region)} factors", fontsize=8)
    plotting.shared_legend(figure)
    return figure


def _growth(truth: Truth, pair: tuple[int, ...]) -> Figure:
    region = truth.problem.whole_region
    variances = np.array(truth.variances)[evenly(len(truth.variances), 4)]
    figure, axes = plotting.panels(len(variances), width=2.6, height=2.5)
    reach = 3.2 * np.sqrt(variances.max()) or 1.0
    through, drawn = region.points(truth.test_settings[:1])[0], None
    for panel, tau2 in zip(axes, variances, strict=True):

        def discrepancy(points: Array, size: float = np.sqrt(tau2)) -> Array:
            return np.clip(size * truth.discrepancy(region.relaxed_values(points), 0), -reach, reach)

        drawn = plotting.show_slice(
            panel, region, discrepancy, through, pair, 31, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        panel.set_title(f"τ² = {tau2:g}")
        if len(pair) == 1:
            panel.set(ylim=(-reach, reach), ylabel="discrepancy")
    if drawn is not None:
        figure.colorbar(drawn, ax=axes, label="discrepancy", ticks=ticker.MaxNLocator(5, symmetric=True))
    return figure


def _ends(truth: Truth) -> dict[int, float]:
    return {0: truth.variances[0], -1: truth.variances[-1]} if len(truth.variances) > 1 else {0: truth.variances[0]}


def _observed(truth: Truth) -> Figure:
    tests, ends = truth.test_settings[:1000], _ends(truth)
    model, measured = truth.model.response(tests, truth.parameters), truth.measure(tests, 0, "test noise")
    response = with_unit(truth.problem.response, truth.problem.settings.response.unit)
    figure, axes = plotting.panels(len(ends), width=4.0, height=3.2)
    for panel, (index, tau2) in zip(axes, ends.items(), strict=True):
        panel.plot(model, measured[index], ".", color=plotting.BLUE, markersize=3)
        panel.axline((model.mean(),) * 2, slope=1, color="black", linewidth=0.8)
        panel.set(title=f"τ² = {tau2:g}", xlabel="model", ylabel=plotting.short(f"simulated {response}"))
    return figure


def _error_ratios(truth: Truth, study: Table, baseline: str) -> Figure:
    errors = {each["design"]: np.maximum(each["errors"], 1e-300) for each in study.details["first_repeat"]}
    names, ends = [name for name in errors if name != baseline] or [baseline], _ends(truth)
    figure, axes = plotting.panels(len(ends), width=4.4, height=3.0)
    for panel, (index, tau2) in zip(axes, ends.items(), strict=True):
        ratios = [errors[name][index] / errors[baseline][index] for name in names]
        boxes = [each[np.isfinite(each)] for each in ratios]
        labels = [plotting.short(name, 13) for name in names]
        panel.boxplot(boxes, tick_labels=labels, whis=(5, 95), showfliers=False, medianprops={"color": plotting.RED})
        panel.axhline(1, color=plotting.BLUE, linewidth=0.8)
        plotting.plain_log_axis(panel, "y", *np.quantile(np.concatenate(boxes), [0.05, 0.95]))
        panel.set(title=f"τ² = {tau2:g}", ylabel=plotting.short(f"error over that of {baseline}"))
    return figure

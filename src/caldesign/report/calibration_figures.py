"""Figures of a calibration: the fit, the residuals and the discrepancy, with panels for each response."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.prediction import INTERVAL
from caldesign.calibration.result import Calibration
from caldesign.noise.noise import ABOVE, BELOW
from caldesign.numerics.arrays import Array, Indices, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.factors import Factor
from caldesign.problem.responses import Response
from caldesign.report import plotting
from caldesign.report.catalogue import MOST_RESPONSES
from caldesign.report.plotting import BLUE, GREY, ORANGE, RED
from caldesign.report.posterior_figure import posterior_figure
from caldesign.report.run_curves import measured_curves
from caldesign.report.style import Axes, Figure
from caldesign.report.wording import with_unit
from caldesign.tables.store import Table

_MOST_POINTS = 3000
_FEW_POINTS = 200  # with more, markers are small and have no bars
_MOST_FACTORS = 3  # shown for each of several responses: those along which the most happens
_VISIBLE = 0.02  # of the band's width: a smaller correction gets no line of its own
_LOG_RANGE = 30  # noise that grows with the signal gets log axes when the values span this ratio
_CENSORED = {BELOW: ("v", "below a limit"), ABOVE: ("^", "above a limit")}


@dataclass(frozen=True)
class _Points:
    """The measurements of one response that are drawn, with their rows of the residuals table.

    `to_typical` turns a count of successes into one out of the typical number of trials, and is otherwise 1.
    """

    response: Response
    settings: Array
    censoring: Indices
    rows: Table
    standardised: Array
    to_typical: Array

    @property
    def label(self) -> str:
        return with_unit(self.response.name, self.response.unit)

    @property
    def is_logged(self) -> bool:
        values = np.append(self.rows["observed"], self.rows["model"])
        grows = self.response.kind in ("lognormal", "proportional")
        return bool(grows and values.min() > 0 and values.max() > _LOG_RANGE * values.min())

    def mark(self, panel: Axes, x: Array, y: Array, colour: str, label: str | None = None) -> None:
        """Draw dots, and for censored measurements triangles at the limit that point to where the value lies."""
        size, exact = 4.5 if len(x) < _FEW_POINTS else 1.8, self.censoring == 0
        panel.plot(x[exact], y[exact], "o", color=colour, markersize=size, label=label)
        for side, (marker, meaning) in _CENSORED.items():
            if (some := self.censoring == side).any():
                panel.plot(x[some], y[some], marker, color=RED, mfc="none", markersize=size + 2, label=meaning)


def calibration_figures(fit: Calibration, residuals: Table) -> Iterator[tuple[str, Figure]]:
    points = list(_points(fit, residuals))[:MOST_RESPONSES]
    yield "posterior", posterior_figure(fit)
    yield "observed", _observed(fit, points)
    if fit.problem.settings.series:
        yield "curves", measured_curves(fit)
    yield "residuals", _residuals(fit.problem.whole_region.factors, points)
    yield "discrepancy", _discrepancy(fit, points)


def _points(fit: Calibration, residuals: Table) -> Iterator[_Points]:
    data, standardised, start = fit.data, fit.standardised_residuals(), 0
    for index, response in enumerate(fit.problem.responses):
        measured = np.flatnonzero(data.present[:, index])
        shown = evenly(len(measured), _MOST_POINTS)
        some, cells, start = data.take(measured[shown]), start + shown, start + len(measured)
        column = response.columns.get("trials")
        to_typical = data.typical()[column] / some.columns[column] if column else np.ones(len(some))
        yield _Points(
            response, some.settings, some.censoring[:, index], residuals.take(cells), standardised[cells], to_typical
        )


def _observed(fit: Calibration, points: list[_Points]) -> Figure:
    factors = fit.problem.whole_region.factors
    along = _along(factors[0], 120 if fit.model.cheap else 30)
    forecast = fit.forecast(along[:, None]) if len(factors) == 1 else None
    figure, rows = plotting.panel_rows(len(points), 2 if forecast else 1, width=4.4, height=3.7)
    for index, (each, axes) in enumerate(zip(points, rows, strict=True)):
        _left_out(axes[0], each)
        if not forecast:
            continue
        alone, mean, low, high = (getattr(forecast, key)[:, index] for key in ("model_mean", "mean", "low", "high"))
        _band(axes[1], factors[0], along, mean, low, high, "prediction")
        if (np.abs(alone - mean) > _VISIBLE * (high - low)).any():
            axes[1].plot(along, alone, "x" if factors[0].levels else "--", color=ORANGE, label="model alone")
        each.mark(axes[1], each.settings[:, 0], each.rows["observed"] * each.to_typical, "black", "measured")
        plotting.factor_axis(axes[1], "x", factors[0], each.settings[:, 0])
        column = each.response.columns.get("trials")
        axes[1].set_ylabel(
            plotting.short(each.label + (f" per {fit.data.typical()[column]:g} trials" if column else ""))
        )
        if each.is_logged:
            least, most = each.rows["observed"].min(), each.rows["observed"].max()
            plotting.plain_log_axis(axes[1], "y", least, most)
            axes[1].set_ylim(least / 3, most * 3)
    plotting.shared_legend(figure)
    return figure


def _left_out(panel: Axes, points: _Points) -> None:
    """Draw each measurement against its prediction from the others."""
    observed, mean, sd = (points.rows[key] for key in ("observed", "loo_mean", "loo_sd"))
    if len(observed) < _FEW_POINTS:
        ends = mean + np.outer([-INTERVAL, INTERVAL], sd)
        if points.response.kind == "lognormal":  # the lognormal distribution that has this mean and sd
            sigma = np.sqrt(np.log1p((sd / mean) ** 2))
            ends = mean * np.exp(np.outer([-INTERVAL, INTERVAL], sigma) - sigma**2 / 2)
        elif points.response.noise.link.name != "identity":
            ends = np.maximum(ends, 0)
        panel.hlines(observed, *ends, color=BLUE, linewidth=0.7, alpha=0.6)
    points.mark(panel, mean, observed, "black", "measured")
    least, most = np.nanmin([observed, mean]), np.nanmax([observed, mean])
    panel.plot([least, most], [least, most], color=GREY, linewidth=0.8, zorder=1)
    if points.is_logged and least > 0:
        for side in "xy":
            plotting.plain_log_axis(panel, side, least, most)
    panel.set(
        xlabel=plotting.short(f"{points.label} predicted from the others", 48), ylabel=plotting.short(points.label)
    )


def _residuals(factors: tuple[Factor, ...], points: list[_Points]) -> Figure:
    count = len(factors) if len(points) == 1 else min(len(factors), _MOST_FACTORS)
    figure, rows = plotting.panel_rows(len(points), count + 1, height=2.3)
    for each, axes in zip(points, rows, strict=True):
        patterns = [_pattern(column, each.standardised * (each.censoring == 0)) for column in each.settings.T]
        shown = np.sort(np.argsort(patterns)[-count:])
        for panel, places in zip(axes, [each.rows["model"], *each.settings.T[shown]], strict=True):
            panel.axhspan(-INTERVAL, INTERVAL, color=GREY, alpha=0.1, linewidth=0)
            panel.axhline(0, color="black", linewidth=0.8)
            each.mark(panel, places, _in_view(each.standardised, each.censoring), BLUE)
        for panel, index in zip(axes[1:], shown, strict=True):
            plotting.factor_axis(panel, "x", factors[index], each.settings[:, index])
        if each.is_logged:
            plotting.plain_log_axis(axes[0], "x", each.rows["model"].min(), each.rows["model"].max())
        axes[0].set_xlabel(plotting.short(f"calibrated model of {each.label}"))
        for panel in axes if len(points) > 1 else ():
            panel.set_title(plotting.short(each.response.name))
    figure.supylabel("residual, in noise sds", fontsize=9)
    plotting.shared_legend(figure)
    return figure


def _in_view(residuals: Array, censoring: Indices) -> Array:
    """Draw at the panel's edge a limit that the model is far beyond: it agrees, and its distance means nothing."""
    edge = np.nanmax(np.abs(residuals[censoring == 0]), initial=1.5 * INTERVAL)
    return np.where(censoring * residuals < -edge, -censoring * edge, residuals)


def _pattern(places: Array, residuals: Array) -> float:
    """Return the sum of squares of the residuals that a cubic in the places' ranks explains."""
    ranks = np.unique(places, return_inverse=True)[1]
    powers = np.vander(ranks / max(ranks.max(), 1), 4)
    return float(((powers @ np.linalg.lstsq(powers, np.nan_to_num(residuals), rcond=None)[0]) ** 2).sum())


def _discrepancy(fit: Calibration, points: list[_Points]) -> Figure:
    factors = fit.problem.whole_region.factors
    effects = [_main_effect(fit, index) for index in range(len(factors))]
    count = len(factors) if len(points) == 1 else min(len(factors), _MOST_FACTORS)
    figure, rows = plotting.panel_rows(len(points), count, height=2.3)
    for column, (each, axes) in enumerate(zip(points, rows, strict=True)):
        sizes = [np.ptp(np.nan_to_num(lines[0, :, column])) for _, lines in effects]
        for panel, index in zip(axes, np.sort(np.argsort(sizes)[-count:]), strict=True):
            along, lines = effects[index]
            panel.axhline(0, color="black", linewidth=0.8)
            _band(panel, factors[index], along, lines[0, :, column], lines[1, :, column], lines[2, :, column])
            plotting.factor_axis(panel, "x", factors[index])
            if len(points) > 1:
                panel.set_title(plotting.short(each.label))
    figure.supylabel(plotting.short("discrepancy" + f" in {points[0].label}" * (len(points) == 1)), fontsize=9)
    findings = fit.parameters.details
    if not any(each["discrepancy_added"] for each in findings["responses"].values()):
        averaged = findings["method"] == "joint" and fit.problem.calibration.discrepancy == "auto"
        figure.suptitle(
            "The data do not call for a discrepancy" if averaged else "No discrepancy was added", fontsize=10
        )
    return figure


def _main_effect(fit: Calibration, index: int) -> tuple[Array, Array]:
    """Return values of one factor, and there the prediction and its interval's ends, less the calibrated model.

    Those are (3, values, responses), and averaged over a few settings of the other factors. In a mixture,
    the other components make up the total.
    """
    region, cheap = fit.problem.whole_region, fit.model.cheap
    others = region.values(
        region.sample(1 if len(region) == 1 else 8 if cheap else 2, stream(fit.problem.seed, "slices"))
    )
    along = _along(region.factors[index], 60 if len(region) == 1 else 15 if cheap else 7)
    if region.tied[index] and not region.factors[index].levels:
        along = np.interp(along, along[[0, -1]], region.extents[:, index])
    settings = np.tile(others, (len(along), 1, 1))
    settings[..., index] = along[:, None]
    if region.tied[index]:
        blends, found = region.holding(region.points(np.vstack(list(settings))), np.arange(len(region)) == index)
        settings = region.relaxed_values(blends).reshape(settings.shape)
    forecast = fit.forecast(settings.reshape(-1, len(region)))
    lines = (np.array([forecast.mean, forecast.low, forecast.high]) - forecast.model).reshape(
        3, *settings.shape[:2], -1
    )
    if region.tied[index]:
        lines[:, ~found.reshape(settings.shape[:2])] = np.nan
    return along, np.ma.masked_invalid(lines).mean(axis=2).filled(np.nan)


def _along(factor: Factor, count: int) -> Array:
    return np.array(factor.levels) if factor.levels else factor.from_unit(np.linspace(0, 1, count))


def _band(
    axes: Axes, factor: Factor, places: Array, centre: Array, low: Array, high: Array, label: str | None = None
) -> None:
    if factor.levels:
        axes.vlines(places, low, high, color=BLUE)
    else:
        axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(places, centre, "s" if factor.levels else "-", color=BLUE, label=label)

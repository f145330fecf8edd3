"""Figures of a calibration: the posterior, the fit, the residuals and the discrepancy."""

from collections.abc import Iterator

import numpy as np

from caldesign.calibration.result import INTERVAL, Calibration
from caldesign.numerics.arrays import Array, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.factors import Factor
from caldesign.report import plotting
from caldesign.report.plotting import BLUE, GREY, RED
from caldesign.report.style import Axes, Figure
from caldesign.report.wording import with_unit
from caldesign.tables.store import Table

_MOST_POINTS = 3000


def calibration_figures(fit: Calibration, residuals: Table) -> Iterator[tuple[str, Figure]]:
    shown = evenly(len(residuals), _MOST_POINTS)
    settings, residuals = fit.problem.whole_region.values_in(fit.measured)[shown], residuals.take(shown)
    response = with_unit(fit.problem.response, fit.problem.settings.response.unit)
    yield "posterior", _posterior(fit)
    yield "observed", _observed(fit, settings, residuals, response)
    yield "residuals", _residuals(fit, settings, residuals, response)
    yield "discrepancy", _discrepancy(fit, response)


def _posterior(fit: Calibration) -> Figure:
    priors, rows = fit.problem.priors, fit.parameters.records()
    quantiles = priors.quantile((np.arange(20_000.0)[:, None] + 0.5) / 20_000)
    figure, axes = plotting.panels(len(rows), height=2.3)
    for index, (panel, row) in enumerate(zip(axes, rows, strict=True)):
        name, own = row["parameter"], index < len(priors)
        logged = own and bool(priors.logged[index])
        warp = np.log if logged else np.asarray
        sample = warp(fit.posterior[name])
        low, high = np.quantile(sample, [0.002, 0.998])
        if own:
            # Show the whole prior, unless the posterior would then be a line.
            prior, room = warp(quantiles[:, index]), 2 * (high - low)
            low, high = min(low, max(prior[40], low - room)), max(high, min(prior[-40], high + room))
        edges = np.linspace(low, max(high, low + 1e-12 * max(abs(low), 1e-280)), 61)
        places = np.exp(edges) if logged else edges
        panel.stairs(
            np.histogram(sample, edges)[0] / len(sample),
            places,
            fill=True,
            color=BLUE,
            alpha=0.7,
            label="posterior",
        )
        if own:
            mass = np.diff(np.interp(edges, prior, np.linspace(0, 1, len(prior))))
            panel.plot((places[1:] + places[:-1]) / 2, mass, color=GREY, label="prior", zorder=4, clip_on=False)
        panel.axvline(row["best_fit"], color="black", linewidth=1, label="best fit")
        if name in (truth := fit.measured.details.get("simulated", {}).get("truth", {})):
            panel.axvline(truth[name], color=RED, linestyle="--", label="simulated truth")
        if logged:
            plotting.plain_log_axis(panel, "x", places[0], places[-1])
        else:
            panel.locator_params(axis="x", nbins=4)
        unit = fit.problem.settings.parameters[name].unit if own else None
        panel.set(xlabel=plotting.short(with_unit(name, unit)), yticks=[], ylim=(0, None))
        panel.spines["left"].set_visible(False)
    plotting.shared_legend(figure)
    return figure


def _observed(fit: Calibration, settings: Array, residuals: Table, response: str) -> Figure:
    factors, size = fit.problem.whole_region.factors, 5 if len(residuals) < 200 else 2
    figure, axes = plotting.panels(2 if len(factors) == 1 else 1, width=4.4, height=3.7)
    observed, bars = residuals["observed"], INTERVAL * residuals["sd"] if len(residuals) < 200 else None
    if fit.discrepancy.details["added"]:
        axes[0].plot(
            residuals["model"],
            observed,
            "o",
            color=GREY,
            markerfacecolor="none",
            markersize=size,
            label="model alone",
        )
    axes[0].errorbar(
        residuals["predicted"],
        observed,
        bars,
        fmt="o",
        color=BLUE,
        markersize=size,
        elinewidth=0.7,
        label="prediction",
    )
    axes[0].axline((observed.mean(),) * 2, slope=1, color="black", linewidth=0.8)
    axes[0].set(xlabel=plotting.short(f"predicted {response}"), ylabel=plotting.short(f"observed {response}"))
    if len(factors) == 1:
        along = _along(factors[0], 120 if fit.model.cheap else 30)
        forecast = fit.forecast(along[:, None])
        _band(axes[1], factors[0], along, forecast.mean, forecast.low, forecast.high)
        axes[1].plot(settings[:, 0], observed, "o", color="black", markersize=size - 1, label="measured")
        plotting.factor_axis(axes[1], "x", factors[0], settings[:, 0])
        axes[1].set_ylabel(plotting.short(response))
    plotting.shared_legend(figure)
    return figure


def _residuals(fit: Calibration, settings: Array, residuals: Table, response: str) -> Figure:
    factors = fit.problem.whole_region.factors
    figure, axes = plotting.panels(len(factors) + 1, height=2.3)
    for panel, places in zip(axes, [residuals["model"], *settings.T], strict=True):
        panel.axhline(0, color="black", linewidth=0.8)
        panel.plot(
            places,
            residuals["observed"] - residuals["model"],
            "o",
            color=BLUE,
            markersize=4 if len(places) < 200 else 1.5,
        )
    for panel, factor, places in zip(axes[1:], factors, settings.T, strict=True):
        plotting.factor_axis(panel, "x", factor, places)
    axes[0].set_xlabel("calibrated model")
    figure.supylabel(plotting.short(f"residual in {response}"), fontsize=9)
    return figure


def _discrepancy(fit: Calibration, response: str) -> Figure:
    region = fit.problem.whole_region
    figure, axes = plotting.panels(len(region), height=2.3)
    count = 1 if len(region) == 1 else 8 if fit.model.cheap else 2
    others = region.values(region.sample(count, stream(fit.problem.seed, "slices")))
    for index, (panel, factor) in enumerate(zip(axes, region.factors, strict=True)):
        along = _along(factor, 60 if len(region) == 1 else 15 if fit.model.cheap else 7)
        settings = np.tile(others, (len(along), 1, 1))
        settings[..., index] = along[:, None]
        forecast = fit.forecast(settings.reshape(-1, len(region)))
        lines = (np.array([forecast.mean, forecast.low, forecast.high]) - forecast.model).reshape(3, len(along), -1)
        panel.axhline(0, color="black", linewidth=0.8)
        _band(panel, factor, along, *np.ma.masked_invalid(lines).mean(axis=2).filled(np.nan))
        plotting.factor_axis(panel, "x", factor)
    figure.supylabel(plotting.short(f"discrepancy in {response}"), fontsize=9)
    if not fit.discrepancy.details["added"]:
        figure.suptitle("No discrepancy was added", fontsize=10)
    return figure


def _along(factor: Factor, count: int) -> Array:
    return np.array(factor.levels) if factor.levels else factor.from_unit(np.linspace(0, 1, count))


def _band(axes: Axes, factor: Factor, places: Array, centre: Array, low: Array, high: Array) -> None:
    if factor.levels:
        axes.vlines(places, low, high, color=BLUE)
    else:
        axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(places, centre, "s" if factor.levels else "-", color=BLUE)

"""Each run of a series as a curve, with its band, samples and inputs: as planned, and as measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from caldesign.noise.noise import ABOVE, BELOW
from caldesign.numerics.arrays import Array, Indices, evenly
from caldesign.problem.measurements import Measurements
from caldesign.problem.problem import Problem
from caldesign.report import plotting
from caldesign.report.style import Axes, Figure, restyle
from caldesign.report.wording import number, with_unit
from caldesign.tables.store import Table

if TYPE_CHECKING:
    from caldesign.calibration.result import Calibration
    from caldesign.design.planning import Planning
    from caldesign.models.ode.protocol import Protocol

MOST_PANELS, MOST_RESPONSES, MOST_INPUTS = 48, 4, 2  # a larger figure is slow to draw, and too small to read
_ABREAST = 4
_LOG_RANGE = 30  # noise that grows with the signal gets a log axis when the samples span this ratio


@dataclass(frozen=True)
class _Run:
    """`curve`, `low` and `high` are (times, responses). `samples` has the settings, and what is drawn at each."""

    title: str
    times: Array
    curve: Array
    low: Array
    high: Array
    samples: Measurements
    role: str | None = None


def planned_curves(planning: "Planning", design: Table) -> Figure:
    problem, draws = planning.problem, list(planning.some_models(20 if planning.is_quick else 8).values())
    settings, runs = problem.whole_region.values_in(design), []
    for rows in _shown_runs(problem, design["run"]):
        times, along = _times(problem, settings[rows], planning.is_quick)
        means = np.ma.masked_invalid([each.draw.model.evaluate(along, each.draw.parameters) for each in draws])
        curve = np.ma.median(means, axis=0).filled(np.nan)
        low, high = means.min(axis=0).filled(np.nan), means.max(axis=0).filled(np.nan)
        at = np.searchsorted(times, settings[rows, _along(problem)])
        samples = replace(Measurements.blank(settings[rows], len(problem.responses)), values=curve[at])
        title = _title(problem, f"run {design['run'][rows[0]]}: ", settings[rows[0]])
        runs.append(_Run(title, times, curve, low, high, samples, design["role"][rows[0]]))
    parameters = np.median([each.draw.parameters for each in draws], axis=0)
    return _figure(
        problem, runs, len(np.unique(design["run"])), parameters, ("median of the draws", "range of the draws")
    )


def measured_curves(fit: "Calibration") -> Figure:
    problem, data, runs = fit.problem, fit.data, []
    labels = data.labels.get("run")
    if labels is None:
        others = np.where(np.arange(data.settings.shape[1]) == _along(problem), 0.0, data.settings)
        labels = np.unique(others, axis=0, return_inverse=True)[1].ravel()
    shown = [data.take(rows) for rows in _shown_runs(problem, labels)]
    places = [_times(problem, each.settings, fit.model.cheap, len(each) <= 40) for each in shown]
    forecast, start = fit.forecast(np.vstack([along for _, along in places])), 0
    for samples, (times, _) in zip(shown, places, strict=True):
        own, start = slice(start, start + len(times)), start + len(times)
        # The forecast is of a count out of the typical number of trials.
        columns = [each.columns.get("trials") for each in problem.responses]
        scales = [data.typical()[name] / samples.columns[name] if name else np.ones(len(samples)) for name in columns]
        samples = replace(samples, values=samples.values * np.column_stack(scales))
        title = _title(problem, "", samples.settings[0])
        runs.append(_Run(title, times, forecast.mean[own], forecast.low[own], forecast.high[own], samples))
    parameters = np.median(fit.posterior.matrix(problem.priors.names), axis=0)
    return _figure(problem, runs, len(np.unique(labels)), parameters, ("prediction", "95% of new measurements"))


def _along(problem: Problem) -> int:
    assert problem.settings.series is not None
    return problem.whole_region.names.index(problem.settings.series.along)


def _shown_runs(problem: Problem, labels: Indices) -> list[Indices]:
    """Return the rows of each run, or of an even choice of them."""
    panels = min(len(problem.responses), MOST_RESPONSES) + min(len(problem.settings.model.inputs), MOST_INPUTS)
    distinct = np.unique(labels)
    return [np.flatnonzero(labels == each) for each in distinct[evenly(len(distinct), min(MOST_PANELS // panels, 24))]]


def _times(problem: Problem, samples: Array, is_quick: bool, with_own: bool = True) -> tuple[Array, Array]:
    """Return the times at which to draw a run's curve, and the settings there."""
    along = _along(problem)
    factor = problem.whole_region.factors[along]
    times = factor.from_unit(
        np.linspace(0, 1, 73 if is_quick or problem.settings.model.ode else 25) ** (1 if factor.log else 1.5)
    )
    own = samples[:, along]
    times = np.unique(np.append(times, own if with_own else [own.min(), own.max()]))
    settings = np.repeat(samples[:1], len(times), axis=0)
    settings[:, along] = times
    return times, settings


def _title(problem: Problem, start: str, settings: Array) -> str:
    region, along = problem.whole_region, _along(problem)
    values = list(region.columns(settings[None]).items())
    held = [f"{name} = {number(value[0].item())}" for index, (name, value) in enumerate(values) if index != along]
    return plotting.short((start + ", ".join(held)).removesuffix(": "), 36)


def _protocols(problem: Problem, runs: Sequence[_Run], parameters: Array) -> list["Protocol | None"]:
    if not problem.settings.model.ode:
        return [None] * len(runs)
    from caldesign.models.ode.protocol import run_protocol

    return [run_protocol(problem, each.samples.settings[0], parameters) for each in runs]


def _figure(problem: Problem, runs: Sequence[_Run], total: int, parameters: Array, labels: tuple[str, str]) -> Figure:
    """Give each run a stack of panels: its responses, and below them its inputs. Like panels share their scales."""
    protocols, responses = _protocols(problem, runs, parameters), problem.responses[:MOST_RESPONSES]
    inputs = list(protocols[0].inputs)[:MOST_INPUTS] if protocols[0] else []
    clock, depth = problem.whole_region.factors[_along(problem)], len(responses) + len(inputs)
    columns = min(len(runs), _ABREAST)
    stacks = -(-len(runs) // columns)
    heights = ([1.0] * len(responses) + [0.5] * len(inputs)) * stacks
    restyle()
    size = (max(2.7 * columns, 5.5), max(1.5 * sum(heights) + 0.6 * stacks + 0.5, 3.4))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(depth * stacks, columns, height_ratios=heights)
    firsts: list[Axes | None] = [None] * depth
    for index, (run, protocol) in enumerate(zip(runs, protocols, strict=True)):
        stack, column = divmod(index, columns)
        axes = [figure.add_subplot(grid[stack * depth + row, column], sharey=firsts[row]) for row in range(depth)]
        firsts = firsts if index else list(axes)
        for place, panel in enumerate(axes[: len(responses)]):
            _draw_response(panel, run, place, _along(problem), labels)
            for dose in protocol.doses if protocol else []:
                panel.axvspan(dose.time, dose.time + dose.duration, color=plotting.GREY, alpha=0.25, label="dose")
        for name, panel in zip(inputs, axes[len(responses) :], strict=True):
            assert protocol is not None
            panel.plot(*protocol.inputs[name], color=plotting.ORANGE)
        for panel, name in zip(
            axes, [*(_label(problem, run, at) for at in range(len(responses))), *inputs], strict=True
        ):
            plotting.factor_axis(panel, "x", clock, run.times)
            panel.set_ylabel(plotting.short(name, 18) * (column == 0))
            panel.set_xlabel(panel.get_xlabel() * (panel is axes[-1]))
        axes[0].set_title(run.title, fontsize=8)
    for index, (response, first) in enumerate(zip(responses, firsts, strict=False)):
        values = np.concatenate([each.samples.values[:, index] for each in runs])
        values = values[np.isfinite(values)]
        grows = response.kind in ("lognormal", "proportional") and len(values) and values.min() > 0
        if first and grows and values.max() > _LOG_RANGE * values.min():
            plotting.plain_log_axis(first, "y", values.min(), values.max())
            first.set_ylim(values.min() / 3, values.max() * 3)
    shown = [f"{len(runs)} of the {total} runs"] * (len(runs) < total)
    shown += [f"the first {len(responses)} responses"] * (len(responses) < len(problem.responses))
    if shown:
        figure.suptitle(f"Shown are {' and '.join(shown)}.", fontsize=8)
    plotting.shared_legend(figure)
    return figure


def _label(problem: Problem, run: _Run, index: int) -> str:
    response = problem.responses[index]
    is_probability = response.kind == "binomial" and run.role
    return f"probability of {response.name}" if is_probability else with_unit(response.name, response.unit)


def _draw_response(panel: Axes, run: _Run, index: int, along: int, labels: tuple[str, str]) -> None:
    low, high = run.low[:, index], run.high[:, index]
    panel.fill_between(run.times, low, high, color=plotting.BLUE, alpha=0.18, linewidth=0, label=labels[1])
    panel.plot(run.times, run.curve[:, index], color=plotting.BLUE, linewidth=1.2, label=labels[0])
    places = np.column_stack([run.samples.settings[:, along], run.samples.values[:, index]])
    if run.role:
        places = places[np.isfinite(places[:, 1])]
        plotting.mark_runs(panel, places, np.full(len(places), run.role), 44)
        return
    kinds = {
        0: ("o", "black", "measured"),
        BELOW: ("v", plotting.RED, "below a limit"),
        ABOVE: ("^", plotting.RED, "above a limit"),
    }
    for side, (marker, colour, meaning) in kinds.items():
        if (some := run.samples.censoring[:, index] == side).any():
            panel.plot(
                *places[some].T, marker, color=colour, markersize=3.5 if len(places) < 50 else 1.5, label=meaning
            )

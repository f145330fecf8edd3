"""The posterior of each fitted quantity, over its prior."""

import numpy as np

from caldesign.calibration.result import Calibration
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.report import plotting
from caldesign.report.calibration_text import quantity_labels
from caldesign.report.plotting import BLUE, GREY, RED
from caldesign.report.style import Axes, Figure, ticker
from caldesign.report.wording import chance

_PRIOR_POINTS = 2**14
_TAIL = 0.002  # of a sample, left off each end of a panel
_BINS = 60
_PRIOR_BINS = 20  # fewer for a prior that is known only by draws, which would look ragged
_MOST_BARS = 40  # an integer with more values in view is drawn like any number
_SPARE_BARS = 6  # of the prior, on either side of an integer's posterior
_LEAST_NONZERO = 0.05  # a beta that is nonzero less often than this gets no panel
_MOST_PANELS = 120


def posterior_figure(fit: Calibration) -> Figure:
    priors, labels = fit.problem.priors, quantity_labels(fit.problem)
    best = dict(zip(fit.parameters["parameter"].tolist(), fit.parameters["best_fit"], strict=True))
    # A periodic parameter is shown about its best fit, so that the ends of its range split no mode.
    turned = priors.recentred(np.array([best[name] for name in priors.names]), priors.periodic)
    samples = {name: fit.posterior[name] for name in best}
    samples |= dict(zip(priors.names, turned.settle(fit.posterior.matrix(priors.names)).T, strict=True))
    truth = dict(fit.measured.details.get("simulated", {}).get("truth", {}))
    if truth:
        values = turned.settle(np.array([truth[name] for name in priors.names]))
        truth = dict(zip(priors.names, values, strict=True)) | priors.derive(values)
    before = _prior_values(turned, fit.problem.seed)
    betas = {each.label(beta) for each in fit.problem.responses for beta in ("beta0", "beta1")}
    names = [name for name in best if name not in betas or np.mean(samples[name] != 0) >= _LEAST_NONZERO]
    names = [name for name in names if np.isfinite(samples[name]).any()][:_MOST_PANELS]
    figure, axes = plotting.panels(len(names), height=2.3)
    for panel, name in zip(axes, names, strict=True):
        sample, own = samples[name][np.isfinite(samples[name])], np.array(priors.names) == name
        if name in betas and (zero := np.mean(sample == 0)):
            sample = sample[sample != 0]
            panel.set_title(f"if not 0 (it is 0 with probability {chance(zero)})", fontsize=8)
        exact = own.any() and not priors.formulas.constraints
        _show(panel, sample, before.get(name), priors.logged[own].any(), priors.integer[own].any(), exact)
        if name not in betas or best[name]:
            panel.axvline(best[name], color="black", linewidth=1, label="best fit")
        if name in truth:
            panel.axvline(truth[name], color=RED, linestyle="--", label="simulated truth")
        panel.set(xlabel=plotting.short(labels.get(name, name)), yticks=[], ylim=(0, None))
        panel.spines["left"].set_visible(False)
    plotting.shared_legend(figure)
    return figure


def _prior_values(priors: Priors, seed: int) -> dict[str, Array]:
    """Return sorted values that stand for each parameter's and derived quantity's prior, constraints included."""
    values, derived = priors.quantile((np.arange(float(_PRIOR_POINTS))[:, None] + 0.5) / _PRIOR_POINTS), {}
    if priors.formulas.constraints or priors.formulas.derived:
        draws = priors.sample(_PRIOR_POINTS, stream(seed, "prior figure"))
        values, derived = draws if priors.formulas.constraints else values, priors.derive(draws)
    columns = dict(zip(priors.names, values.T, strict=True)) | derived
    return {name: np.sort(each[np.isfinite(each)]) for name, each in columns.items() if np.isfinite(each).any()}


def _show(panel: Axes, sample: Array, prior: Array | None, logged: bool, whole: bool, exact: bool) -> None:
    """Draw the share of the posterior in each bin, and the prior on the same scale."""
    warp, unwarp = (np.log, np.exp) if logged else (np.asarray, np.asarray)
    low, high = np.quantile(warp(sample), [_TAIL, 1 - _TAIL])
    if prior is not None:
        # Show the whole prior, unless the posterior would then be a line.
        (first, last), room = np.quantile(warp(prior), [_TAIL, 1 - _TAIL]), 2 * (high - low)
        low, high = min(low, max(first, low - room)), max(high, min(last, high + room))
    if whole and prior is not None and unwarp(high) - unwarp(low) < _MOST_BARS:
        numbers = np.arange(np.floor(unwarp(low)) - _SPARE_BARS, np.ceil(unwarp(high)) + _SPARE_BARS + 1)
        numbers = numbers[(numbers >= min(prior[0], sample.min())) & (numbers <= max(prior[-1], sample.max()))]
        panel.bar(numbers, (sample[:, None] == numbers).mean(axis=0), color=BLUE, alpha=0.7, label="posterior")
        panel.plot(numbers, (prior[:, None] == numbers).mean(axis=0), ".-", color=GREY, label="prior")
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        return
    # A quantity with no spread still needs bins of some width.
    edges = np.linspace(low, max(high, low + 1e-12 * max(abs(low), 1e-280)), _BINS + 1)
    shares = np.histogram(warp(sample), edges)[0] / len(sample)
    panel.stairs(shares, unwarp(edges), fill=True, color=BLUE, alpha=0.7, label="posterior")
    if prior is not None:
        step = 1 if exact and not whole else _BINS // _PRIOR_BINS
        mass = np.diff(np.interp(edges[::step], warp(prior), np.linspace(0, 1, len(prior)))) / step
        middles = (edges[step::step] + edges[:-step:step]) / 2
        panel.plot(unwarp(middles), mass, color=GREY, label="prior", zorder=4, clip_on=False)
    if logged:
        plotting.plain_log_axis(panel, "x", *np.exp(edges[[0, -1]]))
    else:
        panel.locator_params(axis="x", nbins=4)

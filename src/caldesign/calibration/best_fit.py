"""The single best values: the mode of the parameters' posterior, and the βs and the noise that go with it.

Where no bias is allowed, or the data give no sign of one, the noise's scales are maximised along with the parameters,
so that uniform priors give maximum likelihood. Under `two_step` with normal noise the βs are maximised too, as in the
paper. Otherwise all of those are integrated out.
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.calibration.fitting.descent import climb, polish
from caldesign.calibration.likelihood.parts import Part
from caldesign.calibration.likelihood.response import Draws, ResponseLikelihood
from caldesign.calibration.observations import Observations
from caldesign.calibration.posterior import Posterior, log_posterior
from caldesign.noise import Sizes
from caldesign.noise.continuous import LOG_SQRT_2PI, Continuous
from caldesign.numerics.arrays import Array, evenly, unit_columns
from caldesign.numerics.bias_priors import ENOUGH_EVIDENCE


@dataclass(frozen=True)
class ResponseFit:
    """One response at the best fit. Arrays have a row for each of its measurements.

    `mean` is the model with its βs, and `scales` are of maximum likelihood about it. `linked` and `slopes` are the
    linked model without them and its sensitivities to the state. `directions` (n, k) are this response's rows of
    an orthonormal basis of the changes that the fitted quantities can make to all the standardised residuals.
    """

    data: Observations
    mean: Array
    shift: float
    slope: float
    scales: dict[str, float]
    linked: Array
    slopes: Array
    directions: Array

    @property
    def fitted(self) -> float:
        """Return how many of the measurements are used up in fitting: the sum of their leverages."""
        return float((self.directions**2).sum().round(6))

    @property
    def freedom(self) -> float:
        return len(self.data) - self.fitted

    @property
    def standardised(self) -> Array:
        return self.data.noise.standardised(self.data.values, self.mean, self.data.sizes(self.scales))

    @property
    def log_likelihood(self) -> float:
        return float(log_density(self.data, self.mean[None], self.scales)[0])


def best_fit(posterior: Posterior, joint: bool) -> tuple[Array, list[ResponseFit]]:
    """Return the best state, and each response's fit there."""
    misfit, state = posterior.misfit, _mode(posterior, joint)
    fits, columns = [], []
    for likelihood, draws, (linked, slopes) in zip(
        posterior.likelihood.responses, posterior.draws, misfit.sensitivities(state[None]), strict=True
    ):
        data, bias, link = likelihood.data, likelihood.bias, likelihood.data.noise.link
        shift, slope = likelihood.best_betas(link.inverse(linked[0]))
        mean = link.inverse(bias.corrected(linked[0], shift, slope))
        scales = _best_scales(likelihood, draws, mean)
        fits.append(ResponseFit(data, mean, shift, slope, scales, linked[0], slopes[0], np.empty(0)))
        betas = [np.ones(len(data))] * bool(shift) + [linked[0] - bias.centre] * bool(slope)
        weights = (data.rough_sides * (data.linked - linked[0]) >= 0) / data.link_sd(mean, scales)
        columns.append((slopes[0] * weights[:, None], np.array(betas).reshape(-1, len(data)).T * weights[:, None]))
    from scipy.linalg import block_diag

    whole = np.hstack([np.vstack([own for own, _ in columns]), block_diag(*(betas for _, betas in columns))])
    directions, sizes, _ = np.linalg.svd(unit_columns(whole), full_matrices=False)
    directions = directions[:, sizes > max(1e-10, 10 * misfit.model.precision)]
    parts = np.split(directions, np.cumsum([len(fit.data) for fit in fits])[:-1])
    return state, [replace(fit, directions=part) for fit, part in zip(fits, parts, strict=True)]


def _mode(posterior: Posterior, joint: bool) -> Array:
    misfit, likelihood, priors = posterior.misfit, posterior.likelihood, posterior.priors
    responses = likelihood.responses
    no_error = all(each.made_of.error is None for each in responses)
    unbiased = no_error and all(len(each.cells) == 1 and not each.bias.betas for each in responses)
    if (
        no_error
        and priors.is_independent
        and all(each.data.is_simple for each in responses)
        and (unbiased or not joint)
    ):
        return _penalised_least_squares(posterior)
    some = priors.warp(posterior.samples[evenly(len(posterior.samples), 256 if misfit.model.cheap else 16)])
    starts = np.vstack([priors.warp(posterior.anchor), posterior.modes, some])
    # Of equal modes the first stands, since it is the nearest to the guess.
    start = starts[log_posterior(misfit, likelihood, starts).round(3).argmax()]
    root = misfit.covariance_root(start)[:, ~priors.integer] * ~priors.integer[:, None]
    has_density = no_error and all(_has_density(each.data) for each in responses)
    if joint and has_density and not unbiased and all(map(_looks_unbiased, responses, posterior.draws)):
        return _with_scales(posterior, start, root)
    state = climb(
        lambda states: log_posterior(misfit, likelihood, states), start, root, misfit.bounds, misfit.model.precision
    )
    profiled = has_density and any(map(_first_scales, responses, posterior.draws))
    return _with_scales(posterior, state, root) if unbiased and profiled else state


def _looks_unbiased(likelihood: ResponseLikelihood, draws: Draws) -> bool:
    """Return whether the βs are more likely zero than not, and the evidence for a discrepancy is not enough."""
    with_discrepancy = np.mean(likelihood.cells.ratio[draws.cell] > 0)
    return bool(np.mean(draws.case > 0) < 0.5 and with_discrepancy < ENOUGH_EVIDENCE / (1 + ENOUGH_EVIDENCE))


def _penalised_least_squares(posterior: Posterior) -> Array:
    """Alternating the fit with the expected precisions climbs to the mode that has those integrated out."""
    misfit, state, last = posterior.misfit, posterior.modes[0], np.inf
    for _ in range(50 if misfit.model.cheap else 3):
        values = misfit.model.evaluate(misfit.settings, misfit.parameters(state))
        typical = np.array([each.typical(each.data.pick(values)) for each in posterior.likelihood.responses])
        if np.abs(np.log(typical) - last).max() < 1e-6:
            break
        held = [
            replace(each, level=level, slope_sd=sd) for each, (level, sd) in zip(misfit.responses, typical, strict=True)
        ]
        state, last = polish(replace(misfit, responses=held), state), np.log(typical)
    return state


def _with_scales(posterior: Posterior, state: Array, root: Array) -> Array:
    """Maximise the exact density over the state and the logs of the noise's scales together."""
    from scipy.linalg import block_diag

    misfit, responses, count = posterior.misfit, posterior.likelihood.responses, len(state)
    first = list(map(_first_scales, responses, posterior.draws))
    logs = np.log([value for each in first for value in each.values()])

    def together(rows: Array) -> Array:
        parameters, scales = misfit.parameters(rows[:, :count]), iter(np.exp(rows[:, count:]).T)
        values, total = (
            misfit.model.evaluate(misfit.settings, parameters[:, None]),
            misfit.priors.log_density(parameters),
        )
        for each, names in zip(responses, first, strict=True):
            own = {name: next(scales)[:, None] for name in names}
            total = total + log_density(each.data, each.data.pick(values), own)
        return total

    widths = [(2 * len(each.data)) ** -0.5 for each, own in zip(responses, first, strict=True) for _ in own]
    bounds = np.append(misfit.bounds[0], logs - 15), np.append(misfit.bounds[1], logs + 15)
    return climb(together, np.append(state, logs), block_diag(root, np.diag(widths)), bounds, misfit.model.precision)[
        :count
    ]


def _best_scales(likelihood: ResponseLikelihood, draws: Draws, mean: Array) -> dict[str, float]:
    data, least, first = likelihood.data, likelihood.bias.least_sd, _first_scales(likelihood, draws)
    if data.is_simple and first:
        return {"noise_sd": float(np.sqrt(np.mean((data.linked - data.noise.link.forward(mean)) ** 2))) or least}
    if not first or not _has_density(data):
        return dict(likelihood.scales)

    def of_logs(logs: Array) -> Array:
        scales = dict(zip(first, np.exp(logs).T[..., None], strict=True))
        return log_density(data, np.broadcast_to(mean, (len(logs), len(mean))), scales)

    start, root = np.log(list(first.values())), np.eye(len(first)) / np.sqrt(2 * len(data))
    return dict(zip(first, np.exp(climb(of_logs, start, root, (start - 10, start + 10), 0.0)).tolist(), strict=True))


def _first_scales(likelihood: ResponseLikelihood, draws: Draws) -> dict[str, float]:
    """Return starting values of all that sizes and groups the noise."""
    data, first = likelihood.data, dict(likelihood.scales)
    if len(first) > 1:  # Two parts of a noise have a local optimum wherever one of them vanishes.
        first = {name: float(np.median(draws.scales[name])) for name in first}
    if data.chain:
        first["correlation_length"] = float(np.median(data.chain.gaps[np.isfinite(data.chain.gaps)]))
    return first | ({} if data.blocks is None else {"block_sd": likelihood.pseudo.level})


def _has_density(data: Observations) -> bool:
    """Grouped errors have a density in closed form only if they are normal."""
    return not data.is_grouped or (
        isinstance(data.noise, Continuous) and not data.noise.outliers and not data.sides.any()
    )


def log_density(data: Observations, mean: Array, scales: Sizes) -> Array:
    """Return log p(y | μ, scales) for (rows, n) model values. Where there is no closed form, grouping is ignored."""
    if not (data.is_grouped and _has_density(data)):
        return data.log_densities(mean, scales).sum(axis=1)
    link, logs = data.noise.link, np.full(len(mean), -np.inf)
    for row in np.flatnonzero(data.noise.possible(mean).all(axis=1)):
        own = {name: np.broadcast_to(value, (len(mean), 1))[row, 0] for name, value in scales.items()}
        part = Part(1.0, own.get("correlation_length", 0.0), own.get("block_sd", 0.0))
        shape = part.shape(data, data.link_sd(mean[row], own), None)
        errors = shape.whiten(data.linked - link.forward(mean[row]))
        logs[row] = -0.5 * (errors @ errors + shape.log_volume) + (np.log(link.slope(data.values)) - LOG_SQRT_2PI).sum()
    return logs

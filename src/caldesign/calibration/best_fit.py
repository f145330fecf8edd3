"""The single best values: the mode of the parameters' posterior, and the βs and the noise that go with it.

Where no bias is allowed, the noise's scales are maximised along with the parameters, so that uniform priors give
maximum likelihood. Under `two_step` with normal noise the βs are maximised too, as in the paper. Otherwise all
of those are integrated out.
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.calibration.fitting.descent import climb, polish
from caldesign.calibration.likelihood.exact import Exact
from caldesign.calibration.likelihood.response import ResponseLikelihood
from caldesign.calibration.observations import Observations
from caldesign.calibration.posterior import Posterior, log_posterior
from caldesign.numerics.arrays import Array, evenly, unit_columns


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
        return float(self.data.log_densities(self.mean, self.scales).sum())


def best_fit(posterior: Posterior, joint: bool) -> tuple[Array, list[ResponseFit]]:
    """Return the best state, and each response's fit there."""
    misfit, state = posterior.misfit, _mode(posterior, joint)
    fits, columns = [], []
    for likelihood, (linked, slopes) in zip(
        posterior.likelihood.responses, misfit.sensitivities(state[None]), strict=True
    ):
        data, bias, link = likelihood.data, likelihood.bias, likelihood.data.noise.link
        shift, slope = likelihood.best_betas(link.inverse(linked[0]))
        mean = link.inverse(bias.corrected(linked[0], shift, slope))
        scales = _best_scales(likelihood, mean)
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
        and all(each.data.is_normal for each in responses)
        and (unbiased or not joint)
    ):
        return _penalised_least_squares(posterior)
    some = priors.warp(posterior.samples[evenly(len(posterior.samples), 256 if misfit.model.cheap else 16)])
    starts = np.vstack([priors.warp(posterior.anchor), posterior.modes, some])
    # Of equal modes the first stands, since it is the nearest to the guess.
    start = starts[log_posterior(misfit, likelihood, starts).round(3).argmax()]
    root = misfit.covariance_root(start)[:, ~priors.integer] * ~priors.integer[:, None]
    state = climb(
        lambda states: log_posterior(misfit, likelihood, states), start, root, misfit.bounds, misfit.model.precision
    )
    return _with_scales(posterior, state, root) if unbiased and any(each.scales for each in responses) else state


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
    logs = np.log([value for each in responses for value in each.scales.values()])

    def log_density(rows: Array) -> Array:
        parameters, scales = misfit.parameters(rows[:, :count]), iter(np.exp(rows[:, count:]).T)
        values, total = (
            misfit.model.evaluate(misfit.settings, parameters[:, None]),
            misfit.priors.log_density(parameters),
        )
        for each in responses:
            own = {name: next(scales)[:, None] for name in each.scales}
            total = total + each.data.log_densities(each.data.pick(values), own).sum(axis=1)
        return total

    widths = [(2 * len(each.data)) ** -0.5 for each in responses for _ in each.scales]
    bounds = np.append(misfit.bounds[0], logs - 30), np.append(misfit.bounds[1], logs + 30)
    return climb(
        log_density, np.append(state, logs), block_diag(root, np.diag(widths)), bounds, misfit.model.precision
    )[:count]


def _best_scales(likelihood: ResponseLikelihood, mean: Array) -> dict[str, float]:
    data, least = likelihood.data, likelihood.bias.least_sd
    if not likelihood.scales:
        return {}
    if data.is_normal:
        return {"noise_sd": float(np.sqrt(np.mean((data.linked - data.noise.link.forward(mean)) ** 2))) or least}
    first = Exact.around(data, mean, least).best(mean)
    start = np.log(list(first.values()))

    def log_density(logs: Array) -> Array:
        return data.log_densities(mean, dict(zip(first, np.exp(logs).T[..., None], strict=True))).sum(axis=1)

    root = np.eye(len(first)) / np.sqrt(2 * len(data))
    return dict(
        zip(first, np.exp(climb(log_density, start, root, (start - 10, start + 10), 0.0)).tolist(), strict=True)
    )

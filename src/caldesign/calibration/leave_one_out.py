"""Each measurement predicted from all the others, with the model linearised at the best fit.

With η and the βs integrated out, the (pseudo-)data are normal with some precision matrix P. The error of predicting
z_i from the rest is then (P r)_i / P_ii, with variance 1 / P_ii (Sundararajan and Keerthi, 2001). This is done for a
sample of *scenarios*, each a kind of bias, and those are reweighed as if z_i had not been seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.best_fit import ResponseFit
from caldesign.calibration.discrepancy import Learnt
from caldesign.calibration.likelihood.covariance import Kernels, NoiseShape, Spectrum
from caldesign.calibration.likelihood.response import Draws, ResponseLikelihood
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import resample
from caldesign.problem.priors import Priors

SCENARIOS = 48
_LEAST_SHARE = 1e-12  # of a measurement's precision that the fit must leave, for it to be predictable at all


@dataclass(frozen=True)
class Scenario:
    """The covariance s² (N + t² R), and the prior sds of the shift and β1: 0 where one is not fitted."""

    weight: float
    shape: NoiseShape
    spectrum: Spectrum
    kernel: int
    ratio: float
    level: float
    beta_sds: tuple[float, float]

    def whiten(self, vectors: Array) -> Array:
        """Map (k, n) vectors with this covariance to ones with the identity."""
        return self._shrunk(self.shape.whiten(vectors))

    def weigh(self, whitened: Array) -> Array:
        """Apply the transpose of `whiten`."""
        return self.shape.weigh(self._shrunk(whitened))

    def precisions(self) -> Array:
        """Return the diagonal of the inverse covariance."""
        white, directions, shrinks = self._factors()
        return (self.shape.precisions - shrinks @ self.shape.weigh(directions.T) ** 2) / (white * self.level**2)

    def _shrunk(self, vectors: Array) -> Array:
        white, directions, shrinks = self._factors()
        return (vectors - (vectors @ directions * (1 - np.sqrt(1 - shrinks))) @ directions.T) / (
            white**0.5 * self.level
        )

    def _factors(self) -> tuple[float, Array, Array]:
        white, gains = self.spectrum.gains(np.array(self.kernel), np.array(self.ratio))
        return float(white), self.spectrum.directions[self.kernel], gains * self.spectrum.eigenvalues[self.kernel]


def scenarios(
    likelihood: ResponseLikelihood, draws: Draws, learnt: Learnt, kernels: Kernels, rng: np.random.Generator
) -> list[Scenario]:
    """Sample the posterior's kinds of bias. Under `two_step`, an added process stands in for step one's white one."""
    bias, cells, found = likelihood.bias, likelihood.cells, []
    kinds = np.column_stack([draws.part, draws.case, draws.cell])
    ordered = kinds[np.lexsort(kinds.T)]
    chosen = ordered[((np.arange(SCENARIOS) + 0.5) * len(ordered) / SCENARIOS).astype(int)]
    if added := not learnt.is_joint and learnt.record["added"]:
        chosen[:, 2] = resample(learnt.columns["probability"], SCENARIOS, rng)
    spectra: dict[int, Spectrum] = {}
    for (part, case, cell), count in zip(*np.unique(chosen, axis=0, return_counts=True), strict=True):
        normal, sds = (
            likelihood.normals[part],
            (bias.shift_sd * bias.shifts, bias.slope_cases[0][case - 1] * bias.scales),
        )
        if added:
            spectrum = spectra[part] = spectra.get(part) or kernels.spectrum(normal.shape)
            kernel, level = int(learnt.columns["kernel"][cell]), learnt.columns["noise_sd"][cell]
            ratio = learnt.columns["discrepancy_sd"][cell] / level
        else:
            spectrum, kernel, ratio = normal.spectrum, cells.kernel[cell], cells.ratio[cell]
            level = np.mean(draws.level[(kinds == (part, case, cell)).all(axis=1)] ** -2.0) ** -0.5
        found.append(
            Scenario(count / SCENARIOS, normal.shape, spectrum, kernel, ratio, level, sds if case else (0.0, 0.0))
        )
    return found


def leave_one_out(
    priors: Priors,
    state: Array,
    fits: Sequence[ResponseFit],
    likelihoods: Sequence[ResponseLikelihood],
    by_response: Sequence[list[Scenario]],
) -> list[tuple[Array, Array]]:
    """Return for each response the mean and sd of each measurement given the rest, in its own units."""
    # Rows [X | r] of a least-squares problem in the step from the best fit: first the prior's.
    centre = np.where(np.isfinite(priors.width), priors.centre, state)
    prior = np.column_stack([np.eye(len(state)), centre - state]) / priors.spread[:, None]
    parts = list(zip(fits, likelihoods, by_response, strict=True))
    told = [_information(*part) for part in parts] if len(parts) > 1 else []
    return [
        _predictions(*part, np.vstack([prior, *told[:index], *told[index + 1 :]])) for index, part in enumerate(parts)
    ]


def _system(fit: ResponseFit, likelihood: ResponseLikelihood, scenario: Scenario) -> Array:
    """Return whitened rows [β's columns | X | r], with the βs in prior sds and their two prior rows last."""
    betas = (
        np.array([np.ones(len(fit.data)), fit.linked - likelihood.bias.centre]) * np.array(scenario.beta_sds)[:, None]
    )
    columns = scenario.whiten(np.vstack([betas, (1 + fit.slope) * fit.slopes.T, likelihood.pseudo.values - fit.linked]))
    return np.vstack([columns.T, np.eye(2, len(columns))])


def _information(fit: ResponseFit, likelihood: ResponseLikelihood, kinds: list[Scenario]) -> Array:
    """Return rows [X | r] that say what one response tells of the parameters, averaged over its scenarios."""
    rows = [
        each.weight**0.5 * np.asarray(np.linalg.qr(_system(fit, likelihood, each), mode="r"))[2:, 2:] for each in kinds
    ]
    return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))[: fit.slopes.shape[1]]


def _predictions(
    fit: ResponseFit, likelihood: ResponseLikelihood, kinds: list[Scenario], prior: Array
) -> tuple[Array, Array]:
    data, pseudo, count = fit.data, likelihood.pseudo, len(fit.data)
    errors, variances, growths, log_weights = np.empty((4, len(kinds), count))
    for index, scenario in enumerate(kinds):
        rows = np.vstack([_system(fit, likelihood, scenario), np.pad(prior, [(0, 0), (2, 0)])])
        basis = np.linalg.qr(rows[:, :-1])[0]
        residuals = (rows[:, -1] - basis @ (basis.T @ rows[:, -1]))[:count]
        whole = scenario.precisions()
        precision = np.maximum(whole - (scenario.weigh(basis[:count].T) ** 2).sum(axis=0), _LEAST_SHARE * whole)
        errors[index] = scenario.weigh(residuals) / precision
        squares, freedom = errors[index] ** 2 * precision, count - (basis[:count] ** 2).sum() - 1
        growths[index], log_density = 1.0, -0.5 * squares
        if data.has_free_level and freedom > 2.5:
            # The level is estimated from the other residuals, which makes the prediction Student's t.
            rest = np.maximum(residuals @ residuals - squares, 0.0) + (likelihood.bias.least_sd / scenario.level) ** 2
            growths[index] = rest / (freedom - 2)
            log_density = -0.5 * np.log(rest / freedom) - (freedom + 1) / 2 * np.log1p(squares / rest)
        variances[index] = growths[index] / precision
        growths[index] *= (scenario.level / pseudo.level) ** 2
        log_weights[index] = np.log(scenario.weight) - log_density - 0.5 * np.log(precision)
    weights = np.exp(log_weights - log_weights.max(axis=0))
    weights /= weights.sum(axis=0)
    error, growth = (weights * errors).sum(axis=0), (weights * growths).sum(axis=0)
    variance = (weights * (variances + (errors - error) ** 2)).sum(axis=0)
    # The pseudo-data's own noise is taken out on the link scale, and the true noise put back in its own units.
    noise, uncertain = data.noise, variance - growth * pseudo.sd**2
    scales = {
        name: value * np.sqrt(growth if data.has_free_level else 1.0) for name, value in likelihood.scales.items()
    }
    mean, sizes = noise.link.inverse(pseudo.values - error), data.sizes(scales)
    with np.errstate(all="ignore"):
        stretch = noise.expected(1 / noise.link.slope(mean), sizes)
        own = noise.variance(mean, sizes)
        whole = np.where(uncertain > 0, own + stretch**2 * uncertain, own * variance / (variance - uncertain))
        return noise.expected(mean, sizes), np.sqrt(whole)

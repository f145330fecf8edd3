"""What a design is expected to give: the precision of each quantity, and the error of a prediction."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from caldesign.design.criteria.efficiency import posterior_roots
from caldesign.design.criteria.prediction_variance import PredictionVariance
from caldesign.design.focus import gradients, prior_sds
from caldesign.design.local_model import LocalModel
from caldesign.design.planning import Planning
from caldesign.design.samples import Samples
from caldesign.design.strategies.scenarios import prediction_variance
from caldesign.numerics.arrays import Array
from caldesign.problem.schema import MAX_PREDICTIVE_RUNS


class Measure(NamedTuple):
    quantity: str
    value: float
    parameter: str = ""
    response: str = ""


def measure_row(measure: Measure, keyed: bool) -> dict[str, Any]:
    """Only a problem with `responses` has a column for them."""
    labels = {"quantity": measure.quantity, "parameter": measure.parameter}
    return labels | ({"response": measure.response} if keyed else {}) | {"value": float(measure.value)}


class Outlook:
    def __init__(self, planning: Planning) -> None:
        self.planning = planning
        self.draws = list(planning.some_models(64).values())

    @cached_property
    def gradients(self) -> Array:
        """Return (draws, quantities, parameters), for the quantities of `Problem.reported`."""
        problem = self.planning.problem
        return gradients(problem.priors, problem.reported, self._values).swapaxes(1, 2)

    def precisions(self, samples: Samples) -> tuple[Array, Array]:
        """Return each quantity's posterior sd, and that as a share of its prior's: medians over the draws."""
        problem = self.planning.problem
        sds = np.linalg.norm(self.gradients @ posterior_roots(self.draws, samples, self.planning.noise_unit), axis=2)
        before = prior_sds(problem.priors, problem.reported, self._values)
        before[:, : len(problem.priors)] = [draw.prior_sds for draw in self.draws]
        return np.nanmedian(sds, axis=0), np.nanmedian(sds / before, axis=0)

    def prediction_errors(self, samples: Samples) -> list[Measure]:
        """Return root mean squares over the region, on the link scale and without the noise."""
        planning, criterion, (draws, slopes) = self.planning, self._criterion, self._slopes
        exact = ((slopes @ posterior_roots(draws, samples, planning.noise_unit)[:, None]) ** 2).sum(axis=3).mean(axis=2)
        is_biased = (criterion.scenarios.tau2 > 0) & (len(samples.points) <= MAX_PREDICTIVE_RUNS)
        variances = criterion.variances(samples.points) if is_biased.any() else np.empty(0)
        measures = []
        for index, response in enumerate(planning.problem.responses):
            measures.append(
                Measure("prediction_error_exact_model", np.median(exact[:, index]) ** 0.5, "", response.name)
            )
            if (own := is_biased & (criterion.scenarios.response == index)).any():
                error = planning.spreads[index] * np.exp(np.log(np.maximum(variances[own], 1e-300)).mean() / 2)
                measures.append(Measure("prediction_error_with_discrepancy", error, "", response.name))
        return measures

    @cached_property
    def _values(self) -> Array:
        return np.array([draw.draw.parameters for draw in self.draws])

    @cached_property
    def _criterion(self) -> PredictionVariance:
        return prediction_variance(self.planning)

    @cached_property
    def _slopes(self) -> tuple[list[LocalModel], Array]:
        """Return some draws, and their sensitivities on the link scale as (draws, responses, points, parameters)."""
        draws, slopes = list(self.planning.some_models(12 if self.planning.model.cheap else 4).values()), []
        for draw in draws:
            means, own = draw.draw.linearise(self.planning.reference)
            slopes.append(np.nan_to_num(own * draw.weighting.link_slopes(means)[:, :, None]).swapaxes(0, 1))
        return draws, np.array(slopes)

"""What a calibration knows before it sees any values: the model, the priors and the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from caldesign.calibration.bias import BETAS, BiasPrior, imitators
from caldesign.calibration.fitting.periodic import Wrapped
from caldesign.calibration.likelihood.covariance import Kernels
from caldesign.calibration.likelihood.response import Ingredients, ResponseLikelihood
from caldesign.calibration.observations import Observations, by_response
from caldesign.calibration.surrogate_error import error_root
from caldesign.errors import CaldesignError
from caldesign.models.build import working_priors
from caldesign.models.model import Model, at_settings
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.arrays import Array
from caldesign.numerics.bias_priors import length_scale_prior
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region
from caldesign.problem.responses import Response
from caldesign.problem.schema import CalibrationSettings

# A β lies in the span of the sensitivities if this share of its effect is left over: a surrogate's are less exact.
IN_SPAN, IN_SPAN_OF_SURROGATE = 1e-6, 0.02
_TYPICAL_DRAWS = 16


@dataclass(frozen=True)
class Estimator:
    """`model` may be given periodic parameters beyond their range, and `original` is the same model unwrapped.

    It serves any data at `settings` (rows, factors), so a study's many data sets share its work.
    """

    model: Model
    original: Model
    priors: Priors
    region: Region
    responses: Sequence[Response]
    options: CalibrationSettings
    typical_sizes: Mapping[str, float]
    settings: Array
    along: int | None
    seed: int

    @classmethod
    def of(cls, problem: Problem, model: Model, settings: Array) -> "Estimator":
        model = at_settings(model, settings)
        wrapped = cast(Model, Wrapped(model, problem.priors)) if problem.priors.periodic.any() else model
        return cls(
            wrapped,
            model,
            working_priors(problem, model),
            problem.whole_region,
            problem.responses,
            problem.calibration,
            problem.inputs.typical,
            settings,
            problem.along,
            problem.seed,
        )

    @property
    def is_joint(self) -> bool:
        return self.options.method == "joint"

    @property
    def has_surrogate(self) -> bool:
        return isinstance(self.original, Surrogate)

    def values(self, parameters: Array) -> Array:
        """Return the model at the settings as (..., rows, responses), for (..., q) parameters."""
        return self.model.evaluate(self.settings, parameters[..., None, :])

    def ingredients(self, data: Measurements) -> list[Ingredients]:
        """Return what each measured response's likelihood is made of, but for a surrogate's error."""
        parts, options = by_response(data, self.responses, self.typical_sizes, self.along), self.options
        found, total = [], sum(map(len, parts))
        for part in parts:
            if part.is_grouped and not self.is_joint:
                raise CaldesignError(
                    "calibration.method is two_step, which cannot be combined with "
                    f"{f'{part.response.key}.correlated' if part.chain else 'blocks'}. Use method: joint."
                )
            typical, dropped = part.pick(self._typical), self.dropped[part.index]
            betas = [beta for beta in BETAS if options.location_scale and beta not in dropped]
            with np.errstate(all="ignore"):
                linked = part.noise.link.forward(typical)
            fitted = len(self.priors) * len(part) / total
            bias = BiasPrior.of(part, linked, betas, options.location_scale is True, options.discrepancy, fitted)
            kernels = self.kernels(part) if self.is_joint else None
            hidden = part.rounded_away(self.settings) if kernels and part.noise.link.name == "identity" else 0.0
            found.append(Ingredients(part, bias, kernels, self.kernel_prior, None, hidden))
        return found

    def likelihoods(self, ingredients: list[Ingredients], parameters: Array, values: Array) -> list[ResponseLikelihood]:
        """Return each response's likelihood, set up at a good fit whose (rows, responses) model `values` are given."""
        return [
            ResponseLikelihood.around(self.with_error(each, parameters, values), each.data.pick(values))
            for each in ingredients
        ]

    def with_error(self, ingredients: Ingredients, parameters: Array, values: Array) -> Ingredients:
        if not self.has_surrogate:
            return ingredients
        return replace(
            ingredients, error=linked_error(self.original, self.settings, ingredients.data, parameters, values)
        )

    def kernels(self, data: Observations) -> Kernels:
        """Return the kernels at one response's rows, which responses with the same rows share."""
        key = data.rows.tobytes()
        if key not in self._kernels:
            self._kernels[key] = Kernels(self.region, self.settings[data.rows], self.lengths)
        return self._kernels[key]

    @cached_property
    def lengths(self) -> Array:
        return length_scale_prior(len(self.region))[0]

    @cached_property
    def kernel_prior(self) -> Array:
        return length_scale_prior(len(self.region))[1]

    @cached_property
    def dropped(self) -> list[dict[str, list[int]]]:
        """Return for each response the βs that `location_scale: auto` leaves out, and who does their job."""
        return self.confounded if self.options.location_scale == "auto" else [{} for _ in self.responses]

    @cached_property
    def confounded(self) -> list[dict[str, list[int]]]:
        """Return for each response the βs whose job the parameters can do, at every one of a few prior draws."""
        priors, rng = self.priors, stream(self.seed, "confounding")
        settings = self.region.values(self.region.sample(max(64 if self.model.cheap else 16, 4 * len(priors)), rng))
        tolerance = max(30 * self.model.precision, IN_SPAN_OF_SURROGATE if self.has_surrogate else IN_SPAN)
        # The draws are central, where a surrogate can be trusted, but not at the guess, which may be a round zero.
        draws = priors.quantile(rng.uniform(0.25, 0.75, (3, len(priors))))
        found: list[list[dict[str, list[int]]]] = []
        for parameters in draws:
            values, slopes = (each.copy() for each in self.model.linearise(settings, parameters))
            linked, works = np.empty(values.shape), np.isfinite(slopes).all(axis=(1, 2))
            for index, link in enumerate(each.noise.link for each in self.responses):
                with np.errstate(all="ignore"):
                    linked[:, index] = link.forward(values[:, index])
                    slopes[:, index] *= link.slope(values[:, index])[:, None]
                works &= np.abs(linked[:, index]) < link.reach
            if works.sum() > 1:
                found.append(
                    imitators(linked[works], slopes[works] * (priors.scale_at(parameters) * ~priors.integer), tolerance)
                )
        return [
            {beta: doers for beta, doers in found[0][index].items() if all(beta in each[index] for each in found)}
            if found
            else {}
            for index in range(len(self.responses))
        ]

    def check_possible(self, data: Observations) -> None:
        """Refuse measurements that no value of the parameters can explain, or that leave the noise untold."""
        response, typical = data.response, data.pick(self._typical)
        if response.unknown and data.sides.all():
            raise CaldesignError(
                f"every measurement of {response.name} is censored, so its noise cannot be estimated. Give "
                f"{response.key}.{response.unknown[0]}, or add measurements within the limits."
            )
        finite = np.isfinite(typical)
        impossible = finite.any(axis=0) & ~data.noise.possible(typical).any(axis=0)
        fault = f"must be {data.noise.needs}"
        if not impossible.any() and not data.noise.scales:
            certain = (data.noise.variance(typical, data.known) == 0) & (
                data.noise.expected(typical, data.known) != data.values
            )
            impossible, fault = (
                certain.all(axis=0) & (data.sides == 0),
                "must allow the count that was measured: add a background term",
            )
        if impossible.any():
            row = int(impossible.argmax())
            raise CaldesignError(
                f"{response.key}.noise is {response.kind}, so the model of {response.name} {fault}. But it is "
                f"{typical[finite[:, row], row][0]:.4g} at the measurement where "
                f"{self.region.describe(self.settings[data.rows[row]])}."
            )

    def fails_most_at(self) -> str:
        return self.region.describe(self.settings[np.isnan(self._typical).sum(axis=(0, 2)).argmax()])

    @cached_property
    def _typical(self) -> Array:
        return self.values(self.priors.sample(_TYPICAL_DRAWS, stream(self.seed, "typical")))

    @cached_property
    def _kernels(self) -> dict[bytes, Kernels]:
        return {}


def linked_error(model: Model, settings: Array, data: Observations, parameters: Array, values: Array) -> Array | None:
    """Return the root of a surrogate's covariance at one response's measurements, on the link scale."""
    root = error_root(model, data.index, settings[data.rows], parameters)
    if root is None:
        return None
    return root * linked_slope(data.response, data.pick(values), np.linalg.norm(root, axis=1))[:, None]


def linked_slope(response: Response, mean: Array, sd: Array) -> Array:
    """Return du/dμ for an error of size `sd`, which beside an edge of the link's range counts as at most 1."""
    link = response.noise.link
    return link.slope(mean) if link.name == "identity" else np.minimum(link.slope(mean), 1 / np.maximum(sd, 1e-300))

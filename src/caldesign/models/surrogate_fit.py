"""Fit a surrogate's hyperparameters with scikit-learn, and check it by leaving out one run at a time."""

import sys
import warnings
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.curve_surrogate import Scores, principal_components
from caldesign.models.curves import SAMPLES, by_call, samples_per_call
from caldesign.models.outcome_table import judge_failures
from caldesign.models.response_surrogate import LINKS, ResponseSurrogate
from caldesign.models.surrogate_inputs import SurrogateInputs, simulated_rows
from caldesign.noise.links import IDENTITY
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response
from caldesign.tables.store import Table

# The likelihood's gradient takes runs² × inputs of memory, so a subset sets the hyperparameters.
MOST_FOR_HYPERPARAMETERS = 600
POOR_ERROR = 0.2
_LEAST_NUGGET = 1e-14  # for each simulation, so that rounding leaves the correlation matrix positive definite
# A clipped surrogate stays this share of the largest value away from 0 and 1, where any count would be impossible.
_CLIP_MARGIN = 1e-6
_MOST_IMPOSSIBLE = 0.5  # beyond this share of the simulations, the noise is surely the wrong one
MOST_COMPONENTS, _GROUP_EDGES = 32, (1, 2, 4, 8, 16)
_NEGLIGIBLE = 1e-4  # of the curves' spread: later components that together make less are left out
_NEARLY_ROUND = 0.8  # of a period


def fit_surrogate(problem: Problem, simulations: Table) -> Table:
    """Return the simulations that gave a response, with everything that `Surrogate` needs in the details.

    The fit of a lone response is in the details themselves, and those of several are under `responses`.
    """
    calls, samples = by_call(simulations), samples_per_call(simulations)
    judge_failures(problem, calls)
    priors, responses = problem.priors, [each.name for each in problem.responses]
    held = {
        name: [simulations[name].min(), simulations[name].max()] for name in priors.fixed if name in simulations.columns
    }
    names = [*problem.whole_region.names, *priors.names, *held]
    good = np.isin(simulations["status"], ["ok", "partial"])
    table = Table({name: simulations[name][good] for name in [*names, *responses]})
    table = table.noting(**{SAMPLES: samples}) if samples > 1 else table
    for response in problem.responses:
        _check_simulations(problem, response, table.take(np.isfinite(table[response.name])), len(names) - (samples > 1))
    parameters = calls.matrix(priors.names)
    inputs = SurrogateInputs(problem, *_covered_range(problem, parameters), held)
    fits = {each.name: _fit_response(inputs, table, each) for each in problem.responses}
    worst = max(fit["leave_one_out_error"] for fit in fits.values())
    details = fits[responses[0]] if len(fits) == 1 else {"responses": fits, "leave_one_out_error": worst}
    extras = {"held": held, "failed_parameters": parameters[~good[::samples]].tolist()}
    details |= {key: value for key, value in extras.items() if value}
    return table.noting(**details, low=inputs.low.tolist(), high=inputs.high.tolist())


def _fit_response(inputs: SurrogateInputs, table: Table, response: Response) -> dict[str, Any]:
    table = table.take(np.isfinite(table[response.name]))
    simulated, values = inputs.of_table(by_call(table)), table[response.name]
    scales = _scales(response, values)
    if samples_per_call(table) > 1:
        fits = [_fit_curves(inputs, simulated, values.reshape(len(simulated), -1), scale) for scale in scales]
    else:
        fits = [_fit_on_scale(inputs, simulated, values, scale) for scale in scales]
    fitted = min(fits, key=lambda fit: fit["leave_one_out_error"])
    if (error := fitted["leave_one_out_error"]) > POOR_ERROR:
        warn(
            f"The surrogate{_of(response)} is poor: its leave-one-out error is {error:.0%} of the response's spread "
            f"over {len(simulated)} simulations. Add simulations (model.surrogate.runs), or narrow the priors."
        )
    return fitted


def _scales(response: Response, values: Array) -> list[dict[str, Any]]:
    """Return the ways to fit a response so that the surrogate gives only values that its noise allows.

    The link scale does so by itself, but has no place for a mean or a probability of 0, and bends a straight line
    that starts there. So for counts a fit on the response's own scale, clipped, competes with it.
    """
    noise, link = response.noise, response.noise.link
    if link is IDENTITY:
        return [{}]
    low, high = link.inverse(np.array([-np.inf, np.inf])).tolist()
    margin = _CLIP_MARGIN * float(np.abs(values).max() if np.isinf(high) else min(np.abs(values).max(), high))
    impossible = (values < low - margin) | (values > high + margin)
    if impossible.any():
        fault = (
            f"{response.key}: under {response.kind} noise the model must be {noise.needs}, but {impossible.sum()} of "
            f"{len(values)} simulations are not, such as {values[impossible][0]:.4g}."
        )
        if impossible.mean() > _MOST_IMPOSSIBLE:
            raise CaldesignError(f"{fault} Check the model, or choose another noise.")
        warn(f"{fault} The surrogate is clipped there.")
    clipped = {"clip": [low + margin, min(high - margin, sys.float_info.max)]}
    if not ((values > low) & (values < high)).all():
        return [clipped]
    # A noise whose own size is stated on the link scale is judged there: a small value's error is its ratio.
    return [{"link": link.name}] + [clipped] * (not noise.scales)


def _fit_on_scale(inputs: SurrogateInputs, simulated: Array, values: Array, scale: dict[str, Any]) -> dict[str, Any]:
    linked = LINKS[scale.get("link", "identity")].forward(values)
    subset = stream(inputs.problem.seed, "surrogate").permutation(len(values))[:MOST_FOR_HYPERPARAMETERS]
    mean, spread = float(linked.mean()), float(linked.std())
    fitted = _maximise_likelihood(simulated[subset], (linked[subset] - mean) / spread)
    fitted |= {"nugget": max(fitted["nugget"], _LEAST_NUGGET * len(values)), "mean": mean, "sd": spread * fitted["sd"]}
    errors, standardised = ResponseSurrogate(inputs, simulated, values, fitted | scale).leave_one_out()
    overconfidence = float(np.sqrt(np.mean(standardised**2)))
    error = float(np.sqrt(np.mean(errors**2)) / values.std())
    return fitted | scale | {"sd": fitted["sd"] * max(overconfidence, 1.0), "leave_one_out_error": error}


def _fit_curves(inputs: SurrogateInputs, simulated: Array, values: Array, scale: dict[str, Any]) -> dict[str, Any]:
    """Fit the principal components of (curves, grid) values, in groups that share a kernel: 1, 2, 3-4, 5-8 and so on.

    The error is a share of how much the curves differ from their mean curve.
    """
    link = LINKS[scale.get("link", "identity")]
    linked = link.forward(values)
    mean, basis, scores = principal_components(linked, min(MOST_COMPONENTS, len(values) - 1))
    sizes = (scores**2).sum(axis=0)
    count = int((sizes[::-1].cumsum()[::-1] > _NEGLIGIBLE**2 * sizes.sum()).sum())
    subset = stream(inputs.problem.seed, "surrogate").permutation(len(values))[:MOST_FOR_HYPERPARAMETERS]
    groups, misses = [], []
    for own in np.split(scores[:, :count], [edge for edge in _GROUP_EDGES if edge < count], axis=1):
        fitted = _maximise_likelihood(simulated[subset], (own / own.std(axis=0))[subset])
        fitted |= {
            "nugget": max(fitted["nugget"], _LEAST_NUGGET * len(values)),
            "sds": fitted.pop("sd") * own.std(axis=0),
        }
        errors, standardised = Scores.of(simulated, own, fitted).leave_one_out()
        overconfidence = np.maximum(np.sqrt((standardised**2).mean(axis=0)), 1.0)
        groups.append(fitted | {"sds": (fitted["sds"] * overconfidence).tolist()})
        misses.append(errors)
    predicted = link.inverse(mean + (scores[:, :count] - np.hstack(misses)) @ basis[:count])
    error = float(np.sqrt(np.mean((predicted - values) ** 2) / values.var(axis=0).mean()))
    return scale | {"groups": groups, "length_scales": groups[0]["length_scales"], "leave_one_out_error": error}


def _of(response: Response) -> str:
    return f" of {response.name}" if response.keyed else ""


def _check_simulations(problem: Problem, response: Response, good: Table, inputs: int) -> None:
    """Check the simulations that gave one response."""
    calls = len(by_call(good))
    if calls < inputs + 2:
        raise CaldesignError(
            f"a surrogate of {inputs} inputs needs at least {inputs + 2} good simulations{_of(response)}, and ten "
            f"for each input is usual. There are {calls}: raise model.surrogate.runs, or add rows."
        )
    if not np.ptp(values := good[response.name].reshape(calls, -1), axis=0).any():
        same = f"{values[0, 0]:g}" if values.shape[1] == 1 else "the same curve"
        raise CaldesignError(f"every simulation{_of(response)} gave {same}. Check that the model reads its inputs.")
    _check_factors_covered(problem, simulated_rows(problem, good), calls, _of(response))


def _check_factors_covered(problem: Problem, rows: Array, calls: int, of: str) -> None:
    for factor, column in zip(problem.whole_region.factors, rows.T, strict=False):
        if unseen := [name for code, name in enumerate(factor.categories or ()) if code not in column]:
            raise CaldesignError(
                f"factors.{factor.name}: no good simulation{of} has the category {unseen[0]!r}, so the surrogate knows "
                "nothing of it. Simulate it, or remove it."
            )
    region = problem.whole_region
    wanted, seen = region.sample(512, stream(problem.seed, "covered")), region.points(rows[:, : len(region)])
    beyond = ((wanted < seen.min(axis=0)) | (wanted > seen.max(axis=0))).mean(axis=0)
    for factor, column, share in zip(region.factors, rows.T, beyond, strict=False):
        if share > max(0.15, 5 / calls):
            warn(
                f"The simulations{of} cover {factor.name} only from {column.min():.4g} to {column.max():.4g}. "
                "Beyond that the surrogate is guessing: narrow the factor's range, or simulate there."
            )


def _covered_range(problem: Problem, parameters: Array) -> tuple[Array, Array]:
    """Return how far the surrogate is trusted in each parameter: a little beyond the simulations."""
    priors = problem.priors
    warped = priors.warp(parameters)
    margin = np.ptp(warped, axis=0) * np.clip(2 / len(warped), 0.02, 0.2)
    low, high = priors.unwarp(warped.min(axis=0) - margin), priors.unwarp(warped.max(axis=0) + margin)
    # Simulations that go round a periodic parameter have no ends, and the gap there is like any other.
    round_about = priors.periodic & (np.ptp(parameters, axis=0) > _NEARLY_ROUND * (priors.high - priors.low))
    low, high = np.where(round_about, priors.low, low), np.where(round_about, priors.high, high)
    likely = priors.quantile(np.array([[0.05], [0.95]]))
    if not priors.is_independent:
        likely = np.quantile(priors.sample(1024, stream(problem.seed, "covered")), [0.05, 0.95], axis=0)
    for index, name in enumerate(priors.names):
        if low[index] == high[index]:
            raise CaldesignError(
                f"parameters.{name} is {low[index]:g} in every simulation. Hold it fixed, or widen its prior."
            )
        span = f"The simulations cover {name} only from {parameters[:, index].min():.4g} to "
        span += f"{parameters[:, index].max():.4g}"
        if not max(low[index], priors.low[index]) < min(high[index], priors.high[index]):
            raise CaldesignError(f"parameters.{name}: {span}, which is outside its prior. Change the prior.")
        if low[index] > likely[0, index] or high[index] < likely[1, index]:
            warn(f"{span}, which is less than its prior. The design and the calibration stay near that range.")
    return low, high


def _maximise_likelihood(inputs: Array, outputs: Array) -> dict[str, Any]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    fits = []
    for kind in ("gaussian", "matern"):
        for start in (1.0, 0.3) if len(inputs) <= 300 else (1.0,):
            lengths = np.full(inputs.shape[1], start * np.sqrt(inputs.shape[1] / 3))
            shape = RBF(lengths, (0.02, 100)) if kind == "gaussian" else Matern(lengths, (0.02, 100), nu=2.5)
            kernel = ConstantKernel(1.0, (1e-2, 1e4)) * (shape + WhiteKernel(1e-3, (1e-10, 1.0)))
            with warnings.catch_warnings():
                # An input with no effect, or a simulator with no noise, rightly ends at a bound.
                warnings.simplefilter("ignore", ConvergenceWarning)
                process = GaussianProcessRegressor(kernel, alpha=0.0).fit(inputs, outputs)
            fits.append((process.log_marginal_likelihood_value_, kind, process.kernel_))
    _, kind, best = max(fits, key=lambda fit: fit[0])
    return {
        "kernel": kind,
        "sd": float(np.sqrt(best.k1.constant_value)),
        "length_scales": np.atleast_1d(best.k2.k1.length_scale).tolist(),
        "nugget": float(best.k2.k2.noise_level),
    }

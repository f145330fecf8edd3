"""Fit a surrogate's hyperparameters with scikit-learn, and check it by leaving out one run at a time."""

import warnings
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.simulations import judge_failures
from caldesign.models.surrogate import Surrogate, simulated_rows, unit_inputs
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table

# The likelihood's gradient takes runs² × inputs of memory, so a subset sets the hyperparameters.
MOST_FOR_HYPERPARAMETERS = 600
POOR_ERROR = 0.2


def fit_surrogate(problem: Problem, simulations: Table) -> Table:
    """Return the good simulations, with everything that `Surrogate` needs in the details."""
    judge_failures(problem, simulations)
    names = [*problem.whole_region.names, *problem.priors.names]
    good = simulations.take(simulations["status"] == "ok")
    table = Table({name: good[name] for name in [*names, problem.response]})
    rows, responses = simulated_rows(problem, table), table[problem.response]
    if len(table) < len(names) + 2:
        raise CaldesignError(
            f"a surrogate of {len(names)} inputs needs at least {len(names) + 2} good simulations, and ten "
            f"for each input is usual. There are {len(table)}: raise model.surrogate.runs, or add rows."
        )
    if np.ptp(responses) == 0:
        raise CaldesignError(f"every simulation gave {responses[0]:g}. Check that the model reads its inputs.")
    _check_factors_covered(problem, rows)
    low, high = _covered_range(problem, simulations.matrix(problem.priors.names))
    subset = stream(problem.seed, "surrogate").permutation(len(table))[:MOST_FOR_HYPERPARAMETERS]
    mean, spread = float(responses.mean()), float(responses.std())
    fitted = _maximise_likelihood(unit_inputs(problem, rows[subset], low, high), (responses[subset] - mean) / spread)
    fitted["nugget"] = max(fitted["nugget"], 1e-14 * len(table))
    table = table.noting(**fitted, mean=mean, low=low.tolist(), high=high.tolist())
    table = table.noting(sd=spread * fitted["sd"])
    errors, claimed = Surrogate(problem, table).leave_one_out()
    error = float(np.sqrt(np.mean(errors**2)) / spread)
    overconfidence = float(np.sqrt(np.mean((errors / claimed) ** 2)))
    if error > POOR_ERROR:
        warn(
            f"The surrogate is poor: its leave-one-out error is {error:.0%} of the response's spread over "
            f"{len(table)} simulations. Add simulations (model.surrogate.runs), or narrow the priors."
        )
    return table.noting(sd=table.details["sd"] * max(overconfidence, 1.0), leave_one_out_error=error)


def _check_factors_covered(problem: Problem, rows: Array) -> None:
    for factor, column in zip(problem.whole_region.factors, rows.T, strict=False):
        if unseen := [name for code, name in enumerate(factor.categories or ()) if code not in column]:
            raise CaldesignError(
                f"factors.{factor.name}: no good simulation has the category {unseen[0]!r}, so the surrogate knows "
                "nothing of it. Simulate it, or remove it."
            )
    region = problem.whole_region
    wanted, seen = region.sample(512, stream(problem.seed, "covered")), region.points(rows[:, : len(region)])
    beyond = ((wanted < seen.min(axis=0)) | (wanted > seen.max(axis=0))).mean(axis=0)
    for factor, column, share in zip(region.factors, rows.T, beyond, strict=False):
        if share > max(0.15, 5 / len(rows)):
            warn(
                f"The simulations cover {factor.name} only from {column.min():.4g} to {column.max():.4g}. "
                "Beyond that the surrogate is guessing: narrow the factor's range, or simulate there."
            )


def _covered_range(problem: Problem, parameters: Array) -> tuple[Array, Array]:
    """Return how far the surrogate is trusted in each parameter: a little beyond the simulations."""
    priors = problem.priors
    warped = priors.warp(parameters)
    margin = np.ptp(warped, axis=0) * np.clip(2 / len(warped), 0.02, 0.2)
    low, high = priors.unwarp(warped.min(axis=0) - margin), priors.unwarp(warped.max(axis=0) + margin)
    for index, name in enumerate(priors.names):
        span = f"The simulations cover {name} only from {parameters[:, index].min():.4g} to "
        span += f"{parameters[:, index].max():.4g}"
        if not max(low[index], priors.low[index]) < min(high[index], priors.high[index]):
            raise CaldesignError(f"parameters.{name}: {span}, which is outside its prior. Change the prior.")
        if low[index] > priors.quantile(0.05)[index] or high[index] < priors.quantile(0.95)[index]:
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

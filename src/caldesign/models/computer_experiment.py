"""Where to run a slow model: a sequential MaxPro design over factors and parameters.

Each point depends only on those before it, so a larger `surrogate.runs` keeps every earlier one.
"""

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.problem import Problem
from caldesign.problem.schema import MAX_SIMULATIONS
from caldesign.spacefill.maxpro import MaxPro
from caldesign.spacefill.spacing import maxpro_for
from caldesign.tables.store import Table

RUNS_PER_INPUT = 10
# The share of an unbounded prior that is left uncovered at each end.
TAIL = 0.002
_CANDIDATES = 1 << (2 * MAX_SIMULATIONS).bit_length()


def simulation_count(problem: Problem) -> int:
    inputs = len(problem.settings.factors) + len(problem.settings.parameters)
    return (problem.surrogate and problem.surrogate.runs) or RUNS_PER_INPUT * inputs


def computer_experiment(problem: Problem) -> Table:
    region, priors = problem.whole_region, problem.priors
    rng = stream(problem.seed, "computer experiment")
    points = region.sample(_CANDIDATES, rng)
    shares = sobol(_CANDIDATES, len(priors), rng)
    pool = np.hstack([points[rng.permutation(_CANDIDATES) % len(points)], shares])
    factors, parameters = maxpro_for(region), MaxPro.continuous(len(priors))
    criterion = MaxPro(np.append(factors.offsets, parameters.offsets), np.append(factors.nominal, parameters.nominal))
    chosen = pool[criterion.greedy(pool[:0], pool, simulation_count(problem))]
    bounded = np.isinf(priors.width)
    low = priors.warp(np.where(bounded, priors.low, priors.quantile(TAIL)))
    high = priors.warp(np.where(bounded, priors.high, priors.quantile(1 - TAIL)))
    values = priors.unwarp(low + (high - low) * chosen[:, len(region) :])
    return simulation_requests(problem, region.values(chosen[:, : len(region)]), values)


def simulation_requests(problem: Problem, settings: Array, parameters: Array) -> Table:
    """Round the parameters, so that another machine's last digits ask for the same simulations."""
    priors = problem.priors
    extra = np.log10(np.maximum(np.abs(priors.guess) / priors.scale_at(priors.guess), 1.0)).astype(int)
    columns = {
        name: np.clip(
            [float(f"{value:.{6 + extra[index]}g}") for value in parameters[:, index]],
            priors.low[index],
            priors.high[index],
        )
        for index, name in enumerate(priors.names)
    }
    return Table(problem.whole_region.columns(settings) | columns)

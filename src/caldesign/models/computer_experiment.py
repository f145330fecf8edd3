"""Where to run a slow model: a sequential MaxPro design over factors and parameters.

Each point depends only on those before it, so a larger `surrogate.runs` keeps every earlier one. The points name the
stored calls, so for a given problem and seed they must never change: hence `StableStream`.
"""

from typing import cast

import numpy as np

from caldesign.models.curves import Curves
from caldesign.models.kinds import kind_of
from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.numerics.sampling import seed_for, stream
from caldesign.numerics.sobol import sobol
from caldesign.numerics.stable_stream import StableStream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region
from caldesign.problem.schema import MAX_SIMULATIONS
from caldesign.spacefill.maxpro import MaxPro
from caldesign.tables.store import Table

RUNS_PER_INPUT = 10
# The share of an unbounded prior that is left uncovered at each end.
TAIL = 0.002
_CANDIDATES = 1 << (2 * MAX_SIMULATIONS).bit_length()
# Constraints are met by rejection, from at most this many points, or fewer where they hold more numbers than this.
_MOST_TRIALS, _MOST_NUMBERS = 2**20, 2**22
_ON_FACES = 0.1  # even samples of a simplex seldom come near its vertices, where designs put their runs
_DIGITS = 6  # of a parameter, beyond those that all its likely values share


def simulated_curves(problem: Problem) -> Curves | None:
    """Return the grid, if a call gives whole curves."""
    return Curves.stated(problem) and kind_of(problem).curves


def input_count(problem: Problem) -> int:
    return len(problem.settings.factors) + len(problem.priors) - bool(simulated_curves(problem))


def simulation_count(problem: Problem) -> int:
    return (problem.surrogate and problem.surrogate.runs) or RUNS_PER_INPUT * input_count(problem)


def computer_experiment(problem: Problem) -> Table:
    region, priors = problem.whole_region, problem.priors
    rng = StableStream(seed_for(problem.seed, "computer experiment"))
    points = _candidate_points(region, rng)
    parameters, shares, levels = _candidate_parameters(priors, rng)
    pool = np.hstack([points[rng.permutation(_CANDIDATES)[: len(shares)] % len(points)], shares])
    levels = np.append(region.level_counts, levels)
    nominal = np.array([factor.categories is not None for factor in region.factors] + [False] * len(priors))
    inputs = pool
    if curves := simulated_curves(problem):
        inputs, levels, nominal = (np.delete(each, curves.column, axis=-1) for each in (pool, levels, nominal))
    chosen = MaxPro(1 / levels, nominal).greedy(inputs[:0], inputs, simulation_count(problem))
    return simulation_requests(problem, region.values(pool[chosen, : len(region)]), parameters[chosen])


def simulation_requests(problem: Problem, settings: Array, parameters: Array) -> Table:
    """Round the parameters, so that another machine's last digits ask for the same simulations."""
    priors = problem.priors
    parameters = priors.settle(parameters)
    shared = np.log10(np.maximum(np.abs(priors.guess) / priors.scale_at(priors.guess), 1.0)).astype(int)
    columns = {
        name: np.clip(
            [float(f"{value:.{_DIGITS + shared[index]}g}") for value in parameters[:, index]],
            priors.low[index],
            priors.high[index],
        )
        for index, name in enumerate(priors.names)
    }
    factors = problem.whole_region.columns(settings)
    if curves := simulated_curves(problem):
        del factors[curves.along]
    return Table(factors | columns)


def _candidate_points(region: Region, rng: StableStream) -> Array:
    """Return distinct allowed points, evenly spread. This is `Region.sample`, held still."""
    steps = np.prod(np.array([factor.choices for factor in region.factors], dtype=float)[region.tied])
    if steps > _MOST_TRIALS:  # blends that rejection would seldom or never hit
        return region.sample(_CANDIDATES, cast(np.random.Generator, rng), edges=_ON_FACES)
    trials = _CANDIDATES
    while True:
        uniform = sobol(trials, len(region), rng)
        points = np.column_stack([f.spread(u) for f, u in zip(region.factors, uniform.T, strict=True)])
        values = region.rounded_apart(points)
        values = values[region.constraints.hold(values, exact_equality=True).all(axis=1)]
        if len(values) >= _CANDIDATES or trials * max(len(region), 4) >= _MOST_NUMBERS:
            break
        trials = min(trials * 8, _MOST_TRIALS)
    if not len(values):
        return region.sample(_CANDIDATES, stream(0, "computer experiment"))  # which says why the region is empty
    return region.points(values[distinct_rows(values)][:_CANDIDATES])


def _candidate_parameters(priors: Priors, rng: StableStream) -> tuple[Array, Array, Array]:
    """Return (candidates, parameters) values, their places in the unit cube, and how many values each can take.

    Independent priors give a box, filled evenly. Others give their own draws, so that no call is spent where the
    joint prior has no mass.
    """
    bounded = np.isinf(priors.width) & np.isfinite(priors.high - priors.low)
    least = np.where(bounded, priors.low, priors.quantile(TAIL))
    most = np.where(bounded, priors.high, priors.quantile(1 - TAIL))
    # Each whole number k stands for k − ½ to k + ½.
    low, high = priors.warp(least - 0.5 * priors.integer), priors.warp(most + 0.5 * priors.integer)
    if priors.is_independent:
        shares = sobol(_CANDIDATES, len(priors), rng)
        values = priors.settle(priors.unwarp(low + (high - low) * shares))
        shares = np.where(priors.integer, (priors.warp(values) - low) / (high - low), shares)
    else:
        values = priors.sample(_CANDIDATES, cast(np.random.Generator, rng))
        # Constraints may confine the prior to what is a tail of its marginals.
        tails = np.quantile(values, [TAIL, 1 - TAIL], axis=0)
        inside = (bounded | ((values >= tails[0]) & (values <= tails[1]))).all(axis=1)
        values = values[inside]
        warped = priors.warp(values)
        shares = (warped - warped.min(axis=0)) / np.maximum(np.ptp(warped, axis=0), 1e-300)
    return values, shares, np.where(priors.integer, most - least + 1, np.inf)

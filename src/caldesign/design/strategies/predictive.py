"""The predictive strategy: place every run to minimise the prediction variance."""

import numpy as np

from caldesign.design.criteria.prediction_variance import PredictionVariance
from caldesign.design.planning import Planning, Runs
from caldesign.design.search.kriging_exchange import KrigingExchange
from caldesign.design.series.predictive import first_runs, predictive_runs
from caldesign.design.strategies.robust import affordable, merged, robust_design
from caldesign.design.strategies.scenarios import prediction_variance
from caldesign.numerics.arrays import Array, Indices, distinct_rows, evenly
from caldesign.numerics.polish import polish
from caldesign.numerics.sampling import stream

# A sweep of exchanges costs the fourth power of the runs, and gains little once they are this dense.
_MOST_TO_EXCHANGE = 150


def predictive_design(planning: Planning, robust: Runs, quick: bool = False) -> Runs:
    """Improve the robust design and some random ones, and return the best. `quick` is for estimates."""
    if planning.problem.settings.series:
        return merged(planning, predictive_runs(planning, robust, quick))
    problem, criterion, count = planning.problem, prediction_variance(planning), len(robust.points)
    size = 256 if quick else 1024 if problem.region.candidates is not None or count > 40 else 512
    pool = np.vstack([robust.points, planning.sample(planning.region, size, "predictive", edges=0.15)])
    exchange = KrigingExchange(criterion, pool, robust.points)
    rng = stream(problem.seed, "predictive starts")
    randoms = 0 if quick or count > 40 else 3 if planning.model.cheap else 1
    starts = [np.arange(count), *(rng.choice(len(pool), count) for _ in range(randoms))]
    iterations = (15 if quick else 80) if planning.model.cheap else (0 if quick else 15)
    sweeps = 0 if count > _MOST_TO_EXCHANGE and planning.region.movable.any() else 1 if quick or count > 100 else 3
    designs = [robust.points, *(pool[exchange.improve(start, sweeps)] for start in starts)]
    designs.sort(key=criterion.value)
    own = np.arange(count)
    polished = [
        _polished(criterion, each, own, iterations) for each in designs[: 1 if quick or not randoms else randoms]
    ]
    return _finished(planning, criterion, min(polished, key=criterion.value), iterations)


def first_batch(planning: Planning) -> Runs:
    """Plan this batch and the later runs together, and return the runs that do most by themselves.

    The best design for eight runs is no part of the best for sixteen, so a first batch planned alone
    leaves gaps that a follow-up cannot fill evenly.
    """
    whole = affordable(planning, planning.problem.runs + planning.problem.design.later_runs)
    runs = predictive_design(whole, robust_design(whole))
    if planning.problem.settings.series:
        return first_runs(planning, runs)
    points, criterion = runs.points, prediction_variance(planning)
    start = evenly(len(points), planning.problem.runs)
    chosen = KrigingExchange(criterion, points, points[start]).improve(start, 4, repeats=False)
    return _finished(planning, criterion, points[chosen], 0)


def _finished(planning: Planning, criterion: PredictionVariance, points: Array, iterations: int) -> Runs:
    problem = planning.problem
    everything = np.vstack([points, problem.existing_points])
    spare = len(points) > 1 and len(everything) > planning.optimal_settings
    unknown_noise = any(response.unknown for response in problem.responses)
    if unknown_noise and spare and len(distinct_rows(everything)) == len(everything):
        points = _with_replicate(criterion, points, iterations)
    return merged(planning, Runs.all_as(points[np.lexsort(points.T[::-1])], "predictive"))


def _polished(criterion: PredictionVariance, sites: Array, site_of_run: Indices, iterations: int) -> Array:
    """Polish the sites of a design; runs that share a site move together."""

    def loss(moved: Array) -> tuple[float, Array]:
        value, gradient = criterion.loss(moved[site_of_run])
        shared = np.zeros(moved.shape)
        np.add.at(shared, site_of_run, gradient)
        return value, shared

    if iterations:
        moved = polish(criterion.region, sites, loss, iterations, 0.1 * np.sqrt(len(sites)))
        return min(sites[site_of_run], moved[site_of_run], key=criterion.value)
    return sites[site_of_run]


def _with_replicate(criterion: PredictionVariance, points: Array, iterations: int) -> Array:
    """Move one run onto its neighbour where that costs least: only replicates measure the noise alone."""
    gaps = criterion.region.distances(points, points) + np.diag(np.full(len(points), np.inf))
    options = []
    for run in gaps.min(axis=1).argsort(kind="stable")[:24]:
        site_of_run = np.arange(len(points))
        site_of_run[run] = gaps[run].argmin()
        options.append(site_of_run)
    return _polished(criterion, points, min(options, key=lambda sites: criterion.value(points[sites])), iterations)

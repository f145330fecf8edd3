"""The predictive strategy for a series: the runs' settings and times move together to lower the prediction variance."""

import numpy as np

from caldesign.design.criteria.prediction_variance import PredictionVariance
from caldesign.design.planning import Planning, Runs
from caldesign.design.series.informative import run_pool
from caldesign.design.series.robust import filling_runs, series_space
from caldesign.design.series.space import SeriesSpace
from caldesign.design.strategies.scenarios import prediction_variance
from caldesign.numerics.arrays import Array
from caldesign.numerics.polish import polish
from caldesign.numerics.sampling import stream

# So many exchanges are tried in a design of up to so many samples. A larger one gets fewer, since each costs more.
_TRIALS, _SMALL = 300, 40
_ROUNDS = 8  # in which the later runs are set aside


def predictive_runs(planning: Planning, robust: Runs, quick: bool) -> Runs:
    """Improve the robust design and a space-filling one, and return the better."""
    space, criterion = series_space(planning), prediction_variance(planning)
    filling = filling_runs(planning, Runs.of_runs(space, np.empty((0, len(space))), ""), robust.count, not quick)
    starts = sorted((robust.points, filling.points), key=criterion.value)
    thorough = planning.model.cheap and not quick
    iterations = (8 if quick else 50) if planning.model.cheap else (0 if quick else 15)
    slides = iterations and planning.region.movable.all()
    tries = min(_TRIALS, 12 * len(robust.points)) / (10 if not thorough else 4 if slides else 1)
    designs = []
    for points in starts[: 1 + (thorough and len(robust.points) <= 2 * _SMALL)]:
        trials = int(tries * min(_SMALL / len(points), 1) ** 2)
        runs = _exchanged(planning, criterion, space.runs_of(points), trials)
        designs.append(_polished(space, criterion, runs, iterations) if iterations else runs)
    runs = min(designs, key=lambda each: criterion.value(space.points(each)))
    return Runs.of_runs(space, runs[np.lexsort(runs.T[::-1])], "predictive")


def first_runs(planning: Planning, whole: Runs) -> Runs:
    """Return this batch of a larger design, by setting aside the runs that are missed least."""
    space, criterion = series_space(planning), prediction_variance(planning)
    runs = space.runs_of(whole.points)
    for aside in np.array_split(np.arange(len(runs) - planning.problem.runs), _ROUNDS):
        if len(aside):
            without = [criterion.value(space.points(np.delete(runs, index, axis=0))) for index in range(len(runs))]
            runs = np.delete(runs, np.argsort(without, kind="stable")[: len(aside)], axis=0)
    return Runs.of_runs(space, runs, "predictive")


def _exchanged(planning: Planning, criterion: PredictionVariance, runs: Array, trials: int) -> Array:
    """Give a run another setting, or a sample another time, at random, and keep what gains. Levels move only so."""
    space, rng = series_space(planning), stream(planning.problem.seed, "predictive starts")
    pool, best = run_pool(space, planning.model, planning.problem.seed), criterion.value(space.points(runs))
    for trial in range(trials):
        changed, index = runs.copy(), trial // 2 % len(runs)
        if space.width and (trial % 2 or not space.chooses_times):
            changed[index, : space.width] = pool[rng.integers(len(pool)), : space.width]
        elif space.chooses_times:
            changed[slice(None) if space.shared.any() else index, space.width + rng.integers(space.samples)] = (
                rng.choice(space.grid)
            )
        else:
            break
        changed = space.snap(changed)
        if (
            space.allowed(changed[(changed != runs).any(axis=1)]).all()
            and (value := criterion.value(space.points(changed))) < best
        ):
            runs, best = changed, value
    return runs


def _polished(space: SeriesSpace, criterion: PredictionVariance, runs: Array, iterations: int) -> Array:
    def tied(values: Array) -> Array:
        return np.where(space.shared, values.mean(axis=0), values)

    def loss(moved: Array) -> tuple[float, Array]:
        value, gradient = criterion.loss(space.points(tied(moved)))
        gradient = gradient.reshape(len(moved), space.samples, -1)
        of_settings = np.delete(gradient, space.along, axis=2).sum(axis=1)
        return value, tied(np.hstack([of_settings, gradient[:, :, space.along]]))

    if not space.movable.any():
        return runs
    moved = space.settle(tied(polish(space, runs, loss, iterations, 0.1 * np.sqrt(len(runs)))))
    return min(runs, moved, key=lambda each: criterion.value(space.points(each)))

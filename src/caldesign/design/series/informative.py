"""The runs of a series that estimate the parameters: each draw's own, and those that serve all the draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.criteria.determinant import Determinant
from caldesign.design.criteria.information import log_determinant, transformed, whitener
from caldesign.design.local_model import LocalModel
from caldesign.design.series.exchange import MODEST, THOROUGH, RunExchange
from caldesign.design.series.space import SeriesSpace
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream

# Against the information of an average run: it lets a search start from, and leave, a design that is singular.
_RIDGE = 1e-9
_DETERMINED = 1e-7  # on the same scale, the least information with which a mix of the parameters counts as known
WORTH_A_RUN = 0.1  # the gain in efficiency a run for which a local design takes one more, to be replicated


def run_pool(space: SeriesSpace, model: Model, seed: int) -> Array:
    """Return the runs from which every search starts."""
    count = min(64 * (space.width + 1), 256) if model.cheap else 12 * (space.width + 1)
    return space.sample(count * (1 + 3 * (space.region.candidates is not None)), stream(seed, "runs"), edges=0.3)


def d_optimal_exchange(
    space: SeriesSpace, draws: Sequence[LocalModel], pool: Array, existing_weight: float = 1.0
) -> RunExchange | None:
    """Return the search for the greatest mean log|M| over the draws, or None if no runs determine any draw.

    An existing run counts `existing_weight` times.
    """
    usable, bases, of_pool = [], [], []
    for draw in draws:
        blocks, old = space.blocks(draw.rows, pool), draw.existing_rows * math.sqrt(existing_weight)
        typical = np.where(np.isfinite(blocks), blocks, 0.0).reshape(-1, old.shape[1]) / math.sqrt(len(pool))
        if (transform := whitener(np.vstack([typical, old]))) is not None:
            usable.append((draw, transform))
            bases.append((old @ transform).T @ (old @ transform) + _RIDGE * np.eye(len(transform)))
            of_pool.append((blocks @ transform).swapaxes(1, 2) @ (blocks @ transform))
    if not usable:
        return None
    model, criterion = draws[0].draw.model, Determinant(np.array([transform for _, transform in usable]))
    return RunExchange(
        space,
        lambda points: np.array([transformed(draw.rows(points), transform) for draw, transform in usable]),
        lambda information: criterion.value(information).mean(axis=-1),
        np.array(bases),
        pool,
        THOROUGH if model.cheap else MODEST,
        model.precision,
        of_pool=np.stack(of_pool, axis=1),
    )


@dataclass(frozen=True)
class LocalRuns:
    """One draw's best `runs`, and the `fewest` with which its parameters can be determined."""

    runs: Array
    fewest: int
    search: RunExchange


def local_runs(space: SeriesSpace, draw: LocalModel, pool: Array, existing_weight: float) -> LocalRuns | None:
    """Add runs until they determine the parameters, and then while each run's worth grows, up to q of them."""
    if (search := d_optimal_exchange(space, [draw], pool, existing_weight)) is None:
        return None
    count, runs, fewest, worth = len(draw.prior_root), pool[:0], 0, -np.inf
    rough = replace(search, effort=replace(search.effort, sweeps=2, steps=search.effort.steps // 6))
    for size in range(1, count + 1):
        more = rough.improve(rough.extended(runs, 1) if fewest else search.start(size))
        total = (search.base + np.nan_to_num(search.information(more)).sum(axis=0))[0]
        if fewest or np.linalg.eigvalsh(total)[0] > max(_DETERMINED, (30 * search.precision) ** 2):
            fewest, all_runs = fewest or size, size + existing_weight * len(draw.weighting.existing) / space.samples
            before, worth = worth, float(search.score(total[None] / all_runs)) / count
            if worth < before + WORTH_A_RUN:
                break
        runs = more
    return LocalRuns(search.improve(runs), fewest, search) if fewest else None


def efficiency_bound(found: LocalRuns) -> float:
    """Return the equivalence theorem's bound on the runs' efficiency: the mean tr(M⁻¹GᵀG) of theirs over the most."""
    search, own = found.search, np.nan_to_num(found.search.information(found.runs))
    inverse = np.linalg.inv(search.base + own.sum(axis=0))

    def sensitivity(information: Array) -> Array:
        return (information * inverse).sum(axis=(-3, -2, -1))

    highest = replace(search, score=sensitivity, base=0 * search.base, effort=replace(search.effort, sweeps=2))
    shared = search.space.shared.any()
    if shared:
        highest = replace(highest, space=search.space.with_times_kept())
    start = highest.extended(found.runs, 1)[-1:]
    peak = max(highest.value(highest.improve(start)), sensitivity(own).max())
    return float(1 / (1 + (peak - sensitivity(own).mean()) * len(own) / inverse.shape[-1]))


def best_log_determinant(found: LocalRuns, draw: LocalModel) -> float:
    """Return log|M| a sample of the best new design known: the runs and those of the pool, at their best weights."""
    search = found.search
    pool, of_pool = search.pool_for(found.runs)
    runs, information = np.vstack([found.runs, pool]), np.concatenate([search.information(found.runs), of_pool])[:, 0]
    works = np.isfinite(information).all(axis=(1, 2))
    runs, information, is_own = runs[works], information[works], np.flatnonzero(works) < len(found.runs)
    weights = np.where(is_own, 1 / len(found.runs), 0.1 / len(pool))
    ridge = _RIDGE * np.eye(information.shape[1])
    for _ in range(100):
        weights = weights * (information * np.linalg.inv(np.tensordot(weights, information, 1) + ridge)).sum(
            axis=(1, 2)
        )
        weights /= weights.sum()
    kept = is_own | (weights > 1e-6)
    blocks = np.nan_to_num(search.space.blocks(draw.rows, runs[kept])) / math.sqrt(search.space.samples)
    return max(
        log_determinant((blocks * np.sqrt(each[kept])[:, None, None]).reshape(-1, blocks.shape[2]))
        for each in (weights, is_own / len(found.runs))
    )

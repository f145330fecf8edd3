"""Find the posterior's modes with no starting values: screen the prior, then descend from many starts at once.

Finding one optimum twice proves nothing, since a wide valley is found more often than a deep one. What counts is
whether new starts keep finding new optima (Good, 1953). If they do, ever more of the prior is screened.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.calibration.fitting.descent import descend
from caldesign.calibration.fitting.misfit import Misfit
from caldesign.errors import CaldesignError, progress
from caldesign.numerics.arrays import Array
from caldesign.problem.priors import Priors

SEARCH_ROWS = 400  # of many measurements, the search sees this many
NEGLIGIBLE = 12.0  # modes whose log density is this far below the best have no weight to speak of
SAME_OPTIMUM = 2e-3  # misfits closer than this belong to one optimum
# The misfit is rugged if this many starts each end at an optimum of their own.
RUGGED = 3
# A rugged search grows by this factor a round, for at least and at most these rounds.
GROWTH, LEAST_ROUNDS, MOST_ROUNDS = 8, 2, 3
MOST_MODES = 12
# A range is wide if its ends differ by this factor. One that reaches zero is searched over this many powers of ten.
WIDE, MAGNITUDES = 5.0, 9
_BLOCK_ENTRIES = 2**18


@dataclass(frozen=True)
class Modes:
    """(modes, q) `states`, the best first.

    If `unfinished`, it is the number of optima seen by a search that gave up.
    """

    states: Array
    unfinished: int = 0


def find_modes(misfit: Misfit, affordable: float, rng: np.random.Generator) -> Modes:
    """`affordable` is how many values of the model one round of a rugged search may ask for."""
    some, count, cheap = misfit.thinned(SEARCH_ROWS), len(misfit.priors), misfit.model.cheap
    starts = min(16 * count**2, 256) if cheap else 2 * count + 2
    size = min(2048 * count, 8192) if cheap else 12 * starts
    screened = _scatter(misfit.priors, size, rng)
    values = some(screened)
    if np.isinf(values).all():
        raise CaldesignError("the model is not finite at all the measurements for any value from the priors.")
    best = values.argsort(kind="stable")[: starts // 2]
    others = np.setdiff1d(np.flatnonzero(np.isfinite(values)), best)[: starts // 2]
    states, values, optima = _race(some, screened[np.append(best, others)])
    # Redrawing a few parameters of the best fit escapes the optima that peaks and swapped terms create.
    for _ in range(6 if cheap and count > 1 else 0):
        more, more_values, _ = _race(some, _redrawn(states[values.argmin()], _scatter(misfit.priors, starts, rng), rng))
        improved = more_values.min() < values.min() - SAME_OPTIMUM
        states, values = np.vstack([states, more]), np.append(values, more_values)
        if not improved:
            break
    rivals, unfinished = optima, _seen_once(optima) >= RUGGED
    for round_ in range(1, MOST_ROUNDS + 1 if unfinished else 0):
        larger = int(min(size * GROWTH**round_, affordable / len(some.settings)))
        if larger > size:
            progress(f"the fit has many local optima: screening {larger:,} more values of the parameters")
            chosen = _best_of_each_block(some, states[values.argmin()], larger, max(starts, 64 * cheap), rng)
            more, more_values, rivals = _race(some, chosen)
            states, values = np.vstack([states, more]), np.append(values, more_values)
            rivals = rivals[np.abs(rivals[:, None] - optima).min(axis=1) > SAME_OPTIMUM]
        # A new optimum matters if it is nearer to the best than to the common run of them.
        unfinished = int(np.count_nonzero(rivals < (values.min() + np.median(optima)) / 2)) > 1
        optima = np.append(optima, rivals) if larger > size else optima
        stands_out = optima[optima > values.min() + SAME_OPTIMUM].min(initial=np.inf) > values.min() + NEGLIGIBLE
        unfinished &= not stands_out
        if round_ >= LEAST_ROUNDS and (stands_out or len(rivals) < RUGGED):
            break
    states = distinct(some, states, values)
    if some is not misfit:
        states = distinct(misfit, *descend(misfit, states, 50)[:2])
    return Modes(states, unfinished * (1 + int(np.count_nonzero(np.diff(np.sort(optima)) > SAME_OPTIMUM))))


def better_modes(misfit: Misfit, modes: Array, samples: Array) -> Array | None:
    """Return the modes afresh if some posterior samples lead to a better one."""
    states, known, cheap = misfit.priors.warp(samples), misfit(modes), misfit.model.cheap
    starts = states[misfit(states).argsort(kind="stable")[: 4 if cheap else 1]]
    states, values, _ = descend(misfit, starts, 30 if cheap else 5)
    if values.min() > known.min() - 1:
        return None
    return distinct(misfit, np.vstack([states, modes]), np.append(values, known))


def distinct(misfit: Misfit, states: Array, values: Array) -> Array:
    """Keep the states that matter and that lie several posterior sds from every better one."""
    # Modes that fit equally well, as when two terms can swap, are ranked by their distance from the guess.
    priors = misfit.priors
    distances = np.abs((states - priors.warp(priors.guess)) / priors.spread).sum(axis=1)
    order = np.lexsort([values, np.where(values < values.min() + 1e-5, distances.round(2), np.inf)])
    states = states[order[values[order] <= values.min() + NEGLIGIBLE]]
    kept: list[int] = []
    apart = np.ones(len(states), dtype=bool)
    while apart.any() and len(kept) < MOST_MODES:
        kept.append(int(apart.argmax()))
        root = misfit.covariance_root(states[kept[-1]])
        apart &= np.linalg.norm(np.linalg.solve(root, (states - states[kept[-1]]).T), axis=0) > 2
    return states[kept]


def _scatter(priors: Priors, count: int, rng: np.random.Generator, every: int = 2) -> Array:
    """Return states from the prior, with ranges that span magnitudes also sampled over those.

    A range that reaches zero has no least magnitude, and only one in `every` states is moved towards it.
    """
    values = priors.sample(count, rng)
    near, far = np.sort(np.abs([priors.low, priors.high]), axis=0)
    apart = (priors.low * np.sign(priors.high) > 0) & np.isfinite(far)
    if (spanning := apart & ~priors.logged & (far > WIDE * near)).any():
        even = near[spanning] * (far[spanning] / near[spanning]) ** rng.random((count, spanning.sum()))
        values[:, spanning] = np.where(
            rng.random(even.shape) < 2 / 3, even * np.sign(priors.high[spanning]), values[:, spanning]
        )
    some = values[1::every]
    smaller = some * 10 ** -(rng.random(some.shape) * rng.uniform(0, MAGNITUDES, (len(some), 1)))
    values[1::every] = np.where(
        ~priors.logged & ~apart & (smaller > priors.low) & (smaller < priors.high), smaller, some
    )
    values[0] = priors.guess
    return priors.warp(priors.settle(values))


def _redrawn(best: Array, fresh: Array, rng: np.random.Generator) -> Array:
    """Return copies of the best state, each with one to three parameters from a row of `fresh`."""
    count = len(best)
    return np.where(rng.random(fresh.shape) < rng.uniform(0.8, min(count, 3), (len(fresh), 1)) / count, fresh, best)


def _best_of_each_block(misfit: Misfit, best: Array, size: int, blocks: int, rng: np.random.Generator) -> Array:
    """Screen `size` states, a quarter of them near the best fit, and return `blocks` independent winners."""
    each, chosen = size // blocks + 1, []
    for block in range(blocks):
        states = _scatter(misfit.priors, each + 1, rng, every=8)[1:]
        states = _redrawn(best, states, rng) if block % 4 == 0 and len(best) > 1 else states
        states = states[(states != best).any(axis=1)]
        parts = np.array_split(states, len(states) * len(misfit.settings) // _BLOCK_ENTRIES + 1)
        chosen += [states[np.concatenate([misfit(part) for part in parts]).argmin()]] if len(states) else []
    return np.array(chosen)


def _race(misfit: Misfit, states: Array) -> tuple[Array, Array, Array]:
    """Descend from every start a little, and from the more promising ones further.

    Return the leaders and their misfits, and the misfit of every start that arrived at an optimum inside the bounds.
    """
    cheap, optima = misfit.model.cheap, []
    for iterations in (20, 60, 400) if cheap else (8, 20):
        states, values, arrived = descend(misfit, states, iterations)
        inside = ((states > misfit.bounds[0]) & (states < misfit.bounds[1])) | misfit.priors.integer
        optima.append(np.where(arrived & inside.all(axis=1), values, np.nan))
        kept = values.argsort(kind="stable")[: max(len(states) // 3, 16 if cheap else 3)]
        states, values = states[kept], values[kept]
        if arrived[kept].all() or iterations == (400 if cheap else 20):
            break
        optima[-1][kept] = np.nan
    found = np.concatenate(optima)
    return states, values, found[np.isfinite(found)]


def _seen_once(optima: Array) -> int:
    apart = np.diff(np.concatenate([[-np.inf], np.sort(optima), [np.inf]])) > SAME_OPTIMUM
    return int(np.count_nonzero(apart[:-1] & apart[1:]))

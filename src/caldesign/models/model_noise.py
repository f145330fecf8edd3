"""Measure how rough a model is as a function of its parameters: its rounding, or its solver's error."""

from collections.abc import Callable
from math import comb

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.region import Region

# From (n, factors + parameters) rows to (n, responses) values.
Evaluate = Callable[[Array], Array]

ROUNDING = 1e-15
_LINES, _HALF_LINE = 8, 8
_STRIDE = 0.004  # of a parameter's scale, between the points of a line
_SHRINKS = 8.0 ** np.arange(7)
# No usable model is this noisy. An oscillation that is quicker than the stride looks so.
_ALIASED = 1e-2
# A response that is this many times its own change is a large offset plus what matters, such as a timestamp.
_LARGE_OFFSET = 1e3


def measure_noise(evaluate: Evaluate, region: Region, priors: Priors) -> tuple[float, float]:
    """Return the noise relative to the response's size, and relative to its change. The worst response counts.

    Along a short line, the k-th differences of noise with sd ε have mean square C(2k, k) ε², while those of a smooth
    function vanish as k grows (Moré and Wild, 2011).
    """
    rng = stream(0, "noise")
    settings = region.values(region.sample(_LINES, rng))
    starts = priors.quantile(rng.uniform(0.25, 0.75, (len(settings), len(priors))))
    if not priors.allows(starts).all():
        starts = priors.sample(len(settings), rng)
    stride = _STRIDE * np.minimum(np.abs(starts), priors.scale_at(starts)) * ~priors.integer

    def lines(shrink: float) -> Array:
        """Return (lines, points, responses) values."""
        # Far from the origin only such a stride gives evenly spaced points, and uneven ones look like noise.
        exact = (starts + stride / shrink) - starts
        parameters = starts[:, None] + np.arange(-_HALF_LINE, _HALF_LINE + 1.0)[:, None] * exact[:, None]
        rows = np.concatenate([np.repeat(settings[:, None], parameters.shape[1], axis=1), parameters], axis=2)
        return evaluate(rows.reshape(-1, rows.shape[2])).reshape(*rows.shape[:2], -1)

    longest = lines(1.0)
    noises = np.full(longest.shape[2], ROUNDING)
    pending = set(range(len(noises)))
    for shrink in _SHRINKS:
        values = longest if shrink == 1 else lines(shrink)
        for response in sorted(pending):
            usable = _usable(values[..., response])
            # Once a line is shorter than the last digit that the model keeps, it shows no noise at all.
            if not len(usable) or (noises[response] > _ALIASED and (np.diff(usable) == 0).mean() > 0.5):
                pending.remove(response)
                continue
            lower, noises[response] = _level(usable, 6), max(_level(usable, 10), ROUNDING)
            # Noise gives the same level at every order. A level that keeps falling is curvature.
            if lower / 4 < noises[response] <= _ALIASED or noises[response] < 10 * ROUNDING:
                pending.remove(response)
        if not pending:
            break
    offsets = [_offset(_usable(longest[..., index]), noise) for index, noise in enumerate(noises)]
    return float(noises.max()), float((noises * offsets).max())


def _usable(lines: Array) -> Array:
    return lines[np.isfinite(lines).all(axis=1) & lines.any(axis=1)]


def _level(lines: Array, order: int) -> float:
    """Return the relative noise that differences of one order imply, on all but the roughest (lines, points)."""
    sizes = np.abs(lines).max(axis=1, keepdims=True)
    differences = np.diff(lines / np.maximum(sizes, np.median(sizes)), order)
    return float(np.quantile(np.sqrt((differences**2).mean(axis=1) / comb(2 * order, order)), 0.8))


def _offset(lines: Array, noise: float) -> float:
    """Return how many times a response is larger than its change over the parameters' scale; 1 if that is usual."""
    moved = float((np.ptp(lines, axis=1) / np.abs(lines).max(axis=1)).max(initial=0.0))
    ratio = 2 * _HALF_LINE * _STRIDE / moved if moved > 100 * noise else 1.0
    return ratio if ratio > _LARGE_OFFSET else 1.0

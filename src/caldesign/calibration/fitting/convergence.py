"""Rank-normalised split R-hat and effective sample size (Vehtari et al., 2021)."""

import numpy as np

from caldesign.numerics.arrays import Array

LEAST_ESS, MOST_RHAT = 1000, 1.02


def ess_and_rhat(chains: Array, may_stand_still: bool = False) -> tuple[float, float]:
    """Diagnose one quantity from its (steps, chains) values. An integer or a β may rightly never move."""
    half = len(chains) // 2
    split = np.hstack([chains[:half], chains[half : 2 * half]])
    if np.ptp(split) == 0:
        return (float(chains.size), 1.0) if may_stand_still else (1.0, np.inf)
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    within, total = _variances(bulk)
    centred = np.fft.rfft(bulk - bulk.mean(axis=0), 2 * half, axis=0)
    covariance = np.fft.irfft((centred * centred.conj()).real.mean(axis=1))[:half] / half
    correlation = np.append(1.0, 1 - (within - covariance[1:]) / total)
    # Geyer's rule: sum pairs of lags while they stay positive, and never let them rise.
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0)).sum() - 1
    rhat = max(np.sqrt(total / max(within, 1e-12)) for within, total in map(_variances, (bulk, folded)))
    return float(split.size / max(time, 1.0)), float(rhat)


def _variances(chains: Array) -> tuple[float, float]:
    within = chains.var(axis=0, ddof=1).mean()
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(ddof=1)


def _normal_scores(values: Array) -> Array:
    from scipy.special import ndtri

    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 0.375) / (values.size + 0.25))[position].reshape(values.shape)

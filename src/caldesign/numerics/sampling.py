"""Seeded random streams and low-discrepancy points."""

import zlib

import numpy as np

from caldesign.numerics.arrays import Array, Indices


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the generator for one purpose, so that no result depends on which job computed it."""
    keys = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=keys))


def sobol(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return `count` scrambled Sobol points strictly inside the unit cube."""
    from scipy.stats import qmc

    power = max(count - 1, 1).bit_length()
    return qmc.Sobol(dimensions, rng=rng).random_base2(power)[:count] + 2.0**-31


def resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Draw `count` indices in proportion to `weights` by systematic resampling, in random order."""
    edges = np.cumsum(weights)
    positions = (np.arange(count) + rng.random()) * (edges[-1] / count)
    return rng.permutation(np.minimum(np.searchsorted(edges, positions, side="right"), len(edges) - 1))

"""Seeded random streams, and resampling."""

import zlib

import numpy as np

from caldesign.numerics.arrays import Array, Indices


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the generator for one purpose, so that no result depends on which job computed it."""
    return np.random.default_rng(seed_for(seed, *purpose))


def seed_for(seed: int, *purpose: str | int) -> np.random.SeedSequence:
    keys = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return np.random.SeedSequence(seed, spawn_key=keys)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Draw `count` indices in proportion to `weights` by systematic resampling, in random order."""
    edges = np.cumsum(weights)
    positions = (np.arange(count) + rng.random()) * (edges[-1] / count)
    return rng.permutation(np.minimum(np.searchsorted(edges, positions, side="right"), len(edges) - 1))

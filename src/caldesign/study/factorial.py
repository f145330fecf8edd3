"""Regular two-level fractions of minimum aberration."""

from itertools import combinations
from math import comb

import numpy as np

from caldesign.numerics.arrays import Array

_MOST_TRIED = 20_000


def factorial_points(factors: int, runs: int) -> Array:
    """Return the largest fraction that fits twice into `runs`, repeated to fill them.

    When that has too few runs for the factors, the largest that fits once is used.
    """
    basic = min(max(runs.bit_length() - 2, 1), factors)
    if 2**basic <= factors:
        basic = min(max(runs.bit_length() - 1, 1), factors)
    return np.resize(fraction(factors, basic), (runs, factors))


def fraction(factors: int, basic: int) -> Array:
    """Return 2^basic runs of 0s and 1s. With too many factors for them, columns are used again."""
    rows = np.arange(2**basic)
    columns = np.bitwise_count(rows[:, None] & rows).astype(np.int64) % 2
    main = [1 << index for index in range(basic)]
    others = sorted(set(range(1, 2**basic)) - set(main), key=lambda word: -word.bit_count())
    needed = min(factors - basic, len(others))

    def aberration(words: tuple[int, ...]) -> list[int]:
        # Ordering by the moments of the distances between runs is ordering by aberration (Xu, 2003).
        counts = np.bincount(columns[:, [*main, *words]].sum(axis=1)).tolist()
        size = basic + len(words)
        return [sum(count * (size - gap) ** power for gap, count in enumerate(counts)) for power in range(3, 9)]

    if comb(len(others), needed) <= _MOST_TRIED:
        chosen = min(combinations(others, needed), key=aberration)
    else:
        beam: list[tuple[int, ...]] = [()]
        for _ in range(needed):
            grown = {
                tuple(aberration((*words, word))): (*words, word)
                for words in beam
                for word in others
                if word not in words
            }
            beam = [grown[key] for key in sorted(grown)[: max(4000 // len(others), 1)]]
        chosen = beam[0]
    return 1.0 - columns[:, np.resize([*main, *chosen], factors)]

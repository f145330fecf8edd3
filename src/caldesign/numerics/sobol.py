"""Scrambled Sobol points.

scipy.stats has them, but takes a second to import, which is more than most jobs take. So the usual
dimensions are made here, and scipy serves the rest.
"""

from functools import cache

import numpy as np

from caldesign.numerics.arrays import Array, Indices
from caldesign.numerics.stable_stream import StableStream

_BITS = 30
# Joe and Kuo's (2008) primitive polynomials and initial direction numbers, from the second dimension on.
_JOE_KUO = [
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
]


def sobol(count: int, dimensions: int, rng: np.random.Generator | StableStream | None) -> Array:
    """Return `count` points strictly inside the unit cube; unscrambled if there is no `rng`."""
    power, bits = max(count - 1, 1).bit_length(), 1 << np.arange(_BITS)
    if dimensions > len(_JOE_KUO) + 1:
        from scipy.stats import qmc

        if not isinstance(rng, StableStream):
            return qmc.Sobol(dimensions, scramble=rng is not None, rng=rng).random_base2(power)[:count] + 0.5 / 2**_BITS
        # In Gray-code order, point 2^k is the one before it with the k-th direction added.
        plain = (qmc.Sobol(dimensions, scramble=False).random_base2(power) * 2**_BITS).astype(np.int64)
        directions = plain[bits[:power]] ^ plain[bits[:power] - 1]
        # The scramble is drawn as scipy 1.15 to 1.17 draw it: a shift, then a triangular matrix, top bit first.
        own = rng.child()
        shift = (own.integers(2, size=(dimensions, _BITS)) @ bits)[None]
        flips = bits | (bits[::-1] @ np.tril(own.integers(2, size=(dimensions, _BITS, _BITS))))[:, ::-1]
    elif rng is None:
        directions, flips, shift = _directions()[:power, :dimensions], bits, np.zeros((1, dimensions), dtype=np.int64)
    else:
        directions, flips = _directions()[:power, :dimensions], bits | rng.integers(bits, size=(dimensions, _BITS))
        shift = rng.integers(1 << _BITS, size=(1, dimensions))
    # Matoušek's scramble: each bit also flips a random set of the less significant ones. Then a shift.
    points = shift
    for direction in np.bitwise_xor.reduce(np.where(directions[..., None] & bits, flips, 0), axis=2):
        points = np.concatenate([points, points[::-1] ^ direction])
    return (points[:count] + 0.5) / 2**_BITS


@cache
def _directions() -> Indices:
    columns = [[1] * _BITS]
    for polynomial, initial in _JOE_KUO:
        numbers, degree = list(initial), len(initial)
        while len(numbers) < _BITS:
            number = numbers[-degree]
            for lag in range(1, degree + 1):
                number ^= (polynomial >> (degree - lag) & 1) * numbers[-lag] << lag
            numbers.append(number)
        columns.append(numbers)
    return np.array(columns).T << np.arange(_BITS - 1, -1, -1)[:, None]

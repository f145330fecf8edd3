"""Information when each block of runs has a random offset in each response.

A measurement's row is [g, z]: its weighted sensitivities, then one column for each response's offset, scaled so that
the offset has a standard normal prior. A block's rows add up to T = [[A, U], [Uᵀ, D]], where D is diagonal. With the
offsets integrated out, the block's information on the parameters is A - U (I + D)⁻¹ Uᵀ, which is GᵀV⁻¹G for
V = I + ZZᵀ. Without blocks there are no such columns, and the information is A.
"""

import numpy as np

from caldesign.numerics.arrays import Array, Indices


def without_offsets(totals: Array, count: int) -> Array:
    """Return the information on the first `count` parameters, from blocks' totals T as (..., w, w)."""
    if totals.shape[-1] == count:
        return totals
    return totals[..., :count, :count] - _regression(totals, count) @ totals[..., count:, :count]


def with_offsets(matrix: Array, totals: Array) -> Array:
    """Turn a gradient in a block's information, (..., q, q), into the gradient in its total T."""
    count = matrix.shape[-1]
    if totals.shape[-1] == count:
        return np.broadcast_to(matrix, totals.shape)
    identity = np.broadcast_to(np.eye(count), (*totals.shape[:-2], count, count))
    projection = np.concatenate([identity, -_regression(totals, count)], axis=-1)
    return projection.swapaxes(-1, -2) @ matrix @ projection


def decorrelated(rows: Array, count: int, blocks: Indices) -> Array:
    """Return V^(-1/2) G as (..., rows, count), from (..., rows, w) rows and each one's block."""
    result = rows[..., :count].copy()
    for block in np.unique(blocks) if rows.shape[-1] > count else ():
        own = rows[..., blocks == block, :]
        offsets = own[..., count:]
        root = np.sqrt(1 + (offsets**2).sum(axis=-2, keepdims=True))
        shrunk = (offsets / (root * (1 + root))) @ (offsets.swapaxes(-1, -2) @ own[..., :count])
        result[..., blocks == block, :] -= shrunk
    return result


def _regression(totals: Array, count: int) -> Array:
    """Return U (I + D)⁻¹."""
    return totals[..., :count, count:] / (1 + np.einsum("...ii->...i", totals[..., count:, count:]))[..., None, :]

"""Circulants that approximate a square Toeplitz matrix, given by its 2n - 1 diagonals."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Space


def _blend(diagonals: Array, weights: Array) -> Array:
    """Diagonals k and k - n become one diagonal of a circulant; `weights` is the share of k."""
    space, n = Space.of(diagonals), len(weights)
    own, wrapped = diagonals[n - 1 :], space.xp.roll(diagonals[:n], 1)
    return (
        space.asarray(weights) * own
        + space.asarray(np.roll(weights[::-1], 1) * (weights < 1)) * wrapped
    )


def chan_column(diagonals: Array) -> Array:
    """T. Chan's circulant, the nearest in the Frobenius norm."""
    n = (diagonals.shape[0] + 1) // 2
    return _blend(diagonals, (n - np.arange(n)) / n)


def strang_column(diagonals: Array) -> Array:
    """Strang's circulant, which copies the central diagonals."""
    n = (diagonals.shape[0] + 1) // 2
    return _blend(diagonals, (1 + np.sign(n - 2 * np.arange(n))) / 2)

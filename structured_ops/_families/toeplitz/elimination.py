"""Eliminations on a Toeplitz matrix in O(n**2) time and O(n) memory."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Array, Space
from ..._arrays.numerics import log_product
from ..._kernels.angles import unit_roots
from ..._kernels.fourier import fft, ifft


def positive_definite_logdet(column: Array) -> float | None:
    """By Schur's algorithm, for a Hermitian matrix; None if it is not positive definite."""
    leading, trailing, total = column, column, 0.0
    while leading[0].real > 0:
        total += math.log(leading[0].real)
        if len(leading) == 1:
            return total
        leading, trailing = leading[:-1], trailing[1:]
        reflection = trailing[0] / leading[0]
        trailing = trailing - reflection * leading
        leading = (1 - abs(reflection) ** 2) * leading - np.conj(reflection) * trailing
    return None


def pivoted_elimination(diagonals: Array, b: Array) -> tuple[Array, complex, float]:
    """The solution for b of shape (n, k), and the sign and the log of the determinant.

    Row exchanges destroy a Toeplitz matrix, but not its Fourier transform, which has the entries
    left[i] @ right[:, j] / (s[i] - t[j]) with left and right of rank two. Elimination updates only
    those (the method of Gohberg, Kailath and Olshevsky). A finished row is replaced by a row of
    the inverse, so no triangular factor is stored.
    """
    n = len(b)
    above, below = diagonals[: n - 1], diagonals[n:]
    twist = unit_roots(-np.arange(n), 2 * n)
    s, t = unit_roots(-np.arange(n), n), unit_roots(-2 * np.arange(n) - 1, 2 * n)
    last_column = np.append(0, above + below)
    first_row = np.append((below - above)[::-1], 2 * diagonals[n - 1])
    # Each row of `left` is followed by its right-hand sides, which get the same updates.
    left = np.ascontiguousarray(fft(np.column_stack([np.eye(n, 1), last_column, b]) + 0j).T)
    right = np.ascontiguousarray(
        ifft(np.column_stack([first_row, np.eye(n, 1)[::-1]]) / twist[:, None]).T
    )

    pivots = np.empty(n, complex)
    for k in range(n):
        column = (right[0, k] * left[0] + right[1, k] * left[1]) / (s - t[k])
        best = k + np.abs(column[k:]).argmax()
        pivot, node = column[best], s[best]
        if pivot == 0:
            raise np.linalg.LinAlgError("the matrix is singular; use pinv")
        pivots[k], scaled = pivot if best == k else -pivot, left[:, best] / pivot
        column[best], s[best], left[:, best] = column[k], s[k], left[:, k]
        column[k], s[k], left[:, k] = -1, t[k], 0
        left -= scaled[:, None] * column
        rest = right[:, k + 1 :]
        rest -= right[:, k, None] * (
            (scaled[0] * rest[0] + scaled[1] * rest[1]) / (node - t[k + 1 :])
        )

    sign, logarithm = log_product(pivots)
    return (
        Space.of(b).narrow(ifft(left[2:].T) / twist[:, None]),
        sign * (-1j) ** ((n - 1) % 4),
        logarithm,
    )

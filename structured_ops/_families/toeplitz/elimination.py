"""Eliminations on a Toeplitz matrix in O(n**2) time and O(n) memory."""

from __future__ import annotations

import numpy as np
import scipy

from ..._arrays import Array, Space
from ..._arrays.long_work import warn_if_long
from ..._arrays.numerics import log_product
from ..._kernels.angles import unit_roots
from ..._kernels.fourier import fft, ifft

COMPILED_LEVINSON_UP_TO = 2**14  # SciPy's is deaf to Ctrl-C, for about a second at this order


def _announce(method: str, n: int, operations_per_entry: float) -> None:
    warn_if_long(
        f"{method}, O(n**2) for a Toeplitz matrix of order {n},", operations_per_entry * n**2
    )


def levinson(diagonals: Array, b: Array) -> Array:
    """The solution for b of shape (n, k), if no leading minor vanishes."""
    n = len(b)
    column, row = diagonals[n - 1 :], diagonals[n - 1 :: -1]
    if n <= COMPILED_LEVINSON_UP_TO:
        return scipy.linalg.solve_toeplitz((column, row), b, check_finite=False)
    _announce("Levinson's recursion", n, 4)
    # The first and the last column of the inverse of each leading block, times `pivot`.
    first, last, x = np.zeros(n, b.dtype), np.zeros(n, b.dtype), np.zeros(b.T.shape, b.dtype)
    first[0], last[-1], pivot = 1, 1, column[0]
    reversed_column, row = column[::-1].copy(), row.copy()
    for k in range(n):
        left, head, tail = reversed_column[n - 1 - k : n - 1], first[: k + 1], last[n - 1 - k :]
        if k:
            down, up = left @ head[:k] / pivot, row[1 : k + 1] @ tail[1:] / pivot
            head[:], tail[:] = head - down * tail, tail - up * head
            pivot = pivot * (1 - down * up)
        if pivot == 0 or not np.isfinite(pivot):
            raise np.linalg.LinAlgError("a leading minor is singular")
        x[:, : k + 1] += ((b[k] - x[:, :k] @ left) / pivot)[:, None] * tail
    return x.T


def pivoted_elimination(diagonals: Array, b: Array) -> tuple[Array, complex, float]:
    """The solution for b of shape (n, k), and the sign and the log of the determinant.

    Row exchanges destroy a Toeplitz matrix, but not its Fourier transform, which has the entries
    left[i] @ right[:, j] / (s[i] - t[j]) with left and right of rank two. Elimination updates only
    those (the method of Gohberg, Kailath and Olshevsky). A finished row is replaced by a row of
    the inverse, so no triangular factor is stored.
    """
    n = len(b)
    _announce("pivoted elimination", n, 40)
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

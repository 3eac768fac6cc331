"""The twin of `_band.pyx`, through LAPACK.

Both take a square matrix as its diagonals from offset `-below` upwards. Each is an array in double
precision with an element for every row; those that fall outside the matrix are ignored.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from ..._arrays import Array


def _by_columns(diagonals: Sequence[Array], below: int, spare: int = 0) -> Array:
    """LAPACK's band storage, under `spare` rows of zeros."""
    n = len(diagonals[0])
    storage = np.zeros((spare + len(diagonals), n), diagonals[0].dtype, order="F")
    for k, values in enumerate(diagonals):
        at = k - below
        storage[~k, max(0, at) : n + min(0, at)] = values[max(0, -at) : n - max(0, at)]
    return storage


def survey(diagonals: Sequence[Array], below: int) -> tuple[float, float, float]:
    """Three moduli: the least of the largest in each row and column, the largest of all, and the
    least excess of a diagonal entry over the rest of its row.
    """
    n = len(diagonals[0])
    rows, columns, sums = np.zeros((3, n))
    for at, values in enumerate(diagonals, -below):
        i, j = slice(max(0, -at), n - max(0, at)), slice(max(0, at), n + min(0, at))
        sizes = np.abs(values[i])
        rows[i], columns[j] = np.maximum(rows[i], sizes), np.maximum(columns[j], sizes)
        with np.errstate(over="ignore"):
            sums[i] += -sizes if at else sizes
    return float(min(rows.min(), columns.min())), float(rows.max()), float(sums.min())


class Elimination:
    """Gaussian elimination with row exchanges. A pivot of zero is replaced by `least_pivot`.

    Attributes
    ----------
    pivots : the diagonal of U.
    exchanges : the number of row exchanges.
    longest_wait : a bound on the number of steps by which they put off any one row.
    """

    def __init__(self, diagonals: Sequence[Array], below: int, least_pivot: float = 0.0) -> None:
        self._below, self._above = below, len(diagonals) - below - 1
        storage = _by_columns(diagonals, below, spare=below)
        gbtrf, self._gbtrs = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (storage,))
        self._factors, self._rows, _ = gbtrf(storage, below, self._above, overwrite_ab=True)
        self.pivots = self._factors[below + self._above]
        self.pivots[self.pivots == 0] = least_pivot
        self.exchanges = int(np.count_nonzero(self._rows != np.arange(len(self._rows))))
        self.longest_wait = self.exchanges * below

    def solve(self, b: Array, transposed: bool = False) -> Array:
        # The wrapper renumbers the rows in place while it runs, so each call has its own.
        rows = self._rows.copy()
        return self._gbtrs(self._factors, self._below, self._above, b, rows, int(transposed))[0]

    def inverse_band(self) -> Array:
        """Z with inv(A)[j - below + t, j] at Z[j, t], for as many t as there are diagonals.

        Each step of the elimination is undone in turn, on the leading corner of the inverse of
        what was left to eliminate (Takahashi's recurrence, with the exchanges).
        """
        below, reach, n = self._below, self._below + self._above, len(self.pivots)
        factors = np.pad(self._factors, [(0, 0), (0, reach)])
        result, t = np.zeros((n + below, reach + 1), factors.dtype), np.arange(1, reach + 1)
        corner = np.zeros((reach + 1, below + 1), factors.dtype)
        for k in range(n - 1, -1, -1):
            row, rest = factors[reach - t, k + t] / self.pivots[k], corner[:-1, :-1].copy()
            corner[1:, 1:], corner[1:, 0] = rest, -rest @ factors[reach + 1 :, k]
            corner[0] = -row @ corner[1:]
            corner[0, 0] += 1 / self.pivots[k]
            corner[:, [0, self._rows[k] - k]] = corner[:, [self._rows[k] - k, 0]]
            result[k + below] = corner[:, below]
        for j in range(below):
            result[j, below - j :] = corner[: reach + 1 - below + j, j]
        return result[:n]

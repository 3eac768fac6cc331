"""O(n) pivoted LU of a tridiagonal matrix with corners, for NumPy."""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Array, Plan, Scalar, Space, rowwise
from .._arrays.numerics import log_product
from . import lines
from .active import kernels
from .plans import in_space_of

_LARGEST_SPIKE = 4.0  # the growth that is accepted from eliminating the last unknown last


class BandedLU:
    """Row i of the matrix is bands[:, i], at columns i - 1, i and i + 1 (mod n)."""

    def __init__(self, bands: Array) -> None:
        self._space = Space.of(bands)
        with np.errstate(all="ignore"):
            if bands.shape[1] < 4 or not self._factorise_bordered(bands):
                self._factorise_folded(bands)

    def _record(self, diagonal: Array, swaps: Scalar, solve: Plan) -> None:
        self._diagonal, self._swaps, self._solve = diagonal, swaps, solve

    def _factorise_bordered(self, bands: Array) -> bool:
        """The fast way: a tridiagonal LU, with the last row and column apart if there are corners.

        Returns False where that would be unstable.
        """
        lower, diag, upper = bands[0, 1:].copy(), bands[1].copy(), bands[2, :-1].copy()
        n, cornered = len(diag), bands[0, 0] != 0 or bands[2, -1] != 0
        if cornered:
            lower[-1], diag[-1], upper[-1] = 0, 1, 0
        (gttrf,) = scipy.linalg.get_lapack_funcs(("gttrf",), (bands,))
        *factors, _ = gttrf(lower, diag, upper, overwrite_dl=1, overwrite_d=1, overwrite_du=1)
        diagonal, inner = factors[1], kernels.Substitution(*factors)
        swaps = np.count_nonzero(factors[4] != np.arange(1, n + 1))
        if not cornered:
            self._record(diagonal, swaps, inner)
            return True

        column = np.zeros(n, bands.dtype)
        column[0], column[-2] = bands[0, 0], bands[2, -2]
        spike = inner(column)
        sizes = np.abs(spike)
        if not sizes.max() <= _LARGEST_SPIKE:
            return False
        left, centre, right = bands[:, -1]
        pivot = centre - left * spike[-2] - right * spike[0]
        # The spike usually dies out within a few rows of either end.
        alive = np.flatnonzero(sizes > self._space.eps**2)
        rows = alive if len(alive) < n // 8 else slice(None)
        spike = spike[rows]

        def solve(b: Array) -> Array:
            x = inner(b)
            last = (x[-1] - left * x[-2] - right * x[0]) / pivot
            x[rows] -= rowwise(spike, x) * last
            x[-1] = last
            return x

        self._record(np.append(diagonal[:-1], pivot), swaps, solve)
        return True

    def _factorise_folded(self, bands: Array) -> None:
        """The general way: in the order 0, n-1, 1, n-2, ... the ring is a band of half-width 2."""
        n = bands.shape[1]
        i = np.arange(n)
        position = np.where(2 * i < n, 2 * i, 2 * (n - i) - 1)
        order = np.empty_like(position)
        order[position] = i
        storage = np.zeros((7, n), bands.dtype, order="F")
        for t, band in enumerate(bands):
            column = np.roll(position, 1 - t)
            storage[4 + position - column, column] += band
        gbtrf, gbtrs = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
        factors, pivots, _ = gbtrf(storage, 2, 2, overwrite_ab=True)

        def solve(b: Array) -> Array:
            # The wrapper renumbers the pivots in place while it runs, so each call has its own.
            return gbtrs(factors, 2, 2, b[order], pivots.copy(), overwrite_b=True)[0][position]

        self._record(factors[4], np.count_nonzero(pivots != i), solve)

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = log_product(self._diagonal)
        return (-sign if self._swaps % 2 else sign), logarithm

    def solver(self, space: Space) -> Plan:
        plan = in_space_of(self._solve, self._space, space)
        return plan if lines.is_compiled(plan) else np.errstate(all="ignore")(plan)

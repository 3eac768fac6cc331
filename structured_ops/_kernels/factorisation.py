"""Solves and determinants of a dense matrix.

LU with row pivoting can grow exponentially, and it does so on ordinary periodic band matrices.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Array, Plan, Scalar, Space
from .._arrays.numerics import log_product
from .plans import in_space_of, on_columns

_LARGEST_GROWTH = 100


def factorise(matrix: Array) -> LU | QR | ShuffledLU:
    space = Space.of(matrix)
    if not space.is_numpy:
        return ShuffledLU(matrix)
    matrix = space.working.asarray(matrix)
    lu = LU(matrix)
    return lu if lu.is_stable else QR(matrix)


def _require_nonzero(diagonal: Array) -> None:
    if not diagonal.all():
        raise np.linalg.LinAlgError("the matrix is singular; pinv gives a least-squares solution")


class LU:
    def __init__(self, matrix: Array) -> None:
        names = ("getrf", "getrs", "gecon")
        getrf, self._getrs, self._gecon = scipy.linalg.get_lapack_funcs(names, (matrix,))
        self._factors, self._pivots, _ = getrf(matrix)
        sizes = np.abs(matrix)
        self._norm = sizes.sum(axis=0).max()
        # The multipliers, which share the array, are at most 1 (or 1.5, if complex).
        largest, allowed = np.abs(self._factors).max(), _LARGEST_GROWTH * float(sizes.max())
        self.is_stable = largest <= allowed or np.abs(np.triu(self._factors)).max() <= allowed

    def reciprocal_condition(self) -> float:
        """LAPACK's estimate, in the 1-norm."""
        return float(self._gecon(self._factors, self._norm)[0])

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = log_product(self._factors.diagonal())
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return (-sign if swaps % 2 else sign), logarithm

    def solver(self, space: Space) -> Plan:
        _require_nonzero(self._factors.diagonal())

        def solve(b: Array) -> Array:
            # The wrapper renumbers the pivots in place while it runs, so each call has its own.
            return self._getrs(self._factors, self._pivots.copy(), b)[0]

        return in_space_of(solve, Space.of(self._factors), space)


class QR:
    def __init__(self, matrix: Array) -> None:
        self._q, self._r = scipy.linalg.qr(matrix, check_finite=False)

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = log_product(self._r.diagonal())
        return sign * ShuffledLU(self._q).slogdet()[0], logarithm

    def solver(self, space: Space) -> Plan:
        _require_nonzero(self._r.diagonal())
        adjoint = self._q.conj().T

        def solve(b: Array) -> Array:
            return scipy.linalg.solve_triangular(self._r, adjoint @ b, check_finite=False)

        return in_space_of(solve, Space.of(self._r), space)


class ShuffledLU:
    """For a namespace that hides its factors: a fixed shuffle of the columns breaks the growth."""

    def __init__(self, matrix: Array) -> None:
        self._space, n = Space.of(matrix), matrix.shape[0]
        self._order = np.random.default_rng(0).permutation(n)
        self._matrix = self._space.take(matrix.T, self._order).T

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = self._space.xp.linalg.slogdet(self._matrix)
        inversions = np.count_nonzero(np.triu(self._order[:, None] > self._order))
        return (-sign if inversions % 2 else sign), logarithm

    def solver(self, space: Space) -> Plan:
        matrix, places = space.asarray(self._matrix), np.argsort(self._order)
        return on_columns(lambda b: space.take(space.xp.linalg.solve(matrix, b), places), space)


def dense_solver(matrix: Array, space: Space) -> Plan:
    return factorise(matrix if space.is_numpy else space.asarray(matrix)).solver(space)

"""Plans that are made from other plans, or from a dense matrix."""

from __future__ import annotations

import numpy as np
import scipy

from .arrays import Array, Plan, Space


def on_columns(function: Plan, space: Space) -> Plan:
    """A plan from a function of 2-D arrays."""
    return lambda x: space.narrow(function(x[:, None])[:, 0] if x.ndim == 1 else function(x))


def reversed_plan(plan: Plan, space: Space) -> Plan:
    """Reverses the rows before and after: the transpose, for a circulant or Toeplitz matrix."""
    flip = space.xp.flip
    if space.is_numpy:
        return lambda x: plan(x[::-1])[::-1].copy()
    return lambda x: flip(plan(flip(x, axis=0)), axis=0)


def in_space_of(plan: Plan, own: Space, space: Space) -> Plan:
    """A NumPy plan that works in `own`, for operands in `space`."""
    if own.dtype == space.dtype:
        return plan
    if own.is_complex or not space.is_complex:
        return lambda x: space.asarray(plan(own.asarray(x)))
    return lambda x: space.asarray(plan(own.asarray(x.real)) + 1j * plan(own.asarray(x.imag)))


class DenseLU:
    def __init__(self, matrix: Array) -> None:
        self._space, self._norm = Space.of(matrix), np.abs(matrix).sum(axis=0).max()
        names = ("getrf", "getrs", "gecon")
        getrf, self._getrs, self._gecon = scipy.linalg.get_lapack_funcs(names, (matrix,))
        self._factors, self._pivots, self._zero_pivot = getrf(matrix)

    def reciprocal_condition(self) -> float:
        return 0.0 if self._zero_pivot else float(self._gecon(self._factors, self._norm)[0])

    def solver(self, space: Space) -> Plan:
        if self._zero_pivot:
            raise np.linalg.LinAlgError(
                "the matrix is singular; pinv gives a least-squares solution"
            )

        def solve(b: Array) -> Array:
            # The wrapper renumbers the pivots in place while it runs, so each call has its own.
            return self._getrs(self._factors, self._pivots.copy(), b)[0]

        return in_space_of(solve, self._space, space)


def dense_solver(matrix: Array, space: Space) -> Plan:
    if space.is_numpy:
        return DenseLU(Space.of(matrix).working.asarray(matrix)).solver(space)
    matrix = space.asarray(matrix)
    return on_columns(lambda b: space.xp.linalg.solve(matrix, b), space)

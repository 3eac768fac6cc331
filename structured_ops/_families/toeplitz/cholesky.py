"""The Cholesky factor of a Toeplitz matrix, whose columns are made afresh for each use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from ..._algebra.node import Node
from ..._algebra.solvers.host import from_host
from ..._algebra.stored import Dense
from ..._arrays import EXACT, Array, Plan, Scalar, Space
from ..._arrays.limits import check_dense, not_positive_definite
from ..._arrays.long_work import warn_if_long
from ..._arrays.numerics import log_product
from ..._kernels.active import schur_steps
from ..._kernels.portable_schur import ADD_COLUMNS, DOT_COLUMNS, STORE_COLUMNS, SUBSTITUTE
from ..._operator.planning import PRODUCT, SOLVE, TRANSPOSED_PRODUCT

STORED_ORDER = 128  # a block of the factor is stored up to this order
_ENTRIES_AT_ONCE = 2**27  # in one compiled call; Ctrl-C is heard between calls
_ACTIONS = {PRODUCT: ADD_COLUMNS, TRANSPOSED_PRODUCT: DOT_COLUMNS, SOLVE: SUBSTITUTE}


class Factor:
    """L, for the Hermitian matrix with this first column, a double-precision NumPy array."""

    def __init__(self, column: Array) -> None:
        self._root = 2.0 ** (math.frexp(np.abs(column).max())[1] // 2)
        self._v = column / self._root / self._root
        self._u = self._v[: np.flatnonzero(self._v).max(initial=0) + 1]  # a band stays a band

    def _announce(self, count: int) -> None:
        n, width = len(self._v), len(self._u)
        what = f"Schur's algorithm, O(n**2) for the Cholesky factor of order {n},"
        warn_if_long(what, (2 + count) * width * (n - width / 2) / 2)

    def diagonal(self) -> Array:
        """Raises LinAlgError unless the matrix is positive definite."""
        self._announce(0)
        pivots = _advanced(self._u, self._v, len(self._v))[1]
        return np.sqrt(pivots.real) * self._root

    def dense(self) -> Array:
        return _transposed_block(self._u, self._v).T * self._root

    @np.errstate(all="ignore")
    def apply(self, hook: str, x: Array) -> Array:
        """One of the four linear maps."""
        rows = x.reshape(len(x), -1).T
        self._announce(len(rows))
        exponents = np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]
        units = np.exp2(exponents.clip(-1000, 1000))
        if hook in _ACTIONS:
            y = _used(self._u, self._v, rows / units, _ACTIONS[hook], len(x))
        else:
            y = _substituted_backwards(self._u, self._v, rows / units)
        y *= self._root if hook in (PRODUCT, TRANSPOSED_PRODUCT) else 1 / self._root
        return (y * units).T.reshape(x.shape)


def _sweep(u: Array, v: Array, operands: Array, action: int, count: int) -> tuple[Array, Array]:
    """Use the first `count` columns. Returns the generators as that leaves them."""
    u, v = u.copy(), v.copy()
    stride = max(1, _ENTRIES_AT_ONCE // (len(u) * (2 + operands.shape[1])))
    for first in range(0, count, stride):
        last = min(first + stride, count)
        if (reached := schur_steps.sweep(u, v, operands, action, first, last)) < last:
            raise not_positive_definite(reached + 1)
    return u, v


def _advanced(u: Array, v: Array, count: int) -> tuple[Array, Array]:
    return _sweep(u, v, np.empty((2, 0, len(v)), v.dtype), ADD_COLUMNS, count)


def _used(u: Array, v: Array, rows: Array, action: int, count: int) -> Array:
    operands = np.zeros((2, *rows.shape), v.dtype)
    operands[0] = rows
    _sweep(u, v, operands, action, count)
    return operands[1]


def _transposed_block(u: Array, v: Array) -> Array:
    operands = np.zeros((2, len(v), len(v)), v.dtype)  # the first half is never touched
    _sweep(u, v, operands, STORE_COLUMNS, len(v))
    return operands[1]


def _substituted_backwards(u: Array, v: Array, rows: Array) -> Array:
    """The solve with L.T, which needs the columns last to first.

    Running the steps backwards would be unstable. So the second half is solved from the generators
    in the middle, and then the first from those at the start: about three sweeps in all.
    """
    n, half = len(v), len(v) // 2
    if n <= STORED_ORDER:
        return scipy.linalg.solve_triangular(_transposed_block(u, v), rows.T, check_finite=False).T
    x, (middle_u, middle_v) = np.zeros_like(rows), _advanced(u, v, half)
    x[:, half:] = _substituted_backwards(middle_u[: n - half], middle_v[half:], rows[:, half:])
    rest = rows[:, :half] - _used(u, v, x, DOT_COLUMNS, half)[:, :half]
    x[:, :half] = _substituted_backwards(u[:half], v[:half], rest)
    return x


class ToeplitzCholesky(Node):
    """Of a Hermitian Toeplitz operator in NumPy: O(n) memory, and O(n**2) time for each use."""

    _action = "cholesky"

    def __init__(self, operands: Sequence[Any], space: Space) -> None:
        super().__init__(operands, space)
        self._name = f"Cholesky factor of {operands[0]._name}"
        self._factor = Factor(operands[0]._values()[self.n - 1 :])
        self._main_diagonal = self._factor.diagonal()

    def _new_plan(self, hook: str, space: Space) -> Plan:
        def densely() -> Plan:
            return Dense(self._fallback("a gradient"), self._space)._plan(hook, space)

        self._reserve(16, space)
        return from_host(self, lambda: partial(self._factor.apply, hook), space, densely)

    def _dense(self, space: Space) -> Array:
        if space == EXACT:
            return super()._dense(space)
        check_dense(self.shape, space.dtype.itemsize)
        return space.narrow(self._factor.dense())

    def _diagonal(self, offset: int = 0) -> Array:
        return (
            self._space.asarray(self._main_diagonal) if offset == 0 else super()._diagonal(offset)
        )

    def _frobenius_norm(self) -> Scalar:
        return math.sqrt(self.n) * self._main_diagonal[0]  # each row has the same length

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        return log_product(self._space.working.asarray(self._main_diagonal))

    def _is_singular(self, rtol: float) -> bool | None:
        """Its condition number is the root of one that rounding has left finite."""
        return rtol > self._rtol and self._seems_singular(rtol)

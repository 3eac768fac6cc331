"""Solves and determinants by SuperLU."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.sparse.linalg import splu

from ..._arrays import Array, Plan, Scalar, Space, rowwise
from ..._arrays.numerics import backward_error, estimate_norm, log_product, nonzero, probe
from .host import host_space
from .krylov import Krylov

_LARGEST_GROWTH = 1e4  # of the backward error, in eps, under which the pivots give the determinant


class ScaledLU:
    """The LU factors of a sparse matrix with its rows and columns scaled by powers of two."""

    def __init__(self, matrix: Any) -> None:
        self._space = Space(matrix.dtype).working
        matrix = scipy.sparse.csr_array(matrix, dtype=self._space.dtype)
        self._rows = _reciprocal_units(matrix, axis=1)
        matrix = scipy.sparse.diags_array(self._rows) @ matrix
        self._columns = _reciprocal_units(matrix, axis=0)
        self._scaled = (matrix @ scipy.sparse.diags_array(self._columns)).tocsc()
        try:
            self._lu = splu(self._scaled)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            self._lu = None

    def solve(self, b: Array) -> Array:
        if self._lu is None:
            raise np.linalg.LinAlgError("the matrix is singular; use lstsq")
        return rowwise(self._columns, b) * self._lu.solve(rowwise(self._rows, b) * b)

    @cached_property
    def _condition(self) -> float:
        matrix, start = self._scaled, probe(len(self._rows), self._space)
        norm = estimate_norm(matrix.dot, matrix.T.dot, start) or math.inf
        return norm * (
            estimate_norm(self._lu.solve, lambda b: self._lu.solve(b, "T"), start) or math.inf
        )

    def is_singular(self, rtol: float) -> bool:
        return self._lu is None or self._condition == math.inf or self._condition * rtol >= 1

    def slogdet(self) -> tuple[Scalar, Scalar] | None:
        if self._lu is None:
            return 0.0, -math.inf
        b = probe(len(self._rows), self._space)
        with np.errstate(all="ignore"):
            x = self._lu.solve(b)
            error = backward_error(b - self._scaled @ x, x, b, abs(self._scaled).sum(axis=1).max())
        if np.isfinite(x).all() and (error or 0) > _LARGEST_GROWTH * self._space.eps:
            return None
        sign, logarithm = log_product(self._lu.U.diagonal())
        exponent = sum(int(np.log2(scales).sum()) for scales in (self._rows, self._columns))
        sign = sign * _parity(self._lu.perm_r) * _parity(self._lu.perm_c)
        return sign, logarithm - exponent * math.log(2)


class SparseSolver:
    def __init__(self, op: Any) -> None:
        self._op, self._lu = op, ScaledLU(op._sparse().astype(host_space(op).dtype))

    def plan(self, space: Space) -> Plan:
        return Krylov(self._op, self._lu.solve).plan(space)

    def is_singular(self, rtol: float) -> bool | None:
        return self._lu.is_singular(rtol)

    def slogdet(self) -> tuple[Scalar, Scalar] | None:
        return self._lu.slogdet()


def _reciprocal_units(matrix: Any, axis: int) -> Array:
    largest = nonzero(abs(matrix).max(axis=axis).toarray().ravel())
    return np.ldexp(1.0, np.clip(-np.frexp(largest)[1], -1022, 1022))


def _parity(permutation: Array) -> int:
    n = len(permutation)
    graph = scipy.sparse.csr_array((np.ones(n), permutation, np.arange(n + 1)), shape=(n, n))
    return -1 if (n - scipy.sparse.csgraph.connected_components(graph)[0]) % 2 else 1

"""A Kronecker product or sum, plus a shift, whose factors have no good eigenvectors.

In the factors' Schur bases the whole matrix is triangular, and back substitution runs along one
axis inside another, as in the method of Bartels and Stewart. Every change of basis is unitary.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, Plan, Scalar, Space, to_numpy
from ..._kernels.plans import along_axes
from ..._operator import fallbacks
from .host import from_host, host_space


class KroneckerSchur:
    def __init__(
        self, op: Any, factors: Sequence[Any], is_summed: bool, scale: Scalar, shift: Scalar
    ) -> None:
        self._op, self._factors, self._is_summed = op, factors, is_summed
        self._scale, self._shift = scale, shift

    @cached_property
    def _forms(self) -> list[tuple[Array, Array]]:
        matrices = (to_numpy(factor._fallback("solve")) for factor in self._factors)
        return [scipy.linalg.schur(matrix.astype(complex), "complex") for matrix in matrices]

    def plan(self, space: Space) -> Plan:
        dense = partial(fallbacks.solver, self._op, space)
        return from_host(self._op, lambda: self._solve, space, dense)

    def is_singular(self, rtol: float) -> bool | None:
        return self._op._seems_singular(rtol)

    def slogdet(self) -> None:
        return None

    def _solve(self, b: Array) -> Array:
        triangles, bases = zip(*self._forms, strict=True)
        lengths = [len(basis) for basis in bases]
        rotated = along_axes([basis.conj().T.dot for basis in bases], lengths)(b)
        x = self._substitute(triangles, complex(self._scale), complex(self._shift), rotated)
        return host_space(self._op).narrow(along_axes([basis.dot for basis in bases], lengths)(x))

    def _substitute(
        self, triangles: Sequence[Array], scale: complex, shift: complex, b: Array
    ) -> Array:
        first, *rest = triangles
        if not rest:
            matrix = scale * first
            matrix.flat[:: len(first) + 1] += shift
            return scipy.linalg.solve_triangular(matrix, b, check_finite=False)
        inner = along_axes([triangle.dot for triangle in rest], [len(t) for t in rest])
        rows = b.reshape(len(first), -1, *b.shape[1:])
        x = np.empty(rows.shape, complex)
        for i in reversed(range(len(first))):
            known = scale * np.tensordot(first[i, i + 1 :], x[i + 1 :], 1)
            if self._is_summed:
                x[i] = self._substitute(rest, scale, shift + scale * first[i, i], rows[i] - known)
            else:
                x[i] = self._substitute(rest, scale * first[i, i], shift, rows[i] - inner(known))
        return x.reshape(b.shape)

"""Operators for results with no structure of their own: dense fallbacks and eigenvectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Indices, Plan, Space, is_complex
from .._arrays.limits import check_length
from .functions import Function, by_eigenvectors
from .history import Step
from .operator import StructuredOperator


class Dense(StructuredOperator):
    """A stored matrix."""

    _linear = ("matrix",)

    def __init__(self, matrix: Array, dtype: Any = None) -> None:
        super().__init__(dtype or Space.of(matrix), tuple(matrix.shape))
        self._matrix = self._space.narrow(matrix)
        self._hold(matrix=self._matrix)

    def _definition(self) -> Step:
        return Step("dense", (), self._matrix)

    def _multiplier(self, space: Space) -> Plan:
        matrix = space.asarray(self._matrix)
        return lambda x: matrix @ x

    def _transposed_multiplier(self, space: Space) -> Plan:
        return self._transposed()._multiplier(space)

    def _transposed(self) -> StructuredOperator:
        return Dense(self._matrix.T, self._space)

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        flat = self._space.xp.reshape(self._matrix, (-1,))
        return space.asarray(self._space.take(flat, i * self.shape[1] + j))

    @property
    def _rtol(self) -> float:
        return self._transform_rtol


class Eigenvectors(StructuredOperator):
    """The eigenvectors of an operator, known by their products."""

    def __init__(self, base: StructuredOperator, plans: tuple[Plan, Plan]) -> None:
        super().__init__(base._space.complex, base.shape)
        self._base, self._plans, self._tracked = base, plans, base._tracked

    def _definition(self) -> Step:
        return Step("eigenvectors", [self._base._step()])

    def _multiplier(self, space: Space) -> Plan:
        return lambda x: space.asarray(self._plans[0](x))

    def _transposed_multiplier(self, space: Space) -> Plan:
        return lambda x: space.asarray(self._plans[1](x))

    def _solver(self, space: Space) -> Plan:
        return self.H._multiplier(space) if self._base._is_normal() else super()._solver(space)

    def _singular_values(self) -> Array:
        if self._base._is_normal():
            return self._space.real.asarray(np.ones(self.shape[0]))
        return super()._singular_values()


def eigenvector_operator(op: StructuredOperator) -> StructuredOperator:
    check_length(op.shape[0])
    vectors = op._eigenvectors()
    if isinstance(vectors, tuple):
        return Eigenvectors(op, vectors)
    return Dense(vectors, op._space.complex)


def dense_function(op: Any, f: Function) -> StructuredOperator:
    """f(op) from the dense matrix, with the warning."""
    space = op._space
    matrix = space.working.asarray(op._fallback("powers" if f.action == "__pow__" else f.action))
    if f.keeps_real:  # expm, pinv and integer powers, which every namespace can do
        return Dense(f.dense(matrix), space)
    if not space.is_numpy:
        result = by_eigenvectors(matrix, f.values)
    elif op._is_hermitian():  # real eigenvalues stay on their side of a branch cut
        w, vectors = np.linalg.eigh(matrix)
        space = f.result_space(space, lambda: w + 0j)
        return Dense((vectors * f.values(w + 0j)) @ vectors.conj().T, space)
    elif not np.isfinite(result := f.dense(matrix)).all():
        raise np.linalg.LinAlgError(f"{f.action} is not defined for this matrix")
    if is_complex(result):
        space = f.result_space(space, lambda: space.working.complex.asarray(_eigvals(matrix)))
    return Dense(result, space)


def _eigvals(matrix: Array) -> Array:
    return Space.of(matrix).xp.linalg.eigvals(matrix)

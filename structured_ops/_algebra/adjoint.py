"""A.T, A.conj() and A.H, where the family of A has no narrower form for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._arrays import Array, Indices, Plan, Scalar, Space, conjugate
from .._exact.matrices import ExactMatrix
from .._operator.hooks import Factor
from .._operator.planning import flipped, is_transposed
from .node import Node
from .program import Apply, Step


class Adjoint(Node):
    def __init__(
        self, operands: Sequence[Any], space: Space, transposed: bool, conjugated: bool
    ) -> None:
        self._flips, self._conjugates = transposed, conjugated
        super().__init__(operands, space, transposed=transposed, conjugated=conjugated)
        self._action = ("adjoint" if conjugated else "transpose") if transposed else "conj"
        self._name = operands[0]._name

    def _shape_from_operands(self) -> tuple[int, int]:
        return self._subtrees[0].shape[:: -1 if self._flips else 1]

    def _supplies(self, hook: str) -> bool:
        if hook == "_eigenvalues":
            return self._subtrees[0]._supplies(hook)
        return (self._flips and is_transposed(hook)) or super()._supplies(hook)

    def _own(self, values: Array) -> Array:
        return conjugate(values) if self._conjugates else values

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        step = Apply(self._subtrees[0], flipped(hook, transpose=self._flips))
        return [conjugate, step, conjugate] if self._conjugates else [step]

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._own(self._subtrees[0]._entries(*((j, i) if self._flips else (i, j)), space))

    def _diagonal(self, offset: int = 0) -> Array:
        return self._own(self._subtrees[0]._diagonal(-offset if self._flips else offset))

    def _trace(self) -> Scalar:
        return self._own(self._subtrees[0]._trace())

    def _row_nonzeros(self) -> float:
        return self._subtrees[0]._row_nonzeros()

    def _sparse(self) -> Any | None:
        if (sparse := self._subtrees[0]._sparse()) is None:
            return None
        sparse = sparse.T if self._flips else sparse
        return sparse.conj() if self._conjugates else sparse

    def _frobenius_norm(self) -> Scalar:
        return self._subtrees[0]._frobenius_norm()

    def _absolute_sums(self, axis: int) -> Array:
        return self._subtrees[0]._absolute_sums(axis ^ self._flips)

    # A normal matrix shares its eigenvectors with its adjoint. Its transpose has their conjugates,
    # which for a circulant are the same vectors in another order.

    def _eigenbasis(self) -> Any:
        basis, is_adjoint = self._subtrees[0]._eigenbasis(), self._flips == self._conjugates
        is_shared = self._is_normal() and (is_adjoint or basis._supplies("_mirrored"))
        return basis if is_shared else self

    def _eigenvalues(self) -> Array:
        values, basis = self._own(self._subtrees[0]._spectrum()), self._eigenbasis()
        is_mirrored = basis is not self and self._flips != self._conjugates
        return basis._mirrored(values) if is_mirrored else values

    def _is_normal(self) -> bool:
        return self._subtrees[0]._is_normal()

    def _hermitian_parts(self) -> Sequence[Any] | None:
        return self._subtrees

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        if self._flips and not self._is_normal():
            return super()._eigenvectors()
        vectors = self._subtrees[0]._eigenbasis()._eigenvectors()
        return (
            tuple(map(_conjugated, vectors)) if isinstance(vectors, tuple) else conjugate(vectors)
        )

    def _has_functions(self) -> bool:
        return self._subtrees[0]._eigenbasis()._has_functions()

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        basis = self._subtrees[0]._eigenbasis()
        plan = basis._spectral_product(self._own(values), space, transposed ^ self._flips)
        return _conjugated(plan) if self._conjugates else plan

    def _singular_values(self) -> Array:
        return self._subtrees[0]._singular_spectrum()

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        return self._subtrees[0]._singular_range()

    @property
    def _rank_rtol(self) -> float:
        return self._subtrees[0]._rank_rtol

    def _determinant_factors(self) -> list[Factor] | None:
        is_square = self.shape[0] == self.shape[1]
        return [(self._subtrees[0], 1, self._conjugates)] if is_square else None

    def _exact_matrix(self) -> ExactMatrix:
        matrix = self._subtrees[0]._exact()  # whatever is exact is real
        return matrix.transposed() if self._flips else matrix

    def _exact_inverse(self) -> ExactMatrix:
        inverse = self._subtrees[0]._inverted_exactly()
        return inverse.transposed() if self._flips else inverse

    def _changed(self, transposed: bool, conjugated: bool) -> Any:
        if not (transposed or conjugated):
            return self._subtrees[0]
        return Adjoint(self._subtrees, self._space, transposed, conjugated)

    def _transposed(self) -> Any:
        return self._changed(not self._flips, self._conjugates)

    def _conjugated(self) -> Any:
        return self._changed(self._flips, not self._conjugates)


def _conjugated(plan: Plan) -> Plan:
    return lambda x: conjugate(plan(conjugate(x)))

"""A @ B."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from .._arrays import Array, Space
from .._exact.matrices import ExactMatrix
from .._operator.hooks import Factor
from .._operator.planning import is_inverted, is_transposed
from .._operator.tree import equal
from .node import Node
from .program import Apply, Step


class Product(Node):
    _action, _name = "__matmul__", "product of operators"

    @property
    def _has_square_factors(self) -> bool:
        return self.shape[0] == self._subtrees[0].shape[1] == self.shape[1]

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        if is_inverted(hook) and not self._has_square_factors:
            return None
        left_first = is_inverted(hook) != is_transposed(hook)
        return [Apply(op, hook) for op in self._subtrees[:: 1 if left_first else -1]]

    def _row_nonzeros(self) -> float:
        return math.prod(op._row_nonzeros() or 1 for op in self._subtrees)

    def _sparse(self) -> Any | None:
        if math.isinf(self._row_nonzeros()):
            return None
        a, b = (op._sparse() for op in self._subtrees)
        return a @ b

    def _combined_spectrum(self, spectra: Sequence[Array]) -> Array:
        return spectra[0] * spectra[1]

    def _hermitian_parts(self) -> Sequence[Any] | None:
        """B, in C.H @ B @ C."""
        if self._is_literal:  # an expression may use one node exponentially many times
            return None
        factors = _factors_of(self)
        half = len(factors) // 2
        for a, b in zip(factors[:half], reversed(factors), strict=False):
            if not (equal(a, b.H) or equal(a.H, b)):
                return None
        return factors[half : len(factors) - half]

    def _is_singular(self, rtol: float) -> bool | None:
        return self._subtrees[0].shape[1] < self.n or super()._is_singular(rtol)

    def _determinant_factors(self) -> list[Factor] | None:
        if self._subtrees[0].shape[1] < self.shape[0] == self.shape[1]:
            return [(0, 1, False)]
        return [(op, 1, False) for op in self._subtrees] if self._has_square_factors else None

    def _exact_matrix(self) -> ExactMatrix:
        return self._subtrees[0]._exact() @ self._subtrees[1]._exact()

    def _exact_inverse(self) -> ExactMatrix:
        if not self._has_square_factors:
            return super()._exact_inverse()
        return self._subtrees[1]._inverted_exactly() @ self._subtrees[0]._inverted_exactly()

    def _transposed(self) -> Any:
        return self._subtrees[1].T @ self._subtrees[0].T

    def _conjugated(self) -> Any:
        return self._subtrees[0].conj() @ self._subtrees[1].conj()


def _factors_of(op: Any) -> list[Any]:
    if not isinstance(op, Product):
        return [op]
    return [factor for operand in op._subtrees for factor in _factors_of(operand)]

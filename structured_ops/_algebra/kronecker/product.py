"""The Kronecker product."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, Indices, Scalar, Space, known
from ..._arrays.limits import check_size
from ..._exact.matrices import ExactMatrix
from ..._kernels.fourier import padded
from ..._kernels.plans import along_axes
from ..._operator.hooks import Factor, Hooks
from ..._operator.planning import (
    PRODUCT,
    TRANSPOSED_SOLVE,
    is_inverted,
)
from ..._operator.seam import rules
from ..program import Step
from .tensor import Tensor, deferred_plan, exact_kron


class Kronecker(Tensor):
    _action, _name, _is_summed = "kron", "Kronecker product", False

    def _supplies(self, hook: str) -> bool:
        return hook == "_singular_values" or super()._supplies(hook)

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        if is_inverted(hook) and not self._has_square_factors:
            return None
        side = 1 if hook in (PRODUCT, TRANSPOSED_SOLVE) else 0
        plans = [deferred_plan(op, hook, space) for op in self._subtrees]
        return [along_axes(plans, [op.shape[side] for op in self._subtrees])]

    def _chunked_grid(self, hook: str, x: Array) -> Array | None:
        if not self._has_square_factors:
            return None
        return reduce(lambda y, apply: apply(y), self._lazy_factors(hook), x)

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        pairs = zip(self._subtrees, self._digits(i, j), strict=True)
        return math.prod(op._entries(*digits, space) for op, digits in pairs)

    def _trace(self) -> Scalar:
        return math.prod(self._traces()) if self._has_square_factors else super()._trace()

    def _row_nonzeros(self) -> float:
        return math.prod(op._row_nonzeros() or 1 for op in self._subtrees)

    def _sparse(self) -> Any | None:
        factors = [op._sparse() for op in self._subtrees]
        if any(factor is None for factor in factors):
            return None
        check_size(24 * math.prod(factor.nnz for factor in factors), "this sparse matrix")
        return reduce(partial(scipy.sparse.kron, format="csr"), factors)

    def _frobenius_norm(self) -> Scalar:
        space = self._space.working.real
        return math.prod(space.asarray(op._frobenius_norm()) for op in self._subtrees)

    def _absolute_sums(self, axis: int) -> Array:
        sums = [op._absolute_sums(axis) for op in self._subtrees]
        return self._outer(sums, self._space.working.real)

    def _singular_values(self) -> Array:
        sizes = self._outer(
            [op._singular_spectrum() for op in self._subtrees], self._space.working.real
        )
        return padded(sizes, min(self.shape))

    def _is_singular(self, rtol: float) -> bool | None:
        if not self._has_square_factors:
            return True
        return super()._is_singular(rtol) if rtol <= self._rtol else Hooks._is_singular(self, rtol)

    def _determinant_factors(self) -> list[Factor] | None:
        if not self._has_square_factors:
            return [(0, 1, False)] if self.shape[0] == self.shape[1] else None
        return [(op, self.n // op.n, False) for op in self._subtrees]

    def _exact_inverse(self) -> ExactMatrix:
        if not self._has_square_factors:
            return super()._exact_inverse()
        return reduce(partial(exact_kron, False), (op._inverted_exactly() for op in self._subtrees))

    def _power(self, p: int) -> Any | None:
        if not self._has_square_factors:
            return None
        return self._mapped_factors(lambda op: rules.power(op, p))

    def _cholesky(self) -> Any | None:
        try:
            return (
                self._mapped_factors(lambda op: _positive(op).cholesky())
                if self._is_positive()
                else None
            )
        except np.linalg.LinAlgError:
            if all(op._hermitian_verdict() for op in self._subtrees):
                raise
            return None

    def _is_positive(self) -> bool:
        """Whether the factors' signs multiply to one. A definite product has definite factors."""
        if not self._has_square_factors:
            return False
        if sum(_is_negative(op) for op in self._subtrees) % 2:
            raise np.linalg.LinAlgError(
                "the matrix is not positive definite: its first entry is negative"
            )
        return True

    def _svd(self) -> tuple[Any, Array, Any] | None:
        left, sizes, right = zip(*(op.svd() for op in self._subtrees), strict=True)
        return rules.kron(*left), self._outer(sizes, self._space.real), rules.kron(*right)


Tensor._product_class = Kronecker


def _is_negative(op: Any) -> bool:
    return (known(op[0, 0], complex) or 0).real < 0


def _positive(op: Any) -> Any:
    return -op if _is_negative(op) else op

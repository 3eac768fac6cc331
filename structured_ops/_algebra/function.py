"""f(A) and A ** p."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import EXACT, Array, Indices, Plan, Scalar, Space, is_complex, is_tracked
from .._exact.matrices import ExactMatrix
from .._operator import conditioning, functions
from .._operator.determinant import ExponentialOfTrace
from .._operator.functions import Function, by_eigenvectors
from .._operator.hooks import Factor
from .._operator.planning import flipped, is_inverted
from .._operator.seam import rules
from .._operator.tree import Call, equal
from .node import Node
from .program import Apply, Step
from .stored import Dense

SMALL_POWER = 16  # up to here, repeated products are cheap and keep integers exact
_MOST_REPEATS = 1000


class MatrixFunction(Node):
    """It is applied through the operand's eigenvectors if they are fast, and densely if not."""

    def __init__(self, operands: Sequence[Any], space: Space, f: Function) -> None:
        super().__init__(operands, space, f=f)
        self._f, self._action, self._tree_weight = f, f.action, 1
        self._tracked |= any(map(is_tracked, f.arguments))
        self._name = f"function of {operands[0]._name.removeprefix('function of ')}"

    def _call(self) -> Call:
        return self._f.call(self._subtrees[0]._spectrum)

    def _supplies(self, hook: str) -> bool:
        if hook != "_entries":
            return hook.startswith("_transposed_") or super()._supplies(hook)
        none = np.arange(0)
        return self._cached("has entries", lambda: self._by_formula(none, none) is not None)

    def _dense_form(self) -> Dense:
        return self._cached("dense form", lambda: dense_function(self._subtrees[0], self._f))

    def _whole_plan(self, hook: str, space: Space) -> Plan:
        plan = self._subtrees[0]._function_plan(self._f, hook, space)
        return plan or self._dense_form()._plan(hook, space)

    def _by_formula(self, i: Indices, j: Indices) -> Array | None:
        op = self._subtrees[0]
        has_formula = op._space.is_numpy and self._f.is_power_or_exponential
        return op._function_entries(self._f, i, j) if has_formula else None

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        found = None if space == EXACT else self._by_formula(i, j)
        return super()._entries(i, j, space) if found is None else space.narrow(found)

    def _diagonal(self, offset: int = 0) -> Array:
        if "dense form" in self._cache and not self._supplies("_entries"):
            return self._dense_form()._diagonal(offset)
        return super()._diagonal(offset)

    def _trace(self) -> Scalar:
        op = self._subtrees[0]
        found = op._function_trace(self._f) if op._space.is_numpy else None
        return super()._trace() if found is None else found

    def _combined_spectrum(self, spectra: Sequence[Array]) -> Array:
        return self._f.values(spectra[0])

    def _wave_values(self, block: Sequence[slice]) -> Array | None:
        """The other functions compare each eigenvalue with the largest."""
        return super()._wave_values(block) if self._f.is_power_or_exponential else None

    def _hermitian_parts(self) -> Sequence[Any] | None:
        is_real = self._action in ("expm", "pinv") or self._f.exponent is not None
        is_symmetric = self._action != "spectral" and not self._space.is_complex
        return self._subtrees if is_real or is_symmetric else None

    def _is_singular(self, rtol: float) -> bool | None:
        return super(Node, self)._is_singular(rtol)

    def _determinant_factors(self) -> list[Factor] | None:
        return (
            [(ExponentialOfTrace(self._subtrees[0]), 1, False)] if self._action == "expm" else None
        )

    def _transposed(self) -> Any | None:
        op = self._subtrees[0]
        return self if self._action != "spectral" and equal(op, op.T) else None


class Power(MatrixFunction):
    """An integer power: repeated products or solves if it is small, and a function if not."""

    def __init__(self, operands: Sequence[Any], space: Space, p: int) -> None:
        super().__init__(operands, space, functions.power(p))
        self._parameters, self._p = {"p": p}, p
        self._tree_weight = operands[0]._tree_weight * abs(p) if self._is_affordable else 1

    @property
    def _is_affordable(self) -> bool:
        """Repeating may be the only way short of the dense matrix, and is cheaper at first."""
        return abs(self._p) <= max(SMALL_POWER, min(self.n // 8, _MOST_REPEATS))

    def _supplies(self, hook: str) -> bool:
        if hook == "_singular_values" and self._p != -1:
            return self._is_normal()
        if hook.startswith("_transposed_"):
            return Node._supplies(self, flipped(hook, invert=self._p < 0))
        return super()._supplies(hook)

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        step = Apply(self._subtrees[0], flipped(hook, invert=self._p < 0))
        return [step] * abs(self._p) if self._is_affordable else None

    def _best_steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        op = self._subtrees[0]
        if self._p == -1 and not is_inverted(hook) and conditioning.is_checked_late(op):
            conditioning.require_invertible(op)
        return super()._best_steps(hook, space)

    def _diagonal(self, offset: int = 0) -> Array:
        if self._p != -1 or self._supplies("_entries"):
            return super()._diagonal(offset)
        found = self._subtrees[0]._inverse_diagonal(offset)
        return super()._diagonal(offset) if found is None else found

    def _row_nonzeros(self) -> float:
        count = self._subtrees[0]._row_nonzeros()
        if not 0 < self._p <= SMALL_POWER or math.isinf(count):
            return math.inf
        return min(
            count**self._p, (count * self._p) ** len(self._grid_shape)
        )  # as a stencil spreads

    def _sparse(self) -> Any | None:
        sparse = self._subtrees[0]._sparse() if 0 < self._p <= SMALL_POWER else None
        return None if sparse is None else reduce(lambda a, b: a @ b, [sparse.tocsr()] * self._p)

    def _singular_values(self) -> Array:
        return (
            1 / self._subtrees[0]._singular_spectrum()
            if self._p == -1
            else super()._singular_values()
        )

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        if not (self._p == -1 or self._is_normal()):
            return super()._singular_range()
        space, ends = self._space.working.real, self._subtrees[0]._singular_range()
        with np.errstate(over="ignore", divide="ignore"):
            first, second = (space.asarray(end) ** float(self._p) for end in ends)
        return (first, second) if self._p > 0 else (second, first)

    def _is_singular(self, rtol: float) -> bool | None:
        is_by_factors = self._p == -1 or (self._is_affordable and not self._is_normal())
        return Node._is_singular(self, rtol) if is_by_factors else super()._is_singular(rtol)

    def _determinant_factors(self) -> list[Factor] | None:
        return [(self._subtrees[0], self._p, False)]

    def _exact_matrix(self) -> ExactMatrix:
        return self._exact_power(self._p)

    def _exact_inverse(self) -> ExactMatrix:
        return self._exact_power(-self._p)

    def _exact_power(self, p: int) -> ExactMatrix:
        op = self._subtrees[0]
        base = op._inverted_exactly() if p < 0 else op._exact()
        return base if abs(p) == 1 else base.power(abs(p))

    def _transposed(self) -> Any | None:
        return rules.power(self._subtrees[0].T, self._p)

    def _conjugated(self) -> Any | None:
        return rules.power(self._subtrees[0].conj(), self._p)

    def _power(self, p: int) -> Any:
        return rules.power(self._subtrees[0], self._p * p)


def dense_function(op: Any, f: Function) -> Dense:
    """f(op) from the dense matrix, with the warning."""
    space = op._space
    matrix = space.working.asarray(op._fallback("powers" if f.action == "__pow__" else f.action))
    if f.keeps_real:  # expm, pinv and integer powers, which every namespace can do
        return Dense(f.dense(matrix), space)
    if not space.is_numpy:
        result = by_eigenvectors(matrix, f.values)
    elif op._hermitian_verdict():  # real eigenvalues stay on their side of a branch cut
        w, vectors = np.linalg.eigh(matrix)
        space = f.result_space(space, lambda: w + 0j)
        return Dense((vectors * f.values(w + 0j)) @ vectors.conj().T, space)
    elif not np.isfinite(result := f.dense(matrix)).all():
        raise np.linalg.LinAlgError(f"{f.action} is not defined for this matrix")
    if is_complex(result):
        eigvals = space.xp.linalg.eigvals
        space = f.result_space(space, lambda: space.working.complex.asarray(eigvals(matrix)))
    return Dense(result, space)

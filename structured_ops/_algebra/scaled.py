"""c * A, A / c, and A in another dtype."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._arrays import (
    EXACT,
    Array,
    Indices,
    Plan,
    Scalar,
    Space,
    conjugate,
    is_complex,
    is_foreign,
    known,
)
from .._exact.matrices import ExactMatrix
from .._operator.hooks import Factor
from .._operator.planning import is_inverted
from .._operator.tree import Call
from .node import Node
from .program import Apply, Step

MODERATE = 1e15  # factors within this, and their products, overflow in no dtype


class Scaled(Node):
    """`action` is "__mul__" or "__truediv__", by `scalar`; or "astype", with the scalar 1."""

    def __init__(
        self, operands: Sequence[Any], space: Space, scalar: Scalar, action: str = "__mul__"
    ) -> None:
        super().__init__(operands, space, scalar=scalar, action=action)
        self._action, self._name = action, operands[0]._name
        self._value = scalar.item() if isinstance(scalar, np.generic) else scalar

    @property
    def _factor(self) -> Scalar:
        if self._action != "__truediv__":
            return self._value
        return 1 / (Fraction(self._value) if is_rational(self._value) else self._value)

    def _call(self) -> Call:
        is_cast = self._action == "astype"
        return Call(
            self._action, (self._space.dtype.name if is_cast else self._scalar_given(),), {}
        )

    def _scalar_given(self) -> Scalar:
        return self._parameters["scalar"]

    def _steps(self, hook: str, space: Space) -> Sequence[Step] | None:
        step, value = Apply(self._subtrees[0], hook), space.scalar(self._value)
        size = 1 if is_foreign(value) else abs(value)
        if not is_foreign(value) and value == 1:
            return [step]
        divides = (self._action == "__truediv__") != is_inverted(hook)
        scale = space.adapter.divide_into if divides else space.adapter.multiply_into
        if size == 0 or 1 / MODERATE < size < MODERATE:
            return [step, lambda x: scale(x, value)]
        # The operand may be as extreme the other way. With half on each side, nothing overflows.
        half = 2.0 ** (math.frexp(size)[1] // 2)
        return [lambda x: x / half if divides else x * half, step, lambda x: scale(x, value / half)]

    def _least_squares(self, damp: float, space: Space) -> Plan | None:
        if self._tracked or not 1 / MODERATE < (size := float(abs(self._factor))) < MODERATE:
            return None
        plan, factor = (
            self._subtrees[0]._least_squares(damp / size, space),
            space.scalar(self._factor),
        )
        return None if plan is None else lambda b: plan(b) / factor

    def _scaled(self, values: Array, space: Space) -> Array:
        if space == EXACT:
            return EXACT.scalar(self._factor) * values
        values, by = space.asarray(values), space.scalar(self._value)
        return values / by if self._action == "__truediv__" else values * by

    def _scaled_sizes(self, sizes: Array) -> Array:
        space = self._space.working
        return space.xp.abs(self._scaled(space.real.asarray(sizes), space))

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._scaled(self._subtrees[0]._entries(i, j, space), space)

    def _diagonal(self, offset: int = 0) -> Array:
        op = self._subtrees[0]
        return self._scaled(op._space.working.narrow(op._diagonal(offset)), self._space.working)

    def _trace(self) -> Scalar:
        op = self._subtrees[0]
        return self._scaled(op._space.working.narrow(op._trace()), self._space.working)

    def _row_nonzeros(self) -> float:
        return self._subtrees[0]._row_nonzeros()

    def _sparse(self) -> Any | None:
        sparse = self._subtrees[0]._sparse()
        return (
            None
            if sparse is None
            else sparse * Space(self._space.dtype).working.asarray(self._factor)
        )

    def _frobenius_norm(self) -> Scalar:
        return self._scaled_sizes(self._subtrees[0]._frobenius_norm())

    def _absolute_sums(self, axis: int) -> Array:
        return self._scaled_sizes(self._subtrees[0]._absolute_sums(axis))

    def _combined_spectrum(self, spectra: Sequence[Array]) -> Array:
        return self._scaled(spectra[0], Space.of(spectra[0]))

    def _hermitian_parts(self) -> Sequence[Any] | None:
        value = known(self._value, complex) if is_complex(self._value) else 0
        return self._subtrees if value is not None and value.imag == 0 else None

    def _singular_values(self) -> Array:
        return self._scaled_sizes(self._subtrees[0]._singular_spectrum())

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        smallest, largest = map(self._scaled_sizes, self._subtrees[0]._singular_range())
        return smallest, largest

    @property
    def _rank_rtol(self) -> float:
        return max(super()._rank_rtol, self._subtrees[0]._rank_rtol)

    def _is_singular(self, rtol: float) -> bool | None:
        return bool(known(self._value == 0)) or self._subtrees[0]._singular_verdict(rtol)

    def _determinant_factors(self) -> list[Factor] | None:
        if self.shape[0] != self.shape[1]:
            return None
        power = -self.n if self._action == "__truediv__" else self.n
        return [(self._subtrees[0], 1, False), (self._value, power, False)]

    def _exact_matrix(self) -> ExactMatrix:
        return self._subtrees[0]._exact().scaled(EXACT.scalar(self._factor))

    def _exact_inverse(self) -> ExactMatrix:
        if not (factor := EXACT.scalar(self._factor)):
            return super()._exact_inverse()
        return self._subtrees[0]._inverted_exactly().scaled(1 / Fraction(factor))

    def _transposed(self) -> Any:
        return self._with_operands([self._subtrees[0].T])

    def _conjugated(self) -> Any:
        return Scaled([self._subtrees[0].conj()], self._space, conjugate(self._value), self._action)

    def _cholesky(self) -> Any | None:
        factor = known(self._factor, complex)
        if factor is None or factor.imag or factor.real <= 0:
            return None
        return self._subtrees[0].cholesky() * self._space.scalar(self._factor) ** 0.5

    def _svd(self) -> tuple[Any, Array, Any] | None:
        if not known(abs(self._factor)) or (found := self._subtrees[0]._svd()) is None:
            return None
        return found[0] * (self._factor / abs(self._factor)), self._scaled_sizes(found[1]), found[2]


def is_rational(value: Scalar) -> bool:
    return isinstance(value, (int, float, Fraction))


def unscaled(op: Any) -> tuple[Any, Scalar]:
    """B and c with op = c * B."""
    return (op._subtrees[0], op._factor) if isinstance(op, Scaled) else (op, 1)

"""The operators +, -, *, / and @, which pick a closure rule or fall back to SciPy's lazy forms."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Scalar, Space, checks, known
from .._arrays.types import Numbers, NumPyLike, Operand
from .algebra import scaling
from .application import Application

if TYPE_CHECKING:
    from .operator import StructuredOperator


class Arithmetic(Application):
    @overload
    def __matmul__(self, other: StructuredOperator) -> LinearOperator: ...
    @overload
    def __matmul__(self, other: NumPyLike) -> Numbers: ...
    @overload
    def __matmul__(self, other: Operand) -> Operand: ...
    def __matmul__(self, other: Any) -> Any:
        if type(other) is np.ndarray and other.shape == self._vector_shape:
            plan = self._ready_products.get(other.dtype)
            if plan is not None:
                return plan(other)
        if checks.is_scalar(other):
            raise ValueError("@ does not take a scalar; use * instead")
        return self._compose(other) if isinstance(other, LinearOperator) else self._multiply(other)

    @overload
    def __rmatmul__(self, other: NumPyLike) -> Numbers: ...
    @overload
    def __rmatmul__(self, other: Operand) -> Operand: ...
    def __rmatmul__(self, other: Any) -> Any:
        if checks.is_scalar(other):
            raise ValueError("@ does not take a scalar; use * instead")
        if isinstance(other, LinearOperator):
            return other @ self
        return self._multiply_from_left(other)

    def dot(self, x: Any) -> Any:
        """Return ``A * x`` for a scalar, and ``A @ x`` for an array or an operator."""
        return self._rescale("__mul__", x) if checks.is_scalar(x) else self @ x

    def rdot(self, x: Any) -> Any:
        """Return ``x * A`` for a scalar, and ``x @ A`` for an array or an operator."""
        return self._rescale("__mul__", x) if checks.is_scalar(x) else self.__rmatmul__(x)

    @overload
    def __mul__(self, x: complex | Fraction) -> StructuredOperator: ...
    @overload
    def __mul__(self, x: Any) -> Any: ...
    def __mul__(self, x: Any) -> Any:
        return self.dot(x)

    @overload
    def __rmul__(self, x: complex | Fraction) -> StructuredOperator: ...
    @overload
    def __rmul__(self, x: Any) -> Any: ...
    def __rmul__(self, x: Any) -> Any:
        return self.rdot(x)

    def __truediv__(self, other: Scalar) -> StructuredOperator:
        return self._rescale("__truediv__", other)

    def __neg__(self) -> StructuredOperator:
        return self._rescale("__mul__", -1)

    def __pos__(self) -> Self:
        return self

    def __add__(self: Any, other: LinearOperator) -> LinearOperator:
        if not isinstance(other, LinearOperator):
            return NotImplemented
        if tuple(other.shape[-2:]) != self.shape:
            raise ValueError(f"cannot add operators of shapes {self.shape} and {other.shape}")
        if isinstance(other, Arithmetic):
            space = self._space.promote(other._space)
            result = self._sum(other, space) or other._sum(self, space)
            if result is not None:
                return result._made_by("__add__", [self, other])
        return self._lazy("__add__", other)

    def __radd__(self, other: int) -> Self:
        """Lets the built-in `sum` start from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: LinearOperator) -> LinearOperator:
        return self + -other if isinstance(other, LinearOperator) else NotImplemented

    def _rescale(self, action: str, factor: Any) -> StructuredOperator:
        (value,), own = checks.scalars([("the scalar", factor)])
        if action == "__truediv__" and known(value == 0):
            raise ZeroDivisionError("cannot divide an operator by zero")
        space = self._space.promote(own)
        result = self._scaled(scaling(value, space, action == "__truediv__"), space)
        # A NumPy scalar is remembered as one, since it is not weak.
        stored = np.asarray(factor)[()] if own.is_numpy and not own.weak else value
        return result._made_by(action, [self], stored)

    def _compose(self: Any, other: LinearOperator) -> LinearOperator:
        if self.shape[1] != other.shape[-2]:
            raise ValueError(f"cannot multiply operators of shapes {self.shape} and {other.shape}")
        if isinstance(other, Arithmetic):
            space = self._space.promote(other._space)
            result: StructuredOperator | None
            if (factor := self._scalar()) is not None:
                result = other._scaled(scaling(factor, space), space)
            elif (factor := other._scalar()) is not None:
                result = self._scaled(scaling(factor, space), space)
            else:
                result = self._before(other, space) or other._after(self, space)
                result = result or (self._power(2) if other is self else None)
            if result is not None:
                return result._made_by("__matmul__", [self, other])
        return self._lazy("__matmul__", other)

    def _lazy(self: Any, action: str, other: LinearOperator) -> LinearOperator:
        from .derived import Composite

        theirs = other._space if isinstance(other, Arithmetic) else Space(np.dtype(float))
        if self._space.is_numpy and theirs.is_numpy:
            combine = LinearOperator.__add__ if action == "__add__" else LinearOperator.dot
            return combine(self, other)
        # SciPy's lazy operators would turn the operand into a NumPy array.
        if not isinstance(other, Arithmetic):
            self._space.check_same_place(theirs)
        return Composite(action, self, other)._made_by(action, [self, other])

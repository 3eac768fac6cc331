"""Applying an operator to arrays of any shape and namespace.

SciPy's own methods changed between 1.17 and 1.18, so these replace them, and are the same on both:
here a 2-D operand always holds columns, and no operand is turned into a NumPy array.
"""

from __future__ import annotations

import math
from typing import Any

import array_api_compat
import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Plan, Space, checks, conjugate, is_foreign, moved_axis
from .._arrays.limits import check_length
from .._kernels.plans import PRODUCT, TRANSPOSED
from .algebra import Algebra
from .chunked import apply_lazily


class Application(Algebra):
    # Plans for plain NumPy vectors by dtype, which skip every check: at small n the checks cost
    # more than the arithmetic.
    _ready_products: dict[np.dtype[Any], Plan]
    _ready_solves: dict[np.dtype[Any], Plan]
    _vector_shape: tuple[int]

    def _operand(self, name: str, x: Any, hook: str, axis: int = -2) -> tuple[Array, Space]:
        """`x` converted, and checked to have the right length along `axis` (or its only axis)."""
        x, space = checks.operand(name, x, self._space)
        length = self.shape[1 if hook == PRODUCT else 0]
        if x.ndim == 0 or x.shape[axis if x.ndim > 1 else 0] != length:
            block = f"{length}, k" if axis == -2 else f"k, {length}"
            raise ValueError(
                f"{name} must have shape ({length},) or (..., {block}) for an operator of shape "
                f"{self.shape}, got {tuple(x.shape)}"
            )
        if space.is_numpy:
            check_length(x.size, x.itemsize)  # a broadcast operand can be larger than any result
        return x, space

    def _apply(self, hook: str, x: Array, space: Space) -> Array:
        xp = space.xp
        length = self.shape[1 if hook == TRANSPOSED else 0]
        if x.ndim > 2:
            moved = moved_axis(x, -2, 0)
            columns = xp.reshape(moved, (moved.shape[0], math.prod(moved.shape[1:])))
            result = xp.reshape(self._apply(hook, columns, space), (length, *moved.shape[1:]))
            return moved_axis(result, 0, -2)
        if 0 in x.shape:
            return space.zeros(length, 0)
        if array_api_compat.is_dask_array(x):
            return apply_lazily(self, hook, x)
        return self._in_precision_of(space)._plan(hook, space)(x)

    def _in_precision_of(self, space: Space) -> Algebra:
        """Outside NumPy, spectra and factors have the precision of the parameters."""
        own = self._space
        if own.is_numpy or own.eps <= space.eps or not self._linear:
            return self
        wide = space.complex if own.is_complex else space.real
        return self._cached("widened", lambda: self._mapped(lambda value: value, wide))

    def _multiply(self, x: Any) -> Array:
        x, space = self._operand("x", x, PRODUCT)
        if space.is_numpy:
            self._ready_products[space.dtype] = self._plan(PRODUCT, space)
        return self._apply(PRODUCT, x, space)

    def _multiply_from_left(self, x: Any) -> Array:
        x, space = self._operand("x", x, TRANSPOSED, axis=-1)
        if x.ndim == 1:
            return self._apply(TRANSPOSED, x, space)
        flip = space.xp.matrix_transpose
        return flip(self._apply(TRANSPOSED, flip(x), space))

    def _multiply_by_adjoint(self, x: Any) -> Array:
        x, space = self._operand("x", x, TRANSPOSED)
        if self._space.is_complex:
            return conjugate(self._apply(TRANSPOSED, conjugate(x), space))
        return self._apply(TRANSPOSED, x, space)

    def matvec(self, x: Any) -> NDArray[Any]:
        """Return ``A @ x`` for `x` of shape ``(n,)`` or ``(n, 1)``."""
        if type(x) is np.ndarray and x.shape == self._vector_shape:
            plan = self._ready_products.get(x.dtype)
            if plan is not None:
                return plan(x)
        return self._multiply(_vector(x, self.shape[1]))

    def rmatvec(self, x: Any) -> NDArray[Any]:
        """Return ``A.H @ x`` for `x` of shape ``(m,)`` or ``(m, 1)``."""
        return self._multiply_by_adjoint(_vector(x, self.shape[0]))

    def matmat(self, X: Any) -> NDArray[Any]:
        """Return ``A @ X`` for `X` of shape ``(..., n, k)``."""
        return self._multiply(_matrix(X))

    def rmatmat(self, X: Any) -> NDArray[Any]:
        """Return ``A.H @ X`` for `X` of shape ``(..., m, k)``."""
        return self._multiply_by_adjoint(_matrix(X))

    # SciPy's lazy operators call these.
    _matvec, _rmatvec, _matmat, _rmatmat = matvec, rmatvec, matmat, rmatmat


def _shape(x: Any) -> tuple[int, ...]:
    return tuple(x.shape if is_foreign(x) or hasattr(x, "nnz") else checks.as_numpy("x", x).shape)


def _vector(x: Any, length: int) -> Any:
    if _shape(x) not in ((length,), (length, 1)):
        raise ValueError(f"x must have shape ({length},) or ({length}, 1), got {_shape(x)}")
    return x


def _matrix(x: Any) -> Any:
    if len(_shape(x)) < 2:
        raise ValueError(f"X must have at least 2 dimensions, got shape {_shape(x)}")
    return x

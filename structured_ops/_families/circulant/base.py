"""What every circulant shares: the Fourier basis diagonalises it."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import scipy
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from ..._arrays import EXACT, Array, Indices, Plan, Scalar, Space, checks, conjugate, known
from ..._arrays.limits import check_length, check_size
from ..._arrays.numerics import euclidean_norm, log_product
from ..._arrays.types import Numbers, NumPyLike, Operand
from ..._exact.matrices import ExactCirculant, ExactMatrix, grid_difference
from ..._kernels.convolution import DENSE_UP_TO, convolver
from ..._kernels.fourier import fft, ifft
from ..._kernels.plans import PRODUCT, SOLVE, reversed_plan
from ..._operator import functions
from ..._operator.algebra import Scaling
from ..._operator.functions import Function
from ..._operator.operator import StructuredOperator
from . import expressions
from .expressions import Expression

if TYPE_CHECKING:
    from .taps import Taps


class CirculantBase(StructuredOperator):
    """The base of every circulant, on a ring or on a periodic grid of any depth.

    Sums, products, powers and functions of circulants on one grid are circulants, and
    ``isinstance(A, CirculantBase)`` is the test for one. The eigenvalues are in the order of
    ``np.fft.fftn(first column in the shape of the grid).ravel()``.

    A subclass defines ``_generator(self)``, the first column, or ``_eigenvalues(self)``, or both.
    It may add ``_product(self, x)`` and ``_solve(self, b)``; see :doc:`/extending`.

    Parameters
    ----------
    dtype : dtype
        float32, float64, complex64 or complex128.
    n : int or tuple of int
        The order, or the shape of the grid.

    Examples
    --------
    >>> A = so.TridiagCirculant(-1, 4, -1, 8) @ so.ArithmeticCirculant(1, 2, 8)
    >>> isinstance(A, so.CirculantBase)
    True
    """

    _expression: Expression | None = None  # the operands' closed forms, on a derived circulant

    def __init__(self, dtype: DTypeLike | Space, n: int | tuple[int, ...]) -> None:
        self._grid = tuple(checks.order(size) for size in (n if isinstance(n, tuple) else (n,)))
        super().__init__(dtype, (math.prod(self._grid),) * 2)
        self._is_toeplitz = len(self._grid) == 1

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the periodic grid: ``(n,)`` for an ordinary circulant."""
        return self._grid

    if TYPE_CHECKING:  # what the closure rules promise, for type checkers

        @overload  # type: ignore[override]
        def __matmul__(self, other: CirculantBase) -> CirculantBase: ...
        @overload
        def __matmul__(self, other: StructuredOperator) -> LinearOperator: ...
        @overload
        def __matmul__(self, other: NumPyLike) -> Numbers: ...
        @overload
        def __matmul__(self, other: Operand) -> Operand: ...
        def __matmul__(self, other: Any) -> Any: ...
        @overload
        def __add__(self, other: CirculantBase) -> CirculantBase: ...
        @overload
        def __add__(self, other: LinearOperator) -> LinearOperator: ...
        def __add__(self, other: Any) -> Any: ...
        @overload
        def __mul__(self, x: complex | Fraction) -> CirculantBase: ...
        @overload
        def __mul__(self, x: Any) -> Any: ...
        def __mul__(self, x: Any) -> Any: ...

        __sub__, __rmul__ = __add__, __mul__

        def __truediv__(self, other: Scalar) -> CirculantBase: ...
        def __neg__(self) -> CirculantBase: ...
        def __pow__(self, p: complex | Fraction) -> CirculantBase: ...
        @property
        def T(self) -> CirculantBase: ...
        @property
        def H(self) -> CirculantBase: ...
        def conj(self) -> CirculantBase: ...
        def inv(self) -> CirculantBase: ...
        def pinv(self, *, rtol: float | None = None) -> CirculantBase: ...
        def expm(self) -> CirculantBase: ...
        def sqrtm(self) -> CirculantBase: ...
        def logm(self) -> CirculantBase: ...
        def funm(self, f: Callable[[Array], Array]) -> CirculantBase: ...

    # The column and the spectrum. Each is the other's transform unless a family knows better.

    def _generator(self) -> Array:
        if type(self)._eigenvalues is CirculantBase._eigenvalues:
            raise NotImplementedError(f"{self._name} must define _generator or _eigenvalues")
        return ifft(self._on_grid(self._spectrum()), len(self._grid))

    def _eigenvalues(self) -> Array:
        column = self._column()
        spectrum = self._flat(fft(self._on_grid(column), len(self._grid)))
        if self._space.is_numpy and np.array_equal(column, self._mirrored(column).conj()):
            spectrum.imag = 0  # exactly Hermitian
        return spectrum

    @property
    def _knows_column(self) -> bool:
        """Whether the entries come without the rounding of a transform."""
        return type(self)._generator is not CirculantBase._generator

    @property
    def _has_own_plans(self) -> bool:
        """Whether a product is cheaper than a transform."""
        return self._product is not None or type(self)._multiplier is not CirculantBase._multiplier

    def _column(self) -> Array:
        def compute() -> Array:
            check_length(self.n)
            return self._checked(self._space.working.narrow(self._generator()), "_generator")

        return self._cached("column", compute)

    def _new_spectrum(self) -> Array:
        if self._expression is None:
            return self._checked(super()._new_spectrum(), "_eigenvalues")
        check_length(self.n)
        return self._expression.spectrum(self._space.working.complex)

    def _checked(self, values: Array, hook: str) -> Array:
        if math.prod(values.shape) != self.n:
            raise ValueError(f"{hook} must give {self.n} values, got shape {tuple(values.shape)}")
        return self._flat(values)

    def _on_grid(self, values: Array) -> Array:
        return Space.of(values).xp.reshape(values, (*self._grid, *values.shape[1:]))

    def _flat(self, values: Array) -> Array:
        return Space.of(values).xp.reshape(values, (self.n,))

    def _mirrored(self, values: Array) -> Array:
        """values[-k], on the grid."""
        return self._flat(expressions.mirrored(self._on_grid(values)))

    def _stencil(self, space: Space) -> Taps | None:
        """The taps, if there are only a few."""
        return None

    # Products and solves

    def _convolver(self, space: Space, inverted: bool = False) -> Plan:
        spectrum = space.working.complex.asarray(self._spectrum())
        return convolver(self._on_grid(spectrum), space, inverted)

    def _multiplier(self, space: Space) -> Plan:
        if self._product is not None:
            return super()._multiplier(space)
        if space.is_numpy and self.n <= DENSE_UP_TO and self._knows_column:
            return self._small_matrix(space).dot
        return self._convolver(space)

    def _solver(self, space: Space) -> Plan:
        if self._solve is not None:
            return super()._solver(space)
        return self._convolver(space, inverted=True)

    def _transposed_multiplier(self, space: Space) -> Plan:
        return reversed_plan(self._plan(PRODUCT, space), space)

    def _transposed_solver(self, space: Space) -> Plan:
        return reversed_plan(self._plan(SOLVE, space), space)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        chunked = self._expression and self._expression.chunked
        return chunked(hook, x) if chunked else None

    # Entries

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._column_entries(grid_difference(i, j, self._grid), space)

    def _column_entries(self, k: Indices, space: Space) -> Array:
        if space == EXACT:
            raise ValueError(f"this {self._name} has no exact entries")
        return space.take(space.asarray(self._column()), k)

    def _trace(self) -> Scalar:
        return float(self.n) * self._column_entries(np.asarray(0), self._space.working)

    def _frobenius_norm(self) -> Scalar:
        if not self._knows_column:
            return euclidean_norm(self._spectrum())
        return math.sqrt(self.n) * euclidean_norm(self._column())

    def _absolute_sums(self, axis: int) -> Array:
        return self._space.xp.sum(self._space.xp.abs(self._column()))

    def _sparse(self) -> Any | None:
        if not self._knows_column:
            return None
        column = Space(self._space.dtype).asarray(self._column())
        offsets, rows = np.flatnonzero(column), np.arange(self.n)[:, None]
        check_size(len(offsets) * self.n * (column.itemsize + 8), "this sparse matrix")
        columns = grid_difference(rows, offsets, self._grid).ravel()
        starts = len(offsets) * np.arange(self.n + 1)
        return scipy.sparse.csr_array(
            (np.tile(column[offsets], self.n), columns, starts), self.shape
        )

    def _exact_matrix(self) -> ExactMatrix:
        check_length(self.n)
        return ExactCirculant(self._column_entries(np.arange(self.n), EXACT).reshape(self._grid))

    # Spectrum

    def _eigenvectors(self) -> tuple[Plan, Plan]:
        def synthesise(x: Array) -> Array:
            waves = ifft(self._on_grid(x), len(self._grid))
            return math.sqrt(self.n) * Space.of(x).xp.reshape(waves, x.shape)

        return synthesise, synthesise

    def _is_normal(self) -> bool:
        return True

    def _is_hermitian(self) -> bool | None:
        xp, w = self._space.xp, self._spectrum()
        close = known(xp.max(xp.abs(xp.imag(w))) <= self._rtol * xp.max(xp.abs(w)))
        return None if close is None else bool(close)

    @property
    def _rtol(self) -> float:
        if self._expression is not None:
            return max(4 * self._space.eps, *(op._rtol for op in self._expression.operands))
        return super()._rtol if self._has_closed_spectrum else self._transform_rtol

    @property
    def _has_closed_spectrum(self) -> bool:
        return type(self)._eigenvalues is not CirculantBase._eigenvalues

    def _log_determinant(self) -> tuple[Scalar, Scalar]:
        if self._expression is not None and self._expression.slogdet is not None:
            return self._expression.slogdet(self._space.working)
        return super()._log_determinant()

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        return log_product(self._spectrum())

    # Closure

    def _derive(
        self, expression: Expression, space: Space, grid: Any = None, now: bool = False
    ) -> CirculantBase:
        from .general import from_expression

        return from_expression(expression, grid or self._grid, space, now)

    def _shared_grid(self, other: StructuredOperator) -> tuple[int, ...] | None:
        if not isinstance(other, CirculantBase):
            return None
        if other._grid == self._grid or other._scalar() is not None:
            return self._grid
        return other._grid if self._scalar() is not None else None

    def _sum(self, other: Any, space: Space) -> StructuredOperator | None:
        if (grid := self._shared_grid(other)) is None:
            return None
        if self._grid == other._grid and self._is_like(other):
            return super()._sum(other, space)
        if (a := self._stencil(space)) and (b := other._stencil(space)):
            return (a + b).operator(space)
        return self._derive(expressions.total(self, other), space, grid)

    def _before(self, other: Any, space: Space) -> StructuredOperator | None:
        if not isinstance(other, CirculantBase) or other._grid != self._grid:
            return None
        a, b = self._stencil(space), other._stencil(space)
        return self._keeping(expressions.product(self, other), a and b and a.times(b, space), space)

    def _power(self, p: int) -> StructuredOperator:
        expression = self._expression
        if expression is not None and expression.exponent is not None:
            return expression.operands[0]._whole_power(expression.exponent * p)
        expression, taps = expressions.mapped(self, functions.power(p)), self._stencil(self._space)
        return self._keeping(expression, taps and taps.power(p, self._space), self._space)

    def _keeping(self, expression: Expression, taps: Taps | None, space: Space) -> CirculantBase:
        """A result that is banded if its taps are given, and keeps the operands' closed forms."""
        if taps is None:
            return self._derive(expression, space)
        result = taps.operator(space)
        if expression.size <= expressions.MAX_SIZE and len(taps.values) > 1:
            result._expression = expression
        return result

    def _function(self, f: Function) -> StructuredOperator:
        space = f.result_space(self._space, self._spectrum)
        expression = expressions.mapped(self, f)
        # A user's function is called now, since it may change.
        return self._derive(expression, space, now=f.action == "funm")

    def _changed(
        self, expression: Expression, change: Callable[[Taps], Taps], space: Space
    ) -> CirculantBase:
        """The result of an operation that acts on each tap alone."""
        if (taps := self._stencil(space)) is None:
            return self._derive(expression, space)
        if self._expression is None:
            return change(taps).operator(space)
        return self._keeping(expression, change(taps), space)

    def _scaled(self, scale: Scaling, space: Space) -> StructuredOperator:
        if self._linear and self._expression is None:
            return super()._scaled(scale, space)
        return self._changed(expressions.scaled(self, scale(1)), lambda t: t.mapped(scale), space)

    def _transposed(self) -> StructuredOperator:
        return self._changed(expressions.transposed(self), lambda t: t.transposed(), self._space)

    def _conjugated(self) -> StructuredOperator:
        if self._linear and self._expression is None:
            return super()._conjugated()
        return self._changed(
            expressions.conjugated(self), lambda t: t.mapped(conjugate), self._space
        )

"""What every circulant shares: the Fourier basis diagonalises it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import scipy
from numpy.typing import DTypeLike

from ..._arrays import EXACT, Array, Indices, Plan, Scalar, Space, checks, conjugate
from ..._arrays.limits import check_length, check_size
from ..._arrays.numerics import euclidean_norm, mirrored
from ..._arrays.types import Numbers, NumPyLike, Operand
from ..._exact.matrices import ExactCirculant, ExactMatrix, grid_difference
from ..._kernels.convolution import DENSE_UP_TO, convolver
from ..._kernels.fourier import fft, ifft
from ..._kernels.plans import reversed_plan
from ..._kernels.stencil import GridTaps
from ..._kernels.waves import Axis, Waves
from ..._operator import fallbacks
from ..._operator.hooks import Factor
from ..._operator.operator import StructuredOperator
from ..._operator.planning import (
    PRODUCT,
    SOLVE,
    is_inverted,
    planned,
)
from .taps import Taps


class CirculantBase(StructuredOperator, defaults=(PRODUCT, SOLVE, "_generator", "_eigenvalues")):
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

    def __init__(self, dtype: DTypeLike | Space, n: int | tuple[int, ...]) -> None:
        grid = tuple(map(checks.order, n)) if isinstance(n, tuple) else (checks.order(n),)
        super().__init__(dtype, (math.prod(grid),) * 2)
        self._grid_shape, self._is_toeplitz = grid, len(grid) == 1

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the periodic grid: ``(n,)`` for an ordinary circulant."""
        return self._grid_shape

    if TYPE_CHECKING:  # what the closure rules promise, for type checkers

        @overload  # type: ignore[override]
        def __matmul__(self, other: CirculantBase) -> CirculantBase: ...
        @overload
        def __matmul__(self, other: StructuredOperator) -> StructuredOperator: ...
        @overload
        def __matmul__(self, other: NumPyLike) -> Numbers: ...
        @overload
        def __matmul__(self, other: Operand) -> Operand: ...
        def __matmul__(self, other: Any) -> Any: ...
        @overload
        def __add__(self, other: CirculantBase) -> CirculantBase: ...
        @overload
        def __add__(self, other: Any) -> StructuredOperator: ...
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
        def astype(self, dtype: DTypeLike) -> CirculantBase: ...
        def inv(self) -> CirculantBase: ...
        def pinv(self, *, rtol: float | None = None) -> CirculantBase: ...
        def expm(self) -> CirculantBase: ...
        def sqrtm(self) -> CirculantBase: ...
        def logm(self) -> CirculantBase: ...
        def funm(self, f: Callable[[Array], Array]) -> CirculantBase: ...

    def _supplies(self, hook: str) -> bool:
        if hook == "_entries":  # without the rounding of a transform
            return "_generator" in self._defined
        return hook in ("_eigenvalues", SOLVE) or super()._supplies(hook)

    # The column and the spectrum. Each is the other's transform unless a family knows better.
    # The result of an operation on circulants has a `_form`, the node that it equals, and takes
    # from that whatever is cheaper or more accurate.

    def _generator(self) -> Array:
        if "_eigenvalues" not in self._defined:
            raise NotImplementedError(f"{self._name} must define _generator or _eigenvalues")
        return ifft(self._on_grid(self._spectrum()), len(self._grid_shape))

    def _eigenvalues(self) -> Array:
        column = self._column()
        spectrum = self._flat(fft(self._on_grid(column), len(self._grid_shape)))
        if self._space.is_numpy and np.array_equal(column, self._mirrored(column).conj()):
            spectrum.imag = 0  # exactly Hermitian
        return spectrum

    def _column(self) -> Array:
        def compute() -> Array:
            self._reserve(3)
            return self._checked(self._space.working.narrow(self._generator()), "_generator")

        return self._cached("column", compute)

    def _new_spectrum(self) -> Array:
        if self._form is not None:
            return self._space.working.complex.asarray(self._form._spectrum())
        return self._checked(super()._new_spectrum(), "_eigenvalues")

    def _checked(self, values: Array, hook: str) -> Array:
        if math.prod(values.shape) != self.n:
            raise ValueError(f"{hook} must give {self.n} values, got shape {tuple(values.shape)}")
        return self._flat(values)

    def _on_grid(self, values: Array) -> Array:
        return Space.of(values).xp.reshape(values, (*self._grid_shape, *values.shape[1:]))

    def _flat(self, values: Array) -> Array:
        return Space.of(values).xp.reshape(values, (self.n,))

    def _mirrored(self, values: Array) -> Array:
        """values[-k], on the grid."""
        return self._flat(mirrored(self._on_grid(values)))

    def _stencil(self, space: Space) -> Taps | None:
        """The taps, if there are only a few."""
        return None

    # Products and solves

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        return convolver(self._on_grid(self._mirrored(values) if transposed else values), space)

    def _convolver(self, space: Space, inverted: bool = False) -> Plan:
        spectrum = space.working.complex.asarray(self._spectrum())
        return convolver(self._on_grid(spectrum), space, inverted)

    def _is_direct(self, hook: str, space: Space) -> bool:
        plain = SOLVE if is_inverted(hook) else PRODUCT
        return plain in self._defined or self._has_direct_form(plain, space)

    def _grid_stencil(self) -> GridTaps | None:
        form = self._form
        return form._grid_stencil() if form and form._grid_shape == self._grid_shape else None

    def _has_direct_form(self, hook: str, space: Space) -> bool:
        return self._form is not None and self._form._is_direct(hook, space)

    @planned
    def _product(self, space: Space) -> Plan:
        if self._has_direct_form(PRODUCT, space):
            return self._form._plan(PRODUCT, space)
        if space.is_numpy and self.n <= DENSE_UP_TO and self._supplies("_entries"):
            return self._small_matrix(space).dot
        return self._convolver(space)

    @planned
    def _solve(self, space: Space) -> Plan:
        if self._has_direct_form(SOLVE, space):
            return self._form._plan(SOLVE, space)
        return self._convolver(space, inverted=True)

    @planned
    def _transposed_product(self, space: Space) -> Plan:
        return reversed_plan(self._plan(PRODUCT, space), space)

    @planned
    def _transposed_solve(self, space: Space) -> Plan:
        return reversed_plan(self._plan(SOLVE, space), space)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        return self._form and self._form._chunked(hook, x)

    def _chunked_grid(self, hook: str, x: Array) -> Array | None:
        return self._form and self._form._chunked_grid(hook, x)

    # Entries

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return self._column_entries(grid_difference(i, j, self._grid_shape), space)

    def _column_entries(self, k: Indices, space: Space) -> Array:
        if space == EXACT:
            raise ValueError(f"this {self._name} has no exact entries")
        return space.take(space.asarray(self._column()), k)

    def _diagonal(self, offset: int = 0) -> Array:
        return fallbacks.diagonal_by_entries(self, offset)

    def _trace(self) -> Scalar:
        return float(self.n) * self._column_entries(np.asarray(0), self._space.working)

    def _frobenius_norm(self) -> Scalar:
        if not self._supplies("_entries"):
            return euclidean_norm(self._spectrum())
        return math.sqrt(self.n) * euclidean_norm(self._column())

    def _absolute_sums(self, axis: int) -> Array:
        return self._space.xp.sum(self._space.xp.abs(self._column()))

    def _row_nonzeros(self) -> float:
        return math.inf if self._form is None else self._form._row_nonzeros()

    def _sparse(self) -> Any | None:
        if not self._supplies("_entries"):
            return None if math.isinf(self._row_nonzeros()) else self._form._sparse()
        column = Space(self._space.dtype).asarray(self._column())
        offsets, rows = np.flatnonzero(column), np.arange(self.n)[:, None]
        check_size(len(offsets) * self.n * (column.itemsize + 8), "this sparse matrix")
        columns = grid_difference(rows, offsets, self._grid_shape).ravel()
        starts = len(offsets) * np.arange(self.n + 1)
        return scipy.sparse.csr_array(
            (np.tile(column[offsets], self.n), columns, starts), self.shape
        )

    def _exact_matrix(self) -> ExactMatrix:
        check_length(self.n)
        return ExactCirculant(
            self._column_entries(np.arange(self.n), EXACT).reshape(self._grid_shape)
        )

    # Spectrum

    def _eigenvectors(self) -> tuple[Plan, Plan]:
        def synthesise(x: Array) -> Array:
            waves = ifft(self._on_grid(x), len(self._grid_shape))
            return math.sqrt(self.n) * Space.of(x).xp.reshape(waves, x.shape)

        return synthesise, synthesise

    def _is_normal(self) -> bool:
        return True

    def _is_hermitian(self) -> bool | None:
        return fallbacks.are_close(self._spectrum(), conjugate(self._spectrum()), 2 * self._rtol)

    def _as_function(self) -> Any:
        return self

    def _common_basis(self, other: Any) -> Any | None:
        return (
            self
            if isinstance(other, CirculantBase) and other._grid_shape == self._grid_shape
            else None
        )

    def _waves(self) -> Waves:
        return tuple(Axis("wrap", n) for n in self._grid_shape)

    def _wave_values(self, block: Sequence[slice]) -> Array | None:
        return self._form and self._form._wave_values(block)

    def _has_functions(self) -> bool:
        return True

    @property
    def _rtol(self) -> float:
        if self._form is not None:
            return max(super()._rtol, self._form._rtol)
        return super()._rtol if self._has_closed_spectrum else self._transform_rtol

    @property
    def _has_closed_spectrum(self) -> bool:
        return "_eigenvalues" in self._defined

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        return super()._singular_range() if self._form is None else self._form._singular_range()

    def _determinant_factors(self) -> list[Factor] | None:
        return self._form and self._form._determinant_factors()

    def _evaluated(self) -> CirculantBase:
        """The same matrix without its form."""
        return self if self._form is None else self._bare(_form=None, _tree_size=1)

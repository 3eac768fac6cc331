"""Circulants with no closed form: known by their column, their spectrum, or an expression."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ..._arrays import (
    EXACT,
    Array,
    Indices,
    Plan,
    Scalar,
    Space,
    checks,
    conjugate,
    known,
    moved_axis,
    namespace,
)
from ..._arrays.limits import check_length
from ..._kernels.fourier import ifft, padded
from ..._kernels.plans import PRODUCT, SOLVE
from ..._operator.history import Step
from ..._operator.operator import StructuredOperator
from .base import CirculantBase
from .expressions import MAX_SIZE, Expression, mirrored


class _GeneralCirculant(CirculantBase):
    _ndim: tuple[int, ...] | None  # the numbers of dimensions that a generator may have
    _given_spectrum: Array | None = None

    def _from_column(self, name: str, column: Any, dtype: Any) -> None:
        (column,), space = checks.generators([(name, column)], dtype, self._ndim)
        super().__init__(space, tuple(column.shape))
        self._linear = (name,)
        self._hold(**{name: column})

    @classmethod
    def _blank(cls, grid: tuple[int, ...], space: Space) -> Self:
        self: Self = object.__new__(cls._family)
        CirculantBase.__init__(self, space, grid)
        return self

    @classmethod
    def _from_spectrum(cls, spectrum: Array, space: Space) -> Self:
        self = cls._blank(tuple(spectrum.shape), space)
        if not (space.is_numpy or space.is_complex):  # so that the gradient reaches both halves
            spectrum = (spectrum + conjugate(mirrored(spectrum))) / 2
        self._given_spectrum = space.working.complex.asarray(spectrum)
        self._hold(lam=self._given_spectrum)
        return self

    @classmethod
    def from_eigvals(cls, lam: Any, *, dtype: DTypeLike | None = None) -> Self:
        """Build the circulant whose `eigvals` are `lam`, an array in the shape of the grid.

        It is real if ``lam[-k] == conj(lam[k])`` to within rounding.

        Examples
        --------
        >>> so.Circulant.from_eigvals([4, 2, 0, 2]).first_column()
        array([2., 1., 0., 1.])
        """
        (lam,), own = checks.generators([("lam", lam)], None, cls._ndim)
        lam, xp = own.asarray(lam), own.xp
        gap, size = (xp.max(xp.abs(v)) for v in (lam - conjugate(mirrored(lam)), lam))
        if dtype is None:
            real = known(gap <= max(4, math.log2(math.prod(lam.shape))) * own.eps * size)
            return cls._from_spectrum(lam, own.real if real else own.complex)
        space = replace(own, dtype=checks.floating_dtype(dtype))
        if not space.is_complex and known(gap > math.sqrt(space.eps) * size):
            raise ValueError(
                f"lam must have lam[-k] == conj(lam[k]) for the real dtype {space.dtype}"
            )
        return cls._from_spectrum(lam, space)

    def _definition(self) -> Step:
        if self._expression is not None:
            return self._expression.step(*(op._step() for op in self._expression.operands))
        step = super()._definition()
        if self._given_spectrum is not None:
            step.action, step.kwargs["dtype"] = (
                f"{step.action}.from_eigvals",
                self._space.dtype.name,
            )
        return step

    @property
    def _knows_column(self) -> bool:
        return bool(self._linear) or (
            self._expression is not None and self._expression.knows_column
        )

    @property
    def _has_own_plans(self) -> bool:
        expression = self._expression
        return bool(expression and expression.plan and expression.operands[0]._has_own_plans)

    @property
    def _has_closed_spectrum(self) -> bool:
        return False

    def _generator(self) -> Array:
        space = self._space.working
        if self._linear:
            return space.asarray(self._parameters[self._linear[0]])
        if self._expression is not None and self._knows_column:
            return self._expression.column(space)
        if self._has_own_plans:
            return self._multiplier(space)(padded(space.asarray([1]), self.n))
        return ifft(self._on_grid(self._spectrum()), len(self._grid))

    def _eigenvalues(self) -> Array:
        return super()._eigenvalues() if self._given_spectrum is None else self._given_spectrum

    def _column_entries(self, k: Indices, space: Space) -> Array:
        if space == EXACT and self._linear:
            return EXACT.asarray(self._parameters[self._linear[0]]).ravel()[k]
        return super()._column_entries(k, space)

    def _multiplier(self, space: Space) -> Plan:
        if self._expression is not None and self._expression.plan is not None:
            return self._expression.plan(PRODUCT, space)
        return super()._multiplier(space)

    def _solver(self, space: Space) -> Plan:
        if self._expression is not None and self._expression.plan is not None:
            return self._expression.plan(SOLVE, space)
        return super()._solver(space)

    @property
    def _inverse_of(self) -> CirculantBase | None:
        expression = self._expression
        return expression.operands[0] if expression and expression.exponent == -1 else None

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        if self._expression is None or (p := self._expression.exponent) is None:
            return super()._singular_range()
        ends = self._expression.operands[0]._singular_range()[:: 1 if p > 0 else -1]
        with np.errstate(over="ignore"):
            smallest, largest = (self._space.working.real.asarray(end) ** float(p) for end in ends)
        return smallest, largest

    def _transposed(self) -> StructuredOperator:
        if self._inverse_of is not None:
            return self._inverse_of.T._power(-1)
        if not self._linear:
            return super()._transposed()
        name = self._linear[0]
        return self._rebuilt(self._space, **{name: mirrored(self._parameters[name])})


class Circulant(_GeneralCirculant):
    """The circulant with first column `c`, as `scipy.linalg.circulant`.

    ::

        c0 c3 c2 c1
        c1 c0 c3 c2
        c2 c1 c0 c3
        c3 c2 c1 c0

    Its eigenvalues are ``np.fft.fft(c)``. A product or a solve takes two FFTs, O(n log n), with the
    spectrum computed once.

    Parameters
    ----------
    c : array_like, shape (n,)
        The first column.
    dtype : dtype, optional
        By default that of `c`, and float64 for integers.

    Examples
    --------
    >>> A = so.Circulant([2, 1, 0])
    >>> A.solve([5, 5, 8])
    array([1., 2., 3.])
    >>> A.inv().first_column(exact=True)
    array([Fraction(4, 9), Fraction(-2, 9), Fraction(1, 9)], dtype=object)
    """

    _ndim = (1,)

    def __init__(self, c: Any, *, dtype: DTypeLike | None = None) -> None:
        self._from_column("c", c, dtype)

    @classmethod
    def from_row(cls, r: Any, *, dtype: DTypeLike | None = None) -> Self:
        """Build the circulant with first row `r`.

        Examples
        --------
        >>> so.Circulant.from_row([1, 2, 3]).first_column()
        array([1., 3., 2.])
        """
        (r,), space = checks.generators([("r", r)], dtype)
        return cls(mirrored(r), dtype=space)


class MultilevelCirculant(_GeneralCirculant):
    """Periodic convolution with `kernel`, on grids of its shape flattened in C order.

    In two dimensions it is block circulant with circulant blocks::

        K0 K2 K1
        K1 K0 K2      with Ki = Circulant(kernel[i])
        K2 K1 K0

    Its eigenvalues are ``np.fft.fftn(kernel).ravel()``. Products and solves take O(n log n).

    Parameters
    ----------
    kernel : array_like
        The response to an impulse at the origin, with any number of dimensions.
    dtype : dtype, optional
        By default that of `kernel`, and float64 for integers.

    See Also
    --------
    kron, kronsum

    Examples
    --------
    >>> so.MultilevelCirculant([[1, 2], [3, 4]]).eigvals().real
    array([10., -2., -4.,  0.])
    """

    _ndim = None

    def __init__(self, kernel: Any, *, dtype: DTypeLike | None = None) -> None:
        self._from_column("kernel", kernel, dtype)

    @classmethod
    def from_stencil(
        cls, stencil: Any, shape: Sequence[int], *, dtype: DTypeLike | None = None
    ) -> Self:
        """Build ``scipy.ndimage.convolve(grid, stencil, mode="wrap")`` for grids of `shape`.

        The centre of the stencil is at index ``size // 2`` along each axis.

        Examples
        --------
        >>> L = so.MultilevelCirculant.from_stencil([[0, 1, 0], [1, -4, 1], [0, 1, 0]], (3, 4))
        >>> L.first_column().reshape(3, 4)
        array([[-4.,  1.,  0.,  1.],
               [ 1.,  0.,  0.,  0.],
               [ 1.,  0.,  0.,  0.]])
        """
        (kernel,), space = checks.generators([("stencil", stencil)], dtype, None)
        sizes = [shape] if checks.is_scalar(shape) else checks.sequence("shape", shape)
        grid = [checks.order(size, "shape") for size in sizes]
        if len(grid) != kernel.ndim:
            raise ValueError(
                f"shape must have one length for each of the stencil's {kernel.ndim} axes, "
                f"got {tuple(grid)}"
            )
        check_length(math.prod(grid))
        xp = namespace(kernel)
        for size in grid:
            # Wrap the first axis round the ring, then send it to the back.
            laps, centre = -(-kernel.shape[0] // size), kernel.shape[0] // 2
            folded = xp.reshape(padded(kernel, laps * size), (laps, size, *kernel.shape[1:]))
            kernel = moved_axis(xp.roll(xp.sum(folded, axis=0), -centre, axis=0), 0, -1)
        return cls(kernel, dtype=space)


def from_expression(
    expression: Expression, grid: tuple[int, ...], space: Space, now: bool = False
) -> CirculantBase:
    family = Circulant if len(grid) == 1 else MultilevelCirculant
    lazy = family._blank(grid, space)
    lazy._expression = expression
    lazy._tracked = any(op._tracked for op in expression.operands) or expression.tracked
    if expression.size <= MAX_SIZE and not now:
        return lazy
    if lazy._knows_column:
        return family(lazy._on_grid(lazy._column()), dtype=space)
    return family._from_spectrum(lazy._on_grid(lazy._spectrum()), space)

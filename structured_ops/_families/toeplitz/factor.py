"""The circulant whose entries above the diagonal are multiplied by a factor."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._arrays import Array, Plan, Scalar, Space, checks, conjugate, is_foreign, known, rowwise
from ..._arrays.numerics import euclidean_norm, log_product, nonzero, with_first
from ..._kernels.convolution import DENSE_UP_TO, convolver, folded_convolver
from ..._kernels.fourier import fft, ifft, padded
from ..._kernels.plans import reversed_plan
from ..._operator.batching import takes_batches
from ..._operator.functions import Function
from ..._operator.operator import StructuredOperator
from ..._operator.planning import (
    PRODUCT,
    SOLVE,
    planned,
)
from ..._operator.tree import Parameter, in_space, same
from ..squaring import power_by_squaring
from . import series
from .base import ToeplitzBase
from .toeplitz import Toeplitz

_MODERATE = 32.0  # the scaled FFT amplifies rounding errors by |factor| or its reciprocal


class FactorCirculant(ToeplitzBase):
    """The circulant with first column `c` and its entries above the diagonal times `factor`.

    With ``f = -1`` it is the skew circulant::

        c0  f*c3 f*c2 f*c1
        c1  c0   f*c3 f*c2
        c2  c1   c0   f*c3
        c3  c2   c1   c0

    Its eigenvalues are ``np.fft.fft(c * factor ** (np.arange(n) / n))``, with the principal power.
    A product takes O(n log n), and is accurate for any factor. Solves and matrix functions use that
    scaled FFT while ``abs(factor)`` is between 1/32 and 32; beyond, they are those of `Toeplitz`.

    Parameters
    ----------
    c : array_like, shape (n,)
        The first column.
    factor : scalar
    dtype : dtype, optional
        By default the common dtype of the arguments, and float64 for integers.

    Examples
    --------
    >>> so.FactorCirculant([1, 2, 3], -1).toarray()
    array([[ 1., -3., -2.],
           [ 2.,  1., -3.],
           [ 3.,  2.,  1.]])
    """

    factor = Parameter[Scalar]("What the entries above the diagonal are multiplied by.")

    _linear = ("c",)

    @takes_batches(c=1, factor=0)
    def __init__(self, c: Any, factor: Scalar, *, dtype: DTypeLike | None = None) -> None:
        (factor,), own = checks.scalars([("factor", factor)], dtype)
        (c,), space = checks.generators([("c", c)], dtype, beside=own)
        (factor,), _ = checks.scalars([("factor", factor)], space)
        super().__init__(space, (c.shape[0], c.shape[0]))
        self._hold(c=c, factor=factor)

    def _column(self, space: Space) -> Array:
        return space.asarray(self._parameters["c"])

    def _diagonals(self, space: Space) -> Array:
        c = self._column(space)
        return space.xp.concat([space.scalar(self.factor) * c[1:], c]) if self.n > 1 else c

    @planned
    def _product(self, space: Space) -> Plan:
        self._reserve(10, space)
        if self.n == 1 or (space.is_numpy and self.n <= DENSE_UP_TO):
            return super()._product.plan(space)
        # Left in the transform, the diagonal's rounding errors would be multiplied by the factor.
        c = self._column(space.working)
        diagonal, rest = space.asarray(c[0]), with_first(1 * c, 0)
        convolve = folded_convolver(rest, space.scalar(self.factor), space)
        return lambda x: convolve(x) + diagonal * x

    # With D = diag(factor ** (j / n)), the matrix is inv(D) Circulant(D c) D.

    def _scales(self) -> Array:
        space = self._space.working.complex
        factor, j = space.asarray(space.scalar(self.factor)) + 0j, np.arange(self.n)
        scales = space.xp.exp(space.xp.log(nonzero(factor)) * space.asarray(j / self.n))
        return space.xp.where(factor == 0, space.mask(j == 0), scales)

    @property
    def _modulus(self) -> float:
        """|factor|; NaN under tracing, which fails every comparison."""
        factor = known(self.factor, complex)
        return math.nan if factor is None else abs(factor)

    @property
    def _is_moderate(self) -> bool:
        return 1 / _MODERATE <= self._modulus <= _MODERATE

    def _eigenvalues(self) -> Array:
        self._reserve(11)
        return fft(self._column(self._space.working.complex) * self._scales())

    def _is_normal(self) -> bool:
        return abs(self._modulus - 1) <= self._space.eps

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        if self._modulus == 0:
            return super()._eigenvectors()
        inverse, xp = 1 / self._scales(), self._space.xp
        if known(xp.any(with_first(1 * self._column(self._space), 0) != 0)) == 0:
            inverse = xp.ones_like(inverse)  # a multiple of the identity has a unitary basis
        weights = inverse * (self.n / euclidean_norm(inverse))

        def weighted(x: Array) -> Array:
            return rowwise(Space.of(x).asarray(weights), x) * x

        return lambda x: weighted(ifft(x)), lambda x: ifft(weighted(x))

    def _has_functions(self) -> bool:
        return self._is_moderate

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        scales, convolve = (
            space.asarray(self._scales()),
            convolver(space.working.asarray(values), space),
        )

        def apply(x: Array) -> Array:
            return convolve(rowwise(scales, x) * x) / rowwise(scales, x)

        return reversed_plan(apply, space) if transposed else apply

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        if is_foreign(self.factor) and not self._modulus > 0:  # the scales have no derivative at 0
            return super()._slogdet()
        return log_product(self._spectrum())

    @planned
    def _solve(self, space: Space) -> Plan:
        self._reserve(12, space)
        if not self._is_moderate:
            return super()._solve.plan(space)
        wide = space.complex
        scales = wide.asarray(self._scales())
        solve = convolver(wide.working.asarray(self._spectrum()), wide, inverted=True)
        return lambda b: space.narrow(solve(rowwise(scales, b) * b) / rowwise(scales, b))

    def _is_singular(self, rtol: float) -> bool | None:
        if self._is_normal():
            return StructuredOperator._is_singular(self, rtol)
        return self._seems_singular(rtol) if self._is_moderate else super()._is_singular(rtol)

    # Closure

    def _times(self, other: Any, space: Space) -> StructuredOperator | None:
        # A large factor would amplify the rounding errors in the new column.
        if not (same(self.factor, other.factor) and self._modulus <= _MODERATE):
            return None
        wide = space.working
        if self._is_moderate:
            return self._rebuilt(space, c=self._plan(PRODUCT, wide)(other._column(wide)))
        column = series.product(self._column(wide), other._column(wide), wide.scalar(self.factor))
        return self._rebuilt(space, c=column)

    def _transposed(self) -> StructuredOperator:
        space = self._space
        row = space.xp.flip(self._diagonals(space.working)[: self.n])
        # The new factor must not overflow, nor the new column underflow.
        largest = known(space.xp.max(space.xp.abs(self._column(space)))) or 1
        if not self._modulus * min(largest, 1) >= float(np.finfo(space.dtype).smallest_normal):
            return Toeplitz(row, self._column(space), dtype=space)
        return self._rebuilt(space, c=row, factor=1 / in_space(self.factor, space))

    def _conjugated(self) -> StructuredOperator:
        space = self._space
        return self._rebuilt(space, c=conjugate(self._column(space)), factor=conjugate(self.factor))

    def _power(self, p: int) -> StructuredOperator | None:
        if math.isnan(self._modulus) or (p < 0 and self._modulus > _MODERATE):
            return None
        if p == -1:
            space = self._space.working
            column = self._plan(SOLVE, space)(padded(space.asarray([1]), self.n))
            return self._rebuilt(self._space, c=column)
        if self._is_moderate:
            return power_by_squaring(self, p, FactorCirculant._times)
        base: Any = self if p > 0 else self._power(-1)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return self._rebuilt(self._space, c=base._column_of_power(abs(p)))
        except ValueError:
            # The entries have overflowed, but a lazy power still has its slogdet and exact values.
            return None

    def _column_of_power(self, p: int) -> Array:
        space = self._space.working
        xp, factor = space.xp, space.scalar(self.factor)
        if self._modulus < 1:
            return series.power(self._column(space), p, factor)
        # The transpose has the reciprocal factor.
        row = series.power(xp.flip(self._values()[: self.n]), p, 1 / factor)
        return xp.concat([row[:1], xp.flip(row)[: self.n - 1] / factor])

    def _function(self, f: Function) -> StructuredOperator | None:
        if not self._is_moderate:
            return None
        space = f.result_space(self._space, self._spectrum)
        column = ifft(f.values(self._spectrum())) / self._scales()
        return self._rebuilt(space, c=space.working.narrow(column))

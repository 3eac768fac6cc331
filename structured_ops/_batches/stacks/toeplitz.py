"""Matrices with constant diagonals."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._arrays import Array, Space, conjugate, detach, known
from ..._arrays.limits import check_length
from ..._arrays.numerics import nonzero
from ..._kernels.fourier import fast_length
from ..._operator.fallbacks import SMALL_ORDER
from .base import Stack
from .convolution import Convolver
from .dense import Factorisable
from .lines import joined, leading, log_products, picked, transform

_MODERATE = 32.0  # a scaled FFT amplifies rounding errors by the factor or its reciprocal


class Diagonals(Factorisable):
    """A[i, j] is values[..., i - j + n - 1]."""

    def __init__(self, values: Array, shape: tuple[int, int], space: Space) -> None:
        super().__init__(leading(values), shape, space)
        self.values = space.working.asarray(values)
        self.can_solve = shape[0] == shape[1] <= SMALL_ORDER

    @cached_property
    def _convolver(self) -> Convolver:
        length = fast_length(-(-(sum(self.shape) - 1) // 16)) * 16  # which fills the vectors
        check_length(math.prod(self.batch) * length)
        return Convolver(transform("fft", self.values, length), self.space)

    def multiply(self, x: Array) -> Array:
        rows = slice(self.n - 1, self.n - 1 + self.shape[0])
        return self.space.adapter.compact(self._convolver(x)[..., rows])

    def transposed(self) -> Stack:
        return Diagonals(self.space.xp.flip(self.values, axis=-1), self.shape[::-1], self.space)

    def conjugated(self) -> Stack:
        return Diagonals(conjugate(self.values), self.shape, self.space)

    def _places(self) -> Array:
        return np.arange(self.shape[0])[:, None] - np.arange(self.n) + self.n - 1

    def dense(self) -> Array:
        return picked(self.values, self._places())

    def _matrices(self, members: slice) -> Array:
        flat = self.space.xp.reshape(self.values, (-1, self.values.shape[-1]))
        return picked(flat[members, ...], self._places())


class Twisted(Diagonals):
    """Factor circulants: inv(D) Circulant(D c) D, with D = diag(factor ** (j / n))."""

    def __init__(self, column: Array, factor: Array, space: Space) -> None:
        n, xp = column.shape[-1], space.xp
        super().__init__(
            joined(factor * column, column)[..., 1:] if n > 1 else column, (n, n), space
        )
        self.batch = leading(column, factor)
        self.values = xp.broadcast_to(self.values, (*self.batch, 2 * n - 1))
        self._column, self._factor, size = column, factor, xp.abs(detach(factor))
        self._has_root = bool(known(xp.all(size > 0)))
        self._is_moderate = bool(known(xp.all((size >= 1 / _MODERATE) & (size <= _MODERATE))))
        self.can_solve = self.can_solve or self._is_moderate

    @cached_property
    def _scales(self) -> Array:
        space, j = self.space.working.complex, np.arange(self.n)
        factor = space.asarray(self._factor) + 0j  # which clears a -0j
        scales = space.xp.exp(space.xp.log(nonzero(factor)) * space.asarray(j / self.n))
        return space.xp.where(factor == 0, space.mask(j == 0), scales)

    @cached_property
    def _spectrum(self) -> Array:
        return transform("fft", self._column * self._scales)

    def eigenvalues(self) -> Array:
        return self._spectrum

    def solve(self, b: Array) -> Array:
        if not self._is_moderate:
            return super().solve(b)

        def divide(sides: Array) -> Array:
            waves = transform("fft", sides * self._scales) / self._spectrum
            return self.space.narrow(transform("ifft", waves) / self._scales)

        x = divide(b)
        return x + divide(b - self.multiply(x))

    def slogdet(self) -> tuple[Array, Array] | None:
        if self.space.is_numpy or self._has_root:  # the scales have no derivative at 0
            return log_products(self._spectrum)
        return super().slogdet()


class Reversal(Stack):
    """The identity with its columns reversed, which makes a Toeplitz matrix a Hankel matrix."""

    can_solve = True

    def __init__(self, n: int, space: Space) -> None:
        super().__init__((), (n, n), space)

    def multiply(self, x: Array) -> Array:
        return 1 * self.space.xp.flip(x, axis=-1)

    solve = multiply  # type: ignore[assignment]

    def transposed(self) -> Reversal:
        return self

    conjugated = transposed

    def condition(self, equilibrated: bool) -> Array:
        return np.ones(())

    def slogdet(self) -> tuple[Array, Array]:
        return self.space.real.asarray((-1) ** (self.n // 2)), self.space.real.zeros()

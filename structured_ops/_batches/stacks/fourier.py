"""Circulants, by their spectra."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arrays import Array, Space, conjugate, detach, known
from ..._arrays.limits import check_length
from .bands import Bands
from .base import Stack, is_inexact
from .convolution import Convolver
from .lines import Shape, largest, log_products, on_host, picked, unless

MOST_TAPS = 5  # with more, an FFT is the faster product


class Fourier(Stack):
    """`spectrum` gives the eigenvalues in working precision, and is called when they are needed.

    `bands` are the same matrices, if they have only a few diagonals. `is_given` says that a member
    alone knows no better eigenvalues than these.
    """

    can_solve = True

    def __init__(
        self,
        spectrum: Callable[[], Array],
        batch: Shape,
        n: int,
        space: Space,
        bands: Bands | None = None,
        is_given: bool = False,
    ) -> None:
        super().__init__(batch, (n, n), space)
        self._compute, self.bands, self._is_given = spectrum, bands, is_given

    @cached_property
    def spectrum(self) -> Array:
        check_length(math.prod(self.batch) * self.n)
        return self.space.working.complex.asarray(self._compute())

    def mapped(self, f: Callable[[Array], Array], bands: Bands | None = None) -> Fourier:
        spectrum = self.spectrum  # now, so that a long chain of operations does not recurse
        return Fourier(lambda: f(spectrum), self.batch, self.n, self.space, bands)

    def _mirrored(self, spectrum: Array) -> Array:
        return picked(spectrum, -np.arange(self.n) % self.n)

    def transposed(self) -> Fourier:
        return self.mapped(self._mirrored, self.bands and self.bands.transposed())

    def conjugated(self) -> Fourier:
        bands = self.bands and self.bands.conjugated()
        return self.mapped(lambda w: conjugate(self._mirrored(w)), bands)

    @cached_property
    def _multiplier(self) -> Callable[[Array], Array]:
        if self.bands is not None and len(self.bands.bands) <= MOST_TAPS:
            return self.bands.multiply
        return Convolver(self.spectrum, self.space)

    @cached_property
    def _solver(self) -> Callable[[Array], Array]:
        return Convolver(1 / self.spectrum, self.space)

    def multiply(self, x: Array) -> Array:
        return self._multiplier(x)

    def solve(self, b: Array) -> Array:
        return self._solver(b)

    @cached_property
    def _ratio(self) -> Array:
        xp, sizes = self.space.xp, self.space.xp.abs(detach(self.spectrum))
        return xp.max(sizes, axis=-1) / xp.min(sizes, axis=-1)

    def condition(self, equilibrated: bool) -> Array | None:
        return on_host(self._ratio)

    def slogdet(self) -> tuple[Array, Array]:
        sign, logarithm = log_products(self.spectrum)
        if self._is_given:
            return sign, logarithm
        return sign, unless(is_inexact(self._ratio, self.space), logarithm)

    def eigenvalues(self) -> Array:
        return self.spectrum

    def singular_values(self) -> Array:
        return self.space.xp.abs(self.spectrum)

    def is_hermitian(self) -> bool:
        xp, w = self.space.xp, self.spectrum
        return bool(known(xp.all(largest(xp.imag(w)) <= 4 * self.space.eps * largest(w))))

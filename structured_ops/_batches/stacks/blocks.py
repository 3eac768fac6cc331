"""q-row circulants, by the block Fourier transform of their rows."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._arrays import Array, Space, conjugate, detach, moved_axis
from ..._families.qrow.cycles import cycle_eigenvalues, cycles
from ..._operator.fallbacks import SMALL_ORDER
from .base import Stack
from .dense import Factorisable, solved
from .lines import (
    joined,
    leading,
    log_products,
    on_host,
    padded,
    picked,
    spread,
    transform,
)


class Blocks(Factorisable):
    """Block v of q rows is `rows`, moved v * shift places right. With `flipped`, the transpose."""

    def __init__(self, rows: Array, shift: int, space: Space, flipped: bool = False) -> None:
        self._q, n = rows.shape[-2:]
        super().__init__(leading(rows, core=2), (n, n), space)
        self._rows, self._r, self._flipped = space.working.asarray(rows), n // self._q, flipped
        self._shift = shift % n if self._r > 1 else 0
        self._g, remainder = divmod(self._shift, self._q)
        self._is_aligned = not remainder
        self._permutes = self._is_aligned and math.gcd(self._g, self._r) == 1
        self._starts = np.arange(self._r) * self._shift % n
        self.can_solve = self._permutes or n <= SMALL_ORDER

    def _entries(self, rows: Array, i: Array, j: Array) -> Array:
        flat = self.space.xp.reshape(rows, (*rows.shape[:-2], -1))
        return picked(flat, i % self._q * self.n + (j - self._starts[i // self._q]) % self.n)

    def _matrices(self, members: slice) -> Array:
        rows = self.space.xp.reshape(self._rows, (-1, self._q, self.n))[members, ...]
        i, j = np.ogrid[: self.n, : self.n]
        return self._entries(rows, j, i) if self._flipped else self._entries(rows, i, j)

    def transposed(self) -> Stack:
        if not self._permutes:
            return Blocks(self._rows, self._shift, self.space, not self._flipped)
        j, i = np.ogrid[: self._q, : self.n]
        shift = self._q * pow(self._g, -1, self._r)
        return Blocks(self._entries(self._rows, i, j), shift, self.space)

    def conjugated(self) -> Stack:
        return Blocks(conjugate(self._rows), self._shift, self.space, self._flipped)

    # A product correlates the operand with each row, and samples that where the blocks start.

    @cached_property
    def _row_spectra(self) -> Array:
        return (
            transform("fft", self._rows)
            if self._flipped
            else self.n * transform("ifft", self._rows)
        )

    def multiply(self, x: Array) -> Array:
        if self._flipped:
            return self._multiply_transposed(x)
        xp = self.space.xp
        full = transform("ifft", self._row_spectra * transform("fft", x)[..., None, :])
        blocks = xp.matrix_transpose(picked(self.space.working.narrow(full), self._starts))
        return xp.reshape(blocks, (*blocks.shape[:-2], self.n))

    def _multiply_transposed(self, x: Array) -> Array:
        # The starts repeat with this period. Add what coincides, and put zeros between.
        xp, period = self.space.xp, min(self._r, self.n // math.gcd(self._shift, self.n))
        sources = np.full(self.n, period)
        sources[self._starts[:period]] = np.arange(period)
        rows = padded(xp.matrix_transpose(self._cut(x)), 0, -self._r % period)
        folded = xp.sum(xp.reshape(rows, (*rows.shape[:-1], -1, period)), axis=-2)
        waves = self._row_spectra * transform("fft", picked(padded(folded, 0, 1), sources))
        return self.space.working.narrow(transform("ifft", xp.sum(waves, axis=-2)))

    def _cut(self, x: Array) -> Array:
        return self.space.xp.reshape(x, (*x.shape[:-1], self._r, self._q))

    # With shift = q g, the matrix sends frequency h to frequency g h by the block symbol[h].

    @cached_property
    def _symbol(self) -> Array:
        return self._r * transform("ifft", moved_axis(self._cut(self._rows), -3, -2), axis=-3)

    def solve(self, b: Array) -> Array:
        if not self._permutes:
            return super().solve(b)
        space, xp = self.space.working, self.space.xp
        sources = np.arange(self._r) * pow(self._g, -1, self._r) % self._r
        blocks = picked(space.asarray(b), sources[:, None] * self._q + np.arange(self._q))
        batch, waves = (
            np.broadcast_shapes(self.batch, leading(b)),
            transform("fft", blocks, axis=-2),
        )
        if self._q == 1:
            waves = waves / self._symbol[..., 0]
        else:
            waves = solved(spread(self._symbol, batch, 3), spread(waves, batch, 2)[..., None])[
                ..., 0
            ]
        return xp.reshape(space.narrow(transform("ifft", waves, axis=-2)), (*batch, self.n))

    def _block_singular_values(self, symbol: Array) -> Array:
        xp = self.space.xp
        sizes = xp.abs(symbol) if self._q == 1 else xp.linalg.svdvals(symbol)
        return xp.reshape(sizes, (*self.batch, self.n))

    def singular_values(self) -> Array | None:
        return self._block_singular_values(self._symbol) if self._permutes else None

    def condition(self, equilibrated: bool) -> Array | None:
        if not self._permutes:
            return super().condition(equilibrated)
        sizes = on_host(self._block_singular_values(detach(self._symbol)))
        return None if sizes is None else sizes.max(axis=-1) / sizes.min(axis=-1)

    def slogdet(self) -> tuple[Array, Array] | None:
        if not self._is_aligned:
            return super().slogdet()
        if not self._permutes:
            zero = self.space.real.zeros(*self.batch)
            return zero, zero - math.inf
        xp, swaps = self.space.xp, self._q * (self._r - sum(map(len, cycles(self._g, self._r))))
        signs, logarithms = xp.linalg.slogdet(self._symbol)
        return (-1) ** swaps * log_products(signs)[0], xp.sum(logarithms, axis=-1)

    def eigenvalues(self) -> Array | None:
        if not self._is_aligned:
            return None
        space, parts = self.space.working.complex, []
        by_frequency = moved_axis(self._symbol, -3, -1)
        for group in cycles(self._g, self._r):
            blocks = moved_axis(moved_axis(picked(by_frequency, group), -4, -1), -4, -1)
            values = cycle_eigenvalues(space.xp.reshape(blocks, (-1, *blocks.shape[-3:])))
            if values is None:
                return None
            parts.append(space.xp.reshape(values, (*self.batch, -1)))
        w = joined(*parts)
        return padded(w, 0, self.n - w.shape[-1])

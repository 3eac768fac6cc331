"""The twin of `_batch.pyx`. It hands LAPACK many systems at a time, as one block-diagonal band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from .._arrays import Array
from .._arrays.numerics import phase
from .lines import blocks


class Systems:
    """Three bands of one shape, (..., n). Operands have that shape, and are real if they are."""

    def __init__(self, bands: Sequence[Array], periodic: bool) -> None:
        self._bands, self._periodic, self._shape = bands, periodic, bands[1].shape

    def _parts(self) -> Iterator[tuple[Any, Array]]:
        """An index, and the bands there in double precision, with shape (3, systems, n)."""
        wide = np.promote_types(self._bands[1].dtype, float)
        for block in blocks(self._shape):
            bands = np.array([band[block] for band in self._bands], wide)
            bands = bands.reshape(3, -1, self._shape[-1])
            if not self._periodic:
                bands[0, :, 0] = bands[2, :, -1] = 0
            yield block, bands

    @np.errstate(all="ignore")
    def product(self, x: Array, out: Array) -> None:
        for block, (lower, diag, upper) in self._parts():
            lines = x[block].reshape(diag.shape)
            y = diag * lines
            y[:, 1:] += lower[:, 1:] * lines[:, :-1]
            y[:, :-1] += upper[:, :-1] * lines[:, 1:]
            if self._periodic:
                y[:, 0] += lower[:, 0] * lines[:, -1]
                y[:, -1] += upper[:, -1] * lines[:, 0]
            out[block] = y.reshape(out[block].shape)

    @np.errstate(all="ignore")
    def solve(self, b: Array, out: Array, with_bounds: bool = False) -> Array | None:
        """A singular system gets inf or NaN. Returns `bounds`, if asked and they come free."""
        for block, bands in self._parts():
            x = _solve(bands, self._periodic, b[block].reshape(bands.shape[1:]))
            out[block] = x.reshape(out[block].shape)
        return None

    @np.errstate(all="ignore")
    def bounds(self) -> Array:
        """On the condition numbers with the rows equilibrated; inf or NaN where none is known."""
        bounds = np.empty(self._shape[:-1])
        for block, bands in self._parts():
            lower, diag, upper = np.abs(bands)
            margin = np.maximum(1 - ((lower + upper) / diag).max(axis=1), 0)
            bounds[block] = (2 / margin).reshape(bounds[block].shape)
        return bounds

    @np.errstate(all="ignore")
    def slogdet(self) -> tuple[Array, Array]:
        signs = np.empty(self._shape[:-1], np.promote_types(self._bands[1].dtype, float))
        logarithms = np.empty(signs.shape)
        for block, bands in self._parts():
            sign, logarithm = _LU(bands, self._periodic).slogdet()
            shape = signs[block].shape
            signs[block], logarithms[block] = sign.reshape(shape), logarithm.reshape(shape)
        return signs, logarithms

    def factorised(self) -> Systems:
        """The same systems, which may keep their factors."""
        return self


def _solve(bands: Array, periodic: bool, b: Array) -> Array:
    lu = _LU(bands, periodic)
    is_sound = np.isfinite(b).all(axis=1) & lu.is_regular
    x = lu.solve(np.where(is_sound[:, None], b, 0))
    if len(b) > 1 and not np.isfinite(x).all():  # an overflow spreads to the other systems
        halves = slice(len(b) // 2), slice(len(b) // 2, None)
        return np.concatenate([_solve(bands[:, half], periodic, b[half]) for half in halves])
    return np.where(is_sound[:, None], x, np.nan)


class _LU:
    """In the order 0, n-1, 1, n-2, ... a ring is a band of half-width 2."""

    def __init__(self, bands: Array, periodic: bool) -> None:
        count, n = bands.shape[1:]
        i, half = np.arange(n), 1 + periodic
        self._places = places = np.where(2 * i < n, 2 * i, 2 * (n - i) - 1) if periodic else i
        self._exponents = np.clip(np.frexp(np.abs(bands).max(axis=0))[1], -1022, 1022)
        storage = np.zeros((count, n, 3 * half + 1), bands.dtype)
        for t, band in enumerate(bands * np.ldexp(1.0, -self._exponents)):
            rows = i if periodic else i[(i + t > 0) & (i + t <= n)]
            columns = places[(rows + t - 1) % n]
            storage[:, columns, 2 * half + places[rows] - columns] += band[:, rows]
        gbtrf, self._gbtrs = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
        self._factors, self._swaps, _ = gbtrf(storage.reshape(count * n, -1).T, half, half)
        self._half, self._pivots = half, self._factors[2 * half].reshape(count, n).copy()
        self.is_regular = self._pivots.all(axis=1)
        self._factors[2 * half, self._pivots.ravel() == 0] = 1

    def solve(self, b: Array) -> Array:
        folded = np.empty(b.shape, self._factors.dtype)
        folded[:, self._places] = b * np.ldexp(1.0, -self._exponents)
        x = self._gbtrs(self._factors, self._half, self._half, folded.ravel(), self._swaps)[0]
        return x.reshape(b.shape)[:, self._places]

    def slogdet(self) -> tuple[Array, Array]:
        is_swapped = (self._swaps != np.arange(self._swaps.size)).reshape(self._pivots.shape)
        sign = phase(phase(np.where(is_swapped, -self._pivots, self._pivots)).prod(axis=1))
        logarithm = np.log(np.abs(self._pivots)).sum(axis=1)
        return sign, logarithm + np.log(2) * self._exponents.sum(axis=1)

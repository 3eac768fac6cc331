"""Fourier and sine transforms in any namespace."""

from __future__ import annotations

import math
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy

from .._arrays import Array, Space, namespace, rowwise
from .angles import unit_roots

_SPLIT_FROM = 2**15  # a shorter transform fits in the cache as it is
_SPLIT_ROWS = 64

_twiddle_tables: WeakValueDictionary[Any, Array] = WeakValueDictionary()


def fft(x: Array, ndim: int = 1) -> Array:
    """The full transform over the first `ndim` axes."""
    x = x if isinstance(x, np.ndarray) else Space.of(x).complex.asarray(x)
    return _transform("fft", x, tuple(x.shape[:ndim]), 0, False)


def ifft(x: Array, ndim: int = 1) -> Array:
    return _transform("ifft", x, tuple(x.shape[:ndim]), 0, False)


def sine_transform(x: Array) -> Array:
    """The orthogonal DST-I along the first axis, which is its own inverse."""
    if isinstance(x, np.ndarray):
        return scipy.fft.dst(x, type=1, axis=0, norm="ortho")
    space, n = Space.of(x), x.shape[0]
    zero = space.zeros(1, *x.shape[1:])
    odd = space.xp.concat([zero, x, zero, -space.xp.flip(x, axis=0)], axis=0)
    return space.narrow(fft(odd)[1 : n + 1, ...] * (1j / math.sqrt(2 * n + 2)))


def fast_length(minimum: int) -> int:
    unit = _SPLIT_ROWS if minimum >= _SPLIT_FROM else 1
    return int(unit * scipy.fft.next_fast_len(-(-minimum // unit), real=True))


def padded(x: Array, length: int) -> Array:
    return x if x.shape[0] == length else Space.of(x).adapter.padded(x, length)


class Transform:
    """The DFT of flattened grids, with the frequencies in whatever order is fastest.

    Real data keeps half of them. A long 1-D transform is done as short ones along the columns and
    the rows of a matrix, with twiddle factors between; convolutions need no transposition after.
    """

    def __init__(self, grid: tuple[int, ...], space: Space) -> None:
        self.n, self._grid, self._real = math.prod(grid), grid, not space.is_complex
        self._space, self._twiddles = space, None
        if space.is_numpy and len(grid) == 1 and self.n >= _SPLIT_FROM:
            divisors = [rows for rows in range(16, 513) if self.n % rows == 0]
            if divisors:
                rows = min(divisors, key=lambda rows: abs(math.log(rows / _SPLIT_ROWS)))
                self._grid, self._twiddles = (rows,), _twiddles(rows, self.n, space)

    def arrange(self, spectrum: Array) -> Array:
        """A full spectrum whose first axes are the grid, laid out as `forward` lays one out."""
        if self._twiddles is not None:
            layout = spectrum.reshape(-1, self._grid[0], *spectrum.shape[1:]).swapaxes(0, 1)
            return np.ascontiguousarray(
                layout[: self._twiddles.shape[1]], self._space.complex.dtype
            )
        half = (*[slice(None)] * (len(self._grid) - 1), slice(self._grid[-1] // 2 + 1), ...)
        return self._space.complex.asarray(spectrum[half] if self._real else spectrum)

    def forward(self, x: Array) -> Array:
        """The transform of x, which is first padded with zeros to the length n."""
        x = padded(x, self.n)
        inner = () if self._twiddles is None else self._twiddles.shape[2:]
        if inner or len(self._grid) > 1:
            x = self._space.xp.reshape(x, (*self._grid, *inner, *x.shape[1:]))
        result = _transform("rfft" if self._real else "fft", x, self._grid, 0, False)
        if self._twiddles is None:
            return result
        _multiply(result, self._twiddles[0])
        return _transform("fft", result, inner, 1, True)

    def inverse(self, spectrum: Array) -> Array:
        """The inverse of `forward`. It may overwrite `spectrum`."""
        axes = len(self._grid)
        if self._twiddles is not None:
            spectrum, axes = _transform("ifft", spectrum, spectrum.shape[1:2], 1, True), 2
            _multiply(spectrum, self._twiddles[1])
        result = _transform("irfft" if self._real else "ifft", spectrum, self._grid, 0, True)
        return (
            self._space.xp.reshape(result, (self.n, *result.shape[axes:])) if axes > 1 else result
        )

    def convolve(self, weights: Array, x: Array) -> Array:
        """The inverse transform of `weights` times the transform of x."""
        spectrum = self.forward(x)
        if isinstance(spectrum, np.ndarray):
            _multiply(spectrum, weights)
        else:
            spectrum = spectrum * rowwise(weights, spectrum)
        return self.inverse(spectrum)


def _transform(name: str, x: Array, lengths: tuple[int, ...], axis: int, overwrite: bool) -> Array:
    """The function of this name in `scipy.fft`, or in the namespace of x, from `axis` on."""
    axes = tuple(range(axis, axis + len(lengths)))
    if not isinstance(x, np.ndarray):
        return getattr(namespace(x).fft, name + "n")(x, s=lengths, axes=axes)
    if len(lengths) > 1:
        return getattr(scipy.fft, name + "n")(x, lengths, axes, None, overwrite)
    length = lengths[0] if name == "irfft" and lengths[0] % 2 else None
    return getattr(scipy.fft, name)(x, length, axis, None, overwrite)


@np.errstate(invalid="ignore")  # an infinite operand gives NaN without comment
def _multiply(x: Array, weights: Array) -> None:
    x *= weights if weights.ndim == x.ndim else rowwise(weights, x)


def _twiddles(rows: int, n: int, space: Space) -> Array:
    """The factors for the forward and the inverse transform, shared while any plan holds them."""
    table = _twiddle_tables.get((n, space.dtype))
    if table is None:
        k = np.arange(rows if space.is_complex else rows // 2 + 1)[:, None, None]
        coarse, fine = np.arange(0, n // rows, 128)[:, None], np.arange(128)
        roots = (unit_roots(k * coarse, n) * unit_roots(k * fine, n)).reshape(len(k), -1)
        table = np.empty((2, len(k), n // rows), space.complex.dtype)
        table[1] = roots[:, : n // rows]
        np.conjugate(table[1], out=table[0])
        _twiddle_tables[n, space.dtype] = table
    return table

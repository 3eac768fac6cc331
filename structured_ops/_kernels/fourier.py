"""Fourier and sine transforms in any namespace."""

from __future__ import annotations

import importlib
import math
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy

from .._core.arrays import Array, Space, rowwise
from .angles import unit_roots

_SPLIT_FROM = 2**15  # a shorter transform fits in the cache as it is
_SPLIT_ROWS = 64
_DUCC_FROM = 2**14  # elements; below this, asking SciPy for its backend costs more than is won

_twiddle_tables: WeakValueDictionary[Any, Array] = WeakValueDictionary()


@cache
def ducc() -> Any | None:
    try:
        return importlib.import_module("ducc0").fft
    except ImportError:
        return None


def _call(name: str, x: Array, lengths: tuple[int, ...], axis: int, scratch: bool) -> Array:
    """`scipy.fft.<name>` over the axes from `axis` on. `scratch` lets it overwrite x."""
    axes = tuple(range(axis, axis + len(lengths)))
    if not isinstance(x, np.ndarray):
        return getattr(Space.of(x).xp.fft, name + "n")(x, s=lengths, axes=axes)

    def through_scipy() -> Array:
        if len(lengths) == 1:
            return getattr(scipy.fft, name)(x, lengths[0], axis, overwrite_x=scratch)
        return getattr(scipy.fft, name + "n")(x, lengths, axes, overwrite_x=scratch)

    if x.size < _DUCC_FROM or (library := ducc()) is None:
        return through_scipy()
    try:
        # A backend that the user has set comes before ducc0.
        with scipy.fft.skip_backend("scipy"):
            return through_scipy()
    except NotImplementedError:
        forward, x = not name.startswith("i"), np.require(x, requirements="A")
        how = {"axes": axes, "forward": forward, "inorm": 0 if forward else 2}
        how["nthreads"] = scipy.fft.get_workers()
    if name == "rfft":
        return library.r2c(x, **how)
    if name == "irfft":
        return library.c2r(x, lastsize=lengths[-1], allow_overwriting_input=scratch, **how)
    return library.c2c(x, out=x if scratch else None, **how)


def fft(x: Array, ndim: int = 1) -> Array:
    """The full transform over the first `ndim` axes."""
    x = x if isinstance(x, np.ndarray) else Space.of(x).complex.asarray(x)
    return _call("fft", x, tuple(x.shape[:ndim]), 0, scratch=False)


def ifft(x: Array, ndim: int = 1) -> Array:
    return _call("ifft", x, tuple(x.shape[:ndim]), 0, scratch=False)


def sine_transform(x: Array) -> Array:
    """The orthogonal DST-I along the first axis, which is its own inverse, of a complex array."""
    if isinstance(x, np.ndarray):
        return scipy.fft.dst(x, type=1, axis=0, norm="ortho")
    space, n = Space.of(x), x.shape[0]
    zero = space.zeros(1, *x.shape[1:])
    odd = space.xp.concat([zero, x, zero, -space.xp.flip(x, axis=0)], axis=0)
    return fft(odd)[1 : n + 1, ...] * (1j / math.sqrt(2 * n + 2))


def fast_length(minimum: int) -> int:
    unit = _SPLIT_ROWS if minimum >= _SPLIT_FROM else 1
    return int(unit * scipy.fft.next_fast_len(-(-minimum // unit), real=True))


def padded(x: Array, length: int) -> Array:
    if x.shape[0] == length:
        return x
    space = Space.of(x)
    if not space.is_numpy:
        return space.xp.concat([x, space.zeros(length - x.shape[0], *x.shape[1:])], axis=0)
    result = np.empty((length, *x.shape[1:]), x.dtype)
    result[: len(x)], result[len(x) :] = x, 0
    return result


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
            return np.ascontiguousarray(layout[: self._twiddles.shape[1]], self._space.complex.dtype)
        half = (*[slice(None)] * (len(self._grid) - 1), slice(self._grid[-1] // 2 + 1), ...)
        return self._space.complex.asarray(spectrum[half] if self._real else spectrum)

    def forward(self, x: Array) -> Array:
        """The transform of x, which is first padded with zeros to the length n."""
        inner = () if self._twiddles is None else self._twiddles.shape[2:]
        x = self._space.xp.reshape(padded(x, self.n), (*self._grid, *inner, *x.shape[1:]))
        result = _call("rfft" if self._real else "fft", x, self._grid, 0, scratch=False)
        if self._twiddles is None:
            return result
        result *= rowwise(self._twiddles[0], result)
        return _call("fft", result, inner, 1, scratch=True)

    def inverse(self, spectrum: Array) -> Array:
        """The inverse of `forward`. It may overwrite `spectrum`."""
        columns = spectrum.shape[len(self._grid) + (self._twiddles is not None) :]
        if self._twiddles is not None:
            spectrum = _call("ifft", spectrum, spectrum.shape[1:2], 1, scratch=True)
            spectrum *= rowwise(self._twiddles[1], spectrum)
        result = _call("irfft" if self._real else "ifft", spectrum, self._grid, 0, scratch=True)
        return self._space.xp.reshape(result, (self.n, *columns))

    def convolve(self, weights: Array, x: Array) -> Array:
        """The inverse transform of `weights` times the transform of x."""
        if not self._space.is_numpy:
            spectrum = self.forward(x)
            return self.inverse(spectrum * rowwise(weights, spectrum))
        with np.errstate(invalid="ignore"):  # an infinite operand gives NaN without comment
            spectrum = self.forward(x)
            spectrum *= rowwise(weights, spectrum)
            return self.inverse(spectrum)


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

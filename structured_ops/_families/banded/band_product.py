"""A function of a tridiagonal Toeplitz matrix: a band, less its reflections in the two walls."""

from __future__ import annotations

from collections.abc import Sequence

from ..._arrays import Array, Plan, Scalar, Space, rowwise
from ..._kernels.convolution import convolver
from ..._kernels.entries.tridiagonal import band, reflections
from ..._kernels.fourier import fast_length, fft, padded


def band_plan(taps: Sequence[Scalar], n: int, p: int | None, space: Space) -> Plan | None:
    """The product with the p-th power, or for None the exponential. None if it is too wide."""
    if (line := band(taps, n, p)) is None:
        return None
    xp, convolve = space.xp, _convolution(line[::-1], len(line) // 2, n, space)
    weights, tail, swapped = reflections(line, taps)
    if not (size := len(tail)):
        return convolve
    weights, correlate = space.asarray(weights), _convolution(tail, size - 1, size, space)

    def reflected(x: Array, weighs_columns: bool) -> Array:
        near, scales = x[:size, ...], rowwise(weights, x)
        if weighs_columns:
            return padded(correlate(xp.flip(scales * near, axis=0)), n)
        return padded(scales * correlate(xp.flip(near, axis=0)), n)

    def apply(x: Array) -> Array:
        last = xp.flip(reflected(xp.flip(x, axis=0), not swapped), axis=0)
        return convolve(x) - reflected(x, swapped) - last

    return apply


def _convolution(kernel: Array, start: int, n: int, space: Space) -> Plan:
    """Terms `start` to `start + n` of the full convolution of `kernel` with n values."""
    length = fast_length(n + len(kernel))
    plan = convolver(space.working.complex.asarray(fft(padded(kernel, length))), space)
    return lambda x: plan(padded(x, length))[start : start + n, ...]

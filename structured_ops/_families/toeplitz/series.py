"""Products and powers of polynomials modulo z**n - factor, for a factor near zero.

At zero they are power series, or triangular Toeplitz matrices, or causal filters.

The terms that wrap round all but vanish, and what is left may be far smaller than the rounding
errors of an FFT. Summing the terms one by one has no such errors.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from ..._arrays import Array, Scalar, Space, known
from ..._arrays.long_work import warn_if_long
from ..._arrays.numerics import euclidean_norm, nonzero, unit_of
from ..._kernels.convolution import linear_convolver
from ..._kernels.fourier import padded

DIRECT_TERMS = 2**22  # a product with no more terms is never left to the FFT
FEW_TAPS = 64  # nor is one with so short a factor
_FIRST_TERMS = 128  # of a reciprocal, which come from substitution
_LEAST_SHARE = 2.0**-8  # of the norm, which must survive the wrapping if the FFT is to be trusted


def product(a: Array, b: Array, factor: Scalar) -> Array:
    return _accurately(lambda ring: ring.multiply(a, b), factor, a.shape[0], 1)


def power(a: Array, p: int, factor: Scalar) -> Array:
    """For p > 0. The scale is kept apart, since the powers on the way may be out of range."""
    xp = Space.of(a).xp

    def normalised(values: Array, exponent: Scalar) -> tuple[Array, Scalar]:
        unit = unit_of(values)
        return values / unit, exponent + xp.round(xp.log2(unit))

    def compute(ring: _Ring) -> Array:
        result, exponent = base, base_exponent = normalised(a, 0)
        for bit in bin(p)[3:]:
            result, exponent = normalised(ring.multiply(result, result), 2 * exponent)
            if bit == "1":
                result, exponent = normalised(ring.multiply(result, base), exponent + base_exponent)
        return result * 2.0 ** xp.where(xp.any(result != 0), exponent, xp.zeros_like(exponent))

    with np.errstate(over="ignore", invalid="ignore"):
        return _accurately(compute, factor, a.shape[0], p.bit_length() + p.bit_count() - 2)


@np.errstate(all="ignore")
def reciprocal(a: Array) -> Array | None:
    """1 / a modulo z**n, in NumPy, by Newton's method. None if it outgrows the precision."""
    space, n = Space.of(a), len(a)
    largest = 1 / (space.eps * np.abs(a).max())
    if not abs(a[0]) * largest > 1:
        return None
    lengths = [n]
    while lengths[-1] > _FIRST_TERMS:
        lengths.append((lengths[-1] + 1) // 2)
    head = a[: lengths.pop()]
    matrix = scipy.linalg.toeplitz(head, np.zeros_like(head))
    x = scipy.linalg.solve_triangular(matrix, np.eye(len(head))[0], lower=True)
    while np.abs(x).max() <= largest:
        if not lengths:
            return x
        m = lengths.pop()
        multiply, x = linear_convolver(a[:m], 2 * m - 1, space, slice(m)), padded(x, m)
        # The first step doubles the terms but amplifies their errors, which the second removes.
        for _ in range(2):
            residual = multiply(x)
            residual[0] -= 1
            x = x - linear_convolver(x, 2 * m - 1, space, slice(m))(residual)
    return None


def _accurately(compute: Callable[[_Ring], Array], factor: Scalar, n: int, count: int) -> Array:
    fast = _Ring(factor, DIRECT_TERMS)
    result = compute(fast)
    if not fast.share < _LEAST_SHARE:
        return result
    warn_if_long(f"an accurate product of matrices of order {n}", float(count) * n * n)
    return compute(_Ring(factor, n * n))


class _Ring:
    """Multiplies, and records the share of the norm that survived the products made by FFT."""

    def __init__(self, factor: Scalar, direct_terms: int) -> None:
        self._factor, self._direct_terms, self.share = factor, direct_terms, 1.0

    def multiply(self, a: Array, b: Array) -> Array:
        space, n = Space.of(a), a.shape[0]
        (a, first), (b, second) = _trimmed(a), _trimmed(b)
        length, is_short = a.shape[0] + b.shape[0] - 1, min(a.shape[0], b.shape[0]) <= FEW_TAPS

        def wrapped(terms: Array) -> Array:
            full = padded(space.xp.concat([space.zeros(first + second), terms]), 2 * n)
            return full[:n] + self._factor * full[n:]

        def by_fft(a: Array, b: Array) -> Array:
            return linear_convolver(a, length, space, slice(length))(b)

        if a.shape[0] * b.shape[0] <= self._direct_terms or (space.is_numpy and is_short):
            return wrapped(_summed(a, b))
        terms = by_fft(a, b)
        result, whole = wrapped(terms), nonzero(euclidean_norm(terms))
        share = known(euclidean_norm(result) / whole)
        if share is not None and share < _LEAST_SHARE:
            # What is lost to cancellation, and not to wrapping, a direct sum would lose too.
            sizes = by_fft(*(space.asarray(space.xp.abs(x)) for x in (a, b)))
            share = min(known(euclidean_norm(wrapped(sizes)) / whole) or 0, 1)
        self.share *= 1 if share is None else share
        return result


def _trimmed(values: Array) -> tuple[Array, int]:
    """Without the zeros at either end, and where that starts. Elsewhere a zero has a gradient."""
    if not isinstance(values, np.ndarray):
        return values, 0
    present = np.flatnonzero(values) if values.any() else [0]
    return values[present[0] : present[-1] + 1], int(present[0])


def _summed(a: Array, b: Array) -> Array:
    """The linear convolution, in pieces short enough for Ctrl-C to be heard between them."""
    space, m, n = Space.of(a), a.shape[0], b.shape[0]
    if space.is_numpy:
        result, step = np.zeros(m + n - 1, a.dtype), max(2**28 // m, 1)
        for start in range(0, n, step):
            piece = np.convolve(a, b[start : start + step])
            result[start : start + len(piece)] += piece
        return result
    wrapped, rows = padded(a, m + n - 1), np.arange(m + n - 1)[:, None]
    blocks = np.array_split(rows, 1 + len(rows) * n // DIRECT_TERMS)
    return space.xp.concat(
        [space.take(wrapped, (i - np.arange(n)) % len(rows)) @ b for i in blocks]
    )

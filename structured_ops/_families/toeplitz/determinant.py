"""Determinants of Toeplitz matrices with many zeros, from their 2n - 1 diagonals in NumPy.

Such a matrix is often exponentially ill conditioned, and only a method that keeps its zeros gets
the determinant right.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from ..._arrays import Array, Scalar
from ..._arrays.limits import check_length
from ..._arrays.long_work import warn_if_long
from ..._arrays.numerics import integer_power, log_product, phase

NARROW_BAND = 64  # diagonals beside the main one
_HARMLESS_GRADING = 8.0  # the exponent of two by which it may raise the condition number
_FADING = 2.0**-64


def slogdet_from_zeros(diagonals: Array) -> tuple[Scalar, Scalar] | None:
    """For a triangular, narrow-banded or Hessenberg matrix; None for any other."""
    n = (len(diagonals) + 1) // 2
    offsets = np.flatnonzero(diagonals) - (n - 1)
    above, below = -int(offsets.min(initial=0)), int(offsets.max(initial=0))
    if below > above:  # the transpose has less to eliminate
        diagonals, above, below = diagonals[::-1], below, above
    band = diagonals[n - 1 - above : n + below]
    if below == 0:
        sign, logarithm = log_product(band[-1:])
        return phase(integer_power(sign, n)), n * logarithm
    if above + below <= min(NARROW_BAND, n // 2):
        return _banded(_without_grading(band, above, n), above, n)
    return _hessenberg(band[-1], diagonals[n - 1 :: -1], above) if below == 1 else None


def _without_grading(band: Array, above: int, n: int) -> Array:
    """The band of a similar matrix that is not exponentially ill conditioned.

    Multiplying diagonal k by ratio**k is a similarity. The right ratio leaves `above` roots of the
    band's polynomial inside the unit circle, so that the symbol does not wind round zero.
    """
    if _is_self_inversive(band, above):
        return band
    k = np.arange(len(band)) - above
    level = round((math.log2(abs(band[0])) - math.log2(abs(band[-1]))) / (len(band) - 1))
    with np.errstate(all="ignore"):
        levelled = _times_power_of_two(band, level * k)
        if not np.isfinite(monic := levelled / levelled[-1]).all():
            return band
        exponents = level + np.sort(np.log2(np.abs(np.roots(monic[::-1]))))
    low, high = exponents[above - 1 : above + 1]
    if not math.isfinite(middle := (low + high) / 2):
        return band
    slack = _HARMLESS_GRADING / n
    # A whole exponent rounds no entry.
    exponent = next(e for e in (0, round(middle), middle) if low - slack <= e <= high + slack)
    return _times_power_of_two(band, exponent * k)


def _is_self_inversive(band: Array, above: int) -> bool:
    """Whether the matrix is symmetric or Hermitian, so that its roots pair off about the circle."""
    mirrors = (band[::-1], band[::-1].conj())
    return len(band) == 2 * above + 1 and any(np.array_equal(band, other) for other in mirrors)


def _times_power_of_two(values: Array, exponents: Array) -> Array:
    half = np.floor(exponents / 2)  # the whole power may be out of range
    return values * np.exp2(half) * np.exp2(exponents - half)


def _banded(band: Array, above: int, n: int) -> tuple[Scalar, Scalar]:
    below = len(band) - 1 - above
    check_length((len(band) + below) * n, band.itemsize)
    storage = np.tile(np.append(np.zeros(below), band), (n, 1)).T
    (gbtrf,) = scipy.linalg.get_lapack_funcs(("gbtrf",), (storage,))
    factors, pivots, _ = gbtrf(storage, below, above, overwrite_ab=True)
    sign, logarithm = log_product(factors[above + below])
    return (-sign if np.count_nonzero(pivots != np.arange(n)) % 2 else sign), logarithm


def _hessenberg(subdiagonal: Scalar, first_row: Array, above: int) -> tuple[Scalar, Scalar]:
    """LU with row pivoting, which has only one row to remember."""
    n = len(first_row)
    warn_if_long(f"the determinant of a Hessenberg matrix of order {n}", 4.0 * n * above)
    fresh = first_row[: above + 1]
    row, pivots, exponent = fresh, np.empty(n, first_row.dtype), 0
    for k in range(n - 1):
        rest = np.append(row[1:], 0)[: n - 1 - k]
        if abs(row[0]) >= abs(subdiagonal):
            pivots[k], row = row[0], fresh[: len(rest)] - subdiagonal / row[0] * rest
        else:
            pivots[k], row = -subdiagonal, rest - row[0] / subdiagonal * fresh[: len(rest)]
        # A row that is passed over again and again would underflow.
        if 0 < np.abs(row).max() / abs(subdiagonal) < _FADING:
            row, exponent = row / _FADING, exponent + 1
    pivots[-1] = row[0]
    sign, logarithm = log_product(pivots)
    return sign, logarithm + exponent * math.log(_FADING)

"""The determinant of a definite Toeplitz matrix, from the results of Schur's algorithm."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Array, Space
from ..._arrays.numerics import unit_of
from ..._kernels.convolution import linear_convolver
from ..._kernels.schur import Recursion

_HARMLESS_GAIN = 1e3  # of the rounding errors in the pivots, up to which they are left as they are
_SMALL = 1e-8  # a pivot, beside the first
_LARGEST_CORRECTION = 1e-5  # for each row; past it, the terms of second order are not small


def pivot_decays(reflections: Array) -> Array:
    """The log of each pivot over the one before."""
    sizes = np.abs(reflections)
    return np.log1p(-sizes) + np.log1p(sizes)


def is_plainly_indefinite(recursion: Recursion) -> bool:
    """Whether a pivot changes sign before they are so small that rounding could do it."""
    (reflections,) = recursion.reflections
    changes = np.flatnonzero(np.abs(reflections) >= 1)
    return len(changes) > 0 and pivot_decays(reflections[: changes[0]]).sum() > math.log(_SMALL)


def log_determinant(diagonals: Array, recursion: Recursion) -> float | None:
    """The log of its modulus. None if the matrix is too near to singular for this method.

    The recursion is exact for a nearby Toeplitz matrix S. All of its pivots share that one error,
    so the sum is worse than a dense factorisation's. To first order the error is the trace of
    inv(S) T - I, and with inv(S) in the form of Gohberg and Semencul that is a sum over the
    residual of its first column.
    """
    (reflections,), (predictor,) = recursion
    n, decays = len(predictor), pivot_decays(reflections)
    first = diagonals[n - 1].real
    logarithm = n * math.log(abs(first)) + float((decays * np.arange(n - 1, 0, -1)).sum())
    pivot = first * math.exp(decays.sum())
    if np.linalg.norm(diagonals) * np.linalg.norm(predictor) ** 2 <= _HARMLESS_GAIN * abs(pivot):
        return logarithm
    residual = _precise_product(diagonals, predictor)
    residual[0] -= pivot
    correction = float(np.vdot(np.arange(n, -n, -2) * predictor, residual).real / pivot)
    return logarithm + correction if abs(correction) <= _LARGEST_CORRECTION * n else None


def _precise_product(diagonals: Array, x: Array) -> Array:
    """T x with some more digits than a convolution gives, for a product that nearly cancels.

    The leading bits of both factors are integers so small that their convolution can be rounded to
    its exact value. Only the far smaller terms that remain have rounding errors.
    """
    n, space = len(x), Space.of(x)
    rows = slice(n - 1, 2 * n - 1)
    (t_unit, t_whole, t_rest), (x_unit, x_whole, x_rest) = _split(diagonals), _split(x)
    by_whole, by_rest = (linear_convolver(t, 2 * n - 1, space, rows) for t in (t_whole, t_rest))
    small = by_whole(x_rest) + by_rest(x_whole + x_rest)
    return (np.round(by_whole(x_whole)) + small) * (t_unit * x_unit)


def _split(values: Array) -> tuple[float, Array, Array]:
    """A power of two, and in that unit, integers of norm below 2**23 and what they leave."""
    unit = float(unit_of(np.linalg.norm(values))) * 2.0**-21
    whole = np.round(values / unit)
    return unit, whole, values / unit - whole

"""Entries of powers and exponentials of constant tridiagonal matrices: the choice of method.

`p` is an integer power, or None for the exponential. A result of None means that the function
spreads over the whole matrix with mixed signs, so that a transform of length n is the best method.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..._arrays import Array, Indices
from ..._arrays.limits import check_length
from ..._arrays.numerics import integer_power
from ..._exact.wide import Number, Wide, wide
from .. import angles
from . import images
from .geometric import Geometric, Scaled
from .inverses import Lucas, ring_inverse, toeplitz_inverse
from .walks import ExponentialWalk, PowerWalk, Table, Walk, margin

LARGEST_POWER = 2**60  # and the largest norm of an exponent
_ROUNDING = 2.0**-50  # a row sum this small, beside the taps, was meant to be zero
_MULTIPLIED_OUT = 32  # up to this power, integer entries stay exact
_CONVOLVED = 1024  # up to this power, a band is found without a transform


class _SignedWalk(NamedTuple):
    """Coefficient m is that of `walk`, times signs[m % 2]."""

    walk: Walk
    signs: tuple[int, int]


def _as_walk(taps: Sequence[Wide], p: int | None) -> _SignedWalk | None:
    lower, diag, upper = taps
    if any(tap.im for tap in taps) or lower * upper < 0:
        return None
    step = -1 if lower + upper < 0 else 1
    if p is None:
        return _SignedWalk(ExponentialWalk(abs(lower), diag, abs(upper)), (1, step))
    if p < 1 or sum(map(bool, taps)) < 2:
        return None
    rest = -1 if diag < 0 else 1
    signs = rest ** (p % 2), step * rest ** ((p + 1) % 2)
    return _SignedWalk(PowerWalk(abs(lower), abs(diag), abs(upper), p), signs)


def _is_too_large(taps: Sequence[Wide], p: int | None) -> bool:
    return (max(map(abs, taps)) if p is None else abs(p)) > LARGEST_POWER


def _is_multiplied_out(taps: Sequence[Wide], p: int | None) -> bool:
    """Whether p is small, and no product of p taps can leave the range of a float."""
    if p is None or not 0 <= p <= _MULTIPLIED_OUT:
        return False
    bound = 2.0 ** (900 / max(p, 1))
    return all(1 / bound < float(abs(tap)) < bound for tap in taps if tap)


def _single_tap(taps: Sequence[Wide], p: int | None) -> tuple[int, Array] | None:
    """The offset and the value of the one diagonal of the power, if it has only one."""
    offsets = [offset for offset in (-1, 0, 1) if taps[offset + 1]] or [0]
    if p is None or len(offsets) > 1:
        return None
    return offsets[0] * p, Scaled.power(taps[offsets[0] + 1], p).rounded()


def ring_function(taps: Sequence[Number], n: int, p: int | None, k: Indices) -> Array | None:
    """Entries k of the first row of the function of a tridiagonal circulant."""
    lower, diag, upper = exact = [wide(tap) for tap in taps]
    if p == -1:
        ends = [diag + lower + upper, diag - lower - upper][: 2 - n % 2]
        is_noise = min(map(abs, ends)) < _ROUNDING * sum(map(abs, exact)) and n > 2
        return None if is_noise else ring_inverse(lower, diag, upper, n, k)
    if _is_too_large(exact, p):
        return None
    if p is not None and _is_multiplied_out(exact, p):
        if n > 2 * p:
            return _wrapped(_convolved(exact, p), n, k)
        matrix = sum(tap.rounded() * np.roll(np.eye(n), at - 1, 1) for at, tap in enumerate(exact))
        return np.linalg.matrix_power(matrix, p)[0, k]
    if (single := _single_tap(exact, p)) is not None:
        return np.where(k == single[0] % n, single[1], 0)
    if (signed := _as_walk(exact, p)) is not None:
        walk, signs = signed
        if signs == (1, 1) and images.fills_ring(walk, n):
            return images.on_filled_ring(walk, n, k)
        # Images of opposite signs cancel once the walk is wide.
        if signs == (1, 1) or 6 * walk.mean_and_deviation()[1] < n:
            return images.on_ring(walk, n, k, signs)
    line = band(exact, n, p)
    return None if line is None else _wrapped(line, n, k)


def toeplitz_function(
    taps: Sequence[Number], n: int, p: int | None, i: Indices, j: Indices
) -> Array | None:
    """Entries (i, j) of the function of a tridiagonal Toeplitz matrix."""
    lower, diag, upper = exact = [wide(tap) for tap in taps]
    if p == -1:
        return toeplitz_inverse(lower, diag, upper, n, i, j)
    if _is_too_large(exact, p):
        return None
    if p is not None and _is_multiplied_out(exact, p):
        return _from_small_matrix(exact, n, p, i, j)
    if (single := _single_tap(exact, p)) is not None:
        return np.where(j - i == single[0], single[1], 0)
    if (signed := _as_walk(exact, p)) is not None:
        values = images.between_walls(signed.walk, n, i, j)
        if signed.signs == (1, 1):
            return values
        return values * np.array(signed.signs)[(j - i) & 1] + 0.0  # which clears each -0.0
    line = band(exact, n, p)
    return None if line is None else _reflected(line, exact, n, i, j)


def band(taps: Sequence[Number], n: int, p: int | None) -> Array | None:
    """The coefficients from -r to r, beyond which they are lost in rounding. None if 2 r >= n."""
    exact = [wide(tap) for tap in taps]
    if _is_too_large(exact, p):
        return None
    signed = _as_walk(exact, p)
    reach = _reach(exact, p) if signed is None else _walk_reach(signed.walk)
    if 2 * reach >= n:
        return None
    reach = int(reach)
    check_length(8 * reach)
    m = np.arange(-reach, reach + 1)
    if signed is not None:
        return (
            Table(signed.walk, 0, reach).coefficients(m).rounded() * np.array(signed.signs)[m & 1]
        )
    if p is not None and 0 <= p <= _CONVOLVED:
        return _convolved(exact, p)
    return _transformed(exact, p, scipy.fft.next_fast_len(2 * reach + 1))[m]


def _walk_reach(walk: Walk) -> float:
    mean, deviation = walk.mean_and_deviation()
    return min(abs(round(mean)) + margin(deviation), walk.longest)


def _reach(taps: Sequence[Wide], p: int | None) -> float:
    lower, diag, upper = taps
    if p is None:  # coefficient m is below rate**m / m!
        return math.e * float(abs(lower) + abs(upper)) + 40
    if p >= 0:
        return p
    if not (diag or lower * upper):
        return math.inf
    # A negative power decays as the inverse does. Half of that rate outruns its polynomial factor.
    decay = math.sqrt(float(max(abs(lower), abs(upper)) / abs(Lucas(diag, lower * upper).root)))
    if not 0 < decay < 1:
        return math.inf if decay else 0
    return (45 - 2 * p * math.log((1 + decay * decay) / (1 - decay))) / -math.log(decay) + 1


def _convolved(taps: Sequence[Wide], p: int) -> Array:
    line, step = np.ones(1), np.array([tap.rounded() for tap in taps])
    for bit in bin(p)[2:]:
        line = np.convolve(line, line)
        line = np.convolve(line, step) if bit == "1" else line
    return line


def _transformed(taps: Sequence[Wide], p: int | None, length: int) -> Array:
    """The first row on a ring of this length."""
    (lower, diag, upper), k = taps, np.arange(length)
    even, skew = (lower + upper).rounded(), (upper - lower).rounded()
    # As offsets from the nearer of the values at 0 and pi, the small eigenvalues stay accurate.
    sines, cosines = angles.sin_pi(k, length), angles.cos_pi(k, length)
    spectrum = 2j * skew * sines * cosines + np.where(
        sines < abs(cosines),
        (diag + lower + upper).rounded() - 2 * even * sines**2,
        (diag - lower - upper).rounded() + 2 * even * cosines**2,
    )
    values = np.exp(spectrum) if p is None else integer_power(spectrum, p)
    row = scipy.fft.fft(values, norm="forward")
    return row if any(tap.im for tap in taps) else row.real


def _at(line: Array, m: Indices) -> Array:
    reach = len(line) // 2
    return np.where(abs(m) <= reach, line[np.clip(m, -reach, reach) + reach], 0)


def _wrapped(line: Array, n: int, k: Indices) -> Array:
    return _at(line, np.where(k > n // 2, k - n, k))


def reflections(line: Array, taps: Sequence[Number]) -> tuple[Array, Array, bool]:
    """What a wall takes from entry (i, j) beside it: weights[i] * tail[i + j].

    That is for the first wall if the flag is False. If it is True, i and j change places, which
    keeps the weights below 1. At the last wall the indices count from the end, and change places.
    """
    lower, _, upper = map(wide, taps)
    reach, swapped = len(line) // 2, abs(lower) > abs(upper)
    ratio = upper / lower if swapped else lower / (upper or 1)
    tail = (line[::-1] if swapped else line)[reach + 2 :]
    return Geometric(ratio).powers(np.arange(1, len(tail) + 1)).rounded(), tail, swapped


def _reflected(line: Array, taps: Sequence[Wide], n: int, i: Indices, j: Indices) -> Array:
    weights, tail, swapped = reflections(line, taps)
    values, size = _at(line, j - i), len(tail)
    weights, tail = np.append(weights, 0), np.append(tail, 0)
    i, j = (j, i) if swapped else (i, j)
    for row, column in ((i, j), (n - 1 - j, n - 1 - i)):
        values = values - weights[np.minimum(row, size)] * tail[np.minimum(row + column, size)]
    return values


def _from_small_matrix(taps: Sequence[Wide], n: int, p: int, i: Indices, j: Indices) -> Array:
    """Only the p rows beside each wall feel it, so the others may be left out but for one."""
    order = min(n, 2 * p + 1)
    matrix = sum(tap.rounded() * np.eye(order, k=at - 1) for at, tap in enumerate(taps))
    power = np.linalg.matrix_power(matrix, p)
    row = np.where(n - i <= p, order - (n - i), np.minimum(i, min(p, order - 1)))
    column = row + (j - i)
    return np.where((column >= 0) & (column < order), power[row, np.clip(column, 0, order - 1)], 0)

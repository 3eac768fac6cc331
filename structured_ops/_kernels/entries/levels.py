"""Eigenvalues of Hermitian matrices by rank, from 0 for the least, and their eigenvectors.

Each eigenvalue takes O(1) and has full relative accuracy, even where the spectrum crosses zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, Indices
from ..._arrays.limits import check_length
from ..._exact.wide import Number, Wide, wide
from .. import angles
from .geometric import Geometric, Scaled, modular_product

_MOST_COLUMNS = 16
_NOISE = 1e-55  # what the rounding of `Wide` numbers leaves of a zero, after a square root


def ranks(first: int, last: int) -> Indices:
    check_length(8 * (last - first + 1))
    return first + np.arange(last - first + 1)


def are_few(first: int, last: int, n: int) -> bool:
    """Whether these eigenvectors are better held as an array than applied by a transform."""
    if last - first >= _MOST_COLUMNS:
        return False
    check_length(4 * n * (last - first + 1))
    return True


def _distance(k: Indices, point: Wide) -> Array:
    """k - point, to relative accuracy."""
    whole = round(point)
    rest = float(point - whole)
    return (k - whole) - (rest if abs(rest) > _NOISE else 0.0)


def cosine_levels(middle: Wide, amplitude: Wide, k: Indices, offset: Wide, period: int) -> Array:
    """middle - amplitude cos(pi (k + offset) / period), for angles in [0, pi], amplitude >= 0."""
    rise, fall = _distance(k, -offset), -_distance(k, period - offset)
    half_step, twice = math.pi / (2 * period), Scaled.of(2 * amplitude)
    bottom, top = (
        value if abs(value) > amplitude * _NOISE**2 else wide(0)
        for value in (middle - amplitude, middle + amplitude)
    )
    if not bottom < 0:
        return float(bottom) + (twice * np.sin(half_step * rise) ** 2).rounded()
    if not top > 0:
        return float(top) - (twice * np.sin(half_step * fall) ** 2).rounded()
    # A difference of two cosines is a product of two sines.
    zero = 2 * period * (middle + (-bottom * top).sqrt() * 1j).turns()
    total = np.minimum(rise + float(zero), fall + float(period - zero))
    sines = np.sin(half_step * total) * np.sin(half_step * _distance(k, zero - offset))
    return (twice * sines).rounded()


# The tridiagonal Toeplitz matrix


def toeplitz_levels(diag: Number, upper: Number, n: int, ranks: Indices) -> Array:
    return cosine_levels(wide(diag).real, 2 * abs(wide(upper)), ranks + 1, wide(0), n + 1)


def toeplitz_vectors(upper: Number, n: int, ranks: Indices) -> Array:
    upper, sites = wide(upper), np.arange(n)
    phases = (
        Geometric(-upper.conjugate() / abs(upper) if upper else wide(1)).powers(sites).rounded()
    )
    waves = angles.sin_pi((sites[:, None] + 1) * (ranks + 1), n + 1)
    return math.sqrt(2 / (n + 1)) * phases[:, None] * waves


# The tridiagonal circulant. The ranks take frequencies from the two sides of the lowest in turn.


def _lowest_frequency(upper: Wide, n: int) -> tuple[int, Wide]:
    """The frequency nearest to the minimum of the symbol, and how far beyond it that lies."""
    minimum = n * (0.5 - upper.turns())
    return round(minimum), minimum - round(minimum)


def ring_levels(diag: Number, upper: Number, n: int, ranks: Indices) -> Array:
    middle, amplitude = wide(diag).real, 2 * abs(wide(upper))
    offset = 2 * abs(_lowest_frequency(wide(upper), n)[1])
    values, odd = np.empty(len(ranks)), ranks % 2 == 1
    values[~odd] = cosine_levels(middle, amplitude, ranks[~odd], offset, n)
    values[odd] = cosine_levels(middle, amplitude, ranks[odd] + 1, -offset, n)
    return values


def ring_frequencies(upper: Number, n: int, ranks: Indices) -> Indices:
    nearest, beyond = _lowest_frequency(wide(upper), n)
    steps = np.where(ranks % 2, 1, -1) * ((ranks + 1) // 2)
    return (nearest + (-steps if beyond < 0 else steps)) % n


def spaced_vectors(upper: Number, spacing: int, n: int, ranks: Indices, real: bool) -> Array:
    """For the taps at -spacing, 0 and spacing. Each ring that they trace has its own vectors."""
    rings = math.gcd(n, spacing)
    length, sites = n // rings, np.arange(n)
    places = modular_product(sites // rings, pow(spacing // rings, -1, length), length)
    frequencies = ring_frequencies(upper, length, ranks // rings)
    waves = angles.unit_roots(places[:, None] * frequencies, length) / math.sqrt(length)
    on_ring = sites[:, None] % rings == ranks % rings
    return np.where(on_ring, waves.real + waves.imag if real else waves, 0)


# The left circulant with a where i + j = 0 and b where i + j = -1. Frequencies k and -k give plus
# and minus abs(a + b exp(2j pi k / n)). Frequency 0 gives a + b, and n / 2 gives a - b.


def _left_circulant_modes(a: Wide, b: Wide, n: int, ranks: Indices) -> tuple[Indices, Array]:
    """The frequency from 0 to n / 2, and the sign of the eigenvalue."""
    top = n // 2
    # Along 0, 1, ..., top the modulus falls if a b >= 0, and rises if not.
    first_sign, top_sign = (-1 if value < 0 else 1 for value in (a + b, a - b))
    start = 0 if first_sign < 0 else 1
    stop = top + (n % 2 == 1 or top_sign < 0)
    negatives = stop - start
    if a * b < 0:
        lowest, least_positive, step = stop - 1, 1 - start, -1
    else:
        lowest, least_positive, step = start, top - (n % 2 == 0 and top_sign < 0), 1
    is_negative = ranks < negatives
    falling, rising = lowest + step * ranks, least_positive - step * (ranks - negatives)
    return np.where(is_negative, falling, rising), np.where(is_negative, -1.0, 1.0)


def left_circulant_levels(a: Number, b: Number, n: int, ranks: Indices) -> Array:
    a, b = wide(a), wide(b)
    k, signs = _left_circulant_modes(a, b, n, ranks)
    unit = max(abs(a), abs(b)) or wide(1)
    a, b = a / unit, b / unit
    numerators = 2 * k if a * b < 0 else n - 2 * k
    squares = cosine_levels(a * a + b * b, 2 * abs(a * b), numerators, wide(0), n)
    return signs * float(unit) * np.sqrt(squares)


def left_circulant_vectors(a: Number, b: Number, n: int, ranks: Indices) -> Array:
    a, b = wide(a), wide(b)
    k, signs = _left_circulant_modes(a, b, n, ranks)
    unit, alone = max(abs(a), abs(b)) or wide(1), 2 * k % n == 0
    symbol = float(a / unit) + float(b / unit) * angles.unit_roots(k, n)
    phases = np.exp(0.5j * np.angle(symbol)) * np.where(signs < 0, 1j, 1)
    weights = np.where(alone, 1, math.sqrt(2) * phases) / math.sqrt(n)
    return (angles.unit_roots(np.arange(n)[:, None] * k, n) * weights).real


def two_toeplitz_levels(
    diag: Sequence[Number], upper: Sequence[Number], n: int, ranks: Indices
) -> Array:
    """For odd n: diag[0], between the pairs that solve (x - d0) (x - d1) = coupling."""
    d0, d1, s0, s1 = *(wide(x).real for x in diag), *(abs(wide(x)) for x in upper)
    middle, m, unit = float(d0), n // 2, max(abs(d0), abs(d1), s0, s1) or wide(1)
    d0, d1, s0, s1 = d0 / unit, d1 / unit, s0 / unit, s1 / unit
    mean, k, signs = float((d0 + d1) / 2), abs(ranks - m), np.sign(ranks - m)

    def coupling_plus(shift: Wide) -> Array:
        return cosine_levels(s0 * s0 + s1 * s1 + shift, 2 * s0 * s1, k, wide(0), m + 1)

    # The eigenvalue of a pair that is nearer to zero comes from their product.
    roots = signs * np.sqrt(coupling_plus((d0 - d1) ** 2 / 4))
    cancels = mean * roots < 0
    nearer = -coupling_plus(-d0 * d1) / np.where(cancels, mean - roots, 1)
    return np.where(k, float(unit) * np.where(cancels, nearer, mean + roots), middle)

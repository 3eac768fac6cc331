"""Sines and cosines of rational multiples of pi, each to a few units in its last place.

Angles are `pi * numerator / denominator`, and are reduced in integers before any rounding.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import pairwise

import numpy as np

from .._core.arrays import Array, Scalar, Space

_FINE = 512


def sin_pi(numerator: Array, denominator: int) -> Array:
    """For a Python int of any size, or an integer array."""
    turn = numerator % (2 * denominator)
    within = turn % denominator
    nearest = (denominator - abs(denominator - 2 * within)) // 2
    return (1 - 2 * (turn // denominator)) * np.sin(np.pi * (nearest / denominator))


def cos_pi(numerator: Array, denominator: int) -> Array:
    return sin_pi(denominator - 2 * numerator, 2 * denominator)


def unit_roots(numerators: Array, n: int) -> Array:
    """exp(2j * pi * numerators / n)."""
    doubled = 2 * (numerators % n)
    return cos_pi(doubled, n) + 1j * sin_pi(doubled, n)


def _first_quadrant(numerators: range, denominator: int) -> Array:
    """Sines by the addition formula, whose terms are all positive here, so nothing cancels."""
    if numerators.step < 0:
        return _first_quadrant(numerators[::-1], denominator)[::-1]
    start, stop, step = numerators.start, numerators.stop, numerators.step
    if len(numerators) < 8 * _FINE:
        return np.sin(np.pi * (np.arange(start, stop, step) / denominator))
    coarse, fine = np.arange(start, stop, step * _FINE), step * np.arange(_FINE)
    left = np.stack([sin_pi(coarse, denominator), cos_pi(coarse, denominator)], axis=1)
    right = np.stack([cos_pi(fine, denominator), sin_pi(fine, denominator)])
    return (left @ right).ravel()[: len(numerators)]


def _split(numerators: range, *bounds: int) -> list[range]:
    """An ascending range, cut before the first element that reaches each bound."""
    cuts = [0, *(bisect_left(numerators, bound) for bound in bounds), len(numerators)]
    return [numerators[a:b] for a, b in pairwise(cuts)]


def _affine(numerators: range, times: int, plus: int) -> range:
    start, stop, step = numerators.start, numerators.stop, numerators.step
    return range(times * start + plus, times * stop + plus, times * step)


def sines(numerators: range, denominator: int) -> Array:
    """For ascending angles in [0, pi]."""
    rising, falling = _split(numerators, denominator // 2 + 1)
    falling = _affine(falling, -1, denominator)
    return np.concatenate([_first_quadrant(part, denominator) for part in (rising, falling)])


def cosine_curve(
    numerators: range,
    denominator: int,
    amplitude: Scalar,
    anchors: tuple[Scalar, Scalar, Scalar],
    space: Space,
) -> Array:
    """`middle + amplitude * cos(angle)` for ascending angles in [0, pi].

    `anchors` are the curve's values at 0, pi/2 and pi. Each point is an offset from the nearest of
    them, so that a value near a root at one of them keeps its relative accuracy.
    """
    at_zero, middle, at_pi = anchors
    bounds = (math.ceil(denominator * part) for part in (1 / 3, 1 / 2, 2 / 3))
    first, second, third, fourth = _split(numerators, *bounds)
    pieces = []
    for part, anchor, slope, squared in [
        (first, at_zero, -2 * amplitude, True),
        (_affine(second, -2, denominator), middle, amplitude, False),
        (_affine(third, 2, -denominator), middle, -amplitude, False),
        (_affine(fourth, -1, denominator), at_pi, 2 * amplitude, True),
    ]:
        values = _first_quadrant(part, 2 * denominator)
        if squared:
            values *= values
        pieces.append(slope * space.asarray(values) + anchor)
    return space.xp.concat(pieces)


def mirrored_spectrum(even: Array, odd: Array, n: int, space: Space) -> Array:
    """The n values `even + 1j * odd`, from those for k = 0 .. n // 2."""
    mirror = slice(1, (n + 1) // 2)
    if not space.is_numpy or space.is_complex:
        xp, (even, odd) = space.xp, map(space.complex.asarray, (even, odd))
        return xp.concat([even + 1j * odd, xp.flip((even - 1j * odd)[mirror])])
    spectrum = np.empty(n, complex)
    half = spectrum[: n // 2 + 1]
    half.real, half.imag = even, odd
    np.conjugate(half[mirror][::-1], out=spectrum[n // 2 + 1 :])
    return spectrum

"""Sines and cosines of rational multiples of pi, each to a few units in its last place.

Angles are `pi * numerator / denominator`, and are reduced in integers before any rounding.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import DOUBLE, Array, Scalar, Space

_FINE = 200  # not a power of two, whose rows would collide in the cache
_TILE = 2**13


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


def _fill(
    out: Array, numerators: range, denominator: int, power: int, slope: float, anchor: float
) -> None:
    """out = slope * sin(angle)**power + anchor, for angles in [0, pi/2] and a power of 1 or 2.

    A long run is one matrix product: the addition formula joins a coarse table to a fine one. Its
    terms are all positive in this quadrant, so nothing cancels.
    """
    step, size = numerators.step, len(numerators) // _FINE * _FINE * (len(numerators) > 8 * _FINE)
    rest = numerators[size:]
    out[size:] = slope * np.sin(np.pi * (_array(rest) / denominator)) ** power + anchor
    if size:
        coarse = _array(numerators[0 if step > 0 else _FINE - 1 : size : _FINE])
        fine = abs(step) * np.arange(_FINE)[:: 1 if step > 0 else -1]
        tables = (at / denominator for x in (coarse, fine) for at in (x, denominator / 2 - x))
        s, c, fine_s, fine_c = (np.sin(np.pi * fraction) for fraction in tables)
        terms = range(power + 1)
        left = [slope * math.comb(power, j) * s**j * c ** (power - j) for j in terms]
        right = [fine_c**j * fine_s ** (power - j) for j in terms]
        factors = np.array([*left, np.full(len(s), anchor)]).T, np.array([*right, np.ones(_FINE)])
        np.matmul(*factors, out=out[:size].reshape(-1, _FINE))


def _array(numbers: range) -> Array:
    return numbers.start + numbers.step * np.arange(len(numbers))


def _joined(pieces: Sequence[tuple[range, int, Any, Any]], denominator: int, space: Space) -> Array:
    """The results of `_fill` end to end, for pieces (numerators, power, slope, anchor)."""
    out = np.empty(sum(len(piece[0]) for piece in pieces))
    plain, start, scaled = space.is_numpy and not space.is_complex, 0, []
    for numerators, power, slope, anchor in pieces:
        part, start = out[start : start + len(numerators)], start + len(numerators)
        _fill(part, numerators, denominator, power, *((slope, anchor) if plain else (1, 0)))
        if not plain:
            scaled.append(slope * space.asarray(part) + anchor)
    return out if plain else space.xp.concat(scaled)


def _split(numerators: range, *bounds: int) -> list[range]:
    """An ascending range, cut before the first element that reaches each bound."""
    cuts = [0, *(bisect_left(numerators, bound) for bound in bounds), len(numerators)]
    return [numerators[a:b] for a, b in pairwise(cuts)]


def _affine(numerators: range, times: int, plus: int) -> range:
    start, stop, step = numerators.start, numerators.stop, numerators.step
    return range(times * start + plus, times * stop + plus, times * step)


def sines(
    numerators: range, denominator: int, amplitude: Scalar = 1, space: Space = DOUBLE
) -> Array:
    """`amplitude * sin(angle)` for ascending angles in [0, pi]."""
    rising, falling = _split(numerators, denominator // 2 + 1)
    parts = (rising, _affine(falling, -1, denominator))
    return _joined([(part, 1, amplitude, 0) for part in parts], denominator, space)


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
    bounds = (-(-denominator * sixths // 6) for sixths in (2, 3, 4))
    first, second, third, fourth = _split(numerators, *bounds)
    pieces = [
        (first, 2, -2 * amplitude, at_zero),
        (_affine(second, -2, denominator), 1, amplitude, middle),
        (_affine(third, 2, -denominator), 1, -amplitude, middle),
        (_affine(fourth, -1, denominator), 2, 2 * amplitude, at_pi),
    ]
    return _joined(pieces, 2 * denominator, space)


def mirrored_spectrum(even: Array, odd: Array, n: int, space: Space) -> Array:
    """The n values `even + 1j * odd`, from those for k = 0 .. n // 2."""
    mirror = slice(1, (n + 1) // 2)
    if not space.is_numpy or space.is_complex:
        xp, (even, odd) = space.xp, map(space.complex.asarray, (even, odd))
        return xp.concat([even + 1j * odd, xp.flip((even - 1j * odd)[mirror])])
    spectrum = np.empty(n, complex)
    even = np.broadcast_to(even, odd.shape)
    for start in range(0, len(odd), _TILE):  # each tile is read back while it is in the cache
        stop = min(start + _TILE, len(odd))
        tile = spectrum[start:stop]
        tile.real, tile.imag = even[start:stop], odd[start:stop]
        start, stop = max(start, mirror.start), min(stop, mirror.stop)
        np.conjugate(spectrum[start:stop][::-1], out=spectrum[n - stop + 1 : n - start + 1])
    return spectrum

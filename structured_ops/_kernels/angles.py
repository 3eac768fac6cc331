"""Sines and cosines of rational multiples of pi, each to a few units in its last place.

Angles are `pi * numerator / denominator`, and are reduced in integers before any rounding.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._arrays import DOUBLE, Array, Scalar, Space
from .active import kernels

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


class _Arc(NamedTuple):
    """slope * sin(angle)**power + anchor, for angles in [0, pi/2] and a power of 1 or 2."""

    numerators: range
    power: int
    slope: Any = 1
    anchor: Any = 0


def _fill(out: Array, arcs: Sequence[_Arc], denominator: int) -> None:
    """Write one arc into a real `out`, or two into the parts of a complex one."""
    rows = len(out) // _FINE * (len(out) > 8 * _FINE)
    size = rows * _FINE
    coarse, fine = np.zeros((rows, 4), out.dtype), np.zeros((3, _FINE), out.dtype)
    for arc, part in zip(arcs, (np.real, np.imag), strict=False):
        rest = np.pi * (_array(arc.numerators[size:]) / denominator)
        part(out)[size:] = arc.slope * np.sin(rest) ** arc.power + arc.anchor
        if rows:
            _tabulate(arc, denominator, part(coarse), part(fine))
    if rows:
        kernels.join_tables(coarse, fine, out[:size].reshape(rows, _FINE))


def _tabulate(arc: _Arc, denominator: int, coarse: Array, fine: Array) -> None:
    """Fill the two tables that the addition formula joins into the start of a long arc.

    Its terms are all positive in this quadrant, so nothing cancels.
    """
    numerators, power, slope, anchor = arc
    step = numerators.step
    starts = _array(numerators[0 if step > 0 else _FINE - 1 : len(coarse) * _FINE : _FINE])
    steps = abs(step) * np.arange(_FINE)[:: 1 if step > 0 else -1]
    tables = (at / denominator for x in (starts, steps) for at in (x, denominator / 2 - x))
    s, c, fine_s, fine_c = (np.sin(np.pi * fraction) for fraction in tables)
    for j in range(power + 1):
        coarse[:, j] = slope * math.comb(power, j) * s**j * c ** (power - j)
        fine[j] = fine_c**j * fine_s ** (power - j)
    coarse[:, 3] = anchor


def _array(numbers: range) -> Array:
    return numbers.start + numbers.step * np.arange(len(numbers))


def _joined(arcs: Sequence[_Arc], denominator: int, space: Space) -> Array:
    """The arcs end to end."""
    out = np.empty(sum(len(arc.numerators) for arc in arcs))
    plain, start, scaled = space.is_numpy and not space.is_complex, 0, []
    for arc in arcs:
        part, start = out[start : start + len(arc.numerators)], start + len(arc.numerators)
        _fill(part, [arc if plain else _Arc(arc.numerators, arc.power)], denominator)
        if not plain:
            scaled.append(arc.slope * space.asarray(part) + arc.anchor)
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
    return _joined([_Arc(part, 1, amplitude) for part in parts], denominator, space)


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
    arcs = _cosine_arcs(_quarters(numerators, denominator), denominator, amplitude, anchors)
    return _joined(arcs, 2 * denominator, space)


def _quarters(numerators: range, denominator: int) -> list[range]:
    """Cut at pi/3, pi/2 and 2 pi/3."""
    return _split(numerators, *(-(-denominator * sixths // 6) for sixths in (2, 3, 4)))


def _cosine_arcs(
    quarters: Sequence[range], denominator: int, amplitude: Scalar, anchors: Sequence[Scalar]
) -> list[_Arc]:
    """The parts of `cosine_curve`, over twice the denominator."""
    (first, second, third, fourth), (at_zero, middle, at_pi) = quarters, anchors
    return [
        _Arc(first, 2, -2 * amplitude, at_zero),
        _Arc(_affine(second, -2, denominator), 1, amplitude, middle),
        _Arc(_affine(third, 2, -denominator), 1, -amplitude, middle),
        _Arc(_affine(fourth, -1, denominator), 2, 2 * amplitude, at_pi),
    ]


def ellipse(
    n: int, amplitude: Scalar, anchors: tuple[Scalar, Scalar, Scalar], skew: Scalar, space: Space
) -> Array:
    """`cosine_curve` plus `1j * skew * sin(angle)`, at the n angles 2 pi k / n."""
    half = range(0, n + 1, 2)
    if not space.is_numpy or space.is_complex:
        even = cosine_curve(half, n, amplitude, anchors, space)
        return mirrored_spectrum(even, sines(half, n, skew, space), n, space)
    spectrum, quarters = np.empty(n, complex), _quarters(half, n)
    for quarter, even in zip(quarters, _cosine_arcs(quarters, n, amplitude, anchors), strict=True):
        rising = 2 * quarter.start < n
        odd = _Arc(_affine(quarter, 2, 0) if rising else _affine(quarter, -2, 2 * n), 1, skew)
        _fill(spectrum[quarter.start // 2 :][: len(quarter)], [even, odd], 2 * n)
    np.conjugate(spectrum[1 : (n + 1) // 2][::-1], out=spectrum[n // 2 + 1 :])
    return spectrum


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

"""Closed-form eigenvalues. Each parameter holds one line of length one for each member."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, Space, namespace
from ..._arrays.numerics import nonzero
from ..._families.banded.secular import solve_phase
from ..._kernels.angles import cos_pi, sin_pi
from .lines import joined, picked, power_of_two, transform, unless

_MOST_SUMMED_TAPS = 16


def _cosine_curve(
    numerators: Array, denominator: int, amplitude: Array, anchors: Sequence[Array]
) -> Array:
    """`middle + amplitude * cos(angle)`, as an offset from its nearest value at 0, pi/2 or pi."""
    space, (at_zero, middle, at_pi) = Space.of(amplitude), anchors
    ends = np.searchsorted(3 * numerators, [denominator, 2 * denominator])
    low, central, high = np.split(numerators, ends)
    return joined(
        at_zero - amplitude * space.asarray(2 * sin_pi(low, 2 * denominator) ** 2),
        middle + amplitude * space.asarray(cos_pi(central, denominator)),
        at_pi + amplitude * space.asarray(2 * cos_pi(high, 2 * denominator) ** 2),
    )


def _root(x: Array) -> Array:
    return namespace(x).sqrt(Space.of(x).complex.asarray(x) + 0j)  # + 0j clears a -0j


def _unit(*values: Array) -> Array:
    return power_of_two(sum(namespace(v).abs(v) / len(values) for v in values))


def _geometric_mean(a: Array, b: Array) -> Array:
    xp = namespace(a)
    unit = power_of_two(xp.sqrt(_unit(a)) * xp.sqrt(_unit(b)))
    return unit * _root((a / unit) * (b / unit))


def _accurate_sum(terms: Sequence[Array]) -> Array:
    """With the rounding error of each addition added back."""
    total, lost = terms[0], 0 * terms[0]
    for term in terms[1:]:
        before, total = total, total + term
        taken = total - before
        lost = lost + ((before - (total - taken)) + (term - taken))
    return total + lost


def of_taps(taps: dict[int, Array], constant: Array, n: int) -> Array:
    """Of a circulant with taps at distinct offsets, plus a constant."""
    space, k = Space.of(constant), np.arange(n)
    zero: Array = space.zeros(1)
    row_sum = _accurate_sum(list(taps.values()))
    if len(taps) > _MOST_SUMMED_TAPS:
        sources = np.full(n, len(taps))
        sources[[-at % n for at in taps]] = np.arange(len(taps))
        spectrum = transform("fft", picked(joined(*taps.values(), zero), sources))
    else:
        # As offsets from the row sum, the eigenvalues of a difference operator stay accurate.
        even, odd = row_sum + space.zeros(n), space.zeros(n)
        padded_taps = defaultdict(lambda: zero, taps)
        for at in {abs(offset) for offset in taps} - {0}:
            right, left = (padded_taps[side] for side in (at, -at))
            even = even - (right + left) * space.asarray(2 * sin_pi(k * at, n) ** 2)
            odd = odd + (right - left) * space.asarray(sin_pi(2 * k * at, n))
        spectrum = space.complex.asarray(even) + 1j * space.complex.asarray(odd)
    first = space.complex.asarray(row_sum + n * constant)
    return joined(first, spectrum[..., 1:]) if n > 1 else first


def of_progression(start: Array, step: Array, n: int) -> Array:
    space, k = Space.of(start).complex, np.arange(1, n)
    first = space.asarray(n * _accurate_sum([start, step * ((n - 1) / 2)]))
    return joined(first, (-n / 2 * step) * space.asarray(1 + 1j * cos_pi(k, n) / sin_pi(k, n)))


def between_walls(lower: Array, diag: Array, upper: Array, n: int) -> Array:
    amplitude = 2 * _geometric_mean(lower, upper)
    anchors = (diag + amplitude, diag, diag - amplitude)
    return _cosine_curve(np.arange(1, n + 1), n + 1, amplitude, anchors)


def of_folded_ring(a: Array, b: Array, n: int) -> Array:
    space, unit = Space.of(a).complex, _unit(a, b)
    a, b = a / unit, b / unit
    anchors = ((a + b) ** 2, a * a + b * b, (a - b) ** 2)
    roots = _root(_cosine_curve(np.arange(2, n, 2), n, 2 * a * b, anchors))
    middle = [] if n % 2 else [space.asarray(a - b)]
    return unit * joined(space.asarray(a + b), roots, *middle, -space.xp.flip(roots, axis=-1))


def of_alternation(entries: Sequence[Array], n: int) -> Array | None:
    """Of a 2-Toeplitz matrix, from its pairs below, on and above the diagonal."""
    space, unit, m = Space.of(entries[0]).complex, _unit(*entries), n // 2
    xp, (l0, l1, d0, d1, u0, u1) = space.xp, (entry / unit for entry in entries)
    s0, s1 = _geometric_mean(l0, u0), _geometric_mean(l1, u1)
    if n % 2:
        product = _geometric_mean(l0 * l1, u0 * u1)
        s1 = xp.where(xp.abs(s0 * s1 - product) <= xp.abs(s0 * s1 + product), s1, -s1)
        anchors = ((s0 + s1) ** 2, s0 * s0 + s1 * s1, (s0 - s1) ** 2)
        couplings = _cosine_curve(np.arange(1, m + 1), m + 1, 2 * s0 * s1, anchors)
    elif (couplings := _even_couplings(s0, s1, m)) is None:
        return None
    roots = xp.sqrt(((d0 - d1) / 2) ** 2 + couplings)

    def uncancelled(root: Array, other: Array) -> Array:
        is_small = 16 * xp.abs(root) < xp.abs(other)
        return xp.where(is_small, (d0 * d1 - couplings) / nonzero(other), root)

    plus, minus = (d0 + d1) / 2 + roots, (d0 + d1) / 2 - roots
    last = [space.asarray(d0)] * (n % 2)
    return unit * joined(uncancelled(plus, minus), uncancelled(minus, plus), *last)


def _even_couplings(s0: Array, s1: Array, m: int) -> Array | None:
    """As `secular.even_couplings`, for members with an edge state and without at once."""
    xp, eps = namespace(s0), Space.of(s0).eps
    s1 = xp.where(xp.real(s1 * xp.conj(s0)) > 0, -s1, s1)
    has_edge, zero = xp.abs(s1) > xp.abs(s0), xp.zeros_like(s0)
    ratio = xp.where(has_edge, s0 / nonzero(s1), zero)
    inner = solve_phase(ratio, 1, m)
    bulk = solve_phase(xp.where(has_edge, zero, s1 / nonzero(s0)), -1, m + 1)
    if inner is None or bulk is None:
        return None
    inner, bulk = ((s0 + s1) ** 2 - 4 * s0 * s1 * xp.sin(t / 2) ** 2 for t in (inner, bulk))
    logs = xp.sum(xp.log(nonzero(inner / nonzero(s1 * s1))), axis=-1, keepdims=True)
    edge = xp.where(ratio == 0, zero, s1 * s1 * xp.exp(m * xp.log(nonzero(ratio**2)) - logs))
    couplings = xp.where(has_edge, joined(inner, edge), bulk)
    gap = xp.sum(couplings, axis=-1, keepdims=True) - (m * s0 * s0 + (m - 1) * s1 * s1)
    return unless(~(xp.abs(gap) <= 64 * m * eps * (xp.abs(s0) + xp.abs(s1)) ** 2), couplings)

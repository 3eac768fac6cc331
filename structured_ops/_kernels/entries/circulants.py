"""Entries of powers of the other circulants with closed forms. `k` indexes the first row."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, Indices
from ..._exact.wide import Number, unit_root, wide
from .. import angles
from .geometric import Multiples, Scaled, in_blocks, modular_product
from .tridiagonal import LARGEST_POWER, ring_function

_POLYNOMIAL_POWERS = 16  # a higher power of an arithmetic circulant is a few waves
_WAVES = 32


def spaced_function(
    taps: Sequence[Number], centre: int, spacing: int, n: int, p: int | None, k: Indices
) -> Array | None:
    """For three equally spaced taps, which are interleaved and shifted tridiagonal circulants."""
    if p is None and centre % n:
        return None
    if (centre, spacing) == (0, 1):
        return ring_function(taps, n, p, k)
    rings = math.gcd(n, spacing)
    length, offsets = n // rings, (k - (p or 0) * centre % n) % n
    places = modular_product(offsets // rings, pow(spacing // rings, -1, length), length)
    values = ring_function(taps, length, p, places)
    return None if values is None else np.where(offsets % rings, 0, values)


def constant_in_inverse(taps: Sequence[Number], constant: Number, n: int) -> complex | None:
    """What a constant in every entry adds to the inverse. None if that would cancel the rest."""
    total, added = sum(map(wide, taps), wide(0)), wide(constant) * n
    if not (
        abs(total + added) < 16 * abs(total) or sum(abs(wide(x)) for x in taps) < 16 * abs(total)
    ):
        return None
    return (-wide(constant) / (total * (total + added))).rounded()


def box_inverse(width: int, n: int, k: Indices) -> Array:
    """With x width - y n = 1, it is the sum of S**(j width) over j < x, less y J / width."""
    x = pow(width, -1, n) or 1
    y = (x * width - 1) // n
    return np.where(modular_product(k, x, n) < x, (width - y) / width, -y / width)


def left_circulant_power(
    a: Number, b: Number, n: int, p: int, i: Indices, j: Indices
) -> Array | None:
    """For the matrix that holds a where i + j = 0 and b where i + j = -1 (mod n)."""
    a, b = wide(a), wide(b)
    if p == -1:
        return ring_function((0, a, b), n, -1, (i + j) % n)
    square = [a * b, a * a + b * b, a * b]
    if p % 2 == 0:
        return ring_function(square, n, p // 2, (j - i) % n)
    # The last factor may be far from 1, so its size is shared among the others.
    unit = max(abs(a), abs(b))
    if p > 1 and unit and not 1e-8 < float(unit) < 1e8:
        share = (unit.log_modulus() / (p // 2)).exp()
        a, b, square = a / unit, b / unit, [tap * share for tap in square]
    places = -(i + j) % n
    rows = ring_function(square, n, p // 2, np.stack([places, (places - 1) % n]))
    if rows is None:
        return None
    terms = (tap.rounded() * row for tap, row in zip((a, b), rows, strict=True) if tap)
    return sum(terms, np.zeros(np.shape(places)))


def arithmetic_power(start: Number, step: Number, n: int, p: int, k: Indices) -> Array | None:
    """A constant from the row sum, plus (n step)**p times a row that depends on n and p alone."""
    start, step = wide(start), wide(step)
    if n <= 2 or p == 0:
        return ring_function((0, start, (start + step) * (n - 1)), n, p, k)
    if abs(p) > LARGEST_POWER:
        return None
    row_sum, jump = n * (start + step * (n - 1) / 2), n * step
    if p == -1:  # three values, each rounded once
        constant = 1 / (n * row_sum)
        values = [value.rounded() for value in (constant - 1 / jump, constant + 1 / jump, constant)]
        return np.array(values)[np.minimum(k, 2)]
    constant = (Scaled.power(row_sum, p) * (1 / n)).rounded()
    if p < 0:  # off the mean, the inverse is (S - I) / jump
        rest = ring_function((0, -1 / jump, 1 / jump), n, -p, k)
        return None if rest is None else rest + constant
    if p <= _POLYNOMIAL_POWERS and n > 2 * _WAVES:
        scale, rest = n * jump, _polynomial(n, p, k)
    else:
        scale, rest = jump / (2 * unit_root(wide(1) / (2 * n)).imag), _slow_waves(n, p, k)
    return constant + (Scaled.power(scale, p) * (rest / n)).rounded()


def _polynomial(n: int, p: int, k: Indices) -> Array:
    """The sum of z**-k / (n (z - 1))**p over the n-th roots of unity z but 1.

    By residues, it is minus the coefficient of t**p in exp(y t) c(t / n)**p c(t), where
    c(t) = (t / 2) / sinh(t / 2) and y = 1/2 - (k + p/2) / n.
    """
    degrees, factorials = np.arange(p + 1), np.cumprod([1.0, *range(1, p + 2)])
    sinh = np.where(degrees % 2, 0, 0.5**degrees / factorials[1:])  # 1 / c
    product = sinh
    for _ in range(p):
        product = np.convolve(product, sinh * (1 / n) ** degrees)[: p + 1]
    series = np.ones(p + 1)
    for degree in range(1, p + 1):
        series[degree] = -product[degree:0:-1] @ series[:degree]
    coefficients = -series / factorials[p::-1]
    return in_blocks(lambda k: np.polyval(coefficients, (n - p - 2 * k) / (2.0 * n)), k)


def _slow_waves(n: int, p: int, k: Indices) -> Array:
    """The sum of z**-k (2 sin(pi / n) / (z - 1))**p, over the roots at which it is not tiny."""
    weights = []
    for wave in range(1, min(n // 2, _WAVES) + 1):
        size = (angles.sin_pi(1, n) / angles.sin_pi(wave, n)) ** p
        if size > 1e-18:
            phase = angles.unit_roots(p * (2 * wave + n), 4 * n)
            weights.append(size * phase * (1 if 2 * wave == n else 2))
    turns = Multiples(wide(1) / n)
    return in_blocks(
        lambda k: np.polyval([*weights[::-1], 0], np.exp(2j * np.pi * turns(k))).real, k
    )

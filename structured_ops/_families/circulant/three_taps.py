"""The closed forms of the tridiagonal circulant lower/S + diag + upper*S.

Two taps, and three equally spaced ones, are interleaved and shifted copies of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..._arrays import Array, Plan, Scalar, Space
from ..._arrays.numerics import exact_sum
from ..._exact.determinant import UNITY_PERIOD, Rational, Ring, lucas, lucas_u
from ..._exact.matrices import ExactCirculant, ExactMatrix
from ..._kernels import angles, recurrence
from ..._kernels.convolution import convolver
from ..._kernels.stencil import antidifference


def determinant(lower: Ring, diag: Ring, upper: Ring, n: int) -> Ring:
    """r1**n + r2**n - (-lower)**n - (-upper)**n, for the roots of z**2 - diag z + lower upper."""

    def at_order(m: int) -> Ring:
        return lucas(diag, lower * upper, m)[2] - (-lower) ** m - (-upper) ** m

    return at_order(math.gcd(n, UNITY_PERIOD)) and at_order(n)


def determinant_off_the_mean(lower: Ring, diag: Ring, upper: Ring, n: int) -> Ring:
    """The product of all eigenvalues but the first, when that one is zero."""
    return n * lucas_u(diag, lower * upper, n)


def _anchors(lower: Scalar, diag: Scalar, upper: Scalar) -> list[Scalar]:
    """lower + upper, upper - lower, and diag + (lower + upper) cos t at t = 0, pi/2, pi."""
    weights = [(1, 0, 1), (-1, 0, 1), (1, 1, 1), (0, 1, 0), (-1, 1, -1)]
    return [exact_sum([lower, diag, upper], w) for w in weights]


def spectrum(lower: Scalar, diag: Scalar, upper: Scalar, n: int, space: Space) -> Array:
    """diag + (lower + upper) cos t + 1j (upper - lower) sin t, at t = 2 pi k / n."""
    amplitude, skew, at_zero, middle, at_pi = map(space.scalar, _anchors(lower, diag, upper))
    return angles.ellipse(n, amplitude, (at_zero, middle, at_pi), skew, space)


def modulus_range(lower: Scalar, diag: Scalar, upper: Scalar, n: int) -> tuple[float, float]:
    """The smallest and the largest |eigenvalue|, in O(1).

    They lie beside the turning points of |eigenvalue|**2, a trigonometric polynomial in t.
    """
    taps = np.array([upper, diag, lower], dtype=complex)
    taps /= np.abs(taps).max() or 1
    taps[np.abs(taps) < 1e-30] = 0
    slope = np.convolve(taps, taps[::-1].conj()) * [2, 1, 0, -1, -2]
    # Near a zero the turning point is ill conditioned, and the zero itself is not.
    turns = np.angle([1, -1, *np.roots(slope), *np.roots(taps)]) / (2 * np.pi)
    nearby = {(round(n * Fraction(turn)) + step) % n for turn in turns for step in (-1, 0, 1)}

    amplitude, skew, at_zero, _, at_pi = _anchors(lower, diag, upper)
    moduli = []
    for k in nearby:
        sine, cosine = angles.sin_pi(k, n), angles.cos_pi(k, n)
        near_zero = abs(sine) < abs(cosine)
        even = at_zero - 2 * amplitude * sine**2 if near_zero else at_pi + 2 * amplitude * cosine**2
        moduli.append(abs(even + 2j * skew * sine * cosine))
    return min(moduli), max(moduli)


def solver(lower: complex, diag: complex, upper: complex, n: int, space: Space) -> Plan:
    """By recurrences, for NumPy."""

    def by_spectrum() -> Plan:
        return convolver(spectrum(lower, diag, upper, n, space.working), space, inverted=True)

    return recurrence.ring_solver(lower, diag, upper, n, space, by_spectrum)


def solver_off_the_mean(
    lower: complex, diag: complex, upper: complex, n: int, space: Space
) -> Plan:
    """A solve for right-hand sides of mean zero, up to a constant; the taps may sum to zero."""
    noise = 4 * space.working.eps * (abs(lower) + abs(diag) + abs(upper))
    if n == 1:
        return np.zeros_like
    if abs(lower + diag + upper) > noise:
        return solver(lower, diag, upper, n, space)
    # The matrix is (S - I) (upper - lower/S).
    integrate = antidifference(n, space)
    if abs(upper - lower) <= noise:
        return lambda b: np.roll(integrate(integrate(b)), -1, axis=0) / upper
    rest = solver(-lower, upper, 0.0, n, space)
    return lambda b: rest(integrate(b))


def exact_inverse(lower: Rational, diag: Rational, upper: Rational, n: int) -> ExactMatrix:
    """Entry k of the first row is ((-upper)**k U(n-k) + (-lower)**(n-k) U(k)) / det."""
    scale = math.lcm(lower.denominator, diag.denominator, upper.denominator)
    low, mid, up = int(lower * scale), int(diag * scale), int(upper * scale)
    u = _sequence(lambda a, b: mid * b - low * up * a, 0, 1, n)
    lows, ups = (_sequence(lambda _, b, tap=tap: -tap * b, 1, -tap, n) for tap in (low, up))
    row = [scale * (ups[k] * u[n - k] + lows[n - k] * u[k]) for k in range(n)]
    return ExactCirculant.from_row(row, determinant(low, mid, up, n))


def exact_inverse_off_the_mean(
    lower: Rational, diag: Rational, upper: Rational, n: int
) -> ExactMatrix:
    """The inverse on vectors of mean zero, and zero on constants, for taps that sum to zero."""
    integrate = ExactCirculant.from_row([2 * j - n + 1 for j in range(n)], 2 * n)
    if n == 1:
        return integrate
    if lower != upper:
        return integrate @ exact_inverse(-lower, upper, 0, n)
    return (integrate @ integrate @ exact_inverse(1, 0, 0, n)).scaled(1 / Fraction(upper))


def _sequence(rule: Callable[..., int], first: int, second: int, last: int) -> list[int]:
    terms = [first, second]
    while len(terms) <= last:
        terms.append(rule(terms[-2], terms[-1]))
    return terms

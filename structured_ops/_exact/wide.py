"""Complex numbers of 120 digits, for the few scalars on which a closed form depends.

The 10**18-th power of a root needs its logarithm to 35 digits, and a root that is nearly double
loses three times as many. Unlike a `Ball`, a `Wide` has roots and logarithms, and no error bound.
"""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias


def _context(digits: int) -> decimal.Context:
    """Of our own, so that the caller's settings change nothing."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero]
    return decimal.Context(
        digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, 1, 0, [], traps
    )


_FULL, _SHORT = _context(120), _context(64)  # logarithms are slow, and do not cancel as far
_ZERO = Decimal(0)


class Wide:
    """`re + 1j * im`. Comparisons and `round` read the real part."""

    __slots__ = ("im", "re")

    def __init__(self, re: Decimal, im: Decimal = _ZERO) -> None:
        self.re, self.im = re, im

    @property
    def real(self) -> Wide:
        return Wide(self.re)

    @property
    def imag(self) -> Wide:
        return Wide(self.im)

    def conjugate(self) -> Wide:
        return Wide(self.re, self.im.copy_negate())

    def __bool__(self) -> bool:
        return bool(self.re or self.im)

    def __float__(self) -> float:
        return float(self.re)

    def __round__(self) -> int:
        return int(_FULL.to_integral_value(self.re))

    def rounded(self) -> float | complex:
        """The nearest Python number, which is a float if this is real."""
        return complex(float(self.re), float(self.im)) if self.im else float(self.re)

    def __lt__(self, other: Number) -> bool:
        return self.re < wide(other).re

    def __gt__(self, other: Number) -> bool:
        return self.re > wide(other).re

    def __neg__(self) -> Wide:
        return Wide(self.re.copy_negate(), self.im.copy_negate())

    def __abs__(self) -> Wide:
        return Wide(_FULL.sqrt(self._norm()) if self.im else self.re.copy_abs())

    def _norm(self) -> Decimal:
        return _FULL.fma(self.re, self.re, _FULL.multiply(self.im, self.im))

    def __add__(self, other: Number) -> Wide:
        other = wide(other)
        return Wide(_FULL.add(self.re, other.re), _FULL.add(self.im, other.im))

    def __sub__(self, other: Number) -> Wide:
        return self + -wide(other)

    def __rsub__(self, other: Number) -> Wide:
        return -self + other

    def __mul__(self, other: Number) -> Wide:
        a, b, times = self, wide(other), _FULL.multiply
        if not (a.im or b.im):
            return Wide(times(a.re, b.re))
        re = _FULL.subtract(times(a.re, b.re), times(a.im, b.im))
        return Wide(re, _FULL.add(times(a.re, b.im), times(a.im, b.re)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Number) -> Wide:
        other = wide(other)
        if other.im:
            return self * other.conjugate() / Wide(other._norm())
        return Wide(_FULL.divide(self.re, other.re), _FULL.divide(self.im, other.re))

    def __rtruediv__(self, other: Number) -> Wide:
        return wide(other) / self

    def __pow__(self, p: int) -> Wide:
        if p < 0:
            return (1 / self) ** -p
        if p and not self.im:
            return Wide(_FULL.power(self.re, p))
        result = ONE
        for bit in bin(p)[2:]:
            result = result * result * self if bit == "1" else result * result
        return result

    def sqrt(self) -> Wide:
        """The principal root."""
        if not self:
            return self
        large = Wide(_FULL.sqrt(((abs(self) + abs(self.real)) / 2).re))
        small = abs(self.imag) / (2 * large)
        re, im = (small, large) if self.re < 0 else (large, small)
        return Wide(re.re, im.re.copy_negate() if self.im < 0 else im.re)

    def log_modulus(self) -> Wide:
        """To 64 digits."""
        return Wide(_SHORT.ln(abs(self).re))

    def turns(self) -> Wide:
        """The argument over 2 pi, in (-1/2, 1/2]."""
        if not self.im:
            return wide(0.5 if self.re < 0 else 0)
        return _argument(self) / (2 * pi())

    def exp(self) -> Wide:
        size = Wide(_FULL.exp(self.re))
        return size * unit_root(self.imag / (2 * pi())) if self.im else size


Number: TypeAlias = Wide | complex | Fraction
ONE = Wide(Decimal(1))


def wide(value: Any) -> Wide:
    """From any Python or NumPy number."""
    if isinstance(value, Wide):
        return value
    if isinstance(value, int):
        return Wide(Decimal(value))
    value = value.item() if hasattr(value, "item") else value
    return Wide(*(_FULL.divide(*part.as_integer_ratio()) for part in (value.real, value.imag)))


def _argument(z: Wide) -> Wide:
    """Halve the angle until the series of its arctangent is short."""
    halvings = 6
    for _ in range(halvings):
        z = z.sqrt()
    with decimal.localcontext(_FULL):
        tangent = z.im / z.re
        square, total = tangent * tangent, _ZERO
        for odd in range(91, 0, -2):
            total = Decimal(1) / odd - square * total
        return Wide(tangent * total * 2**halvings)


@cache
def pi() -> Wide:
    return _argument(-ONE)


@cache
def log_two() -> Wide:
    return wide(2).log_modulus()


def unit_root(turns: Wide) -> Wide:
    """exp(2j pi turns), exact at the quarter turns."""
    quarters = round(4 * turns)
    angle = 2 * pi() * (turns - wide(quarters) / 4)
    with decimal.localcontext(_FULL):
        square, total = angle.re * angle.re, _ZERO
        for even in range(80, 0, -2):
            total = 1 - square * total / (even * (even + 1))
        sine = angle.re * total
        return Wide((1 - sine * sine).sqrt(), sine) * 1j ** (quarters % 4)


# Stirling's series: the coefficients of 1/k, 1/k**3, ...
_STIRLING = (Fraction(1, 12), Fraction(-1, 360), Fraction(1, 1260), Fraction(-1, 1680))


def log_factorial(k: int) -> Wide:
    """With an absolute error below 1e-20."""
    if k < 100:
        return wide(math.factorial(k)).log_modulus()
    series = sum(term / k ** (2 * place + 1) for place, term in enumerate(_STIRLING))
    return wide(k).log_modulus() * (2 * k + 1) / 2 - k + _log_root_two_pi() + series


@cache
def _log_root_two_pi() -> Wide:
    return (2 * pi()).log_modulus() / 2

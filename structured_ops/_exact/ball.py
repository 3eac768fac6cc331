"""Complex floating-point numbers of any precision and range, with a rigorous error bound.

A determinant at n = 10**18 needs the n-th power of a root to far more digits than a float has.
The `decimal` module has neither complex numbers nor the range, and mpmath is not a dependency.
"""

from __future__ import annotations

import math
from fractions import Fraction


class Ball:
    """The disc of radius `error` about `re + 1j * im`, all times `2**exponent`."""

    __slots__ = ("bits", "error", "exponent", "im", "re")

    def __init__(self, re: int, im: int, bits: int, exponent: int = 0, error: int = 0) -> None:
        excess = (abs(re) | abs(im) | error).bit_length() - bits
        if excess > 0:
            re, im, error = _shifted(re, im, error, excess)
            exponent += excess
        self.re, self.im, self.bits, self.exponent, self.error = re, im, bits, exponent, error

    def __bool__(self) -> bool:
        """False only for an exact zero."""
        return bool(self.re or self.im or self.error)

    def _lift(self, other: Ball | int) -> Ball:
        return other if isinstance(other, Ball) else Ball(other, 0, self.bits)

    def __neg__(self) -> Ball:
        return Ball(-self.re, -self.im, self.bits, self.exponent, self.error)

    def conjugate(self) -> Ball:
        return Ball(self.re, -self.im, self.bits, self.exponent, self.error)

    def __add__(self, other: Ball | int) -> Ball:
        high, low = self, self._lift(other)
        if not (high and low):
            return high or low
        if high.exponent < low.exponent:
            high, low = low, high
        gap = high.exponent - low.exponent
        up = min(gap, 2 * self.bits)
        re, im, error = _shifted(low.re, low.im, low.error, gap - up)
        re, im, error = re + (high.re << up), im + (high.im << up), error + (high.error << up)
        return Ball(re, im, self.bits, high.exponent - up, error)

    def __sub__(self, other: Ball | int) -> Ball:
        return self + -other

    def __mul__(self, other: Ball | int) -> Ball:
        a, b = self, self._lift(other)
        error = a.error * (abs(b.re) + abs(b.im) + b.error) + b.error * (abs(a.re) + abs(a.im))
        re, im = a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re
        return Ball(re, im, self.bits, a.exponent + b.exponent, error)

    __radd__ = __add__
    __rmul__ = __mul__

    def __floordiv__(self, other: Ball | int) -> Ball:
        """True division, spelled as the formulas spell an exact division of integers."""
        other = self._lift(other)
        size, shift = other.re**2 + other.im**2, 3 * self.bits
        if not size > 4 * other.error**2:
            raise ZeroDivisionError("the divisor is too close to zero")
        re, im = (other.re << shift) // size, (-other.im << shift) // size
        error = 3 + (2 * other.error << shift) // size
        return self * Ball(re, im, self.bits, -other.exponent - shift, error)

    def __pow__(self, p: int) -> Ball:
        result = self._lift(1)
        for bit in bin(p)[2:]:
            result = result * result * self if bit == "1" else result * result
        return result

    def is_sharp(self) -> bool:
        """Whether the value is known to more than double precision, or is exactly zero."""
        return self.error << 80 <= abs(self.re) + abs(self.im)

    def polar(self) -> tuple[complex, float]:
        """The sign and the log of the modulus."""
        length = (abs(self.re) | abs(self.im)).bit_length() - 1
        if length < 0:
            return 0j, -math.inf
        leading = complex(self.re / 2**length, self.im / 2**length)
        logarithm = math.log(abs(leading)) + (self.exponent + length) * math.log(2)
        return leading / abs(leading), logarithm

    def __complex__(self) -> complex:
        return complex(self._float(self.re), self._float(self.im))

    def _float(self, mantissa: int) -> float:
        size = mantissa.bit_length() + self.exponent
        if not mantissa or size < -1100:
            return 0.0
        try:
            return float(mantissa * Fraction(2) ** min(self.exponent, 1100))
        except OverflowError:
            return math.inf if mantissa > 0 else -math.inf


def _shifted(re: int, im: int, error: int, count: int) -> tuple[int, int, int]:
    """Drop `count` low bits, and add what is lost to the error."""
    if not count:
        return re, im, error
    low = re | im
    inexact = low and (low & -low).bit_length() <= count
    return re >> count, im >> count, (error >> count) + (error > 0) + (2 if inexact else 0)

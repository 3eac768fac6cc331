"""Closed-form determinants: one formula gives the exact value, the float and the logarithm."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

from .._arrays.limits import check_size
from .._arrays.long_work import warn_if_long
from .ball import Ball
from .work import fraction, gcd_cost, product_cost

Ring: TypeAlias = Any  # an int, or a number with an error bound
Rational: TypeAlias = int | Fraction

# A root of unity that solves a quadratic with complex rational coefficients has an order that
# divides this. So whether such a determinant vanishes at order n shows at order gcd(n, 24).
UNITY_PERIOD = 24


class ClosedForm:
    """A determinant of order `n`, given by `formula(*parameters)`.

    The formula uses +, -, *, ** and exact //, and is homogeneous of degree n. It is called with
    the parameters scaled to integers: ints for an exact value, and balls otherwise.
    """

    def __init__(self, formula: Callable[..., Ring], parameters: Sequence[Any], n: int) -> None:
        self.formula, self.parameters, self._n = formula, parameters, n

    @cached_property
    def _parts(self) -> list[tuple[Fraction, Fraction]]:
        return [(Fraction(p.real), Fraction(p.imag)) for p in self.parameters]

    @cached_property
    def _scale(self) -> int:
        return math.lcm(*(part.denominator for pair in self._parts for part in pair))

    @cached_property
    def _integers(self) -> list[tuple[int, int]]:
        return [(int(re * self._scale), int(im * self._scale)) for re, im in self._parts]

    def _scaled_ball(self) -> Ball | None:
        """The formula's value, with more and more digits until its cancellation is outrun.

        None if that takes sixteen times the digits of the first try, which leaves only a zero.
        """
        size = max((abs(part).bit_length() for pair in self._integers for part in pair), default=0)
        start = 192 + 4 * size + 4 * self._n.bit_length()
        for bits in (start << doubling for doubling in range(5)):
            value = Ball(0, 0, bits) + self.formula(*(Ball(*z, bits) for z in self._integers))
            if value.is_sharp():
                return value
        return None

    def approximate(self) -> Ball:
        value = self._scaled_ball()
        if value is None:
            return Ball(0, 0, 1)
        if self._scale == 1:
            return value
        return value // Ball(self._scale, 0, value.bits) ** self._n

    def exact(self) -> Rational:
        if any(im for _, im in self._integers):
            raise ValueError("exact results are rational numbers, and a parameter is not real")
        estimate = self._scaled_ball()
        if estimate is not None and not estimate:
            return 0
        if estimate is None:
            bits = self._n * math.log2(1 + sum(abs(re) for re, _ in self._integers))
        else:
            bits = estimate.polar()[1] / math.log(2)
        scale_bits = self._n * math.log2(self._scale)
        cost = 3 * product_cost(bits) + gcd_cost(bits, scale_bits)
        _check_determinant(bits + scale_bits, cost)
        value = self.formula(*(re for re, _ in self._integers))
        return value if self._scale == 1 else simplest(fraction(value, self._scale**self._n))

    def vanishes(self) -> bool:
        estimate = self._scaled_ball()
        return self.exact() == 0 if estimate is None else not estimate


def simplest(value: Rational) -> Rational:
    return value.numerator if value.denominator == 1 else value


def checked_power(base: Rational, p: int) -> Rational:
    bits = math.log2(max(abs(base.numerator), 1)) + math.log2(base.denominator)
    _check_determinant(bits * abs(p), product_cost(bits * abs(p) / 2))
    return simplest(Fraction(base) ** p)


def _check_determinant(bits: float, operations: float) -> None:
    check_size(bits / 8, "the exact determinant")
    warn_if_long(f"an exact determinant of {bits * math.log10(2):.1e} digits", operations)


def lucas(p: Ring, q: Ring, n: int) -> tuple[Ring, Ring, Ring]:
    """U(n), U(n + 1) and V(n) in O(log n) products.

    With r, s the roots of z**2 - p z + q: U(n) = (r**n - s**n) / (r - s), V(n) = r**n + s**n.
    """
    one = p * 0 + 1
    u, u_next, v, v_next, q_power = 0 * one, one, 2 * one, p, one
    for bit in bin(n)[2:]:
        u_odd, v_odd = u_next * v - q_power, v * v_next - p * q_power
        if bit == "1":
            q_next = q_power * q
            u, u_next, v, v_next = u_odd, u_next * v_next, v_odd, v_next * v_next - 2 * q_next
            q_power = q_power * q_next
        else:
            u, u_next, v, v_next = u * v, u_odd, v * v - 2 * q_power, v_odd
            q_power = q_power * q_power
    return u, u_next, v


def lucas_u(p: Ring, q: Ring, n: int) -> Ring:
    """U(n), recognised as zero even where n is too large to compute it exactly."""
    return lucas(p, q, math.gcd(n, UNITY_PERIOD))[0] and lucas(p, q, n)[0]

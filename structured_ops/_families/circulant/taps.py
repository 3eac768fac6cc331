"""The algebra of circulants with a few nonzero diagonals."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._arrays import Scalar, Space, is_foreign
from ..._arrays.numerics import is_zero

MAX_TAPS = 65  # a product with more is held as a spectrum
_MAX_POWER = 32


class Progression(NamedTuple):
    """S**centre * (lower * S**-spacing + diag + upper * S**spacing), with S the cyclic shift."""

    centre: int
    spacing: int
    lower: Scalar
    diag: Scalar
    upper: Scalar


class Taps:
    """The sum of value * S**offset over `values`, plus `constant` in every entry.

    Offsets are distinct, and in (-n/2, n/2].
    """

    def __init__(self, pairs: Iterable[tuple[int, Scalar]], n: int, constant: Scalar = 0) -> None:
        merged: dict[int, Scalar] = {}
        for offset, value in pairs:
            offset = n // 2 - (n // 2 - offset) % n
            merged[offset] = merged[offset] + value if offset in merged else value
        self.values = {at: value for at, value in sorted(merged.items()) if not is_zero(value)}
        self.n, self.constant, self.has_constant = n, constant, not is_zero(constant)

    @property
    def is_tridiagonal(self) -> bool:
        return not self.has_constant and self.values.keys() <= {-1, 0, 1}

    def mapped(self, f: Callable[[Scalar], Scalar]) -> Taps:
        constant = f(self.constant) if self.has_constant else 0
        return Taps(((at, f(value)) for at, value in self.values.items()), self.n, constant)

    def transposed(self) -> Taps:
        return Taps(((-at, value) for at, value in self.values.items()), self.n, self.constant)

    def __add__(self, other: Taps) -> Taps:
        pairs = [*self.values.items(), *other.values.items()]
        return Taps(pairs, self.n, self.constant + other.constant)

    def times(self, other: Taps, space: Space) -> Taps | None:
        """The product, if it stays short and within the range of `space`."""
        if len(self.values) * len(other.values) > MAX_TAPS**2:
            return None
        pairs = [(i + j, a * b) for i, a in self.values.items() for j, b in other.values.items()]
        constant: Scalar = 0
        if self.has_constant:
            constant = self.constant * (sum(other.values.values()) + self.n * other.constant)
        if other.has_constant:
            constant = constant + other.constant * sum(self.values.values())
        result = Taps(pairs, self.n, constant)
        largest = float(np.finfo(space.dtype).max)
        fits = all(is_foreign(v) or abs(v) <= largest for v in (constant, *result.values.values()))
        return result if fits and len(result.values) <= MAX_TAPS else None

    def power(self, p: int, space: Space) -> Taps | None:
        """A power p != 0, if it stays short."""
        if len(self.values) == 1 and not self.has_constant:
            ((offset, value),) = self.values.items()
            if not is_foreign(value) and value in (1, -1):
                return Taps([(offset * p, value ** (p % 2))], self.n)
            if p == -1:
                inverse = Fraction(1, value) if isinstance(value, (int, Fraction)) else 1 / value
                if is_foreign(inverse) or cmath.isfinite(inverse):
                    return Taps([(-offset, inverse)], self.n)
        if not 0 < p <= _MAX_POWER:
            return None
        result: Taps | None = self
        for _ in range(p - 1):
            result = result and result.times(self, space)
        return result

    def progression(self) -> Progression | None:
        """The taps as three equally spaced ones, some perhaps zero, if they are that."""
        offsets, values = list(self.values), self.values
        if values.keys() <= {-1, 0, 1}:
            return Progression(0, 1, values.get(-1, 0), values.get(0, 0), values.get(1, 0))
        if len(offsets) == 1:
            return Progression(offsets[0], 1, 0, values[offsets[0]], 0)
        if len(offsets) == 2:
            return Progression(offsets[0], offsets[1] - offsets[0], 0, *values.values())
        for low, mid, high in permutations(offsets) if len(offsets) == 3 else ():
            if (low + high - 2 * mid) % self.n == 0:
                return Progression(mid, high - mid, values[low], values[mid], values[high])
        return None

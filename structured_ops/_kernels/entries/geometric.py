"""Powers and geometric sums with exponents up to 2**62, to a few units in the last place."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Indices
from ..._exact.wide import ONE, Wide, log_two, wide

_LARGEST_EXPONENT = 2**60  # so that sums of a few cannot wrap
_BLOCK = 2**13  # temporary arrays of this length stay in the cache
NEARLY_ONE = 1e-34  # a ratio this near to 1 acts as 1, at every exponent


@dataclass(frozen=True)
class Scaled:
    """`mantissa * 2**exponent`: a factor may leave the range of a float if the product does not."""

    mantissa: Array
    exponent: Array

    @staticmethod
    def of(value: Wide) -> Scaled:
        size = abs(value)
        if value and not 1e-300 < float(size) < 1e300:
            return Scaled.exp(size.log_modulus()) * (value / size).rounded()
        exponent = math.frexp(float(size))[1]
        return Scaled(value.rounded() * 2.0**-exponent, exponent)

    @staticmethod
    def exp(logarithm: Wide) -> Scaled:
        bits = logarithm / log_two()
        whole = round(bits)
        exponent = min(max(whole, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
        return Scaled(2.0 ** float(bits - whole), exponent)

    @staticmethod
    def power(base: Wide, p: int) -> Scaled:
        if not base or abs(p) < 2**32:
            return Scaled.of(base**p if p else ONE)
        return Scaled.exp(p * base.log_modulus()) * ((base / abs(base)) ** p).rounded()

    @staticmethod
    def table(values: Sequence[Wide]) -> Scaled:
        items = [Scaled.of(value) for value in values]
        return Scaled(np.array([x.mantissa for x in items]), np.array([x.exponent for x in items]))

    def __getitem__(self, index: Indices) -> Scaled:
        return Scaled(self.mantissa[index], self.exponent[index])

    def __mul__(self, other: Scaled | Array) -> Scaled:
        if isinstance(other, Scaled):
            return Scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)
        return Scaled(self.mantissa * other, self.exponent)

    @np.errstate(over="ignore", under="ignore")
    def rounded(self) -> Array:
        exponent = np.clip(self.exponent, -5000, 5000).astype(np.intc)
        if not np.iscomplexobj(self.mantissa):
            return np.ldexp(self.mantissa, exponent)
        result = np.array(np.ldexp(self.mantissa.real, exponent), complex)
        result.imag = np.ldexp(self.mantissa.imag, exponent)
        return result


class Multiples:
    """The multiples of a real number, less a nearby integer."""

    def __init__(self, step: Wide) -> None:
        head = round(step * 2**64)
        self.step = float(step)
        self._head = np.int64((head + 2**63) % 2**64 - 2**63)
        self._tail = float(step - wide(head) / 2**64)

    def __call__(self, k: Indices) -> Array:
        # The integer product wraps, which drops the whole part exactly.
        return np.multiply(k, self._head) * 2.0**-64 + k * self._tail


class Geometric:
    """The sequence ratio**k."""

    def __init__(self, ratio: Wide) -> None:
        self._ratio, self._gap = ratio, (ratio - 1).rounded()
        self._bits = Multiples(ratio.log_modulus() / log_two() if ratio else ratio)
        self._turns = Multiples(ratio.turns()) if ratio.im else None
        self._alternates = ratio < 0 and not ratio.im
        self.bits_per_step = abs(self._bits.step) if ratio else math.inf

    def powers(self, k: Indices) -> Scaled:
        if not self._ratio:
            return Scaled(1.0 * (k == 0), np.zeros_like(k))
        fraction = self._bits(k)
        whole = np.rint(k * self._bits.step - fraction)
        mantissa = np.exp2(fraction)
        if self._turns is not None:
            mantissa = mantissa * np.exp(2j * np.pi * self._turns(k))
        elif self._alternates:
            mantissa = mantissa * (1 - 2 * (k & 1))
        return Scaled(
            mantissa, np.clip(whole, -_LARGEST_EXPONENT, _LARGEST_EXPONENT).astype(np.int64)
        )

    def sums(self, k: Indices) -> Array:
        """1 + ratio + ... + ratio**(k - 1), for a ratio of modulus at most 1."""
        if not self._ratio:
            return 1.0 * (k > 0)
        if abs(self._gap) < NEARLY_ONE:
            return 1.0 * k
        logarithm = k * (self._bits.step * math.log(2))
        if self._turns is not None:
            return np.expm1(logarithm + 2j * np.pi * self._turns(k)) / self._gap
        change = np.expm1(logarithm)
        return (np.where(k & 1, -2 - change, change) if self._alternates else change) / self._gap


def in_blocks(formula: Callable[..., Array], *indices: Indices) -> Array:
    """An elementwise formula on index arrays that broadcast. It is given short 1-D pieces."""
    arrays = np.broadcast_arrays(*(np.asarray(index, np.int64) for index in indices))
    flat, starts = [array.ravel() for array in arrays], range(0, arrays[0].size or 1, _BLOCK)
    pieces = [formula(*(array[at : at + _BLOCK] for array in flat)) for at in starts]
    return np.concatenate(pieces).reshape(arrays[0].shape)


def modular_product(k: Indices, factor: int, modulus: int) -> Indices:
    """k * factor % modulus without overflow, for 0 <= k < modulus."""
    factor %= modulus
    if factor * modulus < 2**63:
        return k * factor % modulus
    return np.asarray(np.asarray(k, object) * factor % modulus, np.int64)

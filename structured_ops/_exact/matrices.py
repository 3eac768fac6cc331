"""Rational matrices: integer numerators over one denominator."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from .._arrays import Array, Indices
from .._arrays.limits import check_dense, check_size
from .._arrays.long_work import warn_if_long
from . import flint
from .convolution import convolution_cost, cyclic_convolution
from .determinant import Rational, simplest
from .work import common_divisor, fraction, gcd_cost, interruptibly, product_cost

T = TypeVar("T")

_SINGULAR = "the matrix is exactly singular, so it has no inverse; see pinv"


class ExactMatrix:
    shape: tuple[int, int]

    def __init__(self, values: Any, denominator: int = 1) -> None:
        """`values` is an array of ints and Fractions, laid out as the subclass says."""
        values = np.asarray(values, dtype=object)
        common = math.lcm(*{value.denominator for value in values.flat})
        numerators = [value.numerator * (common // value.denominator) for value in values.flat]
        divisor = common_divisor(common * denominator, *numerators)
        divisor = divisor if denominator > 0 else -divisor
        self.numerators = np.array(numerators, dtype=object).reshape(values.shape) // divisor
        self.denominator = common * denominator // divisor

    def _gather(self, i: Indices, j: Indices) -> Array:
        raise NotImplementedError

    def _product(self, other: Self) -> Array:
        raise NotImplementedError

    def _product_cost(self, bits: float) -> float:
        """The operations in a product of two such matrices with numerators of this size."""
        raise NotImplementedError

    def _identity(self) -> Self:
        raise NotImplementedError

    def _largest_row_sum(self) -> int:
        raise NotImplementedError

    def transposed(self) -> Self:
        raise NotImplementedError

    def entries(self, i: Indices, j: Indices) -> Array:
        numerators = self._gather(i, j)
        if self.denominator == 1:
            return numerators
        distinct, bits = set(numerators.flat), self.denominator.bit_length()
        warn_if_long("reducing the exact entries", len(distinct) * gcd_cost(bits, bits))
        fractions = {value: fraction(value, self.denominator) for value in distinct}
        return np.frompyfunc(fractions.get, 1, 1)(numerators)

    def dense(self) -> ExactDense:
        check_dense(self.shape, 8)
        i, j = np.ogrid[: self.shape[0], : self.shape[1]]
        return ExactDense(self._gather(i, j), self.denominator)

    def _alike(self, other: ExactMatrix) -> tuple[Any, Any]:
        if type(self) is type(other) and self.numerators.shape == other.numerators.shape:
            return self, other
        return self.dense(), other.dense()

    def __add__(self, other: ExactMatrix) -> ExactMatrix:
        a, b = self._alike(other)
        numerators = a.numerators * b.denominator + b.numerators * a.denominator
        return type(a)(numerators, a.denominator * b.denominator)

    def __matmul__(self, other: ExactMatrix) -> ExactMatrix:
        a, b = self._alike(other)
        return type(a)(a._product(b), a.denominator * b.denominator)

    def scaled(self, factor: Rational) -> Self:
        return type(self)(self.numerators * factor.numerator, self.denominator * factor.denominator)

    def power(self, p: int) -> ExactMatrix:
        """For p >= 0."""
        bits = math.log2(max(self._largest_row_sum(), 1)) * self.numerators.size
        check_size(p * (bits + math.log2(self.denominator)) / 8, "the exact power")
        warn_if_long("the exact power", self._product_cost(p * bits / self.numerators.size / 2))
        result: ExactMatrix = self._identity()
        for bit in bin(p)[2:]:
            result = result @ result @ self if bit == "1" else result @ result
        return result

    def _minor_words(self, count: int) -> float:
        """The machine words that a determinant can fill. Refuses `count` such numbers."""
        bits = math.log2(max(self._largest_row_sum(), self.denominator)) * self.shape[0]
        check_size(count * bits / 8, "the exact result")
        return 1 + bits / 64

    def det(self) -> Rational:
        determinant = self._integer_det(self._minor_words(1))
        return simplest(fraction(determinant, self.denominator ** self.shape[0]))

    def _by_flint(self, what: str, operations: float, function: Callable[[Any], T]) -> T:
        flint.required_flint()
        what = f"an exact {what} of order {self.shape[0]}"
        return interruptibly(what, operations, function, self.numerators.tolist())

    def _integer_det(self, words: float) -> int:
        cost = self.shape[0] ** 3 * words / 16
        return self.dense()._by_flint("determinant", cost, flint.matrix_determinant)

    def inverse(self) -> ExactMatrix:
        dense = self.dense()
        cost = 4 * self.shape[0] ** 3 * dense._minor_words(dense.numerators.size)
        if (inverse := dense._by_flint("inverse", cost, flint.matrix_inverse)) is None:
            raise np.linalg.LinAlgError(_SINGULAR)
        return ExactDense(np.array(inverse[0], dtype=object) * self.denominator, inverse[1])


class ExactDense(ExactMatrix):
    """Holds every entry."""

    def __init__(self, values: Any, denominator: int = 1) -> None:
        super().__init__(values, denominator)
        self.shape = (self.numerators.shape[0], self.numerators.shape[1])

    def _gather(self, i: Indices, j: Indices) -> Array:
        return self.numerators[i, j]

    def _product(self, other: Self) -> Array:
        a, b, what = self.numerators, other.numerators, "an exact product of dense matrices"
        bits = max(matrix._largest_row_sum().bit_length() for matrix in (self, other))
        cost = self._product_cost(bits) * other.shape[1] / self.shape[1]
        if flint.optional_flint() is None:
            return interruptibly(what, cost, operator.matmul, a, b)
        rows = interruptibly(what, cost, flint.matrix_product, a.tolist(), b.tolist())
        return np.array(rows, dtype=object)

    def _product_cost(self, bits: float) -> float:
        each = 40 + product_cost(bits) if flint.optional_flint() is None else 1 + bits / 16
        return self.numerators.size * self.shape[1] * each

    def _identity(self) -> Self:
        return type(self)(np.eye(self.shape[0], dtype=object))

    def _largest_row_sum(self) -> int:
        return int(np.abs(self.numerators).sum(axis=1).max())

    def dense(self) -> ExactDense:
        return self

    def transposed(self) -> Self:
        return type(self)(self.numerators.T, self.denominator)


class ExactDiagonal(ExactMatrix):
    """Holds the diagonal."""

    def __init__(self, values: Any, denominator: int = 1) -> None:
        super().__init__(values, denominator)
        self.shape = (self.numerators.size, self.numerators.size)

    def _gather(self, i: Indices, j: Indices) -> Array:
        return np.where(i == j, self.numerators[np.asarray(i), ...], 0)

    def _product(self, other: Self) -> Array:
        return self.numerators * other.numerators

    def _product_cost(self, bits: float) -> float:
        return self.numerators.size * product_cost(bits)

    def _identity(self) -> Self:
        return type(self)([1] * self.shape[0])

    def _largest_row_sum(self) -> int:
        return int(np.abs(self.numerators).max())

    def transposed(self) -> Self:
        return self

    def _integer_det(self, words: float) -> int:
        warn_if_long("the exact determinant", self.shape[0] * words)
        return math.prod(self.numerators)

    def inverse(self) -> ExactMatrix:
        if not self.numerators.all():
            raise np.linalg.LinAlgError(_SINGULAR)
        return ExactDiagonal([fraction(self.denominator, value) for value in self.numerators])


class ExactCirculant(ExactMatrix):
    """Holds the first column, in the shape of the periodic grid."""

    def __init__(self, values: Any, denominator: int = 1) -> None:
        super().__init__(values, denominator)
        self.shape = (self.numerators.size, self.numerators.size)

    @classmethod
    def from_row(cls, row: Sequence[Rational] | Array, denominator: int = 1) -> Self:
        return cls(row, denominator).transposed()

    def _gather(self, i: Indices, j: Indices) -> Array:
        return self.numerators.ravel()[grid_difference(i, j, self.numerators.shape)]

    def _product(self, other: Self) -> Array:
        return cyclic_convolution(self.numerators, other.numerators)

    def _product_cost(self, bits: float) -> float:
        return convolution_cost(2 * bits * self.numerators.size * 2**self.numerators.ndim)

    def _identity(self) -> Self:
        return type(self)(np.eye(1, self.shape[0], dtype=object).reshape(self.numerators.shape))

    def _largest_row_sum(self) -> int:
        return int(np.abs(self.numerators).sum())

    def transposed(self) -> Self:
        row = self._gather(0, np.arange(self.shape[0]))
        return type(self)(row.reshape(self.numerators.shape), self.denominator)

    def kron(self, other: ExactCirculant, summed: bool = False) -> ExactMatrix:
        if summed:
            return self.kron(other._identity()) + self._identity().kron(other)
        numerators = np.multiply.outer(self.numerators, other.numerators)
        return ExactCirculant(numerators, self.denominator * other.denominator)

    def _euclid_cost(self, words: float) -> float:
        """Of the half-gcd algorithm on the column and x**n - 1, modulo a prime for each word."""
        return 10 * words * self.shape[0] * math.log2(self.shape[0]) ** 2

    def _integer_det(self, words: float) -> int:
        if self.numerators.ndim > 1:
            return super()._integer_det(words)
        return self._by_flint("determinant", self._euclid_cost(words), flint.circulant_determinant)

    def inverse(self) -> ExactMatrix:
        n = self.shape[0]
        if self.numerators.ndim > 1:
            dense = super().inverse()
            column = dense.numerators[:, 0].reshape(self.numerators.shape)
            return ExactCirculant(column, dense.denominator)
        cost = 8 * self._euclid_cost(self._minor_words(n))
        if (inverse := self._by_flint("inverse", cost, flint.circulant_inverse)) is None:
            raise np.linalg.LinAlgError(_SINGULAR)
        return ExactCirculant([value * self.denominator for value in inverse[0]], inverse[1])


def grid_difference(i: Indices, j: Indices, grid: Sequence[int]) -> Indices:
    """The flat index of point i minus point j, on a periodic grid flattened in C order."""
    difference, stride = 0, 1
    for size in reversed(grid):
        difference = difference + (i // stride - j // stride) % size * stride
        stride *= size
    return difference

"""Rational matrices: integer numerators over one denominator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np

from .._arrays import Array, Indices
from .._arrays.limits import check_dense, check_size
from .convolution import cyclic_convolution
from .determinant import Rational, simplest
from .flint import optional_flint, required_flint

_SINGULAR = "the matrix is exactly singular, so it has no inverse; see pinv"


class ExactMatrix:
    shape: tuple[int, int]

    def __init__(self, values: Any, denominator: int = 1) -> None:
        """`values` is an array of ints and Fractions, laid out as the subclass says."""
        values = np.asarray(values, dtype=object)
        common = math.lcm(*{value.denominator for value in values.flat})
        numerators = [value.numerator * (common // value.denominator) for value in values.flat]
        divisor = math.gcd(common * denominator, *numerators) * (1 if denominator > 0 else -1)
        self.numerators = np.array(numerators, dtype=object).reshape(values.shape) // divisor
        self.denominator = common * denominator // divisor

    def _gather(self, i: Indices, j: Indices) -> Array:
        raise NotImplementedError

    def _product(self, other: Self) -> Array:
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
        fractions = {value: Fraction(value, self.denominator) for value in set(numerators.flat)}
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
        result: ExactMatrix = self._identity()
        for bit in bin(p)[2:]:
            result = result @ result @ self if bit == "1" else result @ result
        return result

    def _check_minors(self, count: int) -> None:
        """Refuse `count` numbers as large as a determinant can be."""
        bits = math.log2(max(self._largest_row_sum(), self.denominator)) * self.shape[0]
        check_size(count * bits / 8, "the exact result")

    def det(self) -> Rational:
        self._check_minors(1)
        return simplest(Fraction(self._integer_det(), self.denominator ** self.shape[0]))

    def _integer_det(self) -> int:
        return int(required_flint().fmpz_mat(self.dense().numerators.tolist()).det())

    def inverse(self) -> ExactMatrix:
        dense = self.dense()
        dense._check_minors(dense.numerators.size)
        try:
            inverse = required_flint().fmpz_mat(dense.numerators.tolist()).inv()
        except ZeroDivisionError:
            raise np.linalg.LinAlgError(_SINGULAR) from None
        numerators, denominator = inverse.numer_denom()
        return ExactDense(_integers(numerators.tolist()) * self.denominator, int(denominator))


class ExactDense(ExactMatrix):
    """Holds every entry."""

    def __init__(self, values: Any, denominator: int = 1) -> None:
        super().__init__(values, denominator)
        self.shape = (self.numerators.shape[0], self.numerators.shape[1])

    def _gather(self, i: Indices, j: Indices) -> Array:
        return self.numerators[i, j]

    def _product(self, other: Self) -> Array:
        if (flint := optional_flint()) is None:
            return self.numerators @ other.numerators
        a, b = (flint.fmpz_mat(m.numerators.tolist()) for m in (self, other))
        return _integers((a * b).tolist())

    def _identity(self) -> Self:
        return type(self)(np.eye(self.shape[0], dtype=object))

    def _largest_row_sum(self) -> int:
        return int(np.abs(self.numerators).sum(axis=1).max())

    def dense(self) -> ExactDense:
        return self

    def transposed(self) -> Self:
        return type(self)(self.numerators.T, self.denominator)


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

    def _polynomials(self, kind: str) -> tuple[Any, Any]:
        """The modulus x**n - 1, and the column as a polynomial."""
        make = getattr(required_flint(), kind)
        return make([-1, *[0] * (self.shape[0] - 1), 1]), make(self.numerators.tolist())

    def _integer_det(self) -> int:
        if self.numerators.ndim > 1:
            return super()._integer_det()
        modulus, column = self._polynomials("fmpz_poly")
        return int(modulus.resultant(column))

    def inverse(self) -> ExactMatrix:
        n = self.shape[0]
        if self.numerators.ndim > 1:
            dense = super().inverse()
            column = dense.numerators[:, 0].reshape(self.numerators.shape)
            return ExactCirculant(column, dense.denominator)
        self._check_minors(n)
        modulus, column = self._polynomials("fmpq_poly")
        divisor, _, inverse = modulus.xgcd(column)
        if divisor.degree() != 0:
            raise np.linalg.LinAlgError(_SINGULAR)
        numerators = [int(c) * self.denominator for c in inverse.numer().coeffs()]
        return ExactCirculant(numerators + [0] * (n - len(numerators)), int(inverse.denom()))


def grid_difference(i: Indices, j: Indices, grid: Sequence[int]) -> Indices:
    """The flat index of point i minus point j, on a periodic grid flattened in C order."""
    difference, stride = 0, 1
    for size in reversed(grid):
        difference = difference + (i // stride - j // stride) % size * stride
        stride *= size
    return difference


def _integers(rows: list[list[Any]]) -> Array:
    return np.array([[int(value) for value in row] for row in rows], dtype=object)

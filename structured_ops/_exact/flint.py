"""The optional dependency python-flint."""

from __future__ import annotations

import importlib
from typing import Any, TypeAlias

Rows: TypeAlias = list[list[int]]


def optional_flint() -> Any | None:
    try:
        return importlib.import_module("flint")
    except ImportError:
        return None


def required_flint() -> Any:
    if (flint := optional_flint()) is None:
        raise ImportError(
            "this exact result has no closed form and needs python-flint; install the 'exact' "
            "extra, structured_ops[exact]"
        )
    return flint


# These take and give Python's own integers, so that they can run in another process.


def integer_product(x: int, y: int) -> int:
    flint = required_flint()
    return int(flint.fmpz(x) * flint.fmpz(y))


def matrix_product(a: Rows, b: Rows) -> Rows:
    make = required_flint().fmpz_mat
    return _rows(make(a) * make(b))


def matrix_determinant(rows: Rows) -> int:
    return int(required_flint().fmpz_mat(rows).det())


def matrix_inverse(rows: Rows) -> tuple[Rows, int] | None:
    """The numerators and their denominator; None for a singular matrix."""
    try:
        numerators, denominator = required_flint().fmpz_mat(rows).inv().numer_denom()
    except ZeroDivisionError:
        return None
    return _rows(numerators), int(denominator)


def circulant_determinant(column: list[int]) -> int:
    make = required_flint().fmpz_poly
    return int(make(_modulus(len(column))).resultant(make(column)))


def circulant_inverse(column: list[int]) -> tuple[list[int], int] | None:
    """The numerators of the first column and their denominator; None for a singular matrix."""
    make, n = required_flint().fmpq_poly, len(column)
    divisor, _, inverse = make(_modulus(n)).xgcd(make(column))
    if divisor.degree() != 0:
        return None
    numerators = [int(value) for value in inverse.numer().coeffs()]
    return numerators + [0] * (n - len(numerators)), int(inverse.denom())


def _modulus(n: int) -> list[int]:
    """The coefficients of x**n - 1."""
    return [-1, *[0] * (n - 1), 1]


def _rows(matrix: Any) -> Rows:
    return [[int(value) for value in row] for row in matrix.tolist()]

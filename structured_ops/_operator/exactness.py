"""Exact results: an operator's history, replayed in rational arithmetic on demand."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import DOUBLE, EXACT, PYTHON_NUMBERS, Array, Indices
from .._exact.determinant import Rational, checked_power, simplest
from .._exact.matrices import ExactMatrix
from .algebra import Algebra, leaves
from .history import MAX_OPERATIONS, perform, replay

_LINEAR = ("__add__", "__mul__", "__truediv__", "transpose", "conj")
_RATIONAL = (*_LINEAR, "__matmul__", "__pow__", "inv", "kron", "kronsum")


def exact_value(op: Algebra) -> Leaf | Node:
    if op._rounded:
        raise ValueError(
            "this operator has no exact value: it comes from funm, or from more than "
            f"{MAX_OPERATIONS} chained operations"
        )
    if op._history is not None and op._history.operands:
        return replay(op._history.records(), _interpret)
    return Leaf(op)


def uniform(values: Array) -> Array:
    """All ints if they can be, and all Fractions if not."""
    whole = all(value.denominator == 1 for value in values.flat)
    return np.frompyfunc(int if whole else Fraction, 1, 1)(values)


class Leaf:
    """An operator whose parameters are its exact value."""

    def __init__(self, op: Algebra) -> None:
        self.op, self.shape = op, op.shape

    @cached_property
    def matrix(self) -> ExactMatrix:
        return self.op._exact_matrix()

    @cached_property
    def inverse(self) -> ExactMatrix:
        if (form := self.op._closed_determinant()) is not None and form.vanishes():
            raise np.linalg.LinAlgError("the matrix is exactly singular; see pinv")
        return self.op._exact_inverse()

    @cached_property
    def det(self) -> Rational:
        form = self.op._closed_determinant()
        return self.matrix.det() if form is None else form.exact()

    @cached_property
    def is_singular(self) -> bool:
        form = self.op._closed_determinant()
        return self.det == 0 if form is None else form.vanishes()

    def entries(self, i: Indices, j: Indices) -> Array:
        return self.op._entries(i, j, EXACT)


class Node:
    """An operation on exact values. Products keep their factors' closed forms."""

    shape: tuple[int, int]

    def __init__(self, action: str, operands: Sequence[Leaf | Node], number: Any) -> None:
        self.action, self.operands, self.number = action, operands, number
        (m, n), (p, q) = operands[0].shape, operands[-1].shape
        kron = action.startswith("kron")
        self.shape = (m * p, n * q) if kron else (n, m) if action == "transpose" else (m, q)

    @cached_property
    def matrix(self) -> ExactMatrix:
        first, last = self.operands[0], self.operands[-1]
        match self.action:
            case "__add__":
                return first.matrix + last.matrix
            case "__matmul__":
                return first.matrix @ last.matrix
            case "__mul__":
                return first.matrix.scaled(self.number)
            case "__pow__":
                base = first.inverse if self.number < 0 else first.matrix
                return base if abs(self.number) == 1 else base.power(abs(self.number))
            case "transpose":
                return first.matrix.transposed()
        return first.matrix.kron(last.matrix, summed=self.action == "kronsum")  # type: ignore[attr-defined]

    @cached_property
    def inverse(self) -> ExactMatrix:
        first, last = self.operands[0], self.operands[-1]
        match self.action:
            case "__matmul__" if self._has_square_factors:
                return last.inverse @ first.inverse
            case "__mul__" if self.number:
                return first.inverse.scaled(1 / Fraction(self.number))
            case "__pow__":
                return Node("__pow__", [first], -self.number).matrix
            case "transpose":
                return first.inverse.transposed()
        return self.matrix.inverse()

    @property
    def _has_square_factors(self) -> bool:
        summed = self.action in ("__add__", "kronsum")
        return not summed and all(op.shape[0] == op.shape[1] for op in self.operands)

    @cached_property
    def det(self) -> Rational:
        if not self._has_square_factors:
            return self.matrix.det()
        if self.is_singular:
            return 0
        result: Rational = checked_power(self.number, self.shape[0]) if self._scales else 1
        for op in self.operands:
            p = self.number if self.action == "__pow__" else self.shape[0] // op.shape[0]
            result *= checked_power(op.det, p) if p else 1
        return simplest(result)

    @property
    def _scales(self) -> bool:
        return self.action == "__mul__"

    @cached_property
    def is_singular(self) -> bool:
        if not self._has_square_factors:
            return self.det == 0
        if self.number == 0:
            return self._scales
        return any(op.is_singular for op in self.operands)

    def entries(self, i: Indices, j: Indices) -> Array:
        if self.action == "transpose":
            return self.operands[0].entries(j, i)
        if self._scales:
            return self.operands[0].entries(i, j) * self.number
        return self.matrix.entries(i, j)


def _interpret(action: Any, operands: list[Any], args: Any, kwargs: Any) -> Leaf | Node:
    if not operands:
        return Leaf(perform(action, operands, args, kwargs))
    numbers = [EXACT.scalar(arg) for arg in args] if action in _RATIONAL else []
    if action not in _RATIONAL or (action == "__pow__" and not isinstance(numbers[0], int)):
        name = "a fractional power" if action == "__pow__" else action
        raise ValueError(f"{name} has no exact value; use exact=False")
    if action == "conj":
        return operands[0]  # whatever is exact is real
    if action in _LINEAR and (narrow := _stays_closed(action, operands, numbers)) is not None:
        return Leaf(narrow)
    if action == "inv":
        return Node("__pow__", operands, -1)
    if action == "__truediv__":
        return Node("__mul__", operands, 1 / Fraction(numbers[0]))
    return Node(action, operands, numbers[0] if numbers else None)


def _stays_closed(action: str, operands: list[Any], numbers: list[Rational]) -> Algebra | None:
    """The result as a closed-form family, if its parameters can be computed without rounding."""
    if not all(isinstance(op, Leaf) and _is_made_of(op.op, PYTHON_NUMBERS) for op in operands):
        return None
    twins = [x.op._mapped(EXACT.scalar, DOUBLE) if x.op._linear else x.op for x in operands]
    result = perform(action, twins, numbers, {})
    unrounded = isinstance(result, Algebra) and _is_made_of(result, (int, Fraction))
    return result if unrounded and result._closed_determinant() is not None else None


def _is_made_of(op: Algebra, kinds: tuple[type, ...]) -> bool:
    parameters = leaves(list(op._parameters.values()))
    return bool(parameters) and all(isinstance(value, kinds) for value in parameters)

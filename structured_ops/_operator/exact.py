"""Exact results: the operations that made an operator, done again in rational arithmetic."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._arrays import DOUBLE, EXACT, PYTHON_NUMBERS, Array, Indices
from .._exact.determinant import Rational, checked_power, simplest
from .determinant import irreducible_factors
from .hooks import Factor, Hooks
from .storage import MAX_OPERATIONS, perform
from .tree import flattened, fold

_LINEAR = ("__add__", "__mul__", "__truediv__", "transpose", "conj")


def entries(op: Hooks, i: Indices, j: Indices) -> Array:
    """All ints if they can be, and all Fractions if not."""
    values = np.asarray(_exact_tree(op)._entries(i, j, EXACT), dtype=object)
    whole = all(value.denominator == 1 for value in values.flat)
    return np.frompyfunc(int if whole else Fraction, 1, 1)(values)


def determinant(op: Hooks) -> Rational:
    factors = _factors(op)
    if len(factors) > 1 and any(_has_formula(item) and _vanishes(item) for item, _, _ in factors):
        return 0  # however large the others are
    values = [(_determinant(item), p) for item, p, _ in factors]
    return simplest(math.prod(value if p == 1 else checked_power(value, p) for value, p in values))


def is_singular(op: Hooks) -> bool:
    return any(_vanishes(item) for item, _, _ in _factors(op))


def _factors(op: Hooks) -> list[Factor]:
    return irreducible_factors(_exact_tree(op), lambda item: item._determinant_factors())


def _has_formula(item: Any) -> bool:
    return not isinstance(item, Hooks) or item._closed_determinant() is not None


def _determinant(item: Any) -> Rational:
    if not isinstance(item, Hooks):
        return EXACT.scalar(item)
    form = item._closed_determinant()
    return item._exact().det() if form is None else form.exact()


def _vanishes(item: Any) -> bool:
    form = item._closed_determinant() if isinstance(item, Hooks) else None
    return _determinant(item) == 0 if form is None else form.vanishes()


def _exact_tree(op: Hooks) -> Hooks:
    """A copy of the expression, so that what its nodes cache is gone with it."""
    expression = op._expression or op
    if expression._is_rounded:
        raise ValueError(
            "this operator has no exact value: it comes from funm, or from more than "
            f"{MAX_OPERATIONS} chained operations"
        )
    return fold(expression, lambda item: [o._expression or o for o in item._subtrees], _copied)


def _copied(op: Any, operands: list[Hooks]) -> Hooks:
    if not operands:
        return op._bare()
    action, args, _ = op._call()
    if not op._supplies("_exact_matrix"):
        name = "a fractional power" if action == "__pow__" else action
        raise ValueError(f"{name} has no exact value; use exact=False")
    if action in _LINEAR and (closed := _stays_closed(action, operands, args)) is not None:
        return closed
    return op._with_operands(operands)


def _stays_closed(action: str, operands: list[Hooks], args: tuple[Any, ...]) -> Hooks | None:
    """The result as a closed-form family, if its parameters can be computed without rounding."""
    if not all(_is_made_of(op, PYTHON_NUMBERS) for op in operands):
        return None
    twins = [op._mapped(EXACT.scalar, DOUBLE) if op._linear else op for op in operands]
    result = perform(action, twins, [EXACT.scalar(arg) for arg in args], {})
    if not (_is_made_of(result, (int, Fraction)) and _has_formula(result)):
        return None
    return result._bare(_expression=None, _form=None)


def _is_made_of(op: Hooks, kinds: tuple[type, ...]) -> bool:
    parameters = [] if op._subtrees else flattened(list(op._parameters.values()))
    return bool(parameters) and all(isinstance(value, kinds) for value in parameters)

"""What a result remembers, and how a chain of any length stays bounded in time and memory."""

from __future__ import annotations

import math
from typing import Any

from .._algebra.function import MatrixFunction
from .._algebra.named import Named, bracketed
from .._algebra.node import Node, quieted
from .._algebra.stored import Dense
from .._arrays import Array, Scalar, Space
from .._arrays.limits import get_dense_limit
from .._families.circulant.base import CirculantBase
from .._operator import functions
from .._operator.determinant import has_better_expression, log_determinant
from .._operator.fallbacks import SMALL_ORDER
from .._operator.storage import MAX_OPERATIONS
from .._operator.tree import Call

MAX_SPECTRAL_SIZE = 16  # a larger tree in one eigenbasis is replaced by its eigenvalues
MAX_SIZE = 48  # any other is bracketed, so that no hook recurses further
MAX_DOUBLED_WEIGHT = 64  # past this, a tree whose cost keeps doubling is replaced by its matrix


def expression_of(op: Any) -> Any:
    if op._expression is None and not op._subtrees:
        op._expression = op._bare(_form=None if op._parameters else op._form)
    return op._expression or op


def remembered(result: Any, literal: Node) -> Any:
    """`result`, as the value of the node `literal`, whose operands are expressions."""
    operands = literal._subtrees
    literal._is_literal, literal._tree_size = True, 1
    literal._operations = frozenset([id(literal)])
    for op in operands:
        literal._is_rounded |= op._is_rounded
        literal._operations |= op._operations
    result = bounded(result)._clone(_expression=literal)
    if len(literal._operations) <= MAX_OPERATIONS:
        return result
    # Evaluation loses the small eigenvalues of a product, so its determinant is taken first.
    value = evaluated(result) or result
    is_lost = value._supplies("_eigenvalues") and has_better_expression(result)
    is_needed = is_lost and value._determinant_factors() is None
    return forgotten(value, log_determinant(result) if is_needed else None)


def named(result: Any, op: Any, action: str, *args: Any, **kwargs: Any) -> Any:
    """`result`, as the value of a call on `op` that has no node of its own."""
    call = Call(action, args, kwargs)
    return remembered(result, Named([expression_of(op)], result._space, call, result.shape))


def forgotten(op: Any, slogdet: tuple[Scalar, Scalar] | None = None) -> Any:
    """`op` as the start of a new expression, which has no exact value."""
    form = None if op._parameters else op._form
    value = op._clone(_expression=None, _form=form, _kept_slogdet=slogdet or op._kept_slogdet)
    call = Call("rounded", (op._space.weak, op._space.dtype.name, value._kept_slogdet), {})
    literal = Named([value], op._space, call, op.shape)
    literal._is_literal = literal._is_rounded = True
    literal._kept_slogdet = value._kept_slogdet
    return value._clone(_expression=literal)


def bounded(op: Any) -> Any:
    if op._tree_size == 1 and not op._subtrees:
        return op
    if op._tree_size > MAX_SPECTRAL_SIZE and (value := evaluated(op)) is not None:
        return value
    heaviest = max((operand._tree_weight for operand in op._subtrees), default=0)
    is_doubling = heaviest > MAX_DOUBLED_WEIGHT and op._tree_weight >= 1.5 * heaviest
    if is_doubling and math.prod(op.shape) * op._space.dtype.itemsize <= get_dense_limit():
        source = quieted(op) if max(op.shape) <= SMALL_ORDER else op
        return Dense(source._fallback("so long a chain"), op._space)
    return bracketed(op) if op._tree_size > MAX_SIZE else op


def evaluated(op: Any) -> Any | None:
    """The same matrix from its eigenvalues alone, if it has a basis to put them in."""
    if isinstance(op, CirculantBase):
        return op._evaluated()
    basis = op._eigenbasis() if isinstance(op, Node) else op
    if basis is op or not basis._has_functions():
        return None
    return with_spectrum(basis, op._spectrum(), op._space)


def with_spectrum(basis: Any, values: Array, space: Space) -> MatrixFunction:
    return MatrixFunction([basis], space, functions.with_values(values, space))

"""Multiples, transposes, powers and functions of one operator."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from .._algebra.adjoint import Adjoint
from .._algebra.function import MatrixFunction, Power, dense_function
from .._algebra.node import Node
from .._algebra.scaled import MODERATE, Scaled, is_rational
from .._algebra.stored import Sparse
from .._arrays import Scalar, Space, conjugate
from .._families.circulant.base import CirculantBase
from .._families.circulant.tridiagonal import Identity
from .._operator.functions import Function
from .._operator.tree import equal, scaling
from . import bands
from .circulants import from_form, from_taps

_LONGEST_FORM = 8
_LONGEST_FRACTION = 4096  # bits


def scaled(op: Any, value: Scalar, space: Space, action: str = "__mul__") -> Any:
    scale = scaling(value, space, divide=action == "__truediv__")
    if isinstance(op, CirculantBase):
        if op._linear and op._form is None:
            return op._mapped(scale, space)
        if (taps := op._stencil(space)) is not None:
            return from_taps(
                taps.mapped(scale), space, op._form and Scaled([op], space, value, action)
            )
        inner = op._form if isinstance(op._form, Scaled) else op
        return from_form(_folded(inner, value, space, action))
    if isinstance(op, Sparse) and space.is_numpy:
        return Sparse(scale(op._sparse().astype(space.dtype)))
    if not op._linear:
        return _folded(op, value, space, action)
    result = op._mapped(scale, space)
    if origin := origin_of(op):
        result._form = _folded(origin, value, space, action)
    return result


def origin_of(op: Any) -> Any | None:
    """What a multiple or a shift of a family's member should keep, to share its eigenbasis."""
    if op._form is not None:
        return op._form if op._form._tree_size < _LONGEST_FORM else None
    return op._bare(_expression=None) if op._supplies("_eigenvalues") else None


def _folded(op: Any, value: Scalar, space: Space, action: str) -> Scaled:
    """A multiple, in which a multiple of a multiple has one factor, without rounding if it can."""
    node = Scaled([op], space, value, action)
    if not isinstance(op, Scaled) or node._tracked:
        return node
    factors = op._factor, node._factor
    if all(map(is_rational, factors)):
        factor: Any = Fraction(factors[0]) * Fraction(factors[1])
        if factor.denominator.bit_length() > _LONGEST_FRACTION or factor == float(
            min(abs(factor), 1e300)
        ):
            factor = float(factor)
    else:
        factor = space.scalar(factors[0]) * space.scalar(factors[1])
    is_moderate = 1 / MODERATE < abs(factor) < MODERATE
    return Scaled(op._subtrees, space, factor) if is_moderate else node


def cast(op: Any, space: Space) -> Any | None:
    """A family's member, made again from its parameters in another space."""
    if isinstance(op, Sparse):
        return Sparse(op._sparse().astype(space.dtype))
    if isinstance(op, Node) or op._family is not type(op) or "lam" in op._parameters:
        return None
    return op._rebuilt(space) if op._parameters else None


def transposed(op: Any) -> Any:
    result = op._transposed() or _reflected(op, transposed=True, conjugated=False)
    # A symmetric matrix keeps its factors.
    return op if not op._subtrees and equal(result, op) else result


def conjugated(op: Any) -> Any:
    is_plain = op._form is None or not isinstance(op, CirculantBase)
    return (is_plain and op._conjugated()) or _reflected(op, transposed=False, conjugated=True)


def _reflected(op: Any, transposed: bool, conjugated: bool) -> Any:
    node = Adjoint([op], op._space, transposed, conjugated)
    if not isinstance(op, CirculantBase):
        return node
    if (taps := op._stencil(op._space)) is not None:
        taps = taps.transposed() if transposed else taps.mapped(conjugate)
        return from_taps(taps, op._space, op._form and node)
    pushed = op._form and (op._form._transposed() if transposed else op._form._conjugated())
    return from_form(pushed or node)


def raised(op: Any, p: int) -> Any:
    space: Any = op._space
    if p == 0:
        return Identity(op.n, dtype=space)
    if not isinstance(op, CirculantBase):
        node = Power([op], space, p)
        return op._power(p) or bands.closed(node) or node
    if isinstance(op._form, Power):
        return op._form._power(p)
    taps, node = op._stencil(space), Power([op], space, p)
    taps = taps and taps.power(p, space)
    return from_taps(taps, space, node) if taps else from_form(node)


def mapped(op: Any, f: Function) -> Any:
    if (closed := op._function(f)) is not None:
        return closed
    if op._eigenbasis()._has_functions():
        space = f.result_space(op._space, op._spectrum)
        if not isinstance(op, CirculantBase):
            return MatrixFunction([op], space, f.frozen(op._spectrum))
        lazy = from_form(MatrixFunction([op], space, f))
        return lazy._evaluated() if f.action == "funm" else lazy  # a user's function may change
    dense = dense_function(op, f)
    if not op._supplies("_eigenvalues"):
        return dense
    node = MatrixFunction([op], dense._space, f.frozen(op._spectrum))
    node._cache["dense form"] = dense
    return node

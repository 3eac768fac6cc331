"""A @ B, in the narrowest family that holds it."""

from __future__ import annotations

from typing import Any

from .._algebra.function import SMALL_POWER, Power
from .._algebra.kronecker import Kronecker
from .._algebra.low_rank import LowRank
from .._algebra.product import Product
from .._arrays import Space, conjugate
from .._families.banded.diagonal import Diagonal
from .._families.qrow.operator import QRowCirculant, q_row_product
from .._families.toeplitz import causal
from .._families.toeplitz.factor import FactorCirculant
from .._families.toeplitz.toeplitz import Toeplitz
from .._operator.planning import PRODUCT, TRANSPOSED_PRODUCT
from .._operator.tree import equal
from .bands import closed, tridiagonal_family
from .circulants import are_circulants_on_one_grid, from_form, from_taps
from .kronecker import kron
from .sums import bands_of
from .unary import raised, scaled


def product(a: Any, b: Any, space: Space) -> Any:
    for rule in _RULES:
        if (result := rule(a, b, space)) is not None:
            return result
    node = Product([a, b], space)
    return closed(node) or node


def _by_a_scalar(a: Any, b: Any, space: Space) -> Any | None:
    if (factor := a._scalar()) is not None:
        return scaled(b, factor, space)
    return None if (factor := b._scalar()) is None else scaled(a, factor, space)


def _circulants(a: Any, b: Any, space: Space) -> Any | None:
    if not are_circulants_on_one_grid(a, b):
        return None
    node, ours, theirs = Product([a, b], space), a._stencil(space), b._stencil(space)
    taps = ours and theirs and ours.times(theirs, space)
    return from_taps(taps, space, node) if taps else from_form(node)


def _factor_circulants(a: Any, b: Any, space: Space) -> Any | None:
    are_members = isinstance(a, FactorCirculant) and isinstance(b, FactorCirculant)
    return a._times(b, space) if are_members else None


def _causal_filters(a: Any, b: Any, space: Space) -> Any | None:
    are_members = isinstance(a, Toeplitz) and isinstance(b, Toeplitz)
    return causal.product(a, b, space) if are_members else None


def _q_rows(a: Any, b: Any, space: Space) -> Any | None:
    has_member = isinstance(a, QRowCirculant) or isinstance(b, QRowCirculant)
    return q_row_product(a, b, space) if has_member else None


def _by_a_diagonal(a: Any, b: Any, space: Any) -> Any | None:
    if isinstance(a, Diagonal) and isinstance(b, Diagonal):
        return Diagonal(a._values(space) * b._values(space), dtype=space)
    if isinstance(a, Diagonal) and (bands := bands_of(b, space)) is not None:
        bands = bands * a._values(space)
    elif isinstance(b, Diagonal) and (bands := bands_of(a, space)) is not None:
        bands = bands * space.xp.stack([space.xp.roll(b._values(space), by) for by in (1, 0, -1)])
    else:
        return None
    return tridiagonal_family(a, b)(bands[0, :], bands[1, :], bands[2, :], dtype=space)


def _by_a_low_rank(a: Any, b: Any, space: Any) -> Any | None:
    wide = space.working
    if isinstance(b, LowRank):
        left, right = b._factors(wide)
        return LowRank(a._plan(PRODUCT, wide)(left), right, dtype=space)
    if isinstance(a, LowRank) and (b._supplies(TRANSPOSED_PRODUCT) or b._supplies("_transposed")):
        left, right = a._factors(wide)
        moved = conjugate(b._plan(TRANSPOSED_PRODUCT, wide)(conjugate(right)))
        return LowRank(left, moved, dtype=space)
    return None


def _kroneckers(a: Any, b: Any, space: Space) -> Any | None:
    if not (isinstance(a, Kronecker) and isinstance(b, Kronecker)):
        return None
    if a._lengths != tuple(op.shape[0] for op in b._subtrees):
        return None
    return kron(*(left @ right for left, right in zip(a._subtrees, b._subtrees, strict=True)))


def _powers(a: Any, b: Any, space: Space) -> Any | None:
    if a._cache is b._cache and a._space == space:
        return raised(a, 2)
    (base, p), (other, q) = (
        (op._subtrees[0], op._p) if isinstance(op, Power) else (op, 1) for op in (a, b)
    )
    # A high power may be a dense matrix, which a product of low ones is not.
    if abs(p + q) > SMALL_POWER or base._space != space or not equal(base, other):
        return None
    return base if p + q == 1 else raised(base, p + q)


_RULES = (
    _by_a_scalar,
    _circulants,
    _factor_circulants,
    _causal_filters,
    _q_rows,
    _by_a_diagonal,
    _by_a_low_rank,
    _kroneckers,
    _powers,
)

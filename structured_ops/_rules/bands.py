"""Sums, products, powers and Cholesky factors of matrices with a few diagonals."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np

from .._algebra.function import SMALL_POWER, Power
from .._algebra.low_rank import LowRank
from .._algebra.product import Product
from .._algebra.scaled import Scaled
from .._algebra.sum import Sum
from .._arrays import Space, known
from .._families.banded.base import TridiagonalBase
from .._families.banded.diagonal import Diagonal
from .._families.banded.general import Banded
from .._families.banded.periodic import PeriodicTridiagonal
from .._families.banded.toeplitz import TridiagToeplitz
from .._families.banded.tridiagonal import Tridiagonal
from .._families.circulant.base import CirculantBase
from .._families.circulant.taps import MAX_TAPS
from .._kernels.band import hermitian
from .._kernels.band.matrix import Band, converted
from .._operator.bands import host_band

_MOST_ENTRIES = 2**27  # a result that may hold more stays a node
_LONGEST_FORM = 16


def closed(node: Any) -> Any | None:
    """A sum, a product or a power as a `Banded`, unless it is better left as it is."""
    if node.shape[0] != node.shape[1] or len(node._grid_shape) > 1:
        return None
    offsets = _offsets(node)
    if offsets is None or len(offsets) * node.n > _MOST_ENTRIES or node._supplies("_eigenvalues"):
        return None
    form = _factored(node)
    if form is not None and form._tree_size > _LONGEST_FORM:
        return None
    with np.errstate(all="ignore"):
        band = _band_of(node, node._space.working)
    if not isinstance(node, Sum) and _has_underflowed(band, node._space):
        return None
    try:
        result = Banded._of(band, node._space)
    except ValueError:  # the entries have overflowed
        return None
    result._form = form
    return result


def _has_underflowed(band: Band, space: Space) -> bool:
    """Whether even the largest entry is too small for its digits to survive in `space`."""
    xp, held = band.space.xp, band.space.asarray
    sizes = (known(xp.max(xp.abs(held(band.inside(at))))) for at in band.values)
    least = float(np.finfo(space.dtype).smallest_normal) / space.eps
    return all(size is not None and size < least for size in sizes)


def _factored(node: Any) -> Any | None:
    """The node that a product is solved by, if its entries alone would lose digits."""
    if node._determinant_factors() is None or any(op.shape != node.shape for op in node._subtrees):
        return None
    factors = [(op._form or op) if isinstance(op, Banded) else op for op in node._subtrees]
    is_scaling = any(isinstance(op, Diagonal) for op in factors)
    if is_scaling and not any(op._subtrees for op in factors):
        return None
    return node._with_operands(factors)


def _operands(op: Any) -> tuple[Any, ...]:
    """Of a node that is banded if they are. A power has its base several times."""
    if isinstance(op, Power):
        return op._subtrees * op._p if 0 < op._p <= SMALL_POWER else ()
    return op._subtrees if isinstance(op, (Sum, Product, Scaled)) else ()


def _offsets(op: Any) -> frozenset[int] | None:
    """The diagonals that may be nonzero, if they are few. It reads no varying entries."""
    return op._cached("band offsets", lambda: _new_offsets(op))


def _new_offsets(op: Any) -> frozenset[int] | None:
    if isinstance(op, (Diagonal, TridiagonalBase)):
        return frozenset([0] if isinstance(op, Diagonal) else [-1, 0, 1])
    if isinstance(op, Banded):
        return frozenset(op.offsets)
    if not (operands := _operands(op)):
        band = _constant_band(op, op._space)
        return None if band is None else frozenset(band.values)
    result = _offsets(operands[0])
    for operand in operands[1:]:
        if result is None or (own := _offsets(operand)) is None:
            return None
        is_sum = isinstance(op, Sum)
        result = result | own if is_sum else frozenset(i + j for i in result for j in own)
        if len(result) > MAX_TAPS:
            return None
    return result


def _constant_band(op: Any, space: Space) -> Band | None:
    if not isinstance(op, CirculantBase):
        return op._band(space) if op._is_toeplitz and not op._subtrees else None
    if (taps := op._stencil(space)) is None or taps.has_constant:
        return None
    pairs = [(at, converted(value, space)) for at, value in taps.values.items()]
    return Band(pairs, op.shape, space, periodic=any(taps.values))


def _band_of(op: Any, space: Space) -> Band:
    """For an operator that has `_offsets`."""
    if isinstance(op, Diagonal):
        return Band([(0, op._values(space))], op.shape, space)
    if not (operands := _operands(op)):
        return _constant_band(op, space) or op._band(space)
    bands = [_band_of(operand, space) for operand in op._subtrees]
    if isinstance(op, Scaled):
        return bands[0].times(converted(op._factor, space))
    combine = operator.add if isinstance(op, Sum) else operator.matmul
    return reduce(combine, bands * (len(operands) // len(bands)))


def tridiagonal_family(a: Any, b: Any) -> type[PeriodicTridiagonal]:
    """The class of a sum or a product that has three diagonals."""
    are_open = all(
        isinstance(op, (Tridiagonal, TridiagToeplitz, Diagonal)) or op._scalar() is not None
        for op in (a, b)
    )
    has_member = isinstance(a, Tridiagonal) or isinstance(b, Tridiagonal)
    return Tridiagonal if are_open and has_member else PeriodicTridiagonal


def cholesky(op: Any) -> Any | None:
    if op._tracked:
        return None
    band = host_band(op)
    if band is None and op._space.is_numpy and (offsets := _offsets(op)) is not None:
        op._reserve(4 * len(offsets))
        band = _band_of(op, op._space.working)
    if band is None:
        return None
    (lower, rows), space = hermitian.cholesky(band), op._space
    factor = Banded._of(lower.to(space), space)
    if rows is None:
        return factor
    units = np.eye(op.n, len(rows), len(rows) - op.n)
    return factor + LowRank(space.asarray(units), space.asarray(rows.conj().T), dtype=space)

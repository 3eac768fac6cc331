"""A + B, in the narrowest family that holds it."""

from __future__ import annotations

import math
import operator
from functools import reduce
from typing import Any

import numpy as np

from .._algebra.low_rank import LowRank
from .._algebra.scaled import unscaled
from .._algebra.stored import Dense, Sparse, Wrapped
from .._algebra.sum import Sum, terms_of
from .._arrays import Array, Space
from .._families.banded.base import TridiagonalBase
from .._families.banded.diagonal import Diagonal
from .._families.banded.general import Banded
from .._families.banded.toeplitz import TridiagToeplitz
from .._families.banded.two_toeplitz import TwoToeplitz
from .._families.circulant.base import CirculantBase
from .._families.circulant.sparse import SparseCirculant
from .._families.grids.convolution import Convolution
from .._families.qrow.operator import MAX_LIFT, QRowCirculant, first_rows, pattern
from .._families.toeplitz.factor import FactorCirculant
from .._families.toeplitz.toeplitz import Toeplitz
from .._kernels.fourier import padded
from .._operator.tree import equal, in_space, same
from . import bands
from .circulants import are_circulants_on_one_grid, from_form, from_taps
from .unary import origin_of, scaled


def total(a: Any, b: Any, space: Space) -> Any:
    if (closed := _closed(a, b, space)) is not None:
        return closed
    terms, arrivals = terms_of(a), terms_of(b)
    count = len(terms) + len(arrivals)
    while arrivals and count > 2:
        arrival = arrivals.pop(0)
        for place, term in enumerate(terms):
            if (closed := _closed(term, arrival, space)) is not None:
                del terms[place]
                arrivals.insert(0, closed)  # which may close with another
                break
        else:
            terms.append(arrival)
    if count == 2 or len(terms) == count:
        return Sum([a, b], space)
    return reduce(lambda left, right: Sum([left, right], space), terms)


def _closed(a: Any, b: Any, space: Space) -> Any | None:
    for rule in _RULES:
        if (result := rule(a, b, space) or rule(b, a, space)) is not None:
            return result
    is_nested = isinstance(a, Sum) or isinstance(b, Sum)  # its terms may have a narrower family
    return None if is_nested else bands.closed(Sum([a, b], space))


# Each rule is tried with its operands in both orders.


def _convolutions(a: Any, b: Any, space: Space) -> Any | None:
    if not isinstance(a, Convolution):
        return None
    if (shift := b._scalar()) is not None:
        weights = space.xp.reshape(space.stack([space.scalar(shift)]), (1,) * len(a.grid))
        b = a._rebuilt(space, weights=weights)
    is_alike = isinstance(b, Convolution) and (a.grid, a.mode) == (b.grid, b.mode)
    return a._plus(b, space) if is_alike else None


def _same_family(a: Any, b: Any, space: Space) -> Any | None:
    """Members that differ only in the parameters in which the matrix is linear."""
    if not a._linear or (a._family, a._linear, a._grid_shape) != (
        b._family,
        b._linear,
        b._grid_shape,
    ):
        return None
    if isinstance(a, (SparseCirculant, QRowCirculant, LowRank, Banded)):  # these vary in size
        return None
    fixed = (name for name in a._parameters if name not in a._linear)
    if not all(same(a._parameters[name], b._parameters[name]) for name in fixed):
        return None
    result = a._mapped(operator.add, space, b)
    if not isinstance(a, CirculantBase) and equal(_root(a), _root(b)):
        origins = origin_of(a), origin_of(b)
        result._form = Sum(origins, space) if all(origins) else None
    return result


def _root(op: Any) -> Any:
    """The member of the family that `op` was scaled and shifted from."""
    op = op._form or op
    while op._subtrees:
        op = op._subtrees[0]
    return op


def _circulants(a: Any, b: Any, space: Space) -> Any | None:
    if not (isinstance(a, CirculantBase) and isinstance(b, CirculantBase)):
        return None
    if not are_circulants_on_one_grid(a, b) and b._scalar() is None:
        return None
    if (ours := a._stencil(space)) and (theirs := b._stencil(space)):
        return from_taps(ours + theirs, space)
    return from_form(Sum([a, b], space))


def _shift(a: Any, b: Any, space: Space) -> Any | None:
    """A family that has the identity in it."""
    if not isinstance(a, (TridiagToeplitz, TwoToeplitz, FactorCirculant, Diagonal)):
        return None
    if (shift := b._scalar()) is None:
        return None
    if isinstance(a, TridiagToeplitz):
        result = a._rebuilt(space, diag=in_space(a.diag, space) + in_space(shift, space))
    elif isinstance(a, TwoToeplitz):
        result = _plus_constants(a, space, diag=shift)
    elif isinstance(a, Diagonal):
        result = a._mapped(lambda d: d + space.scalar(shift), space)
    else:
        result = a._mapped(lambda c: c + padded(space.stack([space.scalar(shift)]), a.n), space)
    if origin := origin_of(a):
        result._form = Sum([origin, b], space)
    return result


def _plus_constants(op: TwoToeplitz, space: Space, **constants: Any) -> Any:
    sums = {
        name: tuple(in_space(v, space) + in_space(value, space) for v in op._parameters[name])
        for name, value in constants.items()
    }
    return op._rebuilt(space, **sums)


def _tridiagonals(a: Any, b: Any, space: Any) -> Any | None:
    if isinstance(a, TwoToeplitz) and isinstance(b, TridiagToeplitz):
        return _plus_constants(a, space, lower=b.lower, diag=b.diag, upper=b.upper)
    if isinstance(b, TwoToeplitz) and isinstance(a, TridiagToeplitz):
        return None
    if not isinstance(a, (TridiagonalBase, Diagonal)):
        return None
    if b._scalar() is not None and a._is_normal() and a._has_functions():
        return None  # as a node, it keeps the spectrum
    if (theirs := bands_of(b, space)) is None:
        return None
    rows = bands_of(a, space) + theirs
    return bands.tridiagonal_family(a, b)(rows[0, :], rows[1, :], rows[2, :], dtype=space)


def bands_of(op: Any, space: Space) -> Array | None:
    """The three bands of a matrix that has no others, in a shape that broadcasts to (3, n)."""
    if isinstance(op, TridiagonalBase):
        return op._bands(space)
    if isinstance(op, Diagonal):
        return space.xp.stack([space.zeros(op.n), op._values(space), space.zeros(op.n)])
    taps = op._stencil(space) if isinstance(op, CirculantBase) else None
    if taps is None or not taps.is_tridiagonal:
        return None
    return space.stack([taps.values.get(offset, 0) for offset in (-1, 0, 1)])[:, None]


def _q_rows(a: Any, b: Any, space: Space) -> Any | None:
    if not isinstance(a, QRowCirculant) or (theirs := pattern(b)) is None:
        return None
    q = math.lcm(a.q, theirs[0])
    shift, their_shift = a._step_size * (q // a.q), theirs[1] * (q // theirs[0])
    if q > max(a.q, theirs[0], MAX_LIFT) or (q != a.n and (shift - their_shift) % a.n):
        return None
    return a._rebuilt(space, rows=first_rows(a, q, space) + first_rows(b, q, space), shift=shift)


def _toeplitz(a: Any, b: Any, space: Any) -> Any | None:
    if not (a._is_toeplitz and b._is_toeplitz):
        return None
    zero, (rows, columns) = np.asarray(0), (np.arange(size) for size in a.shape)
    c = a._entries(rows, zero, space) + b._entries(rows, zero, space)
    r = a._entries(zero, columns, space) + b._entries(zero, columns, space)
    return Toeplitz(c, r, dtype=space)


def _low_ranks(a: Any, b: Any, space: Any) -> Any | None:
    if not (isinstance(a, LowRank) and isinstance(b, LowRank)):
        return None
    pairs = zip(a._factors(space), b._factors(space), strict=True)
    result = LowRank(*(space.xp.concat(pair, axis=1) for pair in pairs), dtype=space)
    return Dense(result._dense(space), space) if result._rank > min(a.shape) else result


def _stored(a: Any, b: Any, space: Space) -> Any | None:
    if isinstance(a, Sparse) and isinstance(b, Sparse):
        return Sparse((a._sparse() + b._sparse()).astype(space.dtype))
    if isinstance(a, Dense) and (space.is_numpy or not isinstance(b, Wrapped)):
        return Dense(a._dense(space) + b._dense(space), space)
    return None


def _like_terms(a: Any, b: Any, space: Space) -> Any | None:
    (core, first), (other, second) = unscaled(a), unscaled(b)
    if not equal(core, other):
        return None
    return scaled(core, in_space(first, space) + in_space(second, space), space)


_RULES = (
    _convolutions,
    _same_family,
    _circulants,
    _shift,
    _tridiagonals,
    _q_rows,
    _toeplitz,
    _low_ranks,
    _stored,
    _like_terms,
)

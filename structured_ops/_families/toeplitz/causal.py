"""Triangular Toeplitz matrices, which multiply as the power series in their first column or row."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array, Space
from ..._operator.planning import SOLVE, TRANSPOSED_SOLVE
from . import series


def _series_of(op: Any, is_lower: bool, space: Space) -> Array | None:
    """None unless it is zero on the other side. Outside NumPy, a zero has a gradient."""
    if not (op._space.is_numpy and op.shape[0] == op.shape[1]):
        return None
    values = op._values() if is_lower else op._values()[::-1]
    return None if values[: op.n - 1].any() else space.working.asarray(values[op.n - 1 :])


def _from_series(like: Any, terms: Array, is_lower: bool, space: Space) -> Any | None:
    """None if the entries have overflowed: a lazy result still has its slogdet and exact value."""
    with np.errstate(over="ignore"):
        terms = space.asarray(terms)
    if not np.isfinite(terms).all():
        return None
    corner = np.zeros_like(terms)
    corner[0] = terms[0]
    return like._rebuilt(space, c=terms if is_lower else corner, r=corner if is_lower else terms)


def product(a: Any, b: Any, space: Space) -> Any | None:
    """For two Toeplitz operators that are triangular on the same side."""
    for is_lower in (True, False):
        ours, theirs = (_series_of(op, is_lower, space) for op in (a, b))
        if ours is not None and theirs is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                return _from_series(a, series.product(ours, theirs, 0), is_lower, space)
    return None


def power(op: Any, p: int) -> Any | None:
    space = op._space
    for is_lower in (True, False):
        if (terms := _series_of(op, is_lower, space)) is None:
            continue
        if p < 0:
            solve = op._plan(SOLVE if is_lower else TRANSPOSED_SOLVE, space.working)
            terms = solve(np.eye(op.n, 1, dtype=terms.dtype)[:, 0])
        terms = terms if abs(p) == 1 else series.power(terms, abs(p), 0)
        return _from_series(op, terms, is_lower, space)
    return None

"""Singularity, rank and norms, from whichever hooks an operator has."""

from __future__ import annotations

import math
import numbers

import numpy as np

from .._arrays import Scalar, checks, known
from .._arrays.limits import get_dense_limit
from .._arrays.numerics import negligible
from .functions import power
from .hooks import Hooks
from .seam import rules

_HUGE_ORDER = 2**25  # from about here, a second difference has the condition number 1 / eps
_LONGEST_SPECTRUM = 2**26  # that is computed only to confirm a verdict
_ESTIMATE_MARGIN = 8  # by which a few power iterations may fall short of a condition number


def is_singular(op: Hooks, rtol: float) -> bool | None:
    """None under tracing."""
    verdict = op._singular_verdict(rtol)
    return op._seems_singular(rtol) if verdict is None else verdict


def require_invertible(op: Hooks, rtol: float | None = None) -> None:
    given = None if rtol is None else checks.tolerance(rtol, 0)
    if _vanishes_at_huge_order(op) or op._singular_verdict(given):
        threshold = checks.tolerance(rtol, op._rtol)
        raise np.linalg.LinAlgError(
            f"this {op._name} is singular: its smallest singular value is at most "
            f"rtol={threshold:.2g} times its largest. Use lstsq or pinv() for a least-squares "
            "solution, or solve(b, rtol=...) with a smaller threshold"
        )


def is_checked_late(op: Hooks) -> bool:
    """Whether the inverse is tested against the threshold only when it is applied.

    At a huge order the size alone can make a matrix ill conditioned, but a formula for the entries
    of its inverse holds unless it is exactly singular.
    """
    if _vanishes_at_huge_order(op) is not False:
        return False
    none = np.arange(0)
    return op._cached("late", lambda: op._function_entries(power(-1), none, none) is not None)


def _vanishes_at_huge_order(op: Hooks) -> bool | None:
    """Whether the determinant is exactly zero. None at an ordinary order, or without a formula."""
    if op.shape[0] <= _HUGE_ORDER or not op._space.is_numpy:
        return None
    form = op._closed_determinant()
    return None if form is None else op._cached("vanishes", form.vanishes)


def has_full_rank(op: Hooks, rtol: float | None) -> bool:
    """Whether the matrix is square, and it is clear without an SVD that `rank` would drop nothing.

    A matrix that `solve` accepts may still be badly scaled, or below an SVD's threshold.
    """
    if op.shape[0] != op.shape[1] or is_singular(op, checks.tolerance(rtol, op._rtol)) is not False:
        return False
    threshold, n = checks.tolerance(rtol, op._rank_rtol), op.shape[0]
    if op._supplies("_singular_values"):
        if n > _LONGEST_SPECTRUM:
            return True
        smallest, largest = op._finite_singular_range()
        return bool(known(smallest > threshold * largest))
    is_too_large = n * n * op._space.dtype.itemsize > get_dense_limit()
    return is_too_large or op._seems_singular(_ESTIMATE_MARGIN * threshold) is False


def rank(op: Hooks, rtol: float | None) -> int:
    if has_full_rank(op, rtol):
        return op.shape[0]
    dropped = negligible(op._singular_spectrum(), checks.tolerance(rtol, op._rank_rtol))
    return int(op._space.xp.count_nonzero(~dropped))


def norm(op: Hooks, ord: float | str | None) -> Scalar:
    xp = op._space.xp
    if ord is None or ord == "fro":
        return op._frobenius_norm()
    if ord == "nuc":
        return xp.sum(op._singular_spectrum())
    if isinstance(ord, numbers.Real) and abs(ord) == 2:
        return op._singular_range()[float(ord) > 0]
    if isinstance(ord, numbers.Real) and abs(ord) in (1, math.inf):
        sums = op._absolute_sums(axis=0 if abs(ord) == 1 else 1)
        return xp.max(sums) if float(ord) > 0 else xp.min(sums)
    raise ValueError(f"ord must be 'fro', 'nuc', 1, -1, 2, -2, inf or -inf, got {ord!r}")


def condition_number(op: Hooks, p: float | str | None) -> Scalar:
    space = op._space.working.real
    if p is None or p in (2, -2):
        small, large = map(space.asarray, op._finite_singular_range())
        with np.errstate(all="ignore"):
            ratio = space.xp.where(small == 0, space.xp.full_like(small, math.inf), large / small)
            return 1 / ratio if p == -2 else ratio
    op._require_square("cond")
    size = norm(op, p)
    return math.inf if op._singular_verdict(0.0) else size * norm(rules.power(op, -1), p)

"""Solves and determinants of B + U @ V.H, from those of B.

Where B alone is singular, or nearly so, a term of low rank is moved into it from the update.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, Plan, Scalar, Space, conjugate, known, to_numpy
from ..._arrays.numerics import estimate_norm, euclidean_norm, probe, slogdet_of_product
from ..._kernels.factorisation import dense_solver, factorise
from ..._operator import fallbacks, functions
from ..._operator.determinant import log_determinant
from ..._operator.planning import PRODUCT, SOLVE, TRANSPOSED_SOLVE
from ..._operator.seam import rules
from .choice import Solver
from .krylov import Krylov

_GAP = 1e-3  # eigenvalues of B this far below those that the update cannot reach are lifted
_HARMLESS = 32  # the size of inv(B) U V.H up to which the formula needs no refinement
_DOMINANT = 1e7  # and that from which refining x alone may diverge
_TRUSTED = 1e-9  # the relative error of the small determinant, past which another split is tried
_NUDGE = 1e-10  # the shift, over the norm, with which inverse iteration finds null vectors


class Woodbury:
    def __init__(self, op: Any, base: Any, left: Array, right: Array) -> None:
        self._op, self._base, space = op, base, op._space.working
        self._solved, self._adjoint = base._plan(SOLVE, space)(left), conjugate(right.T)
        self._left = left
        self._small = space.asarray(np.eye(left.shape[1])) + self._adjoint @ self._solved

    @cached_property
    def error(self) -> float:
        """The relative error in the small determinant, from the rounding of its entries."""
        xp = self._op._space.xp
        if known(xp.max(xp.abs(self._small))) is None:
            return 0.0
        small, sums = to_numpy(self._small), to_numpy(xp.abs(self._adjoint) @ xp.abs(self._solved))
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            spread = np.abs(np.linalg.inv(small)) @ (np.eye(len(small)) + sums)
            return self._op._space.working.eps * float(np.abs(np.linalg.eigvals(spread)).max())
        return math.inf

    def _formula(self, space: Space) -> Plan:
        solve, solved = self._base._plan(SOLVE, space), space.asarray(self._solved)
        weights = space.asarray(dense_solver(self._small, self._op._space.working)(self._adjoint))

        def apply(b: Array) -> Array:
            y = solve(b)
            if solved.shape[1] == 1:  # BLAS is slow on an inner dimension of one
                return y - (solved[:, 0] if y.ndim == 1 else solved) * (weights @ y)
            return y - solved @ (weights @ y)

        return apply

    def _bordered(self, space: Space) -> Plan:
        """Refines x and t = V.H x together, so that a huge update never multiplies an error."""
        solve, multiply = (self._base._plan(hook, space) for hook in (SOLVE, PRODUCT))
        left, solved, adjoint = map(space.asarray, (self._left, self._solved, self._adjoint))
        solve_small = dense_solver(self._small, space)

        def apply(b: Array) -> Array:
            x, t = 0 * b, 0 * (adjoint @ b)
            for _ in range(3):
                y = solve(b - left @ t - multiply(x))
                change = solve_small(adjoint @ y + (adjoint @ x - t))
                x, t = x + (y - solved @ change), t + change
            return x

        return apply

    def plan(self, space: Space) -> Plan:
        size = known(euclidean_norm(self._solved) * euclidean_norm(self._adjoint))
        if size is not None and size <= _HARMLESS and self.error <= _HARMLESS * space.eps:
            return self._formula(space)
        method = self._bordered if size is not None and size > _DOMINANT else self._formula
        if space.is_numpy:
            return Krylov(self._op, method(self._op._space.working)).plan(space)
        formula, multiply = method(space), self._op._plan(PRODUCT, space)

        def refined(b: Array) -> Array:
            x = formula(b)
            for _ in range(2):
                x = x + formula(b - multiply(x))
            return x

        return refined

    def is_singular(self, rtol: float) -> bool | None:
        space = self._op._space.working
        if self.error == math.inf or 4 * self.error / space.eps * min(rtol, self._op._rtol) >= 1:
            return True
        if rtol <= self._op._rtol:
            return False
        formula, norm = self._formula(space), fallbacks.estimated_norm(self._op)
        inverse_norm = estimate_norm(formula, formula, probe(self._op.n, space))
        return None if norm is None or inverse_norm is None else norm * inverse_norm * rtol >= 1

    def slogdet(self) -> tuple[Scalar, Scalar] | None:
        factors = [(log_determinant(self._base), 1), (factorise(self._small).slogdet(), 1)]
        return slogdet_of_product(factors, self._op._space.working.complex)


class Singular:
    """For a base with more null vectors than the update has columns."""

    def plan(self, space: Space) -> Plan:
        raise np.linalg.LinAlgError("the matrix is singular; use lstsq")

    def is_singular(self, rtol: float) -> bool:
        return True

    def slogdet(self) -> tuple[Scalar, Scalar]:
        return 0.0, -math.inf


def woodbury(op: Any, base: Any, update: Any, as_sparse: Callable[[Any], Any]) -> Solver | None:
    """For op = base + update. None if no way was found to make the base invertible."""
    space = op._space.working
    left, right = update._factors(space)
    if left.shape[1] >= op.n:
        return None

    def attempt(base: Any, left: Array, right: Array) -> Woodbury | None:
        with suppress(np.linalg.LinAlgError):
            if not base._singular_verdict(base._rtol):
                return Woodbury(op, base, left, right)
        return None

    def attempt_with(moved: tuple[Any, Array, Array] | None) -> Woodbury | None:
        """`moved` is (B + P @ Q.H, P, Q)."""
        if moved is None:
            return attempt(base, left, right)
        lefts, rights = [left, -space.asarray(moved[1])], [right, space.asarray(moved[2])]
        return attempt(moved[0], space.xp.concat(lefts, axis=1), space.xp.concat(rights, axis=1))

    if base._is_normal() and base._eigenbasis()._has_functions() and not base._tracked:
        if np.count_nonzero(to_numpy(base._spectrum()) == 0) > left.shape[1]:
            return Singular()
        return attempt_with(_lifted(base, left.shape[1]))
    plain = attempt_with(None)
    if not base._space.is_numpy or (plain is not None and plain.error <= _TRUSTED):
        return plain
    pinned = attempt_with(_pinned(base, left.shape[1], as_sparse))
    return min(filter(None, (plain, pinned)), key=lambda solver: solver.error, default=None)


def _random_columns(op: Any, count: int) -> Array:
    return op._space.working.asarray(np.random.default_rng(0).standard_normal((op.n, count)))


def _lifted(base: Any, rank: int) -> tuple[Any, Array, Array] | None:
    """A normal matrix with its few smallest eigenvalues raised to the size of the next.

    An update of this rank cannot raise that next one, so the result is no worse than the sum.
    """
    sizes = np.abs(to_numpy(base._spectrum()))
    level = float(np.partition(sizes, rank)[rank])
    if sizes.min() >= _GAP * level:
        return None

    def mapped(low: Callable[[Array], Array], high: Callable[[Array], Array]) -> Any:
        def values(w: Array) -> Array:
            xp = Space.of(w).xp
            return xp.where(xp.abs(w) < level / 2, low(w), high(w))

        return rules.function(base, functions.of_spectrum(values))

    space = base._space.working
    change = mapped(lambda w: level - w, lambda w: 0 * w)._plan(PRODUCT, space)
    basis = _random_columns(base, int(np.count_nonzero(sizes < level / 2)))
    for _ in range(2):  # the second pass removes what an ill-conditioned first one let in
        basis = space.xp.linalg.qr(change(basis))[0]
    return mapped(lambda w: level + 0 * w, lambda w: w), change(basis), basis


def _pinned(
    base: Any, rank: int, as_sparse: Callable[[Any], Any]
) -> tuple[Any, Array, Array] | None:
    """The matrix with an entry added for each null vector, where that vector is large."""
    space, n, start = base._space.working, base.n, _random_columns(base, rank)
    norm = fallbacks.estimated_norm(base) or 1.0
    if np.vdot(start, base @ start).real < 0:
        norm = -norm  # so that a definite matrix stays definite
    nudged = base + as_sparse(scipy.sparse.eye_array(n) * (_NUDGE * norm))
    try:
        with np.errstate(all="ignore"):
            nulls = [nudged._plan(hook, space)(start) for hook in (TRANSPOSED_SOLVE, SOLVE)]
        rows, columns = (scipy.linalg.qr(v.T, mode="r", pivoting=True)[1][:rank] for v in nulls)
    except (np.linalg.LinAlgError, ValueError):
        return None
    pins = scipy.sparse.csr_array((np.full(rank, norm), (rows, columns)), shape=(n, n))
    left, right = (1.0 * (np.arange(n)[:, None] == places) for places in (rows, columns))
    return base + as_sparse(pins), norm * left, right

"""Solves and determinants of a dense matrix.

LU with row pivoting can grow exponentially, and it does so on ordinary periodic band matrices.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Plan, Scalar, Space, detach, known, to_numpy
from .._arrays.numerics import estimate_norm, finite_norm, log_product, probe
from .equilibration import Scaling, best_scaling, dense_maxima, is_badly_scaled, scalings
from .plans import in_space_of, on_columns

_LARGEST_GROWTH = 100


def factorise(matrix: Array) -> LU | QR | ShuffledLU | Equilibrated:
    """Factors with `solver` and `slogdet`; of the equilibrated matrix, if it is badly scaled."""
    matrix = Space.of(matrix).working.asarray(matrix)
    if is_badly_scaled(*dense_maxima(matrix)(None)) is False:
        return _factorise_unscaled(matrix)
    return Equilibrated(matrix)


def is_singular(matrix: Array, rtol: float) -> bool | None:
    """Whether the condition number is 1 / rtol or more, both as it stands and equilibrated.

    It is estimated from a factorisation. None under tracing.
    """
    if known(Space.of(matrix).xp.any(matrix != 0)) is None:
        return None
    factors: Any = factorise(to_numpy(matrix))
    return bool(factors.is_singular(rtol))


def _factorise_unscaled(matrix: Array) -> LU | QR | ShuffledLU:
    return _factorise_stably(matrix) if Space.of(matrix).is_numpy else ShuffledLU(matrix)


def _factorise_stably(matrix: Array) -> LU | QR:
    lu = LU(matrix)
    return lu if lu.is_stable else QR(matrix)


def _require_nonzero(diagonal: Array) -> None:
    if not diagonal.all():
        raise np.linalg.LinAlgError("the matrix is singular; pinv gives a least-squares solution")


class _Factors:
    """Of a NumPy matrix. A subclass supplies the solves."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def _solve(self, b: Array) -> Array:
        raise NotImplementedError

    def _solve_transposed(self, b: Array) -> Array:
        raise NotImplementedError

    def _diagonal(self) -> Array:
        raise NotImplementedError

    def solver(self, space: Space) -> Plan:
        _require_nonzero(self._diagonal())
        return in_space_of(self._solve, Space.of(self._matrix), space)

    @cached_property
    def condition(self) -> float:
        """A lower estimate, in the 2-norm."""
        if not self._diagonal().all():
            return math.inf
        matrix, start = self._matrix, probe(len(self._matrix), Space.of(self._matrix))
        norm = finite_norm(estimate_norm(matrix.dot, matrix.T.dot, start))
        inverse_norm = estimate_norm(self._solve, self._solve_transposed, start)
        return float(norm * inverse_norm) or math.inf

    def is_singular(self, rtol: float) -> bool:
        return self.condition == math.inf or self.condition * rtol >= 1

    def _reconciled(self, own: tuple[Scalar, Scalar], matrix: Array) -> tuple[Scalar, Scalar]:
        """The determinant by plain LU, unless `own` and its error bound show that to be wrong.

        Plain LU keeps zeros and gradings, so it is often right far beyond any such bound.
        """
        sign, logarithm = plain = LU(matrix).slogdet()
        bound = len(matrix) * Space.of(matrix).eps * self.condition
        if bound >= 1 and np.isfinite(logarithm):
            return plain
        with np.errstate(invalid="ignore"):
            return plain if abs(sign - own[0]) + abs(logarithm - own[1]) <= bound else own


class LU(_Factors):
    def __init__(self, matrix: Array) -> None:
        super().__init__(matrix)
        names = ("getrf", "getrs", "gecon")
        getrf, self._getrs, self._gecon = scipy.linalg.get_lapack_funcs(names, (matrix,))
        self._factors, self._pivots, _ = getrf(matrix)
        sizes = np.abs(matrix)
        self._norm = sizes.sum(axis=0).max()
        # The multipliers, which share the array, are at most 1 (or 1.5, if complex).
        largest, allowed = np.abs(self._factors).max(), _LARGEST_GROWTH * float(sizes.max())
        self.is_stable = largest <= allowed or np.abs(np.triu(self._factors)).max() <= allowed

    def reciprocal_condition(self) -> float:
        """LAPACK's estimate, in the 1-norm."""
        return float(self._gecon(self._factors, self._norm)[0])

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = log_product(self._factors.diagonal())
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return (-sign if swaps % 2 else sign), logarithm

    def is_singular(self, rtol: float) -> bool:
        # The condition number in the 1-norm is within a factor n of that in the 2-norm.
        is_clear = self.reciprocal_condition() > 8 * len(self._pivots) * rtol
        return not is_clear and super().is_singular(rtol)

    def _diagonal(self) -> Array:
        return self._factors.diagonal()

    def _solve(self, b: Array) -> Array:
        # The wrapper renumbers the pivots in place while it runs, so each call has its own.
        return self._getrs(self._factors, self._pivots.copy(), b)[0]

    def _solve_transposed(self, b: Array) -> Array:
        return self._getrs(self._factors, self._pivots.copy(), b, trans=1)[0]


class QR(_Factors):
    def __init__(self, matrix: Array) -> None:
        super().__init__(matrix)
        q, self._r = scipy.linalg.qr(matrix, check_finite=False)
        self._adjoint = q.conj().T

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = log_product(self._diagonal())
        sign = sign * np.conj(ShuffledLU(self._adjoint).shuffled_slogdet()[0])
        return self._reconciled((sign, logarithm), self._matrix)

    def _diagonal(self) -> Array:
        return self._r.diagonal()

    def _solve(self, b: Array) -> Array:
        return scipy.linalg.solve_triangular(self._r, self._adjoint @ b, check_finite=False)

    def _solve_transposed(self, b: Array) -> Array:
        return self._adjoint.T @ scipy.linalg.solve_triangular(self._r, b, "T", check_finite=False)


class Equilibrated:
    """The factors of a badly scaled matrix, under the scaling that conditions it best."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._space = matrix, Space.of(matrix)
        self._factors: Any
        if self._space.is_numpy:
            self._scaling, self._factors = _best_factors(matrix)
            return
        if known(self._space.xp.any(matrix != 0)) is None:
            self._scaling = next(scalings(dense_maxima(matrix)))
        else:
            copy = to_numpy(matrix)
            best, real = _best_factors(Space.of(copy).working.asarray(copy))[0], self._space.real
            self._scaling = Scaling(real.asarray(best.rows), real.asarray(best.columns))
        self._factors = ShuffledLU(self._scaling.of_dense(matrix))

    def is_singular(self, rtol: float) -> bool:
        return self._factors.is_singular(rtol) and _factorise_stably(self._matrix).is_singular(rtol)

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = self._factors.slogdet()
        own = sign, logarithm + self._scaling.log_determinant()
        return self._factors._reconciled(own, self._matrix) if self._space.is_numpy else own

    def solver(self, space: Space) -> Plan:
        return self._scaling.solver(self._factors.solver(space.working), space)


def _best_factors(matrix: Array) -> tuple[Scaling, LU | QR]:
    def build(scaling: Scaling) -> LU | QR:
        return _factorise_stably(scaling.of_dense(matrix))

    return best_scaling(dense_maxima(matrix), build, lambda factors: factors.condition)


class ShuffledLU:
    """For a namespace that hides its factors: a fixed shuffle of the columns breaks the growth."""

    def __init__(self, matrix: Array) -> None:
        self._space, n = Space.of(matrix), matrix.shape[0]
        self._order = np.random.default_rng(0).permutation(n)
        self._given, self._matrix = matrix, self._space.take(matrix.T, self._order).T
        self._parity = (-1) ** int(np.count_nonzero(np.triu(self._order[:, None] > self._order)))

    def shuffled_slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = self._space.xp.linalg.slogdet(self._matrix)
        return self._parity * sign, logarithm

    def slogdet(self) -> tuple[Scalar, Scalar]:
        """A Hessenberg or band matrix is not shuffled: it does not grow, and needs its zeros."""
        xp, given, half = self._space.xp, self._given, len(self._order) // 2
        sizes = xp.abs(detach(given))
        is_upper, is_lower = xp.all(xp.tril(sizes, k=-2) == 0), xp.all(xp.triu(sizes, k=2) == 0)
        is_banded = xp.all(xp.tril(sizes + sizes.T, k=-half) == 0)
        is_kept = is_upper | is_lower | is_banded
        kept = xp.where(is_lower & xp.any(xp.tril(sizes, k=-1) != 0), given.T, given)
        sign, logarithm = xp.linalg.slogdet(xp.where(is_kept, kept, self._matrix))
        return xp.where(is_kept, sign, self._parity * sign), logarithm

    def solver(self, space: Space) -> Plan:
        matrix, places = space.asarray(self._matrix), np.argsort(self._order)
        return on_columns(lambda b: space.take(space.xp.linalg.solve(matrix, b), places), space)


class DenseSolver:
    """For a matrix of any library, and right-hand sides of any."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._space = matrix, Space.of(matrix)

    @cached_property
    def _factors(self) -> Any:
        return factorise(self._matrix)

    def plan(self, space: Space) -> Plan:
        return self._factors.solver(space) if space.is_numpy else dense_solver(self._matrix, space)

    def is_singular(self, rtol: float) -> bool | None:
        if self._space.is_numpy:
            return bool(self._factors.is_singular(rtol))
        return is_singular(self._matrix, rtol)

    def slogdet(self) -> tuple[Scalar, Scalar]:
        return self._factors.slogdet()


def dense_solver(matrix: Array, space: Space) -> Plan:
    return factorise(matrix if space.is_numpy else space.asarray(matrix)).solver(space)

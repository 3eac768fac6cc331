"""Toeplitz solves that check their own residual."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from ..._arrays import Array, Plan, Scalar, Space, is_tracked
from ..._arrays.numerics import probe, refine, unit_of, without_zeros
from ..._kernels.convolution import convolver, linear_convolver, triangular_products
from ..._kernels.fourier import fft
from .elimination import levinson, pivoted_elimination, positive_definite_logdet
from .preconditioners import chan_column, strang_column

_ACCEPTED = 64  # the largest backward error that is returned, in eps
_ITERATIONS = 80
_LEVINSON_UP_TO = 4096  # up to here its O(n**2) costs less than a failed try of GMRES
_DETERMINANT_ERROR = 256  # the largest estimate of its relative error that passes, in n**2 eps


def toeplitz_multiplier(diagonals: Array, shape: tuple[int, int], space: Space) -> Plan:
    """By embedding in a circulant."""
    m, n = shape
    return linear_convolver(diagonals, m + n - 1, space, slice(n - 1, n - 1 + m))


class ToeplitzSolver:
    """For a square matrix, given by its 2n - 1 diagonals as a double-precision NumPy array.

    Two columns determine the inverse, which then applies in O(n log n). They come from the first
    of several methods, fastest first, that leaves a small residual; so does any solution that the
    inverse cannot be refined to.
    """

    def __init__(self, diagonals: Array) -> None:
        self._unit = float(unit_of(diagonals))
        self._t, self._n = diagonals / self._unit, (len(diagonals) + 1) // 2
        self._space, self._norm = Space.of(diagonals), float(np.abs(self._t).sum())
        self._is_hermitian = np.array_equal(self._t, self._t[::-1].conj())
        self._is_safe_unchecked = cache(self._refines_at_once)
        self._multiplier = cache(lambda space: toeplitz_multiplier(self._t, (self._n,) * 2, space))

    def _refined(self, method: Plan, b: Array, multiply: Plan, steps: int) -> Array | None:
        try:
            x, error = refine(method, multiply, b, self._norm, steps)
        except np.linalg.LinAlgError:  # a breakdown
            return None
        return x if error <= _ACCEPTED * Space.of(b).eps else None

    def _solve_directly(self, b: Array) -> Array | None:
        """For finite b of shape (n, k)."""
        multiply = self._multiplier(Space.of(b))
        methods: list[Plan] = [self._conjugate_gradients] if self._is_hermitian else []
        # Chan's circulant stalls where the symbol has a zero, as a Laplacian's does.
        iterations = [partial(self._gmres, circulant) for circulant in (chan_column, strang_column)]
        if self._n > _LEVINSON_UP_TO:
            methods += [*iterations, self._levinson]
        else:
            methods += [self._levinson, *iterations]
        methods.append(lambda b: pivoted_elimination(self._t, b)[0])
        solutions = (self._refined(method, b, multiply, steps=4) for method in methods)
        return next((x for x in solutions if x is not None), None)

    def _iterate(
        self, method: Callable[..., Array], column: Array, b: Array, **limits: int
    ) -> Array:
        space, shape = Space.of(b), (self._n, self._n)
        spectrum = without_zeros(fft(column), 16 * space.eps)
        plans = self._multiplier(space), convolver(1 / spectrum, space)
        matrix, inverse = (LinearOperator(shape, plan, dtype=b.dtype) for plan in plans)
        x = np.empty_like(b)
        for j, side in enumerate(b.T):
            unit = unit_of(side)
            x[:, j] = unit * method(matrix, side / unit, M=inverse, rtol=4 * space.eps, **limits)[0]
        return x

    def _conjugate_gradients(self, b: Array) -> Array:
        return self._iterate(cg, chan_column(self._t), b, maxiter=_ITERATIONS)

    def _gmres(self, circulant: Callable[[Array], Array], b: Array) -> Array:
        return self._iterate(gmres, circulant(self._t), b, restart=_ITERATIONS // 2, maxiter=1)

    def _levinson(self, b: Array) -> Array:
        return levinson(self._t, b)

    @cached_property
    def _generators(self) -> tuple[Array, Array] | None:
        """The columns and the rows of L1, L2, U1, U2, with inv(T) = L1 U1 + L2 U2.

        With x = inv(T) e0 and y = inv(T) (0, t[1-n], ..., t[-1]), column j + 1 of the inverse is
        column j moved down, plus y x[n-1-j] - x y[n-1-j]. Any nonsingular matrix has this form.
        """
        n = self._n
        if (x := self._solve_directly(np.eye(n, 1, dtype=self._t.dtype))) is None:
            return None
        x, y = x[:, 0], None
        if self._is_hermitian and abs(x[0]) > np.abs(x).max() / 16:
            y = np.append(0, x[:0:-1].conj() / -x[0])  # up to a multiple of x, which cancels
        elif (y := self._solve_directly(np.append(0, self._t[: n - 1])[:, None])) is None:
            return None
        y = y.ravel()
        rows = np.stack([np.append(1, -y[:0:-1]), np.append(0, x[:0:-1])], axis=1)
        return np.stack([x, y], axis=1), rows

    def condition_bound(self) -> float:
        """At least the condition number; inf if the inverse could not be found."""
        if self._generators is None:
            return math.inf
        columns, rows = (np.abs(part).sum(axis=0) for part in self._generators)
        return self._norm * float(columns @ rows)

    def _inverse(self, space: Space) -> Plan | None:
        if self._generators is None:
            return None
        return triangular_products(*self._generators, space)

    def _refines_at_once(self, dtype: Any) -> bool:
        """Whether one correction is enough in this precision, so that two need no check."""
        space = Space(dtype)
        if (inverse := self._inverse(space)) is None:
            return False
        multiply, x = self._multiplier(space), probe(self._n, space)
        return self._refined(inverse, np.stack([x, multiply(x)], axis=1), multiply, 1) is not None

    def plan(self, space: Space, last_resort: Callable[[], Plan]) -> Plan:
        wide, last_resort = space.working, cache(last_resort)
        inverse = self._inverse(wide)
        multiply = self._multiplier(wide) if wide.is_numpy else self._multiplier.__wrapped__(wide)

        def apply(b: Array) -> Array:
            x, checkable = None, space.is_numpy or not is_tracked(b + 0)  # + 0 reveals a trace
            if inverse and (checkable or self._is_safe_unchecked(wide.dtype)):
                x = self._refined(inverse, wide.asarray(b), multiply, steps=8)
            if x is None and inverse is not None and space.is_numpy and np.isfinite(b).all():
                x = self._solve_directly(wide.asarray(b).reshape(self._n, -1))
            if x is not None:
                return space.asarray(space.xp.reshape(x, b.shape) / self._unit)
            try:
                return last_resort()(b)
            except MemoryError as error:
                raise np.linalg.LinAlgError(
                    "no fast method solved this Toeplitz system accurately, so it is singular or "
                    f"nearly so (see pinv); and {error}"
                ) from None

        return apply

    def slogdet(self) -> tuple[Scalar, Scalar] | None:
        """In O(n**2) time and O(n) memory; None if the elimination cannot vouch for its result."""
        sign: complex = 1.0
        logarithm = None
        if self._is_hermitian:
            logarithm = positive_definite_logdet(self._t[self._n - 1 :])
        if logarithm is None:
            b = self._space.asarray(np.random.default_rng(0).standard_normal((self._n, 2)))
            try:
                with np.errstate(all="ignore"):
                    x, sign, logarithm = pivoted_elimination(self._t, b)
                    error = np.linalg.norm(b - self._multiplier(self._space)(x))
            except np.linalg.LinAlgError:
                return None
            # The pivots are those of T + E, so the relative error is the trace of E inv(T). The
            # residual is that matrix times b, and is not divided by the size of x.
            if not error <= _DETERMINANT_ERROR * self._n**2 * self._space.eps:
                return None
        return sign, logarithm + self._n * math.log(self._unit)

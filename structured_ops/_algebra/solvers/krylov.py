"""Solves by SciPy's Krylov methods, with the residual checked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from ..._arrays import Array, Plan, Space
from ..._arrays.numerics import probe, unit_of
from ..._operator import fallbacks
from ..._operator.planning import PRODUCT
from .host import from_host, host_plan, host_space
from .preconditioners import from_middle_column
from .scales import Scales

ACCEPTED = 64  # the largest backward error that is returned, in eps
_TRIAL_STEPS = 20  # that each preconditioner gets, to show its worth
_FIRST_ROUND = 50  # iterations; each round that leaves work to do doubles the next
_LONGEST_ROUND = {cg: 12800, gmres: 1600}
_BASIS_ENTRIES = 2**25  # that GMRES may hold
_ROUNDS = 40
_CORRECTIONS = 5


class Krylov:
    """With a `direct` solve, it refines that, and iterates only if refinement fails."""

    def __init__(self, op: Any, direct: Plan | None = None) -> None:
        self._op, self._direct, self._space = op, direct, host_space(op)

    @cached_property
    def _multiply(self) -> Plan:
        return host_plan(self._op, PRODUCT)

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self._op)

    def _error(self, x: Array, b: Array) -> float:
        return self._scales.error(b - self._multiply(x), x, b)

    def plan(self, space: Space) -> Plan:
        dense = partial(fallbacks.solver, self._op, space)
        return from_host(self._op, lambda: self.solve, space, dense)

    def is_singular(self, rtol: float) -> bool | None:
        return None

    def slogdet(self) -> None:
        return None

    @np.errstate(all="ignore")
    def solve(self, b: Array) -> Array:
        if self._direct is not None:
            x, eps = self._direct(b), self._op._space.working.eps
            for step in range(_CORRECTIONS + 1):
                residual = b - self._multiply(x)
                if self._scales.error(residual, x, b) <= (ACCEPTED if step else 8) * eps:
                    return x
                x = x + self._direct(residual)
        if b.ndim == 1:
            return self._solve_column(b)
        return np.stack([self._solve_column(column) for column in b.T], axis=1)

    def _solve_column(self, b: Array) -> Array:
        if not np.isfinite(b).all():
            return np.full_like(b, np.nan)
        unit = unit_of(b)
        b, x, error = b / unit, np.zeros_like(b), float(b.any())
        for method in [cg] * (self._is_hermitian and not self._scales.is_uneven) + [gmres]:
            if error > ACCEPTED * self._op._space.working.eps:
                x, error = self._iterate(method, b, x, error)
        if not error <= ACCEPTED * max(self._op._space.eps, self._space.eps * self._scales.slack):
            raise np.linalg.LinAlgError(
                f"the iteration for this {self._op._name} stopped at a backward error of "
                f"{error:.1e}, so the matrix is singular or too ill conditioned. Use lstsq, or "
                "SciPy's solvers with a preconditioner of your own"
            )
        if self._scales.growth(x, b) * self._op._rtol > 1:
            raise np.linalg.LinAlgError(
                f"this {self._op._name} is singular: the solution is too large for its residual "
                "to mean anything. Use lstsq for a least-squares solution"
            )
        return unit * x

    @cached_property
    def _is_hermitian(self) -> bool:
        return self._direct is None and self._op._is_hermitian_by_structure()

    def _iterate(self, method: Any, b: Array, x: Array, error: float) -> tuple[Array, float]:
        """Restart from the true residual, in longer and longer rounds, while that helps."""
        longest = _LONGEST_ROUND[method]
        if method is gmres:
            longest = min(longest, len(b), max(_TRIAL_STEPS, _BASIS_ENTRIES // len(b)))
        length, eps = min(_FIRST_ROUND, longest), self._op._space.working.eps
        for _ in range(_ROUNDS):
            residual = b - self._multiply(x)
            trial = x + self._run(
                method, residual, self._preconditioner, length, min(2 * eps / error, 0.01)
            )
            reached = self._error(trial, b)
            has_stalled = not reached < 0.9 * error
            if reached < error:
                x, error = trial, reached
            is_enough = error <= (ACCEPTED if has_stalled else 8) * eps
            if is_enough or (has_stalled and length == longest):
                break
            length = min(2 * length, longest)
        return x, error

    def _run(self, method: Any, b: Array, inverse: Plan, length: int, rtol: float) -> Array:
        """GMRES is preconditioned on the right, so that it sees true residuals."""
        rows, size = self._scales.rows, self._scales.norm or 1
        unit = unit_of(b / rows)

        def operator(plan: Plan) -> LinearOperator:
            return LinearOperator((len(b),) * 2, plan, dtype=b.dtype)

        if method is cg:
            matrix = operator(lambda x: self._multiply(x) / size)
            scaled = operator(lambda x: inverse(x) * size)
            return cg(matrix, b / unit, rtol=rtol, maxiter=length, M=scaled)[0] * (unit / size)
        matrix = operator(lambda x: self._multiply(inverse(rows * x)) / rows)
        weights = gmres(matrix, b / rows / unit, rtol=rtol, restart=length, maxiter=1)[0]
        return unit * inverse(rows * weights)

    def _candidates(self) -> Iterator[Plan]:
        general = from_middle_column(self._op, self._multiply, self._is_hermitian)
        return chain(
            self._op._preconditioners(),
            general,
            [
                lambda x: (
                    x / (self._scales.rows if self._scales.is_uneven else self._scales.norm or 1)
                )
            ],
        )

    @cached_property
    def _preconditioner(self) -> Plan:
        """The one that does best in a short trial."""
        if self._direct is not None:
            return self._direct
        start, least = probe(self._op.n, self._space), math.inf
        b = self._scales.rows * start
        best: Plan = np.copy
        for candidate in self._candidates():
            x = self._run(gmres, b, candidate, _TRIAL_STEPS, 1e-7)
            residual = (b - self._multiply(x)) / self._scales.rows
            if (left := np.linalg.norm(residual) / np.linalg.norm(start)) < least:
                least, best = float(left), candidate
            if least <= 1e-6:
                break
        return best

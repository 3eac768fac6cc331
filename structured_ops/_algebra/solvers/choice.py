"""What a solver is, and which one suits an operator of which nothing more is known."""

from __future__ import annotations

from typing import Any, Protocol

from ..._arrays import Plan, Scalar, Space
from ..._kernels import factorisation
from ..._operator import fallbacks
from .krylov import Krylov
from .sparse_lu import SparseSolver


class Solver(Protocol):
    def plan(self, space: Space) -> Plan: ...

    def is_singular(self, rtol: float) -> bool | None:
        """None under tracing, and where only a solve, which checks itself, could tell."""

    def slogdet(self) -> tuple[Scalar, Scalar] | None:
        """None if it cannot vouch for one."""


class SmallDense:
    def __init__(self, op: Any) -> None:
        self._matrix = op._dense(op._space.working)
        self._factors: Any = factorisation.factorise(self._matrix)
        self._is_numpy = op._space.is_numpy

    def plan(self, space: Space) -> Plan:
        if space.is_numpy:
            return self._factors.solver(space)
        return factorisation.dense_solver(self._matrix, space)

    def is_singular(self, rtol: float) -> bool | None:
        if self._is_numpy:
            return bool(self._factors.is_singular(rtol))
        return factorisation.is_singular(self._matrix, rtol)

    def slogdet(self) -> tuple[Scalar, Scalar] | None:
        return self._factors.slogdet()


def general_solver(op: Any) -> Solver:
    if op.n <= fallbacks.SMALL_ORDER:
        return SmallDense(op)
    return SparseSolver(op) if fallbacks.is_sparse(op) else Krylov(op)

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


def general_solver(op: Any) -> Solver:
    if op.n <= fallbacks.SMALL_ORDER:
        return factorisation.DenseSolver(op._dense(op._space.working))
    return SparseSolver(op) if fallbacks.is_sparse(op) else Krylov(op)

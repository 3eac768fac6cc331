"""Short real Toeplitz systems, where the calls of the general methods cost more than their work."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array, Plan
from ..._kernels.active import schur_steps

SHORTEST, LONGEST = 32, 640  # the orders at which it is the fastest
_LARGEST_BOUND = 1e9  # on the condition number; past it, equilibration might save digits


def short_solver(diagonals: Array) -> Any | None:
    """The compiled solver of a square matrix in NumPy, if it suits."""
    is_short = SHORTEST <= (len(diagonals) + 1) // 2 <= LONGEST
    if schur_steps.ShortSolver is None or not is_short or diagonals.dtype != np.float64:
        return None
    solver = schur_steps.ShortSolver(diagonals)
    return solver if solver.condition_bound <= _LARGEST_BOUND else None


def short_plan(solver: Any, make_general: Callable[[], Plan]) -> Plan:
    """For float64. The general plan takes blocks of columns, and whatever is not solved well."""
    made: list[Plan] = []

    def apply(b: Array) -> Array:
        if b.ndim == 1 and (x := solver.solve(b)) is not None:
            return x
        if not made:
            made.append(make_general())
        return made[0](b)

    return apply

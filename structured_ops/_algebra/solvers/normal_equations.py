"""A.H @ A + damp**2 I, for an A that is close to a matrix with sine or cosine eigenvectors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._arrays import Plan, Space
from ..._kernels.waves import grid_of, on_flat_grids, wave_product, weighted
from ..._operator.operator import StructuredOperator
from ..._operator.planning import planned
from .host import host_space
from .krylov import Krylov


class NormalEquations(StructuredOperator):
    """On NumPy arrays. `multiply`, `adjoint` and `damp` are those of `op / norm`."""

    _name = "system of normal equations"

    def __init__(self, op: Any, norm: float, multiply: Plan, adjoint: Plan, damp: float) -> None:
        super().__init__(host_space(op), op.shape)
        self._op, self._norm, self._damp, self._grid_shape = op, norm, damp, op._grid_shape
        self._multiply_twice = lambda x: adjoint(multiply(x))

    @planned
    def _product(self, space: Space) -> Plan:
        return lambda x: self._multiply_twice(x) + self._damp**2 * x

    @planned
    def _solve(self, space: Space) -> Plan:
        return Krylov(self).plan(space)

    def _is_hermitian(self) -> bool:
        return True

    def _preconditioners(self) -> Iterator[Plan]:
        waves, values = self._op._nearest_waves()
        gains = 1 / (np.abs(values / self._norm) ** 2 + self._damp**2)
        inverse, axes = wave_product(gains, waves, self._space), dict(enumerate(waves))
        # With the cell sizes it is Hermitian, as conjugate gradients need.
        unweighted = on_flat_grids(lambda x: weighted(x, axes, -1), grid_of(waves))
        yield lambda x: inverse(unweighted(x))

"""Kronecker products of stacks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, moved_axis
from ..._arrays.numerics import integer_power
from .base import Stack, condition_of_product
from .lines import spread


class Kronecker(Stack):
    """Each factor acts along its own axis of a grid."""

    def __init__(self, factors: Sequence[Stack]) -> None:
        m, n = (math.prod(factor.shape[side] for factor in factors) for side in (0, 1))
        super().__init__(np.broadcast_shapes(*(f.batch for f in factors)), (m, n), factors[0].space)
        self._factors, self.can_solve = factors, all(factor.can_solve for factor in factors)

    def _along_axes(self, maps: Sequence[Callable[[Array], Array]], x: Array) -> Array:
        xp, batch = self.space.xp, np.broadcast_shapes(self.batch, tuple(x.shape[:-1]))
        x = spread(x, batch)
        for factor, apply in zip(self._factors, maps, strict=True):
            # The first axis of the grid is mapped, and goes to the back.
            lines = moved_axis(xp.reshape(x, (*batch, factor.n, -1)), -1, 0)
            x = xp.reshape(moved_axis(apply(lines), 0, -2), (*batch, -1))
        return x

    def multiply(self, x: Array) -> Array:
        return self._along_axes([factor.multiply for factor in self._factors], x)

    def solve(self, b: Array) -> Array:
        return self._along_axes([factor.solve for factor in self._factors], b)

    def transposed(self) -> Stack:
        return Kronecker([factor.transposed() for factor in self._factors])

    def conjugated(self) -> Stack:
        return Kronecker([factor.conjugated() for factor in self._factors])

    def condition(self, equilibrated: bool) -> Array | None:
        return condition_of_product(self._factors, equilibrated)

    def slogdet(self) -> tuple[Array, Array] | None:
        sign, logarithm = 1, 0
        for factor in self._factors:
            if factor.shape[0] != factor.n or (part := factor.slogdet()) is None:
                return None
            p = self.n // factor.n
            sign, logarithm = sign * integer_power(part[0], p), logarithm + p * part[1]
        return sign, logarithm

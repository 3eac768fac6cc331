"""The backward error of a solve, measured as if the matrix were equilibrated.

Beside one huge row, such as a penalty, any residual in the others would look like rounding.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Array, Plan, rowwise
from ..._arrays.numerics import backward_error, finite_norm, nonzero
from ..._operator import fallbacks
from ..._operator.planning import PRODUCT, TRANSPOSED_PRODUCT
from .host import host_plan, host_space

_PROBES = 4
_UNEVEN = 2.0**10  # the ratio between rows, or columns, from which they are scaled
_MOST_SLACK = 2.0**20


class Scales:
    """The sizes of the rows, and then of the columns, from products with random vectors."""

    def __init__(self, op: Any) -> None:
        self.norm = float(finite_norm(fallbacks.estimated_norm(op)))
        probes = host_space(op).asarray(np.random.default_rng(0).standard_normal((op.n, _PROBES)))
        rows = _sizes(host_plan(op, PRODUCT), probes)
        columns = np.ones(1)
        if op._supplies(TRANSPOSED_PRODUCT):
            columns = _sizes(host_plan(op, TRANSPOSED_PRODUCT), probes / rows[:, None])
        # The chance smallness of an estimate stays well short of this.
        ratio = max(_spread(rows), _spread(columns))
        self.is_uneven = ratio > _UNEVEN
        self.rows: Array = rows if self.is_uneven else np.ones(1)
        self._columns: Array = columns if self.is_uneven else np.ones(1)
        self._scaled_norm = 1.0 if self.is_uneven else self.norm
        # A transform spreads the rounding of the large rows over the small ones.
        self.slack = min(ratio, _MOST_SLACK) if self.is_uneven else 1.0

    def _scaled(self, residual: Array, x: Array, b: Array) -> tuple[Array, Array, Array]:
        rows = rowwise(self.rows, b)
        return residual / rows, x * rowwise(self._columns, x), b / rows

    def error(self, residual: Array, x: Array, b: Array) -> float:
        return backward_error(*self._scaled(residual, x, b), self._scaled_norm) or 0.0

    def growth(self, x: Array, b: Array) -> float:
        """A lower bound on the condition number."""
        _, x, b = self._scaled(b, x, b)
        return self._scaled_norm * float(np.abs(x).max() / nonzero(np.abs(b).max()))


def _sizes(plan: Plan, probes: Array) -> Array:
    sizes = np.abs(plan(probes)).max(axis=1)
    return np.where(sizes > 0, sizes, sizes.max() or 1)


def _spread(sizes: Array) -> float:
    with np.errstate(over="ignore"):
        ratio = float(sizes.max() / sizes.min())
    return ratio if math.isfinite(ratio) else _MOST_SLACK

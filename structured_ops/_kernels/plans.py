"""The kinds of plan, and plans that are made from others."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._arrays import Array, Plan, Space, moved_axis, namespace


def on_columns(function: Plan, space: Space) -> Plan:
    """A plan from a function of 2-D arrays."""
    return lambda x: space.narrow(function(x[:, None])[:, 0] if x.ndim == 1 else function(x))


def reversed_plan(plan: Plan, space: Space) -> Plan:
    """Reverses the rows before and after: the transpose, for a circulant or Toeplitz matrix."""
    flip, compact = space.xp.flip, space.adapter.compact
    return lambda x: compact(flip(plan(flip(x, axis=0)), axis=0))


def in_space_of(plan: Plan, own: Space, space: Space) -> Plan:
    """A NumPy plan that works in `own`, for operands in `space`."""
    if own.dtype == space.dtype:
        return plan
    if own.is_complex or not space.is_complex:
        return lambda x: space.asarray(plan(own.asarray(x)))
    return lambda x: space.asarray(plan(own.asarray(x.real)) + 1j * plan(own.asarray(x.imag)))


def along_axis(plan: Plan, x: Array, axis: int) -> Array:
    """`plan` on every line of `x` along `axis`."""
    xp, moved = namespace(x), moved_axis(x, axis, 0)
    result = plan(xp.reshape(moved, (moved.shape[0], math.prod(moved.shape[1:]))))
    return moved_axis(xp.reshape(result, (result.shape[0], *moved.shape[1:])), 0, axis)


def along_axes(plans: Sequence[Plan | None], grid: Sequence[int]) -> Plan:
    """For columns that are flattened grids: each plan along its own axis, and None along none."""

    def apply(x: Array) -> Array:
        xp, columns = namespace(x), x.shape[1:]
        x = xp.reshape(x, (*grid, *columns))
        # The first axis goes last, which leaves the result in C order.
        for axis, plan in reversed(list(enumerate(plans))):
            x = x if plan is None else along_axis(plan, x, axis)
        return xp.reshape(x, (math.prod(x.shape[: len(grid)]), *columns))

    return apply

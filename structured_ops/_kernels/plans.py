"""The kinds of plan, and plans that are made from others."""

from __future__ import annotations

from .._arrays import Plan, Space

# The hooks that make plans. "_transposed" before the first or the last names its transpose.
PRODUCT, TRANSPOSED, SOLVE = "_multiplier", "_transposed_multiplier", "_solver"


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

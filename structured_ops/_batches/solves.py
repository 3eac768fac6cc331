"""Solves by a stack, with the members that it cannot vouch for taken singly."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Space, checks
from .._operator import conditioning
from .._operator.planning import SOLVE
from . import members
from .stacks.base import Stack

_MARGIN = 16  # by which a stack's condition number may fall short of a member's own


def doubtful(op: Any, stack: Stack, rtol: float | None = None) -> Array:
    """Which members may be singular, or badly solved by the stack. None are under tracing."""
    if not stack.can_solve:
        return np.ones(op._batch, bool)
    threshold = checks.tolerance(rtol, op._rtol)
    with np.errstate(all="ignore"):
        condition = stack.condition(equilibrated=threshold <= op._rtol)
        if condition is None:
            return np.zeros(op._batch, bool)
        threshold = max(threshold, op._space.working.eps)
        return np.broadcast_to(~(_MARGIN * threshold * condition < 1), op._batch)


def require_invertible(op: Any, stack: Stack, rtol: float | None = None) -> Array:
    """Returns the doubtful members, which have been found not to be singular."""
    mask = doubtful(op, stack, rtol)
    for index in members.where(mask):
        with members.naming(index):
            conditioning.require_invertible(op._kept_member(index), rtol)
    return mask


@np.errstate(all="ignore")
def solution(op: Any, stack: Stack, b: Array, rtol: float | None = None) -> Array:
    space = stack.space
    one_by_one = members.by_hook(SOLVE, space.promote(Space.of(b)))
    # A solve may learn the condition numbers on its way, so it comes first.
    x = stack.solve(b) if stack.can_solve else None
    mask = require_invertible(op, stack, rtol)
    if not mask.any():
        return x
    if x is None or not space.is_numpy:  # elsewhere a NaN would reach the gradients
        return members.on_lines(op, one_by_one, b)
    full = (*np.broadcast_shapes(op._batch, x.shape[:-1]), x.shape[-1])
    x = x if x.shape == full else np.broadcast_to(x, full).copy()
    members.mend(op, one_by_one, b, x, mask)
    return x

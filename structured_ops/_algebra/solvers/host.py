"""SciPy's solvers take NumPy arrays. These are the ways there and back."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from ..._arrays import Array, Plan, Space, is_tracked, to_numpy
from ..._kernels.plans import in_space_of


def host_space(op: Any) -> Space:
    return Space(op._space.dtype).working


def host_plan(op: Any, hook: str) -> Plan:
    """One of the four linear maps of an operator of any library, on NumPy arrays."""
    host, own = host_space(op), op._space.working
    plan = op._plan(hook, own)
    return plan if own.is_numpy else lambda x: host.asarray(plan(own.asarray(x)))


def from_host(op: Any, make: Callable[[], Plan], space: Space, dense: Callable[[], Plan]) -> Plan:
    """The NumPy plan from `make`, in any space; or `dense`, where that would lose a gradient."""
    if op._tracked:
        return dense()
    plan = cache(lambda: in_space_of(make(), host_space(op), Space(space.dtype)))
    if space.is_numpy:
        return plan()

    def apply(b: Array) -> Array:
        is_traced = is_tracked(b) or space.adapter.is_tracing()
        return dense()(b) if is_traced else space.asarray(plan()(to_numpy(b)))

    return apply

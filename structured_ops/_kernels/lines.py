"""Plans on every line of a NumPy array. The lines run along the last axis, in any layout."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Plan

_BLOCK = 2**15  # elements that go to a plan at a time, so that its work stays in the cache


def is_compiled(plan: Plan) -> bool:
    """Whether the plan walks the lines itself, and writes where it is told."""
    return hasattr(plan, "along")


def apart_from(x: Array, out: Array) -> Array:
    """`x`, copied if writing a line of `out` could change another line of it."""
    if not np.may_share_memory(x, out):
        return x
    places = [(a.ctypes.data, a.dtype, a.shape, a.strides) for a in (x, out)]
    return x if places[0] == places[1] else x.copy(order="K")


def empty_like(x: Array, length: int, dtype: np.dtype[np.generic]) -> Array:
    """Room for lines of this length, laid out as those of `x`; in C order if it is broadcast."""
    is_broadcast = any(size > 1 and not step for size, step in zip(x.shape, x.strides, strict=True))
    return np.empty_like(x, dtype, "C" if is_broadcast else "K", shape=(*x.shape[:-1], length))


def memory_order(like: Array) -> list[int]:
    """The axes but the last, in the order that puts consecutive lines nearest to each other."""
    return sorted(range(like.ndim - 1), key=lambda axis: -abs(like.strides[axis]))


def in_memory_order(like: Array, *arrays: Array) -> list[Array]:
    order = (*memory_order(like), like.ndim - 1)
    return [array.transpose(order) for array in arrays]


def at_once(plan: Plan, x: Array) -> Array:
    """One call of the plan, on a view of `x` if its lines are evenly spaced."""
    if x.ndim == 1:
        return plan(x)
    if x.flags.c_contiguous:
        return plan(x.reshape(-1, x.shape[-1]).T).T.reshape(*x.shape[:-1], -1)
    columns = np.moveaxis(x, -1, 0)
    return np.moveaxis(plan(columns.reshape(len(columns), -1)).reshape(-1, *x.shape[:-1]), 0, -1)


def in_blocks(plan: Plan, x: Array, out: Array) -> None:
    """Fill `out` a few lines at a time, with no temporary array of its size."""
    x, out = in_memory_order(out, apart_from(x, out), out)
    if is_compiled(plan) and x.flags.aligned and out.flags.aligned:
        plan.along(x, out)  # type: ignore[attr-defined]
        return
    for block in blocks(x.shape):
        out[block] = at_once(plan, x[block])


def blocks(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cut an array of this shape into small parts, each of whole lines."""
    if 0 in shape:
        return
    if len(shape) == 1:
        yield ()
    elif len(shape) == 2 or math.prod(shape[1:]) <= _BLOCK:
        step = max(1, _BLOCK // math.prod(shape[1:]))
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
    else:
        yield from ((i, *rest) for i in range(shape[0]) for rest in blocks(shape[1:]))

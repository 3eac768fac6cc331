"""Plans on every line of a NumPy array. The lines run along the last axis, in any layout."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Plan

_BLOCK = 2**15  # elements that go to a plan at a time, so that its work stays in the cache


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


def in_memory_order(like: Array, *arrays: Array) -> list[Array]:
    """Views in which consecutive lines are as near each other in `like` as they can be."""
    order = sorted(range(like.ndim - 1), key=lambda axis: -abs(like.strides[axis]))
    return [array.transpose(*order, *range(len(order), array.ndim)) for array in arrays]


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
    if hasattr(plan, "along") and x.flags.aligned and out.flags.aligned:
        plan.along(x, out)
        return
    for block in _blocks(x.shape[:-1], max(1, _BLOCK // x.shape[-1])):
        out[block] = at_once(plan, x[block])


def _blocks(shape: tuple[int, ...], lines: int) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cut an array of this shape into parts of at most `lines` elements."""
    if math.prod(shape) <= lines:
        yield ()
    elif step := lines // math.prod(shape[1:]):
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
    else:
        yield from ((i, *rest) for i in range(shape[0]) for rest in _blocks(shape[1:], lines))

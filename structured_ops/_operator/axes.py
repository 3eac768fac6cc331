"""Products and solves along any axes of an array, and into an array of the caller's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Space, checks
from .._arrays.limits import check_length
from .._kernels import lines, pencils
from . import operands
from .hooks import Hooks
from .planning import PRODUCT, is_inverted

Axes = tuple[int, ...]
Shape = tuple[int, ...]


def apply(
    op: Hooks, hook: str, x: Any, axis: Any, out: Any, check: Callable[[], None] | None = None
) -> Array:
    """The product or the solve. `check` may refuse it, once the arguments are known to be good."""
    name = "x" if hook == PRODUCT else "b"
    if axis is None:
        x, space = operands.checked(op, name, x, hook)
        axes: Axes = (max(x.ndim - 2, 0),)
    else:
        x, space = checks.operand(name, x, op._space)
        axes = parsed(axis, x.ndim)
        check_grid(op, name, tuple(x.shape), axes, axis)
    shape = result_shape(op, tuple(x.shape), axes)
    target = None if out is None else checked_out(out, shape, space)
    if check:
        check()
    result = _along(op, hook, x, axes, shape, space, target)
    return result if out is None else out


# Arguments


def parsed(axis: Any, ndim: int) -> Axes:
    """An axis or several, as distinct numbers that are not negative."""
    given = axis if isinstance(axis, (tuple, list)) else (axis,)
    axes = [checks.integer("axis", number) for number in given]
    if not all(-ndim <= number < ndim for number in axes):
        raise ValueError(f"axis={axis!r} is out of range for an operand with {ndim} dimensions")
    result = tuple(number % ndim for number in axes)
    if not result or len(set(result)) < len(result):
        raise ValueError(f"axis must name one or more different axes, got {axis!r}")
    return result


def checked_out(out: Any, shape: Shape, space: Space) -> Array:
    """A plain view of `out`, which must be able to hold a result of this shape in this space."""
    if not space.is_numpy:
        raise ValueError(f"out is for NumPy arrays only, and the result is a {space.library} array")
    if not isinstance(out, np.ndarray) or hasattr(out, "mask"):
        raise TypeError(f"out must be a NumPy array with no mask, got {type(out).__name__}")
    if out.shape != shape:
        raise ValueError(f"out must have the shape of the result, {shape}, got {out.shape}")
    if out.dtype != space.dtype:
        raise ValueError(f"out must have the dtype of the result, {space.dtype}, got {out.dtype}")
    if out.size and any(n > 1 and not step for n, step in zip(shape, out.strides, strict=True)):
        raise ValueError("out must have room for every element, got a broadcast array")
    if not out.flags.writeable:
        raise ValueError("out must be writeable, got a read-only array")
    return np.asarray(out)


def check_grid(op: Hooks, name: str, shape: Shape, axes: Axes, axis: Any) -> None:
    grid = tuple(shape[number] for number in axes)
    expected = tuple(op._grid_shape) if len(axes) == len(op._grid_shape) > 1 else None
    if math.prod(grid) != op.shape[-1] or (expected and grid != expected):
        wanted = f"the grid {expected}" if expected else f"{op.shape[-1]} elements"
        raise ValueError(
            f"{name} must have {wanted} along axis={axis!r} for an operator of shape {op.shape}, "
            f"got shape {shape}"
        )


def result_shape(op: Any, shape: Shape, axes: Axes) -> Shape:
    if len(axes) == 1:
        grid = (op.shape[-2],)
    elif op.shape[-2] == op.shape[-1] and len(op._grid_shape) != len(axes):
        return shape
    elif len(grid := _result_grid(op)) != len(axes):
        raise ValueError(
            f"axis must be a single axis, got {axes}: an operator of shape {op.shape} does not "
            f"map a grid with {len(axes)} axes to another"
        )
    lengths = dict(zip(axes, grid, strict=True))
    return tuple(lengths.get(number, length) for number, length in enumerate(shape))


def _result_grid(op: Any) -> Any:
    return op._grid_shape if op.shape[-2] == op.shape[-1] else op.T._grid_shape


# The work


def _along(
    op: Hooks, hook: str, x: Array, axes: Axes, shape: Shape, space: Space, out: Array | None = None
) -> Array:
    if space.is_numpy:
        return _on_numpy(op, hook, x, axes, shape, space, out)
    if space.adapter.is_lazy and (result := _on_chunked_grid(op, hook, x, axes)) is not None:
        return result
    if space.adapter.is_lazy and x.ndim > (2 if len(axes) == 1 else len(axes)):
        return _on_chunks(op, hook, x, axes, shape)
    xp, others = space.xp, [number for number in range(x.ndim) if number not in axes]
    order, count = (*axes, *others), math.prod(shape[number] for number in others)
    columns = xp.reshape(xp.permute_dims(x, order), (op.shape[-1], count))
    result = xp.reshape(operands.apply(op, hook, columns, space), _picked(shape, order))
    return xp.permute_dims(result, _inverse(order))


def _on_numpy(
    op: Hooks, hook: str, x: Array, axes: Axes, shape: Shape, space: Space, out: Array | None
) -> Array:
    if 0 in shape:
        return space.zeros(*shape)
    check_length(max(x.size, math.prod(shape)) if out is None else op.shape[-1], x.itemsize)
    others = [number for number in range(x.ndim) if number not in axes]
    order, plan = (*others, *axes), op._plan(hook, space)
    source = x.transpose(order).reshape(*_picked(shape, others), -1)
    target = None if out is None else out.transpose(order)
    # An iteration can fail half way, which must not leave `out` half written.
    is_piecewise = lines.is_compiled(plan) or (target is not None and op._never_iterates)
    if is_piecewise and target is None:
        result = lines.empty_like(source, op.shape[-2], space.dtype)
        lines.in_blocks(plan, source, result)
    elif is_piecewise and target is not None and (len(axes) == 1 or target.flags.c_contiguous):
        lines.in_blocks(plan, source, target.reshape(*source.shape[:-1], -1))
        return out
    else:
        result = lines.at_once(plan, source)
    result = result.reshape(_picked(shape, order)).transpose(_inverse(order))
    if out is not None:
        out[...] = result
    return result


def _on_chunked_grid(op: Hooks, hook: str, x: Array, axes: Axes) -> Array | None:
    is_grid = op.shape[-2] == op.shape[-1] and _picked(x.shape, axes) == op._grid_shape
    if not is_grid or 0 in x.shape or all(x.numblocks[number] == 1 for number in axes):
        return None
    order = (*axes, *(number for number in range(x.ndim) if number not in axes))
    result = op._chunked_grid(hook, x.transpose(order))
    return None if result is None else result.transpose(_inverse(order))


def on_lazy_grid(op: Hooks, hook: str, x: Array, grid: Shape) -> Array:
    """One of the four maps of a square matrix, on a Dask array whose first axes are this grid."""
    if (scalar := op._scalar()) is not None:
        factor = x.dtype.type(Space(x.dtype).scalar(scalar))
        return x / factor if is_inverted(hook) else x * factor
    axes = tuple(range(len(grid)))
    result = _on_chunked_grid(op, hook, x, axes)
    if result is None:
        whole = pencils.in_pencils(x, axes, pencils.room_of(x))
        result = pencils.rechunked(pencils.mapped(_OnGrids(op, hook), whole), x.chunks)
    return result


class _OnGrids:
    """A Dask task for chunks whose first axes hold whole grids."""

    def __init__(self, op: Hooks, hook: str) -> None:
        self.op, self.hook = op, hook

    def __call__(self, block: pencils.Block, chunk: Array) -> Array:
        columns = chunk.reshape(self.op.shape[-1], -1)
        return operands.apply(self.op, self.hook, columns, Space.of(chunk)).reshape(chunk.shape)


def _on_chunks(op: Hooks, hook: str, x: Array, axes: Axes, shape: Shape) -> Array:
    """Each Dask task takes whole lines or grids."""
    if any(x.numblocks[number] > 1 for number in axes):
        x = x.rechunk({number: -1 if number in axes else "auto" for number in range(x.ndim)})
    chunks = [(shape[i],) if i in axes else sizes for i, sizes in enumerate(x.chunks)]
    meta = np.empty((0,) * x.ndim, x.dtype)
    return x.map_blocks(_OnChunk(op, hook, axes), chunks=tuple(chunks), meta=meta)


class _OnChunk:
    """A Dask task. It hides the operator, which Dask would otherwise take for an array."""

    def __init__(self, op: Hooks, hook: str, axes: Axes) -> None:
        self.op, self.hook, self.axes = op, hook, axes

    def __call__(self, chunk: Array) -> Array:
        shape = result_shape(self.op, chunk.shape, self.axes)
        return _along(self.op, self.hook, chunk, self.axes, shape, Space.of(chunk))


def _picked(shape: Shape, axes: Sequence[int]) -> Shape:
    return tuple(shape[number] for number in axes)


def _inverse(order: Axes) -> Axes:
    return tuple(order.index(number) for number in range(len(order)))

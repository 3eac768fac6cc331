"""Applying an operator to arrays of any shape and library.

SciPy's own methods changed between 1.17 and 1.18, so these replace them, and are the same on both:
here a 2-D operand always holds columns, and no operand is turned into a NumPy array.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, Plan, Space, checks, conjugate, is_foreign, moved_axis
from .._arrays.limits import check_length
from .._kernels.pencils import on_flat_columns
from .hooks import Hooks
from .planning import PRODUCT, TRANSPOSED_PRODUCT, TRANSPOSED_SOLVE, flipped, is_transposed


def checked(op: Hooks, name: str, x: Any, hook: str, axis: int = -2) -> tuple[Array, Space]:
    """`x` converted, and checked to have the right length along `axis` (or its only axis)."""
    x, space = checks.operand(name, x, op._space)
    length = op.shape[1 if hook == PRODUCT else 0]
    if x.ndim == 0 or x.shape[axis if x.ndim > 1 else 0] != length:
        block = f"{length}, k" if axis == -2 else f"k, {length}"
        raise ValueError(
            f"{name} must have shape ({length},) or (..., {block}) for an operator of shape "
            f"{op.shape}, got {tuple(x.shape)}"
        )
    if space.is_numpy:
        check_length(x.size, x.itemsize)  # a broadcast operand can be larger than any result
    return x, space


def on_stack(plan: Plan, x: Array, length: int, space: Space) -> Array:
    """A plan whose results have `length` rows, applied to a vector or to each matrix of a stack."""
    if x.ndim > 2:
        moved = moved_axis(x, -2, 0)
        columns = space.xp.reshape(moved, (moved.shape[0], math.prod(moved.shape[1:])))
        result = on_stack(plan, columns, length, space)
        return moved_axis(space.xp.reshape(result, (length, *moved.shape[1:])), 0, -2)
    return space.zeros(length, 0) if 0 in x.shape else plan(x)


def apply(op: Hooks, hook: str, x: Array, space: Space) -> Array:
    def plan(columns: Array) -> Array:
        if space.adapter.is_lazy:
            return apply_lazily(op, hook, columns)
        return op._plan(hook, space)(columns)

    return on_stack(plan, x, _result_length(op, hook), space)


def _result_length(op: Hooks, hook: str) -> int:
    return op.shape[0 if hook in (PRODUCT, TRANSPOSED_SOLVE) else 1]


def from_left(op: Hooks, x: Any) -> Array:
    """x @ A."""
    x, space = checked(op, "x", x, TRANSPOSED_PRODUCT, axis=-1)
    if x.ndim == 1:
        return apply(op, TRANSPOSED_PRODUCT, x, space)
    flip = space.xp.matrix_transpose
    return flip(apply(op, TRANSPOSED_PRODUCT, flip(x), space))


def by_adjoint(op: Hooks, x: Any) -> Array:
    """A.H @ x."""
    x, space = checked(op, "x", x, TRANSPOSED_PRODUCT)
    if op._space.is_complex:
        return conjugate(apply(op, TRANSPOSED_PRODUCT, conjugate(x), space))
    return apply(op, TRANSPOSED_PRODUCT, x, space)


def _shape(x: Any) -> tuple[int, ...]:
    return tuple(x.shape if is_foreign(x) or hasattr(x, "nnz") else checks.as_numpy("x", x).shape)


def is_column(x: Any, length: int) -> bool:
    """For `matvec`: whether `x` is one vector, and not several along its last axis."""
    if (shape := _shape(x)) in ((length,), (length, 1)):
        return True
    if shape[-1:] != (length,):
        raise ValueError(f"x must have shape (..., {length}) or ({length}, 1), got {shape}")
    return False


def matrix(x: Any) -> Any:
    if len(_shape(x)) < 2:
        raise ValueError(f"X must have at least 2 dimensions, got shape {_shape(x)}")
    return x


# Dask


def apply_lazily(op: Hooks, hook: str, x: Array) -> Array:
    if x.ndim == 1:
        return apply_lazily(op, hook, x[:, None])[:, 0]
    if is_transposed(hook) and (transpose := op._transposed()) is not None:
        return apply_lazily(transpose, flipped(hook, transpose=True), x)
    if is_transposed(hook) and op._is_toeplitz and op.shape[0] == op.shape[1]:
        return apply_lazily(op, flipped(hook, transpose=True), x[::-1])[::-1]
    if x.numblocks[0] > 1 and (result := op._chunked(hook, x)) is not None:
        return result
    if x.numblocks[0] > 1 and op.shape[0] == op.shape[1] and op._supplies("_chunked_grid"):
        result = on_flat_columns(partial(op._chunked_grid, hook), op._grid_shape, x)
        if result is not None:
            return result
    return on_whole_columns(_OnChunk(op, hook), x, _result_length(op, hook))


def on_whole_columns(task: Plan, x: Array, length: int) -> Array:
    x = x.rechunk({0: -1, 1: "auto"}) if x.numblocks[0] > 1 else x
    return x.map_blocks(task, chunks=((length,), x.chunks[1]), meta=np.empty((0, 0), x.dtype))


class _OnChunk:
    """A Dask task. It hides the operator, which Dask would otherwise take for an array."""

    def __init__(self, op: Hooks, hook: str) -> None:
        self.op, self.hook = op, hook

    def __call__(self, chunk: Array) -> Array:
        return apply(self.op, self.hook, chunk, Space.of(chunk))

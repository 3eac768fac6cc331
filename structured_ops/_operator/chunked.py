"""Applying an operator to a Dask array."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Scalar, Space
from .._kernels.plans import PRODUCT, SOLVE, TRANSPOSED
from .algebra import SMALL_POWER, Algebra


def apply_lazily(op: Any, hook: str, x: Array) -> Array:
    if x.ndim == 1:
        return apply_lazily(op, hook, x[:, None])[:, 0]
    if hook == TRANSPOSED:
        return apply_lazily(op.T, PRODUCT, x)
    if x.numblocks[0] > 1:
        if (result := op._chunked(hook, x)) is not None:
            return result
        x = x.rechunk({0: -1, 1: "auto"})
    chunks = ((op.shape[0],), x.chunks[1])
    return x.map_blocks(_OnChunk(op, hook), chunks=chunks, meta=np.empty((0, 0), x.dtype))


def scaled_chunks(op: Algebra, hook: str, x: Array, factor: Scalar) -> Array | None:
    """`_chunked` for a multiple of `op`."""
    result, factor = op._chunked(hook, x), op._space.scalar(factor)
    return None if result is None else result / factor if hook == SOLVE else result * factor


def repeated_chunks(op: Algebra, p: int, hook: str, x: Array) -> Array | None:
    """`_chunked` for a power of `op`."""
    if abs(p) > SMALL_POWER:
        return None
    hook = SOLVE if (hook == SOLVE) != (p < 0) else PRODUCT
    for _ in range(abs(p)):
        if (x := op._chunked(hook, x)) is None:
            return None
    return x


class _OnChunk:
    """A Dask task. It hides the operator, which Dask would otherwise take for an array."""

    def __init__(self, op: Any, hook: str) -> None:
        self.op, self.hook = op, hook

    def __call__(self, chunk: Array) -> Array:
        return self.op._apply(self.hook, chunk, Space.of(chunk))

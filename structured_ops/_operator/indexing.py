"""Index expressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Indices, checks
from .._arrays.limits import check_dense, check_length


def parse(key: Any, shape: tuple[int, int]) -> tuple[Indices, Indices]:
    """The rows and columns that `key` selects by NumPy's rules, as arrays that broadcast."""
    if not isinstance(key, tuple):
        key = (key, slice(None))
    if len(key) != 2:
        raise IndexError(f"an operator takes two indices, got {len(key)}")
    i, j = (_axis(item, size) for item, size in zip(key, shape, strict=True))
    if isinstance(key[0], slice) or isinstance(key[1], slice):
        i = i.reshape(i.shape + (1,) * j.ndim)
    selected = np.broadcast_shapes(i.shape, j.shape)
    if len(selected) > 1:
        check_dense(selected, 8)
    return i, j


def _axis(item: Any, size: int) -> Indices:
    if isinstance(item, slice):
        picked = range(size)[item]
        check_length(len(picked), 56)
        return picked.start + picked.step * np.arange(len(picked))
    index = np.asarray(item)
    if index.dtype.kind not in "iu" and index.size:
        raise IndexError(f"indices must be integers, slices or integer arrays, got {item!r}")
    if ((index < -size) | (index >= size)).any():
        raise IndexError(f"index {item!r} is out of range for an axis of length {size}")
    return np.asarray(index.astype(np.int64) % size)


def subset(pair: Any, n: int) -> tuple[int, int]:
    """The first and the last index of a `subset_by_index`."""
    if pair is None:
        return 0, n - 1
    ends = [checks.integer("subset_by_index", i) for i in checks.sequence("subset_by_index", pair)]
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1] < n:
        raise ValueError(
            f"subset_by_index must be a pair with 0 <= first <= last < {n}, got {tuple(ends)}"
        )
    return ends[0], ends[1]

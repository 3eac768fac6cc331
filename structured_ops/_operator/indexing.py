"""Index expressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Indices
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
        check_length(len(picked))
        return picked.start + picked.step * np.arange(len(picked))
    index = np.asarray(item)
    if index.dtype.kind not in "iu" and index.size:
        raise IndexError(f"indices must be integers, slices or integer arrays, got {item!r}")
    if ((index < -size) | (index >= size)).any():
        raise IndexError(f"index {item!r} is out of range for an axis of length {size}")
    return np.asarray(index.astype(np.int64) % size)

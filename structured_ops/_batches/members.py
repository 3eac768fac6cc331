"""Asking the members of a batch one at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array, Indices, Space, is_foreign, namespace
from .._arrays.limits import check_length
from .._operator import operands
from .stacks.lines import ByMember, Shape

Index: TypeAlias = tuple[Any, ...]  # an integer for each axis of a batch, or arrays of one shape


def restricted(index: Index, batch: Shape) -> Index:
    """The index into something of shape `batch`, from one into what it was broadcast to."""
    own = index[len(index) - len(batch) :]
    return tuple(i if size > 1 else 0 * i for i, size in zip(own, batch, strict=True))


def where(mask: Array) -> Iterator[Index]:
    return (tuple(index) for index in np.argwhere(mask).tolist())


@contextmanager
def naming(index: Index) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        place = index[0] if len(index) == 1 else index
        raise np.linalg.LinAlgError(f"member {place} of the batch: {error}") from None


def each(op: Any, f: Callable[[Any], Any], indices: Iterable[Index] | None = None) -> list[Any]:
    """`f` of these members, or of all in C order."""
    results = []
    for index in np.ndindex(op._batch) if indices is None else indices:
        with naming(index):
            results.append(f(op._member(index)))
    return results


def stacked(results: Sequence[Any], batch: Shape, exact: bool = False) -> Array:
    """One result for each member, as an array with the batch in front."""
    if is_foreign(results[0]):
        xp = namespace(results[0])
        return xp.reshape(xp.stack(list(results)), (*batch, *results[0].shape))
    array = np.array(results, dtype=object if exact else None)
    return array.reshape(*batch, *array.shape[1:])


def mapped(op: Any, f: Callable[[Any], Any], exact: bool = False) -> Array:
    return stacked(each(op, f), op._batch, exact)


def on_lines(op: Any, f: Callable[[Any, Array], Array], x: Array) -> Array:
    """`f(member, its lines as columns)`, for every member."""
    layout, xp, results = ByMember(op._batch, x), namespace(x), []
    for position, index in enumerate(np.ndindex(op._batch)):
        with naming(index):
            results.append(f(op._kept_member(index), layout.lines[position, ...].T).T)
    return layout.scatter(xp.stack(results))


def by_hook(hook: str, space: Space) -> Callable[[Any, Array], Array]:
    return lambda member, columns: operands.apply(member, hook, space.asarray(columns), space)


def mend(op: Any, f: Callable[[Any, Array], Array], x: Array, y: Array, mask: Array) -> None:
    """`on_lines` for some members only, in place in the NumPy array `y`."""
    x = np.broadcast_to(x, (*y.shape[:-1], x.shape[-1]))
    for index in where(mask):
        key = (
            ...,
            *(i if size > 1 else slice(None) for i, size in zip(index, op._batch, strict=True)),
            slice(None),
        )
        lines = x[key]
        with naming(index):
            result = f(op._kept_member(index), lines.reshape(-1, x.shape[-1]).T)
        y[key] = result.T.reshape(*lines.shape[:-1], -1)


# Indexing


def selects_members(key: tuple[Any, ...], ndim: int) -> bool:
    """Whether the key leaves the last two axes alone, of a batch with `ndim` axes before them."""
    if any(item is Ellipsis for item in key):
        return key[-1] is Ellipsis and selects_members(key[:-1], ndim)
    used = (
        np.ndim(item) if np.asarray(item).dtype == bool else 1 for item in key if item is not None
    )
    return sum(used) <= ndim


def coordinates(key: tuple[Any, ...], shape: Shape) -> list[Indices]:
    """Along each axis, the index of everything that NumPy would select with `key`."""
    check_length(max(shape), 8)
    return [np.broadcast_to(axis, shape)[key] for axis in np.indices(shape, sparse=True)]


def entries(op: Any, key: tuple[Any, ...]) -> Array:
    selected = np.broadcast_to(np.int8(0), op.shape)[key] if math.prod(op.shape) < 2**62 else None
    if selected is None:
        raise IndexError("this batch is too large to index as a whole; use A[member][i, j]")
    space = op._space
    if not selected.size:
        return space.zeros(*selected.shape)
    check_length(selected.size, 16 * op.ndim)
    *index, i, j = (np.ravel(axis) for axis in coordinates(key, op.shape))
    owners = np.ravel_multi_index(index, op._batch)
    order = np.argsort(owners, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    parts = [op._member(tuple(int(axis[g[0]]) for axis in index))[i[g], j[g]] for g in groups]
    return space.adapter.result(
        space.take(space.xp.concat(parts), np.argsort(order).reshape(selected.shape))
    )

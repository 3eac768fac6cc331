"""Arrays whose last axis is a vector, and whose other axes broadcast against a batch."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
import scipy

from ..._arrays import Array, Indices, Scalar, Space, detach, known, moved_axis, namespace, to_numpy
from ..._arrays.numerics import log_product, nonzero

Shape: TypeAlias = tuple[int, ...]


def leading(*arrays: Array, core: int = 1) -> Shape:
    """The batch to which the arrays broadcast, when each has `core` dimensions of its own."""
    return np.broadcast_shapes(*(tuple(a.shape[: a.ndim - core]) for a in arrays))


def spread(x: Array, batch: Shape, core: int = 1) -> Array:
    return namespace(x).broadcast_to(x, (*batch, *x.shape[x.ndim - core :]))


def joined(*parts: Array) -> Array:
    """Lines end to end."""
    batch = leading(*parts)
    return namespace(parts[0]).concat([spread(part, batch) for part in parts], axis=-1)


def padded(x: Array, before: int, after: int) -> Array:
    space = Space.of(x)
    return joined(space.zeros(before), x, space.zeros(after)) if before or after else x


def picked(x: Array, indices: Indices) -> Array:
    """`x[..., indices]`, for NumPy indices of any shape."""
    if isinstance(x, np.ndarray):
        return np.take(x, indices, axis=-1)
    result = Space.of(x).take(moved_axis(x, -1, 0), indices)
    for _ in range(indices.ndim):
        result = moved_axis(result, 0, -1)
    return result


def largest(x: Array) -> Array:
    """The largest modulus in each line, as a constant."""
    return namespace(x).max(namespace(x).abs(detach(x)), axis=-1)


def power_of_two(sizes: Array) -> Array:
    """Near each size, and normal: dividing by it is exact."""
    xp, limits = namespace(sizes), np.finfo(Space.of(sizes).dtype)
    exponents = xp.floor(xp.log2(nonzero(detach(sizes))))
    return 2.0 ** xp.clip(exponents, float(limits.minexp), float(-limits.minexp))


def log_products(x: Array) -> tuple[Array, Array]:
    """The sign and the log of the modulus of the product of each line."""
    return log_product(x, axis=-1)


def unless(doubtful: Array, values: Array) -> Array:
    """`values`, with NaN where they are doubtful. Under tracing nobody else could be asked."""
    xp = namespace(values)
    if not known(xp.any(doubtful)):
        return values
    return xp.where(doubtful, xp.full_like(values, math.nan), values)


def on_host(x: Array) -> Array | None:
    """As a NumPy array; None under tracing."""
    return None if known(namespace(x).any(x), bool) is None else to_numpy(detach(x))


def transform(name: str, x: Array, n: int | None = None, axis: int = -1) -> Array:
    """The function of this name in `scipy.fft`, or in the namespace of `x`."""
    if isinstance(x, np.ndarray):
        return getattr(scipy.fft, name)(x, n, axis)
    x = x if name == "rfft" else Space.of(x).complex.asarray(x)
    return getattr(namespace(x).fft, name)(x, n=n, axis=axis)


def line(value: Scalar, space: Space) -> Array:
    """A scalar, or one for each member, as lines of length one."""
    return space.asarray(value)[..., None]


class ByMember:
    """Rearranges lines as (member, line of that member, entry), and back."""

    def __init__(self, batch: Shape, x: Array) -> None:
        full = np.broadcast_shapes(batch, tuple(x.shape[:-1]))
        own = (1,) * (len(full) - len(batch)) + batch
        self._order = [*sorted(range(len(full)), key=lambda axis: own[axis] == 1), len(full)]
        self._shape = tuple(full[axis] for axis in self._order[:-1])
        count, self._xp = math.prod(batch), namespace(x)
        self._flat = (count, math.prod(full) // count)
        self.lines = self.gather(spread(x, full))

    def gather(self, x: Array) -> Array:
        moved = self._xp.permute_dims(x, tuple(self._order))
        return self._xp.reshape(moved, (*self._flat, x.shape[-1]))

    def scatter(self, lines: Any) -> Array:
        moved = self._xp.reshape(lines, (*self._shape, lines.shape[-1]))
        return self._xp.permute_dims(moved, tuple(map(int, np.argsort(self._order))))

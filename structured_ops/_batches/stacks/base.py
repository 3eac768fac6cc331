"""What every kind of storage answers.

A stack need not be right for every member. It must only say where it may be wrong: by a large
`condition` for solves, and by NaN in determinants and eigenvalues. Those members are then asked one
at a time, so singular and extreme matrices get the treatment that they would get alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..._arrays import Array, Space, detach
from ..._arrays.limits import check_length
from ..._arrays.numerics import nonzero
from .lines import Shape, largest, on_host

_PROBES = 4
_LARGEST_BACKWARD_ERROR = 64  # in eps


class Stack:
    """Matrices of one `shape`, with arrays that broadcast to `batch`, for operands in `space`."""

    can_solve = False

    def __init__(self, batch: Shape, shape: tuple[int, int], space: Space) -> None:
        self.batch, self.shape, self.space, self.n = batch, shape, space, shape[1]

    @cached_property
    def kernel(self) -> Any:
        """A compiled form, whose `product` and `solve` can write into an array."""
        return None

    def multiply(self, x: Array) -> Array:
        """A new array. The lines of `x` broadcast against the batch."""
        raise NotImplementedError

    def transposed(self) -> Stack:
        raise NotImplementedError

    def conjugated(self) -> Stack:
        raise NotImplementedError

    def solve(self, b: Array) -> Array:
        """If `can_solve`. It never raises, and one member never spoils the lines of another."""
        raise NotImplementedError

    def condition(self, equilibrated: bool) -> Array | None:
        """NumPy estimates, not much too low; inf where `solve` is unstable. None under tracing.

        With `equilibrated`, they need not count a bad scaling that does `solve` no harm.
        """
        return self._probed_condition

    def slogdet(self) -> tuple[Array, Array] | None:
        return None

    def eigenvalues(self) -> Array | None:
        """In the order of each member's own."""
        return None

    def singular_values(self) -> Array | None:
        """In any order."""
        return None

    def is_hermitian(self) -> bool:
        """Whether every member is known to be."""
        return False

    def dense(self) -> Array:
        """An array of shape (..., m, n)."""
        space, ones = self.space.working, (1,) * len(self.batch)
        units = space.xp.reshape(space.asarray(np.eye(self.n)), (self.n, *ones, self.n))
        return space.xp.permute_dims(self.multiply(units), (*range(1, len(ones) + 2), 0))

    @cached_property
    def _probed_condition(self) -> Array | None:
        """From the solutions for a few random vectors, which also show whether `solve` is sound."""
        space, xp = self.space.working, self.space.xp
        check_length(_PROBES * math.prod(self.batch) * self.n, 6 * space.dtype.itemsize)
        shape = (_PROBES, *(1,) * len(self.batch), self.n)
        b = space.asarray(np.random.default_rng(0).standard_normal(shape))
        x, image = detach(self.solve(b)), detach(self.multiply(b))
        sizes, residuals = largest(x), largest(self.multiply(x) - b)
        norm = xp.max(largest(image) / largest(b), axis=0)
        # A second product brings out a singular value that is far above the others.
        again = self.multiply(image / nonzero(largest(image))[..., None])
        norm = xp.maximum(norm, xp.max(largest(again), axis=0))
        error = xp.max(residuals / (norm * sizes + largest(b)), axis=0)
        condition = norm * xp.max(sizes, axis=0) * math.sqrt(self.n)
        is_sound = error <= _LARGEST_BACKWARD_ERROR * self.space.eps
        return on_host(xp.where(is_sound, condition, xp.full_like(condition, math.inf)))


def is_inexact(condition: Array, space: Space) -> Array:
    """Whether a determinant from floating-point factors could lose half of its digits."""
    return ~(condition < space.working.eps**-0.5)


def condition_of_product(factors: Sequence[Stack], equilibrated: bool) -> Array | None:
    """If scalings do not count, a product is as solvable as the worst of its factors."""
    each: list[Any] = [factor.condition(equilibrated) for factor in factors]
    if any(condition is None for condition in each):
        return None
    return reduce(np.maximum if equilibrated else np.multiply, each)

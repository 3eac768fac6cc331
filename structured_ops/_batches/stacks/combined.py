"""Sums and products of stacks: in one kind of storage where they fit, and lazy where not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from ..._arrays import Array, Space, moved_axis
from ..._arrays.limits import get_dense_limit
from ..._operator.fallbacks import SMALL_ORDER
from .bands import Bands
from .base import Stack, condition_of_product, is_inexact
from .dense import Dense, Thin, applied, solved
from .fourier import Fourier
from .lines import Shape, joined, line, picked, spread, transform, unless
from .toeplitz import Diagonals

_MOST_BANDS = 65  # in a product that is multiplied out
_DENSE_UPDATES_UP_TO = 16  # the order up to which LU beats Woodbury's formula


def _batch_of(stacks: Sequence[Stack]) -> Shape:
    return np.broadcast_shapes(*{stack.batch for stack in stacks})


def identity_times(value: Array, n: int, space: Space) -> Fourier:
    bands = Bands([(0, line(value, space))], n, False, space)
    return Fourier(lambda: line(value, space.working) + space.zeros(n), (), n, space, bands)


def _scalar(stack: Stack) -> Array | None:
    """Lines of length one, if every member is a multiple of the identity."""
    bands = stack.bands if isinstance(stack, Fourier) else None
    return bands.bands[0] if bands is not None and bands.is_diagonal else None


def _as_bands(stack: Stack) -> Bands | None:
    if isinstance(stack, Chain):
        factors = [bands for factor in stack.factors if (bands := _as_bands(factor))]
        if len(factors) < len(stack.factors):
            return None
        width = 1 + sum(max(f.bands) - min(f.bands) for f in factors)
        return reduce(Bands.times, factors) if width <= _MOST_BANDS else None
    if isinstance(stack, Fourier):
        return stack.bands
    return stack if isinstance(stack, Bands) else None


def _as_diagonals(stack: Diagonals | Fourier) -> Array:
    if isinstance(stack, Diagonals):
        return stack.values
    column = stack.space.working.narrow(transform("ifft", stack.spectrum))
    return picked(column, np.arange(1 - stack.n, stack.n) % stack.n)


def total(a: Stack, b: Stack) -> Stack:
    left, right = _as_bands(a), _as_bands(b)
    bands = left.plus(right) if left and right else None
    if isinstance(a, Fourier) and isinstance(b, Fourier):
        spectrum = a.spectrum + b.spectrum
        return Fourier(lambda: spectrum, _batch_of([a, b]), a.n, a.space, bands)
    if bands is not None:
        return bands
    if isinstance(a, Thin) and isinstance(b, Thin):
        return Thin(joined(a.left, b.left), joined(a.right, b.right), a.space)
    if isinstance(a, (Diagonals, Fourier)) and isinstance(b, (Diagonals, Fourier)):
        return Diagonals(_as_diagonals(a) + _as_diagonals(b), a.shape, a.space)
    if isinstance(a, Updated) and isinstance(b, Thin):
        return Updated(a.base, total(a.update, b))
    if isinstance(a, Updated):
        return total(total(a.base, b), a.update)
    if isinstance(b, Thin) and a.can_solve and a.n > max(b.rank, _DENSE_UPDATES_UP_TO):
        return Updated(a, b)
    if isinstance(a, Thin) or isinstance(b, Updated):
        return total(b, a)
    return Terms([term for s in (a, b) for term in (s.terms if isinstance(s, Terms) else [s])])


def product(a: Stack, b: Stack) -> Stack:
    if isinstance(a, Fourier) and isinstance(b, Fourier):
        spectrum, bands = a.spectrum * b.spectrum, _as_bands(Chain([a, b]))
        return Fourier(lambda: spectrum, _batch_of([a, b]), a.n, a.space, bands)
    for factor, other in ((a, b), (b, a)):
        if (scalar := _scalar(factor)) is None:
            continue
        if isinstance(other, Diagonals):
            return Diagonals(scalar * other.values, other.shape, a.space)
        if isinstance(other, Thin):
            return Thin(scalar[..., None] * other.left, other.right, a.space)
    left, right = _as_bands(a), _as_bands(b)
    if left and right and (left.is_diagonal or right.is_diagonal):
        return left.times(right)
    return Chain([f for s in (a, b) for f in (s.factors if isinstance(s, Chain) else [s])])


class Chain(Stack):
    """The product of `factors`, which are applied one after another."""

    def __init__(self, factors: Sequence[Stack]) -> None:
        shape = (factors[0].shape[0], factors[-1].n)
        super().__init__(_batch_of(factors), shape, factors[0].space)
        self.factors, self.can_solve = factors, all(f.can_solve for f in factors)

    def multiply(self, x: Array) -> Array:
        return reduce(lambda y, factor: factor.multiply(y), self.factors[::-1], x)

    def solve(self, b: Array) -> Array:
        return reduce(lambda y, factor: factor.solve(y), self.factors, b)

    def transposed(self) -> Chain:
        return Chain([factor.transposed() for factor in self.factors[::-1]])

    def conjugated(self) -> Chain:
        return Chain([factor.conjugated() for factor in self.factors])

    def condition(self, equilibrated: bool) -> Array | None:
        return condition_of_product(self.factors, equilibrated)

    def slogdet(self) -> tuple[Array, Array] | None:
        if any(factor.shape != self.shape for factor in self.factors):
            return None
        parts = [part for factor in self.factors if (part := factor.slogdet())]
        if len(parts) < len(self.factors):
            return None
        return math.prod(sign for sign, _ in parts), sum(logarithm for _, logarithm in parts)


class Terms(Stack):
    """A sum of stacks of different kinds. Small ones are solved as dense matrices."""

    def __init__(self, terms: Sequence[Stack]) -> None:
        super().__init__(_batch_of(terms), terms[0].shape, terms[0].space)
        size = math.prod(self.batch) * self.n**2 * self.space.working.dtype.itemsize
        self.terms = terms
        self.can_solve = self.shape[0] == self.n <= SMALL_ORDER and 8 * size <= get_dense_limit()

    def multiply(self, x: Array) -> Array:
        return sum(term.multiply(x) for term in self.terms)

    def transposed(self) -> Stack:
        return Terms([term.transposed() for term in self.terms])

    def conjugated(self) -> Stack:
        return Terms([term.conjugated() for term in self.terms])

    @cached_property
    def _dense(self) -> Dense:
        return Dense(spread(sum(term.dense() for term in self.terms), self.batch, 2), self.space)

    def solve(self, b: Array) -> Array:
        return self._dense.solve(b)

    def slogdet(self) -> tuple[Array, Array] | None:
        return self._dense.slogdet() if self.can_solve else None


class Updated(Stack):
    """base + update, solved by Woodbury's formula."""

    can_solve = True

    def __init__(self, base: Stack, update: Stack) -> None:
        assert isinstance(update, Thin)
        super().__init__(_batch_of([base, update]), base.shape, base.space)
        self.base, self.update = base, update

    def multiply(self, x: Array) -> Array:
        return self.base.multiply(x) + self.update.multiply(x)

    def transposed(self) -> Updated:
        return Updated(self.base.transposed(), self.update.transposed())

    def conjugated(self) -> Updated:
        return Updated(self.base.conjugated(), self.update.conjugated())

    @cached_property
    def _capacitance(self) -> tuple[Array, Array, Array]:
        """W = inv(base) @ left, right.T, and I + right.T @ W."""
        space: Space = self.space.working
        left = spread(space.asarray(self.update.left), self.batch, 2)
        solutions = moved_axis(self.base.solve(moved_axis(left, -1, 0)), 0, -1)
        rows = space.xp.matrix_transpose(space.asarray(self.update.right))
        return solutions, rows, space.asarray(np.eye(self.update.rank)) + rows @ solutions

    def _solve_once(self, b: Array) -> Array:
        (solutions, rows, small), y = self._capacitance, self.base.solve(b)
        sides = applied(rows, y)
        weights = solved(spread(small, tuple(sides.shape[:-1]), 2), sides[..., None])[..., 0]
        return y - applied(solutions, weights)

    def solve(self, b: Array) -> Array:
        b = spread(b, np.broadcast_shapes(self.batch, tuple(b.shape[:-1])))
        x = self._solve_once(b)
        return x + self._solve_once(b - self.multiply(x))

    def condition(self, equilibrated: bool) -> Array | None:
        own, inner = super().condition(equilibrated), self.base.condition(True)
        if own is None or inner is None:
            return None
        # One correction makes up for the base only while that keeps half of the digits.
        return np.where(inner < self.space.eps**-0.5, own, math.inf)

    def slogdet(self) -> tuple[Array, Array] | None:
        if (outer := self.base.slogdet()) is None:
            return None
        sign, logarithm = self.space.xp.linalg.slogdet(self._capacitance[2])
        if (condition := self.condition(True)) is not None:
            logarithm = unless(
                self.space.real.mask(is_inexact(condition, self.space)) > 0, logarithm
            )
        return sign * outer[0], logarithm + outer[1]

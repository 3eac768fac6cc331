"""Matrices held entry by entry, or as thin factors."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, Space, conjugate, detach, known
from .base import Stack, is_inexact
from .lines import ByMember, largest, leading, padded, power_of_two, unless

_PIECE_ENTRIES = 2**21


def applied(matrices: Array, x: Array) -> Array:
    """The product of each matrix with its lines, which one call to BLAS takes together."""
    xp, layout = Space.of(x).xp, ByMember(leading(matrices, core=2), x)
    flat = xp.reshape(matrices, (-1, *matrices.shape[-2:]))
    return layout.scatter(layout.lines @ xp.matrix_transpose(flat))


class Factorisable(Stack):
    """Solves and determinants by LU, on a few dense members at a time. No factors are kept."""

    def _matrices(self, members: slice) -> Array:
        """These members of the flattened batch, in working precision."""
        raise NotImplementedError

    def _pieces(self) -> Iterator[tuple[slice, Array, Array]]:
        """Members, their matrices with rows equilibrated, and the scales of the rows."""
        count = math.prod(self.batch)
        step = max(1, _PIECE_ENTRIES // self.n**2) if self.space.is_numpy else count
        for start in range(0, count, step):
            matrices = self._matrices(members := slice(start, min(start + step, count)))
            scales = power_of_two(largest(matrices))
            yield members, matrices / scales[..., None], scales

    def solve(self, b: Array) -> Array:
        space, xp = self.space.working, self.space.xp
        layout, parts = ByMember(self.batch, space.asarray(b)), []
        for members, matrices, scales in self._pieces():
            sides = xp.matrix_transpose(layout.lines[members, ...]) / scales[..., None]
            parts.append(xp.matrix_transpose(solved(matrices, sides)))
        return layout.scatter(xp.concat(parts))

    def slogdet(self) -> tuple[Array, Array] | None:
        if not self.can_solve:
            return None
        xp, signs, logarithms = self.space.xp, [], []
        for _, matrices, scales in self._pieces():
            sign, logarithm = xp.linalg.slogdet(matrices)
            signs.append(sign)
            logarithms.append(logarithm + xp.sum(xp.log(scales), axis=-1))
        sign, logarithm = (xp.reshape(xp.concat(part), self.batch) for part in (signs, logarithms))
        if (condition := self.condition(True)) is None:
            return sign, logarithm
        # The factors may have grown, which the trial solves would have shown.
        doubtful = np.isinf(condition) | is_inexact(condition * self.space.eps**0.25, self.space)
        return sign, unless(self.space.real.mask(doubtful) > 0, logarithm)


def solved(matrices: Array, sides: Array) -> Array:
    """`linalg.solve`, with NaN for a singular member where that would raise."""
    space = Space.of(matrices)
    xp = space.xp
    try:
        return xp.linalg.solve(matrices, sides)
    except (np.linalg.LinAlgError, RuntimeError):
        singular = ~xp.isfinite(xp.linalg.slogdet(detach(matrices))[1])[..., None, None]
        if not known(xp.any(singular)):
            raise
    identity = space.asarray(np.eye(matrices.shape[-1]))
    return unless(singular, xp.linalg.solve(xp.where(singular, identity, matrices), sides))


class Dense(Factorisable):
    def __init__(self, matrices: Array, space: Space) -> None:
        super().__init__(leading(matrices, core=2), tuple(matrices.shape[-2:]), space)
        self._entries, self.can_solve = matrices, self.shape[0] == self.n

    def multiply(self, x: Array) -> Array:
        return applied(self._entries, x)

    def transposed(self) -> Dense:
        return Dense(self.space.xp.matrix_transpose(self._entries), self.space)

    def conjugated(self) -> Dense:
        return Dense(conjugate(self._entries), self.space)

    def dense(self) -> Array:
        return self.space.working.asarray(self._entries)

    def _matrices(self, members: slice) -> Array:
        flat = self.space.xp.reshape(self._entries, (-1, *self.shape))
        return self.space.working.asarray(flat[members, ...])


class Thin(Stack):
    """left @ right.T."""

    def __init__(self, left: Array, right: Array, space: Space) -> None:
        super().__init__(leading(left, right, core=2), (left.shape[-2], right.shape[-2]), space)
        self.left, self.right, self.rank = left, right, left.shape[-1]
        self.can_solve = self.rank >= self.n == self.shape[0]

    def multiply(self, x: Array) -> Array:
        return applied(self.left, applied(self.space.xp.matrix_transpose(self.right), x))

    def transposed(self) -> Thin:
        return Thin(self.right, self.left, self.space)

    def conjugated(self) -> Thin:
        return Thin(conjugate(self.left), conjugate(self.right), self.space)

    def solve(self, b: Array) -> Array:
        return Dense(self.dense(), self.space).solve(b)

    def slogdet(self) -> tuple[Array, Array] | None:
        if self.can_solve:
            return Dense(self.dense(), self.space).slogdet()
        zero = self.space.real.zeros(*self.batch)
        return zero, zero - math.inf

    def _core(self) -> tuple[Array, Array, Array]:
        """P, C and Q, with the matrix equal to P @ C @ Q.T, and P and Q orthonormal."""
        space, xp = self.space.working, self.space.xp
        (p, a), (q, b) = (xp.linalg.qr(space.asarray(f)) for f in (self.left, self.right))
        return p, a @ xp.matrix_transpose(b), q

    def eigenvalues(self) -> Array:
        (p, core, q), xp = self._core(), self.space.xp
        small = core @ (xp.matrix_transpose(q) @ p)
        w = xp.linalg.eigvalsh(small) if self.is_hermitian() else xp.linalg.eigvals(small)
        return padded(w, 0, self.n - w.shape[-1])

    def singular_values(self) -> Array:
        values = self.space.xp.linalg.svdvals(self._core()[1])
        return padded(values, 0, min(self.shape) - values.shape[-1])

    def is_hermitian(self) -> bool:
        is_square = self.shape[0] == self.n
        return is_square and bool(known(self.space.xp.all(self.left == conjugate(self.right))))

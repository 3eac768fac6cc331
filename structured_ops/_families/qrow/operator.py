"""The q-row circulant: its entries, products and closure rules."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import DTypeLike

from ..._arrays import Array, Indices, Plan, Scalar, Space, checks, namespace
from ..._arrays.limits import check_size
from ..._arrays.numerics import euclidean_norm
from ..._kernels.convolution import DENSE_UP_TO, block_convolver, convolver
from ..._kernels.fourier import padded
from ..._operator.batching import takes_batches
from ..._operator.operator import StructuredOperator
from ..._operator.planning import (
    TRANSPOSED_PRODUCT,
    planned,
)
from ..._operator.tree import Parameter
from ..circulant.base import CirculantBase
from ..squaring import power_by_squaring
from .spectral import BlockSpectral

MAX_LIFT = 16  # a sum or product that needs more rows than this, or than its operands, stays lazy


class QRowCirculant(BlockSpectral):
    """The matrix whose blocks of q rows each repeat the one above, moved `shift` places right.

    For ``q=2, shift=2``, a block circulant, and for ``q=1, shift=-1``, a left circulant::

        a b c d e f        a b c d
        g h i j k l        b c d a
        e f a b c d        c d a b
        k l g h i j        d a b c
        c d e f a b
        i j k l g h

    A product takes O(n log n) for any shift. When ``shift = q g``, the block Fourier transform
    sends frequency h to frequency ``g h mod (n / q)`` by a q x q block, and that gives solves,
    determinants, singular values, powers and eigenvalues. The eigenvalues come cycle by cycle of
    that map, shorter cycles first and then by their least member, followed by the zeros that the
    frequencies on no cycle give. For other shifts, all but the product take the dense fallback.

    Parameters
    ----------
    rows : array_like, shape (q, n) or (n,)
        The first q rows; q must divide n.
    shift : int
        Row block v is ``np.roll(rows, v * shift, axis=1)``.
    dtype : dtype, optional
        By default that of `rows`, and float64 for integers.

    References
    ----------
    E. Kaya, "On circulant matrices", Commun. Fac. Sci. Univ. Ankara A 19, 1970.

    Examples
    --------
    >>> so.QRowCirculant([1, 2, 3], shift=-1).toarray()
    array([[1., 2., 3.],
           [2., 3., 1.],
           [3., 1., 2.]])
    """

    shift = Parameter[int]("How far right each block of rows is from the one above.")

    _linear = ("rows",)

    @takes_batches(rows=2)
    def __init__(self, rows: Any, shift: int, *, dtype: DTypeLike | None = None) -> None:
        (rows,), space = checks.generators([("rows", rows)], dtype, (1, 2))
        rows = rows[None, :] if rows.ndim == 1 else rows
        q, n = rows.shape
        if n % q:
            raise ValueError(f"rows must have shape (q, n) with q dividing n, got shape {(q, n)}")
        super().__init__(space, rows, checks.integer("shift", shift))
        self._hold(rows=rows, shift=int(shift))

    @classmethod
    @takes_batches(blocks=3)
    def from_blocks(cls, blocks: Any, *, dtype: DTypeLike | None = None) -> Self:
        """Build the block circulant whose first block column is `blocks`, of shape (r, q, q).

        Examples
        --------
        >>> so.QRowCirculant.from_blocks([[[1]], [[2]], [[3]]]).first_column()
        array([1., 2., 3.])
        """
        (blocks,), space = checks.generators([("blocks", blocks)], dtype, (3,))
        r, q, width = blocks.shape
        if q != width:
            raise ValueError(f"blocks must have shape (r, q, q), got shape {(r, q, width)}")
        return cls._from_block_row(space.take(blocks, -np.arange(r) % r), q, space)

    @classmethod
    @takes_batches(a=1, b=1)
    def hurwitz(cls, a: Any, b: Any, *, dtype: DTypeLike | None = None) -> Self:
        """Build the Hurwitz matrix of order 2r from r + 1 coefficients `a` and r coefficients `b`.

        Its first two rows are `b` and `a`, padded with zeros, and its shift is 1.

        Examples
        --------
        >>> so.QRowCirculant.hurwitz([1, 2, 3], [4, 5]).toarray()
        array([[4., 5., 0., 0.],
               [1., 2., 3., 0.],
               [0., 4., 5., 0.],
               [0., 1., 2., 3.]])
        """
        (a, b), space = checks.generators([("a", a), ("b", b)], dtype)
        r = b.shape[0]
        if a.shape[0] != r + 1:
            raise ValueError(f"a must have one more entry than b, {r + 1}, got {a.shape[0]}")
        return cls(space.xp.stack([padded(b, 2 * r), padded(a, 2 * r)]), 1, dtype=space)

    @property
    def q(self) -> int:
        """The number of rows in a block."""
        return self._q

    # Entries

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        block, row = np.divmod(i, self._q)
        flat = namespace(self._rows).reshape(self._rows, (-1,))
        return space.asarray(
            self._space.take(flat, row * self.n + (j - block * self._step_size) % self.n)
        )

    def _frobenius_norm(self) -> Scalar:
        return math.sqrt(self._r) * euclidean_norm(self._space.working.asarray(self._rows))

    def _absolute_sums(self, axis: int) -> Array:
        space = self._space.working.real
        sizes = space.xp.abs(self._space.working.asarray(self._rows))
        if axis == 1:
            return space.xp.sum(sizes, axis=1)
        return space.xp.abs(self._rebuilt(space, rows=sizes).rmatvec(space.zeros(self.n) + 1))

    def _row_nonzeros(self) -> float:
        return np.count_nonzero(self._rows) / self._q if self._space.is_numpy else math.inf

    def _sparse(self) -> Any:
        rows, blocks = Space(self._space.dtype).asarray(self._rows), np.arange(self._r)[:, None]
        i, j = np.nonzero(rows)
        check_size(len(i) * self._r * (rows.itemsize + 16), "this sparse matrix")
        places = (i + self._q * blocks).ravel(), ((j + self._step_size * blocks) % self.n).ravel()
        return scipy.sparse.csr_array((np.tile(rows[i, j], self._r), places), self.shape)

    # A product is a block correlation, sampled at every (shift / width)-th place.

    def _correlation(self, space: Space, transposed: bool) -> Plan:
        symbol = space.working.complex.asarray(self._symbol())
        if transposed:
            count = symbol.shape[0]
            symbol = space.xp.matrix_transpose(space.take(symbol, -np.arange(count) % count))
        if self._q > 1:
            return block_convolver([symbol], space)
        scalar = convolver(symbol[:, 0, 0], space)
        return lambda x: scalar(x[:, 0, :])[:, None, :]

    @planned
    def _product(self, space: Space) -> Plan:
        if space.is_numpy and self.n <= DENSE_UP_TO:
            return self._small_matrix(space).dot
        self._reserve(10 * self._q, space)
        correlate, samples = self._correlation(space, transposed=False), self._samples()

        def apply(x: Array) -> Array:
            full = correlate(space.xp.reshape(x, (self.n // self._width, self._width, -1)))
            return space.xp.reshape(full if self._g == 1 else space.take(full, samples), x.shape)

        return apply

    @planned
    def _transposed_product(self, space: Space) -> Plan:
        xp, correlate = space.xp, self._correlation(space, transposed=True)
        # The samples repeat with this period. Add those that coincide, and put zeros between.
        places = self.n // self._width
        period = min(self._r, self.n // math.gcd(self._step_size, self.n))
        laps, sources = -(-self._r // period), np.full(places, period)
        sources[self._samples()[:period]] = np.arange(period)

        def apply(x: Array) -> Array:
            blocks = padded(xp.reshape(x, (self._r, self._q, -1)), laps * period)
            folded = xp.sum(xp.reshape(blocks, (laps, period, self._q, -1)), axis=0)
            return xp.reshape(correlate(space.take(padded(folded, period + 1), sources)), x.shape)

        return apply

    # Closure

    def _transposed(self) -> StructuredOperator | None:
        if not self._permutes_frequencies:
            return None
        j, i = np.ogrid[: self._q, : self.n]
        rows, shift = self._entries(i, j, self._space), self._q * pow(self._g or 0, -1, self._r)
        return self._rebuilt(self._space, rows=rows, shift=shift)

    def _power(self, p: int) -> StructuredOperator | None:
        if self._g is None or (p < 0 and not self._permutes_frequencies):
            return None
        self._reserve(8 * self._q)
        return self._inverse() if p == -1 else power_by_squaring(self, p, q_row_product)


def pattern(op: Any) -> tuple[int, int] | None:
    """(q, shift), if `op` is a q-row circulant."""
    if isinstance(op, QRowCirculant):
        return op.q, op._step_size
    return (1, 1) if isinstance(op, CirculantBase) and len(op.grid) == 1 else None


def first_rows(op: Any, q: int, space: Space) -> Array:
    i, j = np.ogrid[:q, : op.n]
    return op._entries(i, j, space)


def q_row_product(left: Any, right: Any, space: Any) -> StructuredOperator | None:
    """Moving q rows down in `right` moves `shift` columns right, so the shifts multiply."""
    first, second = pattern(left), pattern(right)
    if first is None or second is None or second[1] % second[0]:
        return None
    lift = second[0] // math.gcd(second[0], first[1])
    q = first[0] * lift
    if left.n % q or q > max(first[0], second[0], MAX_LIFT):
        return None
    wide = space.working
    rows = right._plan(TRANSPOSED_PRODUCT, wide)(first_rows(left, q, wide).T).T
    return QRowCirculant(rows, first[1] * lift // second[0] * second[1] % left.n, dtype=space)

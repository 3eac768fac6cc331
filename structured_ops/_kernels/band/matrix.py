"""A matrix as its nonzero diagonals, in any namespace."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy

from ..._arrays import Array, Indices, Plan, Scalar, Space, conjugate, rowwise
from ..._arrays.checks import is_scalar
from ..._arrays.numerics import is_zero
from ..fourier import padded
from ..stencil import grid_stencil, stencil

_ALWAYS_NARROW = 129  # a width, however few of its diagonals are nonzero
_MOST_FILL = 8  # of a wider band, as a multiple of its nonzero diagonals
_BLOCK_ENTRIES = 2**15  # of a product, which stay in the cache while each diagonal is added


class Band:
    """A[i, i + offset] is values[offset][i], or values[offset] if that is a scalar.

    Columns outside the matrix wrap if it is periodic, and their values mean nothing if not.
    """

    def __init__(
        self,
        pairs: Iterable[tuple[int, Array]],
        shape: tuple[int, int],
        space: Space,
        periodic: bool = False,
    ) -> None:
        (m, n), merged = shape, dict[int, Array]()
        for at, value in pairs:
            at = n // 2 - (n // 2 - at) % n if periodic else at
            if -m < at < n:
                merged[at] = merged[at] + value if at in merged else value
        kept = (at for at in sorted(merged) if not (is_scalar(merged[at]) and is_zero(merged[at])))
        self.values = {at: merged[at] for at in kept} or {0: space.scalar(0)}
        self.shape, self.space, self.periodic = shape, space, periodic
        self.below, self.above = max(0, -min(self.values)), max(0, *self.values)

    def _with(self, pairs: Iterable[tuple[int, Array]]) -> Band:
        return Band(pairs, self.shape, self.space, self.periodic)

    @property
    def is_constant(self) -> bool:
        return all(map(is_scalar, self.values.values()))

    @property
    def width(self) -> int:
        return self.below + self.above + 1

    @property
    def is_narrow(self) -> bool:
        """False for a few diagonals far apart, between which elimination would fill."""
        return self.width <= max(_ALWAYS_NARROW, _MOST_FILL * len(self.values))

    def has_corners(self) -> bool:
        if not (self.periodic and self.space.is_numpy):  # a zero may need its gradient
            return self.periodic and self.width > 1
        flat = self.unwrapped()
        return any(np.any(flat.inside(at)) for at in flat.values if at not in self.values)

    # Entries

    def rows_of(self, at: int) -> range:
        """The rows that a diagonal crosses."""
        m, n = self.shape
        return range(m) if self.periodic else range(max(0, -at), max(0, min(m, n - at)))

    def inside(self, at: int) -> Array:
        """The values in those rows, or their scalar."""
        value, rows = self.values[at], self.rows_of(at)
        return value if is_scalar(value) else value[rows.start : rows.stop]

    def full(self, at: int) -> Array:
        """A diagonal with one element for each row, and zeros outside the matrix."""
        if at not in self.values:
            return self.space.zeros(self.shape[0])
        value, rows = self.inside(at), self.rows_of(at)
        value = self.space.zeros(len(rows)) + value if is_scalar(value) else value
        return _shifted(value, -rows.start, self.shape[0], periodic=False)

    def entries(self, i: Indices, j: Indices) -> Array:
        space, n = self.space, self.shape[1]
        gaps = n // 2 - (n // 2 - (j - i)) % n if self.periodic else j - i
        return sum(
            (value if is_scalar(value) else space.take(value, i)) * space.mask(gaps == at)
            for at, value in self.values.items()
        )

    def sparse(self) -> scipy.sparse.csr_array:
        host, flat = Space(self.space.dtype), self.unwrapped()
        diagonals = [
            np.broadcast_to(host.asarray(flat.inside(at)), len(flat.rows_of(at)))
            for at in flat.values
        ]
        offsets = list(flat.values)
        return scipy.sparse.diags_array(diagonals, offsets=offsets, shape=self.shape).tocsr()

    def row_sizes(self) -> Array:
        """The moduli of the entries, with a column for each row of the matrix."""
        xp = self.space.xp
        return xp.stack([xp.abs(self.full(at)) for at in self.values])

    # The same matrix in other forms

    def unwrapped(self) -> Band:
        """Not periodic: each corner is a far diagonal."""
        if not self.periodic:
            return self
        n = self.shape[1]
        pairs = [(at + lap, value) for at, value in self.values.items() for lap in (-n, 0, n)]
        return Band(pairs, self.shape, self.space)

    def wrapped(self) -> Band:
        """Periodic, with zeros in the corners."""
        if self.periodic:
            return self
        pairs = [(at, self.full(at) if at else value) for at, value in self.values.items()]
        return Band(pairs, self.shape, self.space, periodic=True)

    def shortened(self) -> Band:
        """A square matrix with the same neighbouring rows, without most of those that repeat."""
        n = min(self.shape[1], 4 * self.width) if self.is_constant else self.shape[1]
        return Band(self.values.items(), (n, n), self.space, self.periodic)

    def leading(self, n: int) -> Band:
        """The first n rows and columns, without any corners."""
        pairs = [(at, v if is_scalar(v) else v[:n]) for at, v in self.values.items()]
        return Band(pairs, (n, n), self.space)

    def to(self, space: Space) -> Band:
        pairs = [(at, converted(value, space)) for at, value in self.values.items()]
        return Band(pairs, self.shape, space, self.periodic)

    # Arithmetic

    def _moved(self, value: Array, by: int, length: int) -> Array:
        return value if is_scalar(value) else _shifted(value, by, length, self.periodic)

    def transposed(self) -> Band:
        m, n = self.shape
        pairs = [(-at, self._moved(value, -at, n)) for at, value in self.values.items()]
        return Band(pairs, (n, m), self.space, self.periodic)

    def conjugated(self) -> Band:
        return self._with((at, conjugate(value)) for at, value in self.values.items())

    def times(self, factor: Scalar) -> Band:
        return self._with((at, value * factor) for at, value in self.values.items())

    def scaled(self, rows: Array, columns: Array) -> Band:
        """diag(rows) @ A @ diag(columns)."""
        m = self.shape[0]
        return self._with(
            (at, self.full(at) * rows * self._moved(columns, at, m)) for at in self.values
        )

    def __add__(self, other: Band) -> Band:
        a, b = _alike(self, other)
        return a._with([*a.values.items(), *b.values.items()])

    def __matmul__(self, other: Band) -> Band:
        (a, b), m = _alike(self, other), self.shape[0]

        def terms() -> Iterable[tuple[int, Array]]:
            for at, value in a.values.items():
                # A scalar must vanish in the rows where the path through it leaves the matrix.
                is_whole = len(a.rows_of(at)) == m or (list(b.values) == [0] and b.shape == a.shape)
                left = value if is_whole else a.full(at)
                for by, right in b.values.items():
                    yield at + by, left * b._moved(right, at, m)

        return Band(terms(), (m, b.shape[1]), a.space, a.periodic)

    def multiplier(self) -> Plan:
        (m, n), space = self.shape, self.space
        if self.is_constant and self.periodic:
            return stencil(self.values, n, space)
        if not space.is_numpy:
            return self._multiply_shifts
        if not self.is_constant:
            return self.unwrapped()._multiply_slices
        taps: dict[tuple[int, ...], Scalar] = {(at,): value for at, value in self.values.items()}
        length = max(m, n)
        square = grid_stencil(taps, (length,), (False,), space)
        return square if m == n else lambda x: square(padded(x, length))[:m]

    def _multiply_shifts(self, x: Array) -> Array:
        return sum(
            _by_rows(value, _shifted(x, at, self.shape[0], self.periodic))
            for at, value in self.values.items()
        )

    @np.errstate(all="ignore")
    def _multiply_slices(self, x: Array) -> Array:
        y = np.zeros((self.shape[0], *x.shape[1:]), x.dtype)
        step = max(1, _BLOCK_ENTRIES * len(x) // x.size)
        spans = [(at, value, self.rows_of(at)) for at, value in self.values.items()]
        for start in range(0, len(y), step):
            for at, value, rows in spans:
                first, last = max(start, rows.start), min(start + step, rows.stop)
                if first < last:
                    part = value if is_scalar(value) else value[first:last]
                    y[first:last] += _by_rows(part, x[first + at : last + at])
        return y


def converted(value: Array | Scalar, space: Space) -> Array | Scalar:
    return space.scalar(value) if is_scalar(value) else space.asarray(value)


def _by_rows(value: Array, x: Array) -> Array:
    return (value if is_scalar(value) else rowwise(value, x)) * x


def _alike(a: Band, b: Band) -> tuple[Band, Band]:
    """Both periodic, or neither."""
    if a.periodic == b.periodic:
        return a, b
    if len({*a.shape, *b.shape}) == 1:
        return a.wrapped(), b.wrapped()
    return a.unwrapped(), b.unwrapped()


def _shifted(x: Array, by: int, length: int, periodic: bool) -> Array:
    """Rows `by` to `by + length` of x, which repeats or is zero beyond its ends."""
    if by == 0 and length == x.shape[0]:
        return x
    space = Space(x.dtype) if isinstance(x, np.ndarray) else Space.of(x)
    if periodic:
        return space.xp.roll(x, -by, axis=0)
    first = min(max(0, -by), length)
    last = max(first, min(length, x.shape[0] - by))
    before, after = (space.zeros(count, *x.shape[1:]) for count in (first, length - last))
    inner = x[first + by : last + by, ...] if first < last else x[:0, ...]
    return space.xp.concat([before, inner, after], axis=0)

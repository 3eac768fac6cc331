"""Finds the structure in a dense or sparse matrix."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from ._arrays import EXACT, Array, Indices, Space, checks, is_foreign, is_sparse, to_numpy
from ._arrays.limits import check_dense
from ._families.banded.circulant_tridiagonal import CirculantTridiagonal
from ._families.banded.general import Banded
from ._families.banded.periodic import PeriodicTridiagonal
from ._families.banded.toeplitz import TridiagToeplitz
from ._families.banded.tridiagonal import Tridiagonal
from ._families.banded.two_toeplitz import TwoToeplitz
from ._families.circulant.arithmetic import ArithmeticCirculant
from ._families.circulant.box import BoxCirculant
from ._families.circulant.general import Circulant, MultilevelCirculant
from ._families.circulant.taps import MAX_TAPS, Taps
from ._families.qrow.operator import QRowCirculant
from ._families.toeplitz.factor import FactorCirculant
from ._families.toeplitz.hankel import Hankel
from ._families.toeplitz.toeplitz import Toeplitz
from ._operator.operator import StructuredOperator
from ._rules.circulants import from_taps

_BLOCK_ENTRIES = 2**16
_CHEAP_CANDIDATE = 2**20  # entries; a larger one is not built merely to say where it fails


def from_matrix(M: Any) -> StructuredOperator:
    """Return the narrowest operator that equals a dense or sparse matrix, entry for entry.

    The families are tried in this order: the circulants, `TridiagToeplitz`, `CirculantTridiagonal`,
    `TwoToeplitz`, `FactorCirculant`, `MultilevelCirculant`, g-circulants, `Toeplitz`, `Hankel`,
    `Tridiagonal`, `PeriodicTridiagonal`, `QRowCirculant` with at least two blocks of rows, and
    `Banded` with up to 65 nonzero diagonals and at most n. A sparse matrix is never made dense.

    Parameters
    ----------
    M : array_like or sparse matrix, shape (m, n)

    Returns
    -------
    StructuredOperator
        It has the dtype of `M` (float64 for integers), and lives in NumPy.

    Raises
    ------
    ValueError
        If no family holds `M`. The message names the first entry that breaks the structure which
        held the longest.

    Examples
    --------
    >>> so.from_matrix([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
    TridiagToeplitz(lower=-1, diag=2, upper=-1, n=3)
    >>> so.from_matrix([[1, 2, 3, 4], [4, 1, 2, 3], [3, 4, 1, 2], [2, 3, 9, 1]])
    Traceback (most recent call last):
    ValueError: M has no supported structure: M[3, 2] is 9, where ArithmeticCirculant has 4.0
    """
    matrix = _Matrix(M)
    latest: tuple[tuple[int, int], StructuredOperator] | None = None
    for candidate in _candidates(matrix):
        mismatch = matrix.first_mismatch(candidate)
        if mismatch is None:
            return candidate
        if latest is None or mismatch > latest[0]:
            latest = mismatch, candidate
    assert latest is not None  # a Toeplitz matrix is always a candidate
    (i, j), nearest = latest
    raise ValueError(
        f"M has no supported structure: M[{i}, {j}] is {matrix.at(i, j)}, "
        f"where {type(nearest).__name__} has {nearest[i, j]}"
    )


class _Matrix:
    def __init__(self, M: Any) -> None:
        self._sparse = is_sparse(M)
        if self._sparse:
            self._M = scipy.sparse.csr_array(M, copy=True)
            self._M.sum_duplicates()
            self._M.eliminate_zeros()
        else:
            self._M = checks.as_numpy("M", to_numpy(M) if is_foreign(M) else M)
        if self._M.ndim != 2 or 0 in self._M.shape:
            raise ValueError(f"M must be 2-D and not empty, got shape {self._M.shape}")
        self.shape: tuple[int, int] = self._M.shape
        values = self._M.data if self._sparse else self._M.ravel()
        zero = np.zeros(1, values.dtype)
        (held,), space = checks.generators([("M", values if len(values) else zero)], None)
        self.space: Any = space
        # Large integers and fractions may differ where their floats do not.
        self._compared_in = EXACT if held.dtype == object and not space.is_complex else space

    def pick(self, i: Indices, j: Indices) -> Array:
        i, j = np.broadcast_arrays(i % self.shape[0], j % self.shape[1])
        return np.asarray(self._M[i.flatten(), j.flatten()]).reshape(i.shape)

    def at(self, i: int, j: int) -> Any:
        return self.pick(np.asarray(i), np.asarray(j)).item() + 0

    def row(self, i: int) -> Array:
        return self.pick(np.asarray(i), np.arange(self.shape[1]))

    def column(self, j: int) -> Array:
        return self.pick(np.arange(self.shape[0]), np.asarray(j))

    def offsets(self) -> Indices:
        """Those of the nonzero diagonals."""
        if not self._sparse:
            every = range(1 - self.shape[0], self.shape[1])
            return np.array([at for at in every if self._M.diagonal(at).any()])
        i, j = self._M.tocoo().coords
        return np.unique(j.astype(np.int64) - i)

    def may_repeat(self, q: int, shift: int) -> bool:
        """False if an entry of a sparse matrix does not recur q rows down and `shift` along."""
        if not self._sparse:
            return True
        upper = self._M[:-q].tocoo()
        i, j = (index.astype(np.int64) for index in upper.coords)
        return not upper.nnz or np.array_equal(self.pick(i + q, j + shift), upper.data)

    def first_mismatch(self, op: StructuredOperator) -> tuple[int, int] | None:
        """In row-major order. The first rows go alone, since most candidates fail there."""
        (m, n), start, rows = self.shape, 0, 2
        while start < m:
            if self._sparse and start >= 4 and self._compared_in != EXACT:
                with suppress(MemoryError):  # the candidate is far from sparse, so it soon fails
                    i, j = (op.tosparse() != self._M.astype(self.space.dtype)).nonzero()
                    return min(zip(i.tolist(), j.tolist(), strict=True), default=None)
            block = self._M[start : start + rows]
            block = self._compared_in.asarray(block.toarray() if self._sparse else block)
            i, j = np.ogrid[start : start + len(block), :n]
            i, j = np.nonzero(block != op._entries(i, j, self._compared_in))
            if len(i):
                return start + int(i[0]), int(j[0])
            start, rows = start + rows, max(2, min(start + rows, _BLOCK_ENTRIES // n))
        return None


def _candidates(M: _Matrix) -> Iterator[StructuredOperator]:
    (m, n), space = M.shape, M.space
    column, row = M.column(0), M.row(0)
    if m == n:
        yield from _circulants(row, column, space)
        yield from _tridiagonals(M, n)
        if n > 2 and column[1:].any():
            k = 1 + int(np.abs(column[1:]).argmax())
            with suppress(ValueError):  # the ratio may overflow
                yield FactorCirculant(column, (row.item(n - k) + 0) / column.item(k), dtype=space)
        if len(grid := _grid(M, n)) > 1:
            yield MultilevelCirculant(column.reshape(grid), dtype=space)
        yield from _row_circulants(M, [1] if n > 2 else [])
    yield Toeplitz(column, row, dtype=space)
    yield Hankel(column, M.row(-1), dtype=space)
    if m == n:
        i = np.arange(n)
        lower, diag, upper = (M.pick(i, i + at) for at in (-1, 0, 1))
        has_corners = n > 2 and (lower[0] or upper[-1])
        yield (PeriodicTridiagonal if has_corners else Tridiagonal)(lower, diag, upper, dtype=space)
        yield from _row_circulants(M, [q for q in _divisors(n) if 1 < q < n])
        yield from _bands(M, n)


def _circulants(row: Array, column: Array, space: Space) -> Iterator[StructuredOperator]:
    """The families that have this first row."""
    n, nonzero = len(row), np.flatnonzero(row)

    def taps(offsets: Indices, constant: Any = 0) -> StructuredOperator:
        pairs = [(at, row.item(at) - constant) for at in offsets.tolist()]
        return from_taps(Taps(pairs, n, constant), space)

    if set(nonzero[:4]) <= {0, 1, n - 1}:
        yield taps(nonzero)
    if len(nonzero) and np.array_equal(row, np.arange(n) < len(nonzero)):
        yield BoxCirculant(len(nonzero), n, dtype=space)
    if n > 2:
        with suppress(ValueError):
            yield ArithmeticCirculant(row.item(0), row.item(1) - row.item(0), n, dtype=space)
    values, counts = np.unique(space.asarray(row), return_counts=True)
    if n - counts.max() <= min(n // 2, MAX_TAPS):
        common = space.asarray(row) == values[counts.argmax()]
        yield taps(np.flatnonzero(~common), row.item(common.argmax()))
    yield Circulant(column, dtype=space)


def _tridiagonals(M: _Matrix, n: int) -> Iterator[StructuredOperator]:
    lower, diag, upper = ([M.at(k + i, k + j) for k in (0, 1)] for i, j in ((1, 0), (0, 0), (0, 1)))
    yield TridiagToeplitz(lower[0], diag[0], upper[0], n, dtype=M.space)
    yield CirculantTridiagonal(diag[0], upper[0], n, dtype=M.space)
    if n > 2:
        yield TwoToeplitz(lower, diag, upper, n, dtype=M.space)


def _bands(M: _Matrix, n: int) -> Iterator[StructuredOperator]:
    """Periodic, if that makes it narrower and it leaves part of the ring empty."""
    offsets, i = M.offsets(), np.arange(n)
    wrapped = np.unique(n // 2 - (n // 2 - offsets) % n)
    periodic = bool(np.ptp(wrapped) < np.ptp(offsets) and len(wrapped) < n)
    offsets = wrapped if periodic else offsets
    if len(offsets) > min(n, MAX_TAPS):
        return
    diagonals = []
    for at in offsets.tolist():
        values = M.pick(i, i + at)
        inside = values if periodic else values[max(0, -at) : n - max(0, at)]
        diagonals.append(inside.item(0) + 0 if (inside == inside[0]).all() else values)
    yield Banded(diagonals, offsets, n, periodic=periodic, dtype=M.space)


def _grid(M: _Matrix, n: int) -> tuple[int, ...]:
    """The axes, found from the last, along which a step of one moves the first column round."""
    column, grid, stride = M.column(0), [], 1
    while stride < n:
        moved = M.column(stride)
        for size in _divisors(n // stride)[:0:-1]:
            if np.array_equal(np.roll(column.reshape(-1, size, stride), 1, axis=1).ravel(), moved):
                break
        else:
            return ()
        grid.append(size)
        stride *= size
    return tuple(grid[::-1])


def _row_circulants(M: _Matrix, heights: list[int]) -> Iterator[StructuredOperator]:
    """For each q, the shifts that take the first nonzero row to the row q below it."""
    n = M.shape[0]
    for q in heights:
        lead = next((i for i in range(min(q, 8)) if M.row(i).any()), 0)
        rotations = _rotations(M.row(lead), M.row(lead + q))
        shifts = sorted(rotations, key=lambda shift: shift != q)[:64]
        if q * n > _CHEAP_CANDIDATE:
            shifts = [shift for shift in shifts if M.may_repeat(q, shift)]
        if not shifts:
            continue
        with suppress(MemoryError):
            check_dense((q, n), M.space.dtype.itemsize)
            rows = M.pick(np.arange(q)[:, None], np.arange(n))
            for shift in shifts:
                yield QRowCirculant(rows, shift if 2 * shift <= n else shift - n, dtype=M.space)


def _rotations(row: Array, moved: Array) -> range:
    """Every s with np.roll(row, s) equal to `moved`."""
    n, labels = len(row), np.unique(np.append(row, moved).astype(complex), return_inverse=True)[1]
    # As text in which a high bit marks the start of each label, this is a substring search.
    digits = (labels[:, None] >> np.arange(0, 35, 7) & 127).astype(np.uint8)
    digits[:, 0] |= 128
    text, target = digits[:n].tobytes(), digits[n:].tobytes()
    first, period = (target * 2).find(text), (text * 2).find(text, 1)
    return range(first // 5, n, period // 5) if first >= 0 else range(0)


def _divisors(n: int) -> list[int]:
    small = [d for d in range(1, int(n**0.5) + 1) if n % d == 0]
    return sorted({*small, *(n // d for d in small)})

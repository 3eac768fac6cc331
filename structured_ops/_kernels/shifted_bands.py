"""One band matrix with many shifts of its diagonal: the lines of a separable problem."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._arrays import DOUBLE, Array, Indices, Plan
from .._arrays.limits import check_length
from .._arrays.numerics import nonzero, probe
from . import portable_batch
from .active import batch_kernels
from .tridiagonal_batch import TridiagonalBatch

_BLOCK_POINTS = 2**18


@dataclass(frozen=True)
class Diagonals:
    """A[i, i + offset] = values[offset][i]. Columns wrap if it is periodic; if not, zeros fill."""

    values: dict[int, Array]
    periodic: bool

    @classmethod
    def of(cls, sparse: Any, widest: int) -> Diagonals | None:
        """None if an entry is further than `widest` from the diagonal, even round a ring."""
        entries, n = scipy.sparse.csr_array(sparse, copy=True), sparse.shape[0]
        entries.sum_duplicates()
        entries.eliminate_zeros()
        entries = entries.tocoo()
        plain = entries.col.astype(np.intp) - entries.row
        wrapped = (plain + n // 2) % n - n // 2
        periodic = np.abs(wrapped).max(initial=0) * 2 < np.abs(plain).max(initial=0)
        offsets = wrapped if periodic else plain
        if np.abs(offsets).max(initial=0) > widest:
            return None
        dtype = np.promote_types(entries.dtype, float)
        values = {int(at): np.zeros(n, dtype) for at in np.union1d(offsets, [0])}
        for at, diagonal in values.items():
            diagonal[entries.row[offsets == at]] = entries.data[offsets == at]
        return cls(values, bool(periodic))

    @property
    def n(self) -> int:
        return len(self.values[0])

    @property
    def reach(self) -> int:
        return max(map(abs, self.values))

    def scaled(self, factor: complex) -> Diagonals:
        return Diagonals({at: factor * v for at, v in self.values.items()}, self.periodic)

    def adjoint(self) -> Diagonals:
        values = {-at: np.roll(v, at).conj() for at, v in self.values.items()}
        return Diagonals(values, self.periodic)

    def row_sizes(self) -> Array:
        return sum(map(np.abs, self.values.values()))

    def singular_shifts(self, shifts: Array, rtol: float) -> Indices:
        """Which of these make the matrix singular, with its rows scaled to one size."""
        diagonal, sizes = self.values[0], self.row_sizes()
        others = sizes - np.abs(diagonal)
        # Most shifts make the diagonal dominant, and need no more thought.
        margins = np.maximum(
            *((s * diagonal.real - others).min() + s * shifts.real for s in (1, -1))
        )
        floor = (math.sqrt(self.n) * rtol + 8 * np.finfo(float).eps) * (
            sizes.max() + np.abs(shifts)
        )
        doubtful, step = np.flatnonzero(margins <= floor), max(1, _BLOCK_POINTS // self.n)
        found = [doubtful[:0]]
        for start in range(0, len(doubtful), step):
            batch = doubtful[start : start + step]
            growth = StackedLU(self, diagonal + shifts[batch, None]).null_vectors()[2]
            found.append(batch[~(growth * rtol < 1)])
        return np.concatenate(found)


def has_fast_lines(band: Diagonals) -> bool:
    """Whether `shifted_solver` costs less than a transform and its inverse."""
    return band.reach <= 1 and batch_kernels is not portable_batch


def shifted_solver(band: Diagonals, diagonals: Array) -> Plan:
    """Solves with the band under each of these diagonals, along the last axis.

    It may overwrite its operand, and its result may have a wider dtype.
    """
    diagonals = diagonals.astype(np.result_type(diagonals, band.values[0]), copy=False)
    if not has_fast_lines(band):
        return StackedLU(band, diagonals).solve
    lower, upper = (band.values.get(at, np.zeros(band.n)) for at in (-1, 1))
    systems = TridiagonalBatch(lower, diagonals, upper, band.periodic)
    return lambda b: systems.solve(b, b if b.dtype == np.result_type(b, diagonals) else None)


class StackedLU:
    """The band with each row of `diagonals` on its diagonal, as one block diagonal for LAPACK."""

    def __init__(self, band: Diagonals, diagonals: Array) -> None:
        n, self._shape = band.n, diagonals.shape
        points = np.arange(n)
        # Taking a ring from both ends in turn brings its corners next to the diagonal.
        self._places = np.minimum(2 * points, 2 * (n - points) - 1) if band.periodic else points
        self._order = np.argsort(self._places) if band.periodic else slice(None)
        reach = self._reach = band.reach * (1 + band.periodic)
        self.scales = nonzero(band.row_sizes() + np.abs(diagonals - band.values[0]))
        check_length(diagonals.size, (3 * reach + 1) * diagonals.itemsize)
        stack = np.zeros((*diagonals.shape, 3 * reach + 1), diagonals.dtype)
        for at, values in (band.values | {0: diagonals}).items():
            rows = points if band.periodic else points[max(0, -at) : n - max(0, at)]
            i, j = self._places[rows], self._places[(rows + at) % n]
            stack[..., j, 2 * reach + i - j] = (values / self.scales)[..., rows]
        factorise, self._substitute = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (stack,))
        self._lu, self._exchanges, _ = factorise(
            stack.reshape(diagonals.size, -1).T, reach, reach, overwrite_ab=True
        )
        # A zero pivot would spoil the other blocks. Its own is changed by less than rounding.
        pivots = self._lu[2 * reach]
        pivots[pivots == 0] = np.finfo(float).eps / 16

    def _scaled_solve(self, b: Array, transposed: bool) -> Array:
        if np.iscomplexobj(b) and not np.iscomplexobj(self._lu):
            parts = self._scaled_solve(np.stack([b.real, b.imag]), transposed)
            return parts[0] + 1j * parts[1]
        columns = b[..., self._order].reshape(-1, math.prod(self._shape)).T
        x = self._substitute(
            self._lu, self._reach, self._reach, columns, self._exchanges, trans=int(transposed)
        )[0].T.reshape(b.shape)
        return x if isinstance(self._order, slice) else x[..., self._places]

    def solve(self, b: Array) -> Array:
        """The last axes of `b` are those of the diagonals."""
        return self._scaled_solve(b / self.scales, False)

    @np.errstate(all="ignore")
    def null_vectors(self) -> tuple[Array, Array, Array]:
        """For each block, with rows scaled: its last singular vectors, and its inverse's norm."""
        right = np.broadcast_to(probe(self._shape[-1], DOUBLE), self._shape)
        for _ in range(2):
            left = self._scaled_solve(right.conj(), True).conj()
            left /= np.linalg.norm(left, axis=-1, keepdims=True)
            right = self._scaled_solve(left, False)
            growth = np.linalg.norm(right, axis=-1)
            right /= growth[..., None]
        return right, left, growth

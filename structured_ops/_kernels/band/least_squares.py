"""The least-squares solution of least norm for a singular square NumPy band, in O(n b**2).

Inverse iteration finds the null vectors on both sides, and the solve is made between projections
that remove them. Blocks that do not touch each other are treated side by side, so there may be
any number of them, each with a few null vectors.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Indices, Plan, conjugate, rowwise
from ..._arrays.numerics import backward_error, nonzero, unit_of
from .folding import Folding
from .lu import PlainLU, survey
from .matrix import Band

_MOST_NULL_VECTORS = 16  # of one block
_ACCEPTED = 64  # the backward error on a trial vector, in units of rtol


@np.errstate(all="ignore")
def least_squares(band: Band, rtol: float) -> Plan | None:
    """Singular values up to about `rtol` times the largest count as zero. None if that fails."""
    folding = Folding(band)
    unit = max(unit_of(np.asarray(survey(folding.band)[1])), np.finfo(float).smallest_normal)
    deflation = _Deflation(folding.band.times(float(1 / unit)))
    if not (deflation.remove_null_vectors(rtol) and deflation.is_accurate(_ACCEPTED * rtol)):
        return None
    return np.errstate(all="ignore")(folding.around(lambda b: deflation.solve(b) / unit))


def _block_starts(band: Band) -> Indices:
    i = np.arange(band.shape[0])
    furthest = i.copy()
    for side in (band, band.transposed()):
        for at in side.values:
            furthest = np.maximum(furthest, i + at * (side.full(at) != 0))
    return np.flatnonzero(np.append(True, np.maximum.accumulate(furthest)[:-1] == i[:-1]))


class _Deflation:
    """For a band whose largest entry is near 1."""

    def __init__(self, band: Band) -> None:
        self._band, self._starts = band, _block_starts(band)
        self._lengths = np.diff(self._starts, append=band.shape[0])
        self._lu, self._multiply = PlainLU(band, band.space.eps), band.multiplier()
        self._left: list[Array] = []  # in each block, each is a unit vector or zero
        self._right: list[Array] = []
        self._rng = np.random.default_rng(0)

    def _sums(self, x: Array) -> Array:
        """Over the block of each row."""
        return np.repeat(np.add.reduceat(x, self._starts, axis=0), self._lengths, axis=0)

    def _norms(self, x: Array) -> Array:
        return np.sqrt(self._sums(np.abs(x) ** 2))

    def _without(self, vectors: list[Array], x: Array) -> Array:
        for vector in vectors:
            x = x - rowwise(vector, x) * self._sums(rowwise(conjugate(vector), x) * x)
        return x

    def _solve_once(self, b: Array) -> Array:
        return self._without(self._right, self._lu.substitution()(self._without(self._left, b)))

    def _solve_adjoint(self, b: Array) -> Array:
        x = self._lu.substitution(transposed=True)(conjugate(self._without(self._right, b)))
        return self._without(self._left, conjugate(x))

    def _random(self) -> Array:
        return self._band.space.asarray(self._rng.random(self._band.shape[0]) - 0.25)

    def remove_null_vectors(self, rtol: float) -> bool:
        """Whether there are some, and all have been found."""
        threshold = rtol * (self._band.width + 1) * survey(self._band)[1]
        for _ in range(_MOST_NULL_VECTORS + 1):
            left = self._random()
            for _ in range(2):
                right = self._solve_once(left)
                right /= nonzero(self._norms(right))
                left = self._solve_adjoint(right)
                left /= nonzero(self._norms(left))
            if not np.isfinite(left).all():
                return False
            left, right = self._without(self._left, left), self._without(self._right, right)
            is_new = np.minimum(self._norms(left), self._norms(right)) > 0.5
            is_null = is_new & (self._norms(self._multiply(right)) <= threshold)
            if not is_null.any():
                return bool(self._left)
            self._left.append(is_null * left / nonzero(self._norms(left)))
            self._right.append(is_null * right / nonzero(self._norms(right)))
        return False

    def solve(self, b: Array) -> Array:
        # Projecting twice leaves no rounding error of a large part outside the range.
        b = self._without(self._left, b)
        x = self._solve_once(b)
        return self._without(self._right, x + self._solve_once(b - self._multiply(x)))

    def is_accurate(self, tolerance: float) -> bool:
        """Not if a singular value is so far below eps that no projection can remove its vector."""
        b = self._random()
        x = self.solve(b)
        error = backward_error(self._without(self._left, b - self._multiply(x)), x, b, 1.0) or 0.0
        stray = np.linalg.norm(x - self._without(self._right, x))
        return bool(error <= tolerance and stray <= tolerance * np.linalg.norm(x) < np.inf)

"""The circulant that sums a sliding window."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from ..._arrays import Array, Indices, Plan, Scalar, Space, checks
from ..._arrays.limits import check_length
from ..._arrays.numerics import column_sums, refine
from ..._exact.determinant import ClosedForm
from ..._exact.matrices import ExactCirculant, ExactMatrix
from ..._kernels import angles, chunks
from ..._kernels.entries.circulants import box_inverse
from ..._kernels.stencil import antidifference, stencil, window_sums
from ..._operator.functions import Function
from ..._operator.planning import (
    PRODUCT,
    planned,
)
from ..._operator.tree import Parameter
from .base import CirculantBase
from .taps import MAX_TAPS, Taps

_NARROW = 12  # up to this width, a stencil beats running sums


class BoxCirculant(CirculantBase):
    """The circulant whose first row is `width` ones and then zeros: a moving sum.

    For ``width=3``::

        1 1 1 . .
        . 1 1 1 .
        . . 1 1 1
        1 . . 1 1
        1 1 . . 1

    It is invertible exactly when ``gcd(width, n) == 1``, and then its determinant is `width`.
    Products and solves take O(n), whatever the width.

    Parameters
    ----------
    width : int
        From 1 to `n`.
    n : int
        The order.
    dtype : dtype, optional
        By default float64, following the precision of whatever it meets.

    References
    ----------
    A. A. J. Deli and M. A. A. Al-Yaseen, "The circulant matrices", Theorem 4.4.

    Examples
    --------
    >>> B = so.BoxCirculant(3, 5)
    >>> B @ [1, 2, 3, 4, 5]
    array([ 6.,  9., 12., 10.,  8.])
    >>> 3 * B.inv().first_row(exact=True)
    array([Fraction(2, 1), Fraction(-1, 1), Fraction(-1, 1), Fraction(2, 1), Fraction(-1, 1)],
          dtype=object)
    """

    width = Parameter[int]("The number of ones in a row.")

    def __init__(self, width: int, n: int, *, dtype: DTypeLike | None = None) -> None:
        width = checks.integer("width", width, minimum=1)
        super().__init__(checks.scalars([], dtype)[1], checks.order(n))
        if width > self.n:
            raise ValueError(f"width must be at most n = {self.n}, got {width}")
        self._hold(width=width, n=self.n)

    def _stencil(self, space: Space) -> Taps | None:
        return Taps(((j, 1) for j in range(self.width)), self.n) if self.width <= MAX_TAPS else None

    def _column_entries(self, k: Indices, space: Space) -> Array:
        return space.mask(-k % self.n < self.width)

    def _generator(self) -> Array:
        return self._column_entries(np.arange(self.n), self._space.working)

    def _row_nonzeros(self) -> float:
        return self.width

    def _function_entries(self, f: Function, i: Indices, j: Indices) -> Array | None:
        return box_inverse(self.width, self.n, (j - i) % self.n) if f.exponent == -1 else None

    def _frobenius_norm(self) -> Scalar:
        return math.sqrt(self.n * self.width)

    def _absolute_sums(self, axis: int) -> Array:
        return self._space.working.real.asarray(self.width)

    @planned
    def _product(self, space: Space) -> Plan:
        width = self.width
        if width <= _NARROW:
            return stencil(dict.fromkeys(range(width), 1), self.n, space)
        return lambda x: window_sums(x, width)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        width = self.width
        if hook != PRODUCT or width > max(x.chunks[0]):
            return None
        return chunks.with_halos(x, width, lambda rows, _: window_sums(rows, width))

    @planned
    def _solve(self, space: Space) -> Plan:
        self._reserve(5, space)
        # (S - I) B = S**width - I, which is a plain difference along steps of `width`.
        n, width, wide, xp = self.n, self.width, space.working, space.xp
        path, places = (np.arange(n) * step % n for step in (width, pow(width, -1, n)))
        integrate, multiply = antidifference(n, wide), self._plan(PRODUCT, wide)

        def solve(b: Array) -> Array:
            steps = wide.take(xp.roll(b, -1, axis=0) - b, path)
            return wide.take(integrate(steps), places) + column_sums(b) / float(n * width)

        return lambda b: space.asarray(refine(solve, multiply, wide.asarray(b), width, 2)[0])

    def _eigenvalues(self) -> Array:
        n, width, k = self.n, self.width, np.arange(1, self.n // 2 + 1)
        sizes = angles.sin_pi(k * width, n) / angles.sin_pi(k, n)
        half = np.append(width, sizes * angles.unit_roots(k * (width - 1), 2 * n))
        return angles.mirrored_spectrum(half.real, half.imag, n, Space.of(sizes))

    def _is_singular(self, rtol: float) -> bool | None:
        if math.gcd(self.width, self.n) > 1:
            return True
        # Every eigenvalue is at least sin(pi / n).
        return False if 2 / self.n > rtol * self.width else super()._is_singular(rtol)

    def _closed_determinant(self) -> ClosedForm:
        det = self.width if math.gcd(self.width, self.n) == 1 else 0
        return ClosedForm(lambda: det, [], self.n)

    def _exact_inverse(self) -> ExactMatrix:
        # With x width - y n = 1, it is the sum of S**(j width) over j < x, less y J / width.
        n, width = self.n, self.width
        check_length(n)
        x = pow(width, -1, n) or 1
        row = np.full(n, -((x * width - 1) // n), dtype=object)
        row[np.arange(x) * width % n] += width
        return ExactCirculant.from_row(row, width)

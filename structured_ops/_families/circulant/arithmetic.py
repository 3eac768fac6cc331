"""The circulant whose first row is an arithmetic progression."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from ..._arrays import EXACT, Array, Indices, Plan, Scalar, Space, checks
from ..._arrays.limits import check_length
from ..._arrays.numerics import euclidean_norm, exact_sum, with_first
from ..._exact.determinant import ClosedForm, Ring
from ..._exact.matrices import ExactCirculant, ExactMatrix
from ..._kernels import angles
from ..._kernels.entries.circulants import arithmetic_power
from ..._kernels.stencil import difference, prefix_sum
from ..._operator.batching import takes_batches
from ..._operator.functions import Function
from ..._operator.planning import (
    planned,
)
from ..._operator.tree import Parameter
from .base import CirculantBase


class ArithmeticCirculant(CirculantBase):
    """The circulant with first row ``start, start + step, start + 2 step, ...``.

    For ``start=1, step=1``::

        1 2 3 4
        4 1 2 3
        3 4 1 2
        2 3 4 1

    With `m` the mean of a row and `d` the step, its eigenvalues are ``n m`` and
    ``-(n d / 2) (1 + 1j cot(pi k / n))``, its determinant is ``m (-n d)**(n - 1)``, and its inverse
    is ``(S - I) / (n d) + J / (n**2 m)``, where `S` is the cyclic shift and `J` is all ones.
    Products, solves and eigenvalues take O(n).

    Parameters
    ----------
    start, step : scalar
    n : int
        The order.
    dtype : dtype, optional
        By default Python scalars give float64 or complex128, and follow an operand's precision.

    References
    ----------
    S. Guritman, Jaharuddin, T. Wulandari and Siswandi, "A fast computation for eigenvalues of
    circulant matrices with arithmetic sequence".

    Examples
    --------
    >>> so.ArithmeticCirculant(2, 3, 5).det()
    np.float64(405000.0)
    """

    start = Parameter[Scalar]("The entry on the diagonal.")
    step = Parameter[Scalar]("The difference between neighbours in the first row.")

    _linear = ("start", "step")
    _cheap_spectrum = True

    @takes_batches(start=0, step=0)
    def __init__(
        self, start: Scalar, step: Scalar, n: int, *, dtype: DTypeLike | None = None
    ) -> None:
        (start, step), space = checks.scalars([("start", start), ("step", step)], dtype)
        super().__init__(space, checks.order(n))
        self._hold(start=start, step=step, n=self.n)

    def _mean_and_jump(self, space: Space) -> tuple[Scalar, Scalar]:
        """m and n d."""
        mean = exact_sum([self.start, self.step], [1, Fraction(self.n - 1, 2)])
        return space.scalar(mean), float(self.n) * space.scalar(self.step)

    def _column_entries(self, k: Indices, space: Space) -> Array:
        wide = space if space == EXACT else space.working
        places = wide.asarray(-k % self.n)
        return space.asarray(wide.scalar(self.start) + wide.scalar(self.step) * places)

    def _generator(self) -> Array:
        return self._column_entries(np.arange(self.n), self._space.working)

    @planned
    def _product(self, space: Space) -> Plan:
        # y = A x has y[i+1] - y[i] = n d (x[i] - mean x).
        mean, jump = self._mean_and_jump(space)
        return prefix_sum(self.n, space, jump, mean, self.step)

    @planned
    def _solve(self, space: Space) -> Plan:
        mean, jump = self._mean_and_jump(space)
        return difference(self.n, space, 1 / jump if self.n > 1 else 0, 1 / mean / self.n**2)

    def _eigenvalues(self) -> Array:
        space, n = self._space.working, self.n
        mean, jump = self._mean_and_jump(space)
        sines = angles.sines(range(n // 2 + 1), n)
        sines[0] = 1  # the first eigenvalue is set apart
        cosines = space.xp.flip(angles.sines(range(n % 2, n + 1, 2), 2 * n, -jump / 2, space))
        spectrum = angles.mirrored_spectrum(
            space.asarray(-jump / 2), cosines / space.asarray(sines), n, space
        )
        return with_first(spectrum, float(n) * mean)

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        space, n = self._space.working, self.n
        mean, jump = self._mean_and_jump(space)
        others = [jump / (2 * float(angles.sin_pi(k, n))) for k in (1, n // 2) if n > 1]
        moduli = space.xp.abs(space.stack([float(n) * mean, *others]))
        return space.xp.min(moduli), space.xp.max(moduli)

    def _function_entries(self, f: Function, i: Indices, j: Indices) -> Array | None:
        if f.exponent is None:
            return None
        return arithmetic_power(self.start, self.step, self.n, f.exponent, (j - i) % self.n)

    def _frobenius_norm(self) -> Scalar:
        space, n = self._space.working, self.n
        mean, jump = self._mean_and_jump(space)
        return euclidean_norm(space.stack([float(n) * mean, math.sqrt((n * n - 1) / 12) * jump]))

    def _closed_determinant(self) -> ClosedForm:
        n = self.n

        def formula(start: Ring, step: Ring) -> Ring:
            twice_mean = 2 * start + (n - 1) * step
            return twice_mean and twice_mean * (-n * step) ** (n - 1) // 2

        return ClosedForm(formula, [self.start, self.step], n)

    def _exact_inverse(self) -> ExactMatrix:
        n, start, step = self.n, EXACT.scalar(self.start), EXACT.scalar(self.step)
        check_length(n)
        row = [Fraction(2, n * n * (2 * start + (n - 1) * step))] * n
        if n > 1:
            row[0] -= Fraction(1, n * step)
            row[1] += Fraction(1, n * step)
        return ExactCirculant.from_row(row)

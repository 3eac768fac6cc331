"""Entries and traces of the inverses of tridiagonal matrices with repeating rows.

Each is a ratio of minors, and the minors are Lucas sequences. For an M-matrix every term below is
positive. The matrix must be nonsingular.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..._arrays import Array, Indices
from ..._exact.wide import ONE, Number, Wide, wide
from .geometric import NEARLY_ONE, Geometric, Scaled, in_blocks

_STRIDE = 256  # between the entries of a long row that are computed on their own


class Lucas:
    """U(k) = root**(k - 1) (1 + ratio + ... + ratio**(k - 1)).

    `root` and `root * ratio` solve z**2 - total z + product = 0, and abs(ratio) <= 1.
    """

    def __init__(self, total: Wide, product: Wide) -> None:
        gap = (total * total - 4 * product).sqrt()
        self.root = (total - gap if total * gap.conjugate() < 0 else total + gap) / 2
        self.ratio = product / self.root / self.root
        self.is_double = abs(self.ratio - 1) < NEARLY_ONE

    @cached_property
    def series(self) -> Geometric:
        return Geometric(self.ratio)

    def reduced(self, k: int) -> Wide:
        """U(k) / root**(k - 1)."""
        return wide(k) if self.is_double else (1 - self.ratio**k) / (1 - self.ratio)

    def reduced_slope(self, k: int) -> Wide:
        """The derivative of U(k) in `total`, over root**(k - 2)."""
        if self.is_double:
            return wide(k**3 - k) / 6
        ratio = self.ratio
        return (k * (1 + ratio**k) - (1 + ratio) * self.reduced(k)) / (1 - ratio) ** 2


def _narrowed(values: Array, parameters: Sequence[Wide]) -> Array:
    """Complex roots of a real matrix leave only noise in the imaginary part."""
    return values if any(value.im for value in parameters) else values.real


def ring_inverse(lower: Number, diag: Number, upper: Number, n: int, k: Indices) -> Array:
    """Entries k of the first row of the inverse of the tridiagonal circulant."""
    lower, diag, upper = taps = wide(lower), wide(diag), wide(upper)
    if abs(lower) > abs(upper):
        return ring_inverse(upper, diag, lower, n, -k % n)
    if not (diag or lower):
        return _narrowed(np.where(k == n - 1, (1 / upper).rounded(), 0), taps)
    # The matrix is root (I - right S) (I - left / S), and only `right` can exceed 1.
    lucas = Lucas(diag, lower * upper)
    right, left = -upper / lucas.root, -lower / lucas.root
    if abs(right) > 1:
        origin, carried = n, right**-n
        divisor = lucas.root * (carried - 1) * (1 - left**n)
    else:
        origin, carried = 0, ONE
        divisor = lucas.root * (1 - right**n) * (1 - left**n)
    ahead = _Wave(right, origin, 1 / divisor, lucas.series, n)
    behind = _Wave(left, 0, carried / divisor, lucas.series, n)
    if _STRIDE**2 // 16 < n < 8 * np.size(k):
        return (_narrowed(ahead.table(), taps) + _narrowed(behind.table(), taps)[::-1])[k]
    return in_blocks(lambda k: _narrowed(ahead(k) + behind(n - k), taps), k)


class _Wave:
    """factor * ratio**(k - origin) * series.sums(n - k), for k from 0 to n."""

    def __init__(self, ratio: Wide, origin: int, factor: Wide, series: Geometric, n: int) -> None:
        self._decay, self._origin, self._factor = Geometric(ratio), origin, Scaled.of(factor)
        self._series, self._n = series, n

    def _heights(self, k: Indices) -> Scaled:
        return self._decay.powers(k - self._origin) * self._factor

    def __call__(self, k: Indices) -> Array:
        return (self._heights(k) * self._series.sums(self._n - k)).rounded()

    def table(self) -> Array:
        """At every k."""
        n, series = self._n, self._series
        if self._decay.bits_per_step > 1 / 4:  # all but a few underflow
            k = abs(self._origin - np.arange(min(n + 1, int(2200 / self._decay.bits_per_step) + 2)))
            values = self(k)
            table = np.zeros(n + 1, values.dtype)
            table[k] = values
            return table
        # One matrix product, by sums(a + b) = sums(a) + ratio**a sums(b).
        starts, fine = np.arange(0, n - _STRIDE + 1, _STRIDE), np.arange(_STRIDE)
        heights, steps = self._heights(starts), self._decay.powers(fine)
        coarse = [heights, heights * series.sums(n - _STRIDE - starts)]
        within = [steps * series.sums(_STRIDE - fine), steps * series.powers(_STRIDE - fine)]
        left, right = (np.array([x.rounded() for x in side]) for side in (coarse, within))
        return np.append(left.T @ right, self(np.arange(len(starts) * _STRIDE, n + 1)))


def _by_triangles(
    above: Callable[[Indices, Indices], Array],
    below: Callable[[Indices, Indices], Array],
    i: Indices,
    j: Indices,
) -> Array:
    """Entries from two formulas that each take the smaller index first."""

    def formula(i: Indices, j: Indices) -> Array:
        is_above = i <= j
        parts = above(i[is_above], j[is_above]), below(j[~is_above], i[~is_above])
        values = np.empty(len(i), np.result_type(*parts))
        values[is_above], values[~is_above] = parts
        return values

    return in_blocks(formula, i, j)


def toeplitz_inverse(
    lower: Number, diag: Number, upper: Number, n: int, i: Indices, j: Indices
) -> Array:
    """(-upper)**(j - i) U(i + 1) U(n - j) / U(n + 1), and its mirror image below the diagonal."""
    lower, diag, upper = taps = wide(lower), wide(diag), wide(upper)
    lucas = Lucas(diag, lower * upper)
    factor, sums = Scaled.of(1 / (lucas.root * lucas.reduced(n + 1))), lucas.series.sums

    def triangle(tap: Wide) -> Callable[[Indices, Indices], Array]:
        decay = Geometric(-tap / lucas.root)
        return lambda i, j: (decay.powers(j - i) * factor * (sums(i + 1) * sums(n - j))).rounded()

    return _narrowed(_by_triangles(triangle(upper), triangle(lower), i, j), taps)


def toeplitz_inverse_trace(lower: Number, diag: Number, upper: Number, n: int) -> complex:
    """The derivative of log det in the diagonal."""
    taps = wide(lower), wide(diag), wide(upper)
    lucas = Lucas(taps[1], taps[0] * taps[2])
    trace = lucas.reduced_slope(n + 1) / (lucas.root * lucas.reduced(n + 1))
    return _narrowed(trace.rounded(), taps)


class _Minors:
    """The minors at one end of a 2-Toeplitz matrix, over root**(order // 2).

    Order 2m + 1 is corner * U(m + 1), and order 2m is U(m + 1) + bond * U(m), where `bond` is the
    product of the second pair of off-diagonal entries.
    """

    def __init__(self, lucas: Lucas, bond: Wide, diagonal_product: Wide) -> None:
        self._lucas, self._bond = lucas, bond / lucas.root
        # The even minors are also steady + fading * ratio**m. Beside an edge state `steady` is
        # tiny, and comes from the product of the two.
        self._modes = None
        if not lucas.is_double and (fading := lucas.ratio + self._bond):
            steady = self._bond * diagonal_product / lucas.root / fading
            if abs(steady) < abs(fading) / 2:
                self._modes = steady / (1 - lucas.ratio), fading / (lucas.ratio - 1)

    def even(self, m: int) -> Wide:
        if self._modes is not None:
            return self._modes[0] + self._modes[1] * self._lucas.ratio**m
        return self._lucas.reduced(m + 1) + self._bond * self._lucas.reduced(m)

    def even_slope(self, m: int) -> Wide:
        slope = self._lucas.reduced_slope
        return (slope(m + 1) + self._bond * slope(m)) / self._lucas.root

    def __call__(self, order: Indices) -> Array:
        """Without the factor `corner`."""
        m, series = order >> 1, self._lucas.series
        odd = series.sums(m + 1)
        if self._modes is None:
            even = odd + self._bond.rounded() * series.sums(m)
        else:
            steady, fading = (mode.rounded() for mode in self._modes)
            even = steady + fading * series.powers(m).rounded()
        return np.where(order & 1, odd, even)


class TwoToeplitzInverse:
    """Entry (i, j) is a leading minor, a run of off-diagonal entries and a trailing minor."""

    def __init__(
        self, lower: Sequence[Number], diag: Sequence[Number], upper: Sequence[Number], n: int
    ) -> None:
        self._lower, self._diag, self._upper = (list(map(wide, x)) for x in (lower, diag, upper))
        self._parameters, self._n = [*self._lower, *self._diag, *self._upper], n
        # What a tiny matrix does not hold must not make both roots vanish.
        for k in range(n - 1, 2):
            self._lower[k] = self._upper[k] = wide(0)
        if n == 1:
            self._diag[1] = self._diag[0]
        (d0, d1), (p0, p1) = self._diag, (self._lower[k] * self._upper[k] for k in (0, 1))
        self._lucas = Lucas(d0 * d1 - p0 - p1, p0 * p1)
        self._leading = _Minors(self._lucas, p1, d0 * d1)
        self._trailing = _Minors(self._lucas, p0 if n % 2 else p1, d0 * d1)
        m = n // 2
        self._determinant = d0 * self._lucas.reduced(m + 1) if n % 2 else self._leading.even(m)

    def _factor(self, taps: Sequence[Wide], i: int, j: int) -> Wide:
        """All that depends only on the parities of the indices."""
        n, run, after = self._n, (j - i) % 2, (self._n - 1 - j) % 2
        corners = self._diag[0] ** i * self._diag[(n - 1) % 2] ** after
        roots = self._lucas.root ** ((i + run + after + 1 - n % 2) // 2)
        return corners * (-taps[i]) ** run / (roots * self._determinant)

    def _triangle(self, taps: Sequence[Wide]) -> Callable[[Indices, Indices], Array]:
        decay = Geometric(taps[0] * taps[1] / self._lucas.root)
        factors = Scaled.table([self._factor(taps, i, j) for i in (0, 1) for j in (0, 1)])

        def formula(i: Indices, j: Indices) -> Array:
            minors = self._leading(i) * self._trailing(self._n - 1 - j)
            return (decay.powers((j - i) >> 1) * factors[2 * (i & 1) + (j & 1)] * minors).rounded()

        return formula

    def entries(self, i: Indices, j: Indices) -> Array:
        values = _by_triangles(self._triangle(self._upper), self._triangle(self._lower), i, j)
        return _narrowed(values, self._parameters)

    def trace(self) -> complex:
        """The derivative of log det under a shift, which moves `total` at the rate d0 + d1."""
        (d0, d1), lucas, m = self._diag, self._lucas, self._n // 2
        if self._n % 2:
            trace = (
                1 / d0 + (d0 + d1) * lucas.reduced_slope(m + 1) / lucas.reduced(m + 1) / lucas.root
            )
        else:
            trace = (d0 + d1) * self._leading.even_slope(m) / self._determinant
        return _narrowed(trace.rounded(), self._parameters)

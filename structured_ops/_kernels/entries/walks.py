"""Powers and exponentials of lower/z + diag + upper*z with no negative weight, on the whole line.

The coefficient of z**m is upper**m H(m), and that of z**-m is lower**m H(m). H(m) is a sum of
positive terms, and obeys a recurrence that adds positive terms when it is run towards m = 0. So two
sums start a table of any stretch of m, and every entry keeps its relative accuracy.
"""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np
import scipy

from ..._arrays import Array, Indices
from ..._arrays.limits import check_length
from ..._exact.wide import ONE, Wide, log_factorial, wide
from .geometric import NEARLY_ONE, Geometric, Scaled

_UNDERFLOW = 750  # exp(-750) rounds to zero


class Walk:
    """A function f of the three weights.

    With K(m) = unit**m H(m), the recurrence is
    inner(m) K(m - 1) = rest * m * K(m) + lower * upper / unit**2 * outer(m) K(m + 1).
    """

    lower: Wide
    diag: Wide
    upper: Wide
    unit: Wide
    rest: Wide
    longest: float  # no step goes further

    def balanced(self) -> Walk:
        """The walk with the geometric mean of `lower` and `upper` in place of both."""
        raise NotImplementedError

    def log_mass(self) -> Wide:
        """The log of the sum of all coefficients."""
        raise NotImplementedError

    def mean_and_deviation(self) -> tuple[Wide, float]:
        raise NotImplementedError

    def parts(self, x: Wide) -> tuple[Wide, Wide]:
        """f(diag + x) + f(diag - x) and f(diag + x) - f(diag - x), over the mass."""
        raise NotImplementedError

    def inner_and_outer(self, m: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _term_count(self, m: int) -> int:
        """Term j of H(m) counts the paths with j steps back."""
        raise NotImplementedError

    def _log_term(self, m: int, j: int) -> Wide | None:
        """None if the term is zero."""
        raise NotImplementedError

    def _term_ratio(self, m: int, j: Array) -> Array:
        """Term j + 1 over term j, which falls as j grows."""
        raise NotImplementedError

    def _log_weights(self, j: int) -> Wide:
        return j * (self.lower * self.upper).log_modulus() if j else wide(0)

    def log_value(self, m: int) -> Wide | None:
        """log H(m), from the terms around the largest. None if H(m) is zero."""
        if m > self.longest:
            return None
        last = self._term_count(m) - 1 if self.lower and self.upper else 0
        peak = bisect_left(range(last), True, key=lambda j: self._term_ratio(m, j) < 1)
        if (largest := self._log_term(m, peak)) is None:
            return None
        width = margin(math.sqrt(min(peak, last - peak)))
        check_length(width)
        after = self._term_ratio(m, np.arange(peak, min(peak + width, last), dtype=float))
        before = self._term_ratio(m, np.arange(peak - 1, max(peak - width, 0) - 1, -1, dtype=float))
        with np.errstate(under="ignore"):
            return largest + math.log1p(np.cumprod(after).sum() + np.cumprod(1 / before).sum())

    def support(self) -> range:
        """The m outside which every coefficient underflows, by Bernstein's inequality."""
        depth = min(max(_UNDERFLOW + float(self.log_mass()), 0), 2.0**62)
        mean, deviation = self.mean_and_deviation()
        radius = math.ceil(
            2 * depth / 3 + math.hypot(2 * depth / 3, deviation * (2 * depth) ** 0.5)
        )
        first = max(round(mean) - radius - 1, -self.longest if self.lower else 0)
        last = min(round(mean) + radius + 1, self.longest if self.upper else 0)
        return range(int(first), int(last) + 1)


def margin(deviation: float) -> int:
    """A distance over which a bell curve of this width falls to nothing, from any point on it."""
    return math.ceil(10 * deviation) + 30


def _unit(lower: Wide, upper: Wide, otherwise: Wide) -> Wide:
    """With the geometric mean, the main terms of the recurrence have integer coefficients."""
    mean = (lower * upper).sqrt()
    return mean if mean > otherwise * 1e-50 else otherwise


class PowerWalk(Walk):
    """p steps. At least two of the weights are positive."""

    def __init__(self, lower: Wide, diag: Wide, upper: Wide, p: int) -> None:
        self.lower, self.diag, self.upper, self.longest = lower, diag, upper, p
        self._p, self._total = p, lower + diag + upper
        self.unit = _unit(lower, upper, diag)
        self.rest = diag / self.unit
        # Beyond these bounds, one term is all of H(m).
        odds = float(lower * upper / diag / diag) if diag else math.inf
        self._odds = min(max(odds, 1e-200), 1e200)

    def balanced(self) -> Walk:
        mean = (self.lower * self.upper).sqrt()
        return PowerWalk(mean, self.diag, mean, self._p)

    def log_mass(self) -> Wide:
        return self._p * self._total.log_modulus()

    def mean_and_deviation(self) -> tuple[Wide, float]:
        lower, diag, upper = (tap / self._total for tap in (self.lower, self.diag, self.upper))
        variance = self._p * (diag * (lower + upper) + 4 * lower * upper)
        return self._p * (upper - lower), math.sqrt(float(variance))

    def parts(self, x: Wide) -> tuple[Wide, Wide]:
        p, diag, x = self._p, self.diag / self._total, x / self._total
        if p * diag < abs(x) * 1e-40:  # the two powers would cancel beyond their precision
            large, small = 2 * x**p, 2 * p * diag * x ** (p - 1)
            return (small, large) if p % 2 else (large, small)
        plus, minus = (diag + x) ** p, (diag - x) ** p
        return plus + minus, plus - minus

    def inner_and_outer(self, m: Array) -> tuple[Array, Array]:
        return (self._p + 1 - m).astype(float), (self._p + 1 + m).astype(float)

    def _term_count(self, m: int) -> int:
        return (self._p - m) // 2 + 1

    def _log_term(self, m: int, j: int) -> Wide | None:
        rests = self._p - m - 2 * j
        if rests and not self.diag:
            return None
        paths = log_factorial(self._p) - sum(map(log_factorial, (j, j + m, rests)))
        return paths + self._log_weights(j) + (rests * self.diag.log_modulus() if rests else 0)

    def _term_ratio(self, m: int, j: Array) -> Array:
        rests = self._p - m - 2 * j
        return self._odds * (rests / (j + 1)) * ((rests - 1) / (j + m + 1))


class ExponentialWalk(Walk):
    """Steps at random times, at the rates `lower` and `upper`."""

    longest = math.inf

    def __init__(self, lower: Wide, diag: Wide, upper: Wide) -> None:
        self.lower, self.diag, self.upper = lower, diag, upper
        self.unit = _unit(lower, upper, ONE)
        self.rest, self._odds = 1 / self.unit, float(lower * upper)

    def balanced(self) -> Walk:
        mean = (self.lower * self.upper).sqrt()
        return ExponentialWalk(mean, self.diag, mean)

    def log_mass(self) -> Wide:
        return self.lower + self.diag + self.upper

    def mean_and_deviation(self) -> tuple[Wide, float]:
        return self.upper - self.lower, math.sqrt(float(self.lower + self.upper))

    def parts(self, x: Wide) -> tuple[Wide, Wide]:
        plus, minus = ((y - self.lower - self.upper).exp() for y in (x, -x))
        return plus + minus, plus - minus

    def inner_and_outer(self, m: Array) -> tuple[Array, Array]:
        return np.ones(len(m)), np.ones(len(m))

    def _term_count(self, m: int) -> int:
        return 2 * math.ceil(math.sqrt(self._odds)) + 200

    def _log_term(self, m: int, j: int) -> Wide:
        return self.diag + self._log_weights(j) - log_factorial(j) - log_factorial(j + m)

    def _term_ratio(self, m: int, j: Array) -> Array:
        return self._odds / (j + 1) / (j + m + 1)


class Table:
    """H(m) for first <= m <= last."""

    def __init__(self, walk: Walk, first: int, last: int) -> None:
        check_length(8 * (last - first))
        self._walk, self.first, self.last = walk, first, last
        # Row t of a triangular system gives K(last + 1 - t). The first two rows hold the sums.
        m = np.arange(last, first, -1)
        inner, outer = walk.inner_and_outer(m)
        near = _times(walk.rest, m)
        far = _times(walk.lower * walk.upper / walk.unit / walk.unit, outer)
        # Powers of two that follow the growth keep the unknowns in range, and round nothing.
        growth = (near + np.sqrt(near * near + 4 * inner * far)) / (2 * inner)
        exponents = np.rint(np.cumsum(np.log2(np.concatenate([[1, 1], growth])))).astype(np.int64)
        steps = np.diff(exponents).astype(np.intc)
        bands = np.zeros((3, len(exponents)), order="F")
        bands[0, :2], bands[0, 2:] = 1, inner
        bands[1, 1:-1] = -np.ldexp(near, -steps[1:])
        bands[2, :-2] = -np.ldexp(far, -steps[1:] - steps[:-1])

        logs = [walk.log_value(last + 1), walk.log_value(last)]
        if logs[0] is not None:
            logs[0] += walk.unit.log_modulus()
        self._log_scale = max(log for log in logs if log is not None)
        start = np.zeros(len(exponents))
        start[:2] = [
            0 if log is None else Scaled.exp(log - self._log_scale).rounded() for log in logs
        ]
        mantissas = scipy.linalg.blas.dtbsv(2, bands, start, lower=True, overwrite_x=True)
        self._values = Scaled(mantissas[::-1], exponents[::-1])  # K(first), ..., K(last + 1)

    def coefficients(self, m: Indices) -> Scaled:
        """Those of z**m, for 1-D m of either sign with abs(m) in the table."""
        result = self._values[abs(m) - self.first]
        for tap, side in ((self._walk.upper, m >= 0), (self._walk.lower, m < 0)):
            if side.any():
                weights = self._weights(tap, abs(m[side]))
                result.mantissa[side] *= weights.mantissa
                result.exponent[side] += weights.exponent
        return result

    def _weights(self, tap: Wide, m: Indices) -> Scaled:
        """The coefficients over the stored values, counted from `last` to keep exponents small."""
        unit = self._walk.unit
        if not tap:
            return Scaled.exp(self._log_scale + self.last * unit.log_modulus()) * (m == 0)
        at_last = Scaled.exp(self._log_scale + self.last * tap.log_modulus())
        if abs(tap / unit - 1) < NEARLY_ONE:
            return at_last
        return Geometric(tap / unit).powers(m - self.last) * at_last

    def drops(self) -> Array:
        """1 - h(m + 2) / h(m) for the coefficients h of the balanced walk, with no subtraction."""
        m, values = np.arange(self.first + 1, self.last + 2), self._values
        outer = self._walk.inner_and_outer(m)[1]
        spread = 2.0 * m if isinstance(self._walk, PowerWalk) else 0  # outer - inner
        present = np.where(values.mantissa[:-1] > 0, values.mantissa[:-1], np.inf)
        rests = float(self._walk.rest) * m * values.mantissa[1:] / present
        return (spread + Scaled(rests, np.diff(values.exponent)).rounded()) / outer


def _times(factor: Wide, integers: Array) -> Array:
    """Each product rounded on its own: one rounding of `factor` would add up along the table."""
    head = Scaled.of(factor)
    short = math.ldexp(float(np.float32(head.mantissa)), max(int(head.exponent), -2000))
    return short * integers + float(factor - short) * integers

"""A narrow circulant as a product of circulants with three taps, each solved by recurrences."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Plan, Space
from . import three_taps
from .taps import Taps

_LEAST_ORDER = 2**16  # below it, the FFT is faster
_LARGEST_DEGREE = 6  # and above it
_LARGEST_CONDITION = 2.0**10  # above it, the spectrum keeps digits that rounded roots lose
_LARGEST_ERROR = 16  # of the product of the factors, in eps


class Cascade(NamedTuple):
    """S**shift times the factors, each (lower, diag, upper); and a bound on its condition."""

    shift: int
    factors: list[list[complex]]
    condition: float

    def solver(self, n: int, space: Space) -> Plan:
        stages = [three_taps.solver(a, b, c, n, space) for a, b, c in self.factors]

        def solve(x: Array) -> Array:
            x = np.roll(x, self.shift, axis=0) if self.shift else x
            for stage in stages:
                x = stage(x)
            return x

        return solve


@np.errstate(all="ignore")
def cascade_of(taps: Taps) -> Cascade | None:
    """For taps that are Python numbers. None where the FFT is faster or more accurate."""
    low, high = min(taps.values, default=0), max(taps.values, default=0)
    if taps.has_constant or taps.n < _LEAST_ORDER or not 2 < high - low <= _LARGEST_DEGREE:
        return None
    polynomial = np.array([1.0 * taps.values.get(at, 0) for at in range(high, low - 1, -1)])
    if not np.isfinite(monic := polynomial / polynomial[0]).all():
        return None
    roots, size = np.roots(monic), np.abs(monic).sum()
    condition = float(size / np.abs(1 - np.abs(roots)).prod())
    factors = _quadratics(roots, np.isrealobj(monic))
    error = np.abs(reduce(np.convolve, factors) - monic).sum() / size
    if not (condition <= _LARGEST_CONDITION and error <= _LARGEST_ERROR * np.finfo(float).eps):
        return None
    shift, norms = low + (high - low) // 2, [np.abs(factor).sum() for factor in factors]
    if len(factors[-1]) == 2:  # it has two places, and one may leave no shift
        factors[-1], shift = (
            np.pad(factors[-1], (0, 1) if shift >= 0 else (1, 0)),
            shift + (shift < 0),
        )
    gains = [polynomial[0] * np.prod(norms), *[1] * (len(factors) - 1)]
    scaled = (f / norm * gain for f, norm, gain in zip(factors, norms, gains, strict=True))
    return Cascade(shift, [factor[::-1].tolist() for factor in scaled], condition)


def _quadratics(roots: Array, is_real: bool) -> list[Array]:
    """Monic factors, from the highest power down; the last may be linear."""
    paired = roots[roots.imag > 0] if is_real else roots[:0]
    single = roots[roots.imag == 0].real if is_real else roots
    factors = [np.array([1, -2 * root.real, root.real**2 + root.imag**2]) for root in paired]
    return factors + [np.poly(single[k : k + 2]) for k in range(0, len(single), 2)]

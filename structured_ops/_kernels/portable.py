"""The twins of the compiled kernels, in NumPy and SciPy.

A capitalised name makes a plan, as the compiled class of that name does: a function that maps an
array of shape (n,) or (n, k) to a new one.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._core.arrays import Array, Plan, Space, rowwise
from .._core.numerics import column_sums

if TYPE_CHECKING:
    from .recurrence import Stage

_TILE = 2**14  # elements that stay in the cache from one NumPy call to the next
_SMALL = 192  # up to this order, the number of NumPy calls sets the time


def _tiles(start: int, stop: int, x: Array) -> list[tuple[int, int]]:
    rows = max(1, _TILE * x.shape[0] // max(x.size, 1))
    return list(pairwise([*range(start, stop, rows), stop]))


def _either_order(plan: Plan) -> Plan:
    """Lets a plan that tiles by rows take the long columns of a Fortran array one by one."""

    def apply(x: Array) -> Array:
        if x.ndim == 1 or not x.flags.f_contiguous or x.shape[0] < 1024:
            return plan(x)
        y = np.empty_like(x)
        for j in range(x.shape[1]):
            y[:, j] = plan(x[:, j])
        return y

    return apply


def Stencil(values: Array, offsets: Sequence[int], n: int) -> Plan:
    """y[i] = the sum over t of values[t] * x[(i + offsets[t]) % n]."""
    offsets = [offset % n for offset in offsets]
    wraps = sorted({0, n, *(n - offset for offset in offsets)})
    gather = np.add.outer(offsets, np.arange(n)) % n if n <= _SMALL else None

    def apply(x: Array) -> Array:
        if gather is not None and x.ndim == 1:
            return values.dot(x[gather])
        y = np.empty(x.shape, values.dtype)
        with np.errstate(all="ignore"):
            for start, stop in (tile for span in pairwise(wraps) for tile in _tiles(*span, x)):
                tile = y[start:stop]
                for t, offset in enumerate(offsets):
                    source = x[(start + offset) % n :][: stop - start]
                    if t == 0:
                        np.multiply(values[t], source, out=tile)
                    else:
                        tile += values[t] * source
        return y

    return _either_order(apply)


def Tridiagonal(bands: Array, ends: Array, n: int) -> Plan:
    """Row i is bands[:, (i - 1) % period] at columns i - 1, i, i + 1 (mod n).

    The first and last rows are ends[0] and ends[1].
    """
    period = bands.shape[1]
    if period < n - 2:
        bands = np.tile(bands, min(n, _TILE) // period + 2)

    def apply(x: Array) -> Array:
        y = np.empty(x.shape, bands.dtype)
        with np.errstate(all="ignore"):
            y[-1] = ends[1].dot(x[[(n - 2) % n, -1, 0]])
            y[0] = ends[0].dot(x[[-1, 0, 1 % n]])
            for start, stop in _tiles(1, n - 1, x):
                first, tile = (start - 1) % period, y[start:stop]
                lower, diag, upper = (rowwise(b[first : first + stop - start], x) for b in bands)
                np.multiply(lower, x[start - 1 : stop - 1], out=tile)
                tile += diag * x[start:stop]
                tile += upper * x[start + 1 : stop + 1]
        return y

    return _either_order(apply)


def Substitution(*factors: Array) -> Plan:
    """The solve with the five arrays that LAPACK's gttrf returns."""
    (gttrs,) = scipy.linalg.get_lapack_funcs(("gttrs",), factors[:1])
    return lambda b: gttrs(*factors, b)[0]


def PrefixSum(n: int, dtype: Any, scale: Any, total_weight: Any, moment_weight: Any = 0) -> Plan:
    """y[i] = scale * sum(x[:i] - mean(x)) + total_weight * sum(x) + moment_weight * m.

    Here m is the sum of (j - (n - 1) / 2) * x[j]. This twin serves every namespace.
    """

    def apply(x: Array) -> Array:
        space = Space.of(x)
        xp, wide = space.xp, space.working.asarray(x)
        with np.errstate(all="ignore"):
            total = column_sums(wide)
            centred = wide - total / n
            moment = space.working.asarray(np.arange(n) - (n - 1) / 2) @ centred
            sums = xp.cumulative_sum(centred[: n - 1, ...], axis=0, include_initial=True)
            return space.asarray(scale * sums + (total_weight * total + moment_weight * moment))

    return apply


def Difference(n: int, dtype: Any, scale: Any, total_weight: Any) -> Plan:
    """y[i] = scale * (x[(i + 1) % n] - x[i]) + total_weight * sum(x), in every namespace."""

    def apply(x: Array) -> Array:
        space = Space.of(x)
        wide = space.working.asarray(x)
        with np.errstate(all="ignore"):
            steps = space.xp.roll(wide, -1, axis=0) - wide
            return space.asarray(scale * steps + total_weight * column_sums(wide))

    return apply


def sweep(coefficients: Sequence[Any], state: Array, x: Array, y: Array | None) -> Array:
    """y[i] = gain * x[i] + a * y[i-1] + b * y[i-2] on 2-D blocks; y may be x, or None.

    `state` holds the rows y[-1] and y[-2] (0 if b is). The state after the last row is returned.
    """
    gain, a, b = np.array(coefficients, dtype=x.dtype)
    denominator = np.array([1, -a, -b][: 3 if b else 2], dtype=x.dtype)
    state, info = state.astype(x.dtype), np.finfo(x.dtype)
    peak = np.abs(state).max(axis=0)
    # Short runs, so that a tail which decays into the slow subnormal numbers is soon cut off.
    for start in range(0, len(x), _TILE // 2):
        rows = slice(start, start + _TILE // 2)
        with np.errstate(all="ignore"):
            memory = np.array([a * state[0] + b * state[1], b * state[0]][: len(denominator) - 1])
        run = scipy.signal.lfilter(gain[None], denominator, x[rows], axis=0, zi=memory)[0]
        if y is not None:
            y[rows] = run
        state = np.array([run[-1], run[-2] if len(run) > 1 else state[0]])
        if not b:
            state[1] = 0
        size, peak = np.abs(state).max(axis=0), np.maximum(peak, np.abs(run[::64]).max(axis=0))
        state[:, (size < info.smallest_normal) & (size < peak * info.eps)] = 0
    return state


def DecayingRecurrences(stages: Sequence[Stage], n: int, dtype: Any) -> Plan:
    """Cyclic first-order recurrences, one after another, that soon forget their start."""

    def apply(x: Array) -> Array:
        source = x.reshape(n, -1)
        y = np.empty_like(source, dtype=dtype)
        for stage in stages:
            stage.run(sweep, stage.start(sweep, source), source, y)
            source = y
        return y.reshape(x.shape)

    # A product with the inverse is as stable as a solve when the matrix is this well conditioned.
    if n <= _SMALL and all(abs(stage.a) <= 0.75 for stage in stages):
        return apply(np.eye(n, dtype=dtype)).dot  # type: ignore[no-any-return]
    return apply

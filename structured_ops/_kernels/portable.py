"""The twins of the compiled kernels, in NumPy and SciPy.

A capitalised name makes a plan, as the compiled class of that name does: a function that maps an
array of shape (n,) or (n, k) to a new one.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._arrays import Array, Plan, Space
from .._arrays.numerics import column_sums

if TYPE_CHECKING:
    from .recurrence import Opposed, Stage

_BLOCK, _CHAIN = 16, 4096  # the rows in a block of a sweep, and the blocks in a tile
_TILE = 2**16  # elements that stay in the cache from one NumPy call to the next
_SMALL = 192  # up to this order, the number of NumPy calls sets the time


def _tiles(start: int, stop: int, x: Array) -> list[tuple[int, int]]:
    rows = max(1, _TILE * x.shape[0] // max(x.size, 1))
    return list(pairwise([*range(start, stop, rows), stop]))


def Stencil(values: Array, offsets: Sequence[int], n: int) -> Plan:
    """y[i] = the sum over t of values[t] * x[(i + offsets[t]) % n]."""
    offsets = [offset % n for offset in offsets]
    reach = max(min(offset, n - offset) for offset in offsets)
    (axpy,) = scipy.linalg.get_blas_funcs(("axpy",), (values,))

    def round_a_ring(x: Array, shifts: list[int]) -> Array:
        y, size = np.empty_like(x), len(x)
        wraps = sorted({0, size, *(size - shift for shift in shifts)})
        for start, stop in (tile for span in pairwise(wraps) for tile in _tiles(*span, x)):
            at, tile = (start + shifts[0]) % size, y[start:stop]
            np.multiply(values[0], x[at : at + stop - start], out=tile)
            for value, shift in zip(values[1:], shifts[1:], strict=True):
                axpy(x, tile, stop - start, value, (start + shift) % size)
        return y

    @np.errstate(all="ignore")
    def apply(x: Array) -> Array:
        if x.flags.c_contiguous or not x.flags.f_contiguous or 16 * reach > n:
            flat, k = np.require(x, requirements=["C", "A"]).ravel(), x.size // n
            return round_a_ring(flat, [offset * k for offset in offsets]).reshape(x.shape)
        # Take the columns end to end, and redo the rows that reached into another column.
        shifts = [offset if offset <= reach else offset + x.size - n for offset in offsets]
        y = round_a_ring(x.ravel("F"), shifts).reshape(x.shape, order="F")
        edge = np.arange(-reach, reach)
        y[edge] = np.tensordot(values, x[np.add.outer(offsets, edge) % n], 1)
        return y

    if n > _SMALL:
        return apply
    gather = np.add.outer(offsets, np.arange(n)) % n
    return lambda x: apply(x) if x.ndim > 1 else values.dot(x[gather])


def GridStencil(
    values: Array, offsets: Sequence[Sequence[int]], grid: Sequence[int], wraps: Sequence[bool]
) -> Plan:
    """y[i] = the sum over t of values[t] * x[i + offsets[t]], for points i of a grid in C order.

    Past the end of an axis, x wraps round if `wraps` says so, and is zero if not.
    """

    def spans(rows: tuple[int, int], offset: int, axis: int) -> list[tuple[slice, slice]]:
        """The parts of `rows` that read from within the grid, each with what it reads."""
        size, found = grid[axis], []
        for shift in (offset % size, offset % size - size) if wraps[axis] else (offset,):
            start, stop = max(rows[0], -shift), min(rows[1], size - shift)
            if start < stop:
                found.append((slice(start, stop), slice(start + shift, stop + shift)))
        return found

    @np.errstate(all="ignore")
    def apply(x: Array) -> Array:
        field = x.reshape(*grid, *x.shape[1:])
        y = np.zeros_like(field, values.dtype)
        for tile in _tiles(0, grid[0], field):
            box = [tile, *((0, size) for size in grid[1:])]
            for value, offset in zip(values, offsets, strict=True):
                for piece in product(*map(spans, box, offset, range(len(grid)))):
                    target, source = zip(*piece, strict=True)
                    y[target] += value * field[source]
        return y.reshape(x.shape)

    return apply


def Tridiagonal(bands: Array, ends: Array, n: int) -> Plan:
    """Row i is bands[:, (i - 1) % period] at columns i - 1, i, i + 1 (mod n).

    The first and last rows are ends[0] and ends[1].
    """
    period, bands = bands.shape[1], np.ascontiguousarray(bands)
    has_diagonal = bands[1].any()
    if period < n - 2:
        bands = np.tile(bands, min(n, _TILE) // period + 2)

    def apply(x: Array) -> Array:
        y, factors = np.empty_like(x, bands.dtype), bands if x.ndim == 1 else bands[..., None]
        with np.errstate(all="ignore"):
            y[-1] = ends[1].dot(x[[(n - 2) % n, -1, 0]])
            y[0] = ends[0].dot(x[[-1, 0, 1 % n]])
            for start, stop in _tiles(1, n - 1, x):
                first, tile = (start - 1) % period, y[start:stop]
                lower, diag, upper = factors[:, first : first + stop - start]
                np.multiply(lower, x[start - 1 : stop - 1], out=tile)
                if has_diagonal:
                    tile += diag * x[start:stop]
                tile += upper * x[start + 1 : stop + 1]
        return y

    return apply


def Substitution(*factors: Array) -> Plan:
    """The solve with the five arrays that LAPACK's gttrf returns."""
    (gttrs,) = scipy.linalg.get_lapack_funcs(("gttrs",), factors[:1])
    return lambda b: gttrs(*factors, b)[0]


def join_tables(coarse: Array, fine: Array, y: Array) -> None:
    """y = coarse[:, :3] @ fine + coarse[:, 3:], for the real and the imaginary parts separately."""
    for part in (np.real, np.imag) if np.iscomplexobj(y) else (np.real,):
        right = np.vstack([part(fine), np.ones(fine.shape[1])])
        for start, stop in _tiles(0, len(y), y):
            part(y)[start:stop] = part(coarse[start:stop]) @ right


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


@np.errstate(all="ignore")
def sweep(coefficients: Sequence[Any], state: Array, x: Array, y: Array | None) -> Array:
    """y[i] = gain * x[i] + a * y[i-1] + b * y[i-2] on 2-D blocks; y may be x, or None.

    `state` holds the rows y[-1] and y[-2] (0 if b is). The state after the last row is returned.
    As in the compiled kernel, a block of rows is a matrix times its inputs and its carries. Here
    the carries come first, from one banded triangular solve.
    """
    weights, chain = _block_weights(*coefficients, x.dtype)
    order, k = len(weights) - _BLOCK, x.shape[1]
    (tbtrs,), info = scipy.linalg.get_lapack_funcs(("tbtrs",), (chain,)), np.finfo(x.dtype)
    state, peak = state.astype(x.dtype), np.abs(state).max(axis=0)
    length = max(1, _CHAIN // k) * _BLOCK
    for start in range(0, len(x), length):
        rows = x[start : start + length]
        count = -(-len(rows) // _BLOCK)
        inputs = np.empty((k, count * _BLOCK), x.dtype)
        inputs[:, : len(rows)], inputs[:, len(rows) :] = rows.T, 0
        run = (inputs.reshape(-1, _BLOCK) @ weights[:_BLOCK]).reshape(k, count, _BLOCK)
        forcing = np.empty((k, count, order), x.dtype)
        for lag in range(order):
            forcing[:, 0, lag], forcing[:, 1:, lag] = state[lag], run[:, :-1, ~lag]
        carries = tbtrs(chain[:, : count * order], forcing.reshape(k, -1).T, "L", diag="U")[0]
        kept = slice(-2 if y is None else 0, None)  # the state needs the last blocks only
        run = run[:, kept].reshape(-1, _BLOCK)
        run += carries.T.reshape(k, count, -1)[:, kept].reshape(-1, order).dot(weights[_BLOCK:])
        run = run.reshape(k, -1)[:, : len(rows) - count * _BLOCK or None].T
        if y is not None:
            y[start : start + length] = run
        state[1] = 0 if order == 1 else run[-2] if len(run) > 1 else state[0]
        state[0] = run[-1]
        size, peak = np.abs(state).max(axis=0), np.maximum(peak, np.abs(carries).max(axis=0))
        state[:, (size < info.smallest_normal) & (size < peak * info.eps)] = 0
    return state


@lru_cache(maxsize=32)
def _block_weights(gain: Any, a: Any, b: Any, dtype: Any) -> tuple[Array, Array]:
    """What each input and carry adds to each row of a block, and the band linking the carries."""
    order, response = 2 if b else 1, [1, a]
    while len(response) <= _BLOCK:
        response.append(a * response[-1] + b * response[-2])
    h = np.array(response)
    weights = np.vstack([gain * np.triu(scipy.linalg.toeplitz(h[:-1], h[:-1])), h[1:], b * h[:-1]])
    chain = np.zeros((2 * order, _CHAIN * order), dtype, order="F")
    for old, new in np.ndindex(order, order):
        chain[order + new - old, old::order] = -weights[_BLOCK + old, -1 - new]
    return weights[: _BLOCK + order].astype(dtype), chain


def DecayingRecurrences(stages: Sequence[Stage], n: int, dtype: Any) -> Plan:
    """Cyclic first-order recurrences, one after another, that soon forget their start."""

    def apply(x: Array) -> Array:
        source = x.reshape(n, -1)
        y = np.empty_like(source, dtype=dtype)
        for stage in stages:
            stage.run(sweep, stage.start(sweep, source), source, y)
            source = y
        return y.reshape(x.shape)

    return _dense_if_small(apply, n, dtype, [stage.a for stage in stages])


def OpposedSweeps(sweeps: Opposed, n: int, dtype: Any) -> Plan:
    """A first-order sweep up the rows and another down them; see `recurrence.Opposed`."""
    gain, a, b, tail, head, wrap = sweeps[:6]

    @np.errstate(all="ignore")
    def apply(x: Array) -> Array:
        source = x.reshape(n, -1).astype(dtype, copy=False)
        y, rest = np.empty_like(source), np.zeros((2, source.shape[1]), dtype)
        start = tail.weight * sweep((gain, a, 0), rest, source[n - tail.rows :], None)
        start += head.weight * sweep((gain, b, 0), rest, source[: head.rows][::-1], None)
        sweep((gain, a, 0), start, source, y)
        start = wrap.weight * sweep((1, b, 0), rest, y[: wrap.rows][::-1], None)
        sweep((1, b, 0), start, y[::-1], y[::-1])
        return y.reshape(x.shape)

    return _dense_if_small(apply, n, dtype, [a, b])


def _dense_if_small(solve: Plan, n: int, dtype: Any, ratios: Sequence[complex]) -> Plan:
    # A product with the inverse is as stable as a solve when the matrix is this well conditioned.
    if n <= _SMALL and all(abs(ratio) <= 0.75 for ratio in ratios):
        return solve(np.eye(n, dtype=dtype)).dot
    return solve

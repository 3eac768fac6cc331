"""Products and solves on 2-D Dask arrays chunked along n, with no task holding a whole column."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, Scalar, Space
from .active import kernels
from .recurrence import Stage, factorise
from .stencil import stencil, tridiagonal


def with_halos(x: Array, depth: int, function: Callable[[Array, int], Array]) -> Array:
    """Map `function(rows, index of the first)` over the chunks, each extended `depth` both ways.

    It returns as many rows as it is given; those in the halos are dropped.
    """
    import dask.array as da

    chunks, x = x.chunks, _coarsened(x, depth)
    before = _neighbours(x, slice(-depth, None), depth, 1)
    after = _neighbours(x, slice(depth), depth, -1)
    starts = da.from_array(np.cumsum([0, *x.chunks[0][:-1]])[:, None], chunks=1)
    return _per_chunk(partial(_extended, function), x, before, after, starts).rechunk(chunks)


def _per_chunk(function: Callable[..., Array], x: Array, *others: Array, rows: Any = None) -> Array:
    """Map over the corresponding chunks of arrays that have the same number of them."""
    chunks = (x.chunks[0] if rows is None else (rows,) * x.numblocks[0], x.chunks[1])
    return x.map_blocks(function, *others, chunks=chunks, meta=np.empty((0, 0), x.dtype))


def _rotated(blocks: Array, by: int) -> Array:
    """Give each chunk the place of the one `by` after it."""
    return blocks.blocks[np.roll(np.arange(blocks.numblocks[0]), by).tolist()]


def _neighbours(x: Array, rows: slice, depth: int, by: int) -> Array:
    return _rotated(_per_chunk(partial(_copy_rows, rows), x, rows=depth), by)


def _copy_rows(rows: slice, chunk: Array) -> Array:
    return chunk[rows].copy()  # a view would keep the whole chunk alive


def _extended(function: Any, chunk: Array, before: Array, after: Array, start: Array) -> Array:
    result = function(np.concatenate([before, chunk, after]), int(start[0, 0]) - len(before))
    return result[len(before) : len(before) + len(chunk)]


def _coarsened(x: Array, least: int) -> Array:
    """x with each chunk of fewer than `least` rows merged into a neighbour."""
    sizes: list[int] = []
    for size in x.chunks[0]:
        if sizes and min(size, sizes[-1]) < least:
            size += sizes.pop()
        sizes.append(size)
    return x.rechunk({0: tuple(sizes)})


def chunked_stencil(taps: Mapping[int, Scalar], x: Array) -> Array:
    import dask.array as da

    space = Space(x.dtype)
    near = {offset: value for offset, value in taps.items() if abs(offset) <= max(x.chunks[0])}
    result = with_halos(x, max([1, *map(abs, near)]), partial(_stencil_rows, near))
    for offset in taps.keys() - near.keys():
        moved = da.roll(x, -offset, axis=0).rechunk(x.chunks)
        result = result + space.dtype.type(space.scalar(taps[offset])) * moved
    return result


def _stencil_rows(taps: Mapping[int, Scalar], rows: Array, start: int) -> Array:
    return stencil(taps, len(rows), Space.of(rows))(rows)


def chunked_tridiagonal(bands_at: Callable[[Array], Array], x: Array) -> Array:
    """`bands_at(i)` gives the three entries of each of the rows i."""
    return with_halos(x, 1, partial(_tridiagonal_rows, bands_at, x.shape[0]))


def _tridiagonal_rows(bands_at: Any, n: int, rows: Array, start: int) -> Array:
    return tridiagonal(bands_at((start + np.arange(len(rows))) % n), Space.of(rows))(rows)


def chunked_bands(bands: Array, x: Array) -> Array:
    """For bands that vary from row to row. They are chunked too, so a task gets only its own."""
    import dask.array as da

    lower, diag, upper = (da.from_array(band[:, None], chunks=(x.chunks[0], 1)) for band in bands)
    return lower * chunked_stencil({-1: 1}, x) + diag * x + upper * chunked_stencil({1: 1}, x)


def chunked_solve(taps: Sequence[complex], b: Array) -> Array | None:
    """The solve with a tridiagonal circulant; None if it is too close to singular."""
    b, n = _coarsened(b, 1), b.shape[0]
    scale, shift, factors = factorise(*taps)
    ring = [(range(n), range(n))]
    gains = [1 / scale, 1]
    stages = [Stage(gain, f.a, f.b, ring) for gain, f in zip(gains, factors, strict=False)]
    if any(stage.closure is None for stage in stages):
        return None

    def solve(x: Array) -> Array:
        x = chunked_stencil({-shift: 1}, x) if shift else x
        for stage, factor in zip(stages, factors, strict=True):
            x = _chunked_sweep(stage, factor.direction, x)
        return x

    if all(stage.is_decaying for stage in stages):
        return solve(b)
    # A long memory leaves a small jump at each chunk boundary, which one refinement removes.
    wide = b.astype(Space(b.dtype).working.dtype)
    x = solve(wide)
    x = x + solve(wide - chunked_stencil(dict(zip((-1, 0, 1), taps, strict=True)), x))
    return x.astype(b.dtype)


def _chunked_sweep(stage: Stage, direction: int, x: Array) -> Array:
    """Each chunk reports the state that it ends in from rest, and then runs from its true carry."""
    chunks, is_local = x.chunks, stage.reach <= max(x.chunks[0]) // 4
    if is_local:  # nothing reaches past the next chunk, so the chunks can stream
        x = _coarsened(x, stage.reach)
    ends = _per_chunk(partial(_end_state, stage, direction), x, rows=2)
    if is_local:
        carries = _rotated(ends, direction)
    else:
        join = partial(_carries, stage, direction, x.chunks[0])
        carries = ends.rechunk({0: -1}).map_blocks(join, meta=ends._meta).rechunk(ends.chunks)
    return _per_chunk(partial(_run_chunk, stage, direction), x, carries).rechunk(chunks)


def _end_state(stage: Stage, direction: int, chunk: Array) -> Array:
    rows = np.require(chunk[::direction][-stage.reach :], requirements=["C", "A"])
    return kernels.sweep(stage.coefficients, np.zeros((2, rows.shape[1])), rows, None)


def _carries(stage: Stage, direction: int, sizes: Sequence[int], ends: Array) -> Array:
    transfers = {size: stage.transfer(size) for size in set(sizes)}
    reports = ends.reshape(len(sizes), 2, -1)
    carries, state = np.empty_like(reports), np.zeros_like(reports[0])
    for _ in range(2):  # one lap from rest finds the true start, and the second hands it on
        state = stage.closure @ state
        for i in range(len(sizes))[::direction]:
            carries[i], state = state, transfers[sizes[i]] @ state + reports[i]
    return carries.reshape(ends.shape)


def _run_chunk(stage: Stage, direction: int, chunk: Array, carry: Array) -> Array:
    chunk = np.require(chunk, requirements=["C", "A"])
    y = np.empty_like(chunk)
    kernels.sweep(stage.coefficients, carry, chunk[::direction], y[::direction])
    return y

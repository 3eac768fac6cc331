"""Grids as Dask arrays that are chunked along every axis. No task holds a whole grid.

Arrays have the grid's axes first. Stencils exchange halos. Transforms need whole lines, so the
array is rechunked into pencils, or into slabs where a chunk has room for a plane.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, Space
from .footprint import Footprint
from .grid_convolution import grid_convolver
from .shifted_bands import Diagonals
from .waves import Axis, WaveTransform, along, weighted

Block = tuple[slice, ...]
OnBlock = Callable[[Block, Array], Array]  # is told where in the array its chunk is


def mapped(function: OnBlock, x: Array, chunks: Any = None, dtype: Any = None) -> Array:
    """`function` of each chunk. The result has `chunks`, and the blocks refer to them."""
    chunks, dtype = chunks or x.chunks, dtype or x.dtype
    task = partial(_task, function, [np.cumsum([0, *sizes]).tolist() for sizes in chunks], dtype)
    return x.map_blocks(task, chunks=chunks, meta=np.empty((0,) * x.ndim, dtype))


def _task(function: OnBlock, edges: Any, dtype: Any, chunk: Array, block_id: Any = None) -> Array:
    block = tuple(slice(edge[k], edge[k + 1]) for edge, k in zip(edges, block_id, strict=True))
    with np.errstate(invalid="ignore"):
        return np.asarray(function(block, chunk), dtype)


def room_of(x: Array) -> int:
    """The elements in the largest chunk."""
    return math.prod(map(max, x.chunks))


def rechunked(x: Array, chunks: Any) -> Array:
    """Left to itself, Dask merges chunks on the way, up to a size of its own."""
    return x.rechunk(chunks, block_size_limit=room_of(x) * x.dtype.itemsize)


def in_pencils(x: Array, whole: Collection[int], room: int) -> Array:
    """With these axes in one piece, and the others cut so that chunks have about this size."""
    if all(x.numblocks[at] == 1 for at in whole):
        return x
    sizes = {at: x.shape[at] for at in whole}
    others = sorted(set(range(x.ndim)) - set(whole), key=x.shape.__getitem__)
    for done, at in enumerate(others):
        share = (room / math.prod(sizes.values())) ** (1 / (len(others) - done))
        sizes[at] = min(x.shape[at], max(1, round(share)))
    return rechunked(x, sizes)


def on_flat_columns(
    function: Callable[[Array], Array | None], grid: Sequence[int], x: Array
) -> Any:
    """A function of lazy grids, for a 2-D array whose columns are flattened ones."""
    if len(grid) == 1:
        return function(x)
    # Flat chunks are slabs, once they end where the grid's planes or lines do.
    longest = max(x.chunks[0])
    at = next(at for at in range(len(grid)) if math.prod(grid[at + 1 :]) <= longest)
    plane = math.prod(grid[at + 1 :])
    cuts = _even_chunks(grid[at], longest // plane)
    grids = x.rechunk({0: tuple(plane * cut for cut in cuts) * math.prod(grid[:at])})
    grids = grids.reshape(*grid, x.shape[1])
    result = function(grids)
    return None if result is None else result.reshape(x.shape).rechunk(x.chunks)


# Stencils


def _with_halos(function: OnBlock, x: Array, depths: Mapping[int, int], edges: Any) -> Array:
    """`function` gets a chunk with its halos, and drops them."""
    from dask.array.overlap import overlap

    thin = [at for at, depth in depths.items() if min(x.chunks[at]) < depth]
    even = x.rechunk({at: _even_chunks(x.shape[at], max(depths[at], *x.chunks[at])) for at in thin})
    extended = overlap(even, dict(depths), dict(edges), allow_rechunk=False)
    return mapped(function, extended, even.chunks).rechunk(x.chunks)


def _even_chunks(n: int, least: int) -> tuple[int, ...]:
    count = max(1, n // least)
    return tuple(n // count + (k < n % count) for k in range(count))


def convolved(footprint: Footprint, transposed: bool, x: Array) -> Array:
    """Each chunk is convolved as a grid of its own. What its false walls spoil is in the halos."""
    depths = {
        at: min(footprint.reach(at) + 1, axis.n)
        for at, axis in enumerate(footprint.axes)
        if footprint.reach(at) and x.numblocks[at] > 1
    }
    edges = {at: "periodic" if footprint.axes[at].mode == "wrap" else "none" for at in depths}
    return _with_halos(partial(_convolved_chunk, footprint, transposed, depths), x, depths, edges)


def _convolved_chunk(
    footprint: Footprint, transposed: bool, depths: Mapping[int, int], block: Block, chunk: Array
) -> Array:
    local = footprint.on_grid(chunk.shape[: len(footprint.axes)])
    plan = grid_convolver(local, Space.of(chunk), transposed)
    result, kept = plan(chunk.reshape(math.prod(local.grid), -1)).reshape(chunk.shape), []
    for at, part in enumerate(block):
        has_halo = at in depths and (part.start or footprint.axes[at].mode == "wrap")
        start = depths[at] if has_halo else 0
        kept.append(slice(start, start + part.stop - part.start))
    return result[tuple(kept)].copy()


def banded_product(band: Diagonals, x: Array) -> Array:
    """Along the first axis."""
    edge = "periodic" if band.periodic else 0
    return _with_halos(partial(_banded_chunk, band), x, {0: band.reach}, {0: edge})


def _banded_chunk(band: Diagonals, block: Block, chunk: Array) -> Array:
    rows = block[0].stop - block[0].start
    return sum(
        along(values[block[0]], 0, chunk) * chunk[band.reach + at :][:rows]
        for at, values in band.values.items()
    )


# Transforms


def in_wave_basis(
    middle: OnBlock, axes: Mapping[int, Axis], x: Array, transposed: bool, line: int | None = None
) -> Array:
    """Transform along `axes`, apply `middle` to blocks of the amplitudes, and transform back.

    Those blocks are whole along the axis `line`.
    """
    room = room_of(x)
    groups: list[list[int]] = [[]]  # the axes that are whole at one time
    for at in [*sorted(axes, reverse=True), *([] if line is None else [line])]:
        if groups[-1] and math.prod(x.shape[a] for a in (*groups[-1], at)) > room:
            groups.append([])
        groups[-1].append(at)

    def descend(x: Array, group: list[int], *rest: list[int]) -> Array:
        x, own = in_pencils(x, group, room), {at: axes[at] for at in group if at in axes}
        stage = _Stage(own, x.dtype.kind != "c", transposed)
        if not rest:
            return mapped(partial(stage.around, middle), x)
        chunks = tuple(
            (stage.halved[at],) if at in stage.halved else c for at, c in enumerate(x.chunks)
        )
        dtype = Space(x.dtype).complex.dtype if stage.is_periodic else x.dtype
        amplitudes = descend(mapped(stage.there, x, chunks, dtype), *rest)
        return mapped(stage.back, rechunked(amplitudes, chunks), x.chunks, x.dtype)

    return rechunked(descend(x, *groups), x.chunks)


class _Stage(WaveTransform):
    def __init__(self, axes: Mapping[int, Axis], is_real: bool, transposed: bool) -> None:
        super().__init__(axes, is_real)
        self._weighted = axes if transposed else {}

    def there(self, block: Block, chunk: Array) -> Array:
        return self.forward(weighted(chunk, self._weighted, -1))

    def back(self, block: Block, chunk: Array) -> Array:
        return weighted(self.inverse(chunk.copy()), self._weighted, 1)  # Dask owns the chunk

    def around(self, middle: OnBlock, block: Block, chunk: Array) -> Array:
        kept = tuple(
            slice(0, self.halved[at]) if at in self.halved else b for at, b in enumerate(block)
        )
        return weighted(self.inverse(middle(kept, self.there(block, chunk))), self._weighted, 1)

"""Convolution on a grid with walls: by a stencil, by one pass along each axis, or by a transform.

In general the grid is continued past its walls into a larger periodic one, convolved there and
cut out again. The transpose runs those steps backwards, folding the margins onto their sources.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Plan, Space, moved_axis, namespace
from . import portable
from .active import kernels
from .convolution import convolver
from .footprint import Footprint
from .fourier import fft, padded
from .stencil import grid_stencil
from .waves import Axis, on_flat_grids

# Costs for each point, in units of one compiled tap.
_PASS, _ARRAY_TAP, _TRANSFORMED_AXIS = 10, 8, 40
_THINNEST = 8  # the ratio of an axis to the weights' reach from which only strips are continued


def passes_for(footprint: Footprint, space: Space) -> list[Footprint] | None:
    """The stencils that are the cheapest way to apply it, in turn; None if a transform is."""
    tap = 1 if space.is_numpy and kernels is not portable else _ARRAY_TAP

    def cost(passes: Sequence[Footprint]) -> float:
        return sum(_PASS + tap * _tap_count(each.values) for each in passes)

    best = min([[footprint], *_separated(footprint)], key=cost)
    growth = math.prod(_ring(footprint, is_fast=True)) / math.prod(footprint.grid)
    return (
        best if cost(best) <= growth * (_PASS + _TRANSFORMED_AXIS * len(footprint.axes)) else None
    )


def grid_convolver(footprint: Footprint, space: Space, transposed: bool = False) -> Plan:
    if (passes := passes_for(footprint, space)) is None:
        return on_flat_grids(_by_transform(footprint, space, transposed), footprint.grid)
    plans = [_by_stencil(each, space, transposed) for each in passes]
    return on_flat_grids(lambda x: reduce(lambda y, plan: plan(y), plans, x), footprint.grid)


def _tap_count(values: Array) -> int:
    is_plain = isinstance(values, np.ndarray)
    return int(np.count_nonzero(values)) if is_plain else math.prod(values.shape)


def _separated(footprint: Footprint) -> Iterator[list[Footprint]]:
    """One factor for each axis, if the weights are their outer product to within rounding."""
    values = footprint.values
    if not isinstance(values, np.ndarray) or values.ndim == 1 or not values.any():
        return
    peak = np.unravel_index(np.abs(values).argmax(), values.shape)
    factors = []
    for at in range(values.ndim):
        line = values[
            tuple(slice(None) if a == at else slice(k, k + 1) for a, k in enumerate(peak))
        ]
        first = tuple(footprint.first[at] * (a == at) for a in range(values.ndim))
        factors.append(replace(footprint, values=line / values[peak] if at else line, first=first))
    error = np.abs(math.prod(factor.values for factor in factors) - values).sum()
    if error <= 4 * np.finfo(values.dtype).eps * np.abs(values).sum():
        yield factors


def _on_grids(plan: Plan, ndim: int) -> Plan:
    """The opposite of `on_flat_grids`."""

    def apply(x: Array) -> Array:
        xp = namespace(x)
        return xp.reshape(plan(xp.reshape(x, (-1, *x.shape[ndim:]))), x.shape)

    return apply


def _signed_taps(footprint: Footprint, transposed: bool) -> dict[tuple[int, ...], Any]:
    sign = -1 if transposed else 1
    return {tuple(sign * by for by in at): value for at, value in footprint.taps().items()}


def _by_stencil(footprint: Footprint, space: Space, transposed: bool) -> Plan:
    """One pass serves the interior. The strips along reflecting walls are then done again."""
    grid, axes = footprint.grid, footprint.axes
    reaches = {
        at: footprint.reach(at)
        for at, axis in enumerate(axes)
        if axis.mode in ("reflect", "mirror") and footprint.reach(at)
    }
    if not space.is_numpy or any(grid[at] < _THINNEST * (r + 1) for at, r in reaches.items()):
        return _by_continued_stencil(footprint, space, transposed)
    taps, wraps = _signed_taps(footprint, transposed), [axis.mode == "wrap" for axis in axes]
    interior, strips = _on_grids(grid_stencil(taps, grid, wraps, space), len(grid)), []
    for at, reach in reaches.items():
        # Both ends side by side, each deep enough that the seam does not reach its strip.
        thin = footprint.on_grid([*grid[:at], 4 * reach + 2, *grid[at + 1 :]])
        strips.append((at, reach, _by_continued_stencil(thin, space, transposed)))

    def apply(x: Array) -> Array:
        y = interior(x)
        for at, reach, plan in strips:
            ends = [_cut(x, at, slice(2 * reach + 1)), _cut(x, at, slice(-2 * reach - 1, None))]
            redone = plan(np.concatenate(ends, axis=at))
            for strip in (slice(reach + 1), slice(-reach - 1, None)):
                _cut(y, at, strip)[...] = _cut(redone, at, strip)
        return y

    return apply


def _by_continued_stencil(footprint: Footprint, space: Space, transposed: bool) -> Plan:
    ring, taps = _ring(footprint, is_fast=False), _signed_taps(footprint, transposed)
    if space.is_numpy:
        cyclic = _on_grids(grid_stencil(taps, ring, [True] * len(ring), space), len(ring))
        return _continued(cyclic, footprint, ring, transposed)
    axes = tuple(range(len(ring)))
    terms = [(tuple(-by for by in at), space.scalar(value)) for at, value in taps.items()]

    def rolled(x: Array) -> Array:
        return sum(v * space.xp.roll(x, by, axis=axes) for by, v in terms) if terms else 0 * x

    return _continued(rolled, footprint, ring, transposed)


def _by_transform(footprint: Footprint, space: Space, transposed: bool) -> Plan:
    ring = _ring(footprint, is_fast=True)
    spectrum = Space.of(footprint.values).working.asarray(footprint.values)
    xp = namespace(spectrum)
    for at, length in enumerate(ring):  # each axis comes to the front in turn
        offsets = footprint.offsets(at)
        lines, start = (
            (spectrum, offsets[0]) if transposed else (xp.flip(spectrum, axis=0), -offsets[-1])
        )
        spectrum = moved_axis(fft(xp.roll(padded(lines, length), start, axis=0)), 0, -1)
    cyclic = _on_grids(convolver(space.working.complex.asarray(spectrum), space), len(ring))
    return _continued(cyclic, footprint, ring, transposed)


def _ring(footprint: Footprint, is_fast: bool) -> list[int]:
    """The shape of the periodic grid that holds this one and its margins."""
    lengths = []
    for axis, size in zip(footprint.axes, footprint.values.shape, strict=True):
        is_ready = axis.mode == "wrap" and (not is_fast or _fast_length(axis.n) == axis.n)
        length = axis.n if is_ready else axis.n + size - 1
        lengths.append(_fast_length(length) if is_fast else length)
    return lengths


def _fast_length(minimum: int) -> int:
    unit = 16 if minimum > 128 else 1  # which fills the vectors of the compiled convolution
    return int(unit * scipy.fft.next_fast_len(-(-minimum // unit), real=True))


def _cut(x: Array, at: int, part: slice) -> Array:
    return x[(*[slice(None)] * at, part, ...)]


def _continued(cyclic: Plan, footprint: Footprint, ring: Sequence[int], transposed: bool) -> Plan:
    margins = [
        _Margins(at, axis, footprint.offsets(at), ring[at])
        for at, axis in enumerate(footprint.axes)
        if ring[at] > axis.n
    ]

    @np.errstate(invalid="ignore")
    def apply(x: Array) -> Array:
        for margin in margins:
            x = margin.zeros_added(x) if transposed else margin.added(x)
        y = cyclic(x)
        for margin in margins:
            y = margin.folded(y) if transposed else margin.removed(y)
        return Space.of(y).adapter.compact(y) if margins and not transposed else y

    return apply


class _Margins:
    """One axis on its ring: the grid, what follows its end, zeros, and what precedes its start."""

    def __init__(self, at: int, axis: Axis, offsets: range, length: int) -> None:
        self._at, self._n, self._length, self._turns = at, axis.n, length, axis.mode != "wrap"
        n, skip = axis.n, int(axis.mode == "mirror")
        before, after = (0, 0) if axis.mode == "constant" else (-offsets[0], offsets[-1])
        # For each margin: where it starts on the ring, where its source starts, and its size.
        self._after = n, n - skip - after if self._turns else 0, after
        self._before = length - before, skip if self._turns else n - before, before

    def _zeros(self, like: Array, size: int) -> Array:
        return Space.of(like).zeros(*like.shape[: self._at], size, *like.shape[self._at + 1 :])

    def _image(self, x: Array, start: int, size: int) -> Array:
        if not size:
            return self._zeros(x, 0)
        part = _cut(x, self._at, slice(start, start + size))
        return namespace(x).flip(part, axis=self._at) if self._turns else part

    def _joined(self, *parts: Array) -> Array:
        return namespace(parts[0]).concat(parts, axis=self._at)

    def added(self, x: Array) -> Array:
        after, before = (self._image(x, *margin[1:]) for margin in (self._after, self._before))
        gap = self._length - self._n - self._after[2] - self._before[2]
        return self._joined(x, after, self._zeros(x, gap), before)

    def removed(self, y: Array) -> Array:
        return _cut(y, self._at, slice(self._n))

    def zeros_added(self, x: Array) -> Array:
        return self._joined(x, self._zeros(x, self._length - self._n))

    def folded(self, y: Array) -> Array:
        result = Space.of(y).adapter.compact(self.removed(y))
        for start, source, size in (self._after, self._before):
            image = self._image(y, start, size)
            if isinstance(y, np.ndarray):
                _cut(result, self._at, slice(source, source + size))[...] += image
            else:
                rest = self._zeros(y, self._n - source - size)
                result = result + self._joined(self._zeros(y, source), image, rest)
        return result

"""Prepares the layouts and the spectra that the compiled convolution works with."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
import scipy

from .._arrays import Array, Space
from .active import fused
from .fourier import fft, padded

Layout: TypeAlias = Any  # a `fused.Layout`

# By the lanes in a vector. With a larger prime factor `scipy.fft` is as fast, and more accurate.
_LARGEST_PRIME = {1: 7, 2: 13, 4: 31, 8: 31}
_KEPT_UP_TO = 2**16  # points; a larger layout lasts only as long as a plan holds it

_layouts: WeakValueDictionary[Any, Layout] = WeakValueDictionary()
_kept: deque[Layout] = deque(maxlen=16)


def layout_for(grid: tuple[int, ...], space: Space) -> Layout | None:
    """None if the compiled convolution cannot serve, or would be the slower."""
    if fused is None or not space.is_numpy:
        return None
    layout = _layouts.get((grid, space.dtype))
    if layout is None and _suits(grid, space):
        layout = _layouts[grid, space.dtype] = fused.Layout(grid, space.dtype)
        if math.prod(grid) <= _KEPT_UP_TO:
            _kept.append(layout)
    return layout


def _suits(grid: tuple[int, ...], space: Space) -> bool:
    lengths = [length for length in grid if length > 1] or [1]
    lanes = fused.lanes_for(lengths[-1], space.dtype)
    if lanes == 1 and len(lengths) > 1:  # `scipy.fft` fills its vectors with several rows
        return False
    return all(fused.is_smooth(length, _LARGEST_PRIME[lanes]) for length in lengths)


def layout_of_at_least(length: int, space: Space) -> Layout | None:
    """On one axis, whose length is mostly a power of two and so fills the widest vectors."""
    unit = max(8, 1 << length.bit_length() >> 5)
    return layout_for((unit * scipy.fft.next_fast_len(-(-length // unit), real=True),), space)


def arranged(layout: Layout, ordered: Array) -> Array:
    """Spectra of shape (..., slots, 2, lanes), from shape (n, ...) in order of frequency."""
    values = np.take(ordered, layout.frequencies(), axis=0)
    spectra = layout.spectra(values.reshape(len(values), -1).T)
    return spectra.reshape(*ordered.shape[1:], *spectra.shape[1:])


def analysed(layout: Layout, kernel: Array) -> Array:
    """The spectrum of a kernel, padded with zeros. It is computed in double precision."""
    working = Space(layout.dtype).working
    kernel = working.asarray(kernel)
    if working.dtype == layout.dtype:
        return layout.analyse(kernel)[0]
    return arranged(layout, fft(padded(kernel, layout.n)))

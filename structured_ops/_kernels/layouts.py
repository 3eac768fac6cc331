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

_KEPT_UP_TO = 2**16  # points; a larger layout lasts only as long as a plan holds it

_layouts: WeakValueDictionary[Any, Layout] = WeakValueDictionary()
_kept: deque[Layout] = deque(maxlen=16)


def layout_for(grid: tuple[int, ...], space: Space) -> Layout | None:
    """None if the compiled convolution cannot serve."""
    if fused is None or not space.is_numpy:
        return None
    layout = _layouts.get((grid, space.dtype))
    if layout is None and fused.supports(grid):
        layout = _layouts[grid, space.dtype] = fused.Layout(grid, space.dtype)
        if math.prod(grid) <= _KEPT_UP_TO:
            _kept.append(layout)
    return layout


def layout_of_at_least(length: int, space: Space) -> Layout | None:
    """On one axis, whose length is mostly a power of two and so fills the widest vectors."""
    unit = max(8, 1 << length.bit_length() >> 5)
    return layout_for((unit * scipy.fft.next_fast_len(-(-length // unit), real=True),), space)


def arranged(layout: Layout, matrices: Array) -> Array:
    """An a x b matrix of spectra, from an array of shape (n, a, b) in order of frequency."""
    values = np.take(matrices, layout.frequencies(), axis=0)
    spectra = layout.spectra(values.reshape(len(values), -1).T)
    return spectra.reshape(*matrices.shape[1:], *spectra.shape[1:])


def analysed(layout: Layout, kernels: Array) -> Array:
    """An a x b matrix of spectra, from kernels of shape (length, a, b), in double precision."""
    working = Space(layout.dtype).working
    kernels = working.asarray(kernels)
    if working.dtype != layout.dtype:
        return arranged(layout, fft(padded(kernels, layout.n)))
    spectra = layout.analyse(kernels.reshape(len(kernels), -1))
    return spectra.reshape(*kernels.shape[1:], *spectra.shape[1:])

"""Schur's algorithm by divide and conquer, in O(n log**2 n) time and O(n) memory.

The first m steps depend only on the first m entries of the generators, and together they multiply
the generators by a 2 x 2 matrix of polynomials of degree m. So half of the steps are taken on half
of the entries, and a convolution carries the rest across them. `portable_schur.py` has the terms.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, Space
from .active import schur_steps
from .fourier import fast_length
from .layouts import layout_of_at_least
from .portable_schur import other_side

DIRECT_STEPS = 512  # up to here, taking them one by one is faster than splitting them


class Recursion(NamedTuple):
    """One row for each side: the matrix, and its transpose unless it is Hermitian."""

    reflections: Array  # each pivot is the last one times 1 - the product of a step's reflections
    predictors: Array  # the first column of the inverse, over its first entry


def schur_recursion(columns: Array) -> Recursion | None:
    """From the first column of each side. None if a leading minor vanishes."""
    sides, n = columns.shape
    reflections, predictors = np.empty((sides, n - 1), columns.dtype), np.zeros_like(columns)
    if n == 1:
        return Recursion(reflections, predictors + 1)
    generators = np.empty((sides, 2, n - 1), columns.dtype)
    generators[:, 0], generators[:, 1] = columns[:, :-1], columns[:, 1:]
    with np.errstate(all="ignore"):
        if (rows := _transfer(generators, reflections, {})) is None:
            return None
        predictors[:, 1:] = rows[:, 0]
        predictors[:, :-1] += rows[:, 1]
    return Recursion(reflections, predictors)


def _transfer(generators: Array, reflections: Array, layouts: dict[int, Any]) -> Array | None:
    sides, _, m = generators.shape
    if m <= DIRECT_STEPS:
        rows, reflections[:] = schur_steps.transfer(generators)
        return rows if np.isfinite(reflections).all() else None
    half = (m + 1) // 2
    if (rows := _transfer(generators[..., :half], reflections[:, :half], layouts)) is None:
        return None
    if m not in layouts:
        space = Space.of(generators)
        layouts[m] = layout_of_at_least(m, space) or _LibraryLayout(m, space)
    layout = layouts[m]

    # The upper row of the matrix is z times the lower row of the other side, all reversed.
    matrices = np.zeros((sides, 2, 2, half + 1), rows.dtype)
    matrices[:, 0, :, 1:], matrices[:, 1, :, :-1] = other_side(rows)[:, ::-1, ::-1], rows
    spectra = [layout.analyse(matrix.reshape(4, -1).T) for matrix in matrices]
    del matrices

    moved = np.empty((sides, 2, m - half), rows.dtype)
    for side, spectrum in enumerate(spectra):
        matrix = spectrum.reshape(2, 2, *spectrum.shape[1:])
        product = layout.mix(matrix, layout.analyse(generators[side].T))
        moved[side] = layout.synthesise(product)[half:m].T
    if (later := _transfer(moved, reflections[:, half:], layouts)) is None:
        return None

    rows = np.empty_like(generators)
    for side, spectrum in enumerate(spectra):
        product = layout.mix(layout.analyse(later[side].T)[None], spectrum)
        rows[side] = layout.synthesise(product)[:m].T
    return rows


class _LibraryLayout:
    """The three methods of a compiled layout, by `scipy.fft`."""

    def __init__(self, length: int, space: Space) -> None:
        self._n, library = fast_length(length), scipy.fft
        pair = (library.fft, library.ifft) if space.is_complex else (library.rfft, library.irfft)
        self._forward, self._inverse = pair

    def analyse(self, x: Array) -> Array:
        return self._forward(x.T, self._n)

    def mix(self, matrix: Array, spectra: Array) -> Array:
        first, second = spectra.reshape(2, -1, spectra.shape[-1])
        product = matrix[:, :1] * first + matrix[:, 1:] * second
        return product.reshape(-1, spectra.shape[-1])

    def synthesise(self, spectra: Array) -> Array:
        return self._inverse(spectra, self._n).T

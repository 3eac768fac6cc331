"""Cyclic and linear convolution, by the compiled kernel or by an FFT library."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from .._arrays import Array, Plan, Scalar, Space, rowwise
from .._arrays.numerics import euclidean_norm
from .active import fused
from .fourier import Transform, fast_length, ifft
from .layouts import Layout, analysed, arranged, layout_for, layout_of_at_least

DENSE_UP_TO = 128  # up to this order, a matrix product beats the overhead of calling an FFT
_PAD_FROM = 512
_LARGEST_FAST_PRIME = 97
_ALL_ROWS = slice(None)

# The compiled convolution takes one column at a time. Others can be faster on many at once:
_SHORT, _MOST_SHORT_COLUMNS = 64, 32  # matrix products, on short ones
_MOST_SCALAR_COLUMNS = 4  # `scipy.fft`, where the length fills no vectors


def convolver(spectrum: Array, space: Space, inverted: bool = False) -> Plan:
    """The product with the circulant whose eigenvalues, in the shape of its grid, are given.

    With `inverted` it is the solve, and backward stable.
    """
    layout = layout_for(tuple(spectrum.shape), space)
    if layout is None:
        return _by_library(spectrum, space, inverted)
    values = spectrum.take(layout.frequencies())
    weights = layout.spectra((_reciprocal(values) if inverted else values)[None])[0]
    twin = _on_demand(lambda: _by_library(spectrum, space, inverted))
    return fused.Convolution(layout, weights, twin, _most_columns(layout))


def block_convolver(steps: Sequence[Array], space: Space, solve: bool = False) -> Plan:
    """Multiplies frequency h of an operand of shape (m, b, k) by the matrix s[h] of each step s.

    With `solve` it solves with them. The result has shape (m, a, k), for a x b matrices.
    """
    layout = layout_for(tuple(steps[0].shape[:1]), space)
    if layout is None or layout.lanes == 1 or solve:
        return _blocks_by_transform(steps, space, solve)
    twin = _on_demand(lambda: _blocks_by_transform(steps, space, solve))
    return _fused_blocks(layout, [arranged(layout, step) for step in steps], twin)


def linear_convolver(kernel: Array, length: int, space: Space, rows: slice = _ALL_ROWS) -> Plan:
    """Convolution with `kernel`, cyclic over at least `length` points, of zero-padded operands.

    Only these `rows` of the result are returned.
    """
    layout = layout_of_at_least(length, space)
    if layout is None:
        return _linear_by_transform(kernel, length, space, rows)
    twin = _on_demand(lambda: _linear_by_transform(kernel, length, space, rows))
    return fused.Convolution(layout, analysed(layout, kernel), twin, _most_columns(layout), rows)


def folded_convolver(column: Array, factor: Scalar, space: Space) -> Plan:
    """A cyclic convolution in which the terms that wrap round are multiplied by `factor`."""
    n = column.shape[0]
    convolve = linear_convolver(column, 2 * n - 1, space)

    def apply(x: Array) -> Array:
        full = convolve(x)
        wrapped = full[n : 2 * n - 1, ...]
        if not space.is_numpy:
            return space.xp.concat([full[: n - 1, ...] + factor * wrapped, full[n - 1 : n, ...]])
        y = np.empty_like(full[:n])
        np.add(full[: n - 1], wrapped if factor == 1 else factor * wrapped, out=y[: n - 1])
        y[-1] = full[n - 1]
        return y

    return apply


def triangular_products(columns: Array, rows: Array, space: Space) -> Plan:
    """The sum of L U over pairs of lower and upper triangular Toeplitz matrices.

    L has `columns[:, j]` as its first column, and U has `rows[:, j]` as its first row.
    """
    n, pairs = columns.shape[0], range(columns.shape[1])
    length, top, bottom = 2 * n - 1, slice(n), slice(n - 1, 2 * n - 1)
    if fused is not None and space.is_numpy:
        lower = [linear_convolver(columns[:, j], length, space, top) for j in pairs]
        upper = [linear_convolver(rows[::-1, j], length, space, bottom) for j in pairs]
        return lambda x: reduce(np.add, (lower[j](upper[j](x)) for j in pairs))

    # The terms share the first transform and the last.
    transform = Transform((fast_length(length),), space)
    left = [transform.forward(space.asarray(columns[:, j])) for j in pairs]
    right = [transform.forward(space.asarray(rows[::-1, j])) for j in pairs]

    def apply(x: Array) -> Array:
        waves, total = transform.forward(x), 0
        for j in pairs:
            half = transform.inverse(rowwise(right[j], waves) * waves)[bottom, ...]
            total = total + rowwise(left[j], waves) * transform.forward(half)
        return transform.inverse(total)[top, ...]

    return apply


def _most_columns(layout: Layout) -> float:
    if layout.n < _SHORT:
        return _MOST_SHORT_COLUMNS
    return _MOST_SCALAR_COLUMNS if layout.lanes == 1 else math.inf


def _reciprocal(values: Array) -> Array:
    with np.errstate(all="ignore"):
        return 1 / values


def _on_demand(build: Callable[[], Plan]) -> Plan:
    """A plan that is built when it is first applied."""
    built: list[Plan] = []

    def apply(x: Array) -> Array:
        if not built:
            built.append(build())
        return built[0](x)

    return apply


def _fused_blocks(layout: Layout, matrices: Sequence[Array], twin: Plan) -> Plan:
    def apply(x: Array) -> Array:
        if fused.backend_is_set():
            return twin(x)
        spectra = layout.analyse(x.reshape(len(x), -1))
        for matrix in matrices:
            spectra = layout.mix(matrix, spectra)
        return layout.synthesise(spectra).reshape(len(x), -1, x.shape[2])

    return apply


def _blocks_by_transform(steps: Sequence[Array], space: Space, solve: bool) -> Plan:
    transform = Transform(steps[0].shape[:1], space)
    matrices = [transform.arrange(step) for step in steps]
    combine = space.xp.linalg.solve if solve else _block_product

    def apply(x: Array) -> Array:
        spectrum = transform.forward(x)
        for matrix in matrices:
            spectrum = combine(matrix, spectrum)
        return transform.inverse(spectrum)

    return apply


def _block_product(matrices: Array, x: Array) -> Array:
    if isinstance(x, np.ndarray) and x.shape[-1] == 1 and x.shape[-2] <= 8:
        return np.einsum("...ij,...j->...i", matrices, x[..., 0])[..., None]  # no BLAS call each
    with np.errstate(invalid="ignore"):
        return matrices @ x


def _linear_by_transform(kernel: Array, length: int, space: Space, rows: slice) -> Plan:
    grid = (fast_length(length),)
    weights = space.complex.asarray(
        Transform(grid, space.working).forward(space.working.asarray(kernel))
    )
    transform = Transform(grid, space)
    return lambda x: _rows_of(transform.convolve(weights, x), rows)


def _rows_of(x: Array, rows: slice) -> Array:
    """With NumPy a copy, as a view would keep all the other rows in memory."""
    if rows == _ALL_ROWS:
        return x
    return x[rows].copy() if isinstance(x, np.ndarray) else x[rows, ...]


def _by_library(spectrum: Array, space: Space, inverted: bool) -> Plan:
    weights, n = _reciprocal(spectrum) if inverted else spectrum, math.prod(spectrum.shape)
    if space.is_numpy and n <= DENSE_UP_TO:
        return _by_matrices(weights, space)
    if space.is_numpy and spectrum.ndim == 1 and n >= _PAD_FROM and _has_large_prime(n):
        return _by_padding(weights, space, guarded=inverted)
    return _by_transform(weights, space)


def _by_transform(spectrum: Array, space: Space) -> Plan:
    transform = Transform(tuple(spectrum.shape), space)
    weights = transform.arrange(spectrum)
    return lambda x: transform.convolve(weights, x)


def _by_matrices(spectrum: Array, space: Space) -> Plan:
    """Two matrix products with the weights between; one product would not solve stably."""
    analysis, synthesis = _transform_matrices(spectrum.shape, space.dtype)
    weights = np.ravel(Transform(spectrum.shape, space).arrange(spectrum))

    def apply(x: Array) -> Array:
        waves = x.T.dot(analysis)
        frequencies = waves.view(weights.dtype)
        frequencies *= weights
        return waves.dot(synthesis).T

    return apply


@lru_cache(maxsize=16)
def _transform_matrices(grid: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """For operands in rows. With real data, a frequency is two adjacent real numbers."""
    n, working = math.prod(grid), Space(dtype).working
    transform = Transform(grid, working)
    forward = transform.forward(np.eye(n, dtype=working.dtype))
    analysis = np.ascontiguousarray(forward.reshape(-1, n).T).view(working.dtype)
    units = np.eye(analysis.shape[1], dtype=working.dtype).view(complex)
    synthesis = transform.inverse(units.T.reshape(*forward.shape[:-1], -1)).T
    return analysis.astype(dtype), np.ascontiguousarray(synthesis, dtype)


def _by_padding(spectrum: Array, space: Space, guarded: bool) -> Plan:
    """A length with a large prime factor is slow, so convolve at a fast one and fold back."""
    column = space.working.narrow(ifft(spectrum))
    convolve = folded_convolver(column, 1, space)
    if not guarded:
        return convolve
    direct = _on_demand(lambda: _by_transform(spectrum, space))
    gain = euclidean_norm(column)

    def apply(b: Array) -> Array:
        # The error is near eps * gain * |b| whatever x is, so it would swamp a much smaller x.
        x = convolve(b)
        return x if (16 * _size(x) >= gain * _size(b)).all() else direct(b)

    return apply


def _size(x: Array) -> Array:
    """The largest modulus in each column, to within a small factor."""
    parts = (x.real, x.imag) if np.iscomplexobj(x) else (x,)
    return np.max([(part.max(axis=0), -part.min(axis=0)) for part in parts], axis=(0, 1))


def _has_large_prime(n: int) -> bool:
    for factor in range(2, _LARGEST_FAST_PRIME + 1):
        while n % factor == 0:
            n //= factor
    return n > 1

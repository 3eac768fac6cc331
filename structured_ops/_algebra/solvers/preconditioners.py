"""Approximate inverses of an operator that is nearly the same at every point of its grid."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from ..._arrays import Array, Plan, to_numpy
from ..._arrays.numerics import nonzero, without_zeros
from ..._kernels.convolution import convolver
from ..._kernels.fourier import fft
from .host import host_space

_UNEVEN = 2  # the ratio in the diagonal from which it is worth scaling out


def from_middle_column(op: Any, multiply: Plan, definite: bool) -> Iterator[Plan]:
    """Circulants whose kernel is the response to an impulse in the middle, far from the walls.

    For a Toeplitz matrix that is Strang's circulant. With Fejér's window it is like T. Chan's, and
    keeps a definite matrix definite. Each is also tried with an uneven diagonal scaled out.
    """
    space, grid = host_space(op), op._grid_shape
    middle, impulse = tuple(size // 2 for size in grid), space.zeros(*grid)
    impulse[middle] = 1
    response = multiply(impulse.ravel()).reshape(grid)
    kernel = np.roll(response, [-at for at in middle], range(len(grid)))
    distances = [np.minimum(np.arange(size), np.arange(size, 0, -1)) for size in grid]
    window = reduce(np.multiply.outer, [1 - d / (d.max() + 1) for d in distances])

    def inverse_of(column: Array) -> Plan:
        spectrum = fft(column, len(grid))
        spectrum = without_zeros(np.abs(spectrum) + 0j if definite else spectrum, 16 * space.eps)
        return convolver(1 / spectrum, space)

    diagonal = to_numpy(op._diagonal()) if op._supplies("_entries") else kernel.flat[:1]
    kernel.flat[0] = space.narrow(diagonal.mean())
    yield inverse_of(kernel)
    yield inverse_of(kernel * window)
    sizes = np.abs(diagonal)
    if sizes.max() > _UNEVEN * sizes.min():
        kernel.flat[0] = space.narrow(diagonal[np.argsort(sizes)[len(sizes) // 2]])
        inverse, weights = inverse_of(kernel * window), np.sqrt(np.median(sizes) / nonzero(sizes))
        yield lambda x: weights * inverse(weights * x)

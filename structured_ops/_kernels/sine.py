"""The orthogonal DST-I of a NumPy array, by the compiled kernel where that is the faster."""

from __future__ import annotations

from functools import cache

import numpy as np
import scipy

from .._arrays import Array
from .active import fused, sine_kernel
from .angles import unit_roots

_LONGEST = 2**12  # beyond it, a panel of lines leaves the cache
_FEWEST_LINES = 8  # with fewer, most vector lanes would be empty


def sine_along(x: Array, axis: int, overwrite: bool = False) -> Array:
    if not _suits_the_kernel(x, x.shape[axis]):
        return scipy.fft.dst(x, 1, None, axis, "ortho", overwrite)
    out = x if overwrite and x.flags.writeable else np.empty(x.shape, x.dtype)
    for part in (np.real, np.imag) if np.iscomplexobj(x) else (np.real,):
        source, result = (np.moveaxis(part(array), axis, -1) for array in (x, out))
        sine_kernel.transform(source, result, _roots(x.shape[axis] + 1))
    return out


def _suits_the_kernel(x: Array, n: int) -> bool:
    if sine_kernel is None or x.dtype not in (np.float64, np.complex128) or not x.flags.aligned:
        return False
    if n & (n + 1) or not 0 < n < _LONGEST or x.size < _FEWEST_LINES * n:
        return False
    # Whoever has chosen workers or a backend for `scipy.fft` gets them.
    return scipy.fft.get_workers() == 1 and not (fused and fused.backend_is_set())


@cache
def _roots(m: int) -> Array:
    return unit_roots(np.arange(m), 2 * m)

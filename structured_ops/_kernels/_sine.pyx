# cython: language_level=3, boundscheck=False, auto_pickle=False
"""Binds the sine transform of many lines. Its twin is `scipy.fft.dst`."""

cimport numpy as cnp
from libc.stdint cimport int64_t as idx, uintptr_t

from .panels cimport Lines, lines_of

import numpy as np

cnp.import_array()

cdef extern from "sine.h" nogil:
    int SINE_LANES
    void sine_lines(const Lines *x, const Lines *y, idx count, const double *roots, double *scratch)

cdef enum:
    CACHE_LINE = 64


def transform(cnp.ndarray x not None, cnp.ndarray out not None, const double complex[::1] roots):
    """The orthogonal DST-I along the last axis. `roots[t]` is exp(i pi t / (n + 1))."""
    cdef idx m = roots.shape[0]
    if m < 2 or m & (m - 1) or np.shape(x)[-1:] != (m - 1,):
        raise ValueError(f"{m} roots do not fit lines of shape {np.shape(x)}")
    if np.shape(out) != np.shape(x) or not out.flags.writeable:
        raise ValueError("out must be writeable, and have the shape of x")
    if not (x.dtype == out.dtype == np.float64 and x.flags.aligned and out.flags.aligned):
        raise TypeError("x and out must be aligned arrays of float64")
    cdef cnp.ndarray memory = np.zeros(3 * m * SINE_LANES + CACHE_LINE)
    cdef char *scratch = memory.data + (-<uintptr_t>memory.data & (CACHE_LINE - 1))
    cdef Lines source = lines_of(x), result = lines_of(out)
    cdef idx count = x.size // (m - 1)
    with nogil:
        sine_lines(&source, &result, count, <const double *>&roots[0], <double *>scratch)

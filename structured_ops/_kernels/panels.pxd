# Binds src/panels.h.

cimport numpy as cnp
from libc.stdint cimport int64_t as idx, intptr_t

cdef extern from "panels.h" nogil:
    ctypedef struct Lines:
        char *data
        int ndim
        const intptr_t *shape
        const intptr_t *strides
        idx itemsize

    void locate(const Lines *, idx first, idx count, idx width, char **starts)
    void fill_panel(void *panel, idx width, const Lines *, char **starts, idx count)
    void empty_panel(void *panel, idx width, const Lines *, char **starts, idx count)


cdef inline Lines lines_of(cnp.ndarray array) noexcept:
    """Valid for as long as the array is."""
    return Lines(<char *>cnp.PyArray_DATA(array), cnp.PyArray_NDIM(array),
                 <intptr_t *>cnp.PyArray_DIMS(array), <intptr_t *>cnp.PyArray_STRIDES(array),
                 cnp.PyArray_ITEMSIZE(array))

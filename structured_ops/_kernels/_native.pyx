# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Binds the C kernels. `portable.py` has the same names, and says what each computes."""

cimport numpy as cnp
from libc.stdint cimport int64_t as idx, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

import numpy as np

cnp.import_array()

cdef extern from "kernels.h":
    ctypedef struct Kernels:
        void (*stencil)(const void *, void *, idx, idx, const void *, const idx *, idx) noexcept nogil
        void (*tridiagonal)(const void *, void *, idx, idx, const void *, idx,
                            const void *) noexcept nogil
        void (*sweep)(const void *, idx, void *, idx, idx, idx, const void *, void *) noexcept nogil
        void (*substitute)(const void *, void *, idx, idx, const void *,
                           const uint8_t *) noexcept nogil
        void (*scale)(void *, idx, const void *) noexcept nogil
        void (*moments)(const void *, idx, double *) noexcept nogil
        void (*prefix_sum)(const void *, void *, idx, const double *) noexcept nogil
        void (*difference)(const void *, void *, idx, const double *) noexcept nogil

    const Kernels **KERNELS
    int SHORT_PERIOD
    const char *c_instruction_set "instruction_set"()

# Below this many elements, handing over the GIL costs more than the work.
cdef idx GIL_FREE_SIZE = 2048

_TYPES = [cnp.NPY_FLOAT32, cnp.NPY_FLOAT64, cnp.NPY_COMPLEX64, cnp.NPY_COMPLEX128]


def instruction_set():
    return c_instruction_set().decode()


cdef const Kernels *kernels_for(cnp.ndarray array) except NULL:
    if cnp.PyArray_TYPE(array) not in _TYPES or not cnp.PyArray_ISNOTSWAPPED(array):
        raise TypeError(f"no compiled kernel for dtype {array.dtype}")
    return KERNELS[_TYPES.index(cnp.PyArray_TYPE(array))]


cdef class _Plan:
    """Maps an array of shape (n,) or (n, k), in any layout, to a new one."""

    cdef const Kernels *kernels
    cdef cnp.ndarray values
    cdef char *data
    cdef idx n, itemsize
    cdef int typenum
    cdef bint needs_columns  # whether `run` takes one column only

    cdef hold(self, values, idx n):
        if n < 1:
            raise ValueError(f"n must be at least 1, got {n}")
        self.values = np.ascontiguousarray(values)
        self.kernels = kernels_for(self.values)
        self.data = <char *>cnp.PyArray_DATA(self.values)
        self.typenum = cnp.PyArray_TYPE(self.values)
        self.itemsize = cnp.PyArray_ITEMSIZE(self.values)
        self.n = n

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        return 0

    cdef int run_blocks(self, const char *x, char *y, idx blocks, idx k) except -1 nogil:
        cdef idx block, size = self.n * k * self.itemsize
        for block in range(blocks):
            self.run(x + block * size, y + block * size, k)
        return 0

    def __call__(self, cnp.ndarray x not None, /):
        cdef int ndim = cnp.PyArray_NDIM(x)
        if not 1 <= ndim <= 2 or cnp.PyArray_DIM(x, 0) != self.n:
            raise ValueError(f"expected {self.n} rows, got shape {(<object>x).shape}")
        if (cnp.PyArray_TYPE(x) != self.typenum or not cnp.PyArray_ISBEHAVED_RO(x)
                or not cnp.PyArray_ISONESEGMENT(x)):
            x = x.astype(self.values.dtype, order="C", casting="safe")
        if self.needs_columns and not cnp.PyArray_IS_F_CONTIGUOUS(x):
            x = np.asfortranarray(x)

        cdef idx columns = cnp.PyArray_DIM(x, 1) if ndim == 2 else 1
        cdef bint by_columns = self.needs_columns or not cnp.PyArray_IS_C_CONTIGUOUS(x)
        cdef cnp.ndarray y = cnp.PyArray_EMPTY(ndim, cnp.PyArray_DIMS(x), self.typenum, by_columns)
        cdef const char *source = <char *>cnp.PyArray_DATA(x)
        cdef char *target = <char *>cnp.PyArray_DATA(y)
        cdef idx blocks = columns if by_columns else 1, k = 1 if by_columns else columns
        if self.n * columns >= GIL_FREE_SIZE:
            with nogil:
                self.run_blocks(source, target, blocks, k)
        elif columns:
            self.run_blocks(source, target, blocks, k)
        return y


cdef class Stencil(_Plan):
    cdef idx[::1] offsets

    def __cinit__(self, values, offsets, idx n):
        self.hold(values, n)
        self.offsets = np.array([offset % <object>n for offset in offsets], dtype=np.int64)
        if not 0 < self.offsets.shape[0] == self.values.size:
            raise ValueError("a stencil needs one value for each offset, and at least one")

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        self.kernels.stencil(x, y, self.n, k, self.data, &self.offsets[0], self.offsets.shape[0])
        return 0


cdef class Tridiagonal(_Plan):
    cdef idx period

    def __cinit__(self, bands, ends, idx n):
        if bands.ndim != 2 or bands.shape[0] != 3 or bands.size == 0 or ends.shape != (2, 3):
            raise ValueError("bands must have shape (3, period), and ends (2, 3)")
        bands = np.tile(bands, max(1, SHORT_PERIOD // bands.shape[1]))
        self.period = bands.shape[1]
        self.hold(np.concatenate([ends.ravel(), bands.ravel()]), n)

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        self.kernels.tridiagonal(
            x, y, self.n, k, self.data + 6 * self.itemsize, self.period, self.data
        )
        return 0


cdef class Substitution(_Plan):
    cdef uint8_t[::1] swapped

    def __cinit__(self, multipliers, diag, upper, second, pivots):
        n = len(diag)
        factors = np.zeros((4, n), dtype=diag.dtype)
        np.negative(multipliers, out=factors[0, : n - 1])
        np.divide(1, diag, out=factors[1])
        np.divide(upper, -diag[: n - 1], out=factors[2, : n - 1])
        np.divide(second, -diag[: n - 2], out=factors[3, : n - 2])
        self.swapped = (pivots != np.arange(1, n + 1, dtype=pivots.dtype)).view(np.uint8)
        self.hold(factors, n)

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        self.kernels.substitute(x, y, self.n, k, self.data, &self.swapped[0])
        return 0


cdef class _FromSums(_Plan):
    """A plan whose constant term comes from the sums of a column."""

    cdef double complex scale, total_weight, moment_weight

    def __cinit__(self, idx n, dtype, scale, total_weight, moment_weight=0):
        self.hold(np.empty(1, dtype), n)
        self.needs_columns = True
        self.scale, self.total_weight, self.moment_weight = scale, total_weight, moment_weight

    cdef void constants(self, const char *x, double complex *result) noexcept nogil:
        cdef double complex sums[2]
        self.kernels.moments(x, self.n, <double *>sums)
        result[0] = self.scale
        result[1] = self.total_weight * sums[0]
        if self.moment_weight != 0:
            result[1] += self.moment_weight * sums[1]
        result[2].real, result[2].imag = sums[0].real / <double>self.n, sums[0].imag / <double>self.n


cdef class PrefixSum(_FromSums):
    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        cdef double complex constants[3]
        self.constants(x, constants)
        self.kernels.prefix_sum(x, y, self.n, <double *>constants)
        return 0


cdef class Difference(_FromSums):
    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        cdef double complex constants[3]
        self.constants(x, constants)
        self.kernels.difference(x, y, self.n, <double *>constants)
        return 0


cdef class DecayingRecurrences(_Plan):
    # One row for each call of the sweep kernel: its stage, then the fields below.
    cdef idx[:, ::1] calls

    def __cinit__(self, stages, idx n, dtype):
        calls = []
        for number, stage in enumerate(stages):
            for legs, write in [(stage.tail(), False), (stage.legs, True)]:
                for position, (source, target) in enumerate(legs):
                    ends = [source[0], source[-1], target[0], target[-1]]
                    if len(source) != len(target) or not all(0 <= end < n for end in ends):
                        raise ValueError("a leg runs outside the vector")
                    calls.append([number, write, position == 0, len(source),
                                  source.start, source.step, target.start, target.step])
        self.calls = np.array(calls, dtype=np.int64)
        values = [[stage.gain, stage.a, 0, stage.closure[0, 0]] for stage in stages]
        self.hold(np.array(values, dtype=dtype), n)

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        cdef idx call, stage, write, first, row = k * self.itemsize
        cdef const idx *leg
        cdef const char *values
        cdef char *state = <char *>malloc(4 * row)
        cdef char *discard = state + 3 * row
        if state == NULL:
            with gil:
                raise MemoryError
        for call in range(self.calls.shape[0]):
            stage, write, first = self.calls[call, 0], self.calls[call, 1], self.calls[call, 2]
            leg = &self.calls[call, 3]
            values = self.data + 4 * stage * self.itemsize
            if first and write:
                self.kernels.scale(state, k, values + 3 * self.itemsize)
            elif first:
                memset(state, 0, 3 * row)
            self.kernels.sweep(
                (<const char *>y if stage else x) + leg[1] * row, leg[2] * k,
                y + leg[3] * row if write else discard, leg[4] * k if write else 0,
                leg[0], k, values, state,
            )
        free(state)
        return 0


cdef idx row_step(cnp.ndarray block, cnp.ndarray like) except? -1:
    """The step between the rows of a block that the sweep kernel can walk."""
    cdef idx itemsize = cnp.PyArray_ITEMSIZE(block)
    if (block.ndim != 2 or block.dtype != like.dtype or block.shape[1] != like.shape[1]
            or not cnp.PyArray_ISALIGNED(block) or block.strides[0] % itemsize
            or (block.shape[1] > 1 and block.strides[1] != itemsize)):
        raise ValueError("sweep needs aligned 2-D blocks of one dtype, with contiguous rows")
    return block.strides[0] // itemsize


def sweep(coefficients, cnp.ndarray state not None, cnp.ndarray x not None, cnp.ndarray y):
    cdef const Kernels *kernels = kernels_for(x)
    cdef idx xstep = row_step(x, x), ystep = 0 if y is None else row_step(y, x)
    cdef idx rows = x.shape[0], k = x.shape[1]
    if y is not None and (y.shape[0] != rows or not cnp.PyArray_ISWRITEABLE(y)):
        raise ValueError("the output must be writeable and as long as the input")
    gain, a, b = coefficients
    cdef cnp.ndarray values = np.array([gain, a, b], dtype=x.dtype)
    work = np.zeros((4, k), dtype=x.dtype)
    work[:2] = state
    work[2] = np.abs(state).max(axis=0)
    cdef char *held = <char *>cnp.PyArray_DATA(work)
    cdef char *discard = held + 3 * k * cnp.PyArray_ITEMSIZE(x)
    cdef char *target = discard if y is None else <char *>cnp.PyArray_DATA(y)
    with nogil:
        kernels.sweep(
            cnp.PyArray_DATA(x), xstep, target, ystep, rows, k, cnp.PyArray_DATA(values), held
        )
    if not b:
        work[1] = 0
    return work[:2]

# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Elimination in a band. `band/portable.py` has the same names, and says what each computes."""

cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, hypot
from libc.stdint cimport int32_t, int64_t as idx

import numpy as np

cnp.import_array()

ctypedef double complex cdouble

ctypedef fused T:
    double
    cdouble

cdef struct Diagonal:
    char *start
    idx stride

cdef struct Shape:
    idx n, below, reach  # a row of U has `reach` entries after its pivot


cdef inline void *data(cnp.ndarray array) noexcept:
    return cnp.PyArray_DATA(array)


cdef inline double size(T x) noexcept nogil:
    """Within a factor of 1.5 of the modulus."""
    if T is double:
        return fabs(x)
    else:
        return fabs(x.real) + fabs(x.imag)


cdef inline double modulus(T x) noexcept nogil:
    if T is double:
        return fabs(x)
    else:
        return hypot(x.real, x.imag)


cdef inline T *element(const Diagonal *diagonal, idx i, T *kind) noexcept nogil:
    return <T *>(diagonal.start + i * diagonal.stride)


cdef cnp.ndarray table_of(diagonals, idx below):
    """An array of `Diagonal`, which borrows their memory."""
    cdef cnp.ndarray values, table = np.empty(len(diagonals) * sizeof(Diagonal), np.uint8)
    first = diagonals[0]
    if not 0 <= below < len(diagonals) or first.dtype not in (np.float64, np.complex128):
        raise ValueError("the diagonals must include the main one, in double precision")
    for k, values in enumerate(diagonals):
        if (<object>values).shape != (len(first),) or values.dtype != first.dtype:
            raise ValueError("the diagonals must be vectors of one length and dtype")
        (<Diagonal *>data(table))[<idx>k] = Diagonal(<char *>data(values), values.strides[0])
    return table


cdef void survey_rows(const Diagonal *diagonals, Shape s, double *found, T *kind) noexcept nogil:
    cdef double least = INFINITY, largest = 0, margin = INFINITY, row, column, excess, entry
    cdef idx i, t
    for i in range(s.n):
        row = column = excess = 0
        for t in range(max(0, s.below - i), min(s.reach + 1, s.n + s.below - i)):
            entry = modulus(element(diagonals + t, i, kind)[0])
            row = max(row, entry)
            excess += entry if t == s.below else -entry
        for t in range(max(0, i + s.below - s.n + 1), min(s.reach, i + s.below) + 1):
            column = max(column, modulus(element(diagonals + t, i + s.below - t, kind)[0]))
        least, largest, margin = min(least, row, column), max(largest, row), min(margin, excess)
    found[0], found[1], found[2] = least, largest, margin


def survey(diagonals, idx below):
    cdef cnp.ndarray table = table_of(diagonals, below)
    cdef const Diagonal *start = <Diagonal *>data(table)
    cdef Shape s = Shape(len(diagonals[0]), below, len(diagonals) - 1)
    cdef bint is_complex = diagonals[0].dtype.kind == "c"
    cdef double found[3]
    with nogil:
        if is_complex:
            survey_rows(start, s, found, <cdouble *>NULL)
        else:
            survey_rows(start, s, found, <double *>NULL)
    return found[0], found[1], found[2]


cdef struct Factors:
    Shape s
    void *lower  # (n, below): the multipliers of each step
    void *pivots
    void *upper  # (n, reach): the rows of U over their pivots
    int32_t *exchanged  # how far below row k its pivot was found
    idx exchanges, longest_wait


cdef inline void load_row(const Diagonal *diagonals, Shape s, idx i, idx first,
                          T *row) noexcept nogil:
    """Row i from column `first` on, which is at most `below` before the diagonal."""
    cdef idx j, t
    for j in range(s.reach + 1):
        t = first + j - i + s.below
        if i < s.n and first + j < s.n and t <= s.reach:
            row[j] = element(diagonals + t, i, row)[0]
        else:
            row[j] = 0


cdef void eliminate(const Diagonal *diagonals, Factors *f, double least_pivot, T *window,
                    idx *origins) noexcept nogil:
    """`window` holds rows k to k + below from column k on, a spare row, and `origins` their numbers.

    Ratios that underflow become zeros, or the fill of a folded ring would stay subnormal and slow.
    """
    cdef Shape s = f.s
    cdef idx width = s.reach + 1, i, j, k, best
    cdef T *top = window + (s.below + 1) * width
    cdef T *row
    cdef T pivot, ratio
    for i in range(s.below):
        load_row(diagonals, s, i, 0, window + i * width)
        origins[i] = i
    for k in range(s.n):
        load_row(diagonals, s, k + s.below, k, window + s.below * width)
        origins[s.below], best = k + s.below, 0
        for i in range(1, min(s.below + 1, s.n - k)):
            if size(window[i * width]) > size(window[best * width]):
                best = i
        f.exchanged[k] = <int32_t>best
        f.exchanges += best != 0
        f.longest_wait = max(f.longest_wait, k - origins[best])
        origins[best], row = origins[0], window + best * width
        for j in range(width):
            top[j] = row[j]
            row[j] = window[j]

        pivot = top[0]
        if pivot == 0:
            pivot = least_pivot
        (<T *>f.pivots)[k] = pivot
        if pivot == 0:
            pivot = 1
        for j in range(1, width):
            ratio = top[j] / pivot
            if size(ratio) < DBL_MIN:
                ratio = top[j] = 0
            (<T *>f.upper)[k * s.reach + j - 1] = ratio
        for i in range(s.below):
            row = window + i * width
            ratio = row[width] / pivot
            if size(ratio) < DBL_MIN:
                ratio = 0
            (<T *>f.lower)[k * s.below + i] = ratio
            for j in range(1, width):
                row[j - 1] = row[width + j] - ratio * top[j]
            row[s.reach], origins[i] = 0, origins[i + 1]


cdef inline void subtract(T *y, T ratio, const T *x, idx count) noexcept nogil:
    cdef idx c
    for c in range(count):
        y[c] = y[c] - ratio * x[c]


cdef inline void divide(T *y, T pivot, idx count) noexcept nogil:
    cdef idx c
    for c in range(count):
        y[c] = y[c] / pivot


cdef inline void exchange(T *x, T *y, idx count) noexcept nogil:
    cdef idx c
    for c in range(count):
        x[c], y[c] = y[c], x[c]


cdef inline idx filled(const Factors *f) noexcept nogil:
    """Only exchanges widen U."""
    return f.s.reach if f.exchanges else f.s.reach - f.s.below


cdef void substitute_vector(const Factors *f, T *x) noexcept nogil:
    """The element that the next row waits for stays in a register."""
    cdef Shape s = f.s
    cdef const T *lower = <T *>f.lower
    cdef const T *upper = <T *>f.upper
    cdef idx k, t, reach = filled(f)
    cdef T newest = x[0], value
    for k in range(s.n - 1 if s.below else 0):
        if f.exchanged[k]:
            newest, x[k + f.exchanged[k]] = x[k + f.exchanged[k]], newest
        x[k] = newest
        for t in range(1, min(s.below, s.n - 1 - k)):
            x[k + 1 + t] = x[k + 1 + t] - lower[k * s.below + t] * newest
        newest = x[k + 1] - lower[k * s.below] * newest
    if s.below:
        x[s.n - 1] = newest
    newest = 0
    for k in range(s.n - 1, -1, -1):
        value = x[k] / (<T *>f.pivots)[k]
        for t in range(min(reach, s.n - 1 - k) - 1, 0, -1):
            value = value - upper[k * s.reach + t] * x[k + 1 + t]
        if reach:
            value = value - upper[k * s.reach] * newest
        x[k] = newest = value


cdef void substitute(const Factors *f, T *x, idx count) noexcept nogil:
    cdef Shape s = f.s
    cdef idx k, t, reach = filled(f)
    cdef T *row
    if count == 1:
        substitute_vector(f, x)
        return
    for k in range(s.n):
        row = x + k * count
        if f.exchanged[k]:
            exchange(row, row + f.exchanged[k] * count, count)
        for t in range(min(s.below, s.n - 1 - k)):
            subtract(row + (t + 1) * count, (<T *>f.lower)[k * s.below + t], row, count)
    for k in range(s.n - 1, -1, -1):
        row = x + k * count
        divide(row, (<T *>f.pivots)[k], count)
        for t in range(min(reach, s.n - 1 - k) - 1, -1, -1):
            subtract(row, (<T *>f.upper)[k * s.reach + t], row + (t + 1) * count, count)


cdef void substitute_transposed(const Factors *f, T *x, idx count) noexcept nogil:
    cdef Shape s = f.s
    cdef idx k, t, reach = filled(f)
    cdef T *row
    for k in range(s.n):
        row = x + k * count
        for t in range(min(reach, s.n - 1 - k)):
            subtract(row + (t + 1) * count, (<T *>f.upper)[k * s.reach + t], row, count)
        divide(row, (<T *>f.pivots)[k], count)
    for k in range(s.n - 1, -1, -1):
        row = x + k * count
        for t in range(min(s.below, s.n - 1 - k) - 1, -1, -1):
            subtract(row, (<T *>f.lower)[k * s.below + t], row + (t + 1) * count, count)
        if f.exchanged[k]:
            exchange(row, row + f.exchanged[k] * count, count)


cdef void invert(const Factors *f, T *result, T *corner) noexcept nogil:
    """`corner` is zero at first, and holds below + 1 columns of reach + 1 elements."""
    cdef Shape s = f.s
    cdef idx height = s.reach + 1, i, j, k
    cdef T value
    for k in range(s.n - 1, -1, -1):
        for j in range(s.below, 0, -1):
            for i in range(s.reach):
                corner[j * height + i + 1] = corner[(j - 1) * height + i]
        for i in range(height):
            corner[i] = 0
        for j in range(s.below):
            subtract(corner + 1, (<T *>f.lower)[k * s.below + j], corner + (j + 1) * height + 1,
                     s.reach)
        for j in range(s.below + 1):
            value = 0
            for i in range(s.reach):
                value = value - (<T *>f.upper)[k * s.reach + i] * corner[j * height + i + 1]
            if j == 0:
                value = value + 1 / (<T *>f.pivots)[k]
            corner[j * height] = value
        exchange(corner, corner + f.exchanged[k] * height, height)
        if k + s.below < s.n:
            for i in range(height):
                result[(k + s.below) * height + i] = corner[s.below * height + i]
    for j in range(min(s.below, s.n)):
        for i in range(height - s.below + j):
            result[j * height + s.below - j + i] = corner[j * height + i]


cdef class Elimination:
    cdef Factors f
    cdef bint is_complex
    cdef object arrays
    cdef readonly object pivots

    def __cinit__(self, diagonals, idx below, double least_pivot=0):
        cdef cnp.ndarray table = table_of(diagonals, below)
        cdef Shape s = Shape(len(diagonals[0]), below, len(diagonals) - 1)
        dtype = diagonals[0].dtype
        self.is_complex, self.pivots = dtype.kind == "c", np.empty(s.n, dtype)
        lower, upper = np.empty((s.n, below), dtype), np.empty((s.n, s.reach), dtype)
        exchanged = np.empty(s.n, np.int32)
        self.arrays = lower, upper, exchanged
        self.f = Factors(s, data(lower), data(self.pivots), data(upper),
                         <int32_t *>data(exchanged), 0, 0)
        scratch = np.empty((below + 2, s.reach + 1), dtype), np.empty(below + 1, np.int64)
        cdef const Diagonal *start = <Diagonal *>data(table)
        cdef void *window = data(scratch[0])
        cdef idx *origins = <idx *>data(scratch[1])
        with nogil:
            if self.is_complex:
                eliminate(start, &self.f, least_pivot, <cdouble *>window, origins)
            else:
                eliminate(start, &self.f, least_pivot, <double *>window, origins)

    @property
    def exchanges(self):
        return self.f.exchanges

    @property
    def longest_wait(self):
        return self.f.longest_wait

    def solve(self, b, bint transposed=False):
        result = np.array(b, self.pivots.dtype, order="C")
        if result.ndim == 0 or len(result) != self.f.s.n:
            raise ValueError(f"b must have {self.f.s.n} rows, got shape {result.shape}")
        cdef void *x = data(result)
        cdef idx count = result.size // self.f.s.n
        with nogil:
            if transposed and self.is_complex:
                substitute_transposed(&self.f, <cdouble *>x, count)
            elif transposed:
                substitute_transposed(&self.f, <double *>x, count)
            elif self.is_complex:
                substitute(&self.f, <cdouble *>x, count)
            else:
                substitute(&self.f, <double *>x, count)
        return result

    def inverse_band(self):
        cdef Shape s = self.f.s
        result = np.zeros((s.n, s.reach + 1), self.pivots.dtype)
        scratch = np.zeros((s.below + 1, s.reach + 1), self.pivots.dtype)
        cdef void *entries = data(result)
        cdef void *corner = data(scratch)
        with nogil:
            if self.is_complex:
                invert(&self.f, <cdouble *>entries, <cdouble *>corner)
            else:
                invert(&self.f, <double *>entries, <double *>corner)
        return result

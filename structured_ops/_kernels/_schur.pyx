# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: auto_pickle=False, binding=False
"""The quadratic parts of Schur's algorithm. `portable_schur.py` describes each function.

`ShortSolver` has no twin: it only saves the overhead of doing the same from Python.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, hypot, ldexp, sqrt
from libc.string cimport memcpy, memset

import numpy as np

cnp.import_array()

ctypedef Py_ssize_t idx
ctypedef double complex pair
ctypedef fused number:
    double
    pair

cdef extern from "loops.h" nogil:
    unsigned flush_subnormals()
    void restore_subnormals(unsigned)
    void cross_real(double *, double *, idx, double, double)
    void cross_complex(double *, double *, idx, double, double, double, double)
    void rotate_real(double *, double *, idx, double, double)
    void rotate_complex(double *, double *, idx, double, double, double)
    void add_real(double *, const double *, idx, double)
    void add_complex(double *, const double *, idx, double, double)
    double dot_real(const double *, const double *, idx)
    void dot_complex(const double *, const double *, idx, double *)
    void add_product(double *, const double *, idx, idx, const double *, idx)
    enum:
        BLOCK

cdef enum:
    ADD_COLUMNS, DOT_COLUMNS, SUBSTITUTE, STORE_COLUMNS


cdef inline void cross(number *u, number *v, idx n, number a, number b) noexcept nogil:
    if number is double:
        cross_real(u, v, n, a, b)
    else:
        cross_complex(<double *>u, <double *>v, n, a.real, a.imag, b.real, b.imag)


cdef inline void rotate(number *u, number *v, idx n, number rho) noexcept nogil:
    cdef double size
    if number is double:
        rotate_real(u, v, n, rho, (1 - rho) * (1 + rho))
    else:
        size = hypot(rho.real, rho.imag)
        rotate_complex(<double *>u, <double *>v, n, rho.real, rho.imag, (1 - size) * (1 + size))


cdef inline void add(number *y, number *x, idx n, number a) noexcept nogil:
    if number is double:
        add_real(y, x, n, a)
    else:
        add_complex(<double *>y, <double *>x, n, a.real, a.imag)


cdef inline number dot(number *x, number *y, idx n) noexcept nogil:
    cdef number total
    if number is double:
        total = dot_real(x, y, n)
    else:
        dot_complex(<double *>x, <double *>y, n, <double *>&total)
    return total


cdef inline number conjugate(number a) noexcept nogil:
    if number is double:
        return a
    else:
        return a.conjugate()


cdef inline double real(number a) noexcept nogil:
    if number is double:
        return a
    else:
        return a.real


cdef int require(cnp.ndarray array, int typenum, int ndim) except -1:
    if typenum not in (cnp.NPY_FLOAT64, cnp.NPY_COMPLEX128) or cnp.PyArray_TYPE(array) != typenum:
        raise TypeError("the arrays must all be float64, or all complex128")
    if array.ndim != ndim or not cnp.PyArray_ISCARRAY(array):
        raise ValueError(f"expected a writeable array of {ndim} dimensions in C order")
    return 0


def transfer(generators):
    cdef cnp.ndarray work = np.array(generators, order="C")
    cdef int typenum = cnp.PyArray_TYPE(work)
    require(work, typenum, 3)
    cdef idx sides = work.shape[0], m = work.shape[2]
    if not 1 <= sides <= 2 or work.shape[1] != 2 or m == 0:
        raise ValueError("the generators must have shape (1, 2, m) or (2, 2, m), with m > 0")
    cdef cnp.ndarray rows = cnp.PyArray_ZEROS(3, work.shape, typenum, False)
    cdef cnp.ndarray rho = np.empty((sides, m), work.dtype)
    with nogil:
        if typenum == cnp.NPY_FLOAT64:
            take_steps(<double *>work.data, <double *>rows.data, <double *>rho.data, sides, m)
        else:
            take_steps(<pair *>work.data, <pair *>rows.data, <pair *>rho.data, sides, m)
    return rows, rho


cdef void take_steps(number *work, number *rows, number *rho, idx sides, idx m) noexcept nogil:
    cdef unsigned mode = flush_subnormals()
    cdef idx k, side, start
    cdef number own, other
    for side in range(sides):
        rows[(2 * side + 1) * m] = 1
    for k in range(m):
        for side in range(sides):
            rho[side * m + k] = work[(2 * side + 1) * m + k] / work[2 * side * m]
        for side in range(sides):
            own, start = rho[side * m + k], 2 * side * m
            other = conjugate(own) if sides == 1 else rho[(1 - side) * m + k]
            cross(work + start, work + start + m + k, m - k, own, other)
            cross(rows + start + m - 1 - k, rows + start + m, k + 1, own, other)
    for side in range(sides):
        for k in range(m):
            work[side * m + k] = rows[(2 * side + 1) * m - 1 - k]
    for side in range(sides):
        for k in range(m):
            rows[2 * side * m + k] = conjugate(work[k]) if sides == 1 else work[(1 - side) * m + k]
    restore_subnormals(mode)


def sweep(
    cnp.ndarray u not None, cnp.ndarray v not None, cnp.ndarray x not None,
    int action, idx first, idx last,
):
    cdef int typenum = cnp.PyArray_TYPE(u)
    require(u, typenum, 1)
    require(v, typenum, 1)
    require(x, typenum, 3)
    cdef Sweep job = Sweep(action, v.shape[0], u.shape[0], x.shape[1], first, last)
    if x.shape[0] != 2 or x.shape[2] != job.n:
        raise ValueError(f"the operands must have shape (2, k, {job.n})")
    if job.width == 0 or not 0 <= first <= last <= (
        min(job.n, job.count) if action == STORE_COLUMNS else job.n
    ):
        raise ValueError(f"cannot make columns {first} to {last}")
    with nogil:
        if typenum == cnp.NPY_FLOAT64:
            last = use_columns(<double *>u.data, <double *>v.data, <double *>x.data, job)
        else:
            last = use_columns(<pair *>u.data, <pair *>v.data, <pair *>x.data, job)
    return last


cdef struct Sweep:
    int action
    idx n, width, count, first, last


cdef idx use_columns(number *u, number *v, number *source, Sweep job) noexcept nogil:
    cdef unsigned mode = flush_subnormals()
    cdef number *target = source + job.count * job.n
    cdef idx k = job.first, n = job.n, j, at, length
    cdef double scale
    while k < job.last and real(u[0]) > 0:
        u[0] = v[k] = real(u[0])
        scale, length = 1 / sqrt(real(u[0])), min(job.width, n - k)
        if job.action == STORE_COLUMNS:
            add(target + k * n + k, u, length, <number>scale)
        else:
            for j in range(job.count):
                at = j * n + k
                if job.action == ADD_COLUMNS:
                    add(target + at, u, length, source[at] * scale)
                elif job.action == DOT_COLUMNS:
                    target[at] = dot(source + at, u, length) * scale
                else:
                    target[at] = source[at] * scale
                    add(source + at, u, length, -target[at] * scale)
        k += 1
        if k < n:
            rotate(u, v + k, min(job.width, n - k), v[k] / real(u[0]))
    restore_subnormals(mode)
    return k


cdef enum:
    MATRIX, LOWER_1, UPPER_1, LOWER_2, UPPER_2, MATRICES  # inv(T) = L1 U1 + L2 U2
    MOST_CORRECTIONS = 6
    LARGEST_EXPONENT = 500  # of two, in a matrix or an operand, so that their ratio is in range

cdef double LARGEST_PROBE_RESIDUAL = 1e-6, ACCEPTED = 8 * DBL_EPSILON


cdef double largest(const double *x, idx n) noexcept nogil:
    """Of the moduli; inf if there is a NaN."""
    cdef double result = 0
    for i in range(n):
        if not fabs(x[i]) <= result:
            result = fabs(x[i]) if x[i] == x[i] else INFINITY
    return result


cdef double total(const double *x, idx n) noexcept nogil:
    cdef double result = 0
    for i in range(n):
        result += fabs(x[i])
    return result


cdef double scale_of(const double *x, idx n) noexcept nogil:
    """The power of two that brings the largest modulus near one; 0 if that is extreme."""
    cdef double size = largest(x, n)
    cdef int exponent
    if not 0 < size < INFINITY:
        return 0
    frexp(size, &exponent)
    return ldexp(1, -exponent) if -LARGEST_EXPONENT < exponent < LARGEST_EXPONENT else 0


cdef class ShortSolver:
    """A real Toeplitz matrix, given by its 2n - 1 diagonals, inverted and refined in O(n**2).

    `condition_bound` is inf if the inverse is not good enough for that.
    """

    cdef readonly double condition_bound
    cdef cnp.ndarray storage
    cdef double *t[MATRICES]  # each points at the main diagonal
    cdef double scale, norm
    cdef idx n

    def __cinit__(self, diagonals):
        cdef cnp.ndarray given = cnp.PyArray_FROM_OTF(
            diagonals, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY
        )
        if given.ndim != 1 or given.shape[0] < 3 or given.shape[0] % 2 == 0:
            raise ValueError("expected the 2n - 1 diagonals of a matrix, with n > 1")
        self.n = (given.shape[0] + 1) // 2
        cdef cnp.npy_intp length = 2 * self.n + BLOCK, size = MATRICES * length
        self.storage = cnp.PyArray_ZEROS(1, &size, cnp.NPY_FLOAT64, False)
        cdef idx i
        for i in range(<int>MATRICES):
            self.t[i] = <double *>self.storage.data + i * length + self.n - 1
        cdef cnp.ndarray scratch = self.new_vectors(10)
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            is_definite = self.invert(<double *>given.data + self.n - 1, <double *>scratch.data)
            if not (is_definite or self.passes_probe(<double *>scratch.data)):
                self.condition_bound = INFINITY
            restore_subnormals(mode)

    cdef cnp.ndarray new_vectors(self, idx count):
        cdef cnp.npy_intp size = count * (self.n + BLOCK)
        return cnp.PyArray_ZEROS(1, &size, cnp.NPY_FLOAT64, False)

    cdef bint invert(self, const double *given, double *work) noexcept nogil:
        """Whether the matrix is definite, so that no small leading minor can have spoilt it."""
        cdef idx n = self.n, m = n - 1, sides = 1, k, side, step
        cdef double *t = self.t[<int>MATRIX]
        cdef double *rows = work + 4 * m
        cdef double *rho = work + 8 * m
        self.scale = scale_of(given - m, n + m)
        for k in range(-m, n):
            t[k] = given[k] * self.scale
            if given[k] != given[-k]:
                sides = 2
        for side in range(sides):
            step = 1 - 2 * side
            for k in range(m):
                work[2 * side * m + k] = t[k * step]
                work[(2 * side + 1) * m + k] = t[(k + 1) * step]
        take_steps(work, rows, rho, sides, m)

        # As `Inverse.from_edges`, with each side's predictor P + z Q.
        cdef double *other = rows + 2 * m * (sides - 1)
        cdef double *x = self.t[<int>LOWER_1]
        cdef double *y = self.t[<int>LOWER_2]
        cdef double pivot = t[0]
        for k in range(m):
            pivot *= 1 - rho[k] * rho[(sides - 1) * m + k]
        x[0], self.t[<int>UPPER_1][0] = 1 / pivot, 1
        for k in range(1, n):
            x[k] = (rows[k - 1] + (rows[m + k] if k < m else 0)) / pivot
            y[n - k] = -(other[k - 1] + (other[m + k] if k < m else 0))
            self.t[<int>UPPER_1][-k], self.t[<int>UPPER_2][k - n] = -y[n - k], x[k]
        self.norm = total(t - m, n + m)
        self.condition_bound = self.norm * total(x, n) * (1 + 2 * total(y, n))
        return sides == 1 and largest(rho, m) < 1 and self.condition_bound * DBL_EPSILON < 1e-3

    cdef bint passes_probe(self, double *scratch) noexcept nogil:
        """Whether the inverse nearly solves for a vector with no structure."""
        cdef idx n = self.n, length = n + BLOCK
        cdef unsigned long long state = 1
        memset(scratch, 0, 2 * length * sizeof(double))
        for i in range(n):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            scratch[i] = (state >> 40) / 8388608.0 - 1
        self.subtract_solution(scratch + length, scratch, scratch + 2 * length)
        add_product(scratch, self.t[<int>MATRIX], 1 - n, n - 1, scratch + length, n)
        return largest(scratch, n) <= LARGEST_PROBE_RESIDUAL

    cdef void subtract_solution(self, double *x, const double *b, double *half) noexcept nogil:
        """x -= inv(T) b, so that b + T x is the residual."""
        cdef idx n = self.n
        cdef int lower
        for lower in range(<int>LOWER_1, <int>MATRICES, 2):
            memset(half, 0, (n + BLOCK) * sizeof(double))
            add_product(half, self.t[lower + 1], 1 - n, 0, b, n)
            for i in range(n):
                half[i] = -half[i]
            add_product(x, self.t[lower], 0, n - 1, half, n)

    def solve(self, operand):
        """For one vector. None unless its backward error is small."""
        cdef cnp.ndarray b = cnp.PyArray_FROM_OTF(operand, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
        if b.ndim != 1 or b.shape[0] != self.n:
            raise ValueError(f"expected a vector of length {self.n}")
        cdef cnp.ndarray x = cnp.PyArray_EMPTY(1, b.shape, cnp.NPY_FLOAT64, False)
        cdef cnp.ndarray scratch = self.new_vectors(3)
        cdef double error
        with nogil:
            error = self.refine(<double *>x.data, <double *>b.data, <double *>scratch.data)
        return x if error <= ACCEPTED else None

    cdef double refine(self, double *result, const double *b, double *x) noexcept nogil:
        cdef idx n = self.n
        cdef double *residual = x + n + BLOCK
        cdef double scale = scale_of(b, n), error = INFINITY, previous
        if scale == 0:
            return error
        for i in range(n):
            result[i] = residual[i] = -scale * b[i]
        cdef unsigned mode = flush_subnormals()
        for _ in range(<int>MOST_CORRECTIONS):
            self.subtract_solution(x, residual, residual + n + BLOCK)
            memcpy(residual, result, n * sizeof(double))
            add_product(residual, self.t[<int>MATRIX], 1 - n, n - 1, x, n)
            previous, error = error, largest(residual, n) / (self.norm * largest(x, n) + 1)
            if not DBL_EPSILON < error < previous / 2:
                break
        restore_subnormals(mode)
        for i in range(n):
            result[i] = x[i] * (self.scale / scale)
        return error

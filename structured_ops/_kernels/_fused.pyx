# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False, binding=False
"""Binds the fused convolution. `src/fused/fused.h` describes the method.

A spectrum here is a real array of shape (slots, 2, lanes), in an order that only its layout knows.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_Clear, PyErr_ExceptionMatches
from cpython.ref cimport Py_XDECREF, PyObject
from libc.stdint cimport uintptr_t
from libc.string cimport memset

import threading

import numpy as np
import scipy

cnp.import_array()

cdef extern from "fused.h" nogil:
    ctypedef Py_ssize_t idx
    enum:
        LARGEST_RADIX
        MOST_LEVELS
        CACHE_LINE
    ctypedef enum Mode:
        CONVOLVE, ANALYSE, SYNTHESISE
    ctypedef struct Kernel:
        int lanes, real_size
        void (*separate)(const void *, void *, idx) noexcept nogil
        void (*mix)(const void *, const void *, void *, idx, idx, idx, idx) noexcept nogil
    ctypedef struct Tree "Layout":
        const Kernel *kernel
        idx n, slots, table_size
    ctypedef struct Matrix:
        char *data
        idx rows, row_stride, column_stride
    ctypedef struct Job:
        const Tree *layout
        Mode mode
        Matrix x, y
        idx first_row, columns
        char *spectra
        idx spectrum_stride
        int workers
        char *scratch

    const Kernel *kernel_for(int, idx)
    int plan_layout(Tree *, const idx *, int, int, int)
    int fill_table(Tree *, void *)
    int list_frequencies(const Tree *, idx *)
    void free_layout(Tree *)
    idx scratch_size(const Job *)
    void run_job(const Job *)
    int useful_workers(int, idx)

cdef extern from "Python.h":
    PyObject *try_call "PyObject_Call"(object, object, PyObject *)

cdef extern from "numpy/arrayobject.h":
    object new_view "PyArray_New"(type, int, cnp.npy_intp *, int, void *, void *, int, int, void *)

cdef enum:
    GIL_FREE_SIZE = 2048  # elements; below this, handing over the GIL costs more than the work
    SMALL_RESULT = 4096  # bytes; up to this, a copy from the stack costs less than an aligned view
    SMALL_SCRATCH = 8192
    MOST_WORKERS = 1024

cdef object per_thread = threading.local()
cdef tuple QUESTION = (np.ones(1),)
cdef tuple NO_ERROR = (None, None, None)


cpdef bint backend_is_set() except -1:
    """SciPy does not say; but with its own backend skipped, only the user's can answer a call."""
    try:
        skip, restore, rfft = per_thread.calls
    except AttributeError:
        context = scipy.fft.skip_backend("scipy")  # it works only in the thread that made it
        per_thread.calls = context.__enter__, context.__exit__, scipy.fft.rfft
        skip, restore, rfft = per_thread.calls
    skip()
    try:
        answered = answers(rfft, QUESTION)
    finally:
        restore(*NO_ERROR)
    return answered


cdef bint answers(function, tuple arguments) except -1:
    """By the C API, as a traceback for the refusal would cost more than a short convolution."""
    cdef PyObject *answer = try_call(function, arguments, NULL)
    if answer != NULL:
        Py_XDECREF(answer)
        return True
    if not PyErr_ExceptionMatches(NotImplementedError):
        return -1
    PyErr_Clear()
    return False


def lanes_for(idx row, dtype):
    """The numbers in each vector, for a grid whose last axis has this length."""
    own = np.dtype(dtype)
    return kernel_for(own.itemsize // (2 if own.kind == "c" else 1), row).lanes


cpdef bint is_smooth(idx length, int largest_prime) noexcept:
    cdef idx factor = 2
    while length > 1 and factor <= largest_prime:
        if length % factor:
            factor += 1
        else:
            length //= factor
    return length == 1


cdef cnp.ndarray new_bytes(cnp.npy_intp size):
    """With room to start on a cache line, without which vectors would straddle two."""
    size += CACHE_LINE
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, False)


cdef char *first_line(char *memory) noexcept:
    return memory + (-<uintptr_t>memory & (CACHE_LINE - 1))


cdef cnp.ndarray new_aligned(
    int ndim, cnp.npy_intp *shape, int typenum, idx itemsize, bint fortran
):
    cdef cnp.ndarray memory = new_bytes(cnp.PyArray_MultiplyList(shape, ndim) * itemsize)
    cdef int flags = cnp.NPY_ARRAY_FARRAY if fortran else cnp.NPY_ARRAY_CARRAY
    cdef char *data = first_line(memory.data)
    array = new_view(cnp.ndarray, ndim, shape, typenum, NULL, data, 0, flags, NULL)
    cnp.set_array_base(array, memory)
    return array


cdef Matrix matrix_of(cnp.ndarray array) noexcept:
    cdef idx column_stride = array.strides[1] if array.ndim == 2 else 0
    return Matrix(array.data, array.shape[0], array.strides[0], column_stride)


cdef class Layout:
    """The radices and twiddle factors for one grid and dtype."""

    cdef Tree tree
    cdef cnp.ndarray table
    cdef int typenum, real_typenum
    cdef idx itemsize, spectrum_size
    cdef readonly object dtype
    cdef object __weakref__

    def __cinit__(self, grid, dtype):
        cdef idx lengths[MOST_LEVELS]
        cdef int axes = 0, failed
        self.dtype = np.dtype(dtype)
        if self.dtype.char not in "fdFD" or not self.dtype.isnative:
            raise TypeError(f"no compiled kernel for dtype {self.dtype}")
        size, lengths[0] = 1, 1
        for length in grid:
            if not is_smooth(length, LARGEST_RADIX):
                raise ValueError(f"{length} is not a product of primes up to {LARGEST_RADIX}")
            size *= int(length)
            if size > 2**48:
                raise MemoryError(f"a grid of shape {grid} is too large")
            if length > 1:
                lengths[axes] = length
                axes += 1
        self.typenum, self.itemsize = self.dtype.num, self.dtype.itemsize
        cdef bint is_complex = self.dtype.kind == "c"
        cdef int real_size = self.itemsize // (1 + is_complex)
        self.real_typenum = cnp.NPY_FLOAT32 if real_size == 4 else cnp.NPY_FLOAT64
        if plan_layout(&self.tree, lengths, max(axes, 1), real_size, is_complex):
            raise MemoryError
        self.spectrum_size = self.tree.slots * 2 * self.tree.kernel.lanes * real_size
        self.table = new_bytes(self.tree.table_size * real_size)
        cdef char *table = first_line(self.table.data)
        with nogil:
            failed = fill_table(&self.tree, table)
        if failed:
            raise MemoryError

    def __dealloc__(self):
        free_layout(&self.tree)

    @property
    def n(self):
        return self.tree.n

    @property
    def lanes(self):
        return self.tree.kernel.lanes

    def frequencies(self):
        """Indices into the flattened grid: the frequencies that `spectra` takes, in its order."""
        cdef cnp.ndarray result = np.empty(self.tree.slots * self.tree.kernel.lanes, np.intp)
        if list_frequencies(&self.tree, <idx *>result.data):
            raise MemoryError
        return result

    def spectra(self, values):
        """A spectrum for each row of complex values at the `frequencies`."""
        cdef cnp.ndarray numbers = np.require(values, self.dtype.char.upper(), "CA")
        if numbers.ndim != 2 or numbers.shape[1] != self.tree.slots * self.tree.kernel.lanes:
            raise ValueError("there must be one value for each frequency in each row")
        cdef cnp.ndarray result = self.new_spectra(numbers.shape[0])
        self.tree.kernel.separate(numbers.data, result.data, numbers.shape[0] * self.tree.slots)
        return result

    def analyse(self, x):
        """A spectrum for each column of x, which is first padded with zeros."""
        cdef Job job = self.new_job(ANALYSE)
        operand = self.set_operand(&job, x)
        cdef cnp.ndarray result = self.new_spectra(job.columns)
        job.spectra, job.spectrum_stride = result.data, self.spectrum_size
        self.run(&job)
        return result

    def convolve(self, spectra, x):
        """The cyclic convolution of each column of x, padded with zeros, with its own spectrum."""
        cdef Job job = self.new_job(CONVOLVE)
        operand = self.set_operand(&job, x)
        cdef cnp.ndarray weights = self.checked(spectra, 1)
        if weights.shape[0] != job.columns:
            raise ValueError(f"there must be a spectrum for each of the {job.columns} columns")
        job.spectra, job.spectrum_stride = weights.data, self.spectrum_size
        result = self.set_result(&job, 2, self.tree.n, True)
        self.run(&job)
        return result

    def mix(self, matrix, spectra):
        """At each frequency, the product of an a x b and a b x k matrix, flat in C order."""
        cdef cnp.ndarray entries = self.checked(matrix, 2), x = self.checked(spectra, 1)
        cdef idx rows = entries.shape[0], inner = entries.shape[1]
        if inner == 0 or x.shape[0] % inner:
            raise ValueError(f"cannot divide {x.shape[0]} spectra into {inner} rows")
        cdef idx columns = x.shape[0] // inner
        cdef cnp.ndarray y = self.new_spectra(rows * columns)
        with nogil:
            self.tree.kernel.mix(
                entries.data, x.data, y.data, rows, inner, columns, self.tree.slots
            )
        return y

    def synthesise(self, spectra):
        """The inverse of `analyse`, in C order."""
        cdef cnp.ndarray source = self.checked(spectra, 1)
        cdef Job job = self.new_job(SYNTHESISE)
        job.columns, job.spectra = source.shape[0], source.data
        job.spectrum_stride = self.spectrum_size
        result = self.set_result(&job, 2, self.tree.n, False)
        self.run(&job)
        return result

    cdef cnp.ndarray new_spectra(self, idx count):
        cdef cnp.npy_intp shape[4]
        shape[:] = [count, self.tree.slots, 2, self.tree.kernel.lanes]
        return new_aligned(4, shape, self.real_typenum, self.tree.kernel.real_size, False)

    cdef cnp.ndarray checked(self, spectra, int leading_axes):
        array = cnp.PyArray_FROM_OTF(spectra, self.real_typenum, cnp.NPY_ARRAY_IN_ARRAY)
        if array.shape[leading_axes:] != (self.tree.slots, 2, self.tree.kernel.lanes):
            raise ValueError(f"an array of shape {array.shape} holds no spectra of this layout")
        return array

    cdef Job new_job(self, Mode mode) noexcept:
        cdef Job job
        memset(&job, 0, sizeof(job))
        job.layout, job.mode, job.workers = &self.tree, mode, 1
        return job

    cdef cnp.ndarray set_operand(self, Job *job, operand):
        """The caller must hold the result while the job runs."""
        cdef cnp.ndarray x
        if (
            cnp.PyArray_Check(operand)
            and cnp.PyArray_TYPE(operand) == self.typenum
            and cnp.PyArray_ISNOTSWAPPED(operand)
        ):
            x = operand
        else:
            x = np.asarray(operand).astype(self.dtype, casting="same_kind")
        if not 1 <= x.ndim <= 2 or x.shape[0] > self.tree.n:
            raise ValueError(
                f"expected a vector or a matrix of at most {self.tree.n} rows, "
                f"got shape {np.shape(x)}"
            )
        job.x = matrix_of(x)
        job.columns = x.shape[1] if x.ndim == 2 else 1
        return x

    cdef cnp.ndarray set_result(self, Job *job, int ndim, idx rows, bint fortran):
        cdef cnp.npy_intp shape[2]
        shape[:] = [rows, job.columns]
        cdef cnp.ndarray y
        if rows * job.columns * self.itemsize <= SMALL_RESULT:
            y = cnp.PyArray_EMPTY(ndim, shape, self.typenum, fortran)
        else:
            y = new_aligned(ndim, shape, self.typenum, self.itemsize, fortran)
        job.y = matrix_of(y)
        return y

    cdef int run(self, Job *job) except -1:
        cdef idx size = job.columns * self.tree.n
        if useful_workers(2, size * self.itemsize) > 1:
            job.workers = min(scipy.fft.get_workers(), MOST_WORKERS)
        cdef char on_stack[SMALL_SCRATCH + CACHE_LINE]
        cdef cnp.ndarray scratch
        cdef idx needed = scratch_size(job)
        if needed <= SMALL_SCRATCH:
            job.scratch = first_line(on_stack)
        else:
            scratch = new_bytes(needed)
            job.scratch = first_line(scratch.data)
        if size < GIL_FREE_SIZE:
            run_job(job)
        else:
            with nogil:
                run_job(job)
        return 0


cdef class Convolution:
    """A plan: these rows of the cyclic convolution of an operand, padded with zeros, with a kernel
    that has this spectrum.

    The plan `twin` serves instead for more than `most_columns`, and while the user has set a
    `scipy.fft` backend.
    """

    cdef Layout layout
    cdef cnp.ndarray spectrum
    cdef idx first_row, rows
    cdef object twin
    cdef double most_columns

    def __cinit__(
        self, Layout layout not None, spectrum, twin, most_columns=np.inf, rows=slice(None)
    ):
        span = range(layout.tree.n)[rows]
        if span.step != 1:
            raise ValueError(f"the rows must be adjacent, got {rows}")
        self.layout, self.spectrum = layout, layout.checked(spectrum, 0)
        self.first_row, self.rows = span.start, len(span)
        self.twin, self.most_columns = twin, most_columns

    def __call__(self, operand):
        cdef Job job = self.layout.new_job(CONVOLVE)
        cdef cnp.ndarray x = self.layout.set_operand(&job, operand)
        if job.columns > self.most_columns or backend_is_set():
            return self.twin(x)
        cdef bint fortran = abs(job.x.row_stride) < abs(job.x.column_stride)
        y = self.layout.set_result(&job, x.ndim, self.rows, fortran)
        job.first_row, job.spectra = self.first_row, self.spectrum.data
        self.layout.run(&job)
        return y

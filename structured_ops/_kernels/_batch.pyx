# cython: language_level=3, cdivision=True, auto_pickle=False
"""Binds the kernel for many tridiagonal systems. `portable_batch.py` says what each name computes."""

cimport numpy as cnp
from libc.stdint cimport int64_t as idx, uint8_t
from libc.string cimport memset

from .panels cimport Lines, lines_of

import math

import numpy as np

cnp.import_array()

cdef extern from "batch.h" nogil:
    ctypedef struct Job:
        idx n, count, width
        int periodic, complex_valued
        Lines bands[3]
        Lines x, y
        int multiply
        void *panels
        char *factors
        idx pitch
        uint8_t *pivoted
        int is_factorised
        double *bounds
        void *mantissas
        double *exponents

    int LANES, PANELS
    int FIELDS(int half_width)
    void run_job(const Job *)


cdef class Systems:
    cdef Job template
    cdef tuple bands, shape
    cdef object wide
    cdef cnp.ndarray factors, pivoted

    def __cinit__(self, bands, bint periodic):
        lower, diag, upper = self.bands = tuple([band.view() for band in bands])
        self.shape, self.wide = diag.shape, np.promote_types(diag.dtype, np.float64)
        if not self.shape or not self.shape[-1]:
            raise ValueError(f"the bands must have one or more rows, got shape {self.shape}")
        memset(&self.template, 0, sizeof(Job))
        self.template.n, self.template.count = self.shape[-1], math.prod(self.shape[:-1])
        # With few systems, most of a wide tile would be scratch space for nothing.
        self.template.width = LANES if self.template.count >= LANES // 2 else 1
        self.template.periodic, self.template.complex_valued = periodic, self.wide.kind == "c"
        for t in range(3):
            self.template.bands[t] = self.checked(self.bands[t])

    cdef Lines checked(self, cnp.ndarray array) except *:
        dtype, shape = array.dtype, (<object>array).shape
        if dtype.char not in "fdFD" or dtype.kind != self.wide.kind or not dtype.isnative:
            raise TypeError(f"no compiled kernel for {dtype} beside {self.wide}")
        if shape != self.shape:
            raise ValueError(f"expected shape {self.shape}, got {shape}")
        if not cnp.PyArray_ISALIGNED(array):
            raise ValueError("the arrays must be aligned")
        return lines_of(array)

    cdef Job mapping(self, cnp.ndarray x, cnp.ndarray out) except *:
        cdef Job job = self.template
        job.x, job.y = self.checked(x), self.checked(out)
        if not cnp.PyArray_ISWRITEABLE(out):
            raise ValueError("the output must be writeable")
        return job

    cdef cnp.ndarray room(self, idx size):
        """Scratch space that starts on a cache line."""
        spare = np.empty(size * self.wide.itemsize + 64, np.uint8)
        return spare[-spare.ctypes.data % 64 :]

    cdef idx factor_size(self):
        return (self.template.n + 2) * FIELDS(1 + self.template.periodic) * self.template.width

    cdef run(self, Job job):
        cdef idx size = PANELS * job.n * job.width
        cdef cnp.ndarray scratch = self.room(size + self.factor_size())
        job.panels = cnp.PyArray_DATA(scratch)
        if job.factors == NULL:
            job.factors = <char *>job.panels + size * <idx>self.wide.itemsize
        with nogil:
            run_job(&job)

    cdef run_for_bounds(self, Job job):
        cdef cnp.ndarray bounds = np.empty(self.shape[:-1])
        job.bounds, job.is_factorised = <double *>cnp.PyArray_DATA(bounds), False
        job.factors, job.pitch, job.pivoted = NULL, 0, NULL
        self.run(job)
        return bounds

    def product(self, cnp.ndarray x not None, cnp.ndarray out not None):
        cdef Job job = self.mapping(x, out)
        job.multiply, job.is_factorised = True, False
        job.pitch, job.pivoted = 0, NULL
        self.run(job)

    def solve(self, cnp.ndarray b not None, cnp.ndarray out not None, bint with_bounds=False):
        cdef Job job = self.mapping(b, out)
        return self.run_for_bounds(job) if with_bounds and not job.is_factorised else self.run(job)

    def bounds(self):
        return self.run_for_bounds(self.template)

    def slogdet(self):
        cdef cnp.ndarray mantissas = np.empty(self.shape[:-1], self.wide)
        cdef cnp.ndarray exponents = np.empty(self.shape[:-1])
        cdef Job job = self.template
        job.mantissas = cnp.PyArray_DATA(mantissas)
        job.exponents = <double *>cnp.PyArray_DATA(exponents)
        self.run(job)
        is_regular = np.isfinite(mantissas)  # the reciprocal of a zero pivot is not
        mantissas = np.where(is_regular, mantissas, 1)
        sizes = np.abs(mantissas)
        logarithm = np.where(is_regular, -exponents * math.log(2) - np.log(sizes), -np.inf)
        return np.where(is_regular, mantissas.conj() / sizes, 0), logarithm

    def factorised(self):
        cdef Systems kept = Systems(self.bands, self.template.periodic)
        cdef Job *job = &kept.template
        cdef idx tiles = (job.count + job.width - 1) // job.width
        kept.factors, kept.pivoted = self.room(tiles * self.factor_size()), np.empty(tiles, np.uint8)
        job.factors = <char *>cnp.PyArray_DATA(kept.factors)
        job.pitch = self.factor_size() * self.wide.itemsize
        job.pivoted = <uint8_t *>cnp.PyArray_DATA(kept.pivoted)
        kept.run(kept.template)
        job.is_factorised = True
        return kept

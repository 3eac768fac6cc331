# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Binds the C kernels. `portable.py` has the same names, and says what each computes."""

cimport cython
cimport numpy as cnp
from libc.math cimport ldexp
from libc.stdint cimport int64_t as idx, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from .panels cimport Lines, empty_panel, fill_panel, lines_of, locate

import math

import numpy as np

cnp.import_array()

cdef extern from "kernels.h":
    ctypedef struct Tap:
        idx number, shift

    ctypedef struct Kernels:
        void (*stencil)(const void *, void *, idx, idx, idx, const void *, const Tap *,
                        idx) noexcept nogil
        void (*tridiagonal)(const void *, void *, idx, idx, const void *, idx,
                            const void *) noexcept nogil
        void (*sweep)(const void *, idx, void *, idx, idx, idx, const void *, void *) noexcept nogil
        void (*two_sweeps)(const void *, void *, void *, idx, const void *, void *) noexcept nogil
        void (*substitute)(const void *, void *, idx, idx, const void *,
                           const uint8_t *) noexcept nogil
        void (*add_scaled)(void *, const void *, idx, const void *) noexcept nogil
        void (*moments)(const void *, idx, double *) noexcept nogil
        void (*prefix_sum)(const void *, void *, idx, const double *) noexcept nogil
        void (*difference)(const void *, void *, idx, const double *) noexcept nogil
        void (*join_tables)(const void *, const void *, void *, idx, idx) noexcept nogil

    const Kernels **KERNELS
    int SHORT_PERIOD
    const char *c_instruction_set "instruction_set"()

cdef extern from "doubled.h":
    ctypedef struct Pair:
        double high, low

    ctypedef struct Disc:
        Pair re, im
        double error
        idx exponent

    double disc_size(Disc)
    bint disc_is_zero(Disc)
    Disc disc_scaled(Disc, double)
    Disc disc_normalised(Disc)
    Disc disc_sum(Disc, Disc)
    Disc disc_product(Disc, Disc)
    Disc disc_reciprocal(Disc)

# Below this many elements, handing over the GIL costs more than the work.
cdef idx GIL_FREE_SIZE = 2048
# Short lines of a grid go to the stencil kernel together, about this many elements at a time.
cdef idx BATCH_SIZE = 2048
cdef object EXACT_IN_FLOAT = 2**53
# A panel of lines has up to this many bytes, so as to stay in the cache, and these many lines.
cdef idx PANEL_BYTES = 2**17
cdef enum:
    NARROW_PANEL = 64
    WIDE_PANEL = 512

_TYPES = [cnp.NPY_FLOAT32, cnp.NPY_FLOAT64, cnp.NPY_COMPLEX64, cnp.NPY_COMPLEX128]


def instruction_set():
    return c_instruction_set().decode()


cdef const Kernels *kernels_for(cnp.ndarray array) except NULL:
    if cnp.PyArray_TYPE(array) not in _TYPES or not cnp.PyArray_ISNOTSWAPPED(array):
        raise TypeError(f"no compiled kernel for dtype {array.dtype}")
    return KERNELS[_TYPES.index(cnp.PyArray_TYPE(array))]


cdef char *zeroed(idx size) except NULL nogil:
    cdef char *memory = <char *>calloc(size, 1)
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef class _Plan:
    """Maps an array of shape (n,) or (n, k), in any layout, to a new one."""

    cdef const Kernels *kernels
    cdef cnp.ndarray values
    cdef char *data
    cdef idx n, itemsize
    cdef int typenum
    cdef bint needs_columns  # whether `run` takes one column only
    cdef bint is_sweep  # whether it goes over its rows more than once, each after the one before
    cdef bint works_in_place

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

    def along(self, cnp.ndarray x not None, cnp.ndarray out not None):
        """Map the lines along the last axis, in any layout. `out` is `x`, or shares nothing."""
        shape = (<object>x).shape
        if shape != (<object>out).shape or shape[len(shape) - 1 :] != (self.n,):
            raise ValueError(f"expected lines of {self.n}, got {shape} and {(<object>out).shape}")
        if x.dtype != self.values.dtype or out.dtype != self.values.dtype:
            raise TypeError(f"expected dtype {self.values.dtype}, got {x.dtype} and {out.dtype}")
        if not cnp.PyArray_ISALIGNED(x) or not cnp.PyArray_ISBEHAVED(out):
            raise ValueError("the arrays must be aligned, and the output writeable")
        cdef const char *source = <char *>cnp.PyArray_DATA(x)
        cdef char *target = <char *>cnp.PyArray_DATA(out)
        cdef idx count = cnp.PyArray_SIZE(x) // self.n, k = columns_in_block(x)
        if not count:
            return
        if (k and k == columns_in_block(out) and (self.works_in_place or source != target)
                and self.suits(k, count)):
            with nogil:
                self.run_blocks(source, target, count // k, k)
        else:
            self.run_panels(lines_of(x), lines_of(out), count, k >= NARROW_PANEL)

    cdef bint suits(self, idx k, idx count) noexcept:
        """Whether blocks of k columns are as well left where they are."""
        cdef idx line = self.n * self.itemsize
        if self.needs_columns:
            return k == 1
        if not self.is_sweep or count < 8 or line > PANEL_BYTES // 8:
            return True
        return k >= 16 and k * line <= PANEL_BYTES

    cdef run_panels(self, Lines x, Lines y, idx count, bint are_adjacent):
        cdef char *starts[WIDE_PANEL]
        cdef idx line = self.n * self.itemsize, first = 0
        cdef idx width = min(PANEL_BYTES // line, WIDE_PANEL if are_adjacent else NARROW_PANEL)
        width = width - width % 16 or min(16, count // 16)
        width = 1 if self.needs_columns else max(1, min(width, count))
        cdef cnp.ndarray scratch = np.empty((2 - self.works_in_place) * width * line + 64, np.uint8)
        cdef char *panel = <char *>cnp.PyArray_DATA(scratch)
        panel += -<size_t>panel % 64  # to the start of a cache line
        cdef char *result = panel if self.works_in_place else panel + width * line
        with nogil:
            while first < count:
                width = min(width, count - first)
                locate(&x, first, width, width, starts)
                fill_panel(panel, width, &x, starts, width)
                self.run(panel, result, width)
                locate(&y, first, width, width, starts)
                empty_panel(result, width, &y, starts, width)
                first += width


cdef idx columns_in_block(cnp.ndarray x) noexcept:
    """k, if the lines in turn are the columns of C-ordered blocks of shape (n, k); or else 0."""
    cdef int axis, last = cnp.PyArray_NDIM(x) - 1
    cdef idx itemsize = cnp.PyArray_ITEMSIZE(x), n = x.shape[last], step = itemsize, k = 0
    for axis in range(last - 1, -2, -1):
        if not k and (n == 1 or x.strides[last] == step):
            k, step = step // itemsize, step * n
        if axis >= 0 and x.shape[axis] > 1:
            if x.strides[axis] != step:
                return 0
            step *= x.shape[axis]
    return k


cdef class GridStencil(_Plan):
    # One row for each axis: its length, the rows in a step along it, whether it wraps, and then
    # the offset of each tap.
    cdef idx[:, ::1] axes

    def __cinit__(self, values, offsets, grid, wraps):
        if not 0 < len(offsets) == np.size(values):
            raise ValueError("a stencil needs one value for each offset, and at least one")
        if min(grid, default=0) < 1:
            raise ValueError(f"a grid needs one or more axes, none of them empty, got {grid}")
        step, axes = math.prod(map(int, grid)), []
        self.hold(values, step)
        for size, wrap, *along in zip(grid, wraps, *offsets, strict=True):
            step //= size
            along = [at % size if wrap else max(-size, min(at, size)) for at in along]
            axes.append([size, step, wrap, *along])
        self.axes = np.array(axes, dtype=np.int64)

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        cdef idx t, count = self.axes.shape[1] - 3
        cdef Tap *taps = <Tap *>zeroed((self.axes.shape[0] + 1) * count * sizeof(Tap))
        for t in range(count):
            taps[t].number = t
        self.walk(0, x, y, k, 1, taps, count)
        free(taps)
        return 0

    cdef void walk(self, idx axis, const char *x, char *y, idx k, idx lines, Tap *taps,
                   idx count) noexcept nogil:
        """Cut an axis into runs in which no tap crosses an end, and hand each to the next axis.

        `taps` are those that the axes before have left inside the grid. Free space follows them.
        """
        cdef idx size = self.axes[axis, 0], step = self.axes[axis, 1] * k
        cdef idx axes_left = self.axes.shape[0] - 1 - axis, width = step * self.itemsize
        cdef idx batch = max(1, BATCH_SIZE // step) if axes_left == 1 else 1
        cdef idx start = 0, stop, t, offset, inside
        cdef Tap *kept = taps + count
        while start < size:
            stop, inside = size, 0
            for t in range(count):
                offset = self.axes[axis, 3 + taps[t].number]
                if start + offset < 0:
                    stop = min(stop, -offset)
                    continue
                if start + offset < size:
                    stop = min(stop, size - offset)
                elif self.axes[axis, 2]:
                    offset -= size
                else:
                    continue
                kept[inside] = Tap(taps[t].number, taps[t].shift + offset * step)
                inside += 1
            if not axes_left:
                self.kernels.stencil(x + start * width, y + start * width, (stop - start) * step,
                                     lines, size * step, self.data, kept, inside)
            while axes_left and start < stop:
                self.walk(axis + 1, x + start * width, y + start * width, k,
                          min(batch, stop - start), kept, inside)
                start += batch
            start = stop


def Stencil(values, offsets, n):
    return GridStencil(values, [(offset,) for offset in offsets], (n,), (True,))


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
        self.is_sweep = self.works_in_place = True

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
        self.is_sweep = True
        self.works_in_place = all([source == target for source, target in stages[0].legs])

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        cdef idx call, stage, write, first, row = k * self.itemsize
        cdef const idx *leg
        cdef const char *values
        cdef char *state = zeroed(4 * row)
        cdef char *discard = state + 3 * row
        for call in range(self.calls.shape[0]):
            stage, write, first = self.calls[call, 0], self.calls[call, 1], self.calls[call, 2]
            leg = &self.calls[call, 3]
            values = self.data + 4 * stage * self.itemsize
            if first and write:
                memcpy(discard, state, row)
                memset(state, 0, row)
                self.kernels.add_scaled(state, discard, k, values + 3 * self.itemsize)
            elif first:
                memset(state, 0, 3 * row)
            self.kernels.sweep(
                (<const char *>y if stage else x) + leg[1] * row, leg[2] * k,
                y + leg[3] * row if write else discard, leg[4] * k if write else 0,
                leg[0], k, values, state,
            )
        free(state)
        return 0


cdef class OpposedSweeps(_Plan):
    """The sweep down follows the sweep up a tile behind, while its rows are still in the cache."""

    cdef idx tail, head, wrap, overlap, tile

    def __cinit__(self, sweeps, idx n, dtype):
        gain, a, b, tail, head, wrap, self.overlap, self.tile = sweeps
        self.tail, self.head, self.wrap = tail.rows, head.rows, wrap.rows
        if not all([0 <= rows <= n for rows in (self.tail, self.head, self.wrap, self.overlap)]):
            raise ValueError("a sweep runs outside the vector")
        if self.tile < max(2, self.wrap) or self.tile % 2:
            raise ValueError("a tile must be even, and hold the rows that wrap round")
        values = [gain, a, 0, 1, b, 0, gain, b, 0, tail.weight, head.weight, wrap.weight]
        self.hold(np.array(values, dtype=dtype), n)
        self.is_sweep = self.works_in_place = True

    cdef inline const char *value(self, idx number) noexcept nogil:
        return self.data + number * self.itemsize

    cdef void gather(self, char *total, const char *x, idx step, idx rows, idx k,
                     idx coefficients, idx weight, char *scratch) noexcept nogil:
        """Add to `total` a multiple of the state that a sweep from rest ends in."""
        if rows:
            memset(scratch, 0, 3 * k * self.itemsize)
            self.kernels.sweep(x, step * k, scratch + 3 * k * self.itemsize, 0, rows, k,
                               self.value(coefficients), scratch)
            self.kernels.add_scaled(total, scratch, k, self.value(weight))

    cdef int run(self, const char *x, char *y, idx k) except -1 nogil:
        cdef idx n = self.n, row = k * self.itemsize
        cdef char *up = zeroed(11 * row)
        cdef char *down = up + 3 * row
        cdef char *beyond = up + 6 * row
        cdef char *scratch = up + 7 * row
        cdef idx risen = min(n, self.tile + self.overlap), finished = 0, rows, both, top
        cdef char *z

        self.gather(up, x + (n - self.tail) * row, 1, self.tail, k, 0, 9, scratch)
        self.gather(up, x + (self.head - 1) * row, -1, self.head, k, 6, 10, scratch)
        self.kernels.sweep(x, k, y, k, risen, k, self.value(0), up)
        self.gather(beyond, y + (self.wrap - 1) * row, -1, self.wrap, k, 3, 11, scratch)
        while risen < n:
            memset(down, 0, row)
            self.kernels.sweep(y + (risen - 1) * row, -k, scratch, 0, self.overlap, k,
                               self.value(3), down)
            top, rows = risen - self.overlap, min(self.tile, n - risen)
            both = rows - rows % 2 if k == 1 else 0
            if both:
                self.kernels.two_sweeps(x + risen * row, y + risen * row, y + (top - 1) * row,
                                        both, self.value(0), up)
            z = y + (top - both - 1) * row
            self.kernels.sweep(z, -k, z, -k, top - both - finished, k, self.value(3), down)
            self.kernels.sweep(x + (risen + both) * row, k, y + (risen + both) * row, k,
                               rows - both, k, self.value(0), up)
            finished, risen = top, risen + rows
        memcpy(down, beyond, row)
        z = y + (n - 1) * row
        self.kernels.sweep(z, -k, z, -k, n - finished, k, self.value(3), down)
        free(up)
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


def join_tables(coarse, fine, cnp.ndarray y not None):
    cdef const Kernels *kernels = kernels_for(y)
    if y.ndim != 2 or not cnp.PyArray_ISCARRAY(y):
        raise ValueError("the output must be an aligned, writeable 2-D array in C order")
    cdef idx rows = y.shape[0], width = y.shape[1]
    if coarse.shape != (rows, 4) or fine.shape != (3, width):
        raise ValueError(f"the tables must have shapes ({rows}, 4) and (3, {width})")
    cdef cnp.ndarray left = np.array(coarse, y.dtype, order="C")
    cdef cnp.ndarray right = np.array(fine, y.dtype, order="C")
    with nogil:
        kernels.join_tables(
            cnp.PyArray_DATA(left), cnp.PyArray_DATA(right), cnp.PyArray_DATA(y), rows, width
        )


cdef Disc to_disc(number) except *:
    if type(number) is Doubled:
        return (<Doubled>number).disc
    cdef Disc disc = Disc(Pair(0, 0), Pair(0, 0), 0, 0)
    if type(number) is float or (type(number) is int and -EXACT_IN_FLOAT < number < EXACT_IN_FLOAT):
        disc.re.high = number
        return disc_normalised(disc)
    if isinstance(number, (float, complex, np.inexact)):
        disc.re.high, disc.im.high = number.real, number.imag
        return disc_normalised(disc)
    top, bottom = int(number.numerator), int(number.denominator)
    if bottom != 1:
        return disc_product(to_disc(top), disc_reciprocal(to_disc(bottom)))
    if top.bit_length() > 53:
        disc.exponent = max(top.bit_length() - 106, 0)
        top >>= <object>disc.exponent
        disc.re.low, disc.error = top - int(float(top)), disc.exponent > 0
    disc.re.high = top
    return disc_normalised(disc)


cdef Doubled from_disc(Disc disc):
    cdef Doubled result = Doubled.__new__(Doubled)
    result.disc = disc
    return result


@cython.final
@cython.freelist(16)
cdef class Doubled:
    """A number with an error bound. Its twin is `Ball`, which has any precision and is far slower."""

    cdef Disc disc

    def __init__(self, number):
        self.disc = to_disc(number)

    def __bool__(self):
        return not disc_is_zero(self.disc)

    def __neg__(self):
        return from_disc(disc_scaled(self.disc, -1))

    def conjugate(self):
        cdef Disc disc = self.disc
        disc.im = Pair(-disc.im.high, -disc.im.low)
        return from_disc(disc)

    def __add__(self, other):
        return from_disc(disc_sum(self.disc, to_disc(other)))

    def __radd__(self, other):
        return from_disc(disc_sum(self.disc, to_disc(other)))

    def __sub__(self, other):
        return from_disc(disc_sum(self.disc, disc_scaled(to_disc(other), -1)))

    def __rsub__(self, other):
        return -self + other

    def __mul__(self, other):
        return from_disc(disc_product(self.disc, to_disc(other)))

    def __rmul__(self, other):
        return from_disc(disc_product(self.disc, to_disc(other)))

    def __floordiv__(self, other):
        return from_disc(disc_product(self.disc, disc_reciprocal(to_disc(other))))

    def __pow__(self, p, modulus):
        if p < 0:
            raise ValueError(f"the exponent must not be negative, got {p}")
        cdef Disc result = to_disc(1)
        for bit in bin(p)[2:]:
            result = disc_product(result, result)
            if bit == "1":
                result = disc_product(result, self.disc)
        return from_disc(result)

    def is_known_to(self, int bits):
        return ldexp(self.disc.error, bits) <= disc_size(self.disc)

    def polar(self):
        """The sign and the log of the modulus."""
        leading = 2 * complex(self.disc.re.high, self.disc.im.high)
        if not leading:
            return 0j, -math.inf
        size = abs(leading)
        return leading / size, math.log(size) + (self.disc.exponent - 1) * math.log(2)

    def __complex__(self):
        cdef int exponent = max(-4000, min(self.disc.exponent, 4000))
        return complex(ldexp(self.disc.re.high, exponent), ldexp(self.disc.im.high, exponent))

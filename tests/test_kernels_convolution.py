"""The fused convolution against the definition, on both sides of each of its thresholds."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from numpy.testing import assert_array_equal

import structured_ops as so
from structured_ops._arrays import Space
from structured_ops._kernels import convolution, layouts

fused = pytest.importorskip("structured_ops._kernels._fused")

every_dtype = pytest.mark.parametrize("dtype", [np.dtype(code) for code in "fdFD"], ids=str)
DOUBLE = np.dtype(float)


@pytest.fixture(params=["compiled", "portable"])
def kernels(request, monkeypatch):
    for module in (convolution, layouts):
        monkeypatch.setattr(module, "fused", fused if request.param == "compiled" else None)
    return request.param


compiled_only = pytest.mark.parametrize("kernels", ["compiled"], indirect=True)


def numbers(shape, dtype=DOUBLE, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, shape)
    return (x + 1j * rng.uniform(-1, 1, shape) if dtype.kind == "c" else x).astype(dtype)


def assert_close(got, want, dtype, eps=8):
    assert got.dtype == dtype and got.shape == want.shape
    assert np.linalg.norm(got - want) <= eps * np.finfo(dtype).eps * np.linalg.norm(want)


def no_twin(x):
    raise AssertionError("the compiled convolution should have served")


def few_taps(grid, dtype):
    """A kernel with taps at random places, and its product by the definition."""
    places = np.random.default_rng(1).integers(grid, size=(3, len(grid)))
    kernel, taps = np.zeros(grid, complex), numbers(3, dtype, seed=2).astype(complex)
    np.add.at(kernel, tuple(places.T), taps)

    def multiply(x):
        cells, axes = x.reshape(*grid, *x.shape[1:]), range(len(grid))
        terms = (t * np.roll(cells, p, tuple(axes)) for t, p in zip(taps, places, strict=True))
        return sum(terms).reshape(x.shape)

    return kernel, multiply


def compiled_plan(kernel, dtype, **options):
    layout = fused.Layout(kernel.shape, dtype)
    spectrum = layouts.arranged(layout, np.fft.fftn(kernel).ravel())
    return fused.Convolution(layout, spectrum, no_twin, **options)


@every_dtype
def test_every_short_length(dtype):
    for n in [n for n in range(1, 270) if fused.is_smooth(n, 31)]:
        c, x = numbers(n, dtype).astype(complex), numbers(n, dtype, seed=1)
        assert_close(compiled_plan(c, dtype)(x), scipy.linalg.circulant(c) @ x, dtype)


# Round the size of a tile and that of reversed planes, at each width of vector, and with tiles
# that are parts of a row, whole rows, and no whole number of groups.
LONG = [(2**k,) for k in range(9, 18)] + [(3000,), (3**8,), (2 * 5**5,), (4 * 7**4,), (44100,)]
LONG += [(31 * 29 * 8,), (3 * 2**15,)]
GRIDS = [
    (2, 2),
    (1, 8),
    (8, 1),
    (1, 1),
    (6, 10),
    (9, 7),
    (5, 1, 8),
    (2, 4096),
    (4096, 2),
    (3, 3000),
]
GRIDS += [(64, 64), (128, 512), (100, 100), (30, 30, 30), (16, 32, 8), (13, 22, 12), (4, 3, 5, 8)]


@every_dtype
@pytest.mark.parametrize("grid", LONG + GRIDS, ids=str)
def test_long_vectors_and_grids(grid, dtype):
    (kernel, multiply), x = few_taps(grid, dtype), numbers(math.prod(grid), dtype)
    assert_close(compiled_plan(kernel, dtype)(x), multiply(x), dtype)
    layout = fused.Layout(grid, dtype)
    spectrum = layout.analyse(x)
    assert_close(layout.synthesise(spectrum)[:, 0], x, dtype)
    ordered = np.fft.fftn(x.reshape(grid).astype(complex)).ravel()
    used = spectrum[0].any(axis=1, keepdims=True)
    assert_close(spectrum[0], layouts.arranged(layout, ordered) * used, spectrum.dtype)


def unaligned(x):
    buffer = np.empty(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    buffer[...] = x
    return buffer


def in_records(x):
    """The first column is aligned, and the others are not."""
    columns = x.reshape(len(x), -1).T
    records = np.zeros(len(columns), [("column", x.dtype, len(x)), ("gap", np.uint8)])
    records["column"] = columns
    return records["column"].T.reshape(x.shape)


def read_only(x):
    return np.frombuffer(x.tobytes(), x.dtype).reshape(x.shape)


ARRANGEMENTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    unaligned,
    in_records,
    read_only,
    lambda x: np.repeat(x, 2, axis=0)[::2],
    lambda x: np.flip(np.flip(x).copy()),
    lambda x: np.broadcast_to(x[:1], x.shape),
    lambda x: x.astype(x.dtype.newbyteorder()),
]


@every_dtype
@pytest.mark.parametrize("n", [1, 6, 45, 256, 520, 1040])
def test_operands_in_any_arrangement(n, dtype):
    kernel, multiply = few_taps((n,), dtype)
    plan = compiled_plan(kernel, dtype)
    for columns in [(), (0,), (1,), (2,), (8,), (17,), (33,)]:
        for arrange in ARRANGEMENTS if columns != (0,) else [np.asarray]:
            x = arrange(numbers((n, *columns), dtype))
            before = x.copy()
            want, got = multiply(x), plan(x)
            assert got.dtype == dtype and got.shape == x.shape and got.flags.writeable
            assert np.linalg.norm(got - want) <= 16 * np.finfo(dtype).eps * np.linalg.norm(x)
            assert_array_equal(x, before)


def test_columns_too_long_for_a_whole_panel():
    layout, x = fused.Layout((2**19,), DOUBLE), numbers((2**19, 10))
    shift = fused.Convolution(layout, layouts.analysed(layout, np.array([0, 1.0])), no_twin)
    assert_close(shift(x), np.roll(x, 1, axis=0), DOUBLE)


def test_the_result_has_the_order_of_the_operand():
    plan, x = compiled_plan(numbers(256), DOUBLE), numbers((256, 5))
    assert plan(x).flags.c_contiguous and plan(np.asfortranarray(x)).flags.f_contiguous


@every_dtype
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", [slice(None), slice(7), slice(100, 900), slice(5, 5)], ids=str)
def test_padding_and_windows(rows, order, dtype):
    (kernel, multiply), x = few_taps((960,), dtype), numbers((401, 3), dtype).copy(order)
    want = multiply(np.pad(x, [(0, 559), (0, 0)]))[rows]
    assert_close(compiled_plan(kernel, dtype, rows=rows)(x), want, dtype)


@pytest.mark.parametrize(
    "grid, columns, code",
    [
        ((2**17 - 2**12,), (), "d"),
        ((2**17,), (), "d"),
        ((2**20,), (), "d"),
        ((10**6,), (), "f"),
        ((3**11,), (), "D"),
        ((512, 512), (), "F"),
        ((2, 2**17), (), "d"),
        ((2**17,), (3,), "d"),
        ((2**18,), (2,), "d"),
        ((2**12,), (67,), "d"),
    ],
    ids=str,
)
def test_workers_change_no_bit(grid, columns, code):
    dtype = np.dtype(code)
    layout, x = fused.Layout(grid, dtype), numbers((math.prod(grid), *columns), dtype)
    spectra = layout.analyse(x)
    plan = fused.Convolution(layout, spectra[0], no_twin)
    want = plan(x), spectra, layout.synthesise(spectra)
    for workers in (2, 3, 4):
        with scipy.fft.set_workers(workers):
            got = plan(x), layout.analyse(x), layout.synthesise(spectra)
        assert all(map(np.array_equal, got, want))


def test_threads_share_a_plan():
    plan, sides = compiled_plan(numbers(6000), DOUBLE), numbers((64, 6000, 2))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(plan, sides)), list(map(plan, sides)))


def test_bad_arguments():
    layout = fused.Layout((64,), DOUBLE)
    spectra = layout.analyse(np.ones((64, 3)))
    plan = fused.Convolution(layout, spectra[0], no_twin)
    for error, message, call in [
        (ValueError, "primes", lambda: fused.Layout((37,), DOUBLE)),
        (ValueError, "primes", lambda: fused.Layout((4, 0), DOUBLE)),
        (MemoryError, "too large", lambda: fused.Layout((2**40, 2**40), DOUBLE)),
        (TypeError, "dtype", lambda: fused.Layout((8,), int)),
        (ValueError, "at most 64 rows", lambda: plan(np.ones(65))),
        (ValueError, "vector or a matrix", lambda: plan(np.ones((64, 1, 1)))),
        (TypeError, "cast", lambda: plan(np.ones(64, complex))),
        (ValueError, "each frequency", lambda: layout.spectra(np.ones((1, 3)))),
        (ValueError, "no spectra", lambda: layout.synthesise(spectra[:, 1:])),
        (ValueError, "for each of", lambda: layout.convolve(spectra[:1], np.ones((1, 2)))),
        (ValueError, "cannot divide", lambda: layout.mix(spectra[None, :2], spectra)),
        (ValueError, "adjacent", lambda: compiled_plan(np.ones(8), DOUBLE, rows=slice(0, 8, 2))),
    ]:
        with pytest.raises(error, match=message):
            call()


@every_dtype
@pytest.mark.parametrize("n", [1, 6, 64, 240])
@pytest.mark.parametrize("order", "CF")
def test_each_column_with_its_own_kernel(n, dtype, order):
    layout, kernels, x = (
        fused.Layout((n,), dtype),
        numbers((n, 5), dtype),
        numbers((n, 5), dtype, 1),
    )
    spectra = layouts.arranged(layout, np.fft.fft(kernels.astype(complex), axis=0))
    want = [scipy.linalg.circulant(c) @ column for c, column in zip(kernels.T, x.T, strict=True)]
    assert_close(layout.convolve(spectra, np.asarray(x, order=order)), np.transpose(want), dtype)


# The plans that the families use


@every_dtype
@pytest.mark.parametrize(
    "grid",
    [(1,), (2,), (3,), (60,), (64,), (127,), (131,), (243,), (509,), (521,), (9, 15), (8, 37)],
)
def test_products_and_solves(grid, dtype, kernels):
    n, (kernel, multiply) = math.prod(grid), few_taps(grid, dtype)
    kernel.flat[0] += 6
    spectrum, space = np.fft.fftn(kernel), Space(dtype)
    product, solve = (convolution.convolver(spectrum, space, flag) for flag in (False, True))
    for columns in [(), (4,), (5,), (32,), (33,)]:
        x = numbers((n, *columns), dtype)
        b = multiply(x) + 6 * x.astype(complex)
        assert_close(product(x), b, dtype)
        assert_close(solve(space.narrow(b)), x, dtype)


@compiled_only
def test_which_grids_are_compiled(kernels):
    def is_compiled(*grid):
        return layouts.layout_for(grid, Space(DOUBLE)) is not None

    assert is_compiled(7 * 27) and not is_compiled(11 * 27)
    assert is_compiled(1, 27, 1) and not is_compiled(9, 27)
    for unit in (2, 4):
        primes = {1: (7, 11), 2: (13, 17), 4: (31, 37)}[fused.lanes_for(unit, DOUBLE)]
        assert [is_compiled(unit * prime) for prime in primes] == [True, False]


@compiled_only
@pytest.mark.parametrize("n, is_kept", [(2**16, True), (2**17, False)])
def test_only_small_layouts_outlive_their_plans(n, is_kept, kernels):
    layout = layouts.layout_for((n, 1), Space(DOUBLE))
    assert layouts.layout_for((n, 1), Space(DOUBLE)) is layout
    del layout
    assert (((n, 1), DOUBLE) in layouts._layouts) == is_kept


@every_dtype
@pytest.mark.parametrize("n", [1, 2, 3, 17, 200])
def test_linear_convolutions(n, dtype, kernels):
    space, (c, r), x = Space(dtype), numbers((2, n, 2), dtype), numbers((n, 3), dtype, seed=1)
    c, r = (space.working.asarray(part) for part in (c, r))
    lower = [np.tril(scipy.linalg.toeplitz(column)) for column in c.T]
    upper = [np.tril(scipy.linalg.toeplitz(row)).T for row in r.T]
    wrapped = np.triu(scipy.linalg.circulant(c[:, 0]), 1)
    for plan, matrix in [
        (convolution.linear_convolver(c[:, 0], 2 * n - 1, space, slice(n)), lower[0]),
        (convolution.folded_convolver(c[:, 0], -0.5, space), lower[0] - 0.5 * wrapped),
        (convolution.triangular_products(c, r, space), lower[0] @ upper[0] + lower[1] @ upper[1]),
    ]:
        assert_close(plan(x), matrix @ x, dtype, eps=16)
        assert_close(plan(x[:, 0]), matrix @ x[:, 0], dtype, eps=16)


@every_dtype
@pytest.mark.parametrize("m", [1, 2, 3, 37, 40, 360])
def test_blocks(m, dtype, kernels):
    first, second = (numbers((m, *shape), dtype).astype(complex) for shape in [(3, 2), (4, 3)])
    plan = convolution.block_convolver(np.fft.fft(first, axis=0)[None], Space(dtype))
    both = convolution.block_convolver(
        [np.fft.fft(b, axis=0) for b in (first, second)], Space(dtype)
    )

    def multiply(blocks, x):
        return sum(block @ np.roll(x, shift, axis=0) for shift, block in enumerate(blocks))

    for columns in (1, 5):
        x = numbers((m, 2, columns), dtype, seed=1)
        assert_close(plan(x), multiply(first, x), dtype, eps=16)
        assert_close(both(x), multiply(second, multiply(first, x)), dtype, eps=16)


@every_dtype
@pytest.mark.parametrize("grid", [(256,), (360,), (243,), (16, 24)], ids=str)
def test_ill_conditioned_solves_are_backward_stable(grid, dtype, kernels):
    eps, n = np.finfo(dtype).eps, math.prod(grid)
    spectrum = np.fft.fftn(numbers(grid, dtype).astype(complex))
    for frequency in (0, 5, -5):
        spectrum[..., frequency] *= 1000 * eps
    solve = convolution.convolver(spectrum, Space(dtype), inverted=True)

    def multiply(x):
        return np.fft.ifftn(spectrum * np.fft.fftn(x.reshape(grid).astype(complex))).ravel()

    for b in (numbers(n, dtype, 1), Space(dtype).narrow(multiply(numbers(n, dtype, 1)))):
        x = solve(b)
        size = np.abs(spectrum).max() * np.linalg.norm(x.astype(complex))
        assert np.linalg.norm(multiply(x) - b) <= 4 * eps * size


@every_dtype
def test_a_tiny_kernel_keeps_its_digits(dtype):
    (kernel, multiply), x = few_taps((2**14,), dtype), numbers(2**14, dtype)
    tiny = 16 * float(np.finfo(dtype).smallest_normal)
    assert_close(
        compiled_plan(kernel * tiny, dtype)(x * 2.0**60) / (tiny * 2.0**60), multiply(x), dtype
    )


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_value_that_is_not_finite_stays_in_its_column(value):
    (kernel, multiply), x = few_taps((300,), DOUBLE), numbers((300, 3))
    x[7, 1] = value
    y = compiled_plan(kernel, DOUBLE)(x)
    assert not np.isfinite(y[:, 1]).any()
    assert_close(y[:, ::2], multiply(x[:, ::2]), DOUBLE)


class NumPyBackend:
    __ua_domain__ = "numpy.scipy.fft"

    def __init__(self):
        self.largest = 0

    def __ua_function__(self, method, args, kwargs):
        self.largest = max(self.largest, args[0].size)
        return getattr(np.fft, method.__name__)(*args[:3])


@contextmanager
def set_globally(backend):
    scipy.fft.set_global_backend(backend)
    try:
        yield
    finally:
        scipy.fft.set_global_backend("scipy", try_last=True)


@pytest.mark.parametrize("setting", [scipy.fft.set_backend, set_globally])
@pytest.mark.parametrize(
    "build",
    [so.Circulant, so.Toeplitz, lambda c: so.QRowCirculant(c.reshape(2, -1), 2)],
    ids=["circulant", "toeplitz", "q-row"],
)
def test_a_backend_serves_while_it_is_set(build, setting):
    op, backend = build(numbers(512)), NumPyBackend()
    x = numbers(op.shape[0])
    want = op @ x
    with setting(backend):
        assert_close(op @ x, want, DOUBLE)
    assert backend.largest >= len(x)
    assert not fused.backend_is_set()


def test_a_backend_is_set_for_one_thread():
    with scipy.fft.set_backend(NumPyBackend()), ThreadPoolExecutor(1) as pool:
        assert fused.backend_is_set() and not pool.submit(fused.backend_is_set).result()


def test_a_failing_backend_is_heard_and_leaves_scipy_working():
    class Failing(NumPyBackend):
        def __ua_function__(self, method, args, kwargs):
            raise OSError("no device")

    with scipy.fft.set_backend(Failing()), pytest.raises(OSError, match="no device"):
        fused.backend_is_set()
    assert_array_equal(scipy.fft.rfft([1, 1]), [2, 0])


def test_the_report_names_the_convolution():
    is_portable = os.environ.get("STRUCTURED_OPS_NO_NATIVE", "0") not in ("", "0")
    assert so.show_config("dicts")["convolution"].startswith(
        "scipy.fft" if is_portable else "fused"
    )

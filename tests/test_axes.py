"""`axis=` and `out=`, against the dense matrix."""

import tracemalloc

import numpy as np
import pytest
from catalogue import CATALOGUE, TYPICAL, numbers
from libraries import LIBRARIES, library, to_numpy
from numpy.testing import assert_allclose, assert_array_equal

import structured_ops as so


def along(matrix, x, axis):
    return np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


def assert_close(got, want):
    assert got.shape == want.shape
    assert_allclose(got, want, atol=2000 * np.finfo(got.dtype).eps * np.abs(want).max())


def maps(op, dense):
    yield op.apply, dense
    if dense.shape[0] == dense.shape[1] and np.linalg.cond(dense) < 500:
        yield op.solve, np.linalg.inv(dense)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize("name", CATALOGUE)
def test_every_operator_on_every_axis(name):
    op, dense = CATALOGUE[name].build(), CATALOGUE[name].dense()
    for method, matrix in maps(op, dense):
        for axis in (0, 1, -1):
            x = np.moveaxis(numbers(dense.shape[1], 5, 2), 0, axis).copy()
            before, want = x.copy(), along(matrix, x, axis)
            assert_close(method(x, axis=axis), want)
            out = np.empty(want.shape, order="F")
            assert method(x, axis=axis, out=out) is out
            assert_close(out, want)
            assert_array_equal(x, before)
            if want.shape == x.shape:
                assert_close(method(x, axis=axis, out=x), want)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
@pytest.mark.parametrize("name", TYPICAL)
def test_dtypes(name, dtype):
    op, dense = TYPICAL[name].in_dtype(dtype)
    for method, matrix in maps(op, dense):
        for axis in (0, 2):
            x = np.moveaxis(numbers(dense.shape[1], 3, 6), 0, axis).astype(dtype, order="C")
            want = along(matrix, x, axis)
            assert method(x, axis=axis).dtype == dtype
            assert_close(method(x, axis=axis, out=x), want)


@pytest.mark.parametrize("shape", [(7,), (7, 1), (7, 3), (2, 7, 3), (7, 0), (0, 7, 2)])
def test_no_axis_reads_the_operand_as_matmul_does(shape):
    op, x = so.TridiagCirculant(-1, 4, -2, 7), np.random.default_rng(0).random(shape)
    assert_array_equal(op.apply(x), op @ x)
    assert_allclose(op.apply(x, out=np.empty(shape)), op.toarray() @ x)
    assert_allclose(op.solve(x, out=np.empty(shape)), np.linalg.inv(op.toarray()) @ x)


@pytest.mark.parametrize("axes", [(0, 1), (1, 2), (2, 0), (-1, 1), (0, 2)])
@pytest.mark.parametrize("name", ["MultilevelCirculant-3x4", "TridiagCirculant-12"])
def test_a_tuple_names_a_grid(name, axes):
    op, dense = CATALOGUE[name].build(), CATALOGUE[name].dense()
    grids = numbers(3, 4, 5)
    for method, matrix in maps(op, dense):
        x = np.moveaxis(grids, (0, 1), axes).copy()
        want = np.moveaxis((matrix @ grids.reshape(12, 5)).reshape(3, 4, 5), (0, 1), axes)
        assert_close(method(x, axis=axes), want)
        assert_close(method(x, axis=axes, out=x), want)


def test_a_rectangular_kronecker_product_changes_the_grid():
    A, B, x = numbers(2, 3), numbers(5, 4), numbers(3, 6, 4)
    got = so.kron(so.asoperator(A), so.asoperator(B)).apply(x, axis=(0, 2))
    assert_close(got, np.einsum("ai,bk,ijk->ajb", A, B, x))
    with pytest.raises(ValueError, match="single axis"):
        so.Toeplitz(numbers(5), numbers(12)).apply(x, axis=(0, 2))


def tridiagonals(n):
    lower, diag, upper = np.random.default_rng(0).random((3, n))
    open_lower, open_upper = np.append(0, lower[1:]), np.append(upper[:-1], 0)
    return {
        "ring": so.TridiagCirculant(-1, 4, -1.5, n),
        "shifted": so.TridiagCirculant(5, 1, 0.5, n),
        "walls": so.TridiagToeplitz(-1, 4, -1.5, n),
        "varying": so.PeriodicTridiagonal(open_lower, diag + 2, open_upper),
        "banded": so.Banded([lower, diag + 2, upper], [-1, 0, 2]),
        "corners": so.PeriodicTridiagonal(lower, diag + 2, upper),
        "pivots": so.PeriodicTridiagonal(lower + 3, diag, upper),
    }


OVERLAPS = {
    "shifted": lambda a: (a[:-1, :-1], a[1:, 1:]),
    "transposed": lambda a: (a[1:, 1:], a[1:, 1:].T),
    "reversed": lambda a: (a[1:, 1:], a[:0:-1, :0:-1]),
}


@pytest.mark.parametrize("overlap", OVERLAPS)
@pytest.mark.parametrize("kind", tridiagonals(3))
def test_out_may_overlap_the_operand(kind, overlap):
    op = tridiagonals(200)[kind]
    for method, matrix in maps(op, op.toarray()):
        for axis in (0, 1):
            x, out = OVERLAPS[overlap](numbers(201, 201))
            want = along(matrix, x, axis)
            assert_close(method(x, axis=axis, out=out), want)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", tridiagonals(3))
def test_a_tridiagonal_solve_into_out_makes_no_second_array(kind):
    op, b = tridiagonals(96)[kind], numbers(96, 96, 96)
    op.solve(b[0, 0])
    for axis, out in enumerate([np.empty_like(b), b, b]):
        want = along(np.linalg.inv(op.toarray()), b, axis)
        assert peak_bytes(lambda: op.solve(b, axis=axis, out=out)) < b.nbytes / 3  # noqa: B023
        assert_close(out, want)


@pytest.mark.parametrize(
    ("axis", "error", "message"),
    [
        (3, ValueError, "axis=3 is out of range"),
        (-4, ValueError, "out of range"),
        (0, ValueError, r"12 elements along axis=0.*got shape \(3, 4, 12\)"),
        ((1, 0), ValueError, r"the grid \(3, 4\)"),
        ((0, -3), ValueError, "different axes"),
        ((), ValueError, "one or more"),
        (2.0, TypeError, "axis must be an integer"),
        (True, TypeError, "axis must be an integer"),
        ("x", TypeError, "axis must be an integer"),
        ((0, None), TypeError, "axis must be an integer"),
    ],
)
def test_a_bad_axis(axis, error, message):
    op, out = CATALOGUE["MultilevelCirculant-3x4"].build(), np.zeros((3, 4, 12))
    for method in (op.apply, op.solve):
        with pytest.raises(error, match=message):
            method(np.ones((3, 4, 12)), axis=axis, out=out)
    assert not out.any()


@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (np.zeros((5, 2)), ValueError, r"shape of the result, \(2, 5\), got \(5, 2\)"),
        (np.zeros((2, 5), np.float32), ValueError, "float64, got float32"),
        (np.zeros((2, 5), np.dtype(float).newbyteorder()), ValueError, "dtype"),
        (np.frombuffer(bytes(80)).reshape(2, 5), ValueError, "writeable"),
        (np.lib.stride_tricks.as_strided(np.zeros(5), (2, 5), (0, 8)), ValueError, "broadcast"),
        (np.ma.zeros((2, 5)), TypeError, "no mask"),
        ([[0.0] * 5] * 2, TypeError, "got list"),
    ],
)
def test_a_bad_out(out, error, message):
    op = so.TridiagCirculant(-1, 4, -1, 5)
    for method in (op.apply, op.solve):
        with pytest.raises(error, match=message):
            method(np.ones((2, 5)), axis=1, out=out)
    assert not np.any(out)


def test_a_singular_matrix_leaves_out_untouched():
    b = np.ones((2, 5))
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        so.TridiagCirculant(-1, 2, -1, 5).solve(b, axis=1, out=b)
    assert (b == 1).all()


def test_a_solve_that_fails_on_its_last_line_leaves_out_untouched():
    class Fussy(so.StructuredOperator):
        def _product(self, x):
            return 2 * x

        def _solve(self, b):
            if (b == 7).any():
                raise np.linalg.LinAlgError("no convergence")
            return b / 2

        def _row_nonzeros(self):
            return 1

    b = np.ones((9000, 8))
    b[-1] = 7
    with pytest.raises(np.linalg.LinAlgError, match="no convergence"):
        Fussy(float, (8, 8)).solve(b, axis=1, out=b)
    assert (b[:-1] == 1).all()


@pytest.mark.parametrize("kind", tridiagonals(3))
def test_unaligned_and_broadcast_operands(kind):
    op, line = tridiagonals(9)[kind], numbers(9)
    want = np.tile(np.linalg.solve(op.toarray(), line), (6, 1))
    assert_close(op.solve(np.broadcast_to(line, (6, 9)), axis=1), want)
    unaligned = np.zeros(6 * 9 * 8 + 1, np.uint8)[1:].view(float).reshape(6, 9)
    unaligned[:] = line
    assert_close(op.solve(unaligned, axis=1, out=unaligned), want)


@pytest.mark.parametrize("name", LIBRARIES)
def test_other_libraries(name):
    lib, entry = library(name), CATALOGUE["MultilevelCirculant-3x4"]
    op, grids = entry.build(), numbers(4, 2, 3)
    for method, matrix in maps(op, entry.dense()):
        x = numbers(2, 3, 12)
        assert_close(to_numpy(method(lib.array(x), axis=-1)), along(matrix, x, 2))
        want = np.einsum("abij,jki->bka", matrix.reshape(3, 4, 3, 4), grids)
        assert_close(to_numpy(method(lib.array(grids), axis=(2, 0))), want)
        with pytest.raises(ValueError, match="NumPy arrays only"):
            method(lib.array(x), axis=-1, out=x)


@pytest.mark.parametrize("chunks", [2, -1])
@pytest.mark.parametrize("name", ["TridiagCirculant-12", "Toeplitz-tall", "Circulant-12"])
def test_dask_stays_lazy(name, chunks):
    dask, da = pytest.importorskip("dask"), pytest.importorskip("dask.array")
    op, dense = CATALOGUE[name].build(), CATALOGUE[name].dense()
    n = dense.shape[1]
    cases = [(numbers(n), 0), (numbers(3, n), 1), (numbers(3, n, 4), 1)]
    if n == 12:
        cases += [(numbers(3, 4), (1, 0)), (numbers(3, 5, 4), (0, 2))]
    for method, _ in maps(op, dense):
        for x, axis in cases:
            with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
                lazy = method(da.from_array(x, chunks=chunks), axis=axis)
            want = method(x, axis=axis)
            assert lazy.shape == want.shape
            assert_close(lazy.compute(scheduler="synchronous"), want)

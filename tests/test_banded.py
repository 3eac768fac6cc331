"""Banded matrices: their factors, spectra and closure, and the families that become them."""

import pickle
from fractions import Fraction

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse
from libraries import LIBRARIES, library, to_numpy
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal

import structured_ops as so
from structured_ops._families.circulant import cascade

both_kinds = pytest.mark.parametrize("dtype", [np.float64, np.complex128])
both_ends = pytest.mark.parametrize("periodic", [False, True])
real_size = pytest.mark.parametrize("n", [20000, pytest.param(10**6, marks=pytest.mark.slow)])


def random(rng, dtype, *shape):
    values = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


def matrix(diagonals, offsets, n, periodic=False):
    """As a sparse array, from the definition."""
    i = np.arange(n)
    if not periodic:
        pairs = zip(diagonals, offsets, strict=True)
        diagonals = [d * ((i + at >= 0) & (i + at < n)) for d, at in pairs]
    return oracles.sparse_ring(diagonals, offsets, n)


def pair(diagonals, offsets, n, periodic=False):
    op = so.Banded(diagonals, offsets, n, periodic=periodic)
    return op, matrix(diagonals, offsets, n, periodic).toarray()


def hermitian(rng, dtype, n, b, periodic, shift=0.0):
    upper = list(random(rng, dtype, b, n))
    lower = [np.roll(d, at).conj() for at, d in enumerate(upper, 1)]
    diagonals = [*lower[::-1], rng.standard_normal(n) + shift, *upper]
    return pair(diagonals, range(-b, b + 1), n, periodic)


def assert_near(got, want, tolerance=1e-13):
    assert_allclose(got, want, rtol=0, atol=tolerance * np.abs(want).max(initial=0))


def assert_slogdet(op, want, tolerance=1e-10):
    assert_allclose(op.slogdet(), want, rtol=1e-13, atol=tolerance)


def pad(values, n):
    return np.pad(np.array(values, float), (0, n - len(values)))


# Construction


def test_constant_diagonals_are_stored_as_scalars():
    n = 10**15
    op = so.Banded([1, -4, 6], [-2, -1, 0], n)
    assert len(pickle.dumps(op.T)) < 500
    assert (op[n - 1, n - 3], op.T[0, 1], op[0, n - 1], op.trace()) == (1, -4, 0, 6 * n)
    assert op.norm(1) == 11
    small = so.Banded([1, -4, 6], [-2, -1, 0], 9) + so.TridiagToeplitz(1, 1, 1, 9)
    assert "diagonals=(1.0, -3.0, 7.0, 1.0)" in repr(small)


def test_tridiagonal_ignores_its_corners_and_keeps_the_arguments():
    lower, upper = np.array([9.0, 1, 2]), np.array([3.0, 4, 9])
    op = so.Tridiagonal(lower, [Fraction(1, 3), 6, 7], upper)
    assert_array_equal(op.toarray(), [[1 / 3, 3, 0], [1, 6, 4], [0, 2, 7]])
    assert (lower[0], upper[-1], op.det(exact=True)) == (9, 9, Fraction(-29, 3))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([1, 2], [0, 1]), TypeError, "n must be an integer when every diagonal"),
        (([1, 2], [0], 3), ValueError, "diagonals and offsets must have one length"),
        (([1], [0.5], 3), TypeError, "offsets must be an integer"),
        (([[1, 2, 3], [1, 2]], [0, 1]), ValueError, r"one length.*\[3, 2\]"),
        (([[1, 2, 3]], [0], 4), ValueError, "length n = 4"),
        (([1, np.nan], [0, 1], 4), ValueError, r"diagonals\[1\] must be finite"),
        (([None], [0], 4), TypeError, r"diagonals\[0\]"),
        ((3.0, [0], 4), TypeError, "diagonals must be a sequence"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        so.Banded(*arguments)


# Elimination

OFFSETS = [(-2, -1, 1, 2), (-1, 0, 3), (-4, -1, 0, 1), (0, 1, 2), (-2, 0)]


@both_kinds
@both_ends
@pytest.mark.parametrize("n", [1, 2, 3, 5, 31])
def test_solve_determinant_and_inverse_diagonals(rng, n, periodic, dtype):
    for offsets in OFFSETS:
        op, M = pair(list(random(rng, dtype, len(offsets), n)), offsets, n, periodic)
        if not M.any():
            assert op.is_singular()
            continue
        inverse, b, error = np.linalg.inv(M), random(rng, complex, n, 2), 1e-14 * np.linalg.cond(M)
        assert oracles.backward_error(M, op.solve(b), b) < 1e-15
        assert_near(b.T @ op.inv(), b.T @ inverse, error)
        assert_slogdet(op, np.linalg.slogdet(M), error)
        for offset in (0, 1, -3):
            want = inverse.diagonal(offset)
            assert_allclose(op.inv().diagonal(offset), want, atol=error * np.abs(inverse).max())


@both_ends
@pytest.mark.parametrize("side", ["rows", "columns", "both"])
def test_badly_scaled(rng, side, periodic):
    n, offsets = 40, range(-2, 3)
    diagonals = rng.uniform(-1, 1, (5, n)) + 5 * (np.arange(5) == 2)[:, None]
    M, (r, c) = pair(diagonals, offsets, n, periodic)[1], 2.0 ** rng.integers(-60, 60, (2, n))
    r, c = {"rows": (r, c**0), "columns": (r**0, c), "both": (r**0.25, r**0.25)}[side]
    scaled = [r * d * np.roll(c, -at) for d, at in zip(diagonals, offsets, strict=True)]
    op, x = so.Banded(scaled, offsets, periodic=periodic), rng.standard_normal(n)
    assert_near(c * op.solve(r * (M @ x)), x, 1e-12)
    assert_near(r * ((c * (x @ M)) @ op.inv()), x, 1e-12)
    assert_near(r * c * op.inv().diagonal(), np.linalg.inv(M).diagonal(), 1e-12)
    assert_slogdet(op, np.linalg.slogdet(M) + np.array([0, np.log(r * c).sum()]))


@both_ends
@pytest.mark.parametrize("taps", [(1, -4, 5.99, -4, 1), (1, 2, 0, -2.5, 1), (-1, 3, 2.2, 3, -1)])
def test_long_indefinite_solves_are_backward_stable(rng, taps, periodic):
    n, offsets = 20011, range(-2, 3)
    op, b = so.Banded(taps, offsets, n, periodic=periodic), rng.standard_normal(n)
    x = op.solve(b, rtol=0)
    assert oracles.backward_error(matrix(taps, offsets, n, periodic), x, b) < 4e-15


def test_singular_bands_are_refused():
    for op in (
        so.Banded([1, -4, 6, -4, 1], range(-2, 3), 300, periodic=True),
        so.Banded([1, 1], [-1, 1], 301),
        so.Banded([2, 1], [-1, 0], 3000),
        so.Banded([], [], 4),
    ):
        with pytest.raises(LinAlgError, match="singular"):
            op.solve(np.ones(op.n))


@pytest.mark.parametrize("order", [1, -1])
def test_determinants_far_from_normal(order):
    n = 5000
    assert so.Banded([8, -2], [order, 0], n).slogdet() == pytest.approx((1, n * np.log(2)))
    # The roots of the recurrence for the minors are 2 and 1.
    assert_slogdet(so.Banded([16, 3, 0.125], [-order, 0, order], n), (1, (n + 1) * np.log(2)))


def test_diagonals_far_apart(rng):
    n, offsets, taps = 3000, (-1000, -1, 0, 1, 1000), (-1, -1, 4.5, -2, -0.5)
    op, M, b = so.Banded(taps, offsets, n), matrix(taps, offsets, n), rng.standard_normal(n)
    assert oracles.backward_error(M, op.solve(b), b) < 1e-14
    assert oracles.backward_error(M.T, b @ op.inv(), b) < 1e-14


@both_kinds
@both_ends
@pytest.mark.parametrize(("n", "b"), [(1, 1), (2, 1), (3, 1), (4, 2), (5, 3), (29, 2), (300, 3)])
def test_cholesky(rng, n, b, periodic, dtype):
    op, M = hermitian(rng, dtype, n, b, periodic, shift=8 * b)
    factor, want, x = op.cholesky(), np.linalg.cholesky(M), rng.standard_normal(n)
    assert periodic or isinstance(factor, so.Banded)
    assert_near(pickle.loads(pickle.dumps(factor)).toarray(), want)
    assert_near(factor.solve(want @ x), x)
    assert_near(factor.H.solve(want.conj().T @ x), x)
    assert_slogdet(factor, np.linalg.slogdet(want))


def test_cholesky_of_the_other_families():
    for op in (
        so.TridiagToeplitz(-1, 2, -1, 9),
        so.TridiagToeplitz(-1, 2, -1, 9) ** 2,
        so.TridiagCirculant(-1, 3, -1, 9, dtype=np.float32),
        so.SparseCirculant([1, 3, 1], [-2, 0, 2], 9),
        so.PeriodicTridiagonal(np.ones(9), np.arange(3, 12), np.ones(9)),
        so.Toeplitz(pad([6, -4, 1], 9)),
    ):
        assert op.cholesky().dtype == op.dtype
        assert_near(
            op.cholesky().toarray(), np.linalg.cholesky(op.toarray()), 1e3 * np.finfo(op.dtype).eps
        )
    with pytest.raises(LinAlgError, match="minor of order 3"):
        so.Banded([1, [2, 2, 0, 2], 1], [-1, 0, 1]).cholesky()
    with pytest.raises(LinAlgError, match="minor of order 6"):
        so.Banded([-1, 1.9, -1], [-1, 0, 1], 6, periodic=True).cholesky()


# Spectra


def assert_eigenpairs(op, M, subset):
    first, last = subset or (0, len(M) - 1)
    want, tolerance = np.linalg.eigvalsh(M)[first : last + 1], 1e-13 * np.abs(M).sum(axis=0).max()
    assert_allclose(op.eigvalsh(subset_by_index=subset), want, rtol=0, atol=tolerance)
    w, V = op.eigh(subset_by_index=subset)
    V = V.toarray()
    assert V.dtype == op.dtype
    assert_allclose(w, want, rtol=0, atol=tolerance)
    assert_allclose(M @ V, V * w, rtol=0, atol=tolerance)
    assert_allclose(V.conj().T @ V, np.eye(len(w)), atol=1e-13)


@both_kinds
@both_ends
@pytest.mark.parametrize(("n", "b"), [(1, 1), (2, 1), (3, 1), (7, 3), (61, 0), (61, 1), (61, 2)])
def test_hermitian_spectra(rng, n, b, periodic, dtype):
    op, M = hermitian(rng, dtype, n, b, periodic)
    for subset in [(0, 0), (n // 2, n // 2 + n // 12), (n // 3, n - 1), None]:
        assert_eigenpairs(op, M, subset)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_repeated_eigenvalues(scale):
    for taps, offsets in [((-1, 2, -1), (-1, 0, 1)), ((1, 1), (-4, 4))]:
        assert_eigenpairs(*pair(scale * np.array(taps), offsets, 120, periodic=True), (0, 10))


def test_spectra_of_the_other_families(rng):
    bonds, diag = rng.standard_normal((2, 50))
    for op in (
        so.Tridiagonal(np.roll(bonds, 1), diag, bonds),
        so.PeriodicTridiagonal(np.roll(bonds, 1), diag, bonds),
        so.Toeplitz(pad([6, -4, 1], 50)),
    ):
        assert_eigenpairs(op, op.toarray(), (45, 49))
        assert_eigenpairs(op, op.toarray(), None)


def test_a_penalty_row_spares_the_small_eigenvalues():
    op = so.Tridiagonal(-np.ones(21), [*[2] * 20, 1e30], -np.ones(21))
    want = 4 * np.sin(np.arange(1, 4) * np.pi / 42) ** 2
    assert_allclose(op.eigvalsh(subset_by_index=(0, 2)), want, rtol=1e-13)
    assert_allclose(op.eigh()[0][:3], want, rtol=1e-13)


# Least squares


def diffusion(left, right):
    """Rates of leaving each cell; every row sums to zero."""
    return so.PeriodicTridiagonal(-left, left + right, -right)


@both_kinds
@pytest.mark.parametrize("walls", [[], [0], [0, 7, 8, *range(20, 260, 5)]])
def test_least_squares_of_singular_tridiagonals(rng, walls, dtype):
    n = 260
    bonds, widths = rng.uniform(1, 2, (2, n))
    bonds[walls] = 0
    widths = widths * np.exp(1j * rng.random(n)) if dtype is np.complex128 else widths
    op, b = diffusion(bonds / widths, np.roll(bonds, -1) / widths), random(rng, dtype, n, 2)
    assert_near(op.lstsq(b), np.linalg.pinv(op.toarray(), rtol=1e-12) @ b, 1e-10)


@pytest.mark.parametrize("ratio", [1.15, 1.3, 1.5, 2])
def test_least_squares_with_an_exponentially_small_singular_value(rng, ratio):
    op, b = so.Banded([ratio, 1], [-1, 0], 300), rng.standard_normal(300)
    assert_near(op.lstsq(b), np.linalg.pinv(op.toarray(), rtol=1e-12) @ b, 1e-11)


def test_least_squares_with_two_null_vectors(rng):
    n, b = 260, rng.standard_normal(260)
    D = so.Toeplitz(pad([1], n - 2), pad([1, -2, 1], n))
    inverse = np.linalg.pinv(D.toarray())
    assert_near((D.T @ D).lstsq(b), inverse @ (inverse.T @ b), 1e-6)


@real_size
def test_neumann_problem_on_an_uneven_grid(rng, n):
    bonds, widths = rng.integers(1, 4, n) * 1.0, 2.0 ** rng.integers(0, 2, n)
    bonds[0] = 0
    op = diffusion(bonds / widths, np.roll(bonds, -1) / widths)
    x = np.cos(np.linspace(0, 9, n)) + rng.standard_normal(n)
    b = op @ x + widths / n  # the second term is orthogonal to the range
    found = op.lstsq(b)
    assert_near(found, x - x.mean(), 1e-16 * n**2)  # eps times the condition number
    assert_near(op @ found, op @ x, 1e-16 * n)


# Closure


def members(rng, n):
    lower, diag, upper = rng.integers(1, 5, (3, n))
    return [
        so.Banded([lower, 2, diag + 9], [-2, 1, 0]),
        so.Banded([1j, 9, upper], [-1, 0, 2], periodic=True),
        so.Tridiagonal(lower, diag + 9, upper),
        so.PeriodicTridiagonal(lower, diag + 9, upper),
        so.TridiagToeplitz(1, 5, 2, n),
        so.SparseCirculant([1, 7, 2], [-2, 0, 1], n),
        so.Diagonal(diag),
        so.Identity(n),
    ]


@pytest.mark.parametrize("n", [2, 3, 11])
def test_sums_and_products_stay_banded(rng, n):
    ops, b = members(rng, n), rng.standard_normal(n)
    for A in ops[:3]:
        for B in ops:
            M, N = A.toarray(), B.toarray()
            for result, want in [(A + B, M + N), (A @ B, M @ N), ((B @ A).H, (N @ M).conj().T)]:
                assert isinstance(result, (so.Banded, so.PeriodicTridiagonal))
                assert_array_equal(result.toarray(), want)
                assert_near(result.solve(want @ b), b)
        assert isinstance(A**3, so.Banded)
        assert_array_equal((A**3).toarray(), np.linalg.matrix_power(A.toarray(), 3))


def test_the_classes_of_three_diagonals(rng):
    _, _, T, P, constant, _, D, identity = members(rng, 9)
    for result in (T + D, D @ T, T @ D, T - identity, T + constant, T + T, 2 * T.T):
        assert type(result) is so.Tridiagonal
    for result in (T + P, P + D, T + so.TridiagCirculant(1, 2, 3, 9)):
        assert type(result) is so.PeriodicTridiagonal


def test_functions_keep_a_closed_spectrum():
    T = so.TridiagToeplitz(-1, 2, -1, 10**4)
    for op, want in [(T**2, T.eigvals() ** 2), (T @ T + T, T.eigvals() ** 2 + T.eigvals())]:
        assert_allclose(op.eigvals(), want, rtol=1e-14)
    assert isinstance(T**2 + so.Diagonal(np.ones(T.n)), so.Banded)


def test_a_product_is_solved_by_its_factors():
    n = 30000
    A, i = so.Banded([-1, 2, -1], [-1, 0, 1], n), np.arange(1.0, n + 1)
    weights = so.Diagonal(np.ones(n))
    for square in (A @ A, A**2, (A @ A).T, (2 * A**2) / 2, weights @ (A @ A)):
        assert isinstance(square, so.Banded)
        assert_slogdet(square, (1, 2 * np.log(n + 1)), 1e-7)
        assert_near(square.solve(A @ np.ones(n)), i * (n + 1 - i) / 2, 1e-7)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_a_product_out_of_range_stays_lazy(scale):
    A, x = so.Banded([scale, 3 * scale], [-2, 0], 4), np.ones(4) / scale
    assert_near((A @ A) @ x / scale, [9, 9, 15, 15])


# Toeplitz matrices, and recognition


@pytest.mark.parametrize("shape", [(300, 300), (298, 300), (400, 290)])
def test_narrow_toeplitz_products_are_exact(rng, shape):
    c, r = pad([1, -2, 3], shape[0]), pad([1, 0, 0, 5], shape[1])
    op, M = so.Toeplitz(c, r), scipy.linalg.toeplitz(c, r)
    x, weights = rng.integers(-9, 9, (shape[1], 2)), rng.integers(1, 9, shape[0])
    assert_array_equal(op @ x, M @ x)
    assert_array_equal(weights @ op, weights @ M)
    normal = op.T @ so.Diagonal(weights) @ op
    assert isinstance(normal, so.Banded)
    assert_array_equal(normal.toarray(), M.T * weights @ M)


@pytest.mark.parametrize("reach", [1, 32, 33])
@pytest.mark.parametrize("triangular", [False, True])
def test_toeplitz_solves_on_both_sides_of_narrow(rng, reach, triangular):
    c, r = (pad([reach + 1, *rng.uniform(-0.5, 0.5, reach)], 400) for _ in range(2))
    r, b = r * (not triangular), rng.standard_normal(400)
    assert_near(so.Toeplitz(c, r).solve(b), np.linalg.solve(scipy.linalg.toeplitz(c, r), b))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("n", [499, 500, pytest.param(2**16 + 1, marks=pytest.mark.slow)])
def test_narrow_circulants(rng, monkeypatch, n, dtype):
    monkeypatch.setattr(cascade, "_LEAST_ORDER", 500)
    stencils = [(1, 4, 6, 4, 1 + 2**-10), (1, 8, 24, 32, 16), (1e-30, 1, 4, 1), (1, -4, 7, -4, 1)]
    stencils += [random(rng, dtype, size) + 4 * (np.arange(size) == 1) for size in (4, 5, 6, 7, 8)]
    for taps in stencils[dtype is np.float32 :]:
        for first in (-3, -2, -1, 5):
            offsets, b = range(first, first + len(taps)), random(rng, dtype, n, 2)
            x = so.SparseCirculant(taps, offsets, n, dtype=dtype).solve(b)
            error = oracles.backward_error(oracles.sparse_ring(taps, offsets, n), x, b)
            assert x.dtype == dtype
            assert error < 16 * np.finfo(dtype).eps


@both_ends
@pytest.mark.parametrize("sparse", [False, True])
def test_from_matrix(rng, periodic, sparse):
    M = matrix([rng.standard_normal(23), 2.0, rng.standard_normal(23)], [-2, 0, 1], 23, periodic)
    op = so.from_matrix(M if sparse else M.toarray())
    assert (type(op), op.offsets, op.periodic) == (so.Banded, (-2, 0, 1), periodic)
    assert_array_equal(op.toarray(), M.toarray())
    three = so.from_matrix(matrix(rng.standard_normal((3, 23)), [-1, 0, 1], 23, periodic))
    assert type(three) is (so.PeriodicTridiagonal if periodic else so.Tridiagonal)


# Whole jobs


def test_trend_smoothing():
    D = so.Toeplitz([1, 0, 0], [1, -2, 1, 0, 0])
    assert_allclose((so.Identity(5) + D.T @ D).solve([24, 0, 0, 0, 0]), [18.5, 7, 1, -1, -1.5])


@real_size
def test_trend_smoothing_at_real_size(rng, n):
    D, y = so.Toeplitz(pad([1], n - 2), pad([1, -2, 1], n)), rng.standard_normal(n)
    smoother = so.Identity(n) + 1600 * D.T @ D
    assert isinstance(smoother, so.Banded)
    S = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    M = scipy.sparse.eye_array(n) + 1600 * S.T @ S
    assert oracles.backward_error(M, smoother.solve(y), y) < 1e-15
    # Far from the ends, the leverage is the mean of the filter's frequency response.
    response = 1 / (1 + 1600 * (2 - 2 * np.cos(np.arange(4096) * np.pi / 2048)) ** 2)
    assert_allclose(smoother.inv().diagonal()[n // 2], response.mean(), rtol=1e-11)


@real_size
def test_banded_toeplitz(n):
    taps = [6 + 1e-8, -4, 1]
    want = scipy.linalg.solveh_banded(np.repeat(taps, n).reshape(3, n), np.ones(n), lower=True)
    assert_near(so.Toeplitz(pad(taps, n)).solve(np.ones(n)), want, 1e-6)


@pytest.mark.parametrize("n", [2000, pytest.param(10**5, marks=pytest.mark.slow)])
def test_tapers(n):
    i = np.arange(n)
    diag, bonds = ((n - 1 - 2 * i) / 2) ** 2 * np.cos(8 * np.pi / n), i * (n - i) / 2
    w, V = so.Tridiagonal(bonds, diag, np.roll(bonds, -1)).eigh(subset_by_index=(n - 4, n - 1))
    want = scipy.linalg.eigh_tridiagonal(diag, bonds[1:], select="i", select_range=(n - 4, n - 1))
    assert_allclose(w, want[0], rtol=1e-14)
    assert_allclose(np.abs(V.T @ want[1]), np.eye(4), atol=1e-6)


# Other libraries


@both_ends
@pytest.mark.parametrize("name", LIBRARIES)
def test_other_libraries(rng, name, periodic):
    lib, n, offsets = library(name), 13, (-2, -1, 1)
    diagonals, b = random(rng, complex, 3, n), random(rng, complex, n)
    op, M = pair(diagonals, offsets, n, periodic)
    scales = 2.0 ** rng.integers(-40, 40, n)
    scaled = [d * np.roll(scales, -at) for d, at in zip(diagonals, offsets, strict=True)]
    theirs = so.Banded([lib.array(d) for d in scaled], offsets, periodic=periodic)
    assert_near(to_numpy(op.solve(lib.array(M @ b))), b, 1e-11)
    assert_near(scales * to_numpy(theirs.solve(lib.array(M @ b))), b, 1e-11)
    sign, logarithm = map(to_numpy, theirs.slogdet())
    assert_allclose((sign, logarithm - np.log(scales).sum()), np.linalg.slogdet(M), atol=1e-11)
    assert_near(scales * to_numpy(theirs.inv().diagonal()), np.linalg.inv(M).diagonal(), 1e-11)


@both_ends
def test_dask_products_keep_their_chunks(rng, periodic):
    da, n = pytest.importorskip("dask.array"), 50
    op, M = pair([rng.standard_normal(n), 7.0, 2.0], (-2, 0, 11), n, periodic)
    x = da.from_array(rng.standard_normal((n, 3)), chunks=(9, 2))
    assert (op @ x).chunks == x.chunks
    assert_near((op @ x).compute(), M @ x.compute())
    assert_near(M @ op.solve(x).compute(), x.compute())

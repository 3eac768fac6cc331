"""Backward errors of the solves, on the parameters that break simple methods."""

import numpy as np
import oracles
import pytest
import scipy.fft
import scipy.linalg
from oracles import backward_error, sparse_ring
from scipy.interpolate import CubicSpline
from scipy.sparse import diags_array

import structured_ops as so

TARGET = 1e-13
SIZES = [1, 2, 3, 128, 257, 10007]

TAPS = {
    "dominant": (-1, 4, -1.5),
    "weakly dominant": (-1, 2.0001, -1),
    "nearly singular": (-1, 2 + 1e-12, -1),
    "indefinite": (-1, 1.9, -1),
    "fine Helmholtz": (-1, 2 - 1e-8, -1),
    "zero diagonal": (1, 0, 3),
    "no lower": (0, 1, 3),
    "no upper": (-1.0000001, 1, 0),
    "one tap": (2, 0, 0),
    "complex roots": (3, 1, 2),
    "double root": (1, 4, 4),
    "central difference": (-1, 1e-3, 1),
    "unit circle": (1, 3, 2),
    "complex": (1j, 0.3, 2 - 1j),
    "complex unit circle": (np.exp(1j), 0.5, np.exp(-1j)),
}


def right_hand_sides(n, rng):
    i = np.arange(n)
    return [rng.normal(size=n), np.ones(n), (-1.0) ** i, 1.0 * (i == n // 3), np.sin(7 * i / n) + 1]


def check_solves(op, matrix, rng):
    n = op.shape[0]
    if op.is_singular():
        assert op.cond() > 1e14
        return
    sides = right_hand_sides(n, rng)
    for b in [*sides, matrix @ sides[0] / abs(matrix).max()]:
        assert backward_error(matrix, op.solve(b), b) <= TARGET
    if n < 10**6:
        block = np.stack(sides, axis=1)
        for B in (block, np.asfortranarray(block), block[:, :2] * (1 + 1j)):
            assert backward_error(matrix, op.solve(B), B) <= TARGET


def at_sizes(cases, sizes, large, typical):
    """Every case at every size. At the `large` ones, all but the `typical` cases are slow."""
    return [
        pytest.param(case, n, marks=pytest.mark.slow if n in large and case not in typical else ())
        for case in cases
        for n in [*sizes, *large]
    ]


@pytest.mark.parametrize(
    ("name", "n"), at_sizes(TAPS, SIZES, [10**6], ["dominant", "nearly singular", "fine Helmholtz"])
)
def test_tridiagonal_circulant(name, n, rng):
    matrix = sparse_ring(TAPS[name], [-1, 0, 1], n)
    if n < 3:  # the terms that add may cancel, so add them exactly
        matrix = so.TridiagCirculant(*TAPS[name], n).tosparse()
    check_solves(so.TridiagCirculant(*TAPS[name], n), matrix, rng)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("name", TAPS)
def test_scaled_tridiagonal_circulant(name, scale, rng):
    taps = [scale * tap for tap in TAPS[name]]
    check_solves(so.TridiagCirculant(*taps, 1001), sparse_ring(taps, [-1, 0, 1], 1001), rng)


@pytest.mark.parametrize("name", TAPS)
def test_single_precision(name, rng):
    n = 100003
    b = rng.normal(size=n).astype(np.float32)
    x = so.TridiagCirculant(*map(np.ndarray.item, map(np.array, TAPS[name])), n).solve(b)
    assert x.real.dtype == np.float32
    assert backward_error(sparse_ring(TAPS[name], [-1, 0, 1], n), x, b) <= 1e-6


def test_a_tiny_solution_is_not_flushed_to_zero():
    n, b = 5000, np.zeros(5000)
    b[7] = 1e-305
    x = so.TridiagCirculant(-1, 2.01, -1, n).solve(b)
    assert (
        backward_error(sparse_ring([-1, 2.01, -1], [-1, 0, 1], n), x * 1e300, b * 1e300) <= TARGET
    )


@pytest.mark.parametrize("columns", [(), (8,)])
def test_an_impulse_does_not_stick_among_the_subnormals(columns):
    b = np.zeros((2**18, *columns))
    b[0] = 1
    x = np.abs(so.TridiagCirculant(-1, 2.01, -1, len(b)).solve(b))
    assert np.mean((x > 0) & (x < np.finfo(float).smallest_normal)) < 0.1


PAIRS = [(2, 1), (1, -3), (1, 1), (1, 1 + 1e-9), (0, 2), (1j, 1), (1e200, 3e199)]


@pytest.mark.parametrize(
    ("pair", "n"), at_sizes(PAIRS, [*SIZES, 4], [10**6, 10**6 + 1], [(1, 1 + 1e-9)]), ids=str
)
def test_circulant_tridiagonal(pair, n, rng):
    a, b = pair
    off = np.where(np.arange(n - 1) % 2, a, b) * 1.0
    diag = np.zeros(n, off.dtype)
    diag[0] += a
    diag[-1] += b if n % 2 else a
    matrix = diags_array([off, diag, off], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    check_solves(so.CirculantTridiagonal(a, b, n), matrix, rng)


@pytest.mark.parametrize("n", [1, 2, 3, 1500])
@pytest.mark.parametrize(("start", "step"), [(2, 3), (1e6, 1e-3), (-749.499, 1), (1e-200, 1e-201j)])
def test_arithmetic_circulant(start, step, n, rng):
    matrix = scipy.linalg.circulant(start + step * np.arange(n)).T
    op = so.ArithmeticCirculant(start, step, n)
    check_solves(op, matrix, rng)
    b = 1 + 1e-9 * rng.normal(size=n)
    assert backward_error(matrix, op.solve(b), b) <= TARGET


@pytest.mark.parametrize("n", [64, 1009, 2**16, 40009])
def test_ill_conditioned_circulant(n, rng):
    taps = [-1, 2 + 1e-11, -1]
    matrix = sparse_ring(taps, [-1, 0, 1], n)
    check_solves(so.Circulant(matrix[:, [0]].toarray()[:, 0]), matrix, rng)


@pytest.mark.parametrize("n", [2**15, 3 * 2**14, 2 * 20011, 5**7])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32])
def test_long_convolutions(n, dtype, rng):
    c, x = (rng.normal(size=shape) for shape in (n, (n, 2)))
    c, x = (v + 1j * v[::-1] if dtype is np.complex128 else v.astype(dtype) for v in (c, x))
    want = np.fft.ifft(
        np.fft.fft(c.astype(complex))[:, None] * np.fft.fft(x.astype(complex), axis=0), axis=0
    )
    for got, expected in [(so.Circulant(c) @ x, want), (so.Circulant(c) @ x[:, 0], want[:, 0])]:
        assert got.dtype == dtype
        assert np.abs(got - expected).max() <= 20 * np.finfo(dtype).eps * np.abs(want).max()


@pytest.mark.parametrize("n", [12, 1001, 100003])
@pytest.mark.parametrize("constant", [0, 0.25])
@pytest.mark.parametrize(
    ("values", "offsets"),
    [
        ((1, -0.5), (0, 6)),
        ((1, -1), (2, 7)),
        ((-1, 2, -1), (-5, 0, 5)),
        ((0.1, -0.3, 0.2), (3, 4, 5)),
        ((1, -2 - 1e-13, 1), (-1, 0, 1)),
        ((1, -0.6, 1), (0, 4, 8)),
        ((1 / 12, -4 / 3, 2.5 + 1e-6, -4 / 3, 1 / 12), range(-2, 3)),
    ],
)
def test_sparse_circulant(values, offsets, constant, n, rng):
    op, taps = so.SparseCirculant(values, offsets, n, constant / n), sparse_ring(values, offsets, n)
    if op.is_singular():
        assert op.cond() > 1e14
        return
    for b in right_hand_sides(n, rng):
        x = op.solve(b)
        assert backward_error(taps, x, b - constant * x.mean()) <= TARGET


@pytest.mark.parametrize(
    ("width", "n"), [(3, 10**6), (2, 10**6 + 1), (1001, 2**17), (99999, 10**5)]
)
def test_box(width, n, rng):
    op = so.BoxCirculant(width, n)
    for b in right_hand_sides(n, rng):
        x = op.solve(b)
        sums = np.cumsum(np.r_[0, x, x[:width]].astype(np.longdouble))
        residual = (
            sums[width : width + n] - sums[:n] - b
            if width > 3
            else sparse_ring([1] * width, range(width), n) @ x - b
        )
        assert np.abs(residual).max() <= TARGET * (width * np.abs(x).max() + np.abs(b).max())


@pytest.mark.parametrize("shift", [3, 6, -3])
def test_q_row_with_ill_conditioned_blocks(shift, rng):
    rows = rng.normal(size=(3, 303))
    rows[2] = rows[0] + 1e-9 * rows[2]
    check_solves(so.QRowCirculant(rows, shift), oracles.QRowCirculant(rows, shift), rng)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 1001, 100003])
@pytest.mark.parametrize(
    "kind", ["dominant", "zero diagonal", "singular without corners", "complex"]
)
def test_periodic_tridiagonal(kind, n, rng):
    lower, diag, upper = rng.uniform(0.5, 1, (3, n))
    bands = {
        "dominant": (lower, diag + 2, upper),
        "zero diagonal": (np.ones(n), np.zeros(n), np.ones(n)),
        "singular without corners": (
            -np.ones(n),
            np.r_[1, 2 * np.ones(n), 1][np.r_[0 : n - 1, -1]],
            -np.ones(n),
        ),
        "complex": (lower * 1j, diag, np.roll(lower, -1) * -1j),
    }[kind]
    op = so.PeriodicTridiagonal(*bands)
    assert op.is_singular() == (kind == "zero diagonal" and n == 4)
    if not op.is_singular():
        check_solves(op, sparse_ring(bands, [-1, 0, 1], n), rng)


def test_a_variable_laplacian_is_singular(rng):
    weights = rng.uniform(1, 2, 10**4)
    op = so.PeriodicTridiagonal(-weights, weights + np.roll(weights, -1), -np.roll(weights, -1))
    with pytest.raises(np.linalg.LinAlgError, match="pinv"):
        op.solve(weights)


def test_periodic_spline_on_an_uneven_grid(rng):
    knots, y = np.sort(rng.uniform(0, 1, 41)), rng.normal(size=40)
    h = np.diff(knots)
    slopes, before = (np.roll(y, -1) - y) / h, np.roll(h, 1)
    op = so.PeriodicTridiagonal(before, 2 * (before + h), h)
    spline = CubicSpline(knots, np.append(y, y[0]), bc_type="periodic")
    np.testing.assert_allclose(op.solve(6 * (slopes - np.roll(slopes, 1))), spline(knots[:-1], 2))


@pytest.mark.parametrize("taps", [(1, 0, 1), (-1, 1.9, -1), (-1, 1e-9, 1), (-1, 2, -1)])
def test_tridiagonal_toeplitz(taps, rng):
    n = 10**5
    matrix = diags_array([float(t) for t in taps], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    check_solves(so.TridiagToeplitz(*taps, n), matrix, rng)


def toeplitz_cases(n, rng):
    c, r, k = *rng.normal(size=(2, n)), np.arange(n)
    return {
        "decaying": ((1.0 + k) ** -1.1, None),
        "smooth kernel": (np.exp(-((k / 20) ** 2)) + 1e-9 * (k == 0), None),
        "indefinite": (c, None),
        "nonsymmetric": (c, r),
        "zero leading minor": (c * (k > 0), r),
        "tiny leading minor": (np.where(k > 0, c, 1e-17), None),
        "zero corner of the inverse": (1.0 * (k == 1), None),
        "complex": (c + 1j * r, r),
        "hermitian": ((c + 1j * r * (k > 0)) / (1 + k) ** 2 + 3 * (k == 0), None),
        "huge": (1e200 * c, 1e200 * r),
        "triangular": (0.5**k, np.zeros(n)),
    }


@pytest.mark.parametrize("n", [100, 400])
@pytest.mark.parametrize("kind", toeplitz_cases(1, np.random.default_rng(0)))
def test_toeplitz(kind, n, rng):
    c, r = toeplitz_cases(n, rng)[kind]
    op, matrix = so.Toeplitz(c, r), scipy.linalg.toeplitz(c, r)
    assert not op.is_singular()
    check_solves(op, matrix, rng)
    b = rng.normal(size=n)
    assert backward_error(matrix, op.inv() @ b, b) <= TARGET
    assert backward_error(matrix.T, b @ op.inv(), b) <= TARGET
    (sign, logarithm), want = op.slogdet(), np.linalg.slogdet(matrix)
    slack = 1e-14 * n * np.linalg.cond(matrix)
    assert abs(sign - want.sign) <= slack
    assert abs(logarithm - want.logabsdet) <= slack * max(1, abs(want.logabsdet) / n)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize(
    "c", [np.ones(300), np.arange(301) == 1, np.cos(np.arange(300)), np.zeros(300)]
)
def test_singular_toeplitz_is_refused(c):
    with pytest.raises(np.linalg.LinAlgError):
        so.Toeplitz(c).solve(np.arange(len(c)))


@pytest.mark.parametrize("n", [5, 300])
@pytest.mark.parametrize("factor", [0, 1e-12, 1e12, -1, 30, 1j])
def test_factor_circulant(factor, n, rng):
    c, x = rng.normal(size=(2, n))
    c[0] += 3 * n
    op, matrix = so.FactorCirculant(c, factor), oracles.FactorCirculant(c, factor)
    error = np.abs(op @ x - matrix @ x)
    assert error.max() <= 1e-14 * np.abs(matrix @ x).max()
    assert error[-1] <= 1e-14 * np.abs(c).sum() * np.abs(x).max()  # this row has no factor in it
    if factor != 1e12:
        check_solves(op, matrix, rng)


@pytest.mark.parametrize("n", [100, 200, 300])
def test_a_toeplitz_matrix_on_which_lu_grows(n, rng):
    ring = so.SparseCirculant([-1, 1, 1], [-2, -1, 0], n)
    c, r = ring.first_column(), ring.first_row()
    r[-2:] = -1, 1
    op, matrix = so.Toeplitz(c, r), scipy.linalg.toeplitz(c, r)
    check_solves(op, matrix, rng)
    assert op.det() == pytest.approx(float(op.det(exact=True)), rel=1e-11)


def test_refinement_after_row_exchanges(rng):
    n, taps = 10**6 + 1, [2, 1, -1 + 1e-13]
    op = so.PeriodicTridiagonal(*np.outer(taps, np.ones(n)))
    check_solves(op, sparse_ring(taps, [-1, 0, 1], n), rng)


def test_terms_that_cancel_on_one_entry():
    assert so.CirculantTridiagonal(-2, 2 + 2**-30, 1).solve([1]) == pytest.approx(2**30, rel=1e-15)
    assert so.TridiagCirculant(1e17, 1, -1e17, 1) @ [1] == 1


def test_powers_with_a_large_factor():
    op, x = so.FactorCirculant([3, 1, 1] + [0] * 297, 1e12), np.ones(300)
    want = op.toarray() @ op.toarray() @ x
    assert np.abs(op @ op @ x - want).max() <= 1e-13 * op.norm(1) ** 2
    assert isinstance(op @ op, so.StructuredOperator)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("name", ["Toeplitz", "from_blocks"])
def test_dense_functions_at_extreme_scales(name, scale, rng):
    if name == "Toeplitz":
        c, r = rng.normal(size=(2, 6))
        op, matrix = so.Toeplitz(c * scale, r * scale), scipy.linalg.toeplitz(c, r)
    else:
        block = np.array([[2.0, 1, 0], [0, 2, 1], [1e-20, 0, 2]])  # too near a Jordan block for eig
        op, matrix = so.QRowCirculant.from_blocks([block * scale]), block
    for got, want in [
        (op.sqrtm().toarray() / scale**0.5, scipy.linalg.sqrtm(matrix)),
        ((op**0.25).toarray() / scale**0.25, scipy.linalg.fractional_matrix_power(matrix, 0.25)),
        (op.logm().toarray() - np.log(scale) * np.eye(op.n), scipy.linalg.logm(matrix)),
    ]:
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning", "ignore:overflow")
@pytest.mark.parametrize(
    "op",
    [
        so.TridiagCirculant(1e308, 3e307, 1e308, 6),
        so.ArithmeticCirculant(2e307, 6e306, 6),
        so.Toeplitz([1.5e308, 9e307, 0, 0, 0, 0]),
        so.Toeplitz([1.5e308, 9e307, 0, 0, 0, 0, 0], [0, 9e307, 0, 0, 0, 0]),
    ],
)
def test_a_norm_that_overflows_is_not_taken_for_singularity(op):
    for method in (op.pinv, op.cond, op.rank):
        with pytest.raises(np.linalg.LinAlgError, match="overflows; divide the operator"):
            method()
    assert (op / 1e300).rank() == 6


def test_transpose_when_the_corner_underflows():
    op = so.FactorCirculant([1e-20, 2e-20, 3e-30], 1e-300)
    np.testing.assert_array_equal(op.T.toarray(), op.toarray().T)


def test_a_scalar_factor_circulant_has_unitary_eigenvectors():
    vectors = so.FactorCirculant([2, 0, 0], 3).eig()[1].toarray()
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(3), atol=1e-15)


@pytest.mark.parametrize("band", [[2, -1], [5 / 2, -4 / 3, 1 / 12]])
def test_a_long_toeplitz_laplacian_needs_no_quadratic_method(band, monkeypatch, rng):
    monkeypatch.setattr("scipy.linalg.solve_toeplitz", lambda *_, **__: pytest.fail("Levinson"))
    n, stencil = 2**15, np.array(band[:0:-1] + band)
    b = rng.standard_normal(n)
    x = so.Toeplitz(np.pad(band, (0, n - len(band)))).solve(b)
    residual = np.convolve(x, stencil, mode="same") - b
    assert np.abs(residual).max() <= 1e-13 * np.abs(stencil).sum() * np.abs(x).max()

"""Subsets of eigenvalues, and eigenvectors and functions that need no dense matrix."""

import itertools

import mpmath
import numpy as np
import oracles
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import structured_ops as so

HUGE = 10**18


def hermitian_cases():
    for diag, upper in itertools.product((0, 1, -5), (-1, 0, 0.3 + 0.7j)):
        taps = np.conj(upper).item(), diag, upper
        yield "TridiagToeplitz", taps
        yield "TridiagCirculant", taps
        yield "SparseCirculant", (taps, [-2, 0, 2])
    for pair in [(2, 1), (-2, 1), (1, -2), (-1, -2), (1, 1), (1, -1), (0, 1)]:
        yield "CirculantTridiagonal", pair
        yield "TwoToeplitz", ((pair[0], 1j), pair, (pair[0], -1j))


@pytest.mark.parametrize("name, parameters", list(hermitian_cases()))
def test_subsets_against_lapack(name, parameters):
    for n in (1, 2, 3, 8):
        A, matrix = getattr(so, name)(*parameters, n), getattr(oracles, name)(*parameters, n)
        for first, last in {(0, n - 1), (n // 3, n // 2)}:
            expected = np.linalg.eigvalsh(matrix)[first : last + 1]
            w, vectors = A.eigh(subset_by_index=(first, last))
            V = vectors.toarray()
            assert V.dtype == A.dtype
            assert_allclose(A.eigvalsh(subset_by_index=(first, last)), expected, atol=1e-14)
            assert_allclose(w, expected, atol=1e-14)
            assert_allclose(matrix @ V, V * w, atol=1e-14)
            assert_allclose(V.conj().T @ V, np.eye(len(w)), atol=1e-14)


def cosine(k, n):
    return mpmath.cospi(mpmath.mpf(k) / n)


@pytest.mark.parametrize(
    "A, first, eigenvalue",
    [
        (so.TridiagToeplitz(-1, 2, -1, HUGE), 0, lambda r: 2 - 2 * cosine(r + 1, HUGE + 1)),
        (so.TridiagToeplitz(1, -2, 1, HUGE), HUGE - 4, lambda r: -2 - 2 * cosine(r + 1, HUGE + 1)),
        (
            so.TridiagToeplitz(1, 1, 1, HUGE),
            HUGE // 3 - 2,
            lambda r: 1 - 2 * cosine(r + 1, HUGE + 1),
        ),
        (so.TridiagCirculant(-1, 2, -1, HUGE), 0, lambda r: 2 - 2 * cosine(r + r % 2, HUGE)),
        (
            so.TridiagCirculant(1j, 0, -1j, HUGE),
            HUGE // 2 - 2,
            lambda r: -2 * cosine(r + r % 2, HUGE),
        ),
        (
            so.CirculantTridiagonal(1, -1, HUGE),
            HUGE // 2 - 1,
            lambda r: 2 * mpmath.sinpi(mpmath.mpf(r + 1 - HUGE // 2) / HUGE),
        ),
        (
            so.TwoToeplitz((1, 1), (2, 2), (1, 1), HUGE + 1),
            0,
            lambda r: 2 - 2 * cosine(r + 1, HUGE + 2),
        ),
    ],
)
def test_eigenvalues_near_zero_at_a_huge_order(A, first, eigenvalue):
    with mpmath.workdps(80):
        expected = [float(eigenvalue(rank)) for rank in range(first, first + 4)]
    assert_allclose(A.eigvalsh(subset_by_index=(first, first + 3)), expected, rtol=4e-15)


def assert_eigenpairs(A, matrix, picked):
    w, vectors = A.eig()
    units = 1.0 * (np.arange(len(w))[:, None] == np.arange(len(w))[picked])
    V = vectors @ units
    assert_allclose(matrix @ V, V * w[picked], atol=1e-13 * abs(matrix).sum(axis=1).max())
    assert_allclose(np.linalg.norm(V, axis=0), 1, rtol=1e-12)
    assert_allclose(units.T @ (vectors.T @ units), V.T @ units, atol=1e-13)
    return V


BONDS = [(1, 2), (2, 1), (1, 1.01), (1, 1.2), (-1, 1), (0, 1), (1e-9, 1), (1j, 2j)]


@pytest.mark.parametrize("diag", [(0, 0), (1, -0.5), (0.3j, 0.2)])
@pytest.mark.parametrize("bonds", BONDS)
@pytest.mark.parametrize("n", [2, 3, 20])
def test_two_toeplitz_eigenvectors_and_functions(diag, bonds, n):
    A, matrix = so.TwoToeplitz(bonds, diag, bonds, n), oracles.TwoToeplitz(bonds, diag, bonds, n)
    assert np.linalg.cond(assert_eigenpairs(A, matrix, slice(None))) < 100
    for F, expected in (
        (A.expm(), scipy.linalg.expm(matrix)),
        (A**40, np.linalg.matrix_power(matrix + 0.0, 40)),
    ):
        assert_allclose(F @ np.eye(n), expected, atol=1e-12 * abs(expected).max())
        assert_allclose(F.T @ np.eye(n), expected.T, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize(
    "lower, upper", [((1, 2), (30, 1)), ((30, 2), (1, 100)), ((5, 1), (1, 1)), ((1, 3), (1, 3))]
)
@pytest.mark.parametrize("n", [11, 12, 4000, 4001])
def test_two_toeplitz_eigenvectors_far_from_symmetric(lower, upper, n):
    A = so.TwoToeplitz(lower, (1, -0.5), upper, n)
    assert_eigenpairs(A, A.tosparse(), [0, 1, n // 2 - 1, n // 2, n - 2, n - 1])


def test_two_toeplitz_in_single_precision():
    A = so.TwoToeplitz((1, 2), (1, 0), (1, 2), 30, dtype=np.float32)
    x = np.ones(30, np.float32)
    y = A.expm() @ x
    assert y.dtype == np.float32
    assert_allclose(y, scipy.linalg.expm(A.toarray().astype(float)) @ x, rtol=1e-5)


@pytest.mark.parametrize(
    "taps", [(0.1, 0.2, 0.7), (0.7, 0.2, 0.1), (0, 0.5, 0.5), (0.6, 0.1, -0.3), (0.1j, 0.5, 0.6)]
)
@pytest.mark.parametrize("n", [9, 80, 81, 301])
def test_functions_far_from_symmetric(taps, n, rng):
    A, matrix, x = (
        so.TridiagToeplitz(*taps, n),
        oracles.TridiagToeplitz(*taps, n),
        rng.normal(size=(n, 2)),
    )
    pairs = [
        (A**40, np.linalg.matrix_power(matrix, 40)),
        ((5 * A).expm(), scipy.linalg.expm(5 * matrix)),
    ]
    for F, expected in pairs:
        assert_allclose(F @ x, expected @ x, atol=1e-13 * np.linalg.norm(expected, 1))
        assert_allclose(
            F.T @ x[:, 0], expected.T @ x[:, 0], atol=1e-13 * np.linalg.norm(expected, 1)
        )
    assert_allclose(A.expm().solve(x), scipy.linalg.expm(-matrix) @ x, atol=1e-13)


def test_a_high_power_far_from_symmetric():
    n, p = 10**5, 30000
    start = np.zeros(n)
    start[[3, n // 2, n - 2]] = 1
    power = so.TridiagToeplitz(0.1, 0.2, 0.7, n) ** p
    expected = power[:, [3, n // 2, n - 2]].sum(axis=1)
    assert_allclose(power @ start, expected, atol=1e-15)


@pytest.mark.parametrize("r, q", [(523, 1), (179, 3)])
@pytest.mark.parametrize("spread", [0.01, 1])
def test_long_cycles(r, q, spread, rng):
    rows = spread * rng.normal(size=(q, r * q)) / np.sqrt(r * q) + np.eye(q, r * q)
    A, matrix = so.QRowCirculant(rows, 2 * q), oracles.QRowCirculant(rows, 2 * q)
    V = assert_eigenpairs(A, matrix, slice(None, None, 9))
    if spread < 1:
        assert np.linalg.cond(V) < 100
    x, expected = rng.normal(size=r * q), scipy.linalg.expm(matrix)
    assert_allclose(A.expm() @ x, expected @ x, atol=1e-13)
    assert_allclose(A.expm().T @ x, expected.T @ x, atol=1e-13)
    assert_allclose(A.expm().solve(expected @ x), x, atol=1e-12)


def test_a_very_long_cycle(rng):
    r = 10037  # 2 generates its units
    A = so.QRowCirculant(rng.normal(size=(2, 2 * r)) / np.sqrt(r), 4)
    w, vectors = A.eig()
    x = rng.normal(size=2 * r)
    assert_allclose(A @ (vectors @ x), vectors @ (w * x), atol=1e-11)


@pytest.mark.parametrize("r, g", [(1, 0), (8, 1), (8, 7), (8, 3), (15, 4)])
@pytest.mark.parametrize("q", [1, 2])
def test_a_real_symmetric_q_row_circulant_has_real_eigenvectors(r, g, q, rng):
    A = so.QRowCirculant(rng.normal(size=(q, r * q)), q * g)
    matrix = A.toarray() + A.toarray().T
    w, vectors = so.QRowCirculant(matrix[:q], q * g).eigh()
    V = vectors.toarray()
    assert_allclose(matrix @ V, V * w, atol=1e-13)
    assert_allclose(V.T @ V, np.eye(r * q), atol=1e-14)

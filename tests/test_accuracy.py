"""What the closed forms give that an FFT cannot, against mpmath."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import oracles
import pytest
from scipy.optimize import linear_sum_assignment

import structured_ops as so

N = 10**6


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(150):
        yield


def sample(n):
    """Indices at both ends, round each change of formula, and at random."""
    marks = [n * k // 12 + step for k in range(13) for step in range(-3, 4)]
    return sorted({k % n for k in [*marks, *np.random.default_rng(0).integers(0, n, 150).tolist()]})


def assert_relative(got, reference, indices):
    for k in indices:
        want = reference(k)
        assert abs(mp.mpc(got[k]) - want) <= 1e-14 * abs(want) + 1e-100, k


@pytest.mark.parametrize("n", [N, N + 3])
@pytest.mark.parametrize("taps", [(-1, 2, -1), (1, 2, 1), (1, 0, 1), (-1, 0, 1), (-0.1, 0.3, -0.2)])
def test_tridiagonal_circulant_eigenvalues(taps, n):
    lower, diag, upper = map(mp.mpf, taps)

    def reference(k):
        root = mp.expjpi(mp.mpf(2 * k) / n)
        return lower / root + diag + upper * root

    assert_relative(so.TridiagCirculant(*taps, n).eigvals(), reference, sample(n))


def test_every_laplacian_eigenvalue():
    k = np.arange(1, N)
    want = 4 * np.sin(4 * np.arctan(np.longdouble(1)) * np.minimum(k, N - k) / N) ** 2
    got = so.TridiagCirculant(-1, 2, -1, N).eigvals()
    assert got[0] == 0
    assert np.abs(got[1:] / want - 1).max() <= 1e-14


def test_derived_circulants_keep_their_accuracy():
    L = so.TridiagCirculant(-1, 2, -1, N)
    assert_relative((L @ L).eigvals(), lambda k: (2 * mp.sinpi(mp.mpf(k) / N)) ** 4, sample(N))


@pytest.mark.parametrize(("start", "step"), [(2, 3), (-0.1 * (N - 1) / 2, 0.1)])
def test_arithmetic_eigenvalues(start, step):
    def reference(k):
        if k == 0:
            return N * (start + (N - 1) * mp.mpf(step) / 2)
        return -N * mp.mpf(step) / 2 * (1 + 1j * mp.cot(mp.pi * k / N))

    assert_relative(so.ArithmeticCirculant(start, step, N).eigvals(), reference, sample(N))


@pytest.mark.parametrize("n", [N, N + 1])
@pytest.mark.parametrize("b", [0.7 + 1e-9, -0.7 - 1e-13, 0.7])
def test_circulant_tridiagonal_eigenvalues(b, n):
    x, y = mp.mpf(0.7), mp.mpf(b)

    def reference(k):
        if 2 * k % n == 0:
            return x - y if k else x + y
        return mp.sign(n - 2 * k) * mp.sqrt(x * x + y * y + 2 * x * y * mp.cospi(mp.mpf(2 * k) / n))

    assert_relative(so.CirculantTridiagonal(0.7, b, n).eigvals(), reference, sample(n))


@pytest.mark.parametrize("scale", [1, 0.1, 1e200])
def test_dirichlet_eigenvalues(scale):
    got = so.TridiagToeplitz(-scale, 2 * scale, -scale, N).eigvals()
    assert_relative(got, lambda k: (2 + 2 * mp.cospi(mp.mpf(k + 1) / (N + 1))) * scale, sample(N))


def test_strongly_nonsymmetric_spectra_are_real():
    w = so.TridiagToeplitz(1, 0, 0.01, 500).eigvals()
    np.testing.assert_allclose(w, 0.2 * np.cos(np.arange(1, 501) * np.pi / 501), atol=1e-16)
    for n in (500, 501):
        w = so.TwoToeplitz((1, 4), (1, -1), (0.01, 0.04), n).eigvals()
        symmetric = oracles.TwoToeplitz((0.1, 0.4), (1, -1), (0.1, 0.4), n)
        assert not w.imag.any()
        np.testing.assert_allclose(np.sort(w.real), np.linalg.eigvalsh(symmetric), atol=1e-13)


def assert_same_spectrum(got, want, atol):
    i, j = linear_sum_assignment(np.abs(got[:, None] - want))
    np.testing.assert_allclose(got[i], want[j], rtol=0, atol=atol)


@pytest.mark.parametrize("bond", [0, 0.5, 0.99, 1, 1.001, 1.02, 3, 0.5j, 2j, 1 + 1j])
def test_two_toeplitz_of_even_order(bond):
    arguments = (1, bond), (0.25, -0.25), (1, bond), 120
    want = np.linalg.eigvals(oracles.TwoToeplitz(*arguments))
    assert_same_spectrum(so.TwoToeplitz(*arguments).eigvals(), want, 1e-12)


def test_an_edge_state_keeps_its_relative_accuracy():
    smallest = np.abs(so.TwoToeplitz((1, 2), (0, 0), (1, 2), 200).eigvals()).min()
    assert smallest == pytest.approx(3 * 2.0**-101, rel=1e-12, abs=0)


def test_two_toeplitz_at_large_order():
    op = so.TwoToeplitz((1, 2), (5, 6), (1, 1.5), N)
    assert np.log(op.eigvals()).sum() == pytest.approx(op.slogdet().logabsdet, rel=1e-12)


def assert_slogdet(op, det):
    sign, logarithm = op.slogdet()
    want = mp.log(abs(det))
    assert abs(sign - det / abs(det)) <= 1e-14
    assert abs(logarithm - want) <= 1e-12 * max(1, abs(want))


def roots(lower, diag, upper):
    gap = mp.sqrt(mp.mpc(diag) ** 2 - 4 * mp.mpc(lower) * upper)
    return (diag + gap) / 2, (diag - gap) / 2


ORDERS = [1, 2, 3, 1000, N + 3, 10**12, 10**18 - 1, 10**18]
NEAR_SINGULAR = [
    (-1, 2 + 1e-12, -1),
    (-1, 2 - 1e-12, -1),
    (1, 2 + 1e-12, 1),
    (-1, 1.9, -1),
    (-0.1, 0.3, -0.2),
    (3, 1, 2),
    (-1e200, 3e200, -1e200),
    (1j, 0.5 + 1j, 1),
]


@pytest.mark.parametrize("n", ORDERS)
@pytest.mark.parametrize("taps", NEAR_SINGULAR)
def test_tridiagonal_determinants(taps, n):
    (r, s), (lower, _, upper) = roots(*taps), map(mp.mpc, taps)
    assert_slogdet(so.TridiagCirculant(*taps, n), r**n + s**n - (-lower) ** n - (-upper) ** n)
    assert_slogdet(so.TridiagToeplitz(*taps, n), (r ** (n + 1) - s ** (n + 1)) / (r - s))
    pairs = [(tap, tap) for tap in taps]
    assert_slogdet(so.TwoToeplitz(*pairs, n), (r ** (n + 1) - s ** (n + 1)) / (r - s))


@pytest.mark.parametrize("n", ORDERS)
def test_other_determinants(n):
    a, b = mp.mpf(1), mp.mpf(1 + 2**-52)
    det = (-1) ** (n // 2) * (a**n + b**n) if n % 2 else (-1) ** (n // 2 + 1) * (a**n - b**n)
    assert_slogdet(so.CirculantTridiagonal(1, 1 + 2**-52, n), det)
    step = mp.mpf(1 / n)
    assert_slogdet(
        so.ArithmeticCirculant(2, 1 / n, n), (2 + (n - 1) * step / 2) * (-n * step) ** (n - 1)
    )
    assert_slogdet(so.SparseCirculant([-1, 2, -1], [-1, 0, 1], n, constant=1), mp.mpf(n) ** 3)


def test_derived_determinants_need_no_array():
    A, B = so.TridiagCirculant(-1, 3, -1, 10**18), so.ArithmeticCirculant(1, 2, 10**18)
    a, b = A.slogdet().logabsdet, B.slogdet().logabsdet
    for op, want in [(A.inv(), -a), (A**3, 3 * a), (A**10**9, 1e9 * a), (A @ B.T, a + b)]:
        assert op.slogdet().logabsdet == pytest.approx(want, rel=1e-14)
    assert A.cond() == pytest.approx(5)
    assert A.inv().norm(2) == pytest.approx(1)


@pytest.mark.parametrize(
    "op",
    [
        so.TridiagCirculant(-1, 2, -1, 10**18),
        so.TridiagCirculant(-0.1, 0.2, -0.1, N),
        so.TridiagCirculant(0.1, 0.1, 0.1, 3 * 10**17),
        so.TridiagCirculant(0.7, 0, 0.7, 10**18),
        so.TridiagCirculant(Fraction(1, 3), Fraction(-5, 6), Fraction(1, 2), 10**18),
        so.TridiagCirculant(0.3, 0.3j, -0.3, 12 * 10**16),
        so.ArithmeticCirculant(1, 0, 10**18),
        so.ArithmeticCirculant(-(10**18 - 1), 2, 10**18),
        so.CirculantTridiagonal(0.1, -0.1, 10**18 + 1),
        so.CirculantTridiagonal(0.1, 0.1j, 10**18),
        so.TridiagToeplitz(0.1, 0.1, 0.1, 3 * 10**17 - 1),
        so.TwoToeplitz((1, 2), (0, 1), (3, 4), 10**18 + 1),
        so.SparseCirculant([0.3, 0.3], [0, 2], 10**18),
        so.BoxCirculant(6, 10**18),
    ],
    ids=repr,
)
def test_exactly_singular(op):
    assert op.slogdet() == (0, -np.inf)
    assert op.det() == 0


def test_pinv_of_the_laplacian_drops_the_constant_mode_only():
    L = so.TridiagCirculant(-1, 2, -1, N)
    w = L.pinv().eigvals()
    assert L.rank() == N - 1
    assert w[0] == 0
    np.testing.assert_allclose(w[1:] * L.eigvals()[1:], 1, rtol=1e-14)


def test_a_healthy_single_precision_problem_is_not_singular():
    op = so.Circulant(so.TridiagCirculant(-1, 2.001, -1, N).first_column().astype(np.float32))
    assert op.rank() == N


@pytest.mark.parametrize(("r", "g", "q"), [(101, 2, 3), (21, 4, 2), (53, 2, 2), (75, 7, 4)])
def test_long_cycles(r, g, q, rng):
    rows = rng.normal(size=(q, r * q))
    want = np.linalg.eigvals(oracles.QRowCirculant(rows, q * g))
    assert_same_spectrum(so.QRowCirculant(rows, q * g).eigvals(), want, 1e-9)


def test_a_long_cycle_against_the_product_in_many_digits(rng):
    r, q = 101, 3
    rows = rng.normal(size=(q, r * q))
    symbol = r * np.fft.ifft(rows.reshape(q, r, q).transpose(1, 0, 2), axis=0)
    product = mp.eye(q)
    for j in range(r - 1):
        product = mp.matrix(symbol[pow(2, j, r)].tolist()) * product
    want = sorted(float(abs(w) ** (mp.mpf(1) / (r - 1))) for w in mp.eig(product)[0])
    got = np.sort(np.abs(so.QRowCirculant(rows, 2 * q).eigvals()[q:]))
    np.testing.assert_allclose(got, np.repeat(want, r - 1), rtol=1e-13)


def test_a_long_cycle_of_unitary_blocks():
    rows = np.zeros((2, 202))
    rows[:, 2:4] = [[0.6, -0.8], [0.8, 0.6]]
    want = np.linalg.eigvals(oracles.QRowCirculant(rows, 4))
    assert_same_spectrum(so.QRowCirculant(rows, 4).eigvals(), want, 1e-12)


@pytest.mark.parametrize(("r", "q"), [(100003, 1), (5003, 2)])
def test_very_long_cycles_do_not_overflow(r, q, rng):
    op = so.QRowCirculant(rng.normal(size=(q, r * q)), 2 * q)
    w = op.eigvals()
    assert np.log(np.abs(w)).sum() == pytest.approx(op.slogdet().logabsdet, rel=1e-12)
    assert w.sum() == pytest.approx(op.trace(), abs=1e-6)


@pytest.mark.parametrize(
    "op",
    [
        so.QRowCirculant([[1, 2, 0, 0], [0, 3, 1, 0]], 2),
        so.FactorCirculant([3, 1, 0, 1], 2),
        so.TridiagCirculant(-1, 2 + 1e-9, -1, 1000),
        so.TridiagCirculant(1e-200, 3e-200, 1e-200, 8),
    ],
    ids=repr,
)
def test_products_keep_the_determinants_of_their_factors(op):
    sign, logarithm = op.slogdet()
    for derived, p in [
        (op**15, 15),
        ((op @ op).T, 2),
        (-(op**3), 3),
        (op**2 @ so.Identity(op.n), 2),
    ]:
        assert derived.slogdet() == pytest.approx((sign**p, p * logarithm), rel=1e-12)


def test_determinants_beyond_the_range_of_floats():
    L = so.TridiagCirculant(1, -2, 1, 50)
    assert (200 * L).expm().slogdet() == (1, -20000)
    assert (-1000 * L).expm().slogdet() == (1, 100000)
    assert so.Circulant([-1e-310, 0, 0]).slogdet() == pytest.approx((-1, 3 * np.log(1e-310)))


def test_functions_keep_small_negative_eigenvalues():
    L = so.TridiagCirculant(1, -2, 1, 10**4, dtype=np.float32)
    got = L.funm(lambda w: np.exp(1e6 * w)).eigvals()
    np.testing.assert_allclose(got[:5], np.exp(1e6 * L.eigvals()[:5]), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize(
    "op",
    [
        so.TwoToeplitz([1, 2], [0, 1], [0.1, 0.3], 200),
        so.TwoToeplitz([1, 2], [0, 1], [0.1, 0], 100),
        so.Toeplitz(np.eye(200)[1], 0.3 * np.eye(200)[1]),
        so.TridiagToeplitz(1, 0, 0.01, 200),
        so.QRowCirculant(np.random.default_rng(0).normal(size=(3, 303)), 6),
    ],
    ids=repr,
)
def test_eigenvectors_of_ill_conditioned_eigenvalues(op):
    w, V = op.eig()
    assert np.abs(op @ V.toarray() - V.toarray() * w).max() <= 1e-12 * op.norm(1)


def test_a_dense_function_keeps_a_closed_spectrum():
    op = so.TridiagToeplitz(1, 2, 0.01, 200)
    with pytest.warns(so.DenseFallbackWarning):
        root = op.sqrtm()
    np.testing.assert_allclose(root.eigvals(), np.sqrt(op.eigvals()))


def test_a_small_row_beside_a_huge_one():
    assert so.Toeplitz([1, 1, 1], [1, 1, 1e20]).norm(-np.inf) == 3

"""The theorems and worked examples of the five papers, as docs/papers.md lists them."""

import math
from fractions import Fraction

import numpy as np
import oracles
import pytest
from catalogue import numbers
from numpy.testing import assert_allclose
from oracles import eliminate
from scipy.special import eval_chebyt

import structured_ops as so


def shift(k, n):
    return np.roll(np.eye(n, dtype=int), k, axis=1)


def assert_exact_inverse(op):
    assert (op.inv().toarray(exact=True) == eliminate(op.toarray(exact=True))[1]).all()


# Öteles and Akbulak


@pytest.mark.parametrize(
    ("taps", "p", "row"),
    [
        ((5, -1, 2), 4, [721, 377, -316, 1118, -604]),
        ((-1, 2, 4), 3, [-40, 0, 96, 63, 6, 0]),
        ((3, -1, 3), 5, [-3421, 4983, -3420, 4983]),
        ((-2, 3, -2), 3, [99, -78, 36, -8, -8, 36, -78]),
    ],
)
def test_tridiagonal_powers(taps, p, row):
    power = so.TridiagCirculant(*taps, len(row)) ** p
    assert power.first_row().tolist() == power.first_row(exact=True).tolist() == row


def test_tridiagonal_inverse():
    inverse = so.TridiagCirculant(2, 1, -1, 5).inv()
    assert (62 * inverse.first_row(exact=True)).tolist() == [11, 21, -5, 13, -9]
    assert_allclose(62 * inverse.first_row(), [11, 21, -5, 13, -9])


@pytest.mark.parametrize("n", [7, 8])
def test_chebyshev_sums(n):
    t, j, p = 2 * np.pi * np.arange(n) / n, np.arange(n)[:, None], 50
    general = ((0.5 + 0.75 * np.cos(t) + 0.25j * np.sin(t)) ** p * np.exp(-1j * j * t)).mean(axis=1)
    assert_allclose((so.TridiagCirculant(0.25, 0.5, 0.5, n) ** p).first_row(), general)
    symmetric = ((0.5 + 0.5 * np.cos(t)) ** p * eval_chebyt(j, np.cos(t))).mean(axis=1)
    assert_allclose((so.TridiagCirculant(0.25, 0.5, 0.25, n) ** p).first_row(), symmetric)


# Guritman, Jaharuddin, Wulandari and Siswandi


@pytest.mark.parametrize(("a", "d", "n", "det"), [(2, 3, 5, 405000), (3, 2, 6, -1990656)])
def test_arithmetic_determinant_and_inverse(a, d, n, det):
    op, mean = so.ArithmeticCirculant(a, d, n), Fraction(2 * a + (n - 1) * d, 2)
    assert op.det() == op.det(exact=True) == det
    row = op.inv().first_row(exact=True) * d * n * n * mean
    assert row.tolist() == [d - n * mean, d + n * mean, *[d] * (n - 2)]


def test_arithmetic_invertibility():
    verdicts = [
        so.ArithmeticCirculant(a, d, 5).is_singular(exact=True)
        for a, d in [(-2, 1), (1, 0), (1, 1)]
    ]
    assert verdicts == [True, True, False]


def test_arithmetic_eigenvalues():
    w = so.ArithmeticCirculant(2, 3, 5).eigvals()
    assert_allclose(w[:3], [40, -7.5 - 10.32j, -7.5 - 2.44j], atol=0.005)
    root = math.sqrt(3)
    assert_allclose(
        so.ArithmeticCirculant(3, 2, 6).eigvals()[:4], [48, -6 - 6j * root, -6 - 2j * root, -6]
    )


# Kaya


def has_shift(op, q, s):
    dense, n = op.toarray(), op.shape[0]
    return isinstance(op, so.QRowCirculant) and np.allclose(
        shift(q, n) @ dense, dense @ shift(s, n)
    )


def test_q_row_closure():
    A, B, C = (so.QRowCirculant(numbers(2, 14, seed=g), 2 * g) for g in (3, 4, 1))
    assert has_shift(A, 2, 6)
    assert has_shift(A @ B, 2, 24)
    assert has_shift(C.inv(), 2, 2)
    assert has_shift(C**3 - 2 * C + so.Identity(14), 2, 2)


def test_circulants_commute():
    A, B = so.Circulant(numbers(6, lead=9)), so.Circulant(numbers(6, seed=1))
    assert ((A @ B).toarray(exact=True) == (B @ A).toarray(exact=True)).all()
    assert_allclose((A.inv() @ B + B).eigvals(), B.eigvals() / A.eigvals() + B.eigvals())
    assert_allclose(A.eig()[1].toarray(), np.fft.ifft(np.eye(6), norm="ortho"), atol=1e-15)


def test_cycles_of_21():
    row = numbers(21)
    symbol, w = 21 * np.fft.ifft(row), so.QRowCirculant(row, 4).eigvals()
    assert_allclose(w[:3], symbol[[0, 7, 14]])
    cycles = [[1, 4, 16], [2, 8, 11], [3, 12, 6], [5, 20, 17], [9, 15, 18], [10, 19, 13]]
    assert_allclose(w[3:] ** 3, np.repeat(symbol[cycles].prod(axis=1), 3))


@pytest.mark.parametrize("s", [4, 3])
def test_action_on_waves(s):
    rows, t = numbers(2, 140), 2 * np.pi * 3 / 140
    wave = np.exp(1j * t * np.arange(140))
    want = np.kron(np.exp(1j * t * s * np.arange(70)), rows @ wave)
    assert_allclose(so.QRowCirculant(rows, s) @ wave, want, atol=1e-11)


def test_hurwitz():
    op, rows = (
        so.QRowCirculant.hurwitz([1, 2, 3, 4], [5, 6, 7]),
        [[5, 6, 7, 0, 0, 0], [1, 2, 3, 4, 0, 0]],
    )
    assert op.toarray().tolist() == [np.roll(row, v).tolist() for v in range(3) for row in rows]
    wave = np.exp(2j * np.pi * np.arange(6) / 6)
    assert_allclose(op @ wave, np.kron(wave[:3], rows @ wave))


# Kılıç and Yalçıner


def test_determinant_recurrence():
    a, b, h = 5, 3, [0, 8]
    for n in range(2, 12):
        h.append((-1) ** n * (a - b) * h[-1] - a * b * h[-2])
        assert so.CirculantTridiagonal(a, b, n).det(exact=True) == h[n]
        assert h[n] == (-1) ** (n // 2) * (a**n + b**n if n % 2 else b**n - a**n)


def test_circulant_tridiagonal_singularity():
    cases = [
        (1, 1, 6),
        (1, -1, 6),
        (1, -1, 5),
        (1, np.exp(2j * np.pi / 6), 6),
        (1, 1, 5),
        (1, 2, 6),
    ]
    assert [so.CirculantTridiagonal(*case).is_singular() for case in cases] == [True] * 4 + [
        False
    ] * 2


@pytest.mark.parametrize("n", [8, 9])
def test_circulant_tridiagonal_spectrum(n):
    a, b, k = 2, 3, np.arange(1, (n + 1) // 2)
    roots = np.sqrt(a * a + b * b - 2 * a * b * np.cos((2 * k - n % 2) * np.pi / n))
    want = [a + b, *([] if n % 2 else [a - b]), *roots, *-roots]
    assert_allclose(so.CirculantTridiagonal(a, b, n).eigvalsh(), sorted(want))


def test_lucas_and_fibonacci():
    a, b = (1 + 5**0.5) / 2, (1 - 5**0.5) / 2
    assert_allclose(abs(so.CirculantTridiagonal(a, b, 11).eigvals().prod()), 199)
    assert_allclose(abs(so.CirculantTridiagonal(a, b, 12).eigvals().prod()) / 5**0.5, 144)


@pytest.mark.parametrize("n", [8, 9])
def test_toeplitz_spectra(n):
    for family, arguments in [
        ("TridiagToeplitz", (1, 2, 3)),
        ("TwoToeplitz", ((1, 2), (3, 4), (5, 6))),
    ]:
        want = np.linalg.eigvals(getattr(oracles, family)(*arguments, n))
        assert_allclose(np.sort(getattr(so, family)(*arguments, n).eigvals()), np.sort(want))


# Deli and Al-Yaseen


def test_coprime_polynomials():
    assert so.Circulant.from_row([1, 2, 2, 1, 0, 0]).is_singular(exact=True)  # 1 + x divides it
    assert not so.Circulant.from_row([1, 2, 2, 1, 0]).is_singular(exact=True)


@pytest.mark.parametrize("width", range(1, 13))
def test_box(width):
    op = so.BoxCirculant(width, 12)
    assert op.det(exact=True) == (width if math.gcd(width, 12) == 1 else 0)
    if op.det():
        assert_exact_inverse(op)


def test_two_taps():
    op = so.SparseCirculant([1, -3], [0, 4], 10)
    assert op.det(exact=True) == (1 - 3**5) ** 2
    want = sum(3**j * shift(4 * j, 10) for j in range(5))
    assert (op.inv().toarray(exact=True) * (1 - 3**5) == want).all()


def test_three_taps():
    for q, singular in [(Fraction(1, 2), True), (-1, True), (0, False), (2, False)]:
        assert so.SparseCirculant([1, -2 * q, 1], [0, 2, 4], 12).is_singular(exact=True) == singular


def test_two_runs():
    runs = so.BoxCirculant(3, 10) @ so.SparseCirculant([5, 2], [0, 4], 10)
    assert runs.first_row().tolist() == [5, 5, 5, 0, 2, 2, 2, 0, 0, 0]
    assert_exact_inverse(runs)
    raised = so.BoxCirculant(3, 10) @ so.SparseCirculant([4, 1], [0, 3], 10)
    raised = raised + so.SparseCirculant([], [], 10, constant=1)
    assert raised.first_row().tolist() == [5, 5, 5, 2, 2, 2, 1, 1, 1, 1]
    assert_exact_inverse(raised)


def test_counting_row():
    row = so.ArithmeticCirculant(0, 1, 6).inv().first_row(exact=True)
    assert (row - Fraction(2, 36 * 5)).tolist() == [Fraction(-1, 6), Fraction(1, 6), 0, 0, 0, 0]


@pytest.mark.parametrize(("values", "offsets"), [((4, 1), (0, 2)), ((2, 5, 2), (0, 2, 4))])
def test_plus_a_constant(values, offsets):
    plain, raised = (so.SparseCirculant(values, offsets, 7, c) for c in (0, 3))
    s = sum(values)
    difference = plain.inv().toarray(exact=True) - raised.inv().toarray(exact=True)
    assert (difference == Fraction(3, s * (s + 21))).all()
    assert_exact_inverse(raised)


def test_theorem_5_4_needs_the_three_tap_condition():
    op = so.SparseCirculant([2, -2, 2], [0, 1, 2], 6, constant=1)
    assert op.first_row().tolist() == [3, -1, 3, 1, 1, 1]
    assert op.is_singular(exact=True)

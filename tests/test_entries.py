"""Single entries of inverses, powers and exponentials, against fractions and mpmath."""

import decimal
import math
from fractions import Fraction

import mpmath
import numpy as np
import oracles
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import structured_ops as so

HUGE = 10**18
TRIDIAGONAL = ["TridiagCirculant", "TridiagToeplitz"]


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(60):
        yield


def assert_each(actual, expected, rtol=1e-13):
    """Relative accuracy in each entry above the underflow limit, and exact zeros."""
    expected = np.array(expected, dtype=object).astype(actual.dtype)
    assert_allclose(actual, expected, rtol=rtol, atol=1e-310)
    assert not actual[expected == 0].any()


def assert_normwise(actual, expected, rtol=1e-13):
    expected = np.array(expected, dtype=object).astype(actual.dtype)
    assert_allclose(actual, expected, rtol=0, atol=rtol * abs(expected).max())


def precise(name, *parameters):
    """The matrix in mpmath's numbers. Terms that share an entry are added without rounding."""
    *values, n = parameters
    return getattr(oracles, name)(*map(mpmath.mpmathify, values), n) + mpmath.mpf(0)


def exponential(matrix):
    """By a Taylor series and squarings. With a nonnegative off-diagonal, nothing cancels."""
    shift = min(entry.real for entry in matrix.diagonal())
    identity = oracles.Identity(len(matrix)).astype(object)
    squarings = int(abs(matrix).sum(axis=1).max()).bit_length() + 8
    small, total = (matrix - shift * identity) / 2**squarings, identity
    for k in range(20, 0, -1):
        total = identity + small @ total / k
    return np.linalg.matrix_power(total, 2**squarings) * mpmath.exp(shift)


def coefficient(lower, diag, upper, p, m):
    """That of z**m in (lower / z + diag + upper z)**p, for integer taps."""
    if m < 0:
        return coefficient(upper, diag, lower, p, -m)
    return sum(
        math.comb(p, j)
        * math.comb(p - j, j + m)
        * lower**j
        * upper ** (j + m)
        * diag ** (p - 2 * j - m)
        for j in range((p - m) // 2 + 1)
    )


# Inverses

M_MATRICES = [(-1, 3, -1), (-1, 2.001, -1), (-0.25, 2, -1.5), (0, 1, -0.5), (-1e-30, 1, -1e-20)]
OTHERS = [(1, 4, 1), (-1, 1.3, -1), (1, 0.5, -1), (0.5, 1, 1.75), (2, 1, 0), (1, 2, 1.0001)]


@pytest.mark.parametrize("name", TRIDIAGONAL)
@pytest.mark.parametrize("taps", M_MATRICES + OTHERS)
@pytest.mark.parametrize("n", [1, 2, 3, 11])
def test_inverse_against_fractions(name, taps, n):
    _, expected = oracles.eliminate(getattr(oracles, name)(*map(Fraction, taps), n))
    inverse = getattr(so, name)(*taps, n).inv()
    check = assert_each if taps in M_MATRICES else assert_normwise
    check(inverse.toarray(), expected)
    check(inverse.first_row(), expected[0])
    assert_allclose(inverse.trace(), float(expected.trace()), rtol=1e-13)


@pytest.mark.parametrize(
    "lower, diag, upper",
    [
        ((-1, -2), (4, 5), (-0.5, -1)),
        ((-1, -1), (2, 2), (-1, -1)),
        ((0, -1e-20), (1, 1e10), (-3, -1)),
        ((1, 2), (0.5, -1), (3, -1)),
        ((1, 3), (2**-30, 1), (1, 3)),  # an edge state
    ],
)
@pytest.mark.parametrize("n", [1, 2, 3, 12, 13])
def test_two_toeplitz_inverse(lower, diag, upper, n):
    _, expected = oracles.eliminate(oracles.TwoToeplitz(lower, diag, upper, n))
    inverse = so.TwoToeplitz(lower, diag, upper, n).inv()
    (assert_each if lower[1] < 0 else assert_normwise)(inverse.toarray(), expected)
    assert_allclose(inverse.trace(), float(expected.trace()), rtol=1e-13)


@pytest.mark.parametrize(
    "name, parameters",
    [
        ("CirculantTridiagonal", (2, 0.75)),
        ("CirculantTridiagonal", (-0.5, 3)),
        ("ArithmeticCirculant", (2, 3)),
        ("BoxCirculant", (1,)),
        ("SparseCirculant", ([-1, 4, -2], [1, 4, 7])),
        ("SparseCirculant", ([3, -1], [0, 4])),
    ],
)
@pytest.mark.parametrize("n", [1, 2, 3, 11, 12])
def test_other_inverses(name, parameters, n):
    _, expected = oracles.eliminate(getattr(oracles, name)(*parameters, n))
    inverse = getattr(so, name)(*parameters, n).inv()
    assert_each(inverse.toarray(), expected)
    assert_allclose(inverse.trace(), float(expected.trace()), rtol=1e-13)


@pytest.mark.parametrize("constant", [0.5, -0.01])
@pytest.mark.parametrize("diag", [2, 2 + 2**-30, 3])
def test_inverse_with_a_constant(diag, constant):
    parameters = [-1, diag, -1], [-1, 0, 1], 9, constant
    _, expected = oracles.eliminate(oracles.SparseCirculant(*parameters))
    assert_normwise(so.SparseCirculant(*parameters).inv().toarray(), expected)


@pytest.mark.parametrize(
    "build",
    [
        lambda n: so.TridiagCirculant(-1, 3, -0.5, n),
        lambda n: so.TridiagCirculant(1j, 0.5, 2, n),
        lambda n: so.TridiagToeplitz(-1, 3, -0.5j, n),
        lambda n: so.TridiagToeplitz(-1, 1.3, -1, n),
        lambda n: so.TwoToeplitz((-1, -2), (4, 5), (-0.5, -1), n),
        lambda n: so.TwoToeplitz((2, 1), (0, 0), (2, 1), n + n % 2),
        lambda n: so.CirculantTridiagonal(2, 0.7, n),
        lambda n: so.SparseCirculant([-1, 4, -2], [-1, 0, 1], n, constant=1 / n),
    ],
)
@pytest.mark.parametrize("n", [HUGE, HUGE + 1])
def test_a_huge_inverse_undoes_the_rows(build, n):
    A = build(n)
    n, inverse = A.shape[0], A.inv()
    for i in (0, n // 3, n - 1):
        near = np.arange(i - 1, i + 2) % n
        product = A[i, near] @ inverse[near[:, None], near]
        assert_allclose(product, [0, 1, 0], atol=1e-13 * max(abs(inverse[i, near]).max(), 1))


def test_huge_inverses_in_closed_form():
    root, k = (3 - mpmath.sqrt(5)) / 2, np.array([0, 5, 700, -700, 10**17])
    ring = so.TridiagCirculant(-1, 3, -1, HUGE).inv()
    assert_each(ring[0, k], [root ** abs(int(m)) / mpmath.sqrt(5) for m in k])
    assert_allclose(ring.trace(), HUGE / 5**0.5, rtol=1e-15)

    i, j = np.array([0, 0, 10**17, HUGE - 1]), np.array([0, HUGE - 1, 7 * 10**17, HUGE - 1])
    green = [Fraction((int(a) + 1) * (HUGE - int(b)), HUGE + 1) for a, b in zip(i, j, strict=True)]
    for A in (
        so.TridiagToeplitz(-1, 2, -1, HUGE),
        so.TwoToeplitz((-1, -1), (2, 2), (-1, -1), HUGE),
    ):
        assert_each(A.inv()[i, j], green)
        assert_each(A.inv()[j, i], green)
        assert_allclose(A.inv().trace(), HUGE * (HUGE + 2) / 6, rtol=1e-15)

    constant = Fraction(2, HUGE**2 * (4 + 3 * (HUGE - 1)))
    steps = [constant - Fraction(1, 3 * HUGE), constant + Fraction(1, 3 * HUGE), constant]
    assert_each(so.ArithmeticCirculant(2, 3, HUGE).inv()[7, 7:10], steps)

    box = so.BoxCirculant(7, HUGE).inv()
    for i in (0, 1, 10**17):
        assert_allclose(box[i : i + 7, 0].sum(), i == 0, atol=1e-15)

    spacing = 10**17 + 1
    spaced = so.SparseCirculant([-1, 3, -1], [5 - spacing, 5, 5 + spacing], HUGE).inv()
    assert_each(spaced[5, [0, 7 * spacing]], [1 / mpmath.sqrt(5), root**7 / mpmath.sqrt(5)])


@pytest.mark.parametrize(
    "A",
    [
        so.TridiagCirculant(0.1, -0.3, 0.2, HUGE),
        so.TridiagToeplitz(1, 0, 1, HUGE + 1),
        so.CirculantTridiagonal(0.3, 0.1 + 0.2, HUGE),
        so.BoxCirculant(2, HUGE),
    ],
)
def test_a_huge_singular_matrix_is_refused(A):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        A.inv()


def test_complex_roots_keep_their_phase():
    n, angle = 10**12, mpmath.acos(mpmath.mpf(1.3) / 2)
    k = np.array([0, 1, 123456789012, n // 2])
    scale = -2 * mpmath.sin(angle) * mpmath.sin(n * angle / 2)
    expected = [mpmath.cos((n // 2 - int(m)) * angle) / scale for m in k]
    assert_normwise(so.TridiagCirculant(-1, 1.3, -1, n).inv()[0, k], expected)


def test_an_m_matrix_with_complex_roots():
    n = 10**5
    diag = 2 * math.cos(math.pi / (n + 3))
    angle, j = mpmath.acos(mpmath.mpf(diag) / 2), np.array([0, 1, n // 2, n - 1])
    expected = [mpmath.sin((n - int(k)) * angle) / mpmath.sin((n + 1) * angle) for k in j]
    assert_each(so.TridiagToeplitz(-1, diag, -1, n).inv()[0, j], expected)


@pytest.mark.parametrize("taps", [(-1, 3, -1), (-1, 2.001, -1), (0.1, 1, 1.5), (0.5j, 1, 0.6)])
@pytest.mark.parametrize("n", [4096, 5003, 5120])
def test_a_long_row_of_an_inverse(taps, n):
    lower, diag, upper = map(mpmath.mpmathify, taps)
    gap = mpmath.sqrt(diag**2 - 4 * lower * upper)
    right, left = (-2 * tap / (diag + gap) for tap in (upper, lower))
    k = [*range(0, n, 97), 255, 256, n - 257, n - 1]
    expected = [(right**m / (1 - right**n) + left ** (n - m) / (1 - left**n)) / gap for m in k]
    check = assert_each if taps[0] == -1 else assert_normwise
    check(so.TridiagCirculant(*taps, n).inv().first_row()[k], expected)


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1000])
def test_the_scale_does_not_hide_an_entry(scale):
    root, k = (3 - mpmath.sqrt(5)) / 2, np.array([0, 10, 1400])
    inverse = so.TridiagCirculant(-scale, 3 * scale, -scale, HUGE).inv()
    assert_each(inverse[0, k], [root ** int(m) / mpmath.sqrt(5) / scale for m in k])


# Powers and exponentials

WALKS = [
    (0.25, 0.5, 0.25),
    (0.1, 0.2, 0.7),
    (0.5, 0, 0.5),
    (0.3, 1e-60, 0.7),
    (0, 0.4, 0.6),
    (1e-20, 0.5, 0.5),
    (0, 0, 1.0001),
]


@pytest.mark.parametrize("name", TRIDIAGONAL)
@pytest.mark.parametrize("taps", WALKS)
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_powers_that_wrap_around(name, taps, n):
    A, matrix = getattr(so, name)(*taps, n), precise(name, *taps, n)
    for p in (3, 33, 4001):
        assert_each((A**p).toarray(), np.linalg.matrix_power(matrix, p))


@pytest.mark.parametrize("name", TRIDIAGONAL)
@pytest.mark.parametrize(
    "taps", [(1, -2, 1), (3, -3, 1e-9), (0, 1, 2), (700, -1500, 800), (0, 1, 0)]
)
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_small_exponentials(name, taps, n):
    assert_each(getattr(so, name)(*taps, n).expm().toarray(), exponential(precise(name, *taps, n)))


@pytest.mark.parametrize("name", TRIDIAGONAL)
@pytest.mark.parametrize("taps", [(1, 2, 5), (1, 0, 1)])
@pytest.mark.parametrize("n, p", [(70, 32), (70, 33), (47, 130), (47, 300), (16, 890), (16, 910)])
def test_rows_on_both_sides_of_each_threshold(name, taps, n, p):
    rows = oracles.Identity(n).astype(object)[[0, n // 3, n - 1]]
    for _ in range(p):
        right, left = np.roll(rows, 1, axis=1), np.roll(rows, -1, axis=1)
        if name == "TridiagToeplitz":
            right[:, 0] = left[:, -1] = 0
        rows = taps[0] * left + taps[1] * rows + taps[2] * right
    A = getattr(so, name)(*(Fraction(tap, sum(taps)) for tap in taps), n)
    assert_each((A**p)[[0, n // 3, n - 1], :], rows / Fraction(sum(taps) ** p))


def test_a_row_of_probabilities():
    row = (so.TridiagCirculant(0.25, 0.5, 0.25, 1000) ** 100).first_row()
    distances = np.minimum(np.arange(1000), 1000 - np.arange(1000))
    assert_each(row, [Fraction(math.comb(200, 100 + int(m)), 4**100) for m in distances])


def test_tails_at_a_huge_order():
    p, m = 600, np.array([-400, -1, 0, 300, 599, 600, 601])
    expected = [Fraction(coefficient(1, 2, 5, p, int(k)), 8**p) for k in m]
    for name in TRIDIAGONAL:
        power = getattr(so, name)(1 / 8, 2 / 8, 5 / 8, HUGE) ** p
        assert_each(power[10**17, 10**17 + m], expected)

    p, m = 10**8, np.array([0, 10**4, 25 * 10**4])
    expected = [mpmath.binomial(2 * p, p + int(k)) / mpmath.mpf(4) ** p for k in m]
    assert_each((so.TridiagCirculant(0.25, 0.5, 0.25, HUGE) ** p)[0, m], expected, 1e-12)
    # Beside a wall, the walk and its image nearly cancel.
    corner = (so.TridiagToeplitz(0.25, 0.5, 0.25, HUGE) ** p)[[0, -1], [0, -1]]
    assert_each(corner, [expected[0] * (4 * p + 2) / ((p + 1) * (p + 2))] * 2, 1e-12)


@pytest.mark.parametrize("n", [1000, HUGE])
def test_the_heat_kernel(n):
    m = np.array([0, 1, 40, 150])
    bessel = [mpmath.besseli(k, 2) / mpmath.exp(2) for k in range(153)]
    assert_each(so.TridiagCirculant(1, -2, 1, n).expm()[0, m], [bessel[k] for k in m])
    assert_each(
        so.TridiagToeplitz(1, -2, 1, n).expm()[0, m], [bessel[k] - bessel[k + 2] for k in m]
    )


@pytest.mark.parametrize("n, p", [(1000, 50000), (1000, 60000), (1001, 230000), (10**8, 10**15)])
def test_a_ring_that_fills(n, p):
    k, drift = np.array([0, 1, n // 3, n // 2]), mpmath.mpf(1) / 4

    def mode(h, m):
        t = 2 * mpmath.pi * h / n
        value = (1 + mpmath.cos(t)) / 2 + 1j * drift * mpmath.sin(t)
        return (value**p * mpmath.expj(-t * m)).real / n

    expected = [sum(mode(h, int(m)) for h in range(-20, 21)) for m in k]
    assert_each((so.TridiagCirculant(1 / 8, 1 / 2, 3 / 8, n) ** p)[0, k], expected)


@pytest.mark.parametrize("name", TRIDIAGONAL)
@pytest.mark.parametrize(
    "taps", [(-0.25, 0.5, -0.25), (0.5, 0.25, -0.5), (0.5j, 0.1, 0.4j), (0.1, -1, 0.05j)]
)
@pytest.mark.parametrize("p", [None, 40, 1100, -3])
def test_mixed_signs_at_a_huge_order(name, taps, p):
    if p == -3:
        taps = (taps[0], 2, taps[2])
    order, edge = 2400 if p == 1100 else 240, np.array([0, 1, 5, -6, -2, -1])
    matrix = getattr(so, name)(*taps, order).tosparse()
    if p is None or p < 0:
        dense = matrix.toarray()
        rows = (scipy.linalg.expm(dense) if p is None else np.linalg.matrix_power(dense, p))[edge]
    else:
        rows = np.eye(order)[edge]
        for _ in range(p):
            rows = rows @ matrix
    A = getattr(so, name)(*taps, HUGE)
    entries = (A.expm() if p is None else A**p)[edge[:, None], edge]
    assert_allclose(entries, rows[:, edge], rtol=0, atol=1e-12 * abs(rows).max())


@pytest.mark.parametrize(
    "name, parameters",
    [
        ("CirculantTridiagonal", (0.25, 0.75)),
        ("CirculantTridiagonal", (1e-9, 1)),
        ("CirculantTridiagonal", (0, 1)),
        ("ArithmeticCirculant", (0, 0.125)),
        ("ArithmeticCirculant", (1.5, -0.125)),
    ],
)
@pytest.mark.parametrize("n", [1, 2, 3, 5, 6])
def test_other_powers(name, parameters, n):
    A, matrix = getattr(so, name)(*parameters, n), precise(name, *parameters, n)
    for p in (2, 17, 70, 71):
        assert_each((A**p).toarray(), np.linalg.matrix_power(matrix, p))


@pytest.mark.parametrize("n", [64, 65, 101])
@pytest.mark.parametrize("start", [0, -40])
def test_arithmetic_powers_on_both_sides_of_each_threshold(n, start):
    A, matrix = so.ArithmeticCirculant(start, 1, n), oracles.ArithmeticCirculant(start, 1, n)
    row = matrix[0].astype(object)
    for p in range(2, 19):
        row = row @ matrix
        (assert_normwise if start else assert_each)((A**p).first_row(), row)


def test_other_powers_at_a_huge_order():
    k = np.array([0, 1, 10**17, HUGE - 1])
    # The sum over t of t ((m - t) % n).
    squares = [HUGE * (HUGE**2 - 1) // 6 + HUGE * int(m) * (HUGE - 2 - int(m)) // 2 for m in k]
    assert_each((so.ArithmeticCirculant(0, 1, HUGE) ** 2)[0, k], squares)

    small = np.linalg.matrix_power(oracles.CirculantTridiagonal(0.25, 0.75, 200), 81)
    power = so.CirculantTridiagonal(0.25, 0.75, HUGE) ** 81
    assert_each(power[:100, :100], small[:100, :100])
    assert_each(power[-100:, -100:], small[-100:, -100:])


def test_small_powers_keep_integers_exact():
    power = np.linalg.matrix_power(oracles.TridiagToeplitz(2, -1, 3, 40), 12)
    assert_array_equal((so.TridiagToeplitz(2, -1, 3, HUGE) ** 12)[-20:, -20:], power[-20:, -20:])


# Indexing


def test_indices_broadcast_and_keep_the_dtype():
    A = so.TridiagToeplitz(-1, 3, -0.5, HUGE, dtype=np.float32)
    for F in (A.inv(), A**40, A.expm()):
        block = F[np.arange(3)[:, None], np.arange(4)]
        assert block.shape == (3, 4) and block.dtype == F[0, 0].dtype == np.float32
        assert F[2, 1] == block[2, 1] == F.T[1, 2]
        assert F[0, []].shape == (0,)


@pytest.mark.parametrize("index", [HUGE, -HUGE - 1, [0, HUGE], 10**30])
def test_an_index_out_of_range(index):
    A = so.TridiagCirculant(-1, 3, -1, HUGE)
    for F in (A.inv(), A**100, A.expm()):
        with pytest.raises(IndexError):
            F[0, index]


def test_the_callers_decimal_context_is_not_used():
    with decimal.localcontext(decimal.Context(prec=3, traps=[decimal.Inexact])):
        entry = so.TridiagCirculant(1, -2, 1, 1000).expm()[0, 40]
    assert_allclose(entry, float(mpmath.besseli(40, 2) / mpmath.exp(2)), rtol=1e-14)

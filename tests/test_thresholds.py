"""The conformance checks on both sides of every point at which the code changes method.

A row of a table names a constant, and builds operators from a value: the constant's own, and the
next one past it. All the checks together cost n**3, so for them a large order is lowered. It is
then tried where it really is, with the checks that need no dense fallback. The lengths at which the
FFT changes method are tested with the FFT.
"""

import importlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.optimize
from oracles import backward_error, sparse_ring

import structured_ops as so
from structured_ops.testing import CHECKS, check_operator

pytestmark = pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")

TAPS = {
    "random": (0.7, -1.9, 0.4),
    "triangular": (3, 1, 0),
    "nilpotent": (1, 0, 0),
    "nonnormal": (3, 1, 0.01),
    "rank-deficient": (-1, 2, -1),
    "badly scaled": (1e-9, 1, 1e9),
}
KINDS = tuple(TAPS)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def case(family, *arguments):
    return getattr(so, family)(*arguments), getattr(oracles, family)(*arguments)


def generators(kind, n, below=None, above=None):
    """The first column and row of a Toeplitz matrix, with so many diagonals on each side."""
    (c, r), k = normal(2, n), np.arange(n)
    c, r = {
        "random": (c, r),
        "triangular": (c + 2 * (k == 0), 0 * r),
        "nilpotent": (c * (k > 0), 0 * r),
        "nonnormal": (3 * (k == 1) + (k == 0) + c / 100, r / 100 * 0.5**k),
        "rank-deficient": (np.cos(k), np.cos(k)),
        "badly scaled": (c * 1e10 ** (k / n), r / 1e10 ** (k / n)),
    }[kind]
    return c * (k <= (below or n)), r * (k <= (above or n))


def toeplitz(kind, n, **band):
    c, r = generators(kind, n, **band)
    return so.Toeplitz(c, r), scipy.linalg.toeplitz(c, r)


def hankel(kind, n):
    c, r = generators(kind, n)
    arguments = np.append(r[:0:-1], c[0]), c
    return so.Hankel(*arguments), scipy.linalg.hankel(*arguments)


def factor_circulant(kind, factor, n=12):
    return case("FactorCirculant", generators(kind, n)[0], factor)


def ring(kind, n):
    matrix = sparse_ring(TAPS[kind], [-1, 0, 1], n).toarray()
    return so.TridiagCirculant(*TAPS[kind], n), matrix


def periodic(kind, n):
    bands = np.outer(TAPS[kind], np.ones(n)) * (1 + normal(n) / 8)
    if kind in ("triangular", "nilpotent", "nonnormal"):
        bands[0, 0] = bands[2, -1] = 0
    return case("PeriodicTridiagonal", *bands)


def taps(kind, count, n=70):
    values = generators(kind, count)[0]
    values = values - values.mean() * (kind == "rank-deficient")
    return so.SparseCirculant(values, range(count), n), sparse_ring(
        values, range(count), n
    ).toarray()


def q_row(kind, q, n, shift):
    rows = normal(q, n)
    if kind == "rank-deficient":
        rows[-1] = rows[0]
    elif kind == "badly scaled":
        rows[0] *= 1e8
    elif kind != "random":
        rows = np.stack([np.roll(generators(kind, n)[0][::-1], i + 1) for i in range(q)])
    return case("QRowCirculant", rows, shift)


def penalty(size):
    return case("PeriodicTridiagonal", [0.5] * 9, [size] + [1] * 8, [-0.25] * 9)


def circulant_tridiagonal(imbalance):
    """Two of its modes have the weights a + 1j b and a - 1j b, in this ratio."""
    return case("CirculantTridiagonal", imbalance + 1, 1j * (imbalance - 1), 8)


def cycles(kind, size):
    """Doubling has order 4 modulo 5, so the longest cycle has size 8 for q = 2, and then 12."""
    return q_row(kind, size - 6, 5 * (size - 6), 2 * (size - 6))


def power(pair, p):
    op, matrix = pair
    unit = float(np.linalg.norm(matrix, 2))
    return (op / unit) ** p, np.linalg.matrix_power(matrix / unit, p)


def spike(size):
    """A ring whose first unknown depends on the last with this weight."""
    lower = np.r_[size, np.full(8, 0.25)]
    return case("PeriodicTridiagonal", lower, np.ones(9), np.r_[np.zeros(8), 0.5])


def growth(size):
    """Like Wilkinson's matrix: the last pivot of LU is 1 + g (1 + g)**8."""
    g, k = scipy.optimize.brentq(lambda g: 1 + g * (1 + g) ** 8 - size, 0, 1), np.arange(10)
    return case("Toeplitz", np.where(k, -g, 1), 1.0 * (k == 9))


class Threshold(NamedTuple):
    name: str  # the path of a constant in the package, or a description of a literal
    build: Callable  # from a kind and a value, the operator and its dense matrix
    value: float | None = None  # of the literal, or to which the constant is lowered
    kinds: tuple[str, ...] = KINDS
    is_large: bool = False  # whether a Toeplitz matrix is to be treated as past SMALL_ORDER

    @property
    def is_magnitude(self):
        return self in MAGNITUDES

    def both_sides(self, monkeypatch):
        value = self.value
        if self.is_large:
            monkeypatch.setattr(*locate(SMALL_ORDER), 0)
        if value is None:
            value = getattr(*locate(self.name))
        elif self.name.startswith("_"):
            monkeypatch.setattr(*locate(self.name), value)
        return (value * 0.999, value * 1.001) if self.is_magnitude else (value, value + 1)


def locate(path):
    module, _, name = path.rpartition(".")
    return importlib.import_module(f"structured_ops.{module}"), name


def one_kind(name, build, value=None):
    """For a matrix that the value determines."""
    return Threshold(name, lambda _, size: build(size), value, ("special",))


def each_kind(table):
    cases = [
        pytest.param(row, kind, id=f"{row.name.rpartition('.')[2]}-{kind}")
        for row in table
        for kind in row.kinds
    ]
    return pytest.mark.parametrize(("threshold", "kind"), cases)


def tridiagonal(kind, n):
    return case("TridiagToeplitz", *TAPS[kind], n)


def tiny_factor(kind, n):
    return factor_circulant(kind, 1e-9, n)


def moderate_factor(kind, n):
    return factor_circulant(kind, -2, n)


def hessenberg(kind, below):
    return toeplitz(kind, 22, below=below)


def band(kind, width, n=22):
    return toeplitz(kind, n, below=2, above=width - 2)


SMALL_ORDER = "_families.toeplitz.base.SMALL_ORDER"
DENSE_PRODUCT = "_families.toeplitz.base.DENSE_UP_TO"
LEVINSON_FIRST = "_families.toeplitz.solver._LEVINSON_UP_TO"
COMPILED_LEVINSON = "_families.toeplitz.elimination.COMPILED_LEVINSON_UP_TO"
NARROW_BAND = "_families.toeplitz.determinant.NARROW_BAND"
DIRECT_TERMS = "_families.toeplitz.series.DIRECT_TERMS"
MODERATE = "_families.toeplitz.factor._MODERATE"
SHORT_MEMORY = "_kernels.recurrence._SHORT_MEMORY"
GRADING = "_families.banded.toeplitz.LARGEST_GRADING"

ORDERS = [
    Threshold("terms that land on one entry", periodic, 2),
    Threshold("taps that land on one entry", ring, 2),
    Threshold("folded or bordered LU", periodic, 3),
    Threshold("rows that repeat", tridiagonal, 7),
    Threshold(DENSE_PRODUCT, toeplitz, 10),
    Threshold("_families.toeplitz.factor.DENSE_UP_TO", moderate_factor, 10),
    Threshold(SMALL_ORDER, toeplitz, 20),
    Threshold(SMALL_ORDER, hankel, 20),
    Threshold(SMALL_ORDER, tiny_factor, 20),
    Threshold(LEVINSON_FIRST, toeplitz, 16, is_large=True),
    Threshold(COMPILED_LEVINSON, toeplitz, 16, is_large=True),
    Threshold(SHORT_MEMORY, ring, 16),
    Threshold("_kernels.stencil._TILE", toeplitz, 9),
]
COUNTS = [
    Threshold("Hessenberg or not", hessenberg, 1, is_large=True),
    Threshold(NARROW_BAND, band, 6, is_large=True),
    Threshold(DIRECT_TERMS, lambda kind, terms: tiny_factor(kind, 12 + terms - 12**2), 12**2),
    Threshold("three taps", lambda kind, count: taps(kind, count, 12), 3),
    Threshold("_families.circulant.banded._MAX_SUMMED_TAPS", lambda kind, k: taps(kind, k, 20)),
    Threshold("_families.circulant.taps._MAX_POWER", lambda kind, p: power(ring(kind, 9), p)),
    one_kind("_families.circulant.taps.MAX_TAPS", lambda k: power(taps("random", k // 2 + 1), 2)),
    one_kind("_families.circulant.box._NARROW", lambda width: case("BoxCirculant", width, 26)),
    one_kind("_families.circulant.box.MAX_TAPS", lambda width: case("BoxCirculant", width, 70)),
    Threshold("_families.qrow.cycles.SHORT_CYCLE", cycles, 8),
    Threshold("_families.qrow.modes._LARGEST_DENSE_CYCLE", cycles, 8),
]
MAGNITUDES = [
    Threshold(MODERATE, factor_circulant),
    Threshold(MODERATE, lambda kind, size: factor_circulant(kind, -1 / size)),
    Threshold("a factor of modulus one", factor_circulant, 1.0),
    one_kind("_kernels.equilibration.BADLY_SCALED", penalty),
    one_kind("_kernels.banded_lu._LARGEST_SPIKE", spike),
    one_kind("_kernels.factorisation._LARGEST_GROWTH", growth),
    one_kind("a dominant diagonal", lambda d: case("TridiagToeplitz", 0.5, d, 0.5, 9), 1.0),
    one_kind(GRADING, lambda size: case("TridiagToeplitz", size**0.25, 1, 1, 9)),
    one_kind(GRADING, lambda size: case("TwoToeplitz", (size, 1 / size), (1, 2), (1, 1), 9)),
    one_kind("an edge state", lambda s: case("TwoToeplitz", (1, s), (1, 2), (1, s), 8), 1.0),
    one_kind("_families.banded.circulant_tridiagonal._LARGEST_IMBALANCE", circulant_tridiagonal),
    one_kind(
        "_families.qrow.spectral._WELL_CONDITIONED",
        lambda size: case("QRowCirculant", np.eye(2, 8) * [[size], [1]], 2),
    ),
]
REAL_ORDERS = [
    Threshold(DENSE_PRODUCT, toeplitz),
    Threshold(SMALL_ORDER, toeplitz),
    Threshold(NARROW_BAND, lambda kind, width: band(kind, width, 2 * width + 2)),
    Threshold(SHORT_MEMORY, ring),
]


@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")  # from SciPy; it is checked
@each_kind(ORDERS + COUNTS + MAGNITUDES)
def test_every_method(threshold, kind, monkeypatch):
    for value in threshold.both_sides(monkeypatch):
        check_operator(*threshold.build(kind, value))


@each_kind(REAL_ORDERS)
def test_structured_methods_at_the_real_order(threshold, kind, monkeypatch):
    skip = set(CHECKS) - {"product", "adjoint", "solve", "determinant"}
    for value in threshold.both_sides(monkeypatch):
        check_operator(*threshold.build(kind, value), skip=skip)


@pytest.mark.parametrize("kind", ["triangular", "nilpotent", "nonnormal", "badly scaled"])
@pytest.mark.parametrize("past", [0, 1])
def test_ill_conditioned_determinants(kind, past):
    """The conformance checks leave these out, but LAPACK gets them right."""
    op, matrix = toeplitz(kind, getattr(*locate(SMALL_ORDER)) + past)
    want = np.linalg.slogdet(matrix.T)
    assert tuple(op.slogdet()) == pytest.approx(tuple(want), rel=1e-10)


@pytest.mark.parametrize("past", [0, 1])
def test_a_solve_where_levinson_gives_way(past):
    n = getattr(*locate(LEVINSON_FIRST)) + past
    (c, r), x = normal(2, n) / np.arange(1, n + 1) ** 2, normal(n)
    c[0] = 4
    b = scipy.linalg.matmul_toeplitz((c, r), x)
    np.testing.assert_allclose(so.Toeplitz(c, r).solve(b), x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("past", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("_kernels.portable._SMALL", 1),
        ("_kernels.portable._TILE", 1),
        ("_kernels.angles._FINE", 16),
        ("_kernels.angles._TILE", 2),
    ],
)
def test_a_ring_at_the_size_of_a_tile(name, times, kind, past):
    n = times * getattr(*locate(name)) + past
    op, matrix, x = (
        so.TridiagCirculant(*TAPS[kind], n),
        sparse_ring(TAPS[kind], [-1, 0, 1], n),
        normal(n),
    )
    tolerance = {"rtol": 0, "atol": 1e-14 * max(np.abs(TAPS[kind]))}
    np.testing.assert_allclose(op @ x, matrix @ x, **tolerance)
    np.testing.assert_allclose(
        op.eigvals(), np.fft.fft(matrix[:, [0]].toarray()[:, 0]), **tolerance
    )
    assert op.is_singular() == (kind == "rank-deficient")
    assert op.is_singular() or backward_error(matrix, op.solve(x), x) <= 1e-14


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_recurrence_whose_memory_grows_long(share):
    n, taps = 3001, (share / getattr(*locate(SHORT_MEMORY)) - 1, 1, 0)
    x, b = so.TridiagCirculant(*taps, n).solve(np.ones(n)), np.ones(n)
    assert backward_error(sparse_ring(taps, [-1, 0, 1], n), x, b) <= 1e-14


@pytest.mark.parametrize(("first", "second"), [(3, 5), (2, 9)])
def test_a_sum_of_q_row_circulants_that_needs_many_rows(first, second):
    n, most = first * second, getattr(*locate("_families.qrow.operator.MAX_LIFT"))
    (A, a), (B, b) = q_row("random", first, n, first), q_row("triangular", second, n, second)
    assert isinstance(A + B, so.QRowCirculant) == (n <= most)
    np.testing.assert_allclose((A + B) @ np.eye(n), a + b, rtol=0, atol=1e-13)


@pytest.mark.parametrize("count", [8, 9])
def test_an_exact_product_of_few_taps_or_many(count):
    a, b = np.arange(1, 21), np.arange(-7, 13) * 2 + 1
    b[count:] = 0
    got = (so.Circulant(a) @ so.Circulant(b)).toarray(exact=True)
    np.testing.assert_array_equal(got, oracles.Circulant(a) @ oracles.Circulant(b))

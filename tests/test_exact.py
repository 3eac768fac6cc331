"""Exact results against elimination on the dense matrix."""

import sys
from fractions import Fraction

import numpy as np
import oracles
import pytest
from catalogue import CATALOGUE, TYPICAL, pairs
from oracles import determinant, eliminate, exact_power, rational

import structured_ops as so

SMALL = [name for name, entry in CATALOGUE.items() if max(entry.build().shape) <= 20]
CLOSED = (
    "Identity",
    "TridiagCirculant",
    "TridiagToeplitz",
    "Arithmetic",
    "CirculantTri",
    "TwoT",
    "Box",
    "Sparse",
)


def thirds(value):
    return np.frompyfunc(Fraction, 1, 1)(value) / 3


def exact_dense(name, convert):
    return rational(
        CATALOGUE[name].dense(lambda value: np.frompyfunc(Fraction, 1, 1)(convert(value)))
    )


def assert_exact(op, dense, det=None):
    assert (op.toarray(exact=True) == dense).all()
    assert (op.first_row(exact=True) == dense[0]).all()
    assert (op.first_column(exact=True) == dense[:, 0]).all()
    if dense.shape[0] == dense.shape[1]:
        det = determinant(dense) if det is None else det
        assert op.det(exact=True) == det
        assert op.is_singular(exact=True) == (det == 0)


@pytest.fixture
def without_flint(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)


def check_entry(name, convert):
    op, dense = CATALOGUE[name].build(convert), exact_dense(name, convert)
    assert_exact(op, dense)
    assert_exact(op.T / 7, dense.T / 7)
    if dense.shape[0] == dense.shape[1]:
        det, inverse = eliminate(dense)
        assert_exact(op**3, exact_power(dense, 3), det**3)
        if inverse is not None:
            assert_exact(op.inv(), inverse, 1 / det)
            assert_exact(op**-2, exact_power(inverse, 2), det**-2)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize(
    "convert",
    [pytest.param(thirds, marks=pytest.mark.slow), lambda value: value * 0.1],
    ids=["fractions", "floats"],
)
@pytest.mark.parametrize("name", [name for name in SMALL if "singular" not in name])
def test_every_family(name, convert):
    op = CATALOGUE[name].build(convert)
    if op.shape[0] == op.shape[1] and op.is_singular():
        assert_exact(op, exact_dense(name, convert))
    else:
        check_entry(name, convert)


@pytest.mark.parametrize(
    "name", [n for n in SMALL if n.startswith(CLOSED) and n != "SparseCirculant-wide"]
)
def test_closed_forms_need_only_the_standard_library(name, without_flint):
    check_entry(name, thirds)


@pytest.mark.parametrize(("left", "right"), pairs([n for n in TYPICAL if n.endswith("-7")]))
def test_sums_and_products(left, right):
    A, B = 0.1 * TYPICAL[left].build(), TYPICAL[right].build()
    M, N = Fraction(0.1) * rational(TYPICAL[left].dense()), rational(TYPICAL[right].dense())
    for op, dense in [(A - B, M - N), (A @ B, M @ N)]:
        assert_exact(op, dense)


def test_kronecker():
    A, B = so.TridiagCirculant(1, Fraction(7, 2), 2, 3), so.Circulant([3, 1])
    M, N = A.toarray(exact=True), B.toarray(exact=True)
    total = np.kron(M, np.eye(2, dtype=int)) + np.kron(np.eye(3, dtype=int), N)
    assert_exact(so.kron(A, B), np.kron(M, N))
    assert_exact(so.kronsum(A, B).inv(), eliminate(total)[1])


def test_types(without_flint):
    A = so.TridiagCirculant(5, -1, 2, 5)
    want = np.linalg.matrix_power(oracles.TridiagCirculant(5, -1, 2, 5).astype(object), 200)[0]
    row = (A**200).first_row(exact=True)
    assert row.tolist() == want.tolist()
    assert {type(v) for v in row} == {int}
    assert {type(v) for v in A.inv().toarray(exact=True).flat} == {Fraction}
    assert type(A.det(exact=True)) is int
    assert sum((A**1000).first_row(exact=True)) == 6**1000  # far beyond the range of floats


def test_large_closed_forms(without_flint):
    n, (previous, lucas) = 10**5, (2, 3)
    for _ in range(n - 1):
        previous, lucas = lucas, 3 * lucas - previous
    assert so.TridiagCirculant(1, 3, 1, n).det(exact=True) == lucas - 2
    shifted = so.TridiagToeplitz(-1, 1.5, -1, 10**18) + 0.5 * so.Identity(10**18)
    assert shifted.det(exact=True) == 10**18 + 1
    assert so.Identity(10**18).det(exact=True) == 1


def test_large_integers_are_not_rounded():
    for c in ([2**70 + 1, 1], [2**63 + 1, -1], np.array([2**60 + 1, 1]), [2**60 + 1, 0.5]):
        assert so.Circulant(c).det(exact=True) == int(c[0]) ** 2 - Fraction(c[1] * 1.0) ** 2
    assert so.Toeplitz([2**70 + 1, 1]).T.first_row(exact=True)[0] == 2**70 + 1
    assert so.Hankel([2**70 + 1, 1]).first_row(exact=True)[0] == 2**70 + 1


def test_singularity_with_no_tolerance():
    nearly = so.TridiagCirculant(-1, 2 + Fraction(1, 10**40), -1, 10**18)
    assert nearly.is_singular()
    assert not nearly.is_singular(exact=True)
    assert so.TridiagCirculant(1, 1, 1, 3 * 10**17).is_singular(exact=True)
    assert not so.TridiagCirculant(1, 1, 1, 10**18).is_singular(exact=True)
    assert not so.Circulant([0.1, 0.2, -0.3]).is_singular(exact=True)


def test_the_missing_extra_is_named(without_flint):
    with pytest.raises(ImportError, match=r"structured_ops\[exact\]"):
        so.Circulant([1, 2, 3, 5]).det(exact=True)


A = so.TridiagCirculant(1, 3, 1, 5)


@pytest.mark.parametrize(
    "op",
    [
        A.expm(),
        A.sqrtm() + A,
        A**0.5,
        A.funm(np.sin),
        1j * A,
        so.Circulant([1j, 2]),
        so.Circulant.from_eigvals([1, 2, 2]),
    ],
    ids=repr,
)
def test_no_exact_value(op):
    for call in (op.det, op.toarray, op.first_row):
        with pytest.raises(ValueError, match="exact"):
            call(exact=True)


def test_the_documented_depth():
    op = A
    for _ in range(64):
        op = op @ A
    assert sum(op.first_row(exact=True)) == 5**65
    with pytest.raises(ValueError, match="64 chained"):
        (op @ A).det(exact=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda: so.TridiagCirculant(1, 3, 1, 10**18).det(exact=True),
        lambda: so.TridiagCirculant(0, 0.5, 0, 10**18).det(exact=True),
        lambda: so.ArithmeticCirculant(1, 3, 10**18).det(exact=True),
        lambda: (A**10**15).det(exact=True),
        lambda: (A**10**15).first_row(exact=True),
        lambda: so.TridiagCirculant(1, 3, 1, 10**6).inv().first_row(exact=True),
    ],
)
def test_answers_that_cannot_fit(call):
    with pytest.raises(MemoryError, match="set_dense_limit"):
        call()

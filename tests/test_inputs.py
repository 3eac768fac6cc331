"""Operands and generators as people have them, and the errors for bad ones."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from catalogue import TYPICAL, numbers
from numpy.testing import assert_allclose

import structured_ops as so


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def unaligned(x):
    return np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)


FORMS = {
    "list": np.ndarray.tolist,
    "tuple": lambda x: tuple(x.tolist()),
    "int8": lambda x: x.astype(np.int8),
    "uint64": lambda x: x.astype(np.uint64),
    "objects": lambda x: np.frompyfunc(Fraction, 1, 1)(x),
    "read-only": read_only,
    "strided": lambda x: np.repeat(x, 2, axis=0)[::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "unaligned": unaligned,
    "fortran": np.asfortranarray,
    "big-endian": lambda x: x.astype(">f8"),
    "nothing masked": np.ma.array,
    "pandas": lambda x: (
        pd.Series(x, index=range(len(x), 0, -1)) if x.ndim == 1 else pd.DataFrame(x)
    ),
    "sparse": scipy.sparse.coo_array,
}
LARGE = {
    "fft": so.Circulant(numbers(2**15, lead=900)),
    "padded": so.Circulant(numbers(1009, lead=200)),
    "indefinite": so.TridiagCirculant(-1, 1.9, -1, 1001),
    "toeplitz": so.Toeplitz(numbers(300, lead=200)),
    "blocks": so.QRowCirculant(numbers(2, 200), 2),
    "box": so.BoxCirculant(20, 301),
}
OPERATORS = {name: entry.build() for name, entry in TYPICAL.items()} | LARGE


def whole_numbers(*shape):
    return 100 + 8 * numbers(*shape)  # sums of these overflow int8


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", OPERATORS)
def test_operands(name, form):
    op = OPERATORS[name]
    for shape in [(op.shape[0],), (op.shape[0], 2)]:
        clean = whole_numbers(*shape)
        for call in (op.dot, op.solve, op.rmatvec if len(shape) == 1 else op.rmatmat):
            want, got = call(clean), call(FORMS[form](clean))
            assert (type(got), got.dtype) == (np.ndarray, np.float64)
            assert_allclose(got, want, atol=1e-11 * np.abs(want).max())


@pytest.mark.parametrize("form", FORMS)
def test_generators(form):
    c, rows = whole_numbers(6), whole_numbers(2, 6)
    for build in (
        lambda f: so.Circulant(f(c)),
        lambda f: so.Circulant.from_row(f(c)),
        lambda f: so.Toeplitz(f(c)),
        lambda f: so.Hankel(f(c), f(c)),
        lambda f: so.FactorCirculant(f(c), 2),
        lambda f: so.PeriodicTridiagonal(f(c), f(c), f(c)),
        lambda f: so.SparseCirculant(f(c), range(6), 9),
        lambda f: so.QRowCirculant(f(rows), 2),
        lambda f: so.MultilevelCirculant.from_stencil(f(rows), (3, 2)),
    ):
        op, clean = build(FORMS[form]), build(np.asarray)
        assert op.dtype == np.float64
        assert np.array_equal((op + op).toarray(), 2 * clean.toarray())
        assert op.det(exact=True) == clean.det(exact=True)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_other_forms(tmp_path):
    A = so.Circulant([2, 1, 0])
    mapped = np.memmap(tmp_path / "x", float, "w+", shape=3)
    mapped[:] = [1, 2, 3]
    assert (A @ mapped).tolist() == (A @ range(1, 4)).tolist() == [5, 5, 8]
    assert (so.Circulant(mapped) @ [True, True, False]).tolist() == [4, 3, 5]
    assert (A @ np.matrix([[1], [2], [3]])).tolist() == [[5], [5], [8]]
    assert (A @ scipy.sparse.eye(3, format="csr")).tolist() == A.toarray().tolist()
    assert so.Circulant([True, True]).trace() == so.Circulant(range(1, 3)).trace() == 2
    big = so.TridiagCirculant(np.int8(100), np.int8(100), True, np.uint8(200))
    assert (big @ big)[0, 0] == 10200
    assert so.ArithmeticCirculant(np.int64(2**62), np.int64(2**62), 3)[0, 2] == 3 * 2.0**62


@pytest.mark.parametrize("name", OPERATORS)
def test_empty_and_not_finite_operands(name):
    op = OPERATORS[name]
    n = op.shape[0]
    for call in (op.dot, op.solve):
        for shape in [(n, 0), (0, n, 2), (2, n, 0)]:
            assert call(np.ones(shape)).shape == shape
        for bad in (np.nan, np.inf):
            X = np.ones((n, 2))
            X[n // 2, 0] = bad
            with np.errstate(invalid="ignore"):
                result, alone = call(X), call(X[:, 0])
            assert not np.isfinite(result[:, 0]).all()
            assert not np.isfinite(alone).all()
            assert_allclose(result[:, 1], call(X[:, 1]), atol=1e-9)


@pytest.mark.parametrize(
    ("op", "operand", "result"),
    [
        (so.TridiagCirculant(1.0, 4.0, 1.0, 3), np.float32, np.float32),
        (so.TridiagCirculant(1.0, 4.0, 1.0, 3), np.float16, np.float32),
        (
            so.TridiagCirculant(1, 4, 1, 3).inv() @ so.ArithmeticCirculant(1, 2, 3),
            np.float32,
            np.float32,
        ),
        (so.TridiagCirculant(1j, 4, 1, 3), np.float32, np.complex64),
        (so.TridiagCirculant(np.float64(1), 4, 1, 3), np.float32, np.float64),
        (so.TridiagCirculant(np.float32(1), 4.0, 1, 3), np.float32, np.float32),
        (so.TridiagCirculant(1, 4, 1, 3, dtype=float), np.float32, np.float64),
        (so.Circulant([2, 1, 0]), np.float32, np.float64),
        (so.Circulant(np.float32([2, 1, 0])), np.float64, np.float64),
        (so.Circulant(np.float16([2, 1, 0])), np.float32, np.float32),
        (so.Circulant(np.float32([2, 1, 0])) / 3 - 0.5 * so.Identity(3), np.float32, np.float32),
        (so.Circulant(np.float32([2, 1, 0])) * np.float64(2), np.float32, np.float64),
        (so.Circulant([Fraction(1, 3), 1, 0]), np.complex64, np.complex128),
    ],
)
def test_dtypes(op, operand, result):
    x = np.ones(3, operand)
    assert [call(x).dtype for call in (op.dot, op.solve, op.rdot) * 2] == [result] * 6


A, MASKED = so.Circulant([2, 1, 0]), np.ma.array([1.0, 2, 3], mask=[0, 1, 0])
ERRORS = [
    (lambda: so.Circulant(np.ones((3, 1))), ValueError, r"c must be 1-D, got shape \(3, 1\)"),
    (lambda: so.Circulant([]), ValueError, "c must not be empty"),
    (lambda: so.Circulant(3.0), ValueError, "c must be 1-D"),
    (lambda: so.Circulant([[1], [1, 2]]), ValueError, "c must be a rectangular"),
    (lambda: so.Circulant([1, np.inf]), ValueError, "c must be finite"),
    (lambda: so.Circulant([1e300], dtype=np.float32), ValueError, "c must be finite in float32"),
    (lambda: so.Circulant([10**400]), ValueError, "c must be finite"),
    (lambda: so.Circulant("abc"), TypeError, "c must be an array of numbers, got str"),
    (lambda: so.Circulant(None), TypeError, "c must be an array of numbers, got NoneType"),
    (lambda: so.Circulant([1, None]), TypeError, "c must hold numbers"),
    (lambda: so.Circulant(["1"]), TypeError, "c must hold numbers"),
    (lambda: so.Circulant([1j], dtype=float), TypeError, "dtype must be complex"),
    (lambda: so.Circulant([1], dtype=int), TypeError, "dtype must be float32"),
    (lambda: so.Circulant(MASKED), ValueError, "c has masked values"),
    (lambda: so.Circulant([1, np.ma.masked]), ValueError, "c has masked values"),
    (lambda: so.Circulant.from_eigvals([1, 2, 3], dtype=float), ValueError, "lam must have"),
    (lambda: so.TridiagCirculant(1, np.nan, 1, 3), ValueError, "diag must be finite.*nan"),
    (lambda: so.TridiagCirculant(1, np.ma.masked, 1, 3), ValueError, "diag has masked"),
    (lambda: so.TridiagCirculant("1", 2, 1, 3), TypeError, "lower must be a number"),
    (lambda: so.TridiagCirculant(1, [1, 2, 3], [1, 2], 3), ValueError, r"upper of shape \(2,\)"),
    (lambda: so.TridiagCirculant(1, 2, 1, 0), ValueError, "n must be at least 1, got 0"),
    (lambda: so.TridiagCirculant(1, 2, 1, 3.0), TypeError, "n must be an integer, got float 3.0"),
    (lambda: so.Identity(True), TypeError, "n must be an integer"),
    (lambda: so.Identity(10**30), ValueError, "n must be at most"),
    (lambda: so.QRowCirculant(np.ones((2, 5)), 1), ValueError, "q dividing n"),
    (lambda: so.QRowCirculant(np.ones((1, 3, 4)), 1), ValueError, "q dividing n"),
    (lambda: so.QRowCirculant([1, 2], 0.5), TypeError, "shift must be an integer"),
    (lambda: so.QRowCirculant.from_blocks(np.ones((2, 2, 3))), ValueError, "blocks must have"),
    (lambda: so.QRowCirculant.hurwitz([1, 2], [1, 2]), ValueError, "one more entry"),
    (lambda: so.SparseCirculant([1], [0, 1], 4), ValueError, "one length"),
    (lambda: so.SparseCirculant([1], [0.5], 4), TypeError, "offsets must be an integer"),
    (lambda: so.BoxCirculant(5, 4), ValueError, "width must be at most"),
    (lambda: so.TwoToeplitz((1, 2, 3), (1, 2), (1, 2), 4), ValueError, "lower must be a pair"),
    (lambda: so.PeriodicTridiagonal([1], [1, 2], [1, 2]), ValueError, "one length"),
    (lambda: so.MultilevelCirculant.from_stencil([1], (2, 2)), ValueError, "shape must have"),
    (lambda: so.Toeplitz([1, 2]).preconditioner("jacobi"), ValueError, "kind must be"),
    (lambda: so.Toeplitz([1, 2], [1]).solve([1, 2]), np.linalg.LinAlgError, "square"),
    (lambda: A @ np.ones(4), ValueError, r"x must have shape \(3,\).*\(4,\)"),
    (lambda: np.ones((3, 4)) @ A, ValueError, r"\(3, 4\)"),
    (lambda: A @ 2, ValueError, "scalar"),
    (lambda: A @ MASKED, ValueError, "x has masked"),
    (lambda: A @ None, TypeError, "x must be an array"),
    (lambda: A.matvec(np.ones((3, 2))), ValueError, r"\(3, 2\)"),
    (lambda: A.matmat(np.ones(3)), ValueError, "2 dimensions"),
    (lambda: A.solve(np.ones((2, 3))), ValueError, "b must have shape"),
    (lambda: A.solve([1, 2, 3], rtol=-1), ValueError, "rtol must be"),
    (lambda: A.solve([1, 2, 3], rtol=0.9), np.linalg.LinAlgError, "pinv"),
    (lambda: A + so.Identity(4), ValueError, "cannot add"),
    (lambda: A @ so.Identity(4), ValueError, "cannot multiply"),
    (lambda: A + 1, TypeError, "unsupported operand"),
    (lambda: A / 0, ZeroDivisionError, "zero"),
    (lambda: A * np.nan, ValueError, "finite"),
    (lambda: A.eigvalsh(), np.linalg.LinAlgError, "Hermitian"),
    (lambda: so.TridiagToeplitz(1, 2, 3, 4).eigvalsh(), np.linalg.LinAlgError, "Hermitian"),
    (lambda: A.norm(3), ValueError, "ord must be"),
    (lambda: A.funm(lambda w: 1.0), ValueError, "its own shape"),
    (lambda: A.funm(lambda w: w / 0), ValueError, "not finite"),
    (lambda: A[3, 0], IndexError, "out of range"),
    (lambda: A[0.5, 0], IndexError, "integers"),
    (lambda: list(A), TypeError, "not iterable"),
    (lambda: setattr(A, "shape", (2, 2)), AttributeError, "immutable"),
    (lambda: setattr(so.BoxCirculant(1, 2), "width", 2), AttributeError, "immutable"),
    (lambda: so.Circulant([1, 1]).inv(), np.linalg.LinAlgError, "pinv"),
    (lambda: so.Circulant([1, 1]) ** -0.5, np.linalg.LinAlgError, "pinv"),
    (lambda: so.Circulant([1, 1]).logm(), np.linalg.LinAlgError, "singular"),
    (lambda: so.Circulant([0.1, 0.2, -0.3]).solve([1, 2, 3]), np.linalg.LinAlgError, "pinv"),
]


@pytest.mark.parametrize(("call", "error", "message"), ERRORS)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_longdouble():
    x = np.ones(3, np.longdouble)
    if np.finfo(np.longdouble).eps == np.finfo(float).eps:
        assert (A @ x).tolist() == [3, 3, 3]
        return
    for call in (A.dot, so.Circulant, lambda x: so.Identity(3) * x[0]):
        with pytest.raises(TypeError, match="longdouble"):
            call(x)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("place", [0, 2**16, -1])
def test_a_long_generator_is_copied_and_checked_to_its_end(dtype, place):
    d = np.arange(2**17 + 3).astype(dtype)
    d[place] = np.finfo(dtype).max
    op, before = so.Diagonal(d), d.copy()
    for bad in (np.nan, -np.inf):
        d[place] = bad
        with pytest.raises(ValueError, match="d must be finite"):
            so.Diagonal(d)
    assert np.array_equal(op.diagonal(), before)

"""Long chains of operations: right, bounded in time and memory, and free of recursion."""

import pickle

import numpy as np
import pytest
from catalogue import numbers, quick
from numpy.testing import assert_allclose

import structured_ops as so
from structured_ops._operator.storage import MAX_OPERATIONS
from structured_ops._rules import chains


def test_scalings_cancel_in_a_determinant_of_huge_order():
    A = so.TridiagCirculant(1, 2.9, 1, 10**16)
    assert ((A * 3).inv() * 3 @ A).det() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("count", [9, MAX_OPERATIONS, 3 * MAX_OPERATIONS + 1])
def test_a_determinant_outlives_underflow_and_any_chain(count):
    op = so.Circulant(np.pad([0.6, 0.1], (0, 48))) ** 2000
    for _ in range(count):
        op = op.T
    want = 2000 * np.log(0.6**50 - 0.1**50)
    for twin in (op, pickle.loads(pickle.dumps(op)), op @ so.Circulant(np.eye(50)[0])):
        assert twin.slogdet() == pytest.approx((1, want), rel=1e-13)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize(
    "start",
    [
        so.CirculantTridiagonal(1, 3, 4),
        so.Circulant([3, 1, 0, 1]),
        so.Toeplitz([3, 1, 0.5, 0.25]),
        so.TridiagToeplitz(1, 3, 0.001, 4),
        so.Toeplitz([3, 1, 0.5, 0.25]) + so.Diagonal([1, 2, 3, 4]),
        so.kronsum(so.Toeplitz([3, 1]), so.TridiagToeplitz(1, 3, 1, 2)),
    ],
    ids=repr,
)
def test_repeated_squaring(start):
    X, M = start, start.toarray()
    for _ in range(70):
        X, M = X @ X, M @ M
        X, M = X / X.trace(), M / M.trace()
    for twin in (X, pickle.loads(pickle.dumps(X))):
        assert_allclose(twin.toarray(), M, atol=1e-12)


def test_a_scalar_of_single_precision_survives_a_pickle():
    op = (so.Identity(24).funm(np.cos) + 3 * so.Identity(24)) / np.float32(1.5)
    assert op.dtype == pickle.loads(pickle.dumps(op)).dtype == np.float32


STEPS = {
    "horner": lambda X, A, B, eye: X @ A + B,
    "product": lambda X, A, B, eye: (B + eye) @ X.T / 1.01,
    "polynomial": lambda X, A, B, eye: X @ A + 0.5 * eye,
    "doubling": lambda X, A, B, eye: (X @ X + A) / 3,
}


@pytest.mark.parametrize("length", [chains.MAX_SPECTRAL_SIZE // 2, chains.MAX_SIZE, 400])
@pytest.mark.parametrize("kind", quick(STEPS, ["horner", "polynomial", "doubling"]))
def test_chains_that_no_family_holds(kind, length):
    n, step = 6, STEPS[kind]
    A, B = so.CirculantTridiagonal(0.5, 0.125, n), so.Toeplitz(numbers(n) / 128)
    X, M = A, A.toarray()
    for _ in range(length):
        X, M = step(X, A, B, so.Identity(n)), step(M, A.toarray(), B.toarray(), np.eye(n))
    b, size = numbers(n), np.abs(M).max()
    for op in (X, pickle.loads(pickle.dumps(X))):
        assert_allclose(op @ b, M @ b, atol=1e-11 * size)
        assert len(repr(op)) < 2000
    assert_allclose(b @ X, b @ M, atol=1e-11 * size)
    assert_allclose(X.toarray(), M, atol=1e-11 * size)
    if np.linalg.cond(M) < 1e4:
        assert_allclose(M @ X.solve(b), b, atol=1e-9)
        assert X.slogdet() == pytest.approx(np.linalg.slogdet(M), rel=1e-9)


@pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")
@pytest.mark.parametrize(
    "start",
    [so.CirculantTridiagonal(0.5, 0.25, 5), so.TridiagToeplitz(0.25, 0.5, 0.001, 5)],
    ids=repr,
)
def test_functions_of_functions(start):
    X, M = start, start.toarray()
    for _ in range(400):
        X, M = (X + so.Identity(5)).inv(), np.linalg.inv(M + np.eye(5))
    assert_allclose(X.toarray(), M, atol=1e-12)


def test_a_long_chain_of_large_operators_stays_lazy():
    n = 20000
    A, B = so.TridiagCirculant(0.25, 0.25, 0.125, n), so.Hankel(np.eye(1, n)[0])
    X, x = A, numbers(n)
    y = A @ x
    for _ in range(150):
        X, y = A @ X + B, A @ y + B @ x
    assert_allclose(X @ x, y, atol=1e-13)

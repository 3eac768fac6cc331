"""NumPy's functions and `structured_ops.linalg`, on operators and on arrays."""

import numpy as np
import pytest
from catalogue import numbers
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import structured_ops as so
from structured_ops import linalg

SHARED = {
    "det": (),
    "slogdet": (),
    "inv": (),
    "pinv": (),
    "matrix_power": (-2,),
    "matrix_transpose": (),
    "matrix_norm": (),
    "matrix_rank": (),
    "svdvals": (),
    "eigvals": (),
    "eigvalsh": (),
    "trace": (),
    "diagonal": (),
}


def calls(n):
    x = numbers(n)
    for module in (linalg, np.linalg):
        for name, arguments in (SHARED | {"solve": (x,), "matmul": (x,)}).items():
            function = getattr(module, name)
            yield name, lambda A, f=function, arguments=arguments: f(A, *arguments)
    yield from {
        "norm": np.linalg.norm,
        "norm 1": lambda A: np.linalg.norm(A, 1, keepdims=True),
        "norm 2": lambda A: linalg.matrix_norm(A, ord=2, keepdims=True),
        "cond": np.linalg.cond,
        "cond 1": lambda A: np.linalg.cond(A, p=1),
        "rank": lambda A: np.linalg.matrix_rank(A, tol=3.1),
        "cut": lambda A: np.linalg.pinv(A, rcond=0.51),
        "np.trace": np.trace,
        "offset": lambda A: linalg.trace(A, offset=1) + np.trace(A, -1) + np.diag(A, 1).sum(),
        "transpose": np.transpose,
        "dot": lambda A: np.dot(A, x) + np.dot(x, A) + linalg.matmul(x, A),
        "stacked dot": lambda A: np.dot(A, np.ones((2, n, 1))),
        "operators": lambda A: np.linalg.solve(A, np.dot(A, A)),
        "metadata": lambda A: [*np.shape(A), np.ndim(A), np.size(A), np.iscomplexobj(A)],
    }.items()


@pytest.mark.parametrize(("name", "call"), list(calls(7)))
def test_an_operator_gives_what_its_matrix_gives(name, call):
    op = so.TridiagCirculant(-1, 4, -1, 7)
    got, want = call(op), call(op.toarray())
    if name == "eigvals":
        got, want = np.sort(got.real), np.sort(want.real)
    assert np.shape(got) == np.shape(want)
    assert_allclose(np.asarray(got), want, atol=1e-12)


def test_the_closed_forms_are_taken():
    n = 10**6  # any dense step would raise MemoryError
    op = so.TridiagCirculant(-1, 4, -1, n)
    results = [call(op) for _, call in calls(n)]
    assert sum(isinstance(result, so.CirculantBase) for result in results) == 11


def test_eig():
    op = so.Circulant([2, 1, 0])
    for w, V in (linalg.eig(op), linalg.eig(op.toarray()), np.linalg.eig(op)):
        assert_allclose(op @ np.asarray(V), np.asarray(V) * w, atol=1e-14)


def test_other_functions_use_the_dense_matrix():
    op = so.Circulant([2, 1, 0])
    assert np.allclose(op, [[2, 0, 1], [1, 2, 0], [0, 1, 2]])
    assert np.asarray(op, dtype=np.float32).dtype == np.float32
    with pytest.warns(so.DenseFallbackWarning, match="sum"):
        assert np.sum(op) == 9
    with pytest.warns(so.DenseFallbackWarning):
        assert np.vstack([op, op]).shape == (6, 3)
    with pytest.warns(so.DenseFallbackWarning):
        assert_allclose(np.linalg.solve(np.eye(3), op), op.toarray())
    with pytest.raises(MemoryError):
        np.allclose(so.Identity(10**6), 0)


def test_errors():
    with pytest.raises(TypeError, match="StructuredOperator or an array"):
        linalg.det(aslinearoperator(np.eye(2)))
    for power in (linalg.matrix_power, np.linalg.matrix_power):
        with pytest.raises(TypeError, match="integer"):
            power(so.Identity(2), 0.5)

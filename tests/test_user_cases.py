"""Small inputs that other libraries have got wrong."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.linalg import eigsh

import structured_ops as so
from structured_ops import Circulant as C
from structured_ops import PeriodicTridiagonal as P
from structured_ops import Toeplitz as T

A = C([2, 1, 0])


def test_inverse_stays_structured():
    assert isinstance(A.inv(), C)
    assert_allclose(A.inv().toarray(), (C([4, -2, 1]) / 9).toarray())


def test_derived_operators_stay_consistent_and_real():
    assert (A.inv() @ A).dtype == np.float64
    assert_allclose((A.inv() @ A).toarray(), np.eye(3), atol=1e-15)


def test_negative_powers():
    assert_allclose((A**-2).first_column(), np.array([4, -5, 4]) / 27)


def test_array_on_the_left():
    assert (np.array([1, 2, 3]) @ A).tolist() == [4, 7, 7]


def test_columns_stay_columns():
    assert (A @ np.ones((3, 1))).tolist() == [[3], [3], [3]]


def test_threads_and_pickling():
    with ThreadPoolExecutor(8) as pool:
        results = list(
            pool.map(lambda op: op @ [1, 2, 3], [A] * 8 + [pickle.loads(pickle.dumps(A))])
        )
    assert np.array(results).tolist() == [[5, 5, 8]] * 9


def test_pseudoinverse_cut_off():
    assert_allclose(C([2, -1, 0, -1]).pinv() @ [1, 0, -1, 0], [0.5, 0, -0.5, 0], atol=1e-15)


def test_repeated_eigenvalues():
    op = C([-2, 1, 0, 0, 0, 1])
    w, V = op.eig()
    V = V.toarray()
    assert_allclose(V.conj().T @ V, np.eye(6), atol=1e-15)
    assert_allclose(V * w @ V.conj().T, op.toarray(), atol=1e-14)


def test_shift_invert_near_a_null_space():
    L = C([2, -1, 0, 0, 0, -1])
    assert abs(eigsh(L, 1, sigma=-0.1, OPinv=(L + 0.1 * so.Identity(6)).inv())[0][0]) < 1e-14


def test_exact_determinant():
    assert C([-1] + [1] * 40).det(exact=True) == 42880953483264


def test_zero_leading_minor():
    assert_allclose(T([0, 1, 2]).det(), 4)


def test_tiny_leading_minor():
    assert_allclose(T([1e-17, 1, 2]).solve([8, 4, 4]), [1, 2, 3])


def test_nonsymmetric_toeplitz():
    assert_allclose(T([1, 2, 3], [1, 4, 5]).solve([24, 16, 10]), [1, 2, 3])


def test_periodic_spline():
    assert_allclose(
        P([1, 2, 3, 4], [6, 6, 10, 14], [2, 1, 2, 3]).solve([14, 17, 44, 71]), [1, 2, 3, 4]
    )


def test_zero_diagonal_needs_pivoting():
    assert_allclose(P([1, 1, 1], [0, 0, 0], [1, 1, 1]).solve([5, 4, 3]), [1, 2, 3])


def test_two_level_spectrum():
    assert so.MultilevelCirculant([[1, 2], [3, 4]]).eigvals().tolist() == [10, -2, -4, 0]

"""Elimination in a band, compiled and portable, against dense LAPACK."""

import numpy as np
import pytest

from structured_ops._kernels.active import band_kernels
from structured_ops._kernels.band import portable

SHAPES = [
    (n, below, above)
    for n in (1, 2, 3, 7, 40)
    for below, above in [(0, 0), (0, 2), (1, 0), (1, 1), (2, 2), (1, 4), (5, 2)]
    if max(below, above) < n
]
each_kernel = pytest.mark.parametrize("kernels", [band_kernels, portable], ids=["active", "twin"])


def dense(diagonals, below):
    n = len(diagonals[0])
    return sum(d[:, None] * np.eye(n, k=at) for at, d in enumerate(diagonals, -below))


def random(rng, dtype, *shape):
    values = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return values if dtype is complex else values.real  # a strided view


@each_kernel
@pytest.mark.parametrize("dtype", [float, complex])
def test_elimination(kernels, dtype):
    rng = np.random.default_rng(0)
    for n, below, above in SHAPES:
        diagonals = list(random(rng, dtype, below + above + 1, n))
        diagonals[below] += 0 if below and above else 4
        A, factors = dense(diagonals, below), kernels.Elimination(diagonals, below)
        inverse, error = np.linalg.inv(A), 1e-14 * np.linalg.cond(A)
        close = {"rtol": 0, "atol": error * np.abs(inverse).max()}
        for b in (random(rng, dtype, n), random(rng, dtype, n, 3), random(rng, dtype, 2, n).T):
            np.testing.assert_allclose(factors.solve(b), inverse @ b, **close)
            np.testing.assert_allclose(factors.solve(b, transposed=True), inverse.T @ b, **close)
        determinant = (-1) ** factors.exchanges * factors.pivots.prod()
        np.testing.assert_allclose(determinant, np.linalg.det(A), rtol=error)
        j, t = np.indices((n, len(diagonals)))
        inside = (j - below + t >= 0) & (j - below + t < n)
        expected = inverse[(j - below + t)[inside], j[inside]]
        np.testing.assert_allclose(factors.inverse_band()[inside], expected, **close)


@each_kernel
@pytest.mark.parametrize("dtype", [float, complex])
def test_survey(kernels, dtype):
    rng = np.random.default_rng(1)
    for n, below, above in SHAPES:
        diagonals = list(random(rng, dtype, below + above + 1, n))
        sizes = np.abs(dense(diagonals, below))
        least = min(sizes.max(axis=0).min(), sizes.max(axis=1).min())
        expected = least, sizes.max(), (2 * sizes.diagonal() - sizes.sum(axis=1)).min()
        np.testing.assert_allclose(kernels.survey(diagonals, below), expected, atol=1e-14)


@each_kernel
def test_zero_pivots_and_long_waits(kernels):
    ones = np.broadcast_to(1.0, 3)
    assert kernels.Elimination([ones, 0 * ones, ones], 1).pivots.tolist() == [1, 1, 0]
    assert kernels.Elimination([ones, 0 * ones, ones], 1, 0.25).pivots.tolist() == [1, 1, 0.25]
    ones = np.broadcast_to(1.0, 50)
    assert kernels.Elimination([ones, 4 * ones, ones], 1).longest_wait == 0
    assert kernels.Elimination([2 * ones, ones, 0 * ones], 1).longest_wait == 49

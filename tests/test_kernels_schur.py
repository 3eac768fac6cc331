"""The steps of Schur's algorithm, compiled and portable, against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg

from structured_ops._kernels import portable_schur
from structured_ops._kernels.active import schur_steps
from structured_ops._kernels.portable_schur import (
    ADD_COLUMNS,
    DOT_COLUMNS,
    STORE_COLUMNS,
    SUBSTITUTE,
)

TWINS = [portable_schur] + [schur_steps] * (schur_steps is not portable_schur)
each_twin = pytest.mark.parametrize("steps", TWINS, ids=lambda m: m.__name__.rpartition(".")[2])
each_dtype = pytest.mark.parametrize("dtype", [float, complex])


def normal(dtype, *shape):
    real, imaginary = np.random.default_rng(shape).normal(size=(2, *shape))
    return real + 1j * imaginary if dtype is complex else real


def dominant(dtype, sides, n):
    columns = normal(dtype, sides, n) / np.arange(1, n + 1)
    columns[:, 0] = 9
    return columns


@each_twin
@each_dtype
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("n", [2, 3, 4, 37])
def test_transfer(n, sides, dtype, steps):
    columns = dominant(dtype, sides, n)
    generators = np.stack([columns[:, :-1], columns[:, 1:]], axis=1)
    generators.flags.writeable = False
    rows, reflections = steps.transfer(generators)
    matrix = scipy.linalg.toeplitz(*columns)
    for side, own in enumerate([matrix, matrix.T][:sides]):
        firsts = [np.linalg.inv(own[:k, :k])[:, 0] for k in range(2, n + 1)]
        predictor = np.append(0, rows[side, 0]) + np.append(rows[side, 1], 0)
        np.testing.assert_allclose(predictor, firsts[-1] / firsts[-1][0], rtol=0, atol=1e-15)
        want = [-x[-1] / x[0] for x in firsts]
        np.testing.assert_allclose(reflections[side], want, rtol=0, atol=1e-15)


@each_twin
def test_a_breakdown_is_not_finite(steps):
    assert not np.isfinite(steps.transfer(np.ones((1, 2, 5)))[1]).all()


@each_twin
@each_dtype
@pytest.mark.parametrize(("n", "width"), [(1, 1), (2, 2), (3, 1), (37, 37), (37, 4)])
@pytest.mark.parametrize("action", [ADD_COLUMNS, DOT_COLUMNS, SUBSTITUTE, STORE_COLUMNS])
def test_sweep(action, n, width, dtype, steps):
    v = dominant(dtype, 1, n)[0] * (np.arange(n) < width)
    factor, x = np.linalg.cholesky(scipy.linalg.toeplitz(v)), normal(dtype, n, n)
    u, operands = v[:width].copy(), np.stack([x, 0 * x])
    for first, last in [(0, n // 2), (n // 2, n)]:
        assert steps.sweep(u, v, operands, action, first, last) == last
    want = [x @ factor.T, x @ factor, x @ np.linalg.inv(factor).T, factor.T][action]
    np.testing.assert_allclose(operands[1], want, rtol=0, atol=1e-13)
    np.testing.assert_allclose(v, factor.diagonal() ** 2, rtol=1e-14)


@each_twin
def test_a_sweep_stops_at_the_pivot_that_fails(steps):
    v = np.array([1, 0.9, 0, 0])
    assert steps.sweep(v.copy(), v, np.empty((2, 0, 4)), ADD_COLUMNS, 0, 4) == 2
    assert np.float64(1e-310) * 2 > 0  # subnormal numbers are back


if schur_steps is not portable_schur:

    @pytest.mark.parametrize("sides", [1, 2])
    @pytest.mark.parametrize("n", [2, 3, 31, 32, 33, 97])
    def test_the_short_solver(n, sides):
        columns, b = normal(float, sides, n), normal(float, n)
        matrix = scipy.linalg.toeplitz(*columns)
        solver = schur_steps.ShortSolver(np.append(matrix[0, :0:-1], matrix[:, 0]))
        condition = np.linalg.cond(matrix)
        assert condition <= solver.condition_bound * (1 + 1e-12) < np.inf
        want = np.linalg.solve(matrix, b)
        assert np.abs(solver.solve(b) - want).max() <= 1e-14 * condition * np.abs(want).max()
        for unusual in (0, np.nan, np.inf, 1e300, 1e-300):
            assert solver.solve(b * unusual) is None

    @pytest.mark.parametrize("diagonals", [np.ones(99), np.zeros(99), np.cos(np.arange(-49, 50))])
    def test_the_short_solver_refuses_a_singular_matrix(diagonals):
        assert schur_steps.ShortSolver(diagonals).condition_bound == np.inf

    def test_arrays_of_the_wrong_kind_are_refused():
        v, x = np.ones(4), np.zeros((2, 1, 4))
        for error, call in [
            (TypeError, lambda: schur_steps.transfer(np.ones((1, 2, 4), np.float32))),
            (ValueError, lambda: schur_steps.transfer(np.ones((3, 2, 4)))),
            (TypeError, lambda: schur_steps.sweep(v, v + 0j, x, ADD_COLUMNS, 0, 4)),
            (ValueError, lambda: schur_steps.sweep(v, v[:3], x, ADD_COLUMNS, 0, 3)),
            (ValueError, lambda: schur_steps.sweep(v[::2], v, x, ADD_COLUMNS, 0, 4)),
            (ValueError, lambda: schur_steps.sweep(v, v, x, ADD_COLUMNS, 0, 5)),
            (ValueError, lambda: schur_steps.sweep(v, v, x, STORE_COLUMNS, 0, 4)),
            (ValueError, lambda: schur_steps.ShortSolver(v)),
            (ValueError, lambda: schur_steps.ShortSolver(np.ones(5)).solve(v)),
        ]:
            with pytest.raises(error):
                call()

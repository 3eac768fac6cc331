"""Compiled plans along any axis, on both sides of each choice between panels and blocks."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import structured_ops as so
from structured_ops._kernels import lines
from structured_ops._kernels.active import kernels

DTYPES = [np.float64, np.float32, *(pytest.param(code, marks=pytest.mark.slow) for code in "DF")]
# Lines before and after the axis, and its length.
SHAPES = [
    (1, 1, 5),
    (3, 2, 1),
    (7, 5, 1),
    (8, 6, 1),
    (71, 19, 1),
    (9, 7, 3),
    (2, 9, 15),
    (2, 9, 21),
    (2, 40, 531),
    (9, 2100, 1),
    (2, 2100, 9),
]


def operators(n, dtype):
    lower, diag, upper = np.random.default_rng(0).random((3, n))
    yield so.Tridiagonal(lower, diag + 2, upper, dtype=dtype)
    # Dominant by rows, and yet with row exchanges.
    yield so.Tridiagonal(*np.array([lower, diag + 2, upper]) * 9 ** (np.arange(n) % 2), dtype=dtype)
    for taps in [(-1, 4, -1.5), (5, 1, 0.5), (0, 3, 1)]:
        yield so.TridiagCirculant(*taps, n, dtype=dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_every_layout(shape, dtype):
    real, imag = np.random.default_rng(0).standard_normal((2, *shape))
    x = (real + 1j * imag if np.dtype(dtype).kind == "c" else real).astype(dtype)
    tolerance = 500 * np.finfo(dtype).eps
    for op in operators(shape[1], dtype):
        sparse = op.tosparse()
        b = np.array([sparse @ block for block in x])
        for method, given, want in [(op.apply, x, b), (op.solve, b, x)]:
            spaced = np.zeros((*shape, 2), dtype)
            own, turned = given.copy(), np.asfortranarray(given)
            for source, out in [(given, None), (own, own), (turned, spaced[::-1, ::-1, :, 0])]:
                assert np.abs(method(source, axis=1, out=out) - want).max() < tolerance
            assert not spaced[..., 1].any()


@pytest.mark.parametrize("shape", [(5,), (3, 40000), (700, 100), (2, 3, 90, 400), (0, 4)])
def test_blocks_cover_each_line_once(shape):
    visits = np.zeros(shape, np.int8)
    for block in lines.blocks(shape):
        assert visits[block].shape[-1] == shape[-1]
        assert visits[block].size <= max(2**15, shape[-1])
        visits[block] += 1
    assert_array_equal(visits, 1)


def test_one_long_vector_is_solved_in_place():
    n = 10**5
    for op in (so.TridiagCirculant(-1, 4, -1, n), so.Tridiagonal(*np.outer([1, 4, 2], np.ones(n)))):
        x = np.random.default_rng(0).random(n)
        b = op.tosparse() @ x
        op.solve(b)
        tracemalloc.start()
        op.solve(b, out=b)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert_allclose(b, x, atol=1e-14)
        assert peak < b.nbytes / 10 or not lines.is_compiled(kernels.Stencil(np.ones(1), [0], 1))

"""The compiled sine transform, against the matrix of sines."""

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal

from structured_ops._kernels.active import sine_kernel
from structured_ops._kernels.sine import sine_along


def sines(n):
    k = np.arange(1, n + 1)
    return np.sqrt(2 / (n + 1)) * np.sin(np.pi * (np.outer(k, k) % (2 * n + 2)) / (n + 1))


@pytest.mark.parametrize("lines", [7, 8, 37])
@pytest.mark.parametrize("n", [1, 2, 3, 7, 15, 16, 31, 255])
def test_lines_in_any_layout(n, lines):
    x = np.random.default_rng(n).normal(size=(n, 2 * lines))
    for operand in (x[:, :lines], x.T.copy().T[:, :lines], x[::-1, ::2], x.view(complex)):
        kept, want = operand.copy(), sines(n) @ operand
        assert_allclose(sine_along(operand, 0), want, rtol=0, atol=1e-14)
        assert_array_equal(operand, kept)
        assert_allclose(sine_along(kept, 0, overwrite=True), want, rtol=0, atol=1e-14)


@pytest.mark.parametrize("n", [4095, 8191])
def test_long_lines_along_a_middle_axis(n):
    x = np.random.default_rng(n).normal(size=(3, n, 3))
    assert_allclose(sine_along(x, 1), scipy.fft.dst(x, 1, axis=1, norm="ortho"), rtol=0, atol=1e-14)


def test_lines_never_mix():
    x = np.ones((20, 15))
    x[3, 4], x[8] = np.nan, 1e200
    y = np.delete(sine_along(x, 1), [3, 8], axis=0)
    assert_allclose(y, np.ones((18, 15)) @ sines(15), rtol=0, atol=1e-14)


if sine_kernel is not None:

    def test_the_binding_refuses_what_does_not_fit():
        x, roots = np.ones((2, 7)), np.ones(8, complex)
        with pytest.raises(ValueError, match="do not fit"):
            sine_kernel.transform(x, x, roots[:4])
        with pytest.raises(ValueError, match="shape of x"):
            sine_kernel.transform(x, x[:1], roots)
        with pytest.raises(TypeError, match="float64"):
            sine_kernel.transform(x, x.astype(np.float32), roots)

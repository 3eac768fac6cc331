"""The kernel for many tridiagonal systems, and its twin, against dense matrices."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from structured_ops._kernels import active, portable_batch, tridiagonal_batch
from structured_ops._kernels.tridiagonal_batch import TridiagonalBatch

DTYPES = [np.float64, np.float32, np.complex128, np.complex64]
both_ends = pytest.mark.parametrize("periodic", [False, True])


@pytest.fixture(autouse=True, params=["active", pytest.param("portable", marks=pytest.mark.slow)])
def _kernels(request, monkeypatch):
    chosen = portable_batch if request.param == "portable" else active.batch_kernels
    monkeypatch.setattr(tridiagonal_batch, "batch_kernels", chosen)


def random(*shape, dtype=float):
    real, imag = np.random.default_rng(shape).standard_normal((2, *shape))
    return (real + 1j * imag if np.dtype(dtype).kind == "c" else real).astype(dtype)


def dense(bands, periodic):
    bands = np.array(np.broadcast_arrays(*bands))
    n = bands.shape[-1]
    matrices = np.zeros((*bands.shape[1:], n), np.promote_types(bands.dtype, float))
    for i in range(n):
        for t in range(3):
            if periodic or 0 <= i + t - 1 < n:
                matrices[..., i, (i + t - 1) % n] += bands[t, ..., i]
    return matrices


def times(matrices, x):
    return (matrices @ x[..., None])[..., 0]


def assert_solves(matrices, x, b):
    """Row by row, the residual is that of rounding."""
    scale = np.abs(matrices).sum(-1) * np.abs(x).max(-1, keepdims=True)
    assert (np.abs(times(matrices, x) - b) <= 20 * np.finfo(x.dtype).eps * scale).all()


@both_ends
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shift", [0, 9])
def test_against_dense(periodic, dtype, shift):
    for count, n in [(1, 1), (19, 1), (7, 2), (8, 2), (16, 3), (3, 4), (35, 5), (2, 31), (17, 31)]:
        bands, b = random(3, count, n, dtype=dtype), random(count, n, dtype=dtype)
        bands[1] += shift
        matrices, batch = dense(bands, periodic), TridiagonalBatch(*bands, periodic)
        sign, logarithm = np.linalg.slogdet(matrices)
        for form in (batch, batch.factorised()):
            assert form.solve(b).dtype == form.product(b).dtype == dtype
            assert_solves(matrices, form.solve(b), b)
            assert_allclose(form.product(b), times(matrices, b), atol=200 * np.finfo(dtype).eps)
            assert_allclose(form.slogdet(), (sign, logarithm), atol=1e-10)
        assert_solves(matrices.mT, batch.transposed().solve(b), b)
        skeel = (np.abs(np.linalg.inv(matrices)) @ np.abs(matrices)).sum(-1).max(-1)
        assert (batch.condition() >= skeel / 3).all()
        if n > 2:
            assert (batch.condition(rtol=1) <= 1.01 * skeel).all()


@both_ends
@pytest.mark.parametrize("dtype", DTYPES)
def test_any_layout(periodic, dtype):
    bands, b = random(3, 5, 18, 9, dtype=dtype), random(5, 18, 9, dtype=dtype)
    matrices = dense(bands, periodic)
    layouts = [
        np.array,
        np.asfortranarray,
        lambda a: a.swapaxes(1, 2).copy().swapaxes(1, 2),
        lambda a: a[::-1, :, ::-1].copy()[::-1, :, ::-1],
        lambda a: np.repeat(a, 2, axis=2)[..., ::2],
    ]
    for number, layout in enumerate(layouts):
        batch = TridiagonalBatch(*map(layout, bands), periodic)
        for form in (batch, batch.factorised()):
            out = layouts[number - 1](b)
            assert_solves(matrices, form.solve(layout(b), out), b)
            assert_solves(matrices, form.solve(x := layouts[number - 2](b), x), b)
        assert_allclose(batch.slogdet()[1], np.linalg.slogdet(matrices)[1], atol=1e-10)
        assert_allclose(batch.condition(1), TridiagonalBatch(*bands, periodic).condition(1))


@both_ends
@pytest.mark.parametrize("operand", [(6,), (3, 40, 6), (2, 1, 1, 6), (3, 0, 6)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_broadcasting(periodic, operand, dtype):
    bands, b = (random(3, 1, 1), random(3, 1, 6), random(6)), random(*operand, dtype=dtype)
    batch, matrices = TridiagonalBatch(*bands, periodic), dense(bands, periodic)
    assert_allclose(batch.product(b), times(matrices, b), atol=1e-13)
    assert_solves(matrices, batch.solve(b), b)
    assert_solves(matrices.mT, batch.transposed().solve(b), b)
    assert batch.condition().shape == (3, 1)


def test_out_may_overlap_the_operand():
    bands, memory = random(3, 40, 6), random(41, 6)
    b = memory[:-1].copy()
    assert_solves(dense(bands, False), TridiagonalBatch(*bands).solve(memory[:-1], memory[1:]), b)


@both_ends
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [4, 60])
def test_singular_members_are_found_and_spoil_no_others(periodic, dtype, n):
    bands, b = random(3, 40, n, dtype=dtype), random(40, n, dtype=dtype)
    bands[1] += 9
    bands[:, 3, 2] = 0
    # Diffusion on an uneven grid, whose rows sum to zero, and the same with a null vector that
    # alternates. Rounding leaves neither exactly singular.
    flux = np.random.default_rng(0).uniform(0.1, 3, (2, n))
    flux[0, 0], flux[1, -1] = flux[0, 0] * periodic, flux[1, -1] * periodic
    bands[:, 17] = -flux[0], flux.sum(0), -flux[1]
    bands[:, 39] = flux[0], flux.sum(0), flux[1]
    batch, rtol = TridiagonalBatch(*bands, periodic), 4 * np.finfo(dtype).eps
    x = batch.solve(b)
    for found in (batch, TridiagonalBatch(*bands, periodic)):
        assert_array_equal(np.flatnonzero(found.condition() * rtol >= 1), [3, 17, 39])
    regular = batch.condition() * rtol < 1
    assert_solves(dense(bands, periodic)[regular], x[regular], b[regular])
    assert [part[3] for part in batch.slogdet()] == [0, -np.inf]


@both_ends
@pytest.mark.parametrize("dtype", [float, complex])
def test_bad_scaling_is_not_singularity(periodic, dtype):
    bands, b = random(3, 20, 12, dtype=dtype), random(20, 12, dtype=dtype)
    rows = 10.0 ** np.random.default_rng(0).integers(-300, 300, (20, 12))
    batch, plain = TridiagonalBatch(*(bands * rows), periodic), dense(bands, periodic)
    assert_solves(plain, batch.solve(b * rows), b)
    assert (batch.condition() < 1e12).all()
    assert_allclose(batch.slogdet()[1], np.linalg.slogdet(plain)[1] + np.log(rows).sum(1))
    columns = TridiagonalBatch(*(bands * rows**0.1), periodic).transposed()
    assert (columns.condition() < 1e15).all()


@both_ends
@pytest.mark.parametrize("taps", [(1, 0, 1), (1, 1e-20, -1.5), (-1, 1.5, -1), (-0.6, 1, 1)])
def test_matrices_that_need_pivoting(periodic, taps):
    bands, b = np.multiply.outer(taps, np.ones((9, 62))), random(9, 62)
    assert_solves(dense(bands, periodic), TridiagonalBatch(*bands, periodic).solve(b), b)


@both_ends
def test_nan_and_overflow_stay_in_their_line(periodic):
    bands, b = random(3, 20, 7), random(20, 7)
    b[4, 2], b[9, 0], b[12], bands[:, 12] = np.nan, np.inf, 1e300, bands[:, 12] * 1e-100
    x = TridiagonalBatch(*bands, periodic).solve(b)
    is_finite = np.isfinite(x).all(axis=1)
    assert_array_equal(np.flatnonzero(~is_finite), [4, 9, 12])
    assert_solves(dense(bands, periodic)[is_finite], x[is_finite], b[is_finite])


def test_a_solve_in_place_takes_little_memory():
    line = random(300)
    batch, b = TridiagonalBatch(line, line + 9, np.ones((8000, 1))), np.ones((8000, 300))
    tracemalloc.start()
    batch.solve(b, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < b.nbytes / 2
    assert_solves(dense((line, line + 9, 1), False), b[-1], 1)

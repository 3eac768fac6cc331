"""Lazy Dask in, lazy Dask out."""

import numpy as np
import pytest
import scipy.sparse
from catalogue import CATALOGUE, TYPICAL, numbers
from numpy.testing import assert_allclose
from oracles import backward_error, sparse_ring
from test_stability import TAPS, TARGET

import structured_ops as so
from structured_ops.testing import check_operator

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


def refuse(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("name", CATALOGUE)
def test_conformance(name):
    with dask.config.set(scheduler="synchronous"):
        like = da.zeros(1, chunks=1)
        check_operator(CATALOGUE[name].build(), CATALOGUE[name].dense(), like=like)


@pytest.mark.parametrize("chunks", [(-1, 2), (3, 2), (1, -1)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("name", TYPICAL)
def test_results_are_lazy_and_right(name, dtype, chunks):
    op, dense = TYPICAL[name].in_dtype(dtype)
    X = numbers(len(dense), 5).astype(dtype)
    with dask.config.set(scheduler=refuse):
        lazy = da.from_array(X, chunks=chunks)
        results = [op @ lazy, op.solve(lazy), op.inv() @ lazy[:, 0], (lazy.T @ op).T]
    solution = np.linalg.solve(dense, X)
    for got, want in zip(results, [dense @ X, solution, solution[:, 0], dense.T @ X], strict=True):
        assert isinstance(got, da.Array)
        assert got.dtype == got.compute().dtype == dtype
        assert_allclose(got.compute(), want, atol=2000 * np.finfo(dtype).eps * np.abs(want).max())


def largest_piece(result):
    """Compute, and return the value and the most elements that any task returned."""
    sizes = []
    with dask.callbacks.Callback(posttask=lambda key, value, *_: sizes.append(np.size(value))):
        pieces = result.persist(scheduler="synchronous")
    return pieces.compute(), max(sizes)


CHUNKS = (30000, 1, 19999, 25000, 25003)
N = sum(CHUNKS)


@pytest.mark.parametrize("chunks", [CHUNKS, 20001])
@pytest.mark.parametrize("name", TAPS)
def test_solves_pass_carries(name, chunks, rng):
    op, b = so.TridiagCirculant(*TAPS[name], N), rng.normal(size=N)
    x, largest = largest_piece(op.solve(da.from_array(b, chunks=(chunks,))))
    assert largest < N / 2
    assert backward_error(sparse_ring(TAPS[name], [-1, 0, 1], N), x, b) <= TARGET


@pytest.mark.parametrize(
    "op",
    [
        so.TridiagCirculant(1, 2, 3, N) ** 3,
        so.SparseCirculant([1, 2, 3], [-2, 5, N // 3], N, constant=0.5),
        so.BoxCirculant(100, N),
        so.BoxCirculant(100, N).T / 100,
        2 * so.TridiagCirculant(1, 5, 2, N) ** -2,
        2 * (so.TridiagToeplitz(1, 2, 3, N) ** 2).T,
        so.CirculantTridiagonal(1, 2, N) + so.Identity(N),
        so.CirculantTridiagonal(1, 2, N) ** 2,
        so.TwoToeplitz((1, 2), (3, 4), (5, 6), N),
        so.PeriodicTridiagonal(*numbers(3, N)),
    ],
    ids=lambda op: type(op).__name__,
)
def test_banded_products_exchange_halos(op, rng):
    x = rng.normal(size=N)
    y, largest = largest_piece(op @ da.from_array(x, chunks=9999))
    assert largest < N / 2
    assert_allclose(y, op @ x, atol=1e-10)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Port 8787")
def test_on_a_cluster(rng):
    b = rng.normal(size=(N, 2))
    A, C = so.TridiagCirculant(-1, 1.9, -1, N), so.Circulant(rng.normal(size=N))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, **addresses) as cluster, distributed.Client(cluster):
        lazy = da.from_array(b, chunks=(25000, 1))
        assert_allclose((A @ A.solve(lazy)).compute(), b, atol=1e-9)
        assert_allclose((C @ lazy).compute(), C @ b, atol=1e-9)


def with_sparse_chunks(X, chunks, form):
    plain = da.from_array(X, chunks=chunks)
    if form == "undeclared":  # as from_delayed gives, unless it is told
        return plain.map_blocks(scipy.sparse.csr_array, meta=plain._meta)
    return plain.map_blocks(getattr(scipy.sparse, form))


@pytest.mark.parametrize("chunks", [(-1, -1), (-1, 2), (3, 2), (1, -1)])
@pytest.mark.parametrize("form", ["csr_array", "coo_array", "csc_matrix", "undeclared"])
@pytest.mark.parametrize("name", ["Circulant-7", "TridiagCirculant-7", "PeriodicTridiagonal-7"])
def test_sparse_chunks(name, form, chunks):
    op, dense, X = TYPICAL[name].build(), TYPICAL[name].dense(), np.triu(8 * numbers(7, 5))
    with dask.config.set(scheduler=refuse):
        lazy = with_sparse_chunks(X.astype(int), chunks, form)
        results = [op @ lazy, op.solve(lazy), op.rdot(lazy.T)]
    wanted = [dense @ X, np.linalg.solve(dense, X), X.T @ dense]
    for got, want in zip(dask.compute(*results), wanted, strict=True):
        assert (type(got), got.dtype) == (np.ndarray, float)
        assert_allclose(got, want, atol=1e-11)


@pytest.mark.parametrize("chunks", [2, 6])
def test_a_vector_of_sparse_chunks(chunks):
    lazy = with_sparse_chunks(np.array([1.0, 0, 0, 2, 0, 0]), chunks, "coo_array")
    assert_allclose((so.Circulant([4, 1, 0, 0, 0, 1]) @ lazy).compute(), [4, 1, 2, 8, 2, 1])


def test_masked_chunks_are_refused():
    masked = da.ma.masked_less(da.arange(4.0, chunks=2), 1)
    with pytest.raises(ValueError, match="masked Dask array"):
        so.Identity(4) @ masked
    with pytest.raises(ValueError, match="masked values"):
        (so.Identity(4) @ masked.map_blocks(np.ma.copy, meta=np.empty(0))).compute()

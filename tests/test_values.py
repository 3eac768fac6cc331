"""Operators as values: immutable, shareable, storable, and bounded in memory."""

import copy
import multiprocessing
import operator
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from catalogue import CATALOGUE, TYPICAL, numbers
from numpy.testing import assert_allclose
from stored import describe, examples

import structured_ops as so

pytestmark = pytest.mark.filterwarnings("ignore::structured_ops.DenseFallbackWarning")


@pytest.mark.parametrize("name", TYPICAL)
def test_nothing_is_shared_with_the_caller(name):
    given = []

    def remember(value):
        given.append(np.array(value, float))
        return given[-1]

    op, dense = TYPICAL[name].build(remember), TYPICAL[name].dense()
    spectrum = op.eigvals().copy()
    x = numbers(len(dense))
    results = [op.eigvals(), op.svdvals(), op.first_row(), op.first_column(), op.diagonal()]
    for array in [*given, *results, op.toarray(), op.tosparse().data, op @ x, op.solve(x)]:
        array[...] = 99
    assert np.array_equal(x, numbers(len(dense)))
    assert np.array_equal(op.toarray(), dense)
    assert np.array_equal(op.eigvals(), spectrum)
    assert_allclose(op @ x, dense @ x, atol=1e-13)


@pytest.mark.parametrize("name", TYPICAL)
def test_repr_rebuilds_the_operator(name):
    op = TYPICAL[name].build(dtype=np.float32)
    twin = eval(f"so.{op!r}")
    assert (type(twin), twin.dtype) == (type(op), op.dtype)
    assert np.array_equal(twin.toarray(), op.toarray())


def test_repr_stays_short():
    assert repr(so.Circulant([2, 1]).inv()) == "(Circulant(c=[2., 1.]) ** -1)"
    assert len(repr(so.Circulant(np.arange(10**5)).expm())) < 120


FRESH = {name: entry.build for name, entry in TYPICAL.items()} | {
    "long": lambda: so.Circulant(numbers(2**16, lead=2000)),
    "indefinite": lambda: so.TridiagCirculant(-1, 1.9, -1, 2**16),
    "pivoting": lambda: so.PeriodicTridiagonal(np.ones(9999), numbers(9999) / 99, np.ones(9999)),
    "small toeplitz": lambda: so.Toeplitz(numbers(200), numbers(200, seed=1)),
    "large toeplitz": lambda: so.Toeplitz(numbers(600, lead=99)),
}


@pytest.mark.parametrize("name", FRESH)
def test_eight_threads_share_a_fresh_operator(name):
    shared, barrier = FRESH[name](), threading.Barrier(8)

    def work(op, seed):
        x = numbers(op.shape[0], seed=seed)
        return [[op.solve(x), op @ x, x @ op, op.inv() @ x] for _ in range(3)]

    def together(seed):
        barrier.wait()
        return work(shared, seed)

    with ThreadPoolExecutor(8) as pool:
        for seed, got in enumerate(pool.map(together, range(8))):
            assert_allclose(got, work(FRESH[name](), seed), rtol=1e-9, atol=1e-9)


def assert_alike(got, want):
    matrix, eps = want.pop("matrix"), np.finfo(want["dtype"]).eps
    assert_allclose(got.pop("matrix"), matrix, rtol=0, atol=1e4 * eps * np.abs(matrix).max())
    assert got == want


@pytest.mark.parametrize("name", examples())
def test_round_trips(name):
    op = examples()[name]
    for twin in (pickle.loads(pickle.dumps(op)), copy.copy(op), copy.deepcopy(op)):
        assert_alike(describe(twin), describe(op))


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("pickles/*.pickle")), ids=lambda p: p.stem
)
def test_pickles_of_earlier_releases(path):
    stored = pickle.loads(path.read_bytes())
    for op, description in stored.values():
        assert_alike(describe(op), description)
    assert len(stored) > 50


def test_every_class_is_stored():
    files = Path(__file__).parent.glob("pickles/*.pickle")
    stored = {d["class"] for path in files for _, d in pickle.loads(path.read_bytes()).values()}
    assert {entry.family for entry in CATALOGUE.values()} <= stored


def test_pickles_are_small_and_public():
    op = so.TridiagCirculant(-1, 4, -1, 10**5)
    for derived in (op, op.inv(), op.expm() @ op**50):
        before = pickle.dumps(derived)
        derived @ derived.eigvals().real
        assert pickle.dumps(derived) == before
        assert len(before) < 500
        assert b"structured_ops._" not in before


def test_a_later_format_is_refused():
    restore, (_, records) = so.Identity(2).__reduce__()
    with pytest.raises(ValueError, match="upgrade"):
        restore(2, records)


def test_a_pickle_opens_in_a_fresh_interpreter():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).shape)"
    stored = pickle.dumps(examples()["Toeplitz-7 funm"])
    assert subprocess.check_output([sys.executable, "-c", code], input=stored).strip() == b"(7, 7)"


def test_process_pool():
    ops = list(examples().values())
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        for op, got in zip(ops, pool.map(operator.neg, ops), strict=True):
            assert_allclose(got.toarray(), -op.toarray(), rtol=1e-9, atol=1e-12)


HUGE = [
    so.TridiagCirculant(-1, 4, -1, 10**18),
    so.TridiagCirculant(-1, 4, -1, 10**18).inv(),
    so.ArithmeticCirculant(1, 2, 10**18),
    so.BoxCirculant(10**9 + 7, 10**18),
    so.SparseCirculant([3, 1], [0, 7], 10**18, 1),
    so.CirculantTridiagonal(2, 1, 10**18),
    so.TridiagToeplitz(1, 4, 2, 10**18),
    so.TwoToeplitz((1, 2), (9, 8), (2, 1), 10**18),
]


@pytest.mark.parametrize("op", HUGE, ids=repr)
def test_an_order_of_10_to_the_18(op):
    assert np.isfinite(op.slogdet().logabsdet)
    methods = [
        "toarray",
        "tosparse",
        "eigvals",
        "eigvalsh",
        "eig",
        "svdvals",
        "diagonal",
        "first_row",
        "first_column",
    ]
    calls = [getattr(op, name) for name in methods]
    calls += [lambda: np.asarray(op), lambda: op.first_row(exact=True), lambda: op.sqrtm()[0, 0]]
    calls += [
        lambda: op @ np.broadcast_to(1.0, 10**18),
        lambda: op.solve(np.broadcast_to(1.0, 10**18)),
    ]
    for call in calls:
        with pytest.raises((MemoryError, np.linalg.LinAlgError), match=r"needs|singular"):
            call()
    if type(op) is not so.Circulant:
        assert np.isfinite([op[10**18 - 1, 0], op.trace(), op.norm()]).all()


def test_the_dense_limit():
    with pytest.raises(MemoryError, match=r"74.5 GiB.*2 GiB.*set_dense_limit"):
        so.Identity(10**5).toarray()
    previous = so.set_dense_limit(799)
    try:
        op = so.Toeplitz(numbers(10))
        for call in (op.toarray, op.eigvals, lambda: np.asarray(op), lambda: op[:, :]):
            with pytest.raises(MemoryError, match="800 bytes"):
                call()
        assert (op @ np.ones(10)).shape == (10,)
    finally:
        assert so.set_dense_limit(previous) == 799


@pytest.mark.parametrize("combine", [operator.add, operator.matmul])
@pytest.mark.parametrize("banded", [False, True])
def test_ten_thousand_chained_operations(combine, banded):
    n, x = 256, numbers(256)
    term = so.TridiagCirculant(1e-5, 1, -2e-5, n)
    term = term if banded else so.Circulant(term.first_column()).inv()
    op = term
    for _ in range(9800):
        op = combine(op, term)
    tracemalloc.start()
    for _ in range(199):
        op = combine(op, term)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100 * 16 * n
    assert len(pickle.dumps(op)) < 4 * 16 * n
    want = 10000 * term if combine is operator.add else term**10000
    assert_allclose(op @ x, want @ x, rtol=1e-8, atol=1e-8)


def test_a_solve_needs_no_array_but_its_result():
    op, b = so.TridiagCirculant(-1, 4, -1.5, 2**20), np.ones(2**20)
    so.TridiagCirculant(-1, 4, -1.5, 300).solve(b[:300])  # the portable kernels import on first use
    tracemalloc.start()
    op @ op.solve(b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.1 * b.nbytes  # the two results

"""The memory guard, against a mock system. Nothing large is allocated."""

import os
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import structured_ops as so
from structured_ops._arrays import limits, memory

GIB, PAGE = 2**30, 4096


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine of 24 GiB. Call it with the files of /proc/self and /sys/fs/cgroup."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    answers = {"SC_PAGE_SIZE": PAGE, "SC_PHYS_PAGES": 24 * GIB // PAGE}
    monkeypatch.setattr(os, "sysconf", answers.get, raising=False)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "groups")
    monkeypatch.setattr(memory, "limit", memory.limit.__wrapped__)
    return write


V1, V2 = "5:cpu:/other\n4:memory:/pod/job\n0::/", "0::/pod/job"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (V2, {}, 24 * GIB),
        (V2, {"pod/job/memory.max": "max"}, 24 * GIB),
        (V2, {"pod/job/memory.max": 2 * GIB}, 2 * GIB),
        (V2, {"pod/job/memory.max": 2 * GIB, "pod/memory.max": GIB}, GIB),
        (V2, {"pod/job/memory.max": 64 * GIB}, 24 * GIB),
        (V2, {"pod/other/memory.max": GIB}, 24 * GIB),
        ("0::/", {"memory.max": GIB}, GIB),
        (V1, {"memory/pod/job/memory.limit_in_bytes": 3 * GIB}, 3 * GIB),
        (V1, {"memory/pod/job/memory.limit_in_bytes": 2**63 - PAGE}, 24 * GIB),
        (V1, {"memory/memory.limit_in_bytes": GIB}, GIB),
        (V1, {"memory/other/memory.limit_in_bytes": GIB}, 24 * GIB),
        ("nonsense", {"memory.max": ""}, 24 * GIB),
    ],
)
def test_a_container_limits_the_memory(system, groups, files, expected):
    system({"self/cgroup": groups} | {f"groups/{name}": text for name, text in files.items()})
    assert memory.limit() == expected


@pytest.mark.parametrize("answer", [-1, OSError, ValueError, "absent"])
def test_a_system_that_does_not_know_its_memory(system, monkeypatch, answer):
    def sysconf(name):
        if answer == -1:
            return answer
        raise answer

    monkeypatch.setattr(os, "sysconf", sysconf)
    if answer == "absent":
        monkeypatch.delattr(os, "sysconf")
    limits.check_length(10**9)
    with pytest.raises(MemoryError):
        limits.check_length(10**18)
    system({"self/cgroup": "0::/", "groups/memory.max": GIB})
    assert memory.limit() == GIB


def test_what_the_process_holds_counts_but_mapped_files_do_not(system):
    system({"self/statm": f"0 {22 * GIB // PAGE} {2 * GIB // PAGE} 0 0 0 0"})
    limits.check_length(GIB, 4)
    with pytest.raises(MemoryError, match="needs 5 GiB, more than the 4 GiB"):
        limits.check_length(GIB, 5)


def test_small_work_asks_the_system_nothing(monkeypatch):
    monkeypatch.setattr(limits, "memory", None)
    assert so.TridiagCirculant(1, 4, 1, 1000).eigvals()[0] == 6


def test_one_vector_that_fits_is_not_enough(system):
    with pytest.raises(MemoryError, match="length 1000000000 "):
        limits.check_length(10**9)


def test_a_sparse_matrix_on_the_left_is_pointed_to_rdot():
    n = 10**5
    row, op = scipy.sparse.eye_array(1, n, format="csr"), so.TridiagCirculant(1, 4, 2, n)
    with pytest.raises(MemoryError, match=r"A\.rdot\(x\)"):
        row @ op
    assert np.array_equal(op.rdot(row), [np.r_[4, 2, np.zeros(n - 3), 1]])


N = 2**15
ONES, DECAYING = np.ones(N), np.r_[3, 0.5 ** np.arange(1, 30), np.zeros(N - 30)]
RANDOM = np.random.default_rng(0).normal(size=(3, N))
FAMILIES = {
    "TridiagCirculant": lambda: so.TridiagCirculant(-1, 4, -1.5, N),
    "ArithmeticCirculant": lambda: so.ArithmeticCirculant(1, 1, N),
    "BoxCirculant": lambda: so.BoxCirculant(3, N),
    "SparseCirculant": lambda: so.SparseCirculant([0.1, 1, 0.2], [0, 1, 8], N),
    "Circulant": lambda: so.Circulant(DECAYING),
    "MultilevelCirculant": lambda: so.MultilevelCirculant(DECAYING.reshape(128, -1)),
    "FactorCirculant": lambda: so.FactorCirculant(DECAYING, -1),
    "QRowCirculant": lambda: so.QRowCirculant(RANDOM[:2], -2),
    "CirculantTridiagonal": lambda: so.CirculantTridiagonal(1, 0.2, N),
    "TridiagToeplitz": lambda: so.TridiagToeplitz(-1, 2, -1, N),
    "complex TridiagToeplitz": lambda: so.TridiagToeplitz(-1, 2j, -1, N),
    "TwoToeplitz": lambda: so.TwoToeplitz((0.1, 0.2), (1, 2), (0.1, 0.2), N),
    "PeriodicTridiagonal": lambda: so.PeriodicTridiagonal(*RANDOM),
    "Toeplitz": lambda: so.Toeplitz(DECAYING),
    "Hankel": lambda: so.Hankel(DECAYING[::-1], DECAYING),
}
CALLS = {
    "product": lambda A: A @ ONES,
    "solve": lambda A: A.solve(ONES),
    "inverse entry": lambda A: A.inv()[0, 5],
    "eigvals": lambda A: A.eigvals(),
    "row": lambda A: A[0, :],
}
DENSE = {(name, "eigvals") for name in ("PeriodicTridiagonal", "Toeplitz", "Hankel")}
CASES = [
    (family, method) for family in FAMILIES for method in CALLS if (family, method) not in DENSE
]


def run_within(budget, call, op, monkeypatch):
    """Whether `call(op)` is refused with `budget` bytes of memory, and the peak that it reaches."""
    monkeypatch.setattr(memory, "limit", lambda: budget)
    tracemalloc.start()
    try:
        call(op)
        return False, tracemalloc.get_traced_memory()[1]
    except MemoryError:
        return True, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("family", "method"), CASES)
def test_the_guard_follows_the_peak(family, method, monkeypatch):
    """Work is refused before it overruns a small machine, and runs in twice its peak."""
    build, call = FAMILIES[family], CALLS[method]
    call(build())  # imports, and the FFT's tables
    monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "in_use", lambda: tracemalloc.get_traced_memory()[0])
    _, peak = run_within(GIB, call, build(), monkeypatch)
    vectors = f"the peak is {peak / ONES.nbytes:.1f} real vectors"
    assert not run_within(2 * peak + ONES.nbytes, call, build(), monkeypatch)[0], vectors
    if peak > ONES.nbytes:  # and not a closed form
        refused, reached = run_within(0.8 * peak, call, build(), monkeypatch)
        assert refused, vectors
        assert reached <= 0.8 * peak, vectors

"""Work of many seconds warns first, and Ctrl-C stops it."""

import os
import signal
import subprocess
import threading
import time
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg

import structured_ops as so
from structured_ops._arrays import long_work
from structured_ops._exact import work
from structured_ops._families.toeplitz import elimination


def random_toeplitz(n):
    return so.Toeplitz(*np.random.default_rng(0).integers(-9, 10, (2, n)))


LONG = {
    "elimination": lambda: random_toeplitz(10**6).slogdet(),
    "Cholesky": lambda: so.Toeplitz(1 / np.arange(1, 10**6)).cholesky(),
    "Hessenberg": lambda: so.Toeplitz(np.ones(10**6), np.eye(1, 10**6, 1)[0]).det(),
    "Levinson": lambda: elimination.levinson(np.ones(2 * 10**6 - 1), np.ones((10**6, 1))),
    "closed form": lambda: so.TridiagCirculant(1, 4, 1, 10**9).det(exact=True),
    "fraction": lambda: so.TridiagToeplitz(1, Fraction(7, 3), 1, 10**7).det(exact=True),
    "power of a determinant": lambda: (so.Circulant([2, 1]) ** 10**9).det(exact=True),
    "resultant": lambda: so.Circulant(np.arange(10**5) % 7).det(exact=True),
    "inverse": lambda: so.Circulant(np.arange(10**4) % 7 + 1).inv().first_row(exact=True),
    "power": lambda: (so.TridiagCirculant(1, 1, 1, 100) ** 10**8).first_row(exact=True),
}


@pytest.mark.parametrize("name", LONG)
def test_long_work_warns_before_it_starts(name):
    # The warning is an error here, so the work never starts.
    with pytest.raises(RuntimeWarning, match=r"about \de\+\d+ operations, roughly \d+ \w+; Ctrl-C"):
        LONG[name]()


def test_the_warning_blames_the_caller(monkeypatch):
    monkeypatch.setattr(long_work, "LONG_WORK", 1000)
    with pytest.warns(RuntimeWarning, match="pivoted elimination") as caught:
        random_toeplitz(300).slogdet()
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("n", [1, 2, 3, 101])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_interruptible_levinson(unit, n, monkeypatch, rng):
    monkeypatch.setattr(elimination, "COMPILED_LEVINSON_UP_TO", 0)
    diagonals, b = rng.normal(size=2 * n - 1) * unit, rng.normal(size=(n, 2)) * unit
    diagonals[n - 1] += n
    matrix = scipy.linalg.toeplitz(diagonals[n - 1 :], diagonals[n - 1 :: -1])
    np.testing.assert_allclose(matrix @ elimination.levinson(diagonals, b), b, rtol=0, atol=1e-13)


def test_a_result_from_another_process(monkeypatch):
    monkeypatch.setattr(work, "IN_PROCESS", 0)
    assert so.Toeplitz([2, 1, 0], [2, 3, 1]).det(exact=True) == -3
    assert work.fraction(-6, 4) == Fraction(-3, 2)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        work.interruptibly("a quotient", 1, divmod, 1, 0)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_the_other_process(monkeypatch):
    started, main = [], threading.main_thread().ident

    class Interrupted(subprocess.Popen):
        def communicate(self, *args, **kwargs):
            started.append(self)
            threading.Timer(0.1, signal.pthread_kill, (main, signal.SIGINT)).start()
            return super().communicate(*args, **kwargs)

    monkeypatch.setattr(subprocess, "Popen", Interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            work.interruptibly("a nap", 2 * work.IN_PROCESS, time.sleep, 600)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert started[0].wait(30) == -signal.SIGKILL

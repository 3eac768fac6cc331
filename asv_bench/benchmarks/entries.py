"""Single entries, and the functions that have no dense fallback.

Each case is (name, peer, target, prepare, same_result). Both sides build their operator afresh.
"""

from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.sparse.linalg import expm_multiply

import structured_ops as so

INVERTIBLE = {
    "TridiagCirculant": partial(so.TridiagCirculant, -1, 3, -1),
    "TridiagToeplitz": partial(so.TridiagToeplitz, -1, 3, -1.5),
    "TwoToeplitz": partial(so.TwoToeplitz, (-1, -2), (4, 5), (-0.5, -1)),
    "CirculantTridiagonal": partial(so.CirculantTridiagonal, 2, 0.7),
    "ArithmeticCirculant": partial(so.ArithmeticCirculant, 2, 3),
    "BoxCirculant": partial(so.BoxCirculant, 7),
    "SparseCirculant": partial(so.SparseCirculant, [-1, 4, -2], [1, 4, 7]),
}

# The taps, the function of the operator, and the same function of its eigenvalues.
ROWS = {
    "inv": ((-1, 2.0001, -1), lambda A: A.inv(), np.reciprocal),
    "** 100": ((0.25, 0.5, 0.25), lambda A: A**100, lambda w: w**100),
    "expm": ((1, -2, 1), lambda A: A.expm(), np.exp),
}


def inverse_entries(build):
    return [lambda n=n: build(n).inv()[0, 5] for n in (10**18, 1000)]


def first_rows(taps, of_operator, of_eigenvalues, n):
    def by_fft():
        return scipy.fft.fft(of_eigenvalues(so.TridiagCirculant(*taps, n).eigvals())).real / n

    return lambda: of_operator(so.TridiagCirculant(*taps, n)).first_row(), by_fft


def lowest_eigenvalues(n=10**5):
    bands = np.full(n, 2.0), np.full(n - 1, -1.0)
    return (
        lambda: so.TridiagToeplitz(-1, 2, -1, n).eigvalsh(subset_by_index=(0, 9)),
        lambda: scipy.linalg.eigvalsh_tridiagonal(*bands, select="i", select_range=(0, 9)),
    )


def exponentials(build):
    matrix = build().tosparse()
    x = np.random.default_rng(0).normal(size=matrix.shape[0])
    return lambda: build().expm() @ x, lambda: expm_multiply(matrix, x)


def cases():
    for name, build in INVERTIBLE.items():
        prepare = partial(inverse_entries, build)
        yield f"{name} entry of inv, n = 10**18", "the same at n = 1000", 1 / 10, prepare, False
    for name, row in ROWS.items():
        prepare = partial(first_rows, *row, 2**20)
        yield (
            f"TridiagCirculant first row of {name}",
            "an FFT of the spectrum",
            1 / 3,
            prepare,
            True,
        )
    yield (
        "Ten lowest eigenvalues, n = 10**5",
        "eigvalsh_tridiagonal",
        None,
        lowest_eigenvalues,
        False,
    )
    for name, build in {
        "TridiagToeplitz with drift": partial(so.TridiagToeplitz, 10, -40, 30, 2**16),
        "TwoToeplitz": partial(so.TwoToeplitz, (10, 20), (-30, -31), (10, 20), 2**16 - 2),
    }.items():
        yield f"{name}, expm product", "expm_multiply", None, partial(exponentials, build), True

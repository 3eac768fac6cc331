"""Pentadiagonal solves against LAPACK and pentapy."""

from functools import partial

import numpy as np
import scipy.linalg

import structured_ops as so

N, OFFSETS = 10**6, range(-2, 3)


def system(main):
    """Diagonals by rows, the same in LAPACK's storage, and a right-hand side."""
    rng = np.random.default_rng(1)
    rows = rng.uniform(-1, 1, (5, N))
    rows[2] += main
    rows[0, :2] = rows[1, :1] = rows[3, -1:] = rows[4, -2:] = 0
    columns = np.stack([np.roll(row, at) for row, at in zip(rows, OFFSETS, strict=True)][::-1])
    return rows, columns, rng.normal(size=N)


def factorised(main):
    rows, columns, b = system(main)
    op, lapack = so.Banded(rows, OFFSETS), scipy.linalg.lapack
    factors, pivots, _ = lapack.dgbtrf(np.pad(columns, [(2, 0), (0, 0)]), 2, 2)
    return lambda: op.solve(b), lambda: lapack.dgbtrs(factors, 2, 2, b, pivots)[0]


def one_shot(main):
    rows, columns, b = system(main)
    return (
        lambda: so.Banded(rows, OFFSETS).solve(b),
        lambda: scipy.linalg.solve_banded((2, 2), columns, b),
    )


def against_pentapy(keeps_factors):
    """It never pivots, and has no way to keep its factors."""
    import pentapy

    rows, _, b = system(6)
    op, flat = so.Banded(rows, OFFSETS), rows[::-1].copy()
    return (
        lambda: (op if keeps_factors else so.Banded(rows, OFFSETS)).solve(b),
        lambda: pentapy.solve(flat, b, is_flat=True),
    )


def cases():
    """The arguments of each `Case`."""
    for name, main in (("Pentadiagonal", 6), ("Pentadiagonal with row exchanges", 0)):
        yield f"{name}, solve", "factorised gbtrs", 1.5, partial(factorised, main), main > 0
        yield f"{name}, build + solve", "solve_banded", 1, partial(one_shot, main), main > 0
    yield "Pentadiagonal, solve", "pentapy", None, partial(against_pentapy, True)
    yield "Pentadiagonal, build + solve", "pentapy", None, partial(against_pentapy, False)

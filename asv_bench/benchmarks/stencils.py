"""Stencils and tridiagonal solves against a copy and Numba, and operators that are used once."""

from functools import partial
from itertools import count

import numpy as np
import scipy.fft
import scipy.linalg

import structured_ops as so

N, SMALL = 2**20, 128
TAPS = (-1.1, 4.2, -1.3)


def random(n):
    return np.random.default_rng(1).normal(size=n)


def laplacian_product(family, grid):
    op = so.kronsum(*(family(1, -2, 1, n) for n in grid))
    x = random(op.shape[0])
    return lambda: op @ x, x.copy


def thomas(multipliers, reciprocals, ratios, b):
    """The two substitutions, with no division and one multiply-add on the critical path."""
    x, carry = np.empty_like(b), 0.0
    for i in range(len(b)):
        x[i] = carry = b[i] - multipliers[i] * carry
    carry = 0.0
    for i in range(len(b) - 1, -1, -1):
        x[i] = carry = x[i] * reciprocals[i] - ratios[i] * carry
    return x


def solve_between_walls(lower, diag, upper):
    import numba

    bands = np.full(N - 1, lower), np.full(N, diag), np.full(N - 1, upper)
    multipliers, pivots, *_ = scipy.linalg.lapack.dgttrf(*bands)
    factors = np.append(0, multipliers), 1 / pivots, upper / pivots
    op, b = so.TridiagToeplitz(lower, diag, upper, N), random(N)
    return lambda: op.solve(b), partial(numba.njit(thomas, fastmath={"contract"}), *factors, b)


def build_and_eigvals():
    column = so.TridiagCirculant(*TAPS, N).first_column()
    return lambda: so.TridiagCirculant(*TAPS, N).eigvals(), lambda: scipy.fft.fft(column)


def with_new_numbers(*calls):
    """Each call gets a number near 1 that it has not had before."""

    def renewed(call):
        steps = count()
        return lambda: call(1 + 1e-9 * next(steps))

    return [renewed(call) for call in calls]


def small(diag):
    return so.TridiagCirculant(TAPS[0], diag * TAPS[1], TAPS[2], SMALL)


def build_and_solve():
    column, b = small(1).first_column(), random(SMALL)
    return with_new_numbers(
        lambda t: small(t).solve(b), lambda _: scipy.linalg.solve_circulant(column, b)
    )


def build_and_det():
    matrix = small(1).toarray()
    return with_new_numbers(lambda t: small(t).det(), lambda _: np.linalg.det(matrix))


def implicit_step():
    op, identity, b = small(1), so.Identity(SMALL), random(SMALL)
    matrix, eye = op.toarray(), identity.toarray()
    return with_new_numbers(
        lambda dt: (identity + dt * op).solve(b), lambda dt: np.linalg.solve(eye + dt * matrix, b)
    )


def cases():
    """The arguments of each `Case`."""
    for family in (so.TridiagCirculant, so.TridiagToeplitz):
        for label, grid, target in (
            ("2048 x 2048", (2048,) * 2, 1 / 3),
            ("128**3", (128,) * 3, 1 / 3),
        ):
            name = f"kronsum of {family.__name__}, {label}, product"
            yield name, "x.copy()", target, partial(laplacian_product, family, grid), False
    numba = "Thomas's algorithm in Numba"
    yield "TridiagToeplitz solve", numba, 2.5, partial(solve_between_walls, *TAPS)
    weak = partial(solve_between_walls, -1.0, 2.001, -1.0)
    yield "Weakly dominant TridiagToeplitz solve", numba, None, weak
    yield "TridiagCirculant, build + eigvals", "scipy.fft.fft", 3, build_and_eigvals
    name = f"TridiagCirculant, n = {SMALL},"
    yield f"{name} build + solve", "solve_circulant", 2, build_and_solve
    yield f"{name} build + det", "np.linalg.det", 2, build_and_det
    yield f"{name} (I + dt * A).solve(b)", "the same with dense arrays", 2, implicit_step

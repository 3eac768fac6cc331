"""The quadratic parts of Schur's algorithm in NumPy: the twins of those in `_schur.pyx`.

A step takes the generators u and v of a Schur complement to those of the next. With the reflection
rho = v[0] / u[0], they are u - conj(rho) v without its last entry, and v - rho u without its first.
A matrix that is not Hermitian has two *sides*, one for it and one for its transpose, and the
reflection of the other side stands in for conj(rho). Arrays are float64 or complex128.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Scalar

# What `sweep` does with the columns of L, from the operands x[0] into x[1], which starts at zero.
ADD_COLUMNS = 0  # the product with L
DOT_COLUMNS = 1  # the product with L.T
SUBSTITUTE = 2  # the solve with L, which overwrites x[0]
STORE_COLUMNS = 3  # L.T itself

ShortSolver = None  # only compiled code gains by it


def other_side(values: Array) -> Array:
    """For an array with one or two sides along its first axis."""
    return values.conj() if len(values) == 1 else values[::-1]


def _cross(u: Array, v: Array, a: Scalar, b: Scalar) -> None:
    change = b * v
    v -= a * u
    u -= change


def _rotate(u: Array, v: Array, rho: Scalar) -> None:
    """`_cross` for |rho| < 1, in the mixed form that makes a Cholesky factor backward stable."""
    v -= rho * u
    u *= (1 - abs(rho)) * (1 + abs(rho))
    u -= rho.conjugate() * v


@np.errstate(all="ignore")
def transfer(generators: Array) -> tuple[Array, Array]:
    """Take m steps from generators of shape (sides, 2, m).

    Returns the polynomials Q and P of each side, in that shape, and the reflections. As power
    series, the steps take v to (Q u + P v) / z**m. After a breakdown they are not finite.
    """
    m = generators.shape[2]
    work, rows = generators.copy(), np.zeros(generators.shape, generators.dtype)
    reflections = np.empty_like(generators[:, 0])
    rows[:, 1, 0] = 1  # rows[:, 0] starts as the entry above P, and grows leftwards
    for k in range(m):
        rho = reflections[:, k] = work[:, 1, k] / work[:, 0, 0]
        for side, factors in enumerate(zip(rho, other_side(rho), strict=True)):
            _cross(work[side, 0, : m - k], work[side, 1, k:], *factors)
            _cross(rows[side, 0, m - 1 - k :], rows[side, 1, : k + 1], *factors)
    rows[:, 0] = other_side(rows[:, 0, ::-1]).copy()
    return rows, reflections


@np.errstate(all="ignore")
def sweep(u: Array, v: Array, x: Array, action: int, first: int, last: int) -> int:
    """Make columns `first` to `last` - 1 of a Cholesky factor L, and use each on x.

    At the start v is the first column of the matrix, and u a copy that may leave out its trailing
    zeros. Both are overwritten, and v ends as the pivots. x has shape (2, k, n). Returns `last`, or
    the first column whose pivot is not positive.
    """
    n, (source, target) = len(v), x
    for k in range(first, last):
        if not u[0].real > 0:
            return k
        u[0] = v[k] = u[0].real
        scale, column = 1 / math.sqrt(u[0].real), u[: n - k]
        rows = slice(k, k + len(column))
        if action == STORE_COLUMNS:
            target[k, rows] += scale * column
        elif action == ADD_COLUMNS:
            target[:, rows] += source[:, k, None] * scale * column
        elif action == DOT_COLUMNS:
            target[:, k] = source[:, rows] @ column * scale
        else:
            target[:, k] = source[:, k] * scale
            source[:, rows] -= target[:, k, None] * scale * column
        if k + 1 < n:
            rho, head = v[k + 1] / u[0], u[: n - k - 1]
            _rotate(head, v[k + 1 : k + 1 + len(head)], rho)
    return last

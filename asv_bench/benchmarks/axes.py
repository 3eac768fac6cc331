"""Tridiagonal solves along each axis of a cube, and many different systems at once."""

from functools import partial

import numpy as np

import structured_ops as so

SIDE, SYSTEMS = 128, 10**4


def dominant_bands(*shape):
    lower, diag, upper = np.random.default_rng(2).uniform(0.5, 1, (3, *shape))
    lower[..., 0] = upper[..., -1] = 0
    return lower, diag + 2, upper


def along_axis(build, axis):
    op, b = build(), np.random.default_rng(3).normal(size=(SIDE,) * 3)
    return lambda: op.solve(b, axis=axis), b.copy


def jax_solver(*arrays):
    import jax

    with jax.enable_x64():
        *bands, b = map(jax.numpy.asarray, arrays)
        b = b[..., None]
        solve = jax.jit(jax.lax.linalg.tridiagonal_solve).lower(*bands, b).compile()

    def call():
        with jax.enable_x64():
            return np.asarray(solve(*bands, b))[..., 0]

    return call


def thomas(lower, diag, upper, b):
    """With no pivoting and no checks."""
    x, ratios = np.empty_like(b), np.empty(b.shape[1])
    for k in range(len(b)):
        ratio = carry = 0.0
        for i in range(b.shape[1]):
            reciprocal = 1 / (diag[k, i] - lower[k, i] * ratio)
            ratios[i] = ratio = upper[k, i] * reciprocal
            x[k, i] = carry = (b[k, i] - lower[k, i] * carry) * reciprocal
        for i in range(b.shape[1] - 2, -1, -1):
            x[k, i] = carry = x[k, i] - ratios[i] * carry
    return x


def numba_solver(*arrays):
    import numba

    return partial(numba.njit(thomas, fastmath={"contract"}, error_model="numpy"), *arrays)


def many_systems(peer):
    bands, b = dominant_bands(SYSTEMS, SIDE), np.random.default_rng(3).normal(size=(SYSTEMS, SIDE))
    return lambda: so.Tridiagonal(*bands).solve(b, axis=-1), peer(*bands, b)


def cases():
    """The arguments of each `Case`."""
    builders = {
        "TridiagCirculant": lambda: so.TridiagCirculant(-1, 4, -1.5, SIDE),
        "Tridiagonal": lambda: so.Tridiagonal(*dominant_bands(SIDE)),
    }
    for family, build in builders.items():
        for axis in range(3):
            name = f"{family} solve along axis {axis} of {SIDE}**3"
            yield name, "x.copy()", 1 / 3, partial(along_axis, build, axis), False
    name = f"10**4 Tridiagonal systems, n = {SIDE}, build + solve"
    yield name, "jitted JAX tridiagonal_solve", 3, partial(many_systems, jax_solver)
    yield name, "Thomas's algorithm in Numba", None, partial(many_systems, numba_solver)

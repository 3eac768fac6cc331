"""Composed operators against their parts applied by hand, dense LAPACK, and other libraries."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.linalg

import structured_ops as so

N, NOISE = 2**20, 0.1


def random(*shape):
    return np.random.default_rng(len(shape)).normal(size=shape)


def kernel(n):
    return np.exp(-0.5 * (np.arange(n) / 5) ** 2)


def by_hand(kind):
    A, B = so.TridiagCirculant(-1, 4, -1.5, N), so.TridiagCirculant(1, 4, 1, N)
    H, x = so.CirculantTridiagonal(2, 0.7, N), random(N)
    if kind == "(A.inv() @ B) @ x":
        return partial((A.inv() @ B).dot, x), lambda: A.solve(B @ x)
    if kind == "(A @ H).solve(x)":
        return partial((A @ H).solve, x), lambda: H.solve(A.solve(x))
    if kind == "(A @ H + 2 * H.inv()) @ x":
        return partial((A @ H + 2 * H.inv()).dot, x), lambda: A @ (H @ x) + 2 * H.solve(x)
    if kind == "(A + LowRank).solve(x)":
        U = random(N, 4) / N**0.5
        solved = A.solve(U)
        weights = np.linalg.solve(np.eye(4) + U.T @ solved, U.T)
        return partial(
            (A + so.LowRank(U)).solve, x
        ), lambda: (y := A.solve(x)) - solved @ (weights @ y)
    T, grid = so.Toeplitz(kernel(1024)), x.reshape(1024, 1024)
    if kind == "kron(T, T) @ x":
        return partial(so.kron(T, T).dot, x), lambda: (T @ (T @ grid.T).T).ravel()
    w, V = np.linalg.eigh(T.toarray())
    gains = 1 / (np.outer(w, w) + NOISE)
    ours = so.kron(T, T) + NOISE * so.Identity(N)
    return partial(ours.solve, x), lambda: (V @ (V.T @ grid @ V * gains) @ V.T).ravel()


# A likelihood on a grid, from the kernel's column: a solve and a log determinant.


def our_likelihood(column, y):
    T = so.Toeplitz(column)
    K = so.kron(T, T) + NOISE * so.Identity(len(y))
    return y @ K.solve(y) + K.slogdet().logabsdet


def dense_likelihood(column, y):
    T = scipy.linalg.toeplitz(column)
    factor = scipy.linalg.cho_factor(np.kron(T, T) + NOISE * np.eye(len(y)))
    return y @ scipy.linalg.cho_solve(factor, y) + 2 * np.log(factor[0].diagonal()).sum()


def linear_operator_likelihood(column, y):
    import torch
    from linear_operator import operators

    torch.set_num_threads(1)
    T = operators.DenseLinearOperator(torch.from_numpy(scipy.linalg.toeplitz(column)))
    K = operators.KroneckerProductLinearOperator(T, T).add_jitter(NOISE)
    return float(sum(K.inv_quad_logdet(torch.from_numpy(y)[:, None], logdet=True)))


def likelihood(n, peer):
    column, y = kernel(n), random(n * n)
    return partial(our_likelihood, column, y), partial(peer, column, y)


def against_cola(n):
    """CoLA has no rule for this sum, and takes conjugate gradients."""
    import cola

    if find_spec("jax"):  # CoLA then computes with it, by default in single precision
        import jax

        jax.config.update("jax_enable_x64", True)

    column, y = kernel(n), random(n * n)

    def ours():
        T = so.Toeplitz(column)
        return (so.kron(T, T) + NOISE * so.Identity(n * n)).solve(y)

    def theirs():
        T = cola.PSD(cola.ops.Dense(scipy.linalg.toeplitz(column)))
        K = cola.ops.Kronecker(T, T)
        noisy = cola.ops.Sum(K, NOISE * cola.ops.I_like(K))
        return cola.solve(cola.PSD(noisy), y, cola.CG(tol=1e-9))

    return ours, theirs


def iterative(n):
    column, d, b = kernel(n), 0.1 + random(n) ** 2, random(n)

    def dense():
        return scipy.linalg.solve(scipy.linalg.toeplitz(column) + np.diag(d), b, assume_a="pos")

    return lambda: (so.Toeplitz(column) + so.Diagonal(d)).solve(b), dense


def cases():
    """Each is (name, peer, target, prepare)."""
    for kind in (
        "(A.inv() @ B) @ x",
        "(A @ H).solve(x)",
        "(A @ H + 2 * H.inv()) @ x",
        "(A + LowRank).solve(x)",
        "kron(T, T) @ x",
        "(kron(T, T) + c * I).solve(x)",
    ):
        yield f"`{kind}`", "its parts by hand", 1 / 1.2, partial(by_hand, kind)
    name = "Likelihood of `kron(T, T) + c * I`, {0} x {0} grid, with the build"
    yield name.format(48), "dense Cholesky", None, partial(likelihood, 48, dense_likelihood)
    if find_spec("linear_operator"):
        prepare = partial(likelihood, 1000, linear_operator_likelihood)
        yield name.format(1000), "linear_operator", None, prepare
    if find_spec("cola"):
        yield "Its solve, 200 x 200 grid, with the build", "CoLA", None, partial(against_cola, 200)
    yield (
        "Toeplitz + Diagonal, n = 4096, build + solve",
        "dense Cholesky",
        None,
        partial(iterative, 4096),
    )

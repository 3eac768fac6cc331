"""Toeplitz likelihoods, filters and least squares. Each of our calls starts from the arrays."""

from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import lsqr

import structured_ops as so


def random(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def fractional_noise(n, hurst=0.8):
    """The second difference of k**(2 hurst) / 2, written so that it does not cancel."""
    k = np.arange(2.0, n)
    far = np.expm1(2 * hurst * np.log1p(1 / k)) + np.expm1(2 * hurst * np.log1p(-1 / k))
    return np.concatenate([[1, 2 ** (2 * hurst - 1) - 1], far * k ** (2 * hurst) / 2])


def squared_exponential(n):
    k = np.arange(n)
    return np.exp(-((k / 20) ** 2)) + 1e-4 * (k == 0)


def solve_and_slogdet(c, b):
    op = so.Toeplitz(c)
    op.slogdet()
    return op.solve(b)


def likelihood(n):
    c, b = fractional_noise(n), random(n)
    return partial(solve_and_slogdet, c, b), partial(scipy.linalg.solve_toeplitz, c, b)


def smooth_solve(n):
    c, b = squared_exponential(n), random(n)
    return lambda: so.Toeplitz(c).solve(b), partial(scipy.linalg.solve_toeplitz, c, b)


def random_solve(n):
    (c, r), b = random(2, n), random(n)
    return lambda: so.Toeplitz(c, r).solve(b), partial(scipy.linalg.solve_toeplitz, (c, r), b)


def sample(n):
    c, z = fractional_noise(n), random(n)
    return (
        lambda: so.Toeplitz(c).cholesky() @ z,
        lambda: scipy.linalg.cholesky(scipy.linalg.toeplitz(c), lower=True) @ z,
    )


def causal_solve(n):
    from scipy.signal import lfilter

    c, b = fractional_noise(n), random(n)
    return lambda: so.Toeplitz(c, np.zeros(n)).solve(b), partial(lfilter, [1], c, b)


def identification(m, n):
    signal, output = np.convolve(random(m), 0.9 ** np.arange(200))[:m], random(m, 1)[:, 0]
    op = so.Toeplitz(signal, np.zeros(n))
    return (
        lambda: so.Toeplitz(signal, np.zeros(n)).lstsq(output),
        lambda: lsqr(op, output, atol=1e-12, btol=1e-12)[0],
    )


def cases():
    """The arguments of each `Case`."""
    levinson, name = "solve_toeplitz", "Fractional noise, n = 2**15, build + solve + slogdet"
    yield name, levinson, 25, partial(likelihood, 2**15)
    for n, target in ((512, 1), (4096, 5)):
        name = f"Squared-exponential Toeplitz, n = {n}, build + solve"
        yield name, levinson, target, partial(smooth_solve, n)
    for n, target in ((100, 0.5), (4096, 1)):
        yield f"Random Toeplitz, n = {n}, build + solve", levinson, target, partial(random_solve, n)
    name = "Fractional noise, n = 2048, build + cholesky + product"
    yield name, "dense Cholesky", None, partial(sample, 2048)
    name = "Triangular Toeplitz, n = 2**14, build + solve"
    yield name, "scipy.signal.lfilter", None, partial(causal_solve, 2**14)
    name = "Toeplitz, 2**16 x 200, build + lstsq"
    yield name, "lsqr on our products", None, partial(identification, 2**16, 200)

"""Dense matrices built from the definitions, entry by entry, with no help from the package.

They hold whatever numbers they are given, so Fractions give exact references.
"""

import math
from fractions import Fraction
from itertools import product

import numpy as np


def table(m, n, entry):
    return np.array([[entry(i, j) for j in range(n)] for i in range(m)])


def Circulant(c):
    return table(len(c), len(c), lambda i, j: c[(i - j) % len(c)])


def SparseCirculant(values, offsets, n, constant=0):
    def entry(i, j):
        return constant + sum(v for v, at in zip(values, offsets, strict=True) if (i + at) % n == j)

    return table(n, n, entry)


def TridiagCirculant(lower, diag, upper, n):
    return SparseCirculant([lower, diag, upper], [-1, 0, 1], n)


def Identity(n):
    return table(n, n, lambda i, j: int(i == j))


def Diagonal(d):
    return table(len(d), len(d), lambda i, j: d[i] * (i == j))


def LowRank(U, V=None):
    V = U if V is None else V
    return table(len(U), len(V), lambda i, j: sum(U[i] * np.conj(V[j])))


def ArithmeticCirculant(start, step, n):
    return table(n, n, lambda i, j: start + step * ((j - i) % n))


def BoxCirculant(width, n):
    return table(n, n, lambda i, j: int((j - i) % n < width))


def QRowCirculant(rows, shift):
    rows = np.atleast_2d(rows)
    q, n = rows.shape
    return np.vstack([np.roll(rows, v * shift, axis=1) for v in range(n // q)])


def CirculantTridiagonal(a, b, n):
    def entry(i, j):
        if abs(i - j) == 1:
            return a if min(i, j) % 2 else b
        return a * (i == j == 0) + (b if n % 2 else a) * (i == j == n - 1)

    return table(n, n, entry)


def TwoToeplitz(lower, diag, upper, n):
    bands = {-1: lower, 0: diag, 1: upper}
    return table(n, n, lambda i, j: bands[j - i][min(i, j) % 2] if j - i in bands else 0 * diag[0])


def TridiagToeplitz(lower, diag, upper, n):
    return TwoToeplitz((lower, lower), (diag, diag), (upper, upper), n)


def PeriodicTridiagonal(lower, diag, upper):
    n, bands = len(diag), {-1: lower, 0: diag, 1: upper}
    return table(n, n, lambda i, j: sum(b[i] for at, b in bands.items() if (i + at) % n == j))


def Banded(diagonals, offsets, n, periodic=False):
    def entry(i, j):
        pairs = zip(diagonals, offsets, strict=True)
        hits = (d for d, at in pairs if ((i + at) % n if periodic else i + at) == j)
        return sum(d[i] if np.ndim(d) else d for d in hits)

    return table(n, n, entry)


def Tridiagonal(lower, diag, upper):
    return Banded([lower, diag, upper], [-1, 0, 1], len(diag))


def FactorCirculant(c, factor):
    return table(len(c), len(c), lambda i, j: c[i - j] * (factor if j > i else 1))


def MultilevelCirculant(kernel):
    kernel = np.asarray(kernel)
    points = np.array(list(product(*map(range, kernel.shape))))
    return table(kernel.size, kernel.size, lambda i, j: kernel[tuple(points[i] - points[j])])


def Convolution(weights, shape, mode="wrap"):
    weights = np.asarray(weights)
    modes = [mode] * len(shape) if isinstance(mode, str) else mode

    def source(i, n, mode):
        while mode != "constant" and not 0 <= i < n:
            if mode == "wrap" or n == 1:
                i %= n
            elif mode == "reflect":
                i = -1 - i if i < 0 else 2 * n - 1 - i
            else:
                i = -i if i < 0 else 2 * n - 2 - i
        return i if 0 <= i < n else None

    matrix = np.zeros((*shape, *shape), weights.dtype)
    for point, k in product(np.ndindex(*shape), np.ndindex(*weights.shape)):
        axes = zip(point, k, weights.shape, shape, modes, strict=True)
        met = [source(i + size // 2 - at, n, mode) for i, at, size, n, mode in axes]
        if None not in met:
            matrix[(*point, *met)] += weights[k]
    return matrix.reshape(math.prod(shape), -1)


def Toeplitz(c, r=None):
    r = np.conj(c) if r is None else r
    return table(len(c), len(r), lambda i, j: c[i - j] if i >= j else r[j - i])


def Hankel(c, r=None):
    values = [*c, *([0] * len(c) if r is None else r)[1:]]
    return table(len(c), len(values) - len(c) + 1, lambda i, j: values[i + j])


def rational(matrix):
    return np.array([[Fraction(v) for v in row] for row in np.asarray(matrix).tolist()])


def integers(matrix):
    """Integer numerators, and their common denominator."""
    matrix = rational(matrix)
    denominator = math.lcm(*(v.denominator for v in matrix.flat))
    numerators = [[v.numerator * (denominator // v.denominator) for v in row] for row in matrix]
    return np.array(numerators, dtype=object), denominator


def exact_power(matrix, p):
    numerators, denominator = integers(matrix)
    return np.linalg.matrix_power(numerators, p) * Fraction(1, denominator**p)


def determinant(matrix):
    """Exactly, by Gaussian elimination."""
    rows, det = rational(matrix), Fraction(1)
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i, k]), None)
        if pivot is None:
            return 0
        rows[[k, pivot]] = rows[[pivot, k]]
        det *= rows[k, k] if pivot == k else -rows[k, k]
        for i in k + 1 + np.flatnonzero(rows[k + 1 :, k]):
            rows[i, k + 1 :] -= rows[i, k] / rows[k, k] * rows[k, k + 1 :]
    return det


def eliminate(matrix):
    """The exact determinant and inverse (None if singular), by Bareiss's Gauss-Jordan method."""
    (numerators, denominator), n = integers(matrix), len(matrix)
    rows, sign, minor = np.hstack([numerators, np.eye(n, dtype=object)]), 1, 1
    for k in range(n):
        pivot = next((i for i in range(k, n) if rows[i, k]), None)
        if pivot is None:
            return 0, None
        rows[[k, pivot]] = rows[[pivot, k]]
        sign *= 1 if pivot == k else -1
        others = np.arange(n) != k
        rows[others] = (rows[k, k] * rows[others] - rows[others, k, None] * rows[k]) // minor
        minor = rows[k, k]
    return Fraction(sign * minor, denominator**n), rows[:, n:] * Fraction(denominator, minor)


def backward_error(matrix, x, b):
    """Normwise, in the infinity norm. `matrix` may be sparse."""
    norm = abs(matrix).sum(axis=1).max()
    return np.abs(matrix @ x - b).max() / (norm * np.abs(x).max() + np.abs(b).max())


def sparse_ring(values, offsets, n):
    """A large banded circulant, or a matrix with one array of values for each diagonal."""
    from scipy.sparse import coo_array

    i = np.arange(n)
    data = np.concatenate([np.broadcast_to(value, n) for value in values])
    columns = np.concatenate([(i + at) % n for at in offsets])
    return coo_array((data, (np.tile(i, len(offsets)), columns)), shape=(n, n)).tocsr()

"""Dense eigenvectors for eigenvalues that are already known."""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Array, Space, known, to_numpy
from .._arrays.numerics import euclidean_norm, probe


def eigenvectors_for(wanted: Array, matrices: Array, w: Array, vectors: Array) -> Array:
    """From LAPACK's pairs (w, vectors) for a stack of matrices, vectors that belong to `wanted`."""
    if known(w[0, 0], complex) is None:
        raise TypeError("eig needs values for this operator, and it is being traced")
    vectors = in_order_of(wanted, w, vectors)
    if not Space.of(vectors).is_numpy:
        return vectors
    # Where the eigenvalues are ill conditioned LAPACK's are others, and its vectors go with those.
    sizes = np.abs(matrices).sum(axis=2).max(axis=1)
    residuals = np.abs(matrices @ vectors - vectors * wanted[:, None, :]).max(axis=1)
    poor = residuals > 256 * np.finfo(float).eps * sizes[:, None]
    vectors = vectors.astype(complex)
    for index in np.flatnonzero(poor.any(axis=1)):
        triangle, basis = scipy.linalg.schur(matrices[index] / sizes[index], output="complex")
        for k in np.flatnonzero(poor[index]):
            better = _inverse_iteration(triangle, wanted[index, k] / sizes[index])
            if np.isfinite(better).all():
                vectors[index, :, k] = basis @ better
    return vectors


def in_order_of(wanted: Array, w: Array, vectors: Array) -> Array:
    space, (count, size) = Space.of(vectors), w.shape
    targets, values = to_numpy(wanted), to_numpy(w)
    order, taken = np.empty((count, size), int), np.zeros((count, size), bool)
    for i in range(size):
        order[:, i] = np.where(taken, np.inf, np.abs(values - targets[:, i, None])).argmin(axis=1)
        taken[np.arange(count), order[:, i]] = True
    columns = space.xp.reshape(space.xp.matrix_transpose(vectors), (count * size, size))
    return space.xp.matrix_transpose(space.take(columns, order + size * np.arange(count)[:, None]))


@np.errstate(all="ignore")
def _inverse_iteration(triangle: Array, eigenvalue: complex) -> Array:
    """The unit vector that `triangle - eigenvalue` shrinks the most, nearly."""
    shifted, gaps = triangle.copy(), triangle.diagonal() - eigenvalue
    np.fill_diagonal(shifted, np.where(gaps == 0, np.finfo(float).eps, gaps))
    x = probe(len(triangle), Space.of(triangle))
    for trans in ("C", "N"):
        x = scipy.linalg.solve_triangular(shifted, x, trans=trans, check_finite=False)
        x = x / euclidean_norm(x)
    return x

"""Eigenvalues of a tridiagonal matrix with corners, graded or far from normal as it may be."""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Array, Space, conjugate, known, to_numpy
from .._arrays.numerics import unit_of
from .equilibration import band_maxima, is_badly_scaled


def tridiagonal_eigenvalues(bands: Array, matrix: Array) -> Array:
    """From the matrix in both forms: row i is bands[:, i], at columns i - 1, i and i + 1."""
    space, n = Space.of(matrix), matrix.shape[0]
    xp, maxima = space.xp, band_maxima(bands)(None)
    sizes = xp.maximum(*maxima)
    is_graded = is_badly_scaled(xp.where(sizes > 0, sizes, xp.max(sizes)))
    if space.is_numpy and n > 2 and not (bands[0].all() or bands[2].all()):
        diagonal, bonds = _symmetric_chain(bands)
        if is_graded and not np.iscomplexobj(bonds):
            return _by_bisection(diagonal, bonds)
        matrix = scipy.sparse.diags_array([bonds, diagonal, bonds], offsets=[-1, 0, 1]).toarray()
        if not (space.is_complex or (bonds.real * bonds.imag).any()):
            # A real matrix keeps its eigenvalues in exact conjugate pairs.
            matrix = matrix.real + np.triu(matrix.imag) - np.tril(matrix.imag)
        sizes = np.abs(matrix).max(axis=1)
    if is_graded:  # the QR algorithm keeps the small eigenvalues if the large entries come first
        order = np.argsort(-to_numpy(sizes), kind="stable")
        matrix = space.take(space.take(matrix, order).T, order).T
    if space.is_numpy and known(xp.all(matrix == conjugate(matrix.T))):
        return np.linalg.eigvalsh(matrix)
    return xp.linalg.eigvals(matrix)


def _symmetric_chain(bands: Array) -> tuple[Array, Array]:
    """A symmetric matrix without corners that has the same eigenvalues; real if it can be.

    If no path leads round the ring, only the product of each pair of opposite entries matters.
    """
    below, above = np.roll(bands[0], -1), bands[2]
    sizes = np.sqrt(np.abs(below)) * np.sqrt(np.abs(above))
    sizes = np.where(np.abs(below) == np.abs(above), np.abs(below), sizes)
    turns = np.where(below == above.conj(), 1, np.sign(below) * np.sign(above))
    start = np.flatnonzero(sizes == 0)[-1] + 1
    diagonal, bonds = np.roll(bands[1], -start), np.roll(sizes * np.sqrt(turns + 0j), -start)[:-1]
    if diagonal.imag.any() or bonds.imag.any():
        return diagonal, bonds
    return diagonal.real, bonds.real


def _by_bisection(diagonal: Array, bonds: Array) -> Array:
    """Each eigenvalue is as accurate as the entries determine it, however small it is."""
    unit = unit_of(np.append(diagonal, bonds)) / 2.0**256  # room for the squares of the bonds
    unit = max(unit, np.finfo(float).smallest_normal)
    tolerance = 2 * float(np.finfo(float).smallest_normal)
    return unit * scipy.linalg.eigvalsh_tridiagonal(
        diagonal / unit, bonds / unit, tol=tolerance, lapack_driver="stebz"
    )

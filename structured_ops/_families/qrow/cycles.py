"""The cycles of h -> g h (mod r), and the eigenproblem on each.

A cycle with blocks M[0], ..., M[t-1] contributes the t-th roots of the eigenvalues of the product
M[t-1] ... M[0]. The product is never formed as it stands: it would overflow, and lose all but its
largest eigenvalue.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
import scipy

from ..._arrays import Array, Indices, Space
from ..._arrays.limits import check_length
from ..._arrays.numerics import nonzero
from ..._kernels.angles import unit_roots

SHORT_CYCLE = 64  # up to this t * q, the cyclic matrix is cheap to treat as dense
_SWEEPS, _SEGMENT_SWEEPS = 30, 8
_SHORTEST_SEGMENT = 16
_SAFE_CONDITION = 16  # the product of two such blocks loses nothing
_SMALL = 1e-200  # a right-hand side that leaves its solution room to grow


def cycles(g: int, r: int) -> list[Indices]:
    """For each length t, ascending, the cycles h, g h, ... of that length, one to a row."""
    period = r
    while (common := math.gcd(g, period)) > 1:
        period //= common
    # The residues on cycles are the multiples of r / period, and g permutes them.
    least, step = np.arange(period), np.arange(period) * g % period
    while not np.array_equal(lower := np.minimum(least, least[step]), least):
        least, step = lower, step[step]
    lengths = np.bincount(least)

    powers = np.ones(1, dtype=np.int64)
    while len(powers) < lengths.max():
        powers = np.concatenate([powers, powers * pow(g, len(powers), period) % period])
    return [
        np.flatnonzero(lengths == t)[:, None] * powers[:t] % period * (r // period)
        for t in np.unique(lengths[lengths > 0])
    ]


def cyclic_matrices(blocks: Array) -> Array:
    """For blocks of shape (count, t, q, q), the matrices that send place j to j + 1 by block j."""
    space, (count, t, q, _) = Space.of(blocks), blocks.shape
    follows = space.mask(np.roll(np.eye(t), 1, axis=0))[None, :, None, :, None]
    spread = space.xp.permute_dims(blocks, (0, 2, 1, 3))[:, None, ...]
    return space.xp.reshape(follows * spread, (count, t * q, t * q))


def cycle_eigenvalues(blocks: Array) -> Array | None:
    """Shape (count, t * q); None if they cannot be had without the dense cyclic matrices."""
    space, (count, t, q, _) = Space.of(blocks), blocks.shape
    xp = space.xp
    if q == 1 and t == 1:
        return blocks[:, 0, 0, :]
    if q == 1:
        scalars = blocks[:, :, 0, :]
        alive = space.asarray(xp.all(scalars != 0, axis=1))
        roots = alive * xp.exp(xp.sum(xp.log(nonzero(scalars)), axis=1) / t)
    elif t * q <= SHORT_CYCLE:
        return xp.linalg.eigvals(cyclic_matrices(blocks))
    elif space.is_numpy and (logs := _log_product_eigenvalues(blocks)) is not None:
        roots = np.exp(logs.real / t) * np.exp(1j * (logs.imag / t))
    else:
        return None
    return xp.reshape(
        roots[:, :, None] * space.asarray(unit_roots(np.arange(t), t)), (count, t * q)
    )


def _log_product_eigenvalues(blocks: Array) -> Array | None:
    """Shape (count, q). Neighbours are multiplied while that is safe, and the rest is split."""
    count, t, q, _ = blocks.shape
    sizes = nonzero(np.abs(blocks).max(axis=(2, 3), keepdims=True))
    blocks, scale = blocks / sizes, np.log(sizes).sum(axis=(1, 2))
    if t == 1 or q == 1:
        with np.errstate(divide="ignore"):
            return np.log(np.linalg.eigvals(blocks)).sum(axis=1) + scale
    spread = np.linalg.svdvals(blocks)
    if (spread[..., 0] <= _SAFE_CONDITION * spread[..., -1]).all():
        logs = _log_product_eigenvalues(_paired(blocks))
        return None if logs is None else logs + scale

    length = max(_SHORTEST_SEGMENT, math.isqrt(t) // 2)
    while (found := _triangularised(blocks, min(length, t))) is None:
        if length >= t:
            return None
        length *= 4
    triangles, is_split = found
    logs = np.empty((count, q), complex)
    for pattern in np.unique(is_split, axis=0):
        members = (is_split == pattern).all(axis=1)
        for a, b in pairwise([0, *(np.flatnonzero(pattern) + 1), q]):
            cluster = triangles[members, :, a:b, a:b]
            part = (
                _log_cluster_eigenvalues(cluster)
                if b - a == q
                else _log_product_eigenvalues(cluster)
            )
            if part is None:
                return None
            logs[members, a:b] = part
    return logs + scale


def _paired(blocks: Array) -> Array:
    even = blocks.shape[1] // 2 * 2
    return np.concatenate([blocks[:, 1:even:2] @ blocks[:, 0:even:2], blocks[:, even:]], axis=1)


def _log_cluster_eigenvalues(blocks: Array) -> Array:
    """For eigenvalues of similar modulus, whose product is safe to form."""
    scale = 0.0
    while blocks.shape[1] > 1:
        sizes = nonzero(np.abs(blocks).max(axis=(2, 3), keepdims=True))
        blocks, scale = _paired(blocks / sizes), scale + np.log(sizes).sum(axis=(1, 2))
    with np.errstate(divide="ignore"):
        return np.log(np.linalg.eigvals(blocks[:, 0])) + scale


def _triangularised(blocks: Array, length: int) -> tuple[Array, Array] | None:
    """The blocks in orthonormal frames that make them block triangular, and where they split.

    A frame that is carried along the cycle forgets where it started. So the cycle is cut into
    segments, which all carry a frame at once and hand it on, until the frames agree at the joints.
    None if some cycle neither splits nor has eigenvalues that are all of similar modulus.
    """
    count, t, q, _ = blocks.shape
    filler = np.broadcast_to(np.eye(q), (count, -t % length, q, q))
    segments = np.concatenate([blocks, filler], axis=1).reshape(count, -1, length, q, q)
    generic = np.random.default_rng(0).normal(size=(2, q, q))
    start = np.broadcast_to(np.linalg.qr(generic[0] + 1j * generic[1])[0], segments[:, :, 0].shape)
    triangles, is_whole = np.empty_like(segments), length == t
    for sweep in range(_SWEEPS if is_whole else _SEGMENT_SWEEPS):
        frame = start
        for j in range(length):
            frame, triangles[:, :, j] = np.linalg.qr(segments[:, :, j] @ frame)
        turns = np.roll(start, -1, axis=1).conj().mT @ frame
        start = np.roll(frame, 1, axis=1)
        leaks = np.stack([np.abs(turns[..., k:, :k]).max(axis=(1, 2, 3)) for k in range(1, q)], 1)
        is_split = leaks <= 16 * np.finfo(float).eps * min(2**sweep, 256)
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(np.abs(np.diagonal(triangles, axis1=3, axis2=4))).sum(axis=(1, 2))
            is_cluster = is_whole & (np.abs(np.diff(growth)) < 3).all(axis=1)
        if sweep and (is_split.any(axis=1) | is_cluster).all():
            triangles[:, :, -1] = turns @ triangles[:, :, -1]
            return triangles.reshape(count, -1, q, q), is_split
    return None


def cycle_vectors(blocks: Array, roots: Array) -> Array | None:
    """Z of shape (count, t, q, q), with blocks[j] @ Z[j] = Z[j + 1] * roots and unit columns.

    Column a, times exp(-2j pi j k / t), is the eigenvector for roots[a] exp(2j pi k / t). Each is
    found by inverse iteration on a band matrix. None if a residual is not small.
    """
    count, t, q, _ = blocks.shape
    sizes = nonzero(np.abs(blocks).sum(axis=3).max(axis=(1, 2)))
    blocks, roots = blocks / sizes[:, None, None, None], roots / sizes[:, None]
    # In the order 0, t - 1, 1, t - 2, ... neighbours on the cycle are at most two blocks apart.
    j, width, eps = np.arange(t), 3 * q - 1, np.finfo(float).eps
    order = np.minimum(2 * j, 2 * (t - j) - 1)
    places = (np.arange(count)[:, None, None] * t + order[:, None]) * q + np.arange(q)
    rows, columns = np.roll(places, -1, axis=1)[..., None], places[:, :, None, :]
    check_length((3 * width + 1) * places.size)
    vectors, rng = np.empty_like(blocks), np.random.default_rng(0)
    for a in range(q):
        band = np.zeros((3 * width + 1, places.size), complex, order="F")
        band[2 * width + rows - columns, columns] = blocks
        band[2 * width] -= np.repeat(roots[:, a], t * q)
        factors, pivots, _ = scipy.linalg.lapack.zgbtrf(band, width, width, overwrite_ab=True)
        factors[2 * width, np.abs(factors[2 * width]) < eps] = eps
        x = rng.normal(size=(count, t * q)).astype(complex)
        for transposition in (2, 0):  # the adjoint first, since the matrix is far from normal
            x = scipy.linalg.lapack.zgbtrs(
                factors, width, width, _SMALL * x.ravel(), pivots, transposition
            )[0]
            if not np.isfinite(x).all():
                return None
            x = x.reshape(count, -1) / np.abs(x).reshape(count, -1).max(axis=1, keepdims=True)
        vectors[..., a] = (x / np.linalg.norm(x, axis=1, keepdims=True)).ravel()[places]
    residuals = blocks @ vectors - np.roll(vectors, -1, axis=1) * roots[:, None, None, :]
    return vectors if np.abs(residuals).max() <= 4096 * eps else None

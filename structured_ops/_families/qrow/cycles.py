"""The cycles of h -> g h (mod r), and the eigenproblem on each.

A cycle with blocks M[0], ..., M[t-1] contributes the t-th roots of the eigenvalues of the product
M[t-1] ... M[0]. The product is never formed as it stands: it would overflow, and lose all but its
largest eigenvalue.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ..._arrays import Array, Indices, Space
from ..._arrays.numerics import nonzero
from ..._kernels.angles import unit_roots

SHORT_CYCLE = 64  # up to this t * q, the cyclic matrix is cheap to treat as dense
_SWEEPS = 30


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
    """Carry an orthonormal frame round each cycle until it returns to itself.

    The product is then triangular in that frame, apart from clusters of eigenvalues of similar
    modulus, whose own small products are safe to form.
    """
    count, t, q, _ = blocks.shape
    generic = np.random.default_rng(0).normal(size=(2, q, q))
    frame = np.broadcast_to(np.linalg.qr(generic[0] + 1j * generic[1])[0], (count, q, q))
    triangles = np.empty_like(blocks)
    for sweep in range(_SWEEPS):
        start = frame
        for j in range(t):
            frame, triangles[:, j] = np.linalg.qr(blocks[:, j] @ frame)
        turn = start.conj().mT @ frame
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(np.abs(np.diagonal(triangles, axis1=2, axis2=3))).sum(axis=1)
            is_close = np.abs(np.diff(growth)) < 3
        leaks = np.stack([np.abs(turn[:, k:, :k]).max(axis=(1, 2)) for k in range(1, q)], axis=1)
        is_split = leaks <= 16 * np.finfo(float).eps * min(2**sweep, 256)
        if sweep and (is_split | is_close).all():
            break
    else:
        return None

    logs = np.empty((count, q), complex)
    for cycle in range(count):
        for a, b in pairwise([0, *(np.flatnonzero(is_split[cycle]) + 1), q]):
            product, scale = _scaled_product(triangles[cycle, :, a:b, a:b])
            with np.errstate(divide="ignore"):
                logs[cycle, a:b] = (
                    np.log(np.linalg.eigvals(turn[cycle, a:b, a:b] @ product)) + scale
                )
    return logs


def _scaled_product(factors: Array) -> tuple[Array, float]:
    """factors[-1] ... factors[0] as a matrix of modest size, and the log of what was taken out."""
    scale = 0.0
    while True:
        sizes = nonzero(np.abs(factors).max(axis=(1, 2), keepdims=True))
        factors, scale = factors / sizes, scale + np.log(sizes).sum()
        if len(factors) == 1:
            return factors[0], scale
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:paired:2] @ factors[0:paired:2], factors[paired:]])

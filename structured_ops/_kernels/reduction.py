"""A stable solve with any tridiagonal matrix with corners, in O(log n) whole-array steps.

Pivoting is a loop over the rows, which PyTorch and JAX cannot afford. With z[i] = (x[i-1], x[i]),
row i and the statement that x[i] is in both z[i] and z[i+1] make P[i] z[i] + Q[i] z[i+1] = r[i].
Two reflections eliminate the unknown that a pair of such equations shares, which halves their
number. The steps are unitary, so the solve is backward stable, and they are differentiable.
"""

from __future__ import annotations

from .._arrays import Array, Scalar, Space, conjugate, detach, namespace
from .._arrays.numerics import log_product, nonzero, phase


class _Elimination:
    """Makes the first `order` columns of each matrix in a stack upper triangular."""

    def __init__(self, rows: Array, order: int) -> None:
        xp = namespace(rows)
        self._reflections: list[tuple[Array, Array]] = []
        self.determinants: list[Array] = []
        for j in range(order):
            column = xp.concat([xp.zeros_like(rows[..., :j, j]), rows[..., j:, j]], axis=-1)
            length = xp.linalg.vector_norm(column, axis=-1, keepdims=True)
            # The phase is a free choice, so it needs no derivative; at zero it would have none.
            target = -phase(nonzero(detach(column[..., j : j + 1]))) * length
            v = xp.concat(
                [column[..., :j], column[..., j : j + 1] - target, column[..., j + 1 :]], axis=-1
            )
            w = conjugate(v) / nonzero(xp.sum(conjugate(v) * column, axis=-1, keepdims=True))
            self._reflections.append((v[..., None], w[..., None]))
            rows = self._reflect(rows, j)
            self.determinants.append(rows[..., j, j] / (1 - xp.sum(w * v, axis=-1)))
        self.top, self.rest = rows[..., :order, :], rows[..., order:, order:]

    def _reflect(self, rows: Array, j: int) -> Array:
        v, w = self._reflections[j]
        return rows - v * namespace(rows).sum(w * rows, axis=-2, keepdims=True)

    def reflect(self, rows: Array) -> Array:
        for j in range(len(self._reflections)):
            rows = self._reflect(rows, j)
        return rows

    def substitute(self, rhs: Array) -> Array:
        top, found = self.top[..., None], dict[int, Array]()
        for i in reversed(range(len(self._reflections))):
            rest = rhs[..., i, :]
            for j, value in found.items():
                rest = rest - top[..., i, j, :] * value
            found[i] = rest / top[..., i, i, :]
        return namespace(rhs).stack(list(found.values())[::-1], axis=-2)


class BlockReduction:
    """P[i] z[i] + Q[i] z[i+1] = r[i] round a ring. blocks[i] is P[i] beside Q[i], of even order."""

    def __init__(self, blocks: Array) -> None:
        self._xp = xp = namespace(blocks)
        self._order = w = blocks.shape[-2]
        self._levels: list[_Elimination] = []
        while blocks.shape[0] > 1:
            even, odd, spare = _pairs(blocks)
            gap = xp.zeros_like(even[..., :w])
            upper_rows = xp.concat([even[..., w:], even[..., :w], gap], axis=-1)
            lower_rows = xp.concat([odd[..., :w], gap, odd[..., w:]], axis=-1)
            self._levels.append(_Elimination(xp.concat([upper_rows, lower_rows], axis=-2), w))
            blocks = xp.concat([self._levels[-1].rest, spare], axis=0)
        self._last = _Elimination(blocks[..., :w] + blocks[..., w:], w)

    def slogdet(self) -> tuple[Scalar, Scalar]:
        parts = [part for level in (*self._levels, self._last) for part in level.determinants]
        return log_product(self._xp.concat(parts), axis=0)

    def solve(self, rhs: Array) -> Array:
        """For r of shape (blocks, *batch, order, k)."""
        xp, w, kept = self._xp, self._order, []
        for level in self._levels:
            even, odd, spare = _pairs(rhs)
            reflected = level.reflect(xp.concat([even, odd], axis=-2))
            kept.append(reflected[..., :w, :])
            rhs = xp.concat([reflected[..., w:, :], spare], axis=0)

        z = self._last.substitute(self._last.reflect(rhs))
        for level, rhs in zip(self._levels[::-1], kept[::-1], strict=True):
            count = rhs.shape[0]
            neighbours = xp.concat([z, xp.roll(z, -1, axis=0)], axis=-2)[:count, ...]
            middle = level.substitute(rhs - level.top[..., w:] @ neighbours)
            merged = xp.reshape(xp.stack([z[:count, ...], middle], axis=1), (-1, *z.shape[1:]))
            z = xp.concat([merged, z[count:, ...]], axis=0) if z.shape[0] > count else merged
        return z


class CyclicReduction:
    """Row i of the matrix is bands[:, i], at columns i - 1, i and i + 1 (mod n).

    Any further axes of `bands` are a batch of such matrices.
    """

    def __init__(self, bands: Array) -> None:
        self._space = Space.of(bands)
        xp, self._n = self._space.xp, bands.shape[1]
        self._scale = nonzero(xp.max(xp.abs(detach(bands))))
        lower, diag, upper = (bands[t, ...] / self._scale for t in range(3))
        zero, one = xp.zeros_like(diag), xp.ones_like(diag)
        entries = xp.stack([lower, diag, zero, upper, zero, one, -one, zero], axis=-1)
        self._blocks = BlockReduction(xp.reshape(entries, (*diag.shape, 2, 4)))

    def slogdet(self) -> tuple[Scalar, Scalar]:
        (sign, logarithm), xp = self._blocks.slogdet(), self._space.xp
        return (sign if self._n % 2 else -sign), logarithm + self._n * xp.log(self._scale)

    def solve(self, b: Array) -> Array:
        """For b of shape (n, *batch, k)."""
        xp = self._space.xp
        return self._blocks.solve(xp.stack([b / self._scale, xp.zeros_like(b)], axis=-2))[..., 1, :]


def _pairs(stack: Array) -> tuple[Array, Array, Array]:
    """The even and the odd members of each pair, and the one left over, if any."""
    count = stack.shape[0]
    paired = count - count % 2
    spare = stack[paired:, ...] if count % 2 else stack[:0, ...]
    return stack[0:paired:2, ...], stack[1:paired:2, ...], spare

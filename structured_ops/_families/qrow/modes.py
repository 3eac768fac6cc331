"""The eigenvectors of a q-row circulant, which are dense only within each cycle of frequencies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, Indices, Plan, Space, conjugate, known
from ..._kernels.angles import unit_roots
from ..._kernels.eigenvectors import eigenvectors_for, in_order_of
from ..._kernels.fourier import fft, ifft
from ..._operator.functions import are_unreliable
from .cycles import cycle_vectors, cyclic_matrices

_LARGEST_DENSE_CYCLE = 512  # t * q


def is_long(t: int, q: int) -> bool:
    return t * q > max(_LARGEST_DENSE_CYCLE, q)


def _paired_eigh(matrices: Array, group: Indices, r: int) -> tuple[Array, Array]:
    """For a real symmetric operator: eigenvectors that are real or come in conjugate pairs.

    Conjugation sends frequency h to -h, which is on the same cycle or on its mirror image.
    """
    space, (count, t), size = Space.of(matrices), group.shape, matrices.shape[-1]
    places = np.empty(r, int)
    places[group.ravel()] = np.arange(group.size)
    mirrors, steps = np.divmod(places[-group % r], t)
    own, mirrors, identity = np.arange(count), mirrors[:, 0], np.eye(size)
    swaps = identity[(steps[:, :, None] * (size // t) + np.arange(size // t)).reshape(count, size)]
    # In this basis, the matrix of a cycle that is its own image is real.
    is_own, is_copy = (flags[:, None, None] for flags in (mirrors == own, mirrors < own))
    basis = space.asarray(np.where(is_own, ((1 + 1j) * identity + (1 - 1j) * swaps) / 2, identity))
    turned = conjugate(space.xp.matrix_transpose(basis)) @ matrices @ basis
    turned = turned - space.mask(is_own) * (turned - conjugate(turned)) / 2
    w, vectors = space.xp.linalg.eigh(turned)
    w, vectors = (space.take(x, np.minimum(own, mirrors)) for x in (w, basis @ vectors))
    images = space.asarray(swaps) @ conjugate(vectors)
    return w, space.mask(is_copy) * images + space.mask(~is_copy) * vectors


def _dense_plans(matrices: Array) -> tuple[Plan, Plan]:
    transposes = Space.of(matrices).xp.matrix_transpose(matrices)
    return (
        lambda x: Space.of(x).asarray(matrices) @ x,
        lambda x: Space.of(x).asarray(transposes) @ x,
    )


def _long_cycle_plans(blocks: Array, values: Array) -> tuple[Plan, Plan] | None:
    """The t roots of an eigenvalue of the product share a vector, times a wave along the cycle."""
    count, t, q, _ = blocks.shape
    roots = values[:, ::t]
    expected = (roots[:, :, None] * unit_roots(np.arange(t), t)).reshape(values.shape)
    if (
        not np.allclose(values, expected, 1e-14, 0)
        or (found := cycle_vectors(blocks, roots)) is None
    ):
        return None
    vectors = found.swapaxes(0, 1)

    def forward(x: Array) -> Array:
        space, xp = Space.of(x), Space.of(x).xp
        waves = fft(xp.permute_dims(xp.reshape(x, (count, q, t, -1)), (2, 0, 1, 3)))
        return xp.reshape(xp.permute_dims(space.asarray(vectors) @ waves, (1, 0, 2, 3)), x.shape)

    def transposed(x: Array) -> Array:
        space, xp = Space.of(x), Space.of(x).xp
        places = xp.permute_dims(xp.reshape(x, (count, t, q, -1)), (1, 0, 2, 3))
        waves = fft(space.asarray(vectors.mT) @ places)
        return xp.reshape(xp.permute_dims(waves, (1, 2, 0, 3)), x.shape)

    return forward, transposed


class Modes:
    """The eigendecomposition of every cyclic matrix, for cycles that cover all frequencies.

    The long cycles, which come last, have eigenvectors but no functions.
    """

    def __init__(
        self, symbol: Array, cycles: Sequence[Indices], hermitian: bool, real: bool
    ) -> None:
        self._space, (self._r, self._q, _) = Space.of(symbol), symbol.shape
        self._order = np.concatenate([group.ravel() for group in cycles])
        self._shapes = [(len(group), group.shape[1] * self._q) for group in cycles]
        self._matrices, self._values, self._vectors, self._long_blocks = [], [], [], []
        linalg = self._space.xp.linalg
        for group in cycles:
            blocks = self._space.take(symbol, group)
            if is_long(group.shape[1], self._q):
                self._long_blocks.append(blocks)
                continue
            matrices = cyclic_matrices(blocks)
            if hermitian and real:
                w, vectors = _paired_eigh(matrices, group, self._r)
            else:
                w, vectors = (linalg.eigh if hermitian else linalg.eig)(matrices)
            self._matrices.append(matrices)
            self._values.append(self._space.asarray(w))
            self._vectors.append(vectors)

    def is_well_conditioned(self) -> bool | None:
        """None under tracing."""
        verdicts = [
            known(are_unreliable(*pair)) for pair in zip(self._values, self._vectors, strict=True)
        ]
        return None if None in verdicts else not any(verdicts)

    def _by_group(self, x: Array) -> list[Array]:
        """Rows in the order of the cycles, as one stack for each length of cycle."""
        xp, groups, start = Space.of(x).xp, [], 0
        for shape in self._shapes:
            stop = start + math.prod(shape)
            groups.append(xp.reshape(x[start:stop, ...], (*shape, -1)))
            start = stop
        return groups

    def _joined(self, groups: Sequence[Array]) -> Array:
        xp = Space.of(groups[0]).xp
        return xp.concat([xp.reshape(group, (-1, group.shape[-1])) for group in groups])

    def _times(self, plans: Sequence[Plan], x: Array) -> Array:
        pairs = zip(plans, self._by_group(x), strict=True)
        return self._joined([plan(part) for plan, part in pairs])

    def _analysed(self, x: Array, transform: Plan) -> Array:
        space = Space.of(x)
        waves = transform(space.xp.reshape(x, (self._r, self._q, -1)))
        return space.xp.reshape(space.take(waves, self._order), (self._r * self._q, -1))

    def _synthesised(self, waves: Array, transform: Plan, like: Array) -> Array:
        space = Space.of(waves)
        blocks = space.take(
            space.xp.reshape(waves, (self._r, self._q, -1)), np.argsort(self._order)
        )
        return space.xp.reshape(transform(blocks), like.shape)

    def eigenvector_plans(self, spectrum: Array) -> tuple[Plan, Plan] | None:
        """None if those of a long cycle cannot be found."""
        wanted, short = [group[:, :, 0] for group in self._by_group(spectrum)], len(self._values)
        groups = zip(wanted[:short], self._matrices, self._values, self._vectors, strict=True)
        pairs = [_dense_plans(eigenvectors_for(*group)) for group in groups]
        for blocks, values in zip(self._long_blocks, wanted[short:], strict=True):
            if (pair := _long_cycle_plans(blocks, values)) is None:
                return None
            pairs.append(pair)
        (plans, transposes), norm = zip(*pairs, strict=True), math.sqrt(self._r)

        def transposed(x: Array) -> Array:
            return norm * Space.of(x).xp.reshape(
                self._times(transposes, self._analysed(x, ifft)), x.shape
            )

        return lambda x: norm * self._synthesised(self._times(plans, x), ifft, x), transposed

    def _blocks(self, vectors: Sequence[Array], values: Array) -> list[Array]:
        space = Space.of(values).complex
        pairs = zip(map(space.asarray, vectors), self._by_group(space.asarray(values)), strict=True)
        return [(v * space.xp.matrix_transpose(w)) @ space.xp.linalg.inv(v) for v, w in pairs]

    def function_blocks(self, f: Callable[[Array], Array]) -> list[Array]:
        """f of each cyclic matrix."""
        xp = self._space.xp
        return self._blocks(
            self._vectors, f(xp.concat([xp.reshape(w, (-1,)) for w in self._values]))
        )

    def function_plan(self, spectrum: Array, values: Array, transposed: bool) -> Plan:
        """The product with the matrix that has `values` in place of the eigenvalues `spectrum`."""
        groups = zip(self._by_group(spectrum), self._values, self._vectors, strict=True)
        vectors = [in_order_of(wanted[:, :, 0], w, v) for wanted, w, v in groups]
        plans = [_dense_plans(block)[transposed] for block in self._blocks(vectors, values)]
        first, second = (ifft, fft) if transposed else (fft, ifft)
        return lambda x: self._synthesised(self._times(plans, self._analysed(x, first)), second, x)

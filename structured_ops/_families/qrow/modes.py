"""The eigenvectors of a q-row circulant, which are dense only within each cycle of frequencies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, Indices, Plan, Space, known
from ..._kernels.eigenvectors import eigenvectors_for
from ..._kernels.fourier import fft, ifft
from ..._operator.functions import are_unreliable
from .cycles import cyclic_matrices


class Modes:
    """The eigendecomposition of every cyclic matrix, for cycles that cover all frequencies."""

    def __init__(self, symbol: Array, cycles: Sequence[Indices], hermitian: bool) -> None:
        self._space, (self._r, self._q, _) = Space.of(symbol), symbol.shape
        linalg = self._space.xp.linalg
        decompose = linalg.eigh if hermitian else linalg.eig
        self._matrices = [cyclic_matrices(self._space.take(symbol, group)) for group in cycles]
        pairs = [decompose(matrices) for matrices in self._matrices]
        self._values = [self._space.asarray(w) for w, _ in pairs]
        self._vectors = [vectors for _, vectors in pairs]
        self._order = np.concatenate([group.ravel() for group in cycles])

    def is_well_conditioned(self) -> bool | None:
        """None under tracing."""
        verdicts = [
            known(are_unreliable(*pair)) for pair in zip(self._values, self._vectors, strict=True)
        ]
        return None if None in verdicts else not any(verdicts)

    def _by_group(self, x: Array) -> list[Array]:
        """Rows in the order of the cycles, as one stack for each length of cycle."""
        xp, groups, start = Space.of(x).xp, [], 0
        for values in self._values:
            stop = start + math.prod(values.shape)
            groups.append(xp.reshape(x[start:stop, ...], (*values.shape, -1)))
            start = stop
        return groups

    def _joined(self, groups: Sequence[Array]) -> Array:
        xp = Space.of(groups[0]).xp
        return xp.concat([xp.reshape(group, (-1, group.shape[-1])) for group in groups])

    def _times(self, matrices: Sequence[Array], x: Array) -> Array:
        space = Space.of(x)
        pairs = zip(matrices, self._by_group(x), strict=True)
        return self._joined([space.asarray(matrix) @ part for matrix, part in pairs])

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

    def eigenvector_plans(self, spectrum: Array) -> tuple[Plan, Plan]:
        wanted = (group[:, :, 0] for group in self._by_group(spectrum))
        groups = zip(wanted, self._matrices, self._values, self._vectors, strict=True)
        vectors = [eigenvectors_for(*group) for group in groups]
        transposes, norm = [self._space.xp.matrix_transpose(v) for v in vectors], math.sqrt(self._r)

        def transposed(x: Array) -> Array:
            return norm * Space.of(x).xp.reshape(
                self._times(transposes, self._analysed(x, ifft)), x.shape
            )

        return lambda x: norm * self._synthesised(self._times(vectors, x), ifft, x), transposed

    def function_blocks(self, f: Callable[[Array], Array]) -> list[Array]:
        """f of each cyclic matrix."""
        xp = self._space.xp
        values = f(xp.concat([xp.reshape(w, (-1,)) for w in self._values]))
        space = Space.of(values)
        pairs = zip(map(space.asarray, self._vectors), self._by_group(values), strict=True)
        return [(v * space.xp.matrix_transpose(w)) @ space.xp.linalg.inv(v) for v, w in pairs]

    def function_plan(self, f: Callable[[Array], Array], transposed: bool) -> Plan:
        blocks, (first, second) = (
            self.function_blocks(f),
            (ifft, fft) if transposed else (fft, ifft),
        )
        if transposed:
            blocks = [Space.of(block).xp.matrix_transpose(block) for block in blocks]
        return lambda x: self._synthesised(self._times(blocks, self._analysed(x, first)), second, x)

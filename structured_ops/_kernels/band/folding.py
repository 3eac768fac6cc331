"""A periodic band as an ordinary one: in the order 0, n-1, 1, n-2, ... it is twice as wide."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Indices, Plan
from ..._arrays.limits import check_length
from .matrix import Band


class Folding:
    """`band` is the given square matrix with its rows and columns reordered, if it has corners."""

    def __init__(self, given: Band) -> None:
        self._space, n = given.space, given.shape[0]
        self._positions: Indices | None = None
        if not given.has_corners():
            self.band = Band(given.values.items(), given.shape, given.space)
            return
        check_length(n, 2 * given.width * given.space.dtype.itemsize)
        i = np.arange(n)
        self._positions = np.minimum(2 * i, 2 * (n - i) - 1)
        self._order = np.where(i % 2, n - 1 - i // 2, i // 2)
        self.band = Band(self._folded(given), given.shape, given.space)

    def _folded(self, given: Band) -> list[tuple[int, Array]]:
        pairs, n = [], given.shape[0]
        for at in given.values:
            values = self.forward(given.full(at))
            gaps = self.position((self._order + at) % n) - np.arange(n)
            for gap in np.flatnonzero(np.bincount(gaps + 2 * abs(at))) - 2 * abs(at):
                pairs.append((int(gap), values * self._space.mask(gaps == gap)))
        return pairs

    @property
    def is_trivial(self) -> bool:
        return self._positions is None

    def position(self, i: Indices) -> Indices:
        return i if self._positions is None else self._positions[i]

    def forward(self, x: Array) -> Array:
        return x if self._positions is None else self._space.take(x, self._order)

    def back(self, x: Array) -> Array:
        return x if self._positions is None else self._space.take(x, self._positions)

    def around(self, plan: Plan) -> Plan:
        """A plan of the given matrix, from that of the folded one."""
        return plan if self.is_trivial else lambda x: self.back(plan(self.forward(x)))

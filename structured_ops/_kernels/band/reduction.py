"""Solves and the determinant of a square band in any namespace, by cyclic reduction.

With its columns rotated, a band of w + 1 diagonals has two blocks of order w in each row of blocks.
"""

from __future__ import annotations

from ..._arrays import Array, Plan, Scalar
from ..._arrays.numerics import unit_of
from ..equilibration import Scaling, scalings
from ..fourier import padded
from ..plans import on_columns
from ..reduction import BlockReduction
from .folding import Folding
from .lu import BandLU, equilibrated, maxima_of
from .matrix import Band


class BandReduction:
    """`host` is the same matrix in NumPy, if its values are known. It chooses the scaling."""

    def __init__(self, given: Band, host: BandLU | None) -> None:
        self._folding, space = Folding(given), given.space
        band, self._space, self._n = self._folding.band, space, given.shape[0]
        if host is None:
            self._scaling: Scaling | None = next(scalings(maxima_of(band)))
        elif (scaling := host.scaling()) is None:
            self._scaling = None
        else:
            sides = (space.real.asarray(side) for side in (scaling.rows, scaling.columns))
            self._scaling = Scaling(*map(self._folding.forward, sides))
        band = band if self._scaling is None else equilibrated(band, self._scaling)
        self._below, self._order = band.below, max(2, band.width // 2 * 2)
        self._length = -(-self._n // self._order) * self._order
        self._unit = unit_of(band.row_sizes())
        self._reduction = BlockReduction(self._blocks(band))

    def _blocks(self, band: Band) -> Array:
        """The identity fills up the last block."""
        space, xp, w = self._space, self._space.xp, self._order
        filling = space.zeros(self._length - self._n)
        diagonals = [
            xp.concat([band.full(at) / self._unit, filling + int(at == 0)])
            for at in range(-band.below, 2 * w + 1 - band.below)
        ]
        # Reading rows of 2 w + 1 as rows of 2 w moves each one place further to the right.
        rows = xp.reshape(xp.stack(diagonals, axis=1), (-1, w * (2 * w + 1)))
        return xp.reshape(rows[:, : 2 * w * w], (-1, w, 2 * w))

    def _solve(self, b: Array) -> Array:
        xp, count = self._space.xp, b.shape[1]
        rhs = xp.reshape(padded(b / self._unit, self._length), (-1, self._order, count))
        rotated = xp.reshape(self._reduction.solve(rhs), (self._length, count))
        return xp.roll(rotated, -self._below, axis=0)[: self._n, :]

    def solver(self) -> Plan:
        solve = on_columns(self._solve, self._space)
        scaled = solve if self._scaling is None else self._scaling.solver(solve, self._space)
        return self._folding.around(scaled)

    def slogdet(self) -> tuple[Scalar, Scalar]:
        sign, logarithm = self._reduction.slogdet()
        logarithm = logarithm + self._n * self._space.xp.log(self._unit)
        if self._scaling is not None:
            logarithm = logarithm + self._scaling.log_determinant()
        return (-sign if self._below % 2 else sign), logarithm

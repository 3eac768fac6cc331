"""Solves with a Kronecker sum in which sine, cosine or Fourier waves diagonalise all terms but one.

Transforms along the other axes leave one banded system on each line of the remaining axis, with
its diagonal shifted by an eigenvalue. This is Hockney's method, as in FISHPACK.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice

import numpy as np

from .._arrays import Array, Indices, Plan, Space
from .._kernels import pencils
from .._kernels.shifted_bands import Diagonals, StackedLU, shifted_solver
from .._kernels.waves import Axis, WaveTransform, along, on_flat_grids, weighted
from .diagonalised import MOST_NULL_VECTORS, between_projections


@dataclass(frozen=True)
class Lines:
    """All in NumPy. The shifts are the outer sum of `spectra`, with a number for the `line`.

    They are not stored, since every Dask task gets a copy of this.
    """

    axes: Mapping[int, Axis]
    line: int
    band: Diagonals
    spectra: tuple[Array, ...]

    @property
    def shifts(self) -> Array:
        """With the grid's axes, and length one along the line."""
        return reduce(np.add.outer, self.spectra)

    def _on_block(self, block: pencils.Block) -> Lines:
        cuts = iter(block)
        return replace(self, spectra=tuple(s[tuple(islice(cuts, s.ndim))] for s in self.spectra))

    @property
    def grid(self) -> tuple[int, ...]:
        shape = [size for values in self.spectra for size in values.shape]
        return (*shape[: self.line], self.band.n, *shape[self.line + 1 :])

    def shifted(self, scale: complex, shift: complex) -> Lines:
        """Those of scale * A + shift * I."""
        first, *rest = (scale * values for values in self.spectra)
        return replace(self, band=self.band.scaled(scale), spectra=(first + shift, *rest))

    def _adjoint(self) -> Lines:
        """Those of the adjoint, apart from the cell sizes."""
        return replace(self, band=self.band.adjoint(), spectra=tuple(map(np.conj, self.spectra)))

    def singular(self, rtol: float) -> Indices:
        """The singular lines, as flat indices into the shifts."""
        return self.band.singular_shifts(self.shifts.ravel(), rtol)

    def _diagonals(self, shifts: Array) -> Array:
        return shifts + along(self.band.values[0], self.line, shifts)

    def _line_solver(self, diagonals: Array) -> Plan:
        """For amplitudes that it may overwrite."""
        ndim, line = diagonals.ndim, self.line
        solve = shifted_solver(self.band, np.moveaxis(diagonals, line, -1))

        def apply(x: Array) -> Array:
            order = [*range(ndim, x.ndim), *(at for at in range(ndim) if at != line), line]
            return solve(x.transpose(order)).transpose(np.argsort(order))

        return apply

    def solver(self, space: Space, transposed: bool = False) -> Plan:
        if not transposed:
            return self._solver(self._diagonals(self.shifts), space, weighed={})
        adjoint = self._adjoint()
        solve = adjoint._solver(adjoint._diagonals(adjoint.shifts), space, weighed=self.axes)
        return lambda b: solve(b.conj()).conj()

    def _solver(self, diagonals: Array, space: Space, weighed: Mapping[int, Axis]) -> Plan:
        transform = WaveTransform(self.axes, not space.is_complex)
        solve_lines = self._line_solver(transform.kept(diagonals))

        @np.errstate(all="ignore")
        def solve(b: Array) -> Array:
            amplitudes = transform.forward(weighted(b, weighed, -1))
            solved = Space.of(amplitudes).narrow(solve_lines(amplitudes))
            return weighted(transform.inverse(solved), weighed, 1)

        return on_flat_grids(solve, self.grid)

    def solve_lazily(self, adjoint: bool, b: Array) -> Array:
        lines = self._adjoint() if adjoint else self
        return pencils.in_wave_basis(partial(_solve_block, lines), self.axes, b, adjoint, self.line)

    def least_squares(self, singular: Indices, rtol: float, space: Space) -> Plan | None:
        """None if the null space is large, or a line has more than one vector in it.

        Raising one diagonal entry, where neither null vector vanishes, makes a singular line
        invertible, and leaves it solving every system that had a solution.
        """
        if not len(singular):
            return self.solver(space)
        if len(singular) > MOST_NULL_VECTORS:
            return None
        diagonals, each = self._diagonals(self.shifts), np.arange(len(singular))
        places: list[Indices] = list(np.unravel_index(singular, self.shifts.shape))
        rows = self.shifts.flat[singular][:, None] + self.band.values[0]
        factors = StackedLU(self.band, rows)
        right, left, _ = factors.null_vectors()
        places[self.line] = pins = np.abs(right * left).argmax(axis=1)
        rows[each, pins] += factors.scales[each, pins]
        if not (StackedLU(self.band, rows).null_vectors()[2] * rtol < 1).all():
            return None
        diagonals[tuple(places)] = rows[each, pins]

        def on_grids(vectors: Array) -> Array:
            grids = np.zeros((*self.grid, len(singular)), vectors.dtype)
            places[self.line] = np.arange(self.band.n)[:, None]
            grids[(*places, each)] = vectors.T
            return grids

        inverse = self._solver(diagonals, space, weighed={})
        null_spaces = on_grids(right), on_grids(left / factors.scales)
        return between_projections(inverse, self.axes, *null_spaces, space)


def _solve_block(lines: Lines, block: pencils.Block, amplitudes: Array) -> Array:
    diagonals = lines._diagonals(lines._on_block(block).shifts)
    return Space.of(amplitudes).narrow(lines._line_solver(diagonals)(amplitudes))

"""Factors of many band matrices, whose offsets are distinct and whose entries outside are zero."""

from __future__ import annotations

import math

import numpy as np
import scipy

from ..._arrays import Array, Space, moved_axis
from ..._arrays.limits import check_length
from ..._kernels.reduction import CyclicReduction
from .base import is_inexact
from .lines import ByMember, Shape, log_products, power_of_two, spread, unless


def _equilibrated(
    bands: dict[int, Array], shape: Shape, space: Space
) -> tuple[dict[int, Array], Array]:
    """The bands with each row divided by a power of two near its size, and those powers."""
    xp = space.xp
    full = {at: xp.broadcast_to(space.asarray(band), shape) for at, band in bands.items()}
    scales = power_of_two(sum(xp.abs(band) for band in full.values()))
    return {at: band / scales for at, band in full.items()}, scales


class JoinedLU:
    """For NumPy. The members are the diagonal blocks of one band matrix, which LAPACK takes."""

    def __init__(
        self, bands: dict[int, Array], batch: Shape, n: int, periodic: bool, space: Space
    ) -> None:
        self._batch, self._n, self._space, count = batch, n, space, math.prod(batch)
        # In the order 0, n - 1, 1, n - 2, ... a ring is a band of twice the width.
        i, self._periodic = np.arange(n), periodic
        self._places = np.minimum(2 * i, 2 * (n - i) - 1) if periodic else i
        rows = {at: i if periodic else i[max(0, -at) : max(0, n - at)] for at in bands}
        columns = {at: self._places[(rows[at] + at) % n] for at in bands}
        depths = {at: self._places[rows[at]] - columns[at] for at in bands}
        self._below = max(int(depth.max(initial=0)) for depth in depths.values())
        self._above = max(-int(depth.min(initial=0)) for depth in depths.values())
        middle = self._below + self._above
        check_length(count * n, (middle + self._below + 2 * len(bands) + 4) * space.dtype.itemsize)

        bands, scales = _equilibrated(bands, (*batch, n), space)
        self._scales = scales.reshape(count, n)
        storage = np.zeros((count, n, middle + self._below + 1), space.dtype)
        for at, band in bands.items():
            band = band.reshape(count, n)
            if periodic:
                storage[:, columns[at], middle + depths[at]] = band
            else:
                inside = band[:, max(0, -at) : n - max(0, at)]
                storage[:, max(0, at) : n + min(0, at), middle - at] = inside
        gbtrf, self._gbtrs = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (storage,))
        self._factors, pivots, _ = gbtrf(
            storage.reshape(count * n, -1).T, self._below, self._above, overwrite_ab=True
        )
        # Only after a NaN can a pivot come from the next member, and LAPACK must not follow it.
        self._pivots = np.minimum(pivots.reshape(count, n) - n * np.arange(count)[:, None], n - 1)

    def solve(self, b: Array) -> Array:
        layout = ByMember(self._batch, b)
        sides = np.divide(layout.lines.swapaxes(0, 1), self._scales, order="C")
        if self._periodic:
            sides = sides.take(np.argsort(self._places), axis=-1)
        self._solve_in_place(sides, 0)
        x = sides.take(self._places, axis=-1) if self._periodic else sides
        return layout.scatter(x.swapaxes(0, 1))

    def _solve_in_place(self, sides: Array, first: int) -> None:
        """NaN and inf leak through the zeros between members, so halve until they are alone."""
        count, n = sides.shape[1:]
        factors = self._factors[:, first * n : (first + count) * n]
        pivots = (self._pivots[first : first + count] + n * np.arange(count)[:, None]).ravel()
        columns = sides.reshape(len(sides), -1).T
        x = self._gbtrs(factors, self._below, self._above, columns, pivots.astype(np.int32))[0]
        if count == 1 or np.isfinite(x).all():
            sides[...] = x.T.reshape(sides.shape)
            return
        self._solve_in_place(sides[:, : count // 2], first)
        self._solve_in_place(sides[:, count // 2 :], first + count // 2)

    def slogdet(self) -> tuple[Array, Array]:
        pivots = self._factors[self._below + self._above].reshape(-1, self._n)
        sign, logarithm = log_products(pivots)
        swaps = np.count_nonzero(self._pivots != np.arange(self._n), axis=1)
        logarithm = logarithm + np.log(self._scales).sum(axis=1)
        logarithm = unless(is_inexact(1 / np.abs(pivots).min(axis=1), self._space), logarithm)
        return (sign * (-1) ** swaps).reshape(self._batch), logarithm.reshape(self._batch)


class JoinedReduction:
    """For three diagonals in any namespace."""

    def __init__(self, bands: dict[int, Array], batch: Shape, n: int, space: Space) -> None:
        self._batch, xp = batch, space.xp
        three = {at: bands.get(at, space.zeros(1)) for at in (-1, 0, 1)}
        three, self._scales = _equilibrated(three, (*batch, n), space)
        flat = [xp.reshape(band, (-1, n)).T for band in three.values()]
        self._reduction = CyclicReduction(xp.stack(flat))

    def solve(self, b: Array) -> Array:
        layout = ByMember(self._batch, b / self._scales)
        return layout.scatter(
            moved_axis(self._reduction.solve(moved_axis(layout.lines, -1, 0)), 0, -1)
        )

    def slogdet(self) -> tuple[Array, Array]:
        xp = Space.of(self._scales).xp
        sign, logarithm = (xp.reshape(part, self._batch) for part in self._reduction.slogdet())
        return sign, logarithm + xp.sum(xp.log(spread(self._scales, self._batch)), axis=-1)

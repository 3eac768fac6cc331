"""Matrices with a few nonzero diagonals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, Space, conjugate, known
from ..._arrays.limits import check_length
from ..._kernels.tridiagonal_batch import TridiagonalBatch
from ..._operator.fallbacks import SMALL_ORDER
from .band_solvers import JoinedLU, JoinedReduction
from .base import Stack, is_inexact
from .dense import Dense
from .lines import leading, log_products, on_host, padded, spread, unless

_MOST_OFF_DIAGONAL = 0.9999  # beside the diagonal, in a row that counts as dominant


class Bands(Stack):
    """A[i, i + offset] += band[..., i], for each pair. A band of length one is constant.

    Columns outside the matrix wrap if it is `periodic`, and are ignored if not. `spectrum` gives
    the eigenvalues, if they have a closed form.
    """

    def __init__(
        self,
        pairs: Iterable[tuple[int, Array]],
        n: int,
        periodic: bool,
        space: Space,
        spectrum: Callable[[], Array | None] | None = None,
    ) -> None:
        pairs = list(pairs)
        super().__init__(leading(*(band for _, band in pairs)), (n, n), space)
        self.bands: dict[int, Array] = {}
        for offset, band in pairs:
            if periodic or abs(offset) < n:
                at = n // 2 - (n // 2 - offset) % n if periodic else offset
                self.bands[at] = self.bands[at] + band if at in self.bands else band
        self.bands = self.bands or {0: space.zeros(1)}
        self.is_diagonal = set(self.bands) == {0}
        self.is_tridiagonal = set(self.bands) <= {-1, 0, 1}
        self.periodic, self._spectrum = periodic and not self.is_diagonal, spectrum
        self.can_solve = space.is_numpy or self.is_tridiagonal or n <= SMALL_ORDER

    def _full(self, band: Array) -> Array:
        return self.space.xp.broadcast_to(band, (*band.shape[:-1], self.n))

    def _rolled(self, band: Array, shift: int) -> Array:
        return self.space.xp.roll(band, shift, axis=-1) if shift else band

    def wrapped(self) -> dict[int, Array]:
        """The bands of the same matrix, read as periodic."""
        if self.periodic:
            return self.bands
        return {at: self._inside(at, self._full(band)) for at, band in self.bands.items()}

    def _inside(self, offset: int, values: Array) -> Array:
        """With zeros in the rows that have no entry at this offset."""
        before, after = max(0, -offset), max(0, offset)
        return padded(values[..., before : self.n - after], before, after)

    def plus(self, other: Bands) -> Bands:
        periodic = self.periodic or other.periodic
        parts = [(term.wrapped() if periodic else term.bands).items() for term in (self, other)]
        return Bands([*parts[0], *parts[1]], self.n, periodic, self.space)

    def times(self, other: Bands) -> Bands:
        right = other.wrapped().items()
        pairs = [
            (i + j, a * self._rolled(b, -i)) for i, a in self.wrapped().items() for j, b in right
        ]
        return Bands(pairs, self.n, self.periodic or other.periodic, self.space)

    def transposed(self) -> Bands:
        pairs = [(-at, self._rolled(band, at)) for at, band in self.bands.items()]
        return Bands(pairs, self.n, self.periodic, self.space)

    def conjugated(self) -> Bands:
        pairs = [(at, conjugate(band)) for at, band in self.bands.items()]
        return Bands(pairs, self.n, self.periodic, self.space)

    @cached_property
    def kernel(self) -> Any:
        if self.is_diagonal or not (self.is_tridiagonal and self.space.is_numpy):
            return None
        three = (self._full(self.bands.get(at, self.space.zeros(1))) for at in (-1, 0, 1))
        return TridiagonalBatch(*three, periodic=self.periodic)  # type: ignore[misc]

    def multiply(self, x: Array) -> Array:
        if self.kernel:
            return self.kernel.product(x)
        if self.space.is_numpy and not self.is_diagonal:
            return self._multiply_in_place(x)

        def term(at: int, band: Array) -> Array:
            values = band * self._rolled(x, -at)
            return values if self.periodic else self._inside(at, values)

        terms = (term(at, band) for at, band in self.bands.items())
        return sum(terms, start=next(terms))

    def _multiply_in_place(self, x: Array) -> Array:
        n, shape = self.n, np.broadcast_shapes((*self.batch, self.n), x.shape)
        y = np.zeros(shape, np.result_type(x, self.space.dtype))
        for offset, band in self.bands.items():
            for at in {offset % n, offset % n - n} if self.periodic else {offset}:
                rows, columns = (
                    slice(max(0, -at), n - max(0, at)),
                    slice(max(0, at), n + min(0, at)),
                )
                y[..., rows] += self._full(band)[..., rows] * x[..., columns]
        return y

    @cached_property
    def _factors(self) -> Any:
        space = self.space.working
        if self.kernel:
            return self.kernel
        if space.is_numpy:
            return JoinedLU(self.wrapped(), self.batch, self.n, self.periodic, space)
        if self.is_tridiagonal:
            return JoinedReduction(self.wrapped(), self.batch, self.n, space)
        return Dense(self.dense(), space)

    def solve(self, b: Array) -> Array:
        return b / self.bands[0] if self.is_diagonal else self._factors.solve(b)

    @cached_property
    def _kernel_condition(self) -> Array:
        """A cheap bound where that settles every question, and an estimate elsewhere."""
        return self.kernel.condition(max(self.space.working.eps**0.5, 256 * self.space.eps))

    @cached_property
    def _dominance_bound(self) -> Array | None:
        """Varah's bound, with the rows equilibrated, if it shows that every member is sound."""
        if 0 not in self.bands or not self.space.is_numpy:
            return None
        others = sum(np.abs(band) for at, band in self.bands.items() if at)
        share = (others / np.abs(self.bands[0])).max(axis=-1)
        return (1 + share) / (1 - share) if (share < _MOST_OFF_DIAGONAL).all() else None

    def condition(self, equilibrated: bool) -> Array | None:
        if self.kernel and equilibrated:
            return self._kernel_condition
        if equilibrated and not self.is_diagonal and self._dominance_bound is not None:
            return self._dominance_bound
        if not self.is_diagonal:
            return super().condition(equilibrated)
        if (d := on_host(self.bands[0])) is None:
            return None
        least = np.abs(d).min(axis=-1)
        return np.where(least > 0, 1 if equilibrated else np.abs(d).max(axis=-1) / least, math.inf)

    def slogdet(self) -> tuple[Array, Array] | None:
        if self.is_diagonal:
            return log_products(self.space.working.asarray(self._full(self.bands[0])))
        if self.space.is_numpy and (w := self.eigenvalues()) is not None:
            (sign, logarithm), sizes = log_products(w), np.abs(w)
            doubtful = is_inexact(sizes.max(axis=-1) / sizes.min(axis=-1), self.space)
            return sign, unless(doubtful, logarithm)
        if self.kernel:
            sign, logarithm = self.kernel.slogdet()
            return sign, unless(is_inexact(self._kernel_condition, self.space), logarithm)
        return self._factors.slogdet() if self.can_solve else None

    def eigenvalues(self) -> Array | None:
        if self._spectrum is None:
            return None
        check_length(math.prod(self.batch) * self.n)
        return self._spectrum()

    def singular_values(self) -> Array | None:
        return self.space.xp.abs(self._full(self.bands[0])) if self.is_diagonal else None

    def is_hermitian(self) -> bool:
        ours, theirs = self.wrapped(), self.transposed().conjugated().wrapped()
        return ours.keys() == theirs.keys() and all(
            known(self.space.xp.all(spread(ours[at], self.batch) == theirs[at])) for at in ours
        )

"""Many different tridiagonal systems at once, with or without corners, for NumPy."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from .._arrays import Array
from .._arrays.numerics import nonzero, phase
from . import lines
from .active import batch_kernels


class TridiagonalBatch:
    """Row i of a member is lower[..., i], diag[..., i] and upper[..., i], around its diagonal.

    The bands are not copied. They and the operands broadcast, and may have any layout. The work is
    done in double precision, in scratch space for a few members.
    """

    def __init__(self, lower: Array, diag: Array, upper: Array, periodic: bool = False) -> None:
        self.dtype, self.periodic = np.result_type(lower, diag, upper, np.float32), periodic
        bands = [np.require(band, self.dtype, "A") for band in (lower, diag, upper)]
        self._bands = np.broadcast_arrays(*bands)
        self.shape = self._bands[1].shape
        self._bounds: Array | None = None
        self._factors: Any = None

    def product(self, x: Array, out: Array | None = None) -> Array:
        return self._mapped(self._multiply, x, out)

    def solve(self, b: Array, out: Array | None = None) -> Array:
        """It refuses no member: see `condition`, which costs little once this has run."""
        return self._mapped(self._solve, b, out)

    def slogdet(self) -> tuple[Array, Array]:
        systems = self._factors or self._systems(self._bands[1])
        sign, logarithm = (_restored(part, self._bands[1]) for part in systems.slogdet())
        return sign, logarithm

    def condition(self, rtol: float | None = None) -> Array:
        """For each member, a number that is 1 / rtol or more if the member is singular.

        It is a bound on the equilibrated condition number where a cheap bound is below 1 / rtol,
        and an estimate of it elsewhere. By default, rtol is 4 eps.
        """
        if self._bounds is None:
            self._bounds = _restored(self._systems(self._bands[1]).bounds(), self._bands[1])
        rtol = 4 * float(np.finfo(self.dtype).eps) if rtol is None else rtol
        result = np.where(np.isnan(self._bounds), np.inf, self._bounds)
        limit = 1 / rtol if rtol else np.inf
        doubtful, padded = np.argwhere(result[None] >= limit), result[None]
        for block in lines.blocks((len(doubtful), self.shape[-1])):
            members = tuple(doubtful[block].T)
            bands = np.array([band[None][members] for band in self._bands])
            padded[members] = _estimated_condition(bands, self.periodic, limit)
        return result

    def transposed(self) -> TridiagonalBatch:
        lower, diag, upper = map(_unbroadcast, self._bands)
        lower, upper = np.roll(upper, 1, axis=-1), np.roll(lower, -1, axis=-1)
        return TridiagonalBatch(lower, np.broadcast_to(diag, self.shape), upper, self.periodic)

    def factorised(self) -> TridiagonalBatch:
        """A batch that keeps its factors, for operands with one line to each member."""
        result = copy(self)
        result._factors = self._systems(self._bands[1]).factorised()
        return result

    def _systems(self, like: Array) -> Any:
        """One for each line of `like`, in its order in memory."""
        bands = (np.broadcast_to(band, like.shape) for band in self._bands)
        return batch_kernels.Systems(lines.in_memory_order(like, *bands), self.periodic)

    def _mapped(self, work: Callable[[Array, Array], None], x: Array, out: Array | None) -> Array:
        shape, dtype = np.broadcast_shapes(x.shape, self.shape), np.result_type(x, self.dtype)
        if out is not None and not out.flags.aligned:
            out[...] = self._mapped(work, x, None)
            return out
        x = np.require(x, dtype, "A")
        if out is None:
            out = lines.empty_like(np.broadcast_to(x, shape), shape[-1], dtype)
        elif x.shape == shape:
            x = lines.apart_from(x, out)
        elif np.may_share_memory(x, out):
            x = x.copy()
        x = np.broadcast_to(x, shape)
        if not out.size:
            return out
        if dtype.kind == self.dtype.kind:
            work(x, out)
        else:
            work(x.real, out.real)
            work(x.imag, out.imag)
        return out

    def _multiply(self, x: Array, out: Array) -> None:
        self._systems(out).product(*lines.in_memory_order(out, x, out))

    def _solve(self, b: Array, out: Array) -> None:
        is_one_each = out.shape == self.shape
        if is_one_each and self._factors:
            self._factors.solve(*lines.in_memory_order(self._bands[1], b, out))
            return
        with_bounds = is_one_each and self._bounds is None
        bounds = self._systems(out).solve(*lines.in_memory_order(out, b, out), with_bounds)
        if bounds is not None:
            self._bounds = _restored(bounds, out)


def _restored(values: Array, like: Array) -> Array:
    """One value for each line of `like`, from its order in memory."""
    return values.transpose(np.argsort(lines.memory_order(like)))


def _unbroadcast(x: Array) -> Array:
    return x[tuple(slice(None if step else 1) for step in x.strides)]


@np.errstate(all="ignore")
def _estimated_condition(bands: Array, periodic: bool, limit: float) -> Array:
    """For bands of shape (3, members, n). Where it is `limit` or more, the columns are scaled."""
    bands = bands.astype(np.promote_types(bands.dtype, float))
    if not periodic:
        bands[0, :, 0] = bands[2, :, -1] = 0
    result = _row_condition(bands, periodic)
    if (again := result >= limit).any():
        bands = bands[:, again]
        lower, diag, upper = np.abs(bands)
        sizes = nonzero(np.max([np.roll(lower, -1, 1), diag, np.roll(upper, 1, 1)], axis=0))
        bands /= np.array([np.roll(sizes, shift, 1) for shift in (1, 0, -1)])
        result[again] = np.minimum(result[again], _row_condition(bands, periodic))
    return result


def _row_condition(bands: Array, periodic: bool) -> Array:
    """Hager's lower estimate of the infinity norm of the inverse, once each row has norm 1."""
    bands = bands / nonzero(np.abs(bands).max(axis=0))
    lower, diag, upper = bands = bands / nonzero(np.abs(bands).sum(axis=0))
    matrix = batch_kernels.Systems(bands, periodic)
    flipped = np.array([np.roll(upper, 1, 1), diag, np.roll(lower, -1, 1)])
    adjoint = batch_kernels.Systems(flipped.conj(), periodic)
    x = np.empty_like(diag)
    x[...] = np.random.default_rng(0).uniform(-0.5, 1, diag.shape[1])
    estimate = np.zeros(len(diag))
    for _ in range(2):
        matrix.solve(x, x)
        estimate = np.maximum(estimate, np.abs(x).max(axis=1))
        x[...] = np.arange(x.shape[1]) == np.abs(x).argmax(axis=1)[:, None]
        adjoint.solve(x, x)
        estimate = np.maximum(estimate, np.abs(x).sum(axis=1))
        x = phase(nonzero(x))
    return np.where(np.isnan(estimate), np.inf, estimate)

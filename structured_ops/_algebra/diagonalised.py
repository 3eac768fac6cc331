"""What follows for an operator that has `_waves` and `_wave_values`, without its whole spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, Plan, Scalar, Space, conjugate, known, namespace, rowwise
from .._arrays.long_work import warn_if_long
from .._arrays.numerics import finite_norm, nonzero
from .._kernels import pencils
from .._kernels.waves import Waves, WaveTransform, are_orthogonal, grid_of, wave_product, weighted
from .._operator.planning import is_inverted, is_transposed

MOST_NULL_VECTORS = 16  # that are held, each as large as the grid
_BLOCK_POINTS = 2**16
_MOST_POINTS = 2**36  # that are searched without being held


def waves_of(op: Any) -> Waves:
    return op._eigenbasis()._waves()


def has_values(op: Any) -> bool:
    """Whether any block of the eigenvalues can be had by itself."""

    def ask() -> bool:
        waves = waves_of(op)
        return waves is not None and op._wave_values((slice(0),) * len(waves)) is not None

    return op._cached("has wave values", ask)


def all_values(op: Any) -> Array:
    op._reserve(4)
    return op._wave_values((slice(None),) * len(waves_of(op)))


def _slabs(grid: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    step = max(1, _BLOCK_POINTS // math.prod(grid[1:])) if len(grid) > 1 else grid[0]
    for start in range(0, grid[0], step):
        yield slice(start, start + step), *[slice(None)] * (len(grid) - 1)


def size_range(op: Any) -> tuple[Scalar, Scalar]:
    """The least and the greatest modulus of an eigenvalue, found one slab at a time."""

    def compute() -> tuple[Scalar, Scalar]:
        xp, ends = op._space.xp, []
        if op.n > _MOST_POINTS or len(waves_of(op)) == 1:
            op._reserve(4)
        warn_if_long(f"a search of {op.n} eigenvalues", 10 * op.n)
        for block in _slabs(grid_of(waves_of(op))):
            sizes = xp.abs(op._wave_values(block))
            ends += [xp.min(sizes), xp.max(sizes)]
        return xp.min(xp.stack(ends)), xp.max(xp.stack(ends))

    return op._cached("size range", compute)


def is_singular(op: Any, rtol: float) -> bool | None:
    smallest, largest = size_range(op)
    return known(smallest <= rtol * finite_norm(largest), bool)


def solver(op: Any, hook: str, space: Space) -> Plan:
    with np.errstate(all="ignore"):
        return wave_product(1 / all_values(op), waves_of(op), space, is_transposed(hook))


def filtered_lazily(op: Any, function: Plan, adjoint: bool, x: Array) -> Array:
    """`function` of the eigenvalues, or the adjoint of that, on a Dask grid."""
    task = _Filter(op, function, adjoint)
    return pencils.in_wave_basis(task, dict(enumerate(waves_of(op))), x, adjoint)


def applied_lazily(op: Any, hook: str, x: Array) -> Array:
    function = np.reciprocal if is_inverted(hook) else np.asarray
    return through_adjoint(partial(filtered_lazily, op, function), op, hook, x)


def through_adjoint(apply: Callable[[bool, Array], Array], op: Any, hook: str, x: Array) -> Array:
    """The map that `hook` names, from one that is told whether to be its own adjoint."""
    if is_transposed(hook) and op._space.is_complex:
        return conjugate(apply(True, conjugate(x)))
    return apply(is_transposed(hook), x)


class _Filter:
    """A Dask task. It hides the operator, which Dask would otherwise take for an array."""

    def __init__(self, op: Any, function: Plan, adjoint: bool) -> None:
        self.op, self.function, self.adjoint = op, function, adjoint

    def __call__(self, block: pencils.Block, amplitudes: Array) -> Array:
        values = self.function(self.op._wave_values(block[: len(waves_of(self.op))]))
        values = conjugate(values) if self.adjoint else values
        return amplitudes * rowwise(Space.of(amplitudes).narrow(values), amplitudes)


def regularised_reciprocals(damp: float, cutoff: Scalar, values: Array) -> Array:
    """conj(w) / (|w|**2 + damp**2), with no overflow; or 1 / w above the cutoff, and 0 below."""
    xp = namespace(values)
    sizes = xp.abs(values)
    if damp:
        sizes = xp.hypot(sizes, xp.full_like(sizes, damp))
        return conjugate(values) / sizes / sizes
    ones = xp.ones_like(values)
    return xp.where(sizes <= cutoff, 0 * ones, 1 / xp.where(sizes <= cutoff, ones, values))


def least_squares_filter(op: Any, damp: float) -> Plan:
    rtol = op._rank_rtol if op._is_normal() else op._rtol
    cutoff = 0 if damp else rtol * finite_norm(size_range(op)[1])
    return partial(regularised_reciprocals, damp, cutoff)


def least_squares(op: Any, damp: float, space: Space) -> Plan | None:
    """None for waves that are not orthogonal, if there is damping or a large null space."""
    waves = waves_of(op)
    if damp and not are_orthogonal(waves):
        return None
    reciprocals = least_squares_filter(op, damp)(all_values(op))
    inverse = wave_product(reciprocals, waves, space)
    if are_orthogonal(waves):
        return inverse
    places = np.flatnonzero(Space(op._space.dtype).working.complex.asarray(reciprocals) == 0)
    if len(places) > MOST_NULL_VECTORS:
        return None
    units = (np.arange(op.n)[:, None] == places).reshape(*grid_of(waves), len(places))
    return between_projections(inverse, dict(enumerate(waves)), units, units, space)


def between_projections(inverse: Plan, axes: Any, right: Array, left: Array, space: Space) -> Plan:
    """The pseudoinverse, from a plan that solves every consistent system.

    `right` and `left` hold the null vectors of the matrix and its adjoint, as amplitudes of the
    waves along `axes`: NumPy arrays with the grid's axes first.
    """
    if not right.shape[-1]:
        return inverse
    transform = WaveTransform(axes, is_real=False)

    def grids(amplitudes: Array) -> Array:
        return transform.inverse(amplitudes.astype(np.promote_types(amplitudes.dtype, float)))

    after = _projection(grids(right), space)
    before = _projection(weighted(grids(left), axes, 1), space)
    return lambda b: after(inverse(before(b)))


def _projection(grids: Array, space: Space) -> Plan:
    """Removes the part in the span of these grids, which in a real space has a real basis."""
    count = grids.shape[-1]
    columns = grids.reshape(-1, count)
    columns /= nonzero(np.linalg.norm(columns, axis=0))
    if np.iscomplexobj(columns) and not space.is_complex:
        columns = np.hstack([columns.real, columns.imag]) if columns.imag.any() else columns.real
    basis = space.asarray(np.linalg.svd(columns, full_matrices=False)[0][:, :count].copy())
    adjoint = conjugate(basis.T)
    return np.errstate(invalid="ignore")(lambda x: x - basis @ (adjoint @ x))

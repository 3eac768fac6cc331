"""Convolution on a grid whose edges wrap, reflect or hold zeros."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._algebra import diagonalised
from ..._algebra.solvers.choice import Solver, general_solver
from ..._algebra.solvers.host import host_space
from ..._algebra.solvers.krylov import Krylov
from ..._arrays import EXACT, Array, Indices, Plan, Scalar, Space, checks, conjugate, moved_axis
from ..._arrays.limits import check_size
from ..._arrays.numerics import without_zeros
from ..._kernels import pencils
from ..._kernels import waves as wave_basis
from ..._kernels.footprint import Footprint
from ..._kernels.fourier import padded
from ..._kernels.grid_convolution import grid_convolver, passes_for
from ..._kernels.waves import Waves
from ..._operator import fallbacks
from ..._operator.operator import StructuredOperator
from ..._operator.planning import SOLVE, TRANSPOSED_SOLVE, is_inverted, is_transposed, planned
from ..._operator.tree import Parameter

_MODES = ("wrap", "constant", "reflect", "mirror")


class Convolution(StructuredOperator):
    """``scipy.ndimage.convolve(u, weights, mode=mode)``, on grids flattened in C order.

    The mode says how the grid ``a b c d`` continues past an edge, and so which transform
    diagonalises the matrix::

        wrap      c d | a b c d | a b    periodic               DFT
        reflect   b a | a b c d | d c    Neumann between cells  DCT-II, for even weights
        mirror    c b | a b c d | c b    Neumann on a node      DCT-I, for even weights
        constant  0 0 | a b c d | 0 0    Dirichlet              DST-I, for three even weights

    A product takes a stencil, one pass along each axis or a transform, whichever costs least. If
    every axis has its transform, then solves, `lstsq`, the spectrum and functions take
    O(n log n), and the eigenvalues are in the C order of the transform's frequencies. If not,
    `solve` and `lstsq` iterate and check their residual. See :doc:`/grids`.

    Parameters
    ----------
    weights : array_like
        With one axis for each of the grid's, of any length. The centre is at ``size // 2``.
    shape : int or tuple of int
        The shape of the grid.
    mode : {"wrap", "constant", "reflect", "mirror"}, or a sequence with one for each axis
    dtype : dtype, optional
        By default that of `weights`, and float64 for integers.

    See Also
    --------
    kronsum, MultilevelCirculant

    Examples
    --------
    >>> so.Convolution([1, -2, 1], 4, "reflect").toarray()
    array([[-1.,  1.,  0.,  0.],
           [ 1., -2.,  1.,  0.],
           [ 0.,  1., -2.,  1.],
           [ 0.,  0.,  1., -1.]])
    >>> laplacian = so.Convolution([[0, 1, 0], [1, -4, 1], [0, 1, 0]], (2, 2), "constant")
    >>> laplacian.solve(np.ones(4))
    array([-0.5, -0.5, -0.5, -0.5])
    """

    weights = Parameter[Array]("The weights.")
    mode = Parameter[str | tuple[str, ...]]("The mode, or one for each axis if they differ.")

    _linear = ("weights",)

    def __init__(
        self,
        weights: Any,
        shape: int | Sequence[int],
        mode: str | Sequence[str] = "wrap",
        *,
        dtype: DTypeLike | None = None,
    ) -> None:
        sizes = [shape] if np.ndim(shape) == 0 else checks.sequence("shape", shape)
        grid = tuple(checks.order(size, "shape") for size in sizes)
        (weights,), space = checks.generators([("weights", weights)], dtype, None)
        if weights.ndim != len(grid):
            raise ValueError(
                f"weights must be {len(grid)}-D for a grid of shape {grid}, "
                f"got shape {tuple(weights.shape)}"
            )
        self._modes = _checked_modes(mode, len(grid))
        super().__init__(space, (checks.order(math.prod(grid), "the product of shape"),) * 2)
        self._grid_shape = grid
        self._hold(
            weights=weights,
            shape=grid,
            mode=self._modes if len(set(self._modes)) > 1 else self._modes[0],
        )

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the grid."""
        return self._grid_shape

    def _supplies(self, hook: str) -> bool:
        if hook == "_eigenvalues":
            return self._waves() is not None
        if hook == "_transposed":
            return self._has_flipped_transpose
        return super()._supplies(hook)

    # The weights

    def _footprint_in(self, space: Space) -> Footprint:
        def make() -> Footprint:
            return Footprint.of(space.asarray(self.weights), self._grid_shape, self._modes)

        return make() if space == EXACT else self._cached(("footprint", space.key), make, space)

    @property
    def _footprint(self) -> Footprint:
        return self._footprint_in(self._space.working)

    @cached_property
    def _even(self) -> list[bool]:
        """For each axis. A gradient must also see the changes that break the symmetry."""
        footprint, rtol = self._footprint, 4 * self._space.eps
        if self._tracked:
            return [size == 1 for size in footprint.values.shape]
        host = self._footprint_in(host_space(self))
        return [host.is_even(at, rtol) for at in range(len(self._grid_shape))]

    def _centred(self, sizes: Sequence[int], space: Space) -> Array:
        """The weights with zeros around them, in a shape that is no smaller."""
        weights = space.asarray(self.weights)
        for size in sizes:  # each axis comes to the front in turn
            shift = size // 2 - weights.shape[0] // 2
            weights = moved_axis(space.xp.roll(padded(weights, size), shift, axis=0), 0, -1)
        return weights

    def _plus(self, other: Convolution, space: Space) -> Convolution:
        """For the same grid and modes."""
        sizes = list(map(max, self.weights.shape, other.weights.shape))
        total = self._centred(sizes, space) + other._centred(sizes, space)
        return self._rebuilt(space, weights=total)

    @property
    def _has_flipped_transpose(self) -> bool:
        return all(
            axis.mode in ("wrap", "constant")
            or self._footprint.reach(at) == 0
            or (axis.mode == "reflect" and self._even[at])
            for at, axis in enumerate(self._footprint.axes)
        )

    def _transposed(self) -> StructuredOperator | None:
        if not self._has_flipped_transpose:
            return None
        odd = self._centred([size | 1 for size in self.weights.shape], self._space)
        return self._rebuilt(self._space, weights=self._space.xp.flip(odd))

    def _is_hermitian(self) -> bool | None:
        if self._tracked or not self._has_flipped_transpose:
            return None
        odd = self._centred([size | 1 for size in self.weights.shape], host_space(self))
        gaps = np.abs(odd - conjugate(np.flip(odd)))
        return bool(gaps.sum() <= 4 * self._space.eps * np.abs(odd).sum()) or None

    # Products and solves

    def _convolver(self, space: Space, transposed: bool) -> Plan:
        self._reserve(4, space)
        return grid_convolver(self._footprint, space, transposed)

    @planned
    def _product(self, space: Space) -> Plan:
        return self._convolver(space, transposed=False)

    @planned
    def _transposed_product(self, space: Space) -> Plan:
        return self._convolver(space, transposed=True)

    @planned
    def _solve(self, space: Space) -> Plan:
        if self._waves() is None:
            return self._solver().plan(space)
        return diagonalised.solver(self, SOLVE, space)

    @planned
    def _transposed_solve(self, space: Space) -> Plan:
        if self._waves() is not None:
            return diagonalised.solver(self, TRANSPOSED_SOLVE, space)
        transpose: Any = self.T
        return transpose._solver().plan(space)

    def _solver(self) -> Solver:
        """Sparse factors stay narrow on a line, but would fill far more than a grid."""
        is_narrow = self.n <= fallbacks.SMALL_ORDER or self.n == max(self._grid_shape)
        return self._cached("solver", lambda: general_solver(self) if is_narrow else Krylov(self))

    def _is_direct(self, hook: str, space: Space) -> bool:
        return not is_inverted(hook) and passes_for(self._footprint, space) is not None

    def _chunked_grid(self, hook: str, x: Array) -> Array | None:
        if is_inverted(hook):
            return diagonalised.applied_lazily(self, hook, x) if self._waves() else None
        return pencils.convolved(self._footprint, is_transposed(hook), x)

    def _least_squares(self, damp: float, space: Space) -> Plan | None:
        return diagonalised.least_squares(self, damp, space) if self._waves() else None

    def _nearest_waves(self) -> tuple[Waves, Array]:
        """Along each wall, only the even part of the weights counts."""
        footprint = self._footprint_in(host_space(self))
        even = [axis.mode != "wrap" for axis in footprint.axes]
        return footprint.axes, footprint.symbol([slice(None)] * len(even), even)

    def _preconditioners(self) -> Iterator[Plan]:
        (waves, values), space = self._nearest_waves(), host_space(self)
        yield wave_basis.wave_product(1 / without_zeros(values, 16 * space.eps), waves, space)

    # Entries

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        footprint = self._footprint_in(EXACT) if space == EXACT else self._footprint
        return footprint.entries(i, j, space)

    def _row_nonzeros(self) -> float:
        return int(np.count_nonzero(self._footprint_in(host_space(self)).values))

    def _sparse(self) -> Any:
        check_size(48 * self.n * self._row_nonzeros(), "this sparse matrix")
        return self._footprint_in(host_space(self)).sparse()

    # Spectrum

    def _waves(self) -> Waves | None:
        footprint = self._footprint
        for at, axis in enumerate(footprint.axes):
            is_too_wide = axis.mode == "constant" and footprint.reach(at) > 1
            if axis.mode != "wrap" and (is_too_wide or not self._even[at]):
                return None
        return footprint.axes

    def _wave_values(self, block: Sequence[slice]) -> Array | None:
        return self._footprint.symbol(block, self._even) if self._waves() else None

    def _eigenvalues(self) -> Array:
        if self._waves() is None:
            return super()._eigenvalues()
        values = self._space.xp.reshape(diagonalised.all_values(self), (-1,))
        return self._space.xp.real(values) if self._is_hermitian() and self._has_phases else values

    @property
    def _has_phases(self) -> bool:
        return self._space.is_complex or not all(self._even)

    def _is_normal(self) -> bool:
        return (waves := self._waves()) is not None and wave_basis.are_orthogonal(waves)

    def _has_functions(self) -> bool:
        return self._waves() is not None

    def _as_function(self) -> Any:
        return self

    def _common_basis(self, other: Any) -> Any | None:
        if (waves := self._waves()) is None:
            return super()._common_basis(other)
        return self if wave_basis.are_alike(waves, other._waves()) else None

    def _aligned(self, values: Array, other: Any) -> Array:
        if (theirs := other._waves()) is None:
            return values
        return Space.of(values).xp.reshape(wave_basis.in_wave_order(values, theirs), values.shape)

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        waves = self._waves()
        return super()._eigenvectors() if waves is None else wave_basis.unit_waves(waves)

    def _has_real_eigenvectors(self) -> bool:
        return (waves := self._waves()) is not None and all(a.mode != "wrap" for a in waves)

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        waves = self._footprint.axes
        values = wave_basis.in_wave_order(values, waves)
        return wave_basis.wave_product(values, waves, space, transposed)

    def _spectral_diagonal(self, values: Array) -> Array:
        waves = self._footprint.axes
        return wave_basis.wave_diagonal(wave_basis.in_wave_order(values, waves), waves)

    # Singular values and determinant

    @property
    def _rtol(self) -> float:
        terms = math.prod(self.weights.shape)
        return (
            max(4.0, math.log2(terms)) * self._space.eps if self._waves() else self._transform_rtol
        )

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        return diagonalised.size_range(self) if self._is_normal() else super()._singular_range()

    def _is_singular(self, rtol: float) -> bool | None:
        if self._waves() is None:
            return self._solver().is_singular(rtol)
        return diagonalised.is_singular(self, rtol)

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        if self._waves() is not None:
            return super()._slogdet()
        return general_solver(self).slogdet() or super()._slogdet()


def _checked_modes(mode: Any, ndim: int) -> tuple[str, ...]:
    modes = tuple(mode) if isinstance(mode, (list, tuple)) else (mode,) * ndim
    for each in modes:
        if not isinstance(each, str) or each not in _MODES:
            error = ValueError if isinstance(each, str) else TypeError
            raise error(f"mode must be 'wrap', 'constant', 'reflect' or 'mirror', got {each!r}")
    if len(modes) != ndim:
        raise ValueError(f"mode must be one string, or one for each of {ndim} axes, got {mode!r}")
    return tuple(map(str, modes))

"""What every matrix with constant diagonals shares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, Indices, Plan, Scalar, Space, conjugate
from ..._arrays.limits import check_size, get_dense_limit
from ..._arrays.numerics import euclidean_norm
from ..._kernels.band.matrix import Band
from ..._kernels.convolution import DENSE_UP_TO
from ..._kernels.equilibration import is_badly_scaled
from ..._kernels.factorisation import dense_solver, factorise, is_singular
from ..._kernels.plans import reversed_plan
from ..._kernels.stencil import window_sums
from ..._operator import bands
from ..._operator.fallbacks import SMALL_ORDER, are_close
from ..._operator.operator import StructuredOperator
from ..._operator.planning import (
    PRODUCT,
    SOLVE,
    planned,
)
from .determinant import NARROW_BAND, slogdet_from_zeros
from .short import short_plan, short_solver
from .solver import ToeplitzSolver, toeplitz_multiplier

_MOST_TAPS = 33  # with more, the FFT is the faster product
_WIDEST_REDUCTION = 9  # outside NumPy, a wider band is solved faster by FFTs
_LEAST_ACCURACY = 1e-3  # the bound on the error of a fast solve past which scaling is looked at


class ToeplitzBase(StructuredOperator):
    """A family supplies `_diagonals`."""

    _is_toeplitz = True

    def _diagonals(self, space: Space) -> Array:
        """From the top right corner to the bottom left: A[i, j] is at i - j + n - 1."""
        raise NotImplementedError

    def _values(self) -> Array:
        return self._cached("diagonals", lambda: self._diagonals(self._space.working))

    def _band(self, space: Space) -> Band | None:
        """If the nonzero diagonals lie close together, and are at most about half of all."""
        if not self._space.is_numpy:
            return None
        values, main = self._values(), self.shape[1] - 1
        present = self._cached("nonzero", lambda: np.flatnonzero(values)[: NARROW_BAND + 2].copy())
        if len(present) > NARROW_BAND + 1:
            return None
        if np.ptp(np.append(present, main)) > min(NARROW_BAND, sum(self.shape) // 2 - 1):
            return None
        return Band([(main - k, values.item(k)) for k in present.tolist()], self.shape, space)

    def _is_solved_as_band(self, space: Space) -> bool:
        band = self._band(space) if self.n > SMALL_ORDER else None
        return band is not None and (space.is_numpy or band.width <= _WIDEST_REDUCTION)

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        values = self._diagonals(space) if space.dtype == object else space.asarray(self._values())
        return space.take(values, i - j + self.shape[1] - 1)

    def _frobenius_norm(self) -> Scalar:
        space, k = self._space.working.real, np.arange(1, sum(self.shape))
        lengths = np.minimum(np.minimum(k, k[::-1]), min(self.shape))
        return euclidean_norm(space.xp.abs(self._values()) * space.asarray(np.sqrt(lengths)))

    def _absolute_sums(self, axis: int) -> Array:
        return window_sums(self._space.xp.abs(self._values()), self.shape[axis])[
            : self.shape[1 - axis]
        ]

    def _row_nonzeros(self) -> float:
        return int(np.count_nonzero(self._values())) if self._space.is_numpy else math.inf

    def _is_hermitian(self) -> bool | None:
        values = self._values()
        return are_close(values, conjugate(self._space.xp.flip(values)), 8 * self._rtol)

    def _sparse(self) -> Any:
        values = Space(self._space.dtype).asarray(self._values())
        present = np.flatnonzero(values) if values.any() else np.array([0])
        check_size(len(present) * max(self.shape) * (values.itemsize + 8), "this sparse matrix")
        offsets = (self.shape[1] - 1 - present).tolist()
        return scipy.sparse.diags_array(
            list(values[present]), offsets=offsets, shape=self.shape
        ).tocsr()

    @planned
    def _product(self, space: Space) -> Plan:
        self._reserve(12, space)
        if space.is_numpy and math.prod(self.shape) <= DENSE_UP_TO**2:
            return self._small_matrix(space).dot
        if (band := self._band(space)) is not None and len(band.values) <= _MOST_TAPS:
            return band.multiplier()
        return toeplitz_multiplier(self._values(), self.shape, space)

    @planned
    def _transposed_product(self, space: Space) -> Plan:
        if self.shape[0] == self.shape[1]:
            return reversed_plan(self._plan(PRODUCT, space), space)
        return self.T._plan(PRODUCT, space)

    def _short_solver(self) -> Any | None:
        if not self._space.is_numpy:
            return None
        return self._cached("short solver", lambda: short_solver(self._values()))

    def _large_solver(self) -> ToeplitzSolver | None:
        if self.shape[0] <= SMALL_ORDER or not self._space.is_numpy:
            return None
        if "solver" not in self._cache:
            self._reserve(44)
        return self._cached("solver", lambda: ToeplitzSolver(self._values()))

    def _trusted_solver(self) -> ToeplitzSolver | None:
        """The fast solver, unless only equilibration can save the digits."""
        solver = self._large_solver()
        if solver is None or solver.condition_bound() * self._space.working.eps < _LEAST_ACCURACY:
            return solver
        return None if self._can_equilibrate() else solver

    def _can_equilibrate(self) -> bool:
        """Whether the matrix is badly scaled, and its dense form is within the limit."""
        if self.n**2 * self._space.dtype.itemsize > get_dense_limit():
            return False
        return self._is_badly_scaled()

    def _is_badly_scaled(self) -> bool:
        # The columns have the same largest entries as the rows, in reverse.
        sizes, n = np.abs(self._values()), self.n
        to_middle, from_middle = sizes[n - 1 :: -1], sizes[n - 1 :]
        maxima = np.maximum(
            np.maximum.accumulate(to_middle)[::-1], np.maximum.accumulate(from_middle)
        )
        return bool(is_badly_scaled(maxima))

    def _matrix_for(self, what: str) -> Array:
        small = self.n <= SMALL_ORDER
        return self._small_matrix(self._space.working) if small else self._fallback(what)

    def _dense_factors(self, what: str) -> Any:
        return self._cached("factors", lambda: factorise(self._matrix_for(what)))

    @planned
    def _solve(self, space: Space) -> Plan:
        if self._is_solved_as_band(space):
            return bands.solver(self, space)
        if space.is_numpy and space.dtype == np.float64 and (short := self._short_solver()):
            return short_plan(short, lambda: self._general_solve(space))
        return self._general_solve(space)

    def _general_solve(self, space: Space) -> Plan:
        def densely() -> Plan:
            if space.is_numpy:
                return self._dense_factors("solve").solver(space)
            return dense_solver(self._matrix_for("solve"), space)

        solver = self._trusted_solver()
        return densely() if solver is None else solver.plan(space, densely)

    @planned
    def _transposed_solve(self, space: Space) -> Plan:
        return reversed_plan(self._plan(SOLVE, space), space)

    @property
    def _rtol(self) -> float:
        return self._transform_rtol

    def _is_singular(self, rtol: float) -> bool | None:
        if self._is_solved_as_band(self._space) and (factors := bands.factors(self)):
            return factors.is_singular(rtol)
        if not self._space.is_numpy:
            return is_singular(self._matrix_for("solve"), rtol)
        if (short := self._short_solver()) and short.condition_bound * rtol < 1:
            return False
        if (solver := self._trusted_solver()) is None:
            return bool(self._dense_factors("solve").is_singular(rtol))
        if solver.condition_bound() * rtol < 1:
            return False
        if not (solver.is_plainly_singular(rtol) or self._seems_singular(rtol)):
            return False
        return not self._can_equilibrate() or bool(self._dense_factors("solve").is_singular(rtol))

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        if self._space.is_numpy and (result := slogdet_from_zeros(self._values())):
            return result
        if (solver := self._large_solver()) is not None and (result := solver.slogdet()):
            return result
        try:
            return self._dense_factors("the determinant").slogdet()
        except MemoryError as error:
            if solver is None:
                raise
            raise np.linalg.LinAlgError(
                "this Toeplitz matrix is too ill conditioned for its determinant to be found "
                f"without the dense matrix; and {error}"
            ) from None

"""The diagonal matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from numpy.typing import DTypeLike

from ..._arrays import EXACT, Array, Indices, Plan, Scalar, Space, checks, known, rowwise, to_numpy
from ..._arrays.limits import not_positive_definite
from ..._arrays.numerics import integer_power, log_product
from ..._exact.matrices import ExactDiagonal, ExactMatrix
from ..._operator.batching import takes_batches
from ..._operator.functions import Function
from ..._operator.operator import StructuredOperator
from ..._operator.planning import PRODUCT, SOLVE, planned


class Diagonal(StructuredOperator):
    """The matrix ``np.diag(d)``: a potential, a mass matrix, weights or noise.

    Every method takes O(n), and the eigenvalues are `d` in its own order. It is singular only if an
    entry is zero, however badly scaled it is. Added to a tridiagonal matrix, or multiplied by one,
    it gives a `PeriodicTridiagonal`.

    Parameters
    ----------
    d : array_like, shape (n,)
    dtype : dtype, optional
        By default that of `d`, and float64 for integers.

    Examples
    --------
    >>> so.Diagonal([1, 2, 4]).solve([1, 1, 1])
    array([1.  , 0.5 , 0.25])
    >>> type(so.TridiagCirculant(-1, 2, -1, 3) + so.Diagonal([1, 2, 4])).__name__
    'PeriodicTridiagonal'
    """

    _linear = ("d",)

    @takes_batches(d=1)
    def __init__(self, d: Any, *, dtype: DTypeLike | None = None) -> None:
        (d,), space = checks.generators([("d", d)], dtype)
        super().__init__(space, (d.shape[0], d.shape[0]))
        self._hold(d=d)

    def _values(self, space: Space) -> Array:
        return space.asarray(self._parameters["d"])

    @planned
    def _product(self, space: Space) -> Plan:
        return self._spectral_product(self._values(space), space, transposed=False)

    @planned
    def _solve(self, space: Space) -> Plan:
        d = self._values(space)
        return np.errstate(invalid="ignore")(lambda b: b / rowwise(d, b))

    def _chunked(self, hook: str, x: Array) -> Array | None:
        d = Space.of(x).xp.asarray(self._values(Space(x.dtype))[:, None]).rechunk((x.chunks[0], 1))
        return x * d if hook == PRODUCT else x / d if hook == SOLVE else None

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        return space.asarray(self._space.take(self._parameters["d"], i)) * space.mask(i == j)

    def _row_nonzeros(self) -> float:
        return 1

    def _sparse(self) -> Any:
        return scipy.sparse.diags_array(self._values(Space(self._space.dtype)), format="csr")

    def _absolute_sums(self, axis: int) -> Array:
        return self._singular_spectrum()

    def _eigenvalues(self) -> Array:
        return self._values(self._space.working)

    def _is_normal(self) -> bool:
        return True

    def _is_hermitian(self) -> bool | None:
        return None if self._space.is_complex else True

    def _common_basis(self, other: Any) -> Any | None:
        return self if isinstance(other, Diagonal) else None

    def _eigenvectors(self) -> tuple[Plan, Plan]:
        return (lambda x: x + 0), (lambda x: x + 0)

    def _has_functions(self) -> bool:
        return True

    def _has_real_eigenvectors(self) -> bool:
        return True

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        values = space.asarray(values)
        return np.errstate(invalid="ignore")(lambda x: rowwise(values, x) * x)

    def _is_singular(self, rtol: float) -> bool | None:
        if rtol > self._rtol:
            return super()._is_singular(rtol)
        return known(self._space.xp.any(self._values(self._space) == 0), bool)

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        return log_product(self._eigenvalues())

    def _exact_matrix(self) -> ExactMatrix:
        return ExactDiagonal(self._values(EXACT))

    def _transposed(self) -> Any:
        return self

    def _with_values(self, values: Array, space: Space) -> Any | None:
        """None if they have overflowed: a node still has its slogdet and its exact values."""
        with np.errstate(over="ignore"):
            values = space.narrow(values)
        return (
            None
            if known(space.xp.all(space.xp.isfinite(values))) == 0
            else self._rebuilt(space, d=values)
        )

    def _power(self, p: int) -> Any | None:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._with_values(integer_power(self._eigenvalues(), p), self._space)

    def _function(self, f: Function) -> Any | None:
        space = f.result_space(self._space, self._spectrum)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._with_values(f.values(self._spectrum()), space)

    def _cholesky(self) -> Any:
        d, xp = self._space.real.narrow(self._values(self._space)), self._space.xp
        if known(xp.all(d > 0)) == 0:
            raise not_positive_definite(1 + int(np.argmax(to_numpy(d) <= 0)))
        return self._rebuilt(self._space, d=xp.sqrt(d))

"""What a family of matrices may supply, and what holds where it does not.

The hooks hold mathematics only: `StructuredOperator` has checked their arguments, and casts their
results. A default is either general and cheap, or a warned use of the dense matrix.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import (
    EXACT,
    Array,
    Indices,
    Plan,
    Scalar,
    Space,
    conjugate,
    is_tracked,
    known,
    numerics,
)
from .._arrays.limits import check_dense, check_length, warn_dense
from .._kernels.eigenvectors import eigenvectors_for
from .._kernels.factorisation import dense_solver, factorise
from .._kernels.plans import on_columns

if TYPE_CHECKING:
    from .._exact.determinant import ClosedForm
    from .._exact.matrices import ExactMatrix

T = TypeVar("T")

_BLOCK_ENTRIES = 2**18  # a dense matrix is filled in blocks, to keep index arrays small


class Hooks(LinearOperator):
    shape: tuple[int, int]
    _space: Space
    _cache: dict[Hashable, Any]
    _tracked: bool  # whether a parameter is being differentiated or traced

    # Subclasses outside the package define these on 2-D arrays, in place of the plans below.
    _product: Any = None
    _transposed_product: Any = None
    _solve: Any = None

    _name = "StructuredOperator"
    _is_toeplitz = False
    _cheap_spectrum = False  # whether `_eigenvalues` gives a new array that is not worth caching

    def _cached(self, key: Hashable, compute: Callable[[], T], space: Space | None = None) -> T:
        """`compute()`, kept unless it could hold a tracer or a graph. Races only repeat work."""
        if key in self._cache:
            return self._cache[key]
        value, space = compute(), space or self._space
        # Under a trace even a constant is a tracer, and that is how the trace is noticed.
        untracked = space.is_numpy or not (self._tracked or is_tracked(space.zeros(1) + 1))
        if untracked or isinstance(value, bool):
            self._cache[key] = value
        return value

    def _plan(self, hook: str, space: Space) -> Plan:
        """The cached result of `_multiplier`, `_transposed_multiplier` or `_solver`."""
        key = (hook, space.dtype, space.library, str(space.device))
        return self._cached(key, lambda: getattr(self, hook)(space), space)

    # Products and solves

    def _multiplier(self, space: Space) -> Plan:
        if self._product is None:
            raise NotImplementedError(f"{self._name} must define _product(self, x)")
        return on_columns(self._product, space)

    def _transposed_multiplier(self, space: Space) -> Plan:
        if self._transposed_product is not None:
            return on_columns(self._transposed_product, space)
        matrix = space.asarray(self._fallback("the transposed product")).T
        return lambda x: matrix @ x

    def _solver(self, space: Space) -> Plan:
        if self._solve is not None:
            return on_columns(self._solve, space)
        return dense_solver(self._fallback("solve"), space)

    def _transposed_solver(self, space: Space) -> Plan:
        return self.T._solver(space)

    def _chunked(self, hook: str, x: Array) -> Array | None:
        """The product or solve with a 2-D Dask array, if no task needs a whole column."""
        return None

    # Entries

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        """A[i, j] for index arrays that broadcast. By default, from products with unit vectors."""
        if space == EXACT:
            raise ValueError(f"{self._name} has no exact entries")
        rows, columns = np.unique(i), np.unique(j)
        by_rows = len(rows) < len(columns)
        picked, among, other = (rows, i, j) if by_rows else (columns, j, i)
        length = self.shape[0 if by_rows else 1]
        check_length(length * len(picked))
        units = space.mask(np.arange(length)[:, None] == picked)
        lines = self._plan("_transposed_multiplier" if by_rows else "_multiplier", space)(units)
        flat = space.xp.reshape(lines, (-1,))
        return space.take(flat, other * len(picked) + np.searchsorted(picked, among))

    def _small_matrix(self, space: Space) -> Array:
        """The dense matrix, where the caller has bounded its size."""
        return self._entries(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]), space)

    def _dense(self, space: Space) -> Array:
        check_dense(self.shape, space.dtype.itemsize)
        if not space.is_numpy:
            return self._small_matrix(space)
        m, n = self.shape
        i, j = np.arange(m)[:, None], np.arange(n)[None, :]
        matrix, width = np.empty((m, n), space.dtype), max(1, _BLOCK_ENTRIES // m)
        for start in range(0, n, width):
            matrix[:, start : start + width] = self._entries(i, j[:, start : start + width], space)
        return matrix

    def _fallback(self, what: str) -> Array:
        """The dense matrix, with the warning."""
        check_dense(self.shape, self._space.dtype.itemsize)
        warn_dense(what, self._name, self.shape)
        return self._dense(self._space)

    def _diagonal(self, offset: int = 0) -> Array:
        if type(self)._entries is Hooks._entries:
            return self._space.xp.linalg.diagonal(self._fallback("diagonal"), offset=offset)
        check_length(min(self.shape))
        i = np.arange(max(0, -offset), min(self.shape[0], self.shape[1] - offset))
        return self._entries(i, i + offset, self._space)

    def _trace(self) -> Scalar:
        return self._space.xp.sum(self._diagonal())

    def _sparse(self) -> Any | None:
        """A SciPy sparse array, if the matrix is sparse."""
        return None

    def _frobenius_norm(self) -> Scalar:
        if self._is_normal():
            return numerics.euclidean_norm(self._spectrum())
        if self._space.is_numpy and (sparse := self._sparse()) is not None:
            return numerics.euclidean_norm(np.append(sparse.data, 0))
        return numerics.euclidean_norm(self._fallback("the Frobenius norm"))

    def _absolute_sums(self, axis: int) -> Array:
        """The sums of |A| along `axis`. Repeated values may be left out."""
        xp = self._space.xp
        if self._space.is_numpy and (sparse := self._sparse()) is not None:
            return abs(sparse).sum(axis=axis)
        return xp.sum(xp.abs(self._fallback("this norm")), axis=axis)

    # Spectrum

    def _eigenvalues(self) -> Array:
        matrix = self._space.working.asarray(self._fallback("eigenvalues"))
        linalg = self._space.xp.linalg
        if self._space.is_numpy and self._is_hermitian():
            return linalg.eigvalsh(matrix)
        return linalg.eigvals(matrix)

    def _new_spectrum(self) -> Array:
        """`_eigenvalues`, complex and in working precision."""
        check_length(self.shape[0])
        return self._space.working.complex.asarray(self._eigenvalues())

    def _spectrum(self) -> Array:
        return self._cached("spectrum", self._new_spectrum)

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        """Unit eigenvectors in the order of `_eigenvalues`: a matrix, or plans for V and V.T.

        The plans take complex arrays of any namespace and precision.
        """
        matrices = self._space.working.asarray(self._fallback("eigenvectors"))[None, ...]
        linalg = self._space.xp.linalg
        pairs = linalg.eigh(matrices) if self._is_hermitian() else linalg.eig(matrices)
        return eigenvectors_for(self._spectrum()[None, :], matrices, *pairs)[0, ...]

    def _is_normal(self) -> bool:
        """Whether the matrix is known to be normal, with a structured spectrum."""
        return False

    def _is_hermitian(self) -> bool | None:
        """Whether A is its own adjoint to within rounding. None under tracing."""
        if self.shape[0] != self.shape[1]:
            return False
        space = self._space.working
        check_length(self.shape[0])
        x = numerics.probe(self.shape[0], space)
        forward = self._plan("_multiplier", space)(x)
        adjoint = conjugate(self._plan("_transposed_multiplier", space)(x))
        gap, size = (space.xp.max(space.xp.abs(v)) for v in (forward - adjoint, forward))
        close = known(gap <= 8 * self._rtol * size)
        return None if close is None else bool(close)

    def _has_functions(self) -> bool:
        """Whether `_function_multiplier` is available and accurate."""
        return False

    def _function_multiplier(
        self, f: Callable[[Array], Array], space: Space, transposed: bool
    ) -> Plan:
        """The product with f(A) or its transpose. `space` is complex."""
        raise NotImplementedError

    def _function_diagonal(self, f: Callable[[Array], Array]) -> Array | None:
        return None

    # Singular values and determinant

    @property
    def _rtol(self) -> float:
        """The relative rounding error of the spectrum."""
        return 4 * self._space.eps

    @property
    def _transform_rtol(self) -> float:
        """`_rtol` for a spectrum that comes from an FFT."""
        return max(4.0, math.log2(self.shape[0])) * self._space.eps

    def _singular_values(self) -> Array:
        """In any order."""
        if self._is_normal():
            return self._space.xp.abs(self._spectrum())
        return self._space.xp.linalg.svdvals(self._fallback("singular values"))

    def _singular_range(self) -> tuple[Scalar, Scalar]:
        values = self._cached("singular values", self._singular_values)
        return self._space.xp.min(values), self._space.xp.max(values)

    def _finite_singular_range(self) -> tuple[Scalar, Scalar]:
        smallest, largest = self._singular_range()
        return smallest, numerics.finite_norm(largest)

    def _is_singular(self, rtol: float) -> bool | None:
        """None under tracing."""
        if self._solve is not None and not self._is_normal():
            return self._seems_singular(rtol, transposable=False)
        smallest, largest = map(known, self._finite_singular_range())
        return None if smallest is None or largest is None else smallest <= rtol * largest

    def _seems_singular(self, rtol: float, transposable: bool = True) -> bool | None:
        """`_is_singular` from a few products and solves, for want of the singular values."""
        space = self._space.working
        check_length(self.shape[0])
        start, condition = numerics.probe(self.shape[0], space), 1.0
        for hook in ("_multiplier", "_solver"):
            try:
                plan = self._plan(hook, space)
                transposed = self._plan("_transposed" + hook, space) if transposable else plan
                if (norm := numerics.estimate_norm(plan, transposed, start)) is None:
                    return None
            except np.linalg.LinAlgError:
                return True
            condition *= numerics.finite_norm(norm) if hook == "_multiplier" else norm
        return not 0 < condition < math.inf or condition * rtol >= 1

    def _closed_determinant(self) -> ClosedForm | None:
        """A formula for the determinant in Python numbers, if there is one."""
        return None

    def _slogdet(self) -> tuple[Scalar, Scalar]:
        """Called where there is no `_closed_determinant`."""
        if type(self)._eigenvalues is not Hooks._eigenvalues:
            return numerics.log_product(self._spectrum())
        return factorise(self._fallback("the determinant")).slogdet()

    # Exact arithmetic

    def _exact_matrix(self) -> ExactMatrix:
        from .._exact.matrices import ExactDense

        return ExactDense(self._dense(EXACT))

    def _exact_inverse(self) -> ExactMatrix:
        return self._exact_matrix().inverse()

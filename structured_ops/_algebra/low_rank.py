"""U @ V.H, for thin U and V."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import EXACT, Array, Indices, Plan, Scalar, Space, checks, conjugate
from .._arrays.numerics import euclidean_norm
from .._kernels.fourier import padded
from .._operator.batching import takes_batches
from .._operator.hooks import Factor
from .._operator.operator import StructuredOperator
from .._operator.planning import planned
from .._operator.tree import same
from .stored import Dense
from .vectors import completion


class LowRank(StructuredOperator):
    """The matrix ``U @ V.conj().T``, of rank at most r.

    A product takes O((m + n) r), and the singular values and the eigenvalues O((m + n) r**2).
    Added to any operator, it keeps that one's `solve` and `slogdet`, by Woodbury's formula.

    Parameters
    ----------
    U : array_like, shape (m, r) or (m,)
    V : array_like, shape (n, r) or (n,), optional
        By default `U`, which makes the matrix Hermitian.
    dtype : dtype, optional
        By default the common dtype of the arrays, and float64 for integers.

    Examples
    --------
    A periodic Laplacian is singular, and a term in the mean makes it definite.

    >>> A = so.TridiagCirculant(-1, 2, -1, 1000) + so.LowRank(np.ones((1000, 1)))
    >>> A.solve(np.full(1000, 1000.0))[:3].round(9)
    array([1., 1., 1.])
    """

    _linear = ("U",)

    @takes_batches(U=2, V=2)
    def __init__(self, U: Any, V: Any = None, *, dtype: DTypeLike | None = None) -> None:
        named = [("U", U)] + [("V", V)] * (V is not None and V is not U)
        arrays, space = checks.generators(named, dtype, (1, 2))
        U, V = (array[:, None] if array.ndim == 1 else array for array in (arrays * 2)[:2])
        if U.shape[1] != V.shape[1]:
            raise ValueError(
                "U and V must have the same number of columns, "
                f"got shapes {tuple(U.shape)} and {tuple(V.shape)}"
            )
        super().__init__(space, (U.shape[0], V.shape[0]))
        self._hold(U=U, V=U if len(arrays) == 1 else V)
        self._rank: int = U.shape[1]
        self._dense_is_quiet = self._rank >= min(self.shape)

    def _factors(self, space: Space) -> tuple[Array, Array]:
        return space.asarray(self._parameters["U"]), space.asarray(self._parameters["V"])

    @planned
    def _product(self, space: Space) -> Plan:
        left, right = self._factors(space)
        adjoint = conjugate(right.T)
        if self._rank == 1:  # BLAS is slow on an inner dimension of one
            return lambda x: (left[:, 0] if x.ndim == 1 else left) * (adjoint @ x)
        return lambda x: left @ (adjoint @ x)

    def _entries(self, i: Indices, j: Indices, space: Space) -> Array:
        left, right = self._factors(space)
        right = right if space == EXACT else conjugate(right)
        terms = (space.take(left[:, k], i) * space.take(right[:, k], j) for k in range(self._rank))
        return sum(terms)

    def _frobenius_norm(self) -> Scalar:
        return euclidean_norm(self._core()[1])

    def _core(self) -> tuple[Array, Array, Array]:
        """P, C and Q with the matrix equal to P @ C @ Q.H, where P and Q are orthonormal."""

        def compute() -> tuple[Array, Array, Array]:
            space = self._space.working
            (left, a), (right, b) = map(space.xp.linalg.qr, self._factors(space))
            return left, a @ conjugate(b.T), right

        return self._cached("core", compute)

    def _svd(self) -> tuple[Any, Array, Any]:
        left, core, right = self._core()
        u, sizes, vh = self._space.xp.linalg.svd(core, full_matrices=False)
        return Dense(left @ u, self._space), sizes, Dense(vh @ conjugate(right.T), self._space)

    def _singular_values(self) -> Array:
        return padded(self._space.xp.linalg.svdvals(self._core()[1]), min(self.shape))

    @property
    def _rtol(self) -> float:
        return self._transform_rtol

    @property
    def _rank_rtol(self) -> float:
        return max(self._rtol, max(self.shape) ** 0.5 * self._rank * self._space.eps)

    def _determinant_factors(self) -> list[Factor] | None:
        return [(0, 1, False)] if self._rank < self.shape[0] == self.shape[1] else None

    def _is_hermitian(self) -> bool | None:
        return same(*self._parameters.values()) or None

    def _is_normal(self) -> bool:
        return not self._tracked and self._is_hermitian_by_structure()

    def _range_matrix(self) -> tuple[Array, Array]:
        """An orthonormal basis of the range, and the matrix in it."""
        left, core, right = self._core()
        return left, core @ (conjugate(right.T) @ left)

    def _eigenpairs(self) -> tuple[Array, Array]:
        def compute() -> tuple[Array, Array]:
            basis, small = self._range_matrix()
            w, vectors = self._space.xp.linalg.eigh(small)
            return w, basis @ vectors

        return self._cached("range eigenpairs", compute)

    def _eigenvalues(self) -> Array:
        if self._is_normal():
            return padded(self._eigenpairs()[0], self.n)
        return padded(self._space.xp.linalg.eigvals(self._range_matrix()[1]), self.n)

    def _eigenvectors(self) -> tuple[Plan, Plan] | Array:
        return completion(self._eigenpairs()[1]) if self._is_normal() else super()._eigenvectors()

    def _has_functions(self) -> bool:
        return self._is_normal()

    def _has_real_eigenvectors(self) -> bool:
        return self._is_normal() and not self._space.is_complex

    def _spectral_product(self, values: Array, space: Space, transposed: bool) -> Plan:
        basis = space.asarray(self._eigenpairs()[1])
        basis, values = conjugate(basis) if transposed else basis, space.asarray(values)
        adjoint, inside, outside = conjugate(basis.T), values[: basis.shape[1]], values[-1]

        def apply(x: Array) -> Array:
            weights = adjoint @ x
            rest = x - basis @ weights
            # What the first projection missed must not be multiplied by the value outside.
            inner = (inside if x.ndim == 1 else inside[:, None]) * weights
            return outside * rest + basis @ (inner - outside * (adjoint @ rest))

        return apply

    def _spectral_diagonal(self, values: Array) -> Array | None:
        space = Space.of(values)
        shares = space.asarray(space.xp.abs(self._eigenpairs()[1]) ** 2)
        return values[-1] + shares @ (values[: shares.shape[1]] - values[-1])

    def _transposed(self) -> Any:
        left, right = map(_conjugate_parameter, self._parameters.values())
        return self._rebuilt(self._space, U=right, V=left)

    def _conjugated(self) -> Any:
        left, right = map(_conjugate_parameter, self._parameters.values())
        return self._rebuilt(self._space, U=left, V=right)


def _conjugate_parameter(array: Array) -> Array:
    return np.conj(array) if array.dtype == object else conjugate(array)
